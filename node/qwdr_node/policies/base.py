"""A policy as one object for each node, which sends its own messages in `decide`.

The library's schedules are written in this form. So are the plug-ins of release 0.1.0, which
subclass one and replace its `weight` or `pressure`. New policies are `Scheduler`s.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from qwdr_broker.configuration import NodeConfig
from qwdr_broker.messages import Gradient
from qwdr_node.neighbourhood import Neighbourhood
from qwdr_node.policies.backpressure import WEIGHTS, pressure_of, weight_of
from qwdr_node.policies.backpressure import Parts as Parts
from qwdr_node.radio import Radio, Steps
from qwdr_scenarios.format.schema import PolicySettings
from qwdr_scenarios.network.traits import Traits

Audiences = dict[str, tuple[tuple[int, ...], int]]  # by kind of message: (recipients, entries)
Decided = Steps[tuple[list[float], list[int]]]


@dataclass(slots=True)
class QueueView:
    """What a policy sees of one queue at the start of a review."""

    backlog: int = 0
    """Packets in this queue."""
    downstream: int = 0
    """Packets of the same flow at the next node: 0 at the destination."""
    flow_backlog: int = 0
    """Packets of the flow in the whole network. It is 0 unless the flow has a target."""
    rate: int = 0
    """Packets that the link carries in a slot of this review."""
    length: int = 1
    """Slots in this review."""
    arrival_rate: float = 0.0
    """The flow's mean arrivals in a slot."""
    target: float = 0.0
    """The flow's target delay in slots, or 0 if it has none."""
    theta: float = 0.0
    """The logarithm of the adaptive weight. It lasts between reviews."""
    memory: float = 0.0
    """A number for the policy's own use. It lasts between reviews, and through a restart."""
    share: float = 0.0
    """Where the solver of `qwdr-adaptive` left the element. It lasts between reviews."""
    prices: tuple[float, ...] = ()
    """And where it left the element's priced sets."""
    slot: int = 0
    """The review's first slot."""
    age: int = 0
    """Slots since the packet at the head of the queue entered the network, or 0 if it is empty."""
    forwarded: int = 0
    dropped: int = 0
    """Packets that have left this queue in each way so far, if the flow has a deadline."""
    closer: bool = True
    """Whether the next node is closer to the destination, as it always is on a fixed route."""


class Policy:
    """One agent's policy. It must keep nothing between reviews, except in `QueueView.memory`."""

    defaults: ClassVar[Parts] = Parts("logistic", "backpressure", 1)
    needs_backlogs: ClassVar[bool] = True
    traits: ClassVar[Traits] = Traits()
    carried_over: Sequence[QueueView] = ()
    """Holds shares and prices in place of the queues, where those are a `Scheduler`'s records."""

    def __init__(self, brief: NodeConfig, radio: Radio) -> None:
        self.brief = brief  # for plug-ins of release 0.1.0; the library reads `neighbourhood`
        self.radio = radio
        self.settings = brief.policy
        self.options = brief.policy.options
        self.parts = self.choose_parts(brief.policy)
        self.neighbourhood = Neighbourhood(brief)

    @classmethod
    def choose_parts(cls, settings: PolicySettings) -> Parts:
        return Parts(
            settings.weights or cls.defaults.weights,
            settings.pressure or cls.defaults.pressure,
            settings.cycles or cls.defaults.cycles,
        )

    @staticmethod
    def audiences(near: Neighbourhood) -> Audiences:
        """The messages that `decide` sends in every review, for the fast engine to count."""
        return {"gradient": (near.conflicting, len(near.own))}

    @staticmethod
    def losses(near: Neighbourhood, cycles: int) -> dict[str, int]:
        """By purpose, how many messages `decide` asks `Radio.misses` about."""
        return {"claim": len(near.elements)}

    def weight(self, queue: QueueView) -> float:
        """How much the queue's flow is favoured. It is called once a review."""
        kind, settings = WEIGHTS.index(self.parts.weights), self.settings
        return weight_of(queue, kind, settings.a1, settings.a2)

    def pressure(self, queue: QueueView) -> float:
        """What a slot is worth to the queue. The gradient is weight × pressure."""
        return pressure_of(queue, self.parts.pressure != "backpressure")

    def decide(self, queues: Sequence[QueueView], gradients: Sequence[float]) -> Decided:
        """The shares and the slots of the agent's elements."""
        raise NotImplementedError("subclass Qwdr, QwdrAdaptive or Greedy, or write `decide`")

    def exchange_gradients(
        self, gradients: Sequence[float], to: tuple[int, ...], senders: Sequence[int]
    ) -> Steps[list[float]]:
        """The gradients of the neighbourhood's elements."""
        return self.neighbourhood.exchange(self.radio, Gradient, gradients, to, senders)

    def shares_of(self, slots: Sequence[int]) -> list[float]:
        """For a policy with no solver, a share is the part of the review that was taken."""
        return [taken.bit_count() / self.radio.review.length for taken in slots]
