"""A fixed frame that repeats, in which each element has some cells. It needs no control message."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

from qwdr_broker.configuration import NodeConfig, ScheduleConfiguration
from qwdr_broker.messages import QueueState
from qwdr_node.indices import as_arrays, flatten
from qwdr_node.neighbourhood import Neighbourhood
from qwdr_node.radio import Air, Radio
from qwdr_node.schedules.base import BaseSchedule, Decided, ElementArrays
from qwdr_node.whole_network import WholeNetwork
from qwdr_scenarios.network.conflicts import colouring
from qwdr_scenarios.network.graph import Element, Network
from qwdr_scenarios.network.traits import Traits


class Cells(ScheduleConfiguration):
    """Each element has its link's cells in the network's plan, or else the cell of its colour."""

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        assert network.plan or not network.traits.planned, "a planned policy needs its plan"
        self._colours = colouring(network.conflicts)
        self.length = network.plan.length if network.plan else max(self._colours) + 1

    def of_node(self, node: int) -> dict[str, Any]:
        return {"colours": self.length}

    def of_element(self, element: Element) -> dict[str, Any]:
        plan = self.network.plan
        cells = plan.cells[element.link] if plan else None
        return {"colour": self._colours[element.index], "cells": cells}


def frame_slots(config: NodeConfig) -> list[tuple[int, ...]]:
    return [(out.colour,) if out.cells is None else out.cells for out in config.outgoing]


class FrameArrays(NamedTuple):
    first: Sequence[int]  # by slot of the frame, into `element`
    element: Sequence[int]
    link: Sequence[int]  # by element


def _frame(length: int, cells: Sequence[Sequence[int]], links: Sequence[int]) -> FrameArrays:
    """`cells` has the slots of each element."""
    rows: list[list[int]] = [[] for _ in range(length)]
    for e, slots in enumerate(cells):
        for slot in slots:
            rows[slot].append(e)
    return FrameArrays(*flatten(rows), links)


def take_cells(frame: FrameArrays, gradient: Any, slots: Any, slot: int, length: int) -> None:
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


class ColourSchedule(BaseSchedule):
    """Conflicting elements have different colours, and each colour has one slot of the frame."""

    traits = Traits(static=True)
    can_be_quiet = True
    configuration: ClassVar[type[ScheduleConfiguration]] = Cells

    def __init__(self, config: NodeConfig, near: Neighbourhood, radio: Radio, cycles: int) -> None:
        super().__init__(config, near, radio, cycles)
        receivers = [out.receiver for out in config.outgoing]
        self._frame = _frame(*self.frame_of(config), receivers)

    @staticmethod
    def frame_of(config: NodeConfig) -> tuple[int, list[tuple[int, ...]]]:
        """Its length, and the slots of each of the node's elements."""
        return config.colours, frame_slots(config)

    def decide(self, queues: Sequence[Any], gradients: Sequence[float]) -> Decided:
        yield ()
        slots, review = [0] * len(queues), self.radio.review
        take_cells(self._frame, gradients, slots, review.slot, review.length)
        return self.shares_of(slots), slots

    @classmethod
    def arrays(cls, whole: WholeNetwork, queues: Sequence[QueueState]) -> FrameArrays:
        owners = dict.fromkeys(e.transmitter for e in whole.network.elements)
        frames = [cls.frame_of(whole.configs[node]) for node in owners]
        cells = [each for _, own in frames for each in own]
        return as_arrays(_frame(frames[0][0], cells, whole.graph.link.tolist()))

    @staticmethod
    def loop(own: FrameArrays, elements: ElementArrays, air: Air, slot: int, length: int) -> None:
        take_cells(own, elements.gradient, elements.slots, slot, length)


class PlannedSchedule(ColourSchedule):
    """The frame is made from the traffic, and the elements of a link all have the link's cells."""

    traits = Traits(static=True, planned=True)
