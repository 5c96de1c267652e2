"""A fixed frame in which each colour of elements has one slot. It sends no control message."""

from collections.abc import Sequence

from qwdr_node.dataplane.local import QueueView
from qwdr_node.policies.base import Decided, Parts, Policy
from qwdr_node.policies.slots import slots_of_colour
from qwdr_scenarios.format.schema import PolicySettings


class Tdma(Policy):
    defaults = Parts("none", "backpressure", 1)
    needs_backlogs = False

    @classmethod
    def choose_parts(cls, settings: PolicySettings) -> Parts:
        return cls.defaults

    def decide(self, queues: Sequence[QueueView], gradients: Sequence[float]) -> Decided:
        yield ()
        review = self.radio.review
        slots = [
            slots_of_colour(plan.colour, self.brief.colours, review.slot, review.length)
            for plan in self.brief.outgoing
        ]
        return self.shares_of(slots), slots
