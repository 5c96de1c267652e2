"""MQTT payloads. The topic says which frame a payload holds.

An incarnation is a random name for one life of a process. An epoch is one attempt, by one set of
incarnations, to go on from a checkpoint; frames of any other epoch are ignored.
"""

from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field, TypeAdapter

from qwdr_broker.configuration import NodeConfig
from qwdr_broker.messages import (
    UNLESS_EMPTY,
    AgentMessage,
    AgentState,
    Count,
    QueueState,
    Real,
    Report,
    Review,
)
from qwdr_scenarios.network.traits import Traits

PROTOCOL = 1
MAX_PAYLOAD = 64 * 2**20
Token = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.-]{0,64}$")]
MOST_PACKETS = 48  # in a frame, which then needs no parts
_Base64 = Annotated[
    str, Field(max_length=2004, pattern=r"^([A-Za-z0-9+/]{4})*([A-Za-z0-9+/]{2}[A-Za-z0-9+/=]=)?$")
]


@dataclass(frozen=True, slots=True)
class Frame:
    protocol: Literal[1] = field(default=1, kw_only=True)


@dataclass(frozen=True, slots=True)
class Part(Frame):
    """A piece of a frame that is too large for one packet. It goes on that frame's topic."""

    digest: Token
    """The first 16 hex digits of the SHA-256 of all the parts' bytes."""
    index: Count
    count: Count
    data: str
    """In base64. The parts' bytes, joined in order, are the frame as compressed by zlib."""


@dataclass(frozen=True, slots=True)
class Hearing:
    """What has reached a worker, from which the coordinator can tell that a topic is blocked."""

    coordinator: Token
    uptime: Real
    """These two are from the latest heartbeat."""
    acknowledged: bool
    """Whether that coordinator has shown that it hears this worker."""
    review: Count | None
    """The present review, if its tick has come."""
    finished: bool
    batches: Count
    """How many it has sent in this review."""
    unheard: tuple[Token, ...]
    """Peers from which no batch has come in this review."""


@dataclass(frozen=True, slots=True)
class Status(Frame):
    """A worker's greeting and heartbeat."""

    incarnation: Token
    sequence: Count
    nodes: Annotated[tuple[str, ...], Field(min_length=1)]
    epoch: Token
    """Empty until its first set-up."""
    awaited: tuple[Count, ...] = ()
    """Nodes whose messages its agents are waiting for."""
    leaving: bool = False
    failure: str | None = None
    """Why it cannot go on."""
    bad_input: bool = False
    """Whether that is something that the user must fix."""
    counters: dict[Token, Count] = field(default_factory=dict)
    parts: bool = False
    """Whether it reads frames in parts."""
    account: str = ""
    """Its account on the broker, as a phrase for messages."""
    hearing: Hearing | None = None
    new_options: bool = False
    """Whether its built-in policies have the options that release 0.2.0 lacked."""


@dataclass(frozen=True, slots=True)
class Batch(Frame):
    """What a worker's agents had ready to send."""

    epoch: Token
    review: Count
    sequence: Count
    """From 0 in each review."""
    messages: tuple[AgentMessage, ...]


@dataclass(frozen=True, slots=True)
class Resend(Frame):
    """A stalled worker's request for this review's batches, from these sequence numbers on."""

    epoch: Token
    review: Count
    next: dict[Token, Count]


@dataclass(frozen=True, slots=True)
class Reports(Frame):
    """The reports of a worker's agents on one review: all of them, unless they are too large."""

    epoch: Token
    reports: tuple[Report, ...]


@dataclass(frozen=True, slots=True)
class Setup(Frame):
    """Starts an epoch at one worker."""

    incarnation: Token
    after: Token
    """The epoch that the worker must be in, so that a late copy cannot take it back."""
    epoch: Token
    review: Count
    briefs: tuple[NodeConfig, ...]
    """The configuration of each node that the worker hosts."""
    states: tuple[tuple[QueueState, ...], ...]
    peers: dict[Token, tuple[Count, ...]]
    """The workers that host its agents' neighbours, with their nodes."""
    parts: bool = False
    """Whether all those workers read frames in parts."""
    agents: tuple[AgentState | None, ...] = ()
    """For each agent, if the policy has state."""
    traits: Traits | None = None
    """What the coordinator knows of the policy."""
    relays: tuple[dict[Count, Count], ...] = ()
    """For each agent, the node before each other on its control messages' paths, nearest first."""


@dataclass(frozen=True, slots=True)
class Tick(Frame):
    """Announces a review. It is repeated while the review lasts too long."""

    epoch: Token
    review: Review
    missing: tuple[Token, ...] = ()
    """Workers whose reports have not come."""


