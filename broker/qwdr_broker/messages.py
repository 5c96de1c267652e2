"""What agents and the coordinator say to each other in a review.

Nodes, flows, elements and interference sets are named by their indices. A set of slots is a bit
mask in which bit 0 is the review's first slot.
"""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Literal, NamedTuple

from pydantic import Field, PlainSerializer

Count = Annotated[int, Field(ge=0, lt=2**63)]
Real = Annotated[float, Field(allow_inf_nan=False)]
Number = bool | int | Real | Literal["inf", "-inf", "nan"]  # JSON has no numbers for those
UNLESS_EMPTY = Field(exclude_if=operator.not_)  # so that released messages are unchanged


@dataclass(slots=True, unsafe_hash=True)
class Multicast:
    """One transmission by an agent. `kind`, `step` and `sender` identify it within a review.

    It is never changed once it is sent. It is not frozen only because that is slow to construct.
    """

    review: Count
    sender: Count
    to: tuple[Count, ...]
    step: Count
    clock: Annotated[Count, UNLESS_EMPTY] = field(default=0, kw_only=True, compare=False)
    """The review's mini-slot in which it leaves its sender, or 0 if it takes no airtime."""
    silent: Annotated[bool, UNLESS_EMPTY] = field(default=False, kw_only=True)
    """A radio would send nothing, and its hearers would infer this. So it is not counted."""


@dataclass(slots=True, unsafe_hash=True)
class Backlog(Multicast):
    """Entries are (queue, packets in it). A queue that is left out is empty."""

    entries: tuple[tuple[Count, Count], ...]
    kind: Literal["backlog"] = "backlog"


@dataclass(slots=True, unsafe_hash=True)
class Gradient(Multicast):
    """Entries are (element, gradient)."""

    entries: tuple[tuple[Count, Real], ...]
    shares: tuple[tuple[Count, Real], ...] = ()
    """(element, share) from the last review, for a solver that starts where it left off."""
    prices: tuple[tuple[Count, Real], ...] = ()
    """(set, price), likewise."""
    kind: Literal["gradient"] = "gradient"


@dataclass(slots=True, unsafe_hash=True)
class BetaEx(Multicast):
    """Entries are (set, β_ex): the net of an update's projections, or else the new price."""

    entries: tuple[tuple[Count, Real], ...]
    kind: Literal["beta_ex"] = "beta_ex"


@dataclass(slots=True, unsafe_hash=True)
class Bid(Multicast):
    """Entries are (element, share)."""

    entries: tuple[tuple[Count, Real], ...]
    kind: Literal["bid"] = "bid"


@dataclass(slots=True, unsafe_hash=True)
class Claim(Multicast):
    """Entries are (element, slots that it takes). `step` is the element."""

    entries: tuple[tuple[Count, Count], ...]
    kind: Literal["claim"] = "claim"


@dataclass(slots=True, unsafe_hash=True)
class Carrier(Multicast):
    """Entries are (element, slots that it is on the air). It stands for the medium: never lost."""

    entries: tuple[tuple[Count, Count], ...]
    kind: Literal["carrier"] = "carrier"


@dataclass(slots=True, unsafe_hash=True)
class Packets(Multicast):
    """Entries are (slot sent, slot of arrival in the network, packets). `step` is the element."""

    entries: tuple[tuple[Count, Count, Count], ...]
    kind: Literal["packets"] = "packets"
    copies: Annotated[tuple[Count, ...], UNLESS_EMPTY] = ()
    """The places of the entries that are copies of packets sent before."""


@dataclass(slots=True, unsafe_hash=True)
class Values(Multicast):
    """What a round published. Entries are (element or node, value), and `step` is the round."""

    entries: tuple[tuple[Count, Number], ...]
    names: tuple[str, ...]
    """Each element or node has an entry for each of these, in order."""
    kind: Literal["values"] = "values"
    at_node: Annotated[bool, UNLESS_EMPTY] = False
    """Whether the node published them, rather than its elements."""


@dataclass(slots=True, unsafe_hash=True)
class Distances(Multicast):
    """Entries are (sequence number, distance) for each destination of the dynamic flows."""

    entries: tuple[tuple[Count, Count], ...]
    latest: Count
    """One more than the latest slot in which, as far as it knows, a node asked for new numbers."""
    kind: Literal["distances"] = "distances"


