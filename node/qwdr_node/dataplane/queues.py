"""First-in, first-out queues with finite buffers: equation (1) of the paper."""

from qwdr_broker.messages import Counters
from qwdr_node.dataplane.plane import COUNTERS, NONE, UNLIMITED, Plane

ARRIVED, DROPPED, PACKET_SLOTS = map(Counters._fields.index, ("arrived", "dropped", "packet_slots"))
EXPIRED = Counters._fields.index("expired")


def sample(plane: Plane, q: int, slot: int) -> None:
    """Count the backlog in every slot before this one. It must be called before each change."""
    plane.counters[q * COUNTERS + PACKET_SLOTS] += plane.backlog[q] * (slot - plane.sampled[q])
    plane.sampled[q] = slot


def arrive(plane: Plane, q: int, slot: int, count: int) -> None:
    """New packets enter the network."""
    plane.counters[q * COUNTERS + ARRIVED] += count
    join(plane, q, slot, slot, count)


def join(plane: Plane, q: int, slot: int, born: int, count: int) -> None:
    """Packets join the tail of a queue, as far as its buffer allows."""
    sample(plane, q, slot)
    fitting = min(count, plane.room[q] - plane.backlog[q])
    if fitting < count:
        drop(plane, q, DROPPED, count - fitting)
    plane.backlog[q] += fitting
    tail = plane.tail[q]
    if tail != NONE and plane.born[tail] == born and plane.tries[tail] == 0:
        plane.packets[tail] += fitting
    elif fitting > 0:
        plane.oldest[q] = born if tail == NONE else min(plane.oldest[q], born)
        insert(plane, q, tail, born, fitting)


def expire(plane: Plane, q: int, slot: int) -> None:
    """At the end of a slot, drop the packets that can no longer be on time.

    Routes merge and packets overtake, so the oldest packet may be anywhere in the queue.
    """
    if plane.backlog[q] == 0 or slot - plane.oldest[q] <= plane.slack[q]:
        return
    sample(plane, q, slot)
    before, batch, plane.oldest[q] = NONE, plane.head[q], slot
    while batch != NONE:
        after = plane.next[batch]
        if slot - plane.born[batch] > plane.slack[q]:
            drop(plane, q, EXPIRED, plane.packets[batch])
            plane.backlog[q] -= plane.packets[batch]
            remove(plane, q, before, batch)
        else:
            before, plane.oldest[q] = batch, min(plane.oldest[q], plane.born[batch])
        batch = after


def set_room(plane: Plane, q: int, slot: int, room: int) -> None:
    """A queue has no room while its node is down, and then loses what it holds."""
    plane.room[q] = room
    if room == 0:
        sample(plane, q, slot)
        drop(plane, q, DROPPED, plane.backlog[q])
        plane.backlog[q] = 0
        while plane.head[q] != NONE:
            remove(plane, q, NONE, plane.head[q])


def drop(plane: Plane, q: int, counter: int, count: int) -> None:
    plane.counters[q * COUNTERS + counter] += count
    if plane.slack[q] != UNLIMITED:
        plane.dropped[q] += count


def insert(plane: Plane, q: int, before: int, born: int, count: int) -> int:
    """Link a free batch in after the batch `before`, or at the head if that is NONE."""
    batch = plane.free[0]
    plane.free[0] = plane.next[batch]
    plane.free[1] -= 1
    plane.born[batch], plane.packets[batch], plane.tries[batch] = born, count, 0
    if before == NONE:
        plane.next[batch], plane.head[q] = plane.head[q], batch
    else:
        plane.next[batch], plane.next[before] = plane.next[before], batch
    if plane.tail[q] == before:
        plane.tail[q] = batch
    return batch


def remove(plane: Plane, q: int, before: int, batch: int) -> None:
    if before == NONE:
        plane.head[q] = plane.next[batch]
    else:
        plane.next[before] = plane.next[batch]
    if plane.tail[q] == batch:
        plane.tail[q] = before
    plane.next[batch], plane.free[0] = plane.free[0], batch
    plane.free[1] += 1