@dataclass(frozen=True, slots=True)
class Heartbeat(Frame):
    incarnation: Token
    uptime: Real
    parts: bool = False
    """Whether it reads frames in parts, and a worker's reports in several frames."""
    account: str = ""
    """Its account on the broker, as a phrase for messages."""
    heard: tuple[Token, ...] | None = None
    """Incarnations that have said, since the last heartbeat, that they are not acknowledged."""


@dataclass(frozen=True, slots=True)
class Stop(Frame):
    """Tells these incarnations to exit with this status: the run is over, or they are refused."""

    incarnations: tuple[Token, ...]
    status: Literal[0, 1, 2]
    reason: str


@dataclass(frozen=True, slots=True)
class Packets(Frame):
    """IP packets between a host and the coordinator. With none, it is a greeting and heartbeat."""

    sender: Token
    receiver: Token
    """Incarnations. A host leaves the second empty until a coordinator has sent it this frame."""
    address: Token
    """The host's."""
    first: Count
    """How many packets this sender has sent this receiver before."""
    data: Annotated[tuple[_Base64, ...], Field(max_length=MOST_PACKETS)] = ()
    heard: Count = 0
    """The number of the packet that the sender expects next."""
    lost: Count = 0
    """How many before that one it has missed."""


@dataclass(frozen=True, slots=True)
class Outline(Frame):
    """The network, repeated for viewers that join late."""

    incarnation: Token
    scenario: str
    policy: str
    seed: Count
    slots: Count
    slot_duration: Real | None
    nodes: tuple[tuple[str, Real | None, Real | None], ...]
    """(id, x, y)."""
    links: tuple[tuple[Count, Count], ...]
    flows: tuple[str, ...]
    elements: tuple[tuple[Count, Count, Count], ...]
    """(transmitter, receiver, flow). The flow is one past the last where dynamic flows share it."""
    area: Annotated[tuple[Real, Real, Real, Real] | None, UNLESS_EMPTY] = None
    """If nodes move: the least x and y of their paths, and then the greatest."""


@dataclass(frozen=True, slots=True)
class FlowProgress:
    delivered: Count
    mean_delay: Real | None
    """Since the warm-up."""
    recent_delay: Real | None
    """Since the last progress frame."""
    target_delay: Real | None
    offered_rate: Real | None = None
    delivery_ratio: Real | None = None
    queued: Count = 0
    verdict: Literal["met", "missed", "undecided", "unstable"] | None = None
    """As in the run's summary, which is brought up to date at each checkpoint."""
    reason: str | None = None
    deadline: Real | None = None
    reliability: Real | None = None
    on_time: Real | None = None
    cut_off: bool = False
    shares: tuple[tuple[Count, Real], ...] = ()
    """For a dynamic flow: (element, the share of its packets so far that crossed it)."""


@dataclass(frozen=True, slots=True)
class Progress(Frame):
    """The clock's reading and its counts, for viewers. No agent hears it."""

    incarnation: Token
    state: Literal["waiting", "running", "finished", "failed"]
    slot: Count
    review: Count
    awaited: tuple[Count, ...]
    """Nodes that have not joined, or have gone silent."""
    queues: tuple[Count, ...]
    """By element, after the last review. Empty before the first."""
    schedule: tuple[Count, ...]
    flows: tuple[FlowProgress, ...]
    control: dict[Token, Real]
    """Messages in a review, by kind, as a mean over the run so far."""
    held: tuple[tuple[Count, Count, Count], ...] = ()
    """(node, flow, packets) for the dynamic flows' queues that are not empty."""
    serving: tuple[Count, ...] = ()
    """Under dynamic routing, each element's flow in the last review."""
    repairs: tuple[tuple[Count, Count], ...] = ()
    """The latest few, as (slot of the failure or return, slots that the repair took)."""
    transmissions: Real | None = None
    """In a review, as are `rounds`. These and `airtime` are as in the run's summary."""
    rounds: Real | None = None
    airtime: Real = 0.0
    positions: Annotated[tuple[tuple[Real, Real], ...], UNLESS_EMPTY] = ()
    """If nodes move, where each is now."""
    in_range: Annotated[tuple[Count, ...], UNLESS_EMPTY] = ()
    """If nodes move, the outline's links whose ends are now within range."""


F = TypeVar("F", bound=Frame)


_codecs: dict[type[Frame], TypeAdapter[Any]] = {}


def codec(kind: type[Frame]) -> TypeAdapter[Any]:
    """Built on first use, since a node's process needs only some."""
    if kind not in _codecs:
        _codecs[kind] = TypeAdapter(kind)
    return _codecs[kind]


def encode(frame: Frame) -> bytes:
    return codec(type(frame)).dump_json(frame)
