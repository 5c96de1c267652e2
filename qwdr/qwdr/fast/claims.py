"""Compiled: elements claim their slots, each after the conflicting elements that outrank it."""

from typing import Any

from qwdr.fast.arrays import CLAIM, Air, Plan, State
from qwdr_node.dataplane.plane import Plane
from qwdr_node.policies.adaptive.prices import priority
from qwdr_node.policies.claims import slots_to_empty
from qwdr_node.policies.qwdr.scheduling import quota_of_share, take_earliest


def claim_in_order(
    plan: Plan, copies: Any, air: Air, state: State, missed: Any, length: int
) -> None:
    for e in range(len(state.ahead)):
        state.ahead[e] = 1
    for c in copies.own_order:
        claim(
            plan,
            air,
            state,
            missed,
            copies.element[c],
            quota_of_share(copies.share[c], length),
            length,
        )


def claim_by_rank(
    plan: Plan, plane: Plane, copies: Any, air: Air, state: Any, missed: Any, length: int
) -> None:
    """An element claims once all that outrank it and conflict have, so nothing need be sorted."""
    for e in range(len(plan.owner)):
        state.priority[e] = priority(copies.share[copies.own[e]], state.gradient[e])
    ready = 0
    for e in range(len(plan.owner)):
        state.ahead[e] = 0
        if state.gradient[e] > 0.0:
            for i in range(plan.conflict_first[e], plan.conflict_first[e + 1]):
                state.ahead[e] += outranks(state, plan.conflict[i], e)
            if state.ahead[e] == 0:
                state.ready[ready] = e
                ready += 1
    while ready > 0:
        ready -= 1
        e = state.ready[ready]
        claim(plan, air, state, missed, e, slots_to_empty(plane.backlog[e], plane.rate[e]), length)
        for i in range(plan.conflict_first[e], plan.conflict_first[e + 1]):
            other = plan.conflict[i]
            if state.ahead[other] > 0:
                state.ahead[other] -= 1
                if state.ahead[other] == 0:
                    state.ready[ready] = other
                    ready += 1


def claim(plan: Plan, air: Air, state: State, missed: Any, e: int, quota: int, length: int) -> None:
    """Take slots, and tell the other nodes' elements that still wait, whose `ahead` is above 0."""
    busy, awaited = 0, False
    for i in range(plan.conflict_first[e], plan.conflict_first[e + 1]):
        other = plan.conflict[i]
        busy |= 0 if missed[plan.conflict_miss[i]] else state.slots[other]
        awaited |= (state.ahead[other] > 0) & (plan.owner[other] != plan.owner[e])
    state.slots[e], state.ahead[e] = take_earliest(busy, quota, length), 0
    air.counts[CLAIM, 0] += awaited
    air.counts[CLAIM, 1] += awaited


def outranks(state: State, one: int, other: int) -> bool:
    if state.priority[one] != state.priority[other]:
        return bool(state.priority[one] > state.priority[other])
    if state.gradient[one] != state.gradient[other]:
        return bool(state.gradient[one] > state.gradient[other])
    return bool(state.rank[one] < state.rank[other])
