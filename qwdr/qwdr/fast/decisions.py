"""Compiled: gradients, shares and slots for every element in a review."""

from typing import Any

from qwdr.fast.air import exchange, send
from qwdr.fast.arrays import (
    BETA_EX,
    BID,
    CLAIM,
    LEARNED,
    LOGISTIC,
    Air,
    Conditions,
    Plan,
    Settings,
    State,
)
from qwdr_node.dataplane.plane import Plane
from qwdr_node.layout import Layout
from qwdr_node.policies.adaptive import gradients as adaptive
from qwdr_node.policies.adaptive import prices
from qwdr_node.policies.qwdr import gradients, steps
from qwdr_node.policies.qwdr.projection import Projection
from qwdr_node.policies.qwdr.scheduling import quota_of_share, take_earliest
from qwdr_node.policies.slots import slots_to_empty


def find_gradients(
    settings: Settings, plan: Plan, plane: Plane, now: Conditions, state: Any, length: int
) -> None:
    for f in range(len(state.flow_backlog)):
        state.flow_backlog[f] = 0
    for e in range(len(plan.flow)):
        state.flow_backlog[plan.flow[e]] += plane.backlog[e]
    for e in range(len(plan.flow)):
        f, weight = plan.flow[e], 1.0
        held, allowed = state.flow_backlog[f], now.arrival_rate[f] * now.target[f]
        if now.target[f] > 0.0 and settings.weights == LOGISTIC:
            weight = gradients.logistic_weight(held, allowed, settings.a1, settings.a2)
        elif now.target[f] > 0.0 and settings.weights == LEARNED:
            state.theta[e] = adaptive.learn(state.theta[e], held, allowed, length)
            weight = adaptive.adaptive_weight(state.theta[e])
        downstream = plane.backlog[plan.downstream[e]] if plan.downstream[e] >= 0 else 0
        if settings.adaptive_pressure:
            pressure = adaptive.adaptive_pressure(
                plane.backlog[e], downstream, plane.rate[e], length, now.arrival_rate[f]
            )
        else:
            pressure = gradients.backpressure(plane.backlog[e], downstream, plane.rate[e])
        state.weight[e], state.gradient[e] = weight, weight * pressure


def schedule_cyclically(
    settings: Settings,
    plan: Plan,
    layout: Layout,
    space: Projection,
    air: Air,
    state: Any,
    length: int,
) -> None:
    if settings.rotates:
        sort_by_rank(space.order, state)
    steps.begin_steps(layout, space, state.gradient, settings.alpha)
    for cycle in range(settings.cycles):
        stop = 0
        while stop < len(space.order):
            node = plan.owner[space.order[stop]]
            start, stop = stop, stop + plan.owned[node]
            changed = steps.update(layout, space, cycle, start, stop, settings.repeats)
            send(air, BETA_EX, BETA_EX * len(plan.owned) + node, changed)
    steps.final_shares(layout, space, settings.cycles, state.priority)
    for e in range(len(state.ahead)):
        state.ahead[e] = 1
    for e in space.order:
        claim(plan, air, state, e, quota_of_share(state.priority[e], length), length)


def sort_by_rank(order: Any, state: State) -> None:
    """Shell's sort, because numba's own sorts allocate memory and the kernel must not."""
    gap = len(order)
    while gap > 1:
        gap = max(1, gap * 5 // 11)
        for i in range(gap, len(order)):
            e, place = order[i], i
            while place >= gap and state.rank[order[place - gap]] > state.rank[e]:
                order[place] = order[place - gap]
                place -= gap
            order[place] = e


def solve_by_prices(settings: Settings, plan: Plan, priced: Layout, air: Air, state: Any) -> None:
    first_row = len(air.recipients) - len(plan.priced)
    for _ in range(settings.cycles):
        for i, k in enumerate(plan.priced):
            prices.set_price(priced, state.price, k, state.gradient, state.share)
            send(air, BETA_EX, first_row + i, 1)
        prices.step_shares(priced, state.price, state.gradient, state.share)
    exchange(air, BID, len(plan.owned))


def schedule_by_rank(plan: Plan, plane: Plane, air: Air, state: Any, length: int) -> None:
    """An element claims once all that outrank it and conflict have, so nothing need be sorted."""
    for e in range(len(plan.owner)):
        state.priority[e] = prices.priority(state.share[e], state.gradient[e])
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
        claim(plan, air, state, e, slots_to_empty(plane.backlog[e], plane.rate[e]), length)
        for i in range(plan.conflict_first[e], plan.conflict_first[e + 1]):
            other = plan.conflict[i]
            if state.ahead[other] > 0:
                state.ahead[other] -= 1
                if state.ahead[other] == 0:
                    state.ready[ready] = other
                    ready += 1


def claim(plan: Plan, air: Air, state: State, e: int, quota: int, length: int) -> None:
    """Take slots, and tell the other nodes' elements that still wait, whose `ahead` is above 0."""
    busy, awaited = 0, False
    for i in range(plan.conflict_first[e], plan.conflict_first[e + 1]):
        other = plan.conflict[i]
        busy |= state.slots[other]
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
