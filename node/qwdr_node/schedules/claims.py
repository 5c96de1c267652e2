"""Elements claim the earliest free slots, in an order that all know: Algorithm 4 of the paper.

A set of slots is a bit mask, in which bit 0 is the review's first slot.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qwdr_broker.messages import CONTROL_KINDS, Claim, kind_of
from qwdr_node.indices import NONE, flatten, ints, zeros
from qwdr_node.neighbourhood import Neighbourhood
from qwdr_node.radio import Air, Radio, Steps
from qwdr_node.schedules.base import ElementArrays
from qwdr_node.whole_network import WholeNetwork
from qwdr_scenarios import limits
from qwdr_scenarios.arrays import Floats, Ints

CLAIM = CONTROL_KINDS.index(kind_of(Claim))
NEVER = -(2**40)  # the clock of an element that has not claimed


def take_earliest(busy: int, quota: int, length: int) -> int:
    """Lines 6 and 7 for one element: the first `quota` slots that are not `busy`."""
    free, slots = ((1 << length) - 1) & ~busy, 0
    while free and quota > 0:
        earliest = free & -free
        slots, free, quota = slots | earliest, free ^ earliest, quota - 1
    return slots


def slots_to_empty(backlog: int, rate: float) -> int:
    """No more than a review can have."""
    return math.ceil(min(backlog / rate, limits.REVIEW) - 1e-12) if rate > 0 else 0


def claim_slots(
    near: Neighbourhood, radio: Radio, order: Sequence[int], quotas: Sequence[int]
) -> Steps[list[int]]:
    """The slots of the agent's elements, each of which takes up to its quota.

    `order` lists the neighbourhood's elements that take part. Agents must agree on the order of
    any two that conflict, or they would wait for each other.
    """
    rank = {element: i for i, element in enumerate(order)}
    missed = radio.misses("claim", len(near.elements))
    slots, own_slots = [0] * len(quotas), 0
    for e in order:
        if e not in near.own:
            continue
        others = [other for other in near.conflicts[e] if other in rank]
        ahead = [other for other in others if rank[other] < rank[e]]
        claims = yield [("claim", near.elements[other], near.owners[other]) for other in ahead]
        busy = own_slots
        for other, claim in zip(ahead, claims, strict=True):
            if not missed[other]:
                busy |= claim.entries[0][1]
        i = e - near.own.start
        slots[i] = take_earliest(busy, quotas[i], radio.review.length)
        own_slots |= slots[i]
        behind = {near.owners[other] for other in others if rank[other] > rank[e]}
        radio.send(Claim, tuple(sorted(behind)), near.elements[e], [(near.elements[e], slots[i])])
    return slots


def claim_by_priority(
    near: Neighbourhood,
    radio: Radio,
    queues: Sequence[Any],
    priorities: Sequence[float],
    gradients: Sequence[float],
) -> Steps[list[int]]:
    """In order of priority, elements with a positive gradient take what would empty them."""
    wanting = [e for e in near.in_order(radio.review.slot) if gradients[e] > 0]
    order = sorted(wanting, key=lambda e: (-priorities[e], -gradients[e]))
    quotas = [slots_to_empty(queue.backlog, queue._exact_rate) for queue in queues]
    return claim_slots(near, radio, order, quotas)


class Claims(NamedTuple):
    """The array form, by element unless it says otherwise. A path joins two nodes."""

    conflict_first: Ints
    conflict: Ints
    miss: Ints  # by conflict: the column of Air.missed for that element's claim
    path: Ints  # and the path to its owner, or NONE if that is the same node
    delay: Ints  # by path
    end: Ints  # the node that it leads to
    relay: Ints  # the path to its last relay, or NONE
    mark: Ints  # the last claim that it relayed
    made: Ints  # one number, which differs for each claim
    priority: Floats
    ahead: Ints  # above 0 while it waits
    ready: Ints
    sent_at: Ints


def claim_arrays(whole: WholeNetwork) -> Claims:
    network, nears, paths = whole.network, whole.nears, whole.paths
    owner = [e.transmitter for e in network.elements]
    ends = [(node, other) for node, each in enumerate(paths) for other in each.parents]
    path = {pair: i for i, pair in enumerate(ends)}
    first, conflict = flatten(network.conflicts)
    column = whole.add_losses("claim", [len(near.elements) for near in nears])
    misses = [
        column[node] + nears[node].place[other] if owner[other] != node else 0
        for e, node in enumerate(owner if whole.loses_control else ())
        for other in network.conflicts[e]
    ]
    return Claims(
        conflict_first=ints(first),
        conflict=ints(conflict),
        miss=ints(misses or [0] * len(conflict)),
        path=ints(
            path.get((node, owner[other]), NONE)
            for node, others in zip(owner, network.conflicts, strict=True)
            for other in others
        ),
        delay=ints(paths[node].delays[other] for node, other in ends),
        end=ints(other for _, other in ends),
        relay=ints(path.get((node, paths[node].parents[other]), NONE) for node, other in ends),
        mark=zeros(len(ends)),
        made=zeros(1),
        priority=np.zeros(len(owner)),
        ahead=zeros(len(owner)),
        ready=zeros(len(owner)),
        sent_at=zeros(len(owner)),
    )


def begin_claims(claims: Claims) -> None:
    """For a caller that has its own order: every element then waits for its `claim`."""
    for e in range(len(claims.ahead)):
        claims.ahead[e], claims.sent_at[e] = 1, NEVER


def claim(
    claims: Claims, elements: ElementArrays, air: Air, e: int, quota: int, length: int
) -> None:
    """Take slots, and tell the other nodes' elements that still wait."""
    busy, awaited, clock = 0, False, air.clock[elements.owner[e]]
    claims.made[0] += 1
    for i in range(claims.conflict_first[e], claims.conflict_first[e + 1]):
        other, path = claims.conflict[i], claims.path[i]
        busy |= 0 if air.missed[claims.miss[i]] else elements.slots[other]
        if path == NONE:
            continue
        clock = max(clock, claims.sent_at[other] + claims.delay[path])
        if claims.ahead[other] > 0:
            awaited, relay = True, claims.relay[path]
            while relay != NONE and claims.mark[relay] != claims.made[0]:
                air.transmitted[0] += 1
                air.by_node[claims.end[relay]] += 1
                claims.mark[relay], relay = claims.made[0], claims.relay[relay]
    elements.slots[e], claims.ahead[e] = take_earliest(busy, quota, length), 0
    air.clock[elements.owner[e]] = claims.sent_at[e] = clock + awaited
    air.counts[CLAIM, 0] += awaited
    air.counts[CLAIM, 1] += awaited
    air.transmitted[0] += awaited
    air.by_node[elements.owner[e]] += awaited


