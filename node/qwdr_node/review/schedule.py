"""Schedule: the policy's rounds settle the gradients, and its schedule turns them into slots."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qwdr_node.indices import ints, zeros
from qwdr_node.neighbourhood import rotated_rank
from qwdr_node.policies import Runner
from qwdr_node.policies.rounds import RESTS, Program, call_code, start_of
from qwdr_node.queues import Plane
from qwdr_node.radio import Steps
from qwdr_node.schedules.base import ElementArrays
from qwdr_node.whole_network import WholeNetwork
from qwdr_scenarios.arrays import Ints


class Proposal(NamedTuple):
    """By element."""

    weights: Sequence[float]
    gradients: Sequence[float]
    shares: Sequence[float]
    slots: Sequence[int]


def propose(policy: Runner, length: int) -> Steps[Proposal]:
    """The agent's steps."""
    weights, gradients = yield from policy.weights_and_gradients()
    shares, slots = yield from policy.schedule.decide(policy.views, gradients)
    return Proposal(weights, gradients, shares, [int(s) & ((1 << length) - 1) for s in slots])


class CompiledSchedule(NamedTuple):
    """Each schedule's `loop` is compiled by itself, so the loop over reviews names none."""

    address: int
    words: Ints  # its arguments, of which the last two are the review's slot and length
    searches: bool  # whether `BaseSchedule.search` must be called first


def element_arrays(whole: WholeNetwork, plane: Any) -> ElementArrays:
    count = len(whole.network.elements)
    return ElementArrays(
        owner=whole.graph.owner,
        rotates=whole.network.scenario.policy.order == "rotate",
        rank=ints(range(count)),
        gradient=np.zeros(count),
        rate=np.zeros(count),
        source=plane.source,
        backlog=plane.backlog,
        slots=zeros(count),
    )


def take_gradients(program: Program, plane: Plane, elements: ElementArrays, slot: int) -> bool:
    """When the rounds are over, make ready for the schedule. Returns whether all are finite."""
    for e in range(len(elements.owner)):
        if program.rests[e] == RESTS:  # its gradient is still 0
            elements.slots[e], elements.rate[e] = 0, plane.rate[e]
            continue
        view = program.views[e]
        if not -math.inf < view.gradient < math.inf:
            return False
        elements.gradient[e], elements.slots[e] = max(0.0, view.gradient), view._slots
        elements.rate[e] = view._exact_rate
    for e in range(len(elements.owner) if elements.rotates else 0):
        elements.rank[e] = rotated_rank(slot, elements.owner[e], e)
    return True


def hand_out_slots(schedule: CompiledSchedule, slot: int, length: int) -> bool:
    """Returns whether the schedule's loop raised an exception."""
    words = schedule.words
    words[len(words) - 2], words[len(words) - 1] = slot, length
    return call_code(schedule.address, start_of(words), 0, 0, 0)
