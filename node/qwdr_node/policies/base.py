"""What all policies share. A policy is four parts: weight, pressure, solver and schedule."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from qwdr_broker.messages import Gradient
from qwdr_coordinator.configuration.nodes import NodeConfig
from qwdr_node.dataplane.local import QueueView
from qwdr_node.neighbourhood import Neighbourhood
from qwdr_node.policies.qwdr import gradients as arithmetic
from qwdr_node.radio import Radio, Steps
from qwdr_scenarios.format.schema import PolicySettings

Decided = Steps[tuple[list[float], list[int]]]


class Parts(NamedTuple):
    """The choices that a scenario may make, or leave to the policy."""

    weights: str
    pressure: str
    cycles: int


class Policy:
    """One agent's policy. It must keep nothing between reviews, except in `QueueView.memory`."""

    defaults: ClassVar[Parts] = Parts("logistic", "backpressure", 1)
    needs_backlogs: ClassVar[bool] = True
    claims_in_order: ClassVar[bool] = False
    """Whether an earlier element claims its slots first, however long the later ones' queues."""

    def __init__(self, brief: NodeConfig, radio: Radio) -> None:
        self.brief = brief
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

    def weight(self, queue: QueueView) -> float:
        """How much the queue's flow is favoured. It is called once a review."""
        if not queue.target or self.parts.weights == "none":
            return 1.0
        allowed = queue.arrival_rate * queue.target
        if self.parts.weights == "logistic":
            settings = self.settings
            return arithmetic.logistic_weight(queue.flow_backlog, allowed, settings.a1, settings.a2)
        queue.theta = arithmetic.learn(queue.theta, queue.flow_backlog, allowed, queue.length)
        return arithmetic.adaptive_weight(queue.theta)

    def pressure(self, queue: QueueView) -> float:
        """What a slot is worth to the queue. The gradient is weight × pressure."""
        if self.parts.pressure == "backpressure":
            return arithmetic.backpressure(queue.backlog, queue.downstream, queue.rate)
        return arithmetic.adaptive_pressure(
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
