"""The plug-in interface of release 0.1.0, and the adapter through which agents run it.

Such a plug-in is one object for each node. It subclasses a class here and replaces its `weight` or
`pressure`, or sends its own messages in `decide`. Nothing else in the library builds on these
classes, and new policies are `Scheduler`s. Every public name here must keep working.
"""

import inspect
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar

from qwdr_broker.configuration import NodeConfig
from qwdr_broker.messages import AgentState, Gradient, QueueState
from qwdr_node.indices import SetIndex
from qwdr_node.neighbourhood import Neighbourhood
from qwdr_node.policies.backpressure import WEIGHTS, Parts, pressure_of, weight_of
from qwdr_node.policies.rounds import bad_gradient
from qwdr_node.radio import Radio, Steps
from qwdr_node.schedules.base import BaseSchedule, Decided
from qwdr_node.schedules.frame import frame_slots
from qwdr_node.schedules.greedy import GreedySchedule
from qwdr_node.schedules.prices import PriceSchedule
from qwdr_node.schedules.qwdr.solver import QwdrSchedule
from qwdr_scenarios.format.schema import PolicySettings
from qwdr_scenarios.network.traits import Traits

Audiences = dict[str, tuple[tuple[int, ...], int]]  # by kind of message: (recipients, entries)
_FORMULAS = {"__init__", "choose_parts", "weight", "pressure"}
_S = TypeVar("_S", bound=BaseSchedule)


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
    """Packets that the link carries in a slot of this review, rounded up."""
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
    _exact_rate: float = field(default=0.0, repr=False, compare=False)

    def __post_init__(self) -> None:
        self._exact_rate = self._exact_rate or self.rate


class PolicyNeighbourhood(Neighbourhood):
    """With what the library's schedules are told, which a plug-in's `decide` may read too."""

    def __init__(self, config: NodeConfig) -> None:
        super().__init__(config)
        self.oracle, self.pricing = config.oracle, config.keeping
        self.earlier, self.later = config.earlier, config.later
        self.frame, self.cells = config.colours, frame_slots(config)
        self.receivers = [out.receiver for out in config.outgoing]

    @property
    def layout(self) -> SetIndex:
        return self.set_index

    @property
    def rivals(self) -> dict[int, list[int]]:
        return self.conflicts


class Policy:
    """One agent's policy. It must keep nothing between reviews, except in `QueueView.memory`."""

    defaults: ClassVar[Parts] = Parts("logistic", "backpressure", 1)
    needs_backlogs: ClassVar[bool] = True
    traits: ClassVar[Traits] = Traits()
    carried_over: Sequence[QueueView] = ()
    """Holds shares and prices in place of the queues, if it is set."""

    def __init__(self, brief: NodeConfig, radio: Radio) -> None:
        self.brief = brief
        self.radio = radio
        self.settings = brief.policy
        self.options = brief.policy.options
        self.parts = self.choose_parts(brief.policy)
        self.neighbourhood = PolicyNeighbourhood(brief)

    @classmethod
    def choose_parts(cls, settings: PolicySettings) -> Parts:
        return Parts(
            settings.weights or cls.defaults.weights,
            settings.pressure or cls.defaults.pressure,
            settings.cycles or cls.defaults.cycles,
        )

    @staticmethod
    def audiences(near: PolicyNeighbourhood) -> Audiences:
        """The messages that `decide` sends in every review."""
        return {"gradient": (near.conflicting, len(near.own))}

    @staticmethod
    def losses(near: PolicyNeighbourhood, cycles: int) -> dict[str, int]:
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


def _schedule_of(policy: Policy, kind: type[_S]) -> _S:
    """Made when it is first needed, since a plug-in's `__init__` may change the settings."""
    if "_library_schedule" not in vars(policy):
        made: Any = kind(policy.brief, policy.neighbourhood, policy.radio, policy.parts.cycles)
        made.exchange_gradients, made.shares_of = policy.exchange_gradients, policy.shares_of
        vars(policy)["_library_schedule"] = made
    schedule: _S = vars(policy)["_library_schedule"]
    schedule.settings, schedule.cycles = policy.settings, policy.parts.cycles
    return schedule


