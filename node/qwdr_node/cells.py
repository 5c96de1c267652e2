"""Playing a table of cells, as a TSCH stack does.

A cell serves its node's packets first come first served, among those that may use its link. Cells
that clash collide only if both have a packet, and each then spends a try.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from qwdr_broker.configuration import NodeConfig
from qwdr_node.indices import NONE, flatten
from qwdr_node.queues import COLLISIONS, Numbers, Plane, count


class Cells(NamedTuple):
    """Those of one node or of all, in the order of their slots. With no table, it is empty."""

    first: Sequence[int]  # by slot of the frame
    element: Sequence[int]  # the first of its link
    flow: Sequence[int]  # the only one that may use it, or NONE
    clash_first: Sequence[int]
    clash: Sequence[int]  # a node whose cell in this slot clashes with it
    lane_flow: Sequence[int]  # by lane, or NONE if the link does not lead that flow onward
    sending: Numbers  # by node: the last slot in which it was on the air


def cells_of(configs: Sequence[NodeConfig], nodes: int) -> Cells:
    """Its elements and lanes are those of the plane that `restored` makes from the same nodes."""
    outgoing = sorted((out for each in configs for out in each.outgoing), key=lambda o: o.element)
    cells = [(cell, e) for e, out in enumerate(outgoing) for cell in out.table]
    by_slot: list[list[int]] = [[] for _ in range(configs[0].frame)]
    for c, (cell, _) in enumerate(cells):
        by_slot[cell.slot].append(c)
    first, order = flatten(by_slot)
    dynamic = [flow.flow for flow in configs[0].routing.flows] if configs[0].routing else []
    lane_flow: list[int] = []
    for out in outgoing if cells else ():
        onward = set(out.leads_on)
        lane_flow += [f if f in onward else NONE for f in dynamic] if out.shared else [out.flow]
    return Cells(
        first,
        [cells[c][1] for c in order],
        [NONE if (flow := cells[c][0].flow) is None else flow for c in order],
        *flatten(cells[c][0].clashes for c in order),
        lane_flow,
        [NONE] * nodes,
    )


def cells_in(cells: Cells, slot: int) -> range:
    k = slot % (len(cells.first) - 1)
    return range(cells.first[k], cells.first[k + 1])


def open_cell(cells: Cells, plane: Plane, c: int) -> int:
    """Admit the flows that may use the cell. Returns a lane in which a packet waits, or NONE."""
    e, waiting = cells.element[c], NONE
    for lane in range(plane.first_lane[e], plane.last_lane[e]):
        flow = cells.lane_flow[lane]
        admitted = flow != NONE and (cells.flow[c] == NONE or cells.flow[c] == flow)
        plane.admitted[plane.lane_row[lane]] = int(admitted)
        if admitted and waiting == NONE and plane.backlog[plane.lane_queue[lane]] > 0:
            waiting = lane
    return waiting


def use_cells(
    cells: Cells, plane: Plane, owner: Any, slot: int, senders: Any, collided: Any
) -> int:
    """The array loop. It lists the elements that send, and returns how many there are."""
    used = 0
    for c in cells_in(cells, slot):
        if open_cell(cells, plane, c) != NONE:
            cells.sending[owner[cells.element[c]]], senders[used] = slot, c
            used += 1
    for turn in range(used):
        c, collided[turn] = senders[turn], 0
        for i in range(cells.clash_first[c], cells.clash_first[c + 1]):
            collided[turn] |= cells.sending[cells.clash[i]] == slot
        if collided[turn]:
            count_collision(plane, open_cell(cells, plane, c))
        senders[turn] = cells.element[c]
    return used


def count_collision(plane: Plane, lane: int) -> None:
    count(plane, plane.lane_queue[lane], plane.lane_row[lane], COLLISIONS, 1)
