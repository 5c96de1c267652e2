"""A fixed frame in which each colour of elements has one slot. It sends no control message."""

from collections.abc import Sequence

from qwdr_node.neighbourhood import Neighbourhood
from qwdr_node.policies.base import Audiences, Decided, Parts, Policy, QueueView
from qwdr_node.policies.slots import slots_of_colour
from qwdr_scenarios.format.schema import PolicySettings
from qwdr_scenarios.network.traits import Traits


class Tdma(Policy):
    defaults = Parts("none", "backpressure", 1)
    needs_backlogs = False
    traits, solver = Traits(static=True), "frame"

    @staticmethod
    def audiences(near: Neighbourhood) -> Audiences:
        return {}

    @classmethod
    def choose_parts(cls, settings: PolicySettings) -> Parts:
        return cls.defaults

    def decide(self, queues: Sequence[QueueView], gradients: Sequence[float]) -> Decided:
        yield ()
        review, near = self.radio.review, self.neighbourhood
        slots = [slots_of_colour(c, near.frame, review.slot, review.length) for c in near.colours]
        return self.shares_of(slots), slots