def claim_all_by_priority(claims: Claims, elements: ElementArrays, air: Air, length: int) -> None:
    """`claim_by_priority` for all nodes, once `claims.priority` is set.

    An element claims once all that outrank it and conflict have, so nothing need be sorted.
    """
    for e, gradient in enumerate(elements.gradient):
        if gradient <= 0.0:  # it never claims, so none may wait for it
            claims.priority[e] = -math.inf
    ready = 0
    for e in range(len(elements.owner)):
        claims.ahead[e], claims.sent_at[e] = 0, NEVER
        if elements.gradient[e] > 0.0:
            for i in range(claims.conflict_first[e], claims.conflict_first[e + 1]):
                claims.ahead[e] += _outranks(claims, elements, claims.conflict[i], e)
            if claims.ahead[e] == 0:
                claims.ready[ready] = e
                ready += 1
    while ready > 0:
        ready -= 1
        e = claims.ready[ready]
        quota = slots_to_empty(elements.backlog[elements.source[e]], elements.rate[e])
        claim(claims, elements, air, e, quota, length)
        for i in range(claims.conflict_first[e], claims.conflict_first[e + 1]):
            other = claims.conflict[i]
            if claims.ahead[other] > 0:
                claims.ahead[other] -= 1
                if claims.ahead[other] == 0:
                    claims.ready[ready] = other
                    ready += 1


def _outranks(claims: Claims, elements: ElementArrays, one: int, other: int) -> bool:
    if claims.priority[one] != claims.priority[other]:
        return bool(claims.priority[one] > claims.priority[other])
    if elements.gradient[one] != elements.gradient[other]:
        return bool(elements.gradient[one] > elements.gradient[other])
    return bool(elements.rank[one] < elements.rank[other])
