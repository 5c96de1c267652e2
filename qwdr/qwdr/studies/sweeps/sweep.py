"""A sweep's results and its manifest.

A cell is one policy, load and set of values. A point is one seed of a cell.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import PrivateAttr

from qwdr.results.standing import Estimate, Pooled
from qwdr.results.summary import Summary, Verdict
from qwdr.results.tabular import Tabular
from qwdr.results.verdicts import TargetBounds
from qwdr_coordinator.disk import Record
from qwdr_scenarios.errors import some
from qwdr_scenarios.format.fields import omitted_at
from qwdr_scenarios.format.schema import Scenario

Kind = Literal["sweep", "comparison", "failures"]
Value = int | float | str
MANIFEST, SCENARIO, POINTS = "sweep.json", "scenario.json", "points"
CSV, PARQUET = "table.csv", "table.parquet"


class Outcome(Record):
    """How a point ended: with a summary, with an error, or with no plan to run."""

    summary: Summary | None = None
    error: str | None = None
    no_plan: str | None = None


class Place(Record):
    """Where a cell lies in the grid."""

    policy: str
    load: float
    values: dict[str, Value]
    """By dotted path, the other values that are varied."""

    @property
    def label(self) -> str:
        values = [f"{path}={value}" for path, value in self.values.items()]
        return ", ".join([self.policy, f"load={self.load:g}", *values])


class FlowResult(Record, Pooled):
    name: str
    mean_delay: Estimate
    p95_delay: Estimate
    p99_delay: Estimate
    throughput: Estimate
    drop_rate: Estimate
    """The share of arrivals that were dropped."""
    target_delay: float | None
    verdict: Verdict | None
    seeds_met: int
    seeds_unstable: int
    reason: str | None = None
    """Why the verdict is not `met`."""
    offered_rate: float | None = None
    delivery_ratio: Estimate = Estimate()
    queued: float = 0.0
    """Packets still queued when a run ends, as a mean over seeds."""
    mean_delay_with_queued: float | None = None
    """The mean that is judged, and that the interval of `mean_delay` is for."""
    rate_unit: str | None = None
    rate_scale: float = 1.0
    """One packet a slot in `rate_unit`."""
    deadline: float | None = None
    reliability: float | None = None
    on_time: Estimate = Estimate()
    """The share of all the seeds' packets that arrived within the deadline."""
    seeds_cut_off: int = 0
    max_loss: float | None = None
    target_bounds: TargetBounds | None = omitted_at(None)
    jitter: Estimate = Estimate()


class Cell(Place):
    oracle: bool
    """Whether the policy is centralised, so that no real network could run it."""
    seeds: int
    """Those that have a result. With none, there are no flows."""
    slot_duration: float | None
    mean_delay: Estimate
    """Over all flows' packets, in slots."""
    messages_per_slot: Estimate
    bytes_per_slot: Estimate
    collisions_per_slot: Estimate
    targets: int
    targets_met: int
    stable: bool
    """No flow was unstable in any seed."""
    flows: tuple[FlowResult, ...]
    no_plan: str | None = None
    """Why a planned policy could not run here. That is a result, and is not a failure."""
    airtime: Estimate = Estimate()
    """The share of slots that control took. It is a lower bound, as are the next two."""
    transmissions_per_slot: Estimate = Estimate()
    rounds: Estimate = Estimate()
    """The mini-slots that a review's control needs."""
    slots: int | None = None
    """The length of each run."""
    extra_share: float | None = omitted_at(None)
    """As a run's, averaged over the seeds."""
    battery_days: Estimate = omitted_at(Estimate())
    """The shortest life of a battery, of the nodes' means over the seeds."""
    shortest_lived: str | None = omitted_at(None)
    """The node that has it."""
    rising: bool = omitted_at(False)
    """No flow is `unstable`, but delays had not settled when the runs ended."""

    @property
    def passes(self) -> bool:
        return self.stable and self.targets_met == self.targets

    @property
    def offered_rate(self) -> float:
        return sum(flow.offered_rate or 0 for flow in self.flows)

    @property
    def rate_unit(self) -> str | None:
        """For sums over the flows: the unit that they share, or else packets a second."""
        units = {flow.rate_unit for flow in self.flows} or {None}
        return units.pop() if len(units) == 1 else "packets/s" if self.slot_duration else None

    @property
    def rate_scale(self) -> float:
        alike = (flow.rate_scale for flow in self.flows if flow.rate_unit == self.rate_unit)
        return next(alike, 1 / (self.slot_duration or 1))

    @property
    def worst_delivery_ratio(self) -> float | None:
        ratios = (flow.delivery_ratio.mean for flow in self.flows)
        return min((ratio for ratio in ratios if ratio is not None), default=None)

    @property
    def worst_on_time(self) -> float | None:
        shares = (flow.on_time.mean for flow in self.flows)
        return min((share for share in shares if share is not None), default=None)

    def flow(self, name: str) -> FlowResult:
        return {flow.name: flow for flow in self.flows}[name]


def sweep_unit(cells: Iterable[Cell]) -> str:
    """The unit of a sweep's delays. Slots of different lengths can be compared only as times."""
    durations = [cell.slot_duration for cell in cells if cell.seeds]
    return "ms" if durations and all(durations) else "slots"


def cell_scale(cell: Cell, unit: str) -> float:
    """How many of that unit a slot lasts."""
    return (cell.slot_duration or 0) * 1000 if unit == "ms" else 1.0


class LoadLimit(Record):
    """The highest load tried at which every target is met and every flow is stable."""

    policy: str
    values: dict[str, Value]
    max_load: float | None
    fails_at: float | None
    """The next load that was tried."""
    limited_by: tuple[str, ...]
    """The flows that were unstable there, or did not meet their targets."""


