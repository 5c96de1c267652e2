"""The loop over reviews."""

import sys
from functools import cache

from qwdr.fast import arrays, decisions, packets
from qwdr.fast.arrays import (
    CYCLIC,
    DELIVERIES,
    FRAME,
    FREE_RUNS,
    LENGTH,
    NEEDS_ROOM,
    NEEDS_SCHEDULE,
    ORACLE,
    PRICES,
    REVIEWS,
    SLOT,
    STOPPED,
    Conditions,
    Draws,
    Log,
    Plan,
    Pool,
    Settings,
    State,
)
from qwdr.fast.compiling import Compiled
from qwdr_coordinator import review_periods
from qwdr_node import layout, order
from qwdr_node.dataplane import links as loss
from qwdr_node.layout import Layout
from qwdr_node.policies import slots
from qwdr_node.policies.adaptive import prices
from qwdr_node.policies.qwdr import gradients, projection
from qwdr_node.policies.qwdr.projection import Projection

_ARITHMETIC = (gradients, layout, loss, order, prices, projection, slots)
_SOURCES = (*_ARITHMETIC, review_periods, arrays, decisions, packets)


def play_reviews(
    settings: Settings,
    plan: Plan,
    sets: Layout,
    priced: Layout,
    space: Projection,
    now: Conditions,
    draws: Draws,
    state: State,
    pool: Pool,
    window: Log,
    stop: int,
    cut: int,
) -> int:
    """Play the reviews that begin before `stop`. None runs past `cut`."""
    counters, elements = state.counters, len(plan.flow)
    while counters[SLOT] < stop:
        slot, length = counters[SLOT], counters[LENGTH]
        if length == 0:  # else the review is begun, and the oracle's schedule has just been given
            backlog = 0
            for e in range(elements):
                backlog += state.backlog[e]
            length = min(review_periods.review_length(settings.k0, backlog), cut - slot)
            # In a slot, each element can split one run and take in one more.
            new_runs, held = 2 * elements * length, len(pool.next) - counters[FREE_RUNS]
            rows_left = window.deliveries.shape[1] - counters[DELIVERIES]
            if counters[FREE_RUNS] < new_runs or rows_left < held + new_runs:
                return NEEDS_ROOM
            for e in range(elements):
                state.rate[e] = draws.rates[plan.hop[e], slot - draws.start]
                state.rank[e] = (
                    order.rotated_rank(slot, plan.owner[e], e) if settings.rotates else e
                )
                if now.room[e] == 0:
                    packets.discard(state, pool, e)
            decisions.find_gradients(settings, plan, now, state, length)
            for k in range(len(state.busy)):
                state.busy[k] = 0
            if settings.solver == ORACLE:
                counters[LENGTH] = length
                return NEEDS_SCHEDULE
            if settings.solver == CYCLIC:
                decisions.schedule_cyclically(settings, plan, sets, space, state, length)
            elif settings.solver == FRAME:
                for e in range(elements):
                    colour = plan.colour[e]
                    state.slots[e] = slots.slots_of_colour(colour, settings.colours, slot, length)
            else:
                if settings.solver == PRICES:
                    decisions.solve_by_prices(settings, plan, priced, state)
                decisions.schedule_by_rank(plan, sets, state, length)
        for offset in range(length):
            packets.play_slot(plan, now, draws, state, pool, window, slot + offset, 1 << offset)
        for e in range(elements):
            window.queues[counters[REVIEWS], e] = state.backlog[e]
        counters[REVIEWS] += 1
        window.slots[counters[REVIEWS]] = counters[SLOT] = slot + length
        counters[LENGTH] = 0
    return STOPPED


@cache
def compiled() -> Compiled:
    return Compiled(play_reviews, (*_SOURCES, sys.modules[__name__]))
