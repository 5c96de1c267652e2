"""A run's results, as they are printed and stored."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from typing_extensions import TypedDict

from qwdr.results.lateness import Lateness
from qwdr.results.real_time import RealTime
from qwdr.results.tabular import Tabular
from qwdr.results.verdicts import (
    Evidence,
    Judgement,
    Obstacle,
    OnTime,
    PhaseRange,
    TargetBounds,
    judge,
    with_cause,
)
from qwdr.results.verdicts import Verdict as Verdict
from qwdr_coordinator.disk import Record
from qwdr_scenarios import limits
from qwdr_scenarios.format.fields import omitted_at
from qwdr_scenarios.format.schema import MAX_LOSS

_OF_THE_FLOW = (
    *("arrived", "queued", "stranded", "delivery_ratio", "ci95", "least_slots", "cut_off"),
    *("target_bounds", "losses", "delivery_ci95", "obstacle", "phase_range", "clash"),
)
_OF_THE_RUN = (
    "finished",
    "slot_duration",
    "fixed_timeline",
    "most_slots",
    "seeds",
    "recorded",
    "draws_geometry",
)
_NOT_IN_ROWS = (
    *("lateness", "target_bounds", "losses", "obstacle", "phase_range", "clash"),
    "outages",
)
_INTERVALS = {"mean_delay": "ci95", "on_time": "on_time_ci95", "delivery_ratio": "delivery_ci95"}
Outage = TypedDict("Outage", {"from": int, "to": int})


class Targeted:
    """For a flow's results, from one run or from several."""

    if TYPE_CHECKING:  # so that pydantic keeps each record's own order of fields
        target_delay: float | None
        deadline: float | None

    @property
    def has_target(self) -> bool:
        return self.target_delay is not None or self.deadline is not None

    @property
    def judged_by_mean(self) -> bool:
        """False if it has only a deadline, so that its on-time share is the figure to show."""
        return self.target_delay is not None or self.deadline is None


class FlowSummary(Record, Targeted):
    """Counts cover the whole run. Delays are in slots, and leave out the warm-up."""

    name: str
    arrived: int
    delivered: int
    queued: int
    dropped: int
    """At full buffers, at nodes that were down, on lossy links, and for lateness."""
    throughput: float | None
    """Packets delivered in a slot, after warm-up."""
    mean_delay: float | None
    """Of the packets that were delivered."""
    ci95: tuple[float, float] | None
    """For `mean_delay_with_queued`."""
    p95_delay: int | None
    p99_delay: int | None
    """None if a flow with a deadline had a smaller share than this on time, as for `p95_delay`."""
    target_delay: float | None
    verdict: Verdict | None
    mean_delay_ms: float | None = None
    # A summary that release 0.1.0 stored lacks the rest.
    reason: str | None = None
    """Why the verdict is not `met`."""
    cause: str | None = None
    """The part of the reason that names a likely cause in the scenario."""
    slots_needed: int | None = None
    """About how long a run would decide an `undecided` verdict."""
    least_slots: int = 0
    """How long a run must be before it can be `met`, or 0 if this one was long enough."""
    offered_rate: float | None = None
    """Packets a slot, as the scenario gives them."""
    delivery_ratio: float | None = None
    """Delivered over delivered plus dropped, after warm-up."""
    max_loss: float | None = None
    stranded: int = 0
    """The queued packets that have a dead link ahead of them."""
    mean_delay_with_queued: float | None = None
    """Queued packets that have already waited longer than `mean_delay` count with that wait."""
    delay_sd: float | None = None
    delay_skewness: float | None = None
    delay_trend: float | None = None
    """The mean delay in the second half of the measured slots, less that in the first."""
    rate_unit: str | None = None
    """The unit in which the scenario gives rates, such as `kbit/s`."""
    rate_scale: float = 1.0
    """One packet a slot in that unit: the factor for `offered_rate` and `throughput`."""
    expired: int = 0
    """The packets dropped because they could no longer meet the deadline."""
    retried: int = 0
    """The lost transmissions after which a packet was kept, to be sent again."""
    cut_off: bool = False
    """Whether some source has no working path to the destination when the run ends."""
    reordered: int | None = None
    """For a dynamic flow with one source: packets that a later one overtook."""
    deadline: float | None = None
    reliability: float | None = None
    """The share of packets that must arrive within the deadline."""
    on_time: float | None = None
    """The share that did, after warm-up. Dropped, expired and stranded packets are late."""
    on_time_ci95: tuple[float, float] | None = None
    lateness: Lateness | None = None
    target_bounds: TargetBounds | None = omitted_at(None)
    """Stands for `target_delay` in the verdict, if events change that after the warm-up."""
    seeds_needed: int | None = None
    """How many seeds to try, where more slots would not decide an `undecided` verdict."""
    delivery_ci95: tuple[float, float] | None = None
    """For the share that is neither dropped nor stranded, if `max_loss` needs an interval."""
    losses: Lateness | None = None
    """The counts behind that interval."""
    obstacle: Obstacle | None = omitted_at(None)
    """What rules out `met`, apart from the flow's own figures."""
    phase_range: PhaseRange | None = omitted_at(None)
    """By how many slots other draws of `phase: random` could shorten or lengthen its delay."""
    extra: int | None = omitted_at(None)
    """Under `weight_scales_rate`, its transmissions above a link's rate, over all hops."""
    jitter: int | None = None
    """`p99_delay` less the least delay."""
    copies: int = 0
    """The transmissions of packets that had already got through, over all hops."""
    outages: tuple[Outage, ...] | None = None
    """When its packets were not getting through in time, by their slots of birth."""
    clash: str | None = omitted_at(None)
    """A clash of one of its cells, if random phases decide how often they collide."""


