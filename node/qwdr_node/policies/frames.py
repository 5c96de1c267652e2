"""A fixed frame in which each colour of elements has one slot. It sends no control message."""

from collections.abc import Sequence

from qwdr_node.neighbourhood import Neighbourhood
from qwdr_node.policies.base import Audiences, Decided, Policy, QueueView
from qwdr_scenarios.network.traits import Traits


class Colours(Policy):
    traits = Traits(static=True)

    @staticmethod
    def audiences(near: Neighbourhood) -> Audiences:
        return {}

    @staticmethod
    def losses(near: Neighbourhood, cycles: int) -> dict[str, int]:
        return {}

    def decide(self, queues: Sequence[QueueView], gradients: Sequence[float]) -> Decided:
        yield ()
        review, near = self.radio.review, self.neighbourhood
        slots = [slots_of_colour(c, near.frame, review.slot, review.length) for c in near.colours]
        return self.shares_of(slots), slots


def slots_of_colour(colour: int, colours: int, slot: int, length: int) -> int:
    slots = 0
    for offset in range((colour - slot) % colours, length, colours):
        slots |= 1 << offset
    return slots
