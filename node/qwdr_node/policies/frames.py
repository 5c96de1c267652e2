"""A fixed frame that repeats, in which each element has some cells. It needs no control message."""

from collections.abc import MutableSequence, Sequence
from typing import NamedTuple

from qwdr_broker.configuration import NodeConfig
from qwdr_node.layout import flatten
from qwdr_node.neighbourhood import Neighbourhood
from qwdr_node.policies.base import Audiences, Decided, Policy, QueueView
from qwdr_node.radio import Radio
from qwdr_scenarios.network.traits import Traits


class Frame(NamedTuple):
    first: Sequence[int]  # by slot of the frame, into `element`
    element: Sequence[int]
    link: Sequence[int]  # by element


def frame_of(length: int, cells: Sequence[Sequence[int]], links: Sequence[int]) -> Frame:
    """`cells` has the slots of each element."""
    rows: list[list[int]] = [[] for _ in range(length)]
    for e, slots in enumerate(cells):
        for slot in slots:
            rows[slot].append(e)
    return Frame(*flatten(rows), links)


def take_cells(
    frame: Frame, gradient: Sequence[float], slots: MutableSequence[int], slot: int, length: int
) -> None:
    """Where several flows have one cell of a link, that with the largest gradient takes it."""
    for offset in range(length):
        k, best = (slot + offset) % (len(frame.first) - 1), -1
        for i in range(frame.first[k], frame.first[k + 1]):
            e = frame.element[i]
            if best >= 0 and frame.link[e] == frame.link[best]:
                if gradient[e] <= gradient[best]:
                    continue
                slots[best] ^= 1 << offset
            slots[e] |= 1 << offset
            best = e


class Colours(Policy):
    """Conflicting elements have different colours, and each colour has one slot of the frame."""

    traits = Traits(static=True)

    @staticmethod
    def audiences(near: Neighbourhood) -> Audiences:
        return {}

    @staticmethod
    def losses(near: Neighbourhood, cycles: int) -> dict[str, int]:
        return {}

    def __init__(self, brief: NodeConfig, radio: Radio) -> None:
        super().__init__(brief, radio)
        near = self.neighbourhood
        self._frame = frame_of(near.frame, near.cells, near.receivers)

    def decide(self, queues: Sequence[QueueView], gradients: Sequence[float]) -> Decided:
        yield ()
        slots, review = [0] * len(queues), self.radio.review
        take_cells(self._frame, gradients, slots, review.slot, review.length)
        return self.shares_of(slots), slots


class PlannedFrame(Colours):
    """The frame is made from the traffic, and the elements of a link all have the link's cells."""

    traits = Traits(static=True, planned=True)