class Cost(Record):
    messages: int
    bytes: int


class ControlSummary(Record):
    messages: int
    beta_ex: int
    bytes: int
    by_kind: dict[str, Cost]
    transmissions: int | None = None
    """On a radio, with relays. It is null, as is `rounds`, if release 0.1.0 ran any part."""
    rounds: float | None = None
    """The mean mini-slots that a review's control needs. Both figures are lower bounds."""
    airtime: float = 0.0
    """The share of slots that control took, after warm-up."""


class Repair(Record):
    slot: int
    """When links failed or returned, or when a node noticed that if it was no event."""
    slots: int
    """How long it was until the last distance changed. A later failure may cut that short."""


class NodeSummary(Record):
    """Its figures of energy leave out the warm-up. A node draws nothing while it is down."""

    id: str
    mean_current_ua: float | None = None
    battery_days: float | None = None
    """How long a full battery lasts at that current. None with no battery, or if it is `down`."""
    transmit_share: float | None = None
    receive_share: float | None = None
    listen_share: float | None = None
    """These three are the slots that it is charged for, as a share of all."""
    down: bool = False
    """Whether it is down when the run ends."""
    counters: dict[str, int] = omitted_at({})
    """By name, any counters that are kept for each node."""


class Summary(Record, Tabular):
    """The results of a run."""

    format: int = 1
    scenario: str
    policy: str
    engine: str
    seed: int
    slots: int
    """The slots that were run: fewer than planned unless `finished`."""
    reviews: int
    digest: str
    wall_seconds: float
    finished: bool
    warmup: int
    slot_duration: float | None
    mean_delay: float | None
    """Over all flows' packets."""
    flows: tuple[FlowSummary, ...]
    control: ControlSummary
    collisions: int
    optimality: float | None
    """The schedules' weight as a share of the best, when that was asked for."""
    notes: tuple[str, ...] = ()
    """What a reader should know before relying on the figures."""
    repairs: tuple[Repair, ...] = ()
    """Under dynamic routing, the changes of topology that altered any distance."""
    fixed_timeline: bool = False
    """Whether events, traces or paths would make a longer run measure other conditions."""
    most_slots: int = omitted_at(limits.SLOTS)
    """Where the first trace ends that does not repeat."""
    seeds: int = 1
    """Above 1 if `until_decided` added seeds. Counts and the digest stay those of the first."""
    nodes: tuple[NodeSummary, ...] = omitted_at(())
    """Empty unless the scenario has `energy` or a `battery`."""
    extra_share: float | None = omitted_at(None)
    """Under `weight_scales_rate`, the share of all transmissions that were above a link's rate."""
    recorded: bool = omitted_at(False)
    """Whether some flows' packets are those that real programs sent."""
    draws_geometry: bool = omitted_at(False)
    """Whether each seed has other paths or shadowing, so that no one seed can give `met`."""
    real_time: RealTime | None = omitted_at(None)
    """How well the run kept to the wall clock, if real programs took part."""

    @property
    def targets_met(self) -> bool:
        """Whether every flow with a target or a deadline is `met`, as `--require-targets` asks."""
        return all(flow.verdict == "met" for flow in self.flows if flow.has_target)

    @property
    def shortest_lived(self) -> NodeSummary | None:
        """The node whose battery runs out first, if any does."""
        drained = (node for node in self.nodes if node.battery_days)
        return min(drained, key=lambda node: node.battery_days or 0, default=None)

    @property
    def rows(self) -> list[dict[str, Any]]:
        """One for each flow. An interval is two columns, named as in a sweep's table."""
        return [_row(flow) for flow in self.flows]

    def _caption(self) -> str:
        state = "" if self.finished else "Unfinished: "
        return f"{state}{self.scenario} under {self.policy}, seed {self.seed}, {self.slots:,} slots"

    def flow(self, name: str) -> FlowSummary:
        """The results of the flow with this name."""
        return {flow.name: flow for flow in self.flows}[name]


