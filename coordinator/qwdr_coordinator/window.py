"""What every engine hands to the statistics: the reviews between two checkpoints."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from qwdr_broker.messages import AgentState, Count, QueueState
from qwdr_scenarios.arrays import Floats, Ints
from qwdr_scenarios.network.graph import Network


@dataclass(frozen=True)
class Checkpoint:
    """The whole network between two reviews. Any engine can go on from it."""

    review: Count
    slot: Count
    queues: tuple[QueueState, ...]
    agents: tuple[AgentState | None, ...] = ()
    """By node. It is empty at the start, and if no agent has state besides its queues."""

    @classmethod
    def empty(cls, network: Network) -> "Checkpoint":
        return cls(0, 0, (QueueState(),) * len(network.elements))

    def at(self, network: Network, node: int) -> tuple[tuple[QueueState, ...], AgentState | None]:
        queues = tuple(self.queues[e.index] for e in network.owned[node])
        return queues, self.agents[node] if self.agents else None

    @property
    def backlog(self) -> int:
        return sum(count for queue in self.queues for _, count in queue.runs)


@dataclass(frozen=True)
class Window:
    first_review: int
    slots: Ints
    """The slot at which each review starts, then the slot after the last."""
    queues: Ints
    """[review, element]: the backlog when the review ends."""
    deliveries: Ints
    """Five rows: review within the window, flow, slot, delay and packets."""
    counters: Ints
    """[element, field of Counters]."""
    control: Ints
    """[kind, (messages, entries)]."""
    weights: Floats
    gradients: Floats
    schedule: Ints
    """Each element's weight, gradient and slots in the last review."""
    checkpoint: Callable[[], Checkpoint]
    """Good only until the engine goes on. It is costly, so it is made only when it is saved."""
    agents: Callable[[], Sequence[AgentState | None]] = tuple
    """That part of the checkpoint alone."""
    record: Sequence[bytes] = ()
    """Every message as a line of JSON, when the run is recorded."""
