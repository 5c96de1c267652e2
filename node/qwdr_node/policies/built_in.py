"""The policies that differ only in their gradient and in the library's schedule that they name."""

from qwdr_node.policies.backpressure import Backpressure, Parts
from qwdr_node.policies.scheduler import Scheduler

ADAPTIVE = Parts("adaptive", "adaptive")


class Qwdr(Backpressure):
    schedule = "qwdr"


class QwdrAdaptive(Backpressure):
    schedule, defaults = "qwdr-adaptive", ADAPTIVE


class Greedy(Backpressure):
    schedule = "greedy"


class GreedyAdaptive(Greedy):
    defaults = ADAPTIVE


class MaxWeight(Backpressure):
    schedule = "exact"


class Tdma(Scheduler):
    schedule = "colours"

    @classmethod
    def review_length(cls, minislot: float) -> int | None:
        return None
