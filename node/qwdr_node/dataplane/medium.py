"""Interference: elements of one set that take the same slot collide, and none of them sends."""

from collections.abc import Sequence

from qwdr_broker.messages import Counters
from qwdr_node.dataplane.plane import Plane, count
from qwdr_node.layout import Layout

COLLISIONS = Counters._fields.index("collisions")


def clear_slots(plane: Plane, e: int, layout: Layout, taken: Sequence[int], place: int) -> int:
    """The slots in which element e is alone in all of its sets. The others count as collisions.

    `taken` holds the slots of every element of `layout`, in which e is at `place`.
    """
    busy = 0
    for m in range(layout.first[place], layout.first[place + 1] if taken[place] else 0):
        k = layout.set_of[m]
        for i in range(layout.member_first[k], layout.member_first[k + 1]):
            if layout.member[i] != place:
                busy |= taken[layout.member[i]]
    collided = taken[place] & busy
    while collided:
        count(plane, e, COLLISIONS, 1)
        collided &= collided - 1
    return taken[place] & ~busy
