"""Handing out the slots of a review. A set of slots is a bit mask."""

import math
from collections.abc import MutableSequence

from qwdr_node.layout import Layout


def quota_of_share(share: float, length: int) -> int:
    """Any positive share earns a whole slot, but rounding residue must not."""
    return math.ceil(share * length - 1e-9)


def slots_to_empty(backlog: int, rate: int) -> int:
    return (backlog + rate - 1) // rate if rate > 0 else 0


def take_earliest(
    layout: Layout, busy: MutableSequence[int], element: int, quota: int, length: int
) -> int:
    """The first `quota` slots in which none of the element's sets is busy. Marks them busy."""
    free = (1 << length) - 1
    for m in range(layout.first[element], layout.first[element + 1]):
        free &= ~busy[layout.set_of[m]]
    slots = 0
    while free and quota > 0:
        earliest = free & -free
        slots, free, quota = slots | earliest, free ^ earliest, quota - 1
    mark_busy(layout, busy, element, slots)
    return slots


def mark_busy(layout: Layout, busy: MutableSequence[int], element: int, slots: int) -> None:
    for m in range(layout.first[element], layout.first[element + 1]):
        busy[layout.set_of[m]] |= slots


def slots_of_colour(colour: int, colours: int, slot: int, length: int) -> int:
    slots = 0
    for offset in range((colour - slot) % colours, length, colours):
        slots |= 1 << offset
    return slots
