"""The state of a data plane: first-in, first-out queues with finite buffers, and their counters.

These are plain functions over a `Plane`, as are those of `links`. An agent calls them on lists that
hold its own node. The fast engine compiles those that a review needs, and calls them on arrays that
hold the whole network. So they use only what numba supports, and never allocate: whoever calls them
first makes sure that there are enough free batches. They follow equation (1) of the paper.
"""

from collections.abc import MutableSequence, Sequence
from typing import Any, NamedTuple

import numpy as np

from qwdr_broker.messages import Counters
from qwdr_node.indices import NONE
from qwdr_scenarios.network.channels import UNLIMITED

COUNTERS = len(Counters._fields)
ARRIVED, DROPPED, PACKET_SLOTS = map(Counters._fields.index, ("arrived", "dropped", "packet_slots"))
EXPIRED, COLLISIONS = map(Counters._fields.index, ("expired", "collisions"))
FIRST_COME, FORWARDS_COPIES = range(2)  # places in Plane.rules
Numbers = MutableSequence[int]
Reals = MutableSequence[float]


class Plane(NamedTuple):
    """A queue is a linked list of batches. A batch's packets entered the network in one slot."""

    rules: Sequence[int]
    flows: Sequence[int]  # one number: how many are dynamic
    # By queue, which is a (node, flow)
    backlog: Numbers
    copies: Numbers  # how many of those are copies, which take air and room but are never counted
    head: Numbers
    tail: Numbers
    room: Numbers  # its buffer, or 0 while the node is down
    sampled: Numbers  # the slot up to which `packet_slots` has been counted
    slack: Sequence[int]  # the age beyond which a packet here must miss its deadline
    oldest: Numbers  # no packet in it was born before this slot
    forwarded: Numbers
    dropped: Numbers  # these two are for flows with a deadline
    rate_factor: Sequence[float]  # its packets for each that a link's rate counts
    has_credit: Numbers  # whether any of its rows may have some
    first_row: Sequence[int]
    last_row: Sequence[int]  # its rows are those between, in steps of `flows`
    # By row. Each queue has one, and then each element has one for each dynamic flow.
    counters: Numbers  # at row × COUNTERS + counter
    credit: Reals  # how much of the next packet has been sent
    admitted: Numbers  # whether the policy lets the flow use the link, under FIRST_COME
    # By element, which is a (directed link, flow)
    source: Numbers  # the queue that it sends from
    account: Numbers  # a shared element's row for its present flow, or NONE
    rate: Reals
    extra: Reals  # what its weight adds to its rate, under `weight_scales_rate`
    retries: Sequence[int]
    tried: Numbers
    acked: Numbers  # its transmissions since routing last looked, and those acknowledged
    first_lane: Sequence[int]
    last_lane: Sequence[int]
    # By lane, which is a queue that an element's slot serves. Under FIRST_COME there are several.
    lane_queue: Numbers
    lane_row: Numbers
    quota: Numbers  # its packets in this slot
    cursor: Numbers  # and the batch after those
    # By batch
    born: Numbers
    packets: Numbers
    joined: Numbers  # the slot in which it joined the node, under FIRST_COME
    tries: Numbers
    copy: Numbers
    next: Numbers
    free: Numbers  # the first free batch, and how many there are
    # The batches that got through in the last transmission
    out_queue: Numbers
    out_born: Numbers
    out_packets: Numbers
    out_copy: Numbers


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


def count(plane: Plane, q: int, row: int, counter: int, amount: int) -> None:
    """Add to a counter of what happens to a queue on one link."""
    plane.counters[q * COUNTERS + counter] += amount
    if row != q and row != NONE:
        plane.counters[row * COUNTERS + counter] += amount


def queued(plane: Plane, q: int) -> int:
    """The backlog that results count."""
    return plane.backlog[q] - plane.copies[q]


def forfeit(plane: Plane, q: int) -> None:
    """The packet at the head is gone, and so is the airtime that was spent on it."""
    if plane.has_credit[q]:
        plane.has_credit[q], row = 0, plane.first_row[q]
        while row < plane.last_row[q]:
            plane.credit[row] = 0.0
            row += max(plane.flows[0], 1)


def sample(plane: Plane, q: int, slot: int) -> None:
    """Count the backlog in every slot before this one. It must be called before each change."""
    packets = plane.backlog[q] - plane.copies[q]  # as `queued`, but agents save a call
    plane.counters[q * COUNTERS + PACKET_SLOTS] += packets * (slot - plane.sampled[q])
    plane.sampled[q] = slot


def arrive(plane: Plane, q: int, slot: int, packets: int) -> None:
    """New packets enter the network."""
    plane.counters[q * COUNTERS + ARRIVED] += packets
    join(plane, q, slot, slot, packets, 0)


def join(plane: Plane, q: int, slot: int, born: int, packets: int, copy: int) -> None:
    """Packets join the tail of a queue, as far as its buffer allows."""
    sample(plane, q, slot)
    fitting = min(packets, plane.room[q] - plane.backlog[q])
    if copy:
        plane.copies[q] += fitting
    elif fitting < packets:
        drop(plane, q, DROPPED, packets - fitting)
    plane.backlog[q] += fitting
    tail, joined = plane.tail[q], slot * plane.rules[FIRST_COME]
    alike = tail != NONE and plane.born[tail] == born and plane.tries[tail] == 0
    if alike and plane.copy[tail] == copy and plane.joined[tail] == joined:
        plane.packets[tail] += fitting
    elif fitting > 0:
        plane.oldest[q] = born if tail == NONE else min(plane.oldest[q], born)
        insert(plane, q, tail, born, fitting, joined, 0, copy)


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
            if plane.copy[batch]:
                plane.copies[q] -= plane.packets[batch]
            else:
                drop(plane, q, EXPIRED, plane.packets[batch])
            if before == NONE:
                forfeit(plane, q)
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
        drop(plane, q, DROPPED, queued(plane, q))
        forfeit(plane, q)
        plane.backlog[q] = plane.copies[q] = 0
        while plane.head[q] != NONE:
            remove(plane, q, NONE, plane.head[q])


def drop(plane: Plane, q: int, counter: int, packets: int) -> None:
    plane.counters[q * COUNTERS + counter] += packets
    if plane.slack[q] != UNLIMITED:
        plane.dropped[q] += packets


def insert(
    plane: Plane, q: int, before: int, born: int, packets: int, joined: int, tries: int, copy: int
) -> int:
    """Link a free batch in after the batch `before`, or at the head if that is NONE."""
    batch = plane.free[0]
    plane.free[0] = plane.next[batch]
    plane.free[1] -= 1
    plane.born[batch], plane.packets[batch], plane.tries[batch] = born, packets, tries
    plane.joined[batch], plane.copy[batch] = joined, copy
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