@dataclass(slots=True, unsafe_hash=True)
class Probe(Multicast):
    """Entries are (element, receiver) for the links on which it asks for an acknowledgement."""

    entries: tuple[tuple[Count, Count], ...]
    kind: Literal["probe"] = "probe"


@dataclass(slots=True, unsafe_hash=True)
class Forwarded(Multicast):
    """Dynamic flows' packets that a node sends in a slot. `step` is the slot within the review.

    Entries are (receiver, flow, slot of arrival in the network, packets). Where a slot serves all
    of a link's flows, first come first served, it carries those on fixed routes too.
    """

    entries: tuple[tuple[Count, Count, Count, Count], ...]
    kind: Literal["forwarded"] = "forwarded"
    copies: Annotated[tuple[Count, ...], UNLESS_EMPTY] = ()
    """As in `Packets`."""


_Sent = (
    Backlog
    | Gradient
    | BetaEx
    | Bid
    | Claim
    | Carrier
    | Packets
    | Values
    | Distances
    | Forwarded
    | Probe
)
AgentMessage = Annotated[_Sent, Field(discriminator="kind")]

# What control messages would cost on a radio, with 4-byte indices and counts and 8-byte reals.
HEADER_BYTES = 8
ENTRY_BYTES = {
    "backlog": 8,
    "gradient": 12,
    "beta_ex": 12,
    "bid": 12,
    "claim": 12,
    "values": 12,
    "distances": 12,
    "probe": 8,
}
CONTROL_KINDS = tuple(ENTRY_BYTES)
RELEASED_KINDS = 5  # Later kinds are left out of counts and summaries while they are unused.


def kind_of(message: type[AgentMessage]) -> str:
    return str(message.__dataclass_fields__["kind"].default)


@dataclass(frozen=True, slots=True)
class Review:
    """The coordinator's announcement that a review begins."""

    review: Count
    slot: Count
    length: Annotated[int, Field(ge=1, le=62)]
    checkpoint: bool
    """Whether reports must carry a `Snapshot`."""
    record: bool
    """Whether reports must list the messages sent."""
    kind: Literal["review"] = "review"
    idle: Annotated[Count, UNLESS_EMPTY] = 0
    """Slots that control takes, before the `length` slots for data."""
    arrivals: Annotated[tuple[tuple[Count, Count, Count], ...], UNLESS_EMPTY] = ()
    """(flow, slot, packets) for what real programs have sent in these slots."""

    @property
    def end(self) -> int:
        return self.slot + self.idle + self.length


class Counters(NamedTuple):
    """What happened at one queue since the last checkpoint.

    A new counter goes at the end, with a default of 0. The data plane adds to it, and a field of
    the same name in `FlowSummary` receives its total.
    """

    arrived: Count
    dropped: Count
    lost: Count
    sent: Count
    busy_slots: Count
    collisions: Count
    packet_slots: Count  # the backlog, summed over slots
    retried: Count = 0  # lost on the link, and kept to be sent again
    expired: Count = 0
    extra: Count = 0  # sent above the link's rate, under `weight_scales_rate`
    copies: Count = 0  # sent again after an acknowledgement was lost, and not among `sent`


NODE_COUNTERS: tuple[str, ...] = ()
"""The counters that a run's results give for each node, summed over the node's queues."""


RELEASED_COUNTERS = 9


def _without_unused(least: int) -> PlainSerializer:
    """An earlier release refuses counters that it does not know, so zeros are not sent."""

    def sent(counters: Counters) -> list[int]:
        values = list(counters)
        while len(values) > least and not values[-1]:
            values.pop()
        return values

    return PlainSerializer(sent)


_Tally = Annotated[Counters, _without_unused(len(Counters._fields) - len(Counters._field_defaults))]
_Carried = Annotated[Counters, _without_unused(RELEASED_COUNTERS)]


class Decision(NamedTuple):
    """How one element came by its slots in a review."""

    weight: Real
    rate: Count
    gradient: Real
    share: Real


