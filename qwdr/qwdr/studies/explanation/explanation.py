"""What `explain` returns."""

from typing import Literal

from qwdr.results.summary import Summary, Verdict
from qwdr_coordinator.disk import Record
from qwdr_scenarios.format.fields import omitted_at

Kind = Literal[
    "slots",
    "route",
    "order",
    "policy",
    "dynamic",
    "retries",
    "phase",
    "review",
    "buffer",
    "power",
    "link",
    "traffic",
    "load",
    "target",
    "reliability",
]
"""In the order of rank. Those before `buffer` are free, unless `side_effects` finds a cost."""


class Holder(Record):
    """A flow on one link, and the share of slots in which it sent there."""

    transmitter: str
    receiver: str
    flow: str
    share: float


class Drops(Record):
    """Packets, by cause."""

    buffer: int
    """The buffer was full, or the node was down."""
    lost: int
    """The link lost them, and no retry was left."""
    expired: int
    """They could no longer meet the deadline."""

    @property
    def total(self) -> int:
        return self.buffer + self.lost + self.expired


class Outage(Record):
    """The measured slots in which the link to `next` was down, or a node at one of its ends."""

    next: str
    start: int
    end: int
    """The first slot after it, or the end of the run."""


class Fades(Record):
    """The measured spells in which the link to `next` carried nothing: fades and outages alike."""

    next: str
    count: int
    longest: int
    share: float
    """Of the slots."""
    wait: float | None
    """What they alone add to the mean delay. None under dynamic routing, or if the rate changes."""
    late: float | None
    """Likewise, the share of the flow's packets that they alone hold past its deadline."""
    loss: float | None = omitted_at(None)
    """If they are bursts of loss instead, the chance that a transmission in one is lost."""


class Cells(Record):
    """Under a schedule, the cells of the link to `next`."""

    next: str
    count: int
    """That the flow may use in each `frame`."""
    frame: int
    busy: float
    """The share of the link's cells in which any flow was sent."""
    failed: float
    """The share of this flow's tries that did not get across."""
    clashing: bool
    """Whether one of them shares its slot and channel with a cell that it disturbs."""


class Hop(Record):
    """One flow's queue at one node, after warm-up."""

    node: str
    mean_wait: float | None
    """The slots that this node adds to the flow's mean delay, the slot of sending included."""
    visits: float
    """How often a delivered packet passes here: less than once on a branch, more on a loop."""
    next: dict[str, float]
    """The nodes to which it sent, each with its share of the packets."""
    sending: float
    """The share of slots in which it sent this flow's packets."""
    air: tuple[Holder, ...]
    """Those who most often sent on a link that conflicts with this one."""
    dropped: Drops
    queued: int
    """When the run ends."""
    down: bool
    """Whether the link of a fixed route is down when the run ends."""
    outages: tuple[Outage, ...]
    fades: tuple[Fades, ...] = ()
    copies: int = 0
    """The packets that it sent again although they had got through, or had come as copies."""
    cells: tuple[Cells, ...] = omitted_at(())


class OutageCauses(Record):
    """The slots of a flow's `outages`, each under the first of these that applies."""

    no_path: int
    """It had no path at all."""
    route_down: int
    """Its fixed route was down, though another path existed."""
    congestion: int
    """It crossed a bottleneck whose load was at least 80% of what that could then carry."""
    recovery: int
    """The outage went on after a path had come back."""
    repair: int
    """It began as a link that the flow used went, though a path remained and the load was light."""
    other: int


class FlowDiagnosis(Record):
    name: str
    verdict: Verdict | None
    reason: str | None
    mean_delay: float | None
    hops: tuple[Hop, ...]
    """From the sources on. Their waits add up to `mean_delay`."""
    undelivered_share: float
    """Of the time spent in its queues, the share that is not in the waits, because it was spent
    by packets that were dropped or are still queued."""
    outage_causes: OutageCauses | None = omitted_at(None)
    """If nodes move."""
    congested: float = omitted_at(0.0)
    """If nodes move and it fails: the share of the run in which it is known to meet congestion."""


class Effect(Record):
    """A flow's results under a fix, on the same traffic as before."""

    name: str
    verdict: Verdict | None
    mean_delay: float | None
    on_time: float | None
    delivery_ratio: float | None


class Fix(Record):
    kind: Kind
    description: str
    free: bool
    set: tuple[str, ...]
    """Arguments for `--set`. They begin with the changes that the caller gave, except the seed."""
    command: str | None
    """The run with this fix, quoted for a POSIX shell. None if the scenario is not a file."""
    targets_met: bool
    failing: tuple[str, ...]
    """The flows that it does not mend."""
    seeds: int
    """On how many fresh seeds it was tried. It held on them all."""
    confirmed: bool
    """Whether it held on enough seeds, and by enough of a margin, to be relied on for others."""
    flows: tuple[Effect, ...]


class Explanation(Record):
    """What `qwdr explain` finds: where each flow waits, and the ranked fixes."""

    summary: Summary
    """Of the scenario as it stands."""
    flows: tuple[FlowDiagnosis, ...]
    failing: tuple[str, ...]
    """The flows that are unstable, or have a target that is not `met`."""
    fixes: tuple[Fix, ...] = ()
    """The best first."""
    runs: int = 0
    """That the search made."""
    complete: bool = True
    """False if the search ran out of time."""
    notes: tuple[str, ...] = ()
