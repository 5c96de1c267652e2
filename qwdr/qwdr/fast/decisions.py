"""Compiled: gradients, shares and slots for every element in a review."""

from typing import Any

from qwdr.fast.arrays import (
    BETA_ENTRIES,
    CLAIMS,
    LEARNED,
    LOGISTIC,
    Conditions,
    Plan,
    Settings,
    State,
)
from qwdr_node.layout import Layout
from qwdr_node.policies import slots
from qwdr_node.policies.adaptive import prices
from qwdr_node.policies.qwdr import gradients, projection
from qwdr_node.policies.qwdr.projection import Projection


def find_gradients(
    settings: Settings, plan: Plan, now: Conditions, state: Any, length: int
) -> None:
    for f in range(len(state.flow_backlog)):
        state.flow_backlog[f] = 0
    for e in range(len(plan.flow)):
        state.flow_backlog[plan.flow[e]] += state.backlog[e]
    for e in range(len(plan.flow)):
        f, weight = plan.flow[e], 1.0
        held, allowed = state.flow_backlog[f], now.arrival_rate[f] * now.target[f]
        if now.target[f] > 0.0 and settings.weights == LOGISTIC:
            weight = gradients.logistic_weight(held, allowed, settings.a1, settings.a2)
        elif now.target[f] > 0.0 and settings.weights == LEARNED:
            state.theta[e] = gradients.learn(state.theta[e], held, allowed, length)
            weight = gradients.adaptive_weight(state.theta[e])
        downstream = state.backlog[plan.downstream[e]] if plan.downstream[e] >= 0 else 0
        if settings.adaptive_pressure:
            pressure = gradients.adaptive_pressure(
                state.backlog[e], downstream, state.rate[e], length, now.arrival_rate[f]
            )
        else:
            pressure = gradients.backpressure(state.backlog[e], downstream, state.rate[e])
        state.weight[e], state.gradient[e] = weight, weight * pressure


def schedule_cyclically(
    settings: Settings, plan: Plan, layout: Layout, space: Projection, state: Any, length: int
) -> None:
    if settings.rotates:
        sort_by_rank(space.order, state)
    projection.begin_steps(layout, space, state.gradient, settings.alpha)
    for cycle in range(settings.cycles):
        stop = 0
        while stop < len(space.order):
            node = plan.owner[space.order[stop]]
            start, stop = stop, stop + plan.owned[node]
            changed = projection.update(layout, space, cycle, start, stop, settings.repeats)
            state.counters[BETA_ENTRIES] += changed * plan.heard[node]
    projection.final_shares(layout, space, settings.cycles, state.priority)
    for e in space.order:
        quota = slots.quota_of_share(state.priority[e], length)
        state.slots[e] = slots.take_earliest(layout, state.busy, e, quota, length)
        if settings.rotates:  # In a fixed order, every review has the same number of claims.
            state.counters[CLAIMS] += is_awaited(plan, state, e)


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


def is_awaited(plan: Plan, state: State, e: int) -> bool:
    """Whether another node's element claims after this one, and so must hear its claim."""
    for i in range(plan.rival_first[e], plan.rival_first[e + 1]):
        rival = plan.rival[i]
        if plan.owner[rival] != plan.owner[e] and state.rank[rival] > state.rank[e]:
            return True
    return False


def solve_by_prices(settings: Settings, plan: Plan, priced: Layout, state: Any) -> None:
    for _ in range(settings.cycles):
        for k in plan.priced:
            prices.set_price(priced, state.price, k, state.gradient, state.share)
        prices.step_shares(priced, state.price, state.gradient, state.share)


def schedule_by_rank(plan: Plan, layout: Layout, state: Any, length: int) -> None:
    """An element claims once the rivals that outrank it have, so nothing need be sorted."""
    for e in range(len(plan.flow)):
        state.priority[e] = prices.priority(state.share[e], state.gradient[e])
        state.slots[e] = 0
    ready = 0
    for e in range(len(plan.flow)):
        if state.gradient[e] > 0.0:
            state.ahead[e] = 0
            for i in range(plan.rival_first[e], plan.rival_first[e + 1]):
                state.ahead[e] += outranks(state, plan.rival[i], e)
            if state.ahead[e] == 0:
                state.ready[ready] = e
                ready += 1
    while ready > 0:
        ready -= 1
        e, heard = state.ready[ready], False
        quota = slots.slots_to_empty(state.backlog[e], state.rate[e])
        state.slots[e] = slots.take_earliest(layout, state.busy, e, quota, length)
        for i in range(plan.rival_first[e], plan.rival_first[e + 1]):
            rival = plan.rival[i]
            if state.gradient[rival] > 0.0 and outranks(state, e, rival):
                heard |= plan.owner[rival] != plan.owner[e]
                state.ahead[rival] -= 1
                if state.ahead[rival] == 0:
                    state.ready[ready] = rival
                    ready += 1
        state.counters[CLAIMS] += heard


def outranks(state: State, one: int, other: int) -> bool:
    if state.priority[one] != state.priority[other]:
        return bool(state.priority[one] > state.priority[other])
    if state.gradient[one] != state.gradient[other]:
        return bool(state.gradient[one] > state.gradient[other])
    return bool(state.rank[one] < state.rank[other])
