"""The compiled loop over reviews. It keeps time as the coordinator does, and calls each stage."""

from typing import NamedTuple

from qwdr_coordinator.review_periods import BILLION, idle_and_length, review_length
from qwdr_coordinator.window import COUNTED, IDLE, ROUNDS, TRANSMISSIONS
from qwdr_node.policies.rounds import Program, run_rounds
from qwdr_node.queues import Plane, queued, sample, set_room
from qwdr_node.radio import Air
from qwdr_node.review.draw_blocks import Draws, read_draws
from qwdr_node.review.medium import MediumArrays, find_clear_slots
from qwdr_node.review.move import MoveArrays, has_room, play_slot, scale_rates, send_probes
from qwdr_node.review.observe.choices import Choices
from qwdr_node.review.observe.observer import (
    ObserveArrays,
    find_gradients,
    sum_backlogs,
    tell_backlogs,
)
from qwdr_node.review.observe.routing import RoutingArrays, learn_routes
from qwdr_node.review.schedule import CompiledSchedule, hand_out_slots, take_gradients
from qwdr_node.schedules.base import ElementArrays
from qwdr_node.whole_network import Graph
from qwdr_scenarios.arrays import Ints

# Places in Timing.progress. A review's data slots run from DATA to END. KNOWN is the first slot
# for whose arrivals real programs must be awaited.
SLOT, REVIEWS, HELD, DATA, END, STEP, DEBT, KNOWN, EVENT = range(9)
BETWEEN_REVIEWS, SCHEDULING, MOVING = range(3)  # values of STEP
# Why it returned
STOPPED, NEEDS_ROOM, NEEDS_SEARCH, NEEDS_ARRIVALS = range(4)
POLICY_FAILED, BAD_GRADIENT, SCHEDULE_FAILED = range(4, 7)


class Timing(NamedTuple):
    """The numbers are those of `ReviewPeriods`."""

    k0: float
    least_length: int
    most_length: int
    minislot: int
    gathering_transmissions: int
    gathering_rounds: int
    progress: Ints


class Log(NamedTuple):
    """These fields of the `Window` so far."""

    slots: Ints
    queues: Ints
    held: Ints
    routing: Ints  # by review: what `learn_routes` returned
    air: Ints


def play_reviews(
    timing: Timing,
    graph: Graph,
    program: Program,
    observed: ObserveArrays,
    routing: RoutingArrays,
    choices: Choices,
    elements: ElementArrays,
    schedule: CompiledSchedule,
    medium: MediumArrays,
    air: Air,
    moves: MoveArrays,
    draws: Draws,
    plane: Plane,
    log: Log,
    stop: int,
    cut: int,
) -> int:
    """Play the reviews that begin before `stop`. None runs past `cut`.

    It returns when it needs something, and goes on from there when it is called again.
    """
    progress = timing.progress
    backlog = sum_backlogs(observed, graph, plane, choices)
    while progress[SLOT] < stop or progress[STEP] != BETWEEN_REVIEWS:
        slot = progress[SLOT]
        if progress[STEP] == BETWEEN_REVIEWS:
            length = _begin_review(timing, log, backlog, cut)
            if progress[EVENT]:
                for q, room in enumerate(moves.room):
                    set_room(plane, q, slot, room)
                progress[EVENT] = 0
                sum_backlogs(observed, graph, plane, choices)
            read_draws(draws, graph, plane, air, slot)
            log.routing[progress[REVIEWS]] = learn_routes(routing, plane, choices, air, slot)
            send_probes(moves, routing.sensors, draws, plane, slot)
            tell_backlogs(observed, graph, plane, choices, air)
            if find_gradients(observed, graph, program, plane, choices, slot, length):
                return POLICY_FAILED
            if run_rounds(program, air):
                return POLICY_FAILED
            if not take_gradients(program, plane, elements, slot):
                return BAD_GRADIENT
            scale_rates(draws, graph, plane, program.views, slot)
            if schedule.searches:
                return NEEDS_SEARCH
        if progress[STEP] == SCHEDULING:
            if hand_out_slots(schedule, slot, progress[END] - progress[DATA]):
                return SCHEDULE_FAILED
            _charge(timing, air, log)
            find_clear_slots(medium, plane, elements.slots)
            progress[STEP] = MOVING
        while progress[SLOT] < progress[END]:
            slot, review = progress[SLOT], progress[REVIEWS]
            if (
                slot >= draws.start + draws.rates.shape[1]
                or log.held.shape[1] < progress[HELD] + len(plane.backlog)
                or not has_room(moves, plane)
            ):
                return NEEDS_ROOM
            if slot >= progress[KNOWN]:
                return NEEDS_ARRIVALS
            offset = slot - progress[DATA]
            play_slot(moves, graph, medium, choices, draws, plane, review, slot, offset)
            progress[SLOT] += 1
        backlog = sum_backlogs(observed, graph, plane, choices)
        _end_review(progress, graph, plane, choices, log)
    for q in range(len(plane.backlog)):
        sample(plane, q, progress[SLOT])
    return STOPPED


def _begin_review(timing: Timing, log: Log, backlog: int, cut: int) -> int:
    """Returns its slots for data."""
    progress, wanted = timing.progress, review_length(timing.k0, backlog)
    idle, length = idle_and_length(
        wanted, timing.least_length, timing.most_length, progress[DEBT], cut - progress[SLOT]
    )
    progress[DATA] = progress[SLOT] + idle
    progress[END], progress[STEP] = progress[DATA] + length, SCHEDULING
    progress[DEBT] -= idle * BILLION
    log.air[IDLE] += idle
    return length


def _charge(timing: Timing, air: Air, log: Log) -> None:
    longest = 0
    for node in range(len(air.clock)):
        longest, air.clock[node] = max(longest, air.clock[node]), 0
    log.air[TRANSMISSIONS] += air.transmitted[0] + timing.gathering_transmissions
    log.air[ROUNDS] += longest + timing.gathering_rounds
    log.air[COUNTED] += 1
    air.transmitted[0] = 0
    timing.progress[DEBT] += (longest + timing.gathering_rounds) * timing.minislot


def _end_review(progress: Ints, graph: Graph, plane: Plane, choices: Choices, log: Log) -> None:
    review, nodes = progress[REVIEWS], len(choices.total)
    for i, q in enumerate(graph.routed):
        log.queues[review, i] = queued(plane, q)
    for node in range(nodes if len(graph.shared) else 0):
        first = len(graph.owner) + node * len(choices.flow)
        for i in range(choices.held_first[node], choices.held_first[node + 1]):
            q, at = first + choices.held[i], progress[HELD]
            log.held[0, at], log.held[1, at], log.held[2, at] = review, q, queued(plane, q)
            progress[HELD] += log.held[2, at] > 0
    progress[REVIEWS], progress[STEP] = review + 1, BETWEEN_REVIEWS
    log.slots[review + 1] = progress[SLOT]
