"""What all policies share. A policy is four parts: weight, pressure, solver and schedule."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from qwdr_broker.configuration import NodeConfig
from qwdr_broker.messages import Gradient
from qwdr_node.neighbourhood import Neighbourhood
from qwdr_node.policies.adaptive import gradients as adaptive
from qwdr_node.policies.qwdr import gradients as paper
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


class Parts(NamedTuple):
    """The choices that a scenario may make, or leave to the policy."""

    weights: str
    pressure: str
    cycles: int


class Policy:
    """One agent's policy. It must keep nothing between reviews, except in `QueueView.memory`."""

    defaults: ClassVar[Parts] = Parts("logistic", "backpressure", 1)
    needs_backlogs: ClassVar[bool] = True
    traits: ClassVar[Traits] = Traits()
    solver: ClassVar[str] = ""
    """The part of the fast engine that does the work of `decide`."""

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

    def weight(self, queue: QueueView) -> float:
        """How much the queue's flow is favoured. It is called once a review."""
        if not queue.target or self.parts.weights == "none":
            return 1.0
        allowed = queue.arrival_rate * queue.target
        if self.parts.weights == "logistic":
            settings = self.settings
            return paper.logistic_weight(queue.flow_backlog, allowed, settings.a1, settings.a2)
        queue.theta = adaptive.learn(queue.theta, queue.flow_backlog, allowed, queue.length)
        return adaptive.adaptive_weight(queue.theta)

    def pressure(self, queue: QueueView) -> float:
        """What a slot is worth to the queue. The gradient is weight × pressure."""
        if self.parts.pressure == "backpressure":
            return paper.backpressure(queue.backlog, queue.downstream, queue.rate)
        return adaptive.adaptive_pressure(
            queue.backlog, queue.downstream, queue.rate, queue.length, queue.arrival_rate
        )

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
