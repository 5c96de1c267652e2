"""Compiled: the loop over reviews."""

from functools import cache

from qwdr.fast import decisions
from qwdr.fast.air import exchange
from qwdr.fast.arrays import (
    BACKLOG,
    CYCLIC,
    DELIVERIES,
    EXACT,
    FRAME,
    GRADIENT,
    LENGTH,
    NEEDS_ROOM,
    NEEDS_SCHEDULE,
    PRICES,
    REVIEWS,
    SLOT,
    STOPPED,
    Air,
    Conditions,
    Draws,
    Log,
    Plan,
    Settings,
    State,
)
from qwdr.fast.compiling import Compiled
from qwdr_coordinator.review_periods import review_length
from qwdr_node.dataplane.links import transmit
from qwdr_node.dataplane.plane import NONE, Plane
from qwdr_node.dataplane.queues import arrive, join, sample, set_room
from qwdr_node.layout import Layout
from qwdr_node.order import rotated_rank
from qwdr_node.policies.qwdr.projection import Projection
from qwdr_node.policies.slots import slots_of_colour


def play_reviews(
    settings: Settings,
    plan: Plan,
    sets: Layout,
    priced: Layout,
    space: Projection,
    air: Air,
    now: Conditions,
    draws: Draws,
    state: State,
    plane: Plane,
    log: Log,
    stop: int,
    cut: int,
) -> int:
    """Play the reviews that begin before `stop`. None runs past `cut`."""
    progress, elements = state.progress, len(plan.owner)
    while progress[SLOT] < stop:
        slot, length = progress[SLOT], progress[LENGTH]
        if length == 0:  # else the review is begun, and the oracle's schedule has just been given
            backlog = 0
            for held in plane.backlog:
                backlog += held
            length = min(review_length(settings.k0, backlog), cut - slot)
            # In a slot, each element can split one batch and take in one more.
            new, used = 2 * elements * length, len(plane.next) - plane.free[1]
            if plane.free[1] < new or log.deliveries.shape[1] - progress[DELIVERIES] < used + new:
                return NEEDS_ROOM
            for e in range(elements):
                plane.rate[e] = draws.rates[plan.link[e], slot - draws.start]
                state.rank[e] = rotated_rank(slot, plan.owner[e], e) if settings.rotates else e
                state.slots[e] = 0
            for q, room in enumerate(now.room):
                set_room(plane, q, slot, room)
            exchange(air, BACKLOG, len(plan.owned))
            decisions.find_gradients(settings, plan, plane, now, state, length)
            exchange(air, GRADIENT, len(plan.owned))
            if settings.solver == EXACT:
                progress[LENGTH] = length
                return NEEDS_SCHEDULE
            if settings.solver == CYCLIC:
                decisions.schedule_cyclically(settings, plan, sets, space, air, state, length)
            elif settings.solver == FRAME:
                for e in range(elements):
                    state.slots[e] = slots_of_colour(plan.colour[e], settings.colours, slot, length)
            else:
                if settings.solver == PRICES:
                    decisions.solve_by_prices(settings, plan, priced, air, state)
                decisions.schedule_by_rank(plan, plane, air, state, length)
        for offset in range(length):
            play_slot(plan, draws, state, plane, log, slot + offset, 1 << offset)
        for q, held in enumerate(plane.backlog):
            log.queues[progress[REVIEWS], q] = held
        progress[REVIEWS] += 1
        log.slots[progress[REVIEWS]] = progress[SLOT] = slot + length
        progress[LENGTH] = 0
    for q in range(len(plane.backlog)):
        sample(plane, q, progress[SLOT])
    return STOPPED


def play_slot(
    plan: Plan, draws: Draws, state: State, plane: Plane, log: Log, slot: int, bit: int
) -> None:
    # No node sends and receives in one slot, so packets can join their next queue at once.
    for e in range(len(state.slots)):
        if not state.slots[e] & bit:
            continue
        draw = draws.losses[plan.loss_row[e], slot - draws.start] if plane.loss[e] > 0.0 else 0.0
        for i in range(transmit(plane, e, slot, draw)):
            born, count = plane.out_born[i], plane.out_packets[i]
            if plan.downstream[e] != NONE:
                join(plane, plan.downstream[e], slot, born, count)
            else:
                row = (state.progress[REVIEWS], plan.flow[e], slot, slot - born, count)
                for j in range(len(row)):
                    log.deliveries[j, state.progress[DELIVERIES]] = row[j]
                state.progress[DELIVERIES] += 1
    for i, q in enumerate(plan.sources):
        if draws.arrivals[i, slot - draws.start] > 0:
            arrive(plane, q, slot, draws.arrivals[i, slot - draws.start])


@cache
def compiled() -> Compiled:
    return Compiled(play_reviews)