class Failure(Place):
    seed: int
    error: str


@dataclass
class Origin:
    """What a sweep was run on, for its figure. It is no part of the sweep's JSON or equality."""

    scenario: Scenario | None = field(default=None, compare=False)


class Sweep(Record, Tabular):
    """The results of a sweep or comparison. It holds no wall times, so a repeat is equal."""

    format: int = 1
    kind: Kind
    scenario: str
    seeds: tuple[int, ...]
    varied: tuple[str, ...]
    finished: bool
    """Every point has been tried. Some may be among the failures."""
    cells: tuple[Cell, ...]
    limits: tuple[LoadLimit, ...]
    """Empty unless the scenario has targets and the load varies."""
    failures: tuple[Failure, ...]
    notes: tuple[str, ...] = ()
    """What a reader should know before relying on the figures."""
    _origin: Origin = PrivateAttr(default_factory=Origin)

    def cell(
        self, policy: str, load: float | None = None, values: dict[str, Value] | None = None
    ) -> Cell:
        """The one cell that fits. Raises KeyError if none does, or several."""
        found = [
            cell
            for cell in self.cells
            if cell.policy == policy
            and load in (None, cell.load)
            and (values or {}).items() <= cell.values.items()
        ]
        if len(found) != 1:
            raise KeyError(f"{len(found)} cells fit policy={policy}, load={load}, values={values}")
        return found[0]

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The tidy table: one row for each flow of each cell."""
        batteries = any(cell.shortest_lived for cell in self.cells)
        return [
            _row(self.scenario, cell, flow, batteries) for cell in self.cells for flow in cell.flows
        ]

    def _caption(self) -> str:
        state = "" if self.finished else "Unfinished: "
        failed = f", without {len(self.failures):,} runs that failed" * bool(self.failures)
        return f"{state}{self.scenario}, seeds {self.seeds[0]} to {self.seeds[-1]}{failed}"


def _row(scenario: str, cell: Cell, flow: FlowResult, batteries: bool) -> dict[str, Any]:
    return {
        "scenario": scenario,
        "policy": cell.policy,
        "load": cell.load,
        **cell.values,
        "flow": flow.name,
        "seeds": cell.seeds,
        **_columns("mean_delay", flow.mean_delay),
        "target_delay": flow.target_delay,
        "verdict": flow.verdict,
        "seeds_met": flow.seeds_met,
        "seeds_unstable": flow.seeds_unstable,
        **_columns("p95_delay", flow.p95_delay),
        **_columns("p99_delay", flow.p99_delay),
        **_columns("throughput", flow.throughput),
        **_columns("drop_rate", flow.drop_rate),
        **_columns("network_delay", cell.mean_delay),
        **_columns("messages_per_slot", cell.messages_per_slot),
        **_columns("bytes_per_slot", cell.bytes_per_slot),
        **_columns("collisions_per_slot", cell.collisions_per_slot),
        "offered_rate": flow.offered_rate,
        **_columns("delivery_ratio", flow.delivery_ratio),
        "queued": flow.queued,
        "mean_delay_with_queued": flow.mean_delay_with_queued,
        "reason": flow.reason,
        "rate_unit": flow.rate_unit,
        "rate_scale": flow.rate_scale,
        "deadline": flow.deadline,
        "reliability": flow.reliability,
        **_columns("on_time", flow.on_time),
        "seeds_cut_off": flow.seeds_cut_off,
        **_columns("airtime", cell.airtime),
        **_columns("transmissions_per_slot", cell.transmissions_per_slot),
        **_columns("rounds", cell.rounds),
        "slots_run": cell.slots,
        **_columns("jitter", flow.jitter),
        **(_columns("battery_days", cell.battery_days) if batteries else {}),
        **({"shortest_lived": cell.shortest_lived} if batteries else {}),
    }


def _columns(name: str, estimate: Estimate) -> dict[str, float | None]:
    low, high = estimate.ci95 or (None, None)
    return {name: estimate.mean, f"{name}_low": low, f"{name}_high": high}


class PlannedCell(Place):
    points: tuple[str, ...]
    """For each seed from the first, its file in points/: a hash of all that decides its result."""
    slots: int | None = omitted_at(None)
    """The length of its runs, if `until_decided` raised that."""
    out_of_budget: bool = omitted_at(False)

    def summaries(self, outcomes: Mapping[str, Outcome]) -> list[Summary]:
        found = (outcomes.get(point, Outcome()).summary for point in self.points)
        return [summary for summary in found if summary]


class SweepManifest(Record):
    format: int = 1
    kind: Kind
    qwdr: str
    """The release, with a hash of the code that computes results."""
    solver: str | None = None
    """The version of SciPy, if a result can depend on it."""
    scenario: str
    scenario_hash: str
    """Of the base scenario, without its seed."""
    seeds: tuple[int, ...]
    varied: tuple[str, ...]
    finished: bool = False
    cells: tuple[PlannedCell, ...] = ()

    def efforts(self, label: Callable[[PlannedCell], str]) -> Iterator[str]:
        """Notes on the cells that `until_decided` took further."""
        grown: dict[str, list[str]] = {}
        for cell in self.cells:
            seeds = len(cell.points)
            more = [f"{cell.slots:,} slots"] if cell.slots else []
            more += [f"{seeds:,} seeds"] * (seeds > len(self.seeds))
            grown.setdefault(" and ".join(more), []).append(f"({label(cell)})")
        grown.pop("", None)
        for effort, names in grown.items():
            yield f"--until-decided took {effort} for {some(names, 4)}."
        if spent := [f"({label(cell)})" for cell in self.cells if cell.out_of_budget]:
            yield f"The budget was spent before {some(spent, 4)} could be decided; raise --budget."
