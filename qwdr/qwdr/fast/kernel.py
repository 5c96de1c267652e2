"""Compiled: the loop over reviews."""

import math

from qwdr.fast import claims, rounds, solvers
from qwdr.fast.air import exchange
from qwdr.fast.arrays import (
    BACKLOG,
    BAD_GRADIENT,
    COLOURS,
    CYCLIC,
    DELIVERIES,
    EXACT,
    GRADIENT,
    GREEDY,
    LENGTH,
    NEEDS_ROOM,
    NEEDS_SCHEDULE,
    POLICY_FAILED,
    PRICES,
    REVIEWS,
    SLOT,
    STOPPED,
    Air,
    Copies,
    Draws,
    Log,
    Plan,
    Program,
    Settings,
    State,
)
from qwdr_coordinator.review_periods import review_length
from qwdr_node.dataplane.links import transmit
from qwdr_node.dataplane.medium import clear_slots
from qwdr_node.dataplane.plane import NONE, Plane
from qwdr_node.dataplane.queues import arrive, join, sample, set_room
from qwdr_node.layout import Layout
from qwdr_node.order import rotated_rank
from qwdr_node.policies.frames import slots_of_colour
from qwdr_node.policies.qwdr.projection import Projection


def play_reviews(
    settings: Settings,
    plan: Plan,
    program: Program,
    sets: Layout,
    copies: Copies,
    copied_sets: Layout,
    space: Projection,
    air: Air,
    draws: Draws,
    state: State,
    plane: Plane,
    log: Log,
    stop: int,
    cut: int,
) -> int:
    """Play the reviews that begin before `stop`. None runs past `cut`."""
    progress, elements, schedule = state.progress, len(plan.owner), settings.schedule
    while progress[SLOT] < stop:
        slot, length = progress[SLOT], progress[LENGTH]
        if length == 0:  # else the review is begun, and the oracle's schedule has just been given
            backlog = 0
            for held in plane.backlog:
                backlog += held
            length = min(
                max(review_length(settings.k0, backlog), settings.least_length), cut - slot
            )
            # In a slot, each element can split one batch and take in one more.
            new, used = 2 * elements * length, len(plane.next) - plane.free[1]
            if plane.free[1] < new or log.deliveries.shape[1] - progress[DELIVERIES] < used + new:
                return NEEDS_ROOM
            for q, room in enumerate(state.room):
                set_room(plane, q, slot, room)
            for e in range(elements):
                plane.rate[e] = draws.rates[plan.link[e], slot - draws.start]
                state.rank[e] = rotated_rank(slot, plan.owner[e], e) if settings.rotates else e
            missed = draws.misses[(slot - draws.start) * settings.loses_control]
            exchange(air, BACKLOG, len(plan.owned))
            if rounds.find_gradients(plan, program, plane, state, slot, length):
                return POLICY_FAILED
            if rounds.run_rounds(program, air, state, missed):
                return POLICY_FAILED
            for e in range(elements):
                view = program.views[e]
                if not -math.inf < view.gradient < math.inf:
                    return BAD_GRADIENT
                state.gradient[e] = view.gradient if view.gradient > 0.0 else 0.0
                state.slots[e] = view._slots
            exchange(air, GRADIENT, len(plan.owned))
            if schedule == EXACT:
                progress[LENGTH] = length
                return NEEDS_SCHEDULE
            if schedule in (CYCLIC, PRICES):
                solvers.copy_gradients(copies, state)
            if schedule == CYCLIC:
                solvers.solve_cyclically(settings, plan, copied_sets, space, copies, air, missed)
                claims.claim_in_order(plan, copies, air, state, missed, length)
            if schedule == PRICES:
                solvers.solve_by_prices(settings, plan, copied_sets, copies, air, missed)
            if schedule in (PRICES, GREEDY):
                claims.claim_by_rank(plan, plane, copies, air, state, missed, length)
            for e in range(elements if schedule == COLOURS else 0):
                state.slots[e] = slots_of_colour(plan.colour[e], settings.colours, slot, length)
        for e in range(elements):
            checked = settings.may_collide
            state.clear[e] = (
                clear_slots(plane, e, sets, state.slots, e) if checked else state.slots[e]
            )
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
        if not state.clear[e] & bit:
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