def extra_note(share: float, most: bool = False) -> str:
    """`most` is for the largest share among several runs."""
    return (
        f"`policy.weight_scales_rate` lets links exceed their rates: {'up to ' * most}"
        f"{100 * share:.3g}% of {'a' if most else 'the'} run's transmissions were above the rate."
    )


def notes_of(runs: Sequence[Summary]) -> tuple[str, ...]:
    """Each note of these runs once, and one for all their uses of `weight_scales_rate`."""
    shares = [run.extra_share for run in runs if run.extra_share is not None]
    own = set(map(extra_note, shares))
    notes = dict.fromkeys(note for run in runs for note in run.notes if note not in own)
    return (*notes, extra_note(max(shares), most=len(runs) > 1)) if shares else (*notes,)


def evidence(flow: FlowSummary, run: Summary, planned: int | None = None) -> Evidence:
    """`planned` is the whole length of a run that is not finished."""
    deadline = None
    if flow.deadline and flow.reliability and flow.lateness:
        deadline = OnTime(flow.deadline, flow.reliability, flow.lateness, flow.on_time_ci95)
    return Evidence(
        target=flow.target_delay,
        max_loss=MAX_LOSS if flow.max_loss is None else flow.max_loss,
        growing=flow.verdict == "unstable",
        mean=flow.mean_delay_with_queued,
        slots=planned or run.slots,
        deadline=deadline,
        **{name: getattr(flow, name) for name in _OF_THE_FLOW},
        **{name: getattr(run, name) for name in _OF_THE_RUN},
    )


def judged(flow: FlowSummary, run: Summary, planned: int | None = None) -> FlowSummary:
    """With the verdict that follows from its figures."""
    return with_verdict(flow, judge(evidence(flow, run, planned)))


def with_verdict(flow: FlowSummary, found: Judgement) -> FlowSummary:
    changes = {name: getattr(found, name) for name in ("verdict", "slots_needed", "seeds_needed")}
    return flow.model_copy(update=changes | {"reason": with_cause(found.reason, flow.cause)})


def _row(flow: FlowSummary) -> dict[str, Any]:
    row: dict[str, Any] = {"flow": flow.name}
    row |= flow.model_dump(exclude={"name", *_NOT_IN_ROWS})
    for name, interval in _INTERVALS.items():
        row[f"{name}_low"], row[f"{name}_high"] = row.pop(interval) or (None, None)
    return row
