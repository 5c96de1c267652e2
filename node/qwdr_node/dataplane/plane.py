"""The state of a data plane, and how it is made, enlarged and saved."""

from collections.abc import MutableSequence, Sequence
from typing import Any, NamedTuple

import numpy as np

from qwdr_broker.messages import Counters, QueueState

COUNTERS = len(Counters._fields)
UNLIMITED = 2**62
NONE = -1  # in place of an index
Numbers = MutableSequence[int]


class Plane(NamedTuple):
    """A queue is a linked list of batches. A batch's packets entered the network in one slot."""

    # By queue, which is a (node, flow)
    backlog: Numbers
    head: Numbers
    tail: Numbers
    room: Numbers  # its buffer, or 0 while the node is down
    sampled: Numbers  # the slot up to which `packet_slots` has been counted
    counters: Numbers  # at queue × COUNTERS + counter
    # By element, which is a (directed link, flow)
    source: Numbers  # the queue that it sends from
    rate: Numbers
    loss: Sequence[float]
    # By batch
    born: Numbers
    packets: Numbers
    next: Numbers
    free: Numbers  # the first free batch, and how many there are
    # The batches that got through in the last transmission
    out_born: Numbers
    out_packets: Numbers


def restored(states: Sequence[QueueState], slot: int, losses: Sequence[float]) -> Plane:
    """A plane of lists, with a queue for each state and an element for each loss."""
    queues, elements = len(states), len(losses)
    plane = Plane(
        backlog=[sum(count for _, count in state.runs) for state in states],
        head=[NONE] * queues,
        tail=[NONE] * queues,
        room=[UNLIMITED] * queues,
        sampled=[slot] * queues,
        counters=[0] * (queues * COUNTERS),
        source=list(range(elements)),
        rate=[0] * elements,
        loss=losses,
        born=[born for state in states for born, _ in state.runs],
        packets=[count for state in states for _, count in state.runs],
        next=[],
        free=[NONE, 0],
        out_born=[0] * sum(len(state.runs) for state in states),
        out_packets=[0] * sum(len(state.runs) for state in states),
    )
    for q, state in enumerate(states):
        if state.runs:
            first = len(plane.next)
            plane.next.extend([*range(first + 1, first + len(state.runs)), NONE])
            plane.head[q], plane.tail[q] = first, len(plane.next) - 1
    return plane


def with_room(plane: Plane, batches: int) -> Plane:
    """The plane itself if that many batches are free, or else a larger one."""
    if plane.free[1] >= batches:
        return plane
    size = len(plane.next)
    more = size // 2 + 2 * batches

    def longer(values: Any) -> Any:
        return values + [0] * more if isinstance(values, list) else np.pad(values, (0, more))

    by_batch = Plane._fields[Plane._fields.index("born") :]
    plane = plane._replace(**{f: longer(getattr(plane, f)) for f in by_batch if f != "free"})
    plane.next[size:] = [*range(size + 1, size + more), plane.free[0]]
    plane.free[:] = size, plane.free[1] + more
    return plane


def batches_of(plane: Plane, q: int) -> tuple[tuple[int, int], ...]:
    found, batch = [], plane.head[q]
    while batch != NONE:
        found.append((int(plane.born[batch]), int(plane.packets[batch])))
        batch = plane.next[batch]
    return tuple(found)
