"""What every engine hands to the statistics: the reviews between two checkpoints."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qwdr_broker.messages import AgentState, Count, QueueState
from qwdr_scenarios.arrays import Floats, Ints
from qwdr_scenarios.network.graph import Network

TRANSMISSIONS, ROUNDS, IDLE, COUNTED = range(4)  # places in Window.air


@dataclass(frozen=True)
class Checkpoint:
    """The whole network between two reviews. Any engine can go on from it."""

    review: Count
    slot: Count
    queues: tuple[QueueState, ...]
    agents: tuple[AgentState | None, ...] = ()
    """By node. It is empty at the start, and if no agent has state besides its queues."""
    debt: Count = 0
    """The time that control has taken and that is not yet charged, in billionths of a slot."""

    @classmethod
    def empty(cls, network: Network) -> "Checkpoint":
        return cls(0, 0, (QueueState(),) * len(network.queues))

    def at(self, network: Network, node: int) -> tuple[tuple[QueueState, ...], AgentState | None]:
        queues = tuple(self.queues[q] for q in network.queues_at(node))
        return queues, self.agents[node] if self.agents else None

    @property
    def backlog(self) -> int:
        return sum(count for queue in self.queues for _, count in queue.counted)


@dataclass(frozen=True)
class Window:
    first_review: int
    slots: Ints
    """The slot at which each review starts, then the slot after the last."""
    queues: Ints
    """[review, element of a fixed route]: the backlog when the review ends."""
    held: Ints
    """Three rows: review, queue and backlog, for the dynamic flows' queues that are not empty."""
    deliveries: Ints
    """Five rows: review within the window, flow, slot, delay and packets."""
    counters: Ints
    """[queue, field of Counters]."""
    carried: Ints
    """A row for each flow that a shared element served: element, flow, and then its counters."""
    control: Ints
    """[kind, (messages, entries)]."""
    air: Ints
    """Control transmissions, rounds and idle slots, and the reviews in which they were counted."""
    rerouted: Sequence[int]
    """The reviews within the window in which some node's distances changed."""
    flows: Ints
    weights: Floats
    gradients: Floats
    schedule: Ints
    """Each element's flow, weight, gradient and slots in the last review."""
    checkpoint: Callable[[], Checkpoint]
    """Good only until the engine goes on. It is costly, so it is made only when it is saved."""
    agents: Callable[[], Sequence[AgentState | None]] = tuple
    """That part of the checkpoint alone."""
    record: Sequence[bytes] = ()
    """Every message as a line of JSON, when the run is recorded."""
    noticed: Sequence[int] = ()
    """The reviews in which a node found that a link which it watches had failed or returned."""
    transmitted: Ints | int = 0
    """By node, the control transmissions that it made while it was up, if energy is counted."""

    def kept(self) -> "Window":
        """A copy that stays good when the engine goes on, but for its checkpoint and agents."""
        arrays = {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        copies: dict[str, Any] = {name: each.copy() for name, each in arrays.items()}
        return replace(self, **copies)

    def joined(self, later: "Window") -> "Window":
        """As if there had been no checkpoint between the two."""
        reviews = len(self.queues)

        def numbered_on(first: Ints, second: Ints) -> Ints:
            both = np.concatenate((first, second), axis=1)
            both[0, first.shape[1] :] += reviews
            return both

        return replace(
            later,
            first_review=self.first_review,
            slots=np.append(self.slots, later.slots[1:]),
            queues=np.concatenate((self.queues, later.queues)),
            held=numbered_on(self.held, later.held),
            deliveries=numbered_on(self.deliveries, later.deliveries),
            counters=self.counters + later.counters,
            carried=np.concatenate((self.carried, later.carried)),
            control=self.control + later.control,
            air=self.air + later.air,
            transmitted=self.transmitted + later.transmitted,
            rerouted=[*self.rerouted, *(reviews + review for review in later.rerouted)],
            noticed=[*self.noticed, *(reviews + review for review in later.noticed)],
            record=[*self.record, *later.record],
        )

    @property
    def backlogs(self) -> Ints:
        """The total at the end of each review."""
        totals: Ints = self.queues.sum(axis=1)
        np.add.at(totals, self.held[0], self.held[2])
        return totals