@dataclass(frozen=True, slots=True)
class QueueState:
    """All that a queue carries from one review to the next."""

    runs: tuple[tuple[Count, Count], ...] = ()
    """Batches as (slot of arrival in the network, packets), oldest in the queue first."""
    theta: Real = 0.0
    memory: Real = 0.0
    share: Real = 0.0
    prices: tuple[Real, ...] = ()
    tries: Annotated[tuple[Count, ...], UNLESS_EMPTY] = ()
    """How often each of the first batches has been lost at this node."""
    forwarded: Annotated[Count, UNLESS_EMPTY] = 0
    dropped: Annotated[Count, UNLESS_EMPTY] = 0
    """These two count from the start of the run, and only for a flow with a deadline."""
    joined: Annotated[tuple[Count, ...], UNLESS_EMPTY] = ()
    """The slot in which each batch joined the node, if the policy serves them in that order."""
    copies: Annotated[tuple[Count, ...], UNLESS_EMPTY] = ()
    """The places of the batches that are copies."""
    credit: Annotated[tuple[tuple[Count, Real], ...], UNLESS_EMPTY] = ()
    """(place among the elements that serve the queue, the part of a packet that it has sent)."""

    @property
    def counted(self) -> Sequence[tuple[int, int]]:
        """The batches that are not copies."""
        copies = set(self.copies)
        return [run for i, run in enumerate(self.runs) if i not in copies] if copies else self.runs


@dataclass(frozen=True, slots=True)
class RoutingTable:
    latest: Count
    entries: tuple[tuple[Count, Count], ...]
    """These two are as in `Distances`."""
    feasible: tuple[Count, ...]
    """The least distance that the node has had under each entry's sequence number."""
    changed: bool = False
    """Whether the neighbours have yet to be told."""
    links: Annotated[tuple[tuple[Real, ...], ...], UNLESS_EMPTY] = ()
    """What it has observed of each link that it watches."""


@dataclass(frozen=True, slots=True)
class AgentState:
    """What a scheduler declared as state, by name, at one node, and the node's distances."""

    node: dict[str, Number] = field(default_factory=dict)
    elements: dict[str, tuple[Number, ...]] = field(default_factory=dict)
    table: Annotated[RoutingTable | None, UNLESS_EMPTY] = None


@dataclass(frozen=True, slots=True)
class Snapshot:
    """An agent's state at a checkpoint, and its counts since the one before."""

    states: tuple[QueueState, ...]
    tallies: tuple[_Tally, ...]
    """The counters of each of its queues."""
    control: tuple[tuple[Count, Count], ...]
    """(messages, entries) for each kind of control message."""
    agent: Annotated[AgentState | None, UNLESS_EMPTY] = None
    carried: Annotated[tuple[tuple[Count, Count, _Carried], ...], UNLESS_EMPTY] = ()
    """(shared element, flow, its part of the counters of that flow's queue)."""


@dataclass(frozen=True, slots=True)
class Report:
    """An agent's account of a review. Lists follow the order of its elements."""

    review: Count
    sender: Count
    queues: tuple[Count, ...]
    slots: tuple[Count, ...]
    deliveries: tuple[tuple[Count, Count, Count, Count], ...]
    """(flow, slot, delay, packets)."""
    decisions: tuple[Decision, ...] = ()
    """Present at a checkpoint and in a recorded run."""
    closing: Snapshot | None = None
    """Present at a checkpoint."""
    sent: tuple[AgentMessage, ...] = ()
    kind: Literal["report"] = "report"
    held: Annotated[tuple[tuple[Count, Count], ...], UNLESS_EMPTY] = ()
    """(queue, backlog) for the dynamic flows that have packets here."""
    flows: Annotated[tuple[Count, ...], UNLESS_EMPTY] = ()
    """Under dynamic routing, the flow of each element. An idle one's is one past the last."""
    rerouted: Annotated[bool, UNLESS_EMPTY] = False
    """Whether any of its distances changed."""
    noticed: Annotated[bool, UNLESS_EMPTY] = field(default=False, kw_only=True)
    """Whether it found that a link which it watches has failed or returned."""
    air: Annotated[tuple[Count, Count] | None, UNLESS_EMPTY] = field(default=None, compare=False)
    """Its control transmissions, with their relays, and its logical clock at the end."""
    relayed: Annotated[tuple[tuple[Count, Count], ...], UNLESS_EMPTY] = field(
        default=(), kw_only=True, compare=False
    )
    """(node, how many of those transmissions it made as a relay), if energy is counted."""


Message = Annotated[_Sent | Review | Report, Field(discriminator="kind")]