class Qwdr(Policy):
    """The paper's policy: shares by gradient steps and projections, and then slots in order."""

    defaults = Parts("logistic", "backpressure", QwdrSchedule.default_cycles)
    traits = QwdrSchedule.traits

    @staticmethod
    def losses(near: PolicyNeighbourhood, cycles: int) -> dict[str, int]:
        return Policy.losses(near, cycles) | {"beta_ex": cycles * len(near.earlier + near.later)}

    @staticmethod
    def audiences(near: PolicyNeighbourhood) -> Audiences:
        return Policy.audiences(near) | {"beta_ex": (near.earlier + near.later, 0)}

    def decide(self, queues: Sequence[QueueView], gradients: Sequence[float]) -> Decided:
        return _schedule_of(self, QwdrSchedule).decide(queues, gradients)


class QwdrAdaptive(Policy):
    """Shares and prices carry over between reviews, at the nodes that own the elements."""

    defaults = Parts("adaptive", "adaptive", PriceSchedule.default_cycles)

    @staticmethod
    def losses(near: PolicyNeighbourhood, cycles: int) -> dict[str, int]:
        return Policy.losses(near, cycles) | {"beta_ex": cycles * len(near.pricing.sets)}

    @staticmethod
    def audiences(near: PolicyNeighbourhood) -> Audiences:
        priced = {each.set for each in near.pricing.sets}
        own = priced.intersection(k for e in near.own for k in near.sets_of[e])
        return {
            "gradient": (near.pricing.gradients_to, 2 * len(near.own) + len(own)),
            "bid": (near.conflicting, len(near.own)),
        }

    def decide(self, queues: Sequence[QueueView], gradients: Sequence[float]) -> Decided:
        schedule = _schedule_of(self, PriceSchedule)
        schedule.starts = self.carried_over or queues
        return schedule.decide(queues, gradients)


class Greedy(Policy):
    """Local greedy matching: of conflicting elements, that with the largest gradient is first."""

    def decide(self, queues: Sequence[QueueView], gradients: Sequence[float]) -> Decided:
        return _schedule_of(self, GreedySchedule).decide(queues, gradients)


class GreedyAdaptive(Greedy):
    defaults = Parts("adaptive", "adaptive", 1)


class PolicyRunner:
    """Does for such a plug-in what `SchedulerRunner` does for a scheduler."""

    def __init__(self, policy: Policy, config: NodeConfig, queues: Sequence[QueueState]) -> None:
        self.schedule, self._config, cls = policy, config, type(policy)
        self.views: list[Any] = [
            QueueView(theta=q.theta, memory=q.memory, share=q.share, prices=q.prices)
            for q in queues
        ]
        self.needs_backlogs = self.whole_flows = policy.needs_backlogs
        self.next_backlogs = False
        base = next((each for each in cls.__mro__ if each in (Qwdr, QwdrAdaptive, Greedy)), None)
        self.may_collide = base is None or any(
            getattr(cls, name) != method
            for name, method in inspect.getmembers(base, inspect.isfunction)
            if name not in _FORMULAS
        )

    def begin(self, backlog: int) -> None:
        """It has no record for the node."""

    def find_gradient(self, view: QueueView) -> None:
        """Its `weight` is called only when all the views are up to date."""

    def weights_and_gradients(self) -> Steps[tuple[list[float], list[float]]]:
        yield from ()
        policy, views = self.schedule, self.views
        weights = [float(policy.weight(view)) for view in views]
        gradients = [w * policy.pressure(view) for w, view in zip(weights, views, strict=True)]
        for gradient in gradients:
            if not 0 <= gradient < math.inf:
                raise bad_gradient(self._config.policy.name, self._config.id, gradient)
        return weights, gradients

    def kept(self, i: int) -> dict[str, Any]:
        v = self.views[i]
        return {"theta": v.theta, "memory": float(v.memory), "share": v.share, "prices": v.prices}

    def state(self) -> AgentState | None:
        return None


class PolicyInterface:
    """Answers for such a plug-in what `SchedulerInterface` answers for a scheduler."""

    why_not_compiled = "is not a subclass of Scheduler"
    why_not_dynamic = f"it {why_not_compiled}"

    def __init__(self, cls: type[Policy]) -> None:
        self._cls = cls

    def traits(self, minislot: float) -> Traits:
        return self._cls.traits

    def offered(self, settings: PolicySettings) -> set[str]:
        """It reads whichever options it likes."""
        return set(settings.options)

    def check(self, settings: PolicySettings) -> None:
        """It declares nothing that could be checked."""

    def runner(
        self,
        config: NodeConfig,
        near: Neighbourhood,
        radio: Radio,
        queues: Sequence[QueueState],
        saved: AgentState | None,
    ) -> PolicyRunner:
        return PolicyRunner(self._cls(config, radio), config, queues)
