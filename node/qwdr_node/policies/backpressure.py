"""The weights and pressures that a scenario chooses among."""

from typing import Any, ClassVar, NamedTuple

from qwdr_node.policies.adaptive.gradients import adaptive_pressure, adaptive_weight, learn
from qwdr_node.policies.qwdr.gradients import backpressure, logistic_weight
from qwdr_node.policies.scheduler import Scheduler, option
from qwdr_scenarios.format.schema import PolicySettings

WEIGHTS = ("none", "logistic", "adaptive")
NONE, LOGISTIC = 0, 1


class Parts(NamedTuple):
    """The choices that a scenario may make, or leave to the policy."""

    weights: str
    pressure: str
    cycles: int = 1


def weight_of(queue: Any, kind: int, a1: float, a2: float) -> float:
    if not queue.target or kind == NONE:
        return 1.0
    allowed = queue.arrival_rate * queue.target
    if kind == LOGISTIC:
        return logistic_weight(queue.flow_backlog, allowed, a1, a2)
    queue.theta = learn(queue.theta, queue.flow_backlog, allowed, queue.length)
    return adaptive_weight(queue.theta)


def pressure_of(queue: Any, adaptive: bool) -> float:
    if not adaptive:
        return backpressure(queue.backlog, queue.downstream, queue.rate)
    return adaptive_pressure(
        queue.backlog, queue.downstream, queue.rate, queue.length, queue.arrival_rate, queue.closer
    )


class Backpressure(Scheduler):
    """A scheduler with the paper's review clock, and the scenario's weight and pressure."""

    defaults: ClassVar[Parts] = Parts("logistic", "backpressure")
    a1: float = option(0.0)
    a2: float = option(0.0)
    weights: int = option(NONE)
    adaptive: bool = option(False)

    @classmethod
    def review_length(cls, minislot: float) -> int | None:
        return None

    @classmethod
    def configure(cls, settings: PolicySettings) -> dict[str, float]:
        return {
            "a1": settings.a1,
            "a2": settings.a2,
            "weights": WEIGHTS.index(settings.weights or cls.defaults.weights),
            "adaptive": (settings.pressure or cls.defaults.pressure) == "adaptive",
        }

    def weight(self) -> float:
        return weight_of(self, self.weights, self.a1, self.a2)

    def pressure(self) -> float:
        return pressure_of(self, self.adaptive)
