"""What a schedule provides: an agent's steps, the same as an array loop, and a trace."""

from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, NamedTuple

from qwdr_broker.configuration import NodeConfig, ScheduleConfiguration
from qwdr_broker.messages import AgentMessage, BetaEx, Decision, Gradient, QueueState
from qwdr_node.neighbourhood import Neighbourhood, rotated_rank
from qwdr_node.radio import Air, Radio, Steps, exchange
from qwdr_node.whole_network import WholeNetwork
from qwdr_scenarios.arrays import Floats, Ints
from qwdr_scenarios.format.schema import PolicySettings
from qwdr_scenarios.network.graph import Network
from qwdr_scenarios.network.traits import Traits

Decided = Steps[tuple[list[float], list[int]]]
"""Steps that end with the shares and the slots of the agent's elements."""


class ElementArrays(NamedTuple):
    """What an array loop is given of the review, by element. It writes only to `slots`."""

    owner: Ints
    rotates: bool
    rank: Ints  # in this review's order; the lowest goes first
    gradient: Floats
    rate: Floats
    source: Ints  # the queue that it sends from
    backlog: Ints  # by queue
    slots: Ints


SOLVER_KEYS = ("alpha", "cycles", "repeats")


class SolverTrace(NamedTuple):
    prices: bool
    """Whether a β_ex is a set's new price, rather than an amount taken from its members."""
    steps: Iterable[tuple[int, BetaEx, list[float]]]
    """Each message with its cycle, and every element's share just after it."""
    claims: Sequence[int] | None = None
    """All the elements, in the order in which they claim slots."""


class BaseSchedule:
    """An instance is one agent's part. The class's own methods serve the whole network."""

    traits: ClassVar[Traits] = Traits()
    default_cycles: ClassVar[int] = 1
    tuned_by: ClassVar[tuple[str, ...]] = ()
    """The keys of the scenario's `policy` that it reads, out of `SOLVER_KEYS`."""
    can_be_quiet: ClassVar[bool] = False
    """Whether `loop` counts its messages rightly under `quiet`, as `tell_gradients` does."""
    may_collide: ClassVar[bool] = False
    """Whether conflicting elements may get one slot. The medium then checks in every review."""
    left_to_policy: ClassVar[bool] = False
    """Whether elements take their slots with `send`."""
    configuration: ClassVar[type[ScheduleConfiguration] | None] = None
    """What its agents must be told beforehand, if their neighbourhood is not enough."""

    def __init__(self, config: NodeConfig, near: Neighbourhood, radio: Radio, cycles: int) -> None:
        self.near, self.radio, self.settings, self.cycles = near, radio, config.policy, cycles

    @classmethod
    def cycles_under(cls, settings: PolicySettings) -> int:
        return settings.cycles or cls.default_cycles

    def decide(self, queues: Sequence[Any], gradients: Sequence[float]) -> Decided:
        raise NotImplementedError

    def restore(self, queues: Sequence[QueueState]) -> None:
        """Take back what `kept` gave for each of the agent's elements."""

    def kept(self, i: int) -> dict[str, Any]:
        """The fields of `QueueState` that it carries to the next review, for its element i."""
        return {}

    def exchange_gradients(
        self, gradients: Sequence[float], to: tuple[int, ...], senders: Sequence[int]
    ) -> Steps[list[float]]:
        """The gradients of the neighbourhood's elements."""
        return self.near.exchange(self.radio, Gradient, gradients, to, senders)

    def shares_of(self, slots: Sequence[int]) -> list[float]:
        """With no solver, a share is the part of the review that was taken."""
        return [taken.bit_count() / self.radio.review.length for taken in slots]

    @classmethod
    def arrays(cls, whole: WholeNetwork, queues: Sequence[QueueState]) -> tuple[Any, ...]:
        """A tuple of arrays, numbers and such tuples. It adds the loop's messages to `whole`."""
        return ()

    @staticmethod
    def loop(own: Any, elements: ElementArrays, air: Air, slot: int, length: int) -> None:
        """`decide` for all nodes, which the fast engine compiles. `own` comes from `arrays`."""

    @staticmethod
    def search(network: Network, own: Any, elements: ElementArrays, air: Air, length: int) -> None:
        """A part of `loop` that cannot be compiled. If there is one, it is run first."""

    @staticmethod
    def kept_in(arrays: Any, e: int) -> dict[str, Any]:
        """`kept`, for any element of the network."""
        return {}

    @staticmethod
    def trace(
        network: Network, slot: int, decisions: Sequence[Decision], sent: Sequence[AgentMessage]
    ) -> SolverTrace | None:
        """Its solver's steps in a recorded review, or None if the messages are not its own.

        A trace loads no plug-in, so only the messages can tell which schedule was used.
        """
        return None


class OwnSchedule(BaseSchedule):
    """The policy's rounds have taken the slots already."""

    left_to_policy = may_collide = can_be_quiet = True

    def decide(self, queues: Sequence[Any], gradients: Sequence[float]) -> Decided:
        yield from ()
        slots = [queue._slots for queue in queues]
        return self.shares_of(slots), slots


def in_order(network: Network, slot: int) -> list[int]:
    """`Neighbourhood.in_order`, for all the elements of a network."""
    order = list(range(len(network.elements)))
    if network.scenario.policy.order == "rotate":
        order.sort(key=lambda e: rotated_rank(slot, network.elements[e].transmitter, e))
    return order


def to_conflicting(whole: WholeNetwork, kind: type[AgentMessage]) -> int:
    """Add a message from each node to its conflicting nodes, with an entry for each element."""
    return whole.add_messages(kind, [(n.node, n.conflicting, len(n.own)) for n in whole.nears])


def tell_gradients(elements: ElementArrays, air: Air, first_row: int) -> None:
    """The array form of `BaseSchedule.exchange_gradients`."""
    if air.quiet:
        for node in range(len(air.clock)):
            air.entries[first_row + node] = 0
        for e, node in enumerate(elements.owner):
            air.entries[first_row + node] += elements.gradient[e] > 0.0
    exchange(air, first_row, air.quiet)
