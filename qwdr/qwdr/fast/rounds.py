"""Compiled: showing a scheduler its queues, and running its rounds."""

from typing import Any

import numpy as np

from qwdr.fast.air import exchange
from qwdr.fast.arrays import ADDRESS, AT_NODE, PUBLISHED, STAGE, VALUES, Air, Plan, Program, State
from qwdr.fast.machine_code import call_policy
from qwdr_node.dataplane.plane import NONE, Plane
from qwdr_node.views import look


def find_gradients(
    plan: Plan, program: Program, plane: Plane, state: State, slot: int, length: int
) -> bool:
    """Returns whether the policy raised an exception."""
    for f in range(len(state.flow_backlog)):
        state.flow_backlog[f] = 0
    for node in program.node_views:
        node.slot, node.length, node.backlog = slot, length, 0
    for e in range(len(plan.owner)):
        state.flow_backlog[plan.flow[e]] += plane.backlog[e] * state.has_target[plan.flow[e]]
        program.node_views[plan.owner[e]].backlog += plane.backlog[e]
    for e in range(len(plan.owner)):
        view = program.views[e]
        look(view, plane, e, slot, length)
        view.downstream = 0 if plan.downstream[e] == NONE else plane.backlog[plan.downstream[e]]
        view.flow_backlog = state.flow_backlog[plan.flow[e]]
    state.progress[STAGE] = NONE
    return call_policy(program.gradient, start_of(program.elements), len(plan.owner), 0, 0)


def run_rounds(program: Program, air: Air, state: State, missed: Any) -> bool:
    """Returns whether the policy raised an exception."""
    width = 0  # the words in what each has just published
    for r in range(len(program.rounds)):
        address, state.progress[STAGE] = program.rounds[r, ADDRESS], r
        records = program.nodes if program.rounds[r, AT_NODE] else program.elements
        start, size = start_of(records), records.strides[0]
        if width == 0 and call_policy(address, start, len(records), 0, 0):
            return True
        for hearer in range(len(records) if width else 0):
            count = 0
            for i in range(program.heard_first[r, hearer], program.heard_first[r, hearer + 1]):
                for j in range(width):
                    program.inbox[count * width + j] = program.published[program.heard[i], j]
                count += not missed[program.heard_miss[i]]
            if call_policy(address, start + hearer * size, 1, start_of(program.inbox), count):
                return True
        width = program.rounds[r, PUBLISHED]
        for j in range(width):
            for publisher in range(len(records)):
                program.published[publisher, j] = records[publisher, program.columns[r, j]]
        if width:
            exchange(air, VALUES + r, len(program.nodes))
    return False


def start_of(array: Any) -> int:
    return np.int64(array.ctypes.data)  # type: ignore[return-value]
