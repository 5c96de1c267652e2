"""A `Plane` from the nodes' configurations and saved queues, and its queues as they are saved."""

from collections.abc import Sequence
from itertools import compress, groupby
from typing import Any

from qwdr_broker.configuration import NodeConfig, Outgoing
from qwdr_broker.messages import QueueState
from qwdr_node.indices import NONE
from qwdr_node.queues import COUNTERS, Plane
from qwdr_scenarios.network.channels import UNLIMITED

_Placed = tuple[int, Outgoing]  # an element, after its node's place among the configurations


def restored(configs: Sequence[NodeConfig], states: Sequence[QueueState]) -> Plane:
    """A plane of lists, for one node or for all. Its queues are in the order of `Network`'s."""
    owned = [(n, out) for n, config in enumerate(configs) for out in config.outgoing]
    owned.sort(key=lambda placed: placed[1].element)
    routings = [config.routing for config in configs if config.routing]
    flows = routings[0].flows if routings else ()
    queues, elements = len(states), len(owned)
    rows = queues + elements * len(flows)
    deadlines = [(out.deadline, out.hops) for _, out in owned]
    deadlines += [(f.deadline, each.hops[f.destination]) for each in routings for f in flows]
    spans = [(e, e + 1) for e in range(elements)]
    first_of = {n: e for e, (n, _) in reversed(list(enumerate(owned)))}
    for n, config in enumerate(configs if flows else ()):
        first = queues + first_of.get(n, 0) * len(flows)
        spans += [(first + k, first + len(config.outgoing) * len(flows)) for k in range(len(flows))]
    runs = [run for state in states for run in state.runs]
    plane = Plane(
        rules=[int(configs[0].first_come), int(configs[0].forwards_copies)],
        flows=[len(flows)],
        backlog=[sum(packets for _, packets in state.runs) for state in states],
        copies=[sum(state.runs[i][1] for i in state.copies) for state in states],
        head=[NONE] * queues,
        tail=[NONE] * queues,
        room=[UNLIMITED] * queues,
        sampled=[0] * queues,
        slack=[deadline.slots - hops if deadline else UNLIMITED for deadline, hops in deadlines],
        oldest=[0] * queues,
        forwarded=[state.forwarded for state in states],
        dropped=[state.dropped for state in states],
        rate_factor=[each.rate_factor for _, each in owned]
        + [flow.rate_factor for flow in flows] * len(routings),
        has_credit=[1] * queues,
        first_row=[first for first, _ in spans],
        last_row=[last for _, last in spans],
        counters=[0] * (rows * COUNTERS),
        credit=[0.0] * rows,
        admitted=[1] * queues + [0] * (rows - queues),
        source=list(range(elements)),
        account=[NONE] * elements,
        rate=[0.0] * elements,
        extra=[0.0] * elements,
        tried=[0] * elements,
        acked=[0] * elements,
        retries=[out.hop.retries for _, out in owned],
        **_lanes(owned, queues, len(flows), configs[0].first_come),
        born=[born for born, _ in runs],
        packets=[packets for _, packets in runs],
        joined=[n for state in states for n in _by_run(state, state.joined)],
        tries=[n for state in states for n in _by_run(state, state.tries)],
        copy=[0] * len(runs),
        next=[],
        free=[NONE, 0],
        **{name: [0] * len(runs) for name in Plane._fields if name.startswith("out_")},
    )
    for q, state in enumerate(states):
        if state.runs:
            first = len(plane.next)
            plane.next.extend([*range(first + 1, first + len(state.runs)), NONE])
            plane.head[q], plane.tail[q] = first, len(plane.next) - 1
            for i in state.copies:
                plane.copy[first + i] = 1
        for place, credit in state.credit:
            plane.credit[_rows_of(plane, q)[place]] = credit
    return plane


def _lanes(owned: Sequence[_Placed], queues: int, flows: int, first_come: bool) -> dict[str, Any]:
    """Under `first_come`, the slot of any element serves all the queues that can use its link."""
    lanes: list[tuple[int, int]] = []  # (queue, row)
    spans: list[tuple[int, int]] = []
    for _, group in groupby(
        enumerate(owned), lambda each: (each[1][0], each[1][1].receiver) if first_come else each[0]
    ):
        members, first = list(group), len(lanes)
        for e, (n, out) in members:
            if out.shared and first_come:
                lanes += [
                    (len(owned) + n * flows + k, queues + e * flows + k) for k in range(flows)
                ]
            else:
                lanes.append((e, e))
        spans += [(first, len(lanes))] * len(members)
    return {
        "first_lane": [first for first, _ in spans],
        "last_lane": [last for _, last in spans],
        "lane_queue": [q for q, _ in lanes],
        "lane_row": [row for _, row in lanes],
        "quota": [0] * len(lanes),
        "cursor": [NONE] * len(lanes),
    }


def saved(plane: Plane, q: int, **policy: Any) -> QueueState:
    """A queue's state. `policy` is the part that its policy keeps."""
    batches, batch = [], plane.head[q]
    while batch != NONE:
        batches.append(batch)
        batch = plane.next[batch]
    credits = [plane.credit[row] for row in _rows_of(plane, q)] if batches else []
    born, packets, tries, joined, copy = (
        list(map(column.__getitem__, batches))
        for column in (plane.born, plane.packets, plane.tries, plane.joined, plane.copy)
    )
    return QueueState(
        tuple(zip(born, packets, strict=True)),
        tries=_without_last_zeros(tries),
        forwarded=plane.forwarded[q],
        dropped=plane.dropped[q],
        joined=_without_last_zeros(joined),
        copies=tuple(compress(range(len(copy)), copy)),
        credit=tuple((place, credit) for place, credit in enumerate(credits) if credit),
        **policy,
    )


def _rows_of(plane: Plane, q: int) -> range:
    return range(plane.first_row[q], plane.last_row[q], max(plane.flows[0], 1))


def _by_run(state: QueueState, first: Sequence[int]) -> Sequence[int]:
    return (*first, *[0] * len(state.runs))[: len(state.runs)]


def _without_last_zeros(values: list[int]) -> tuple[int, ...]:
    kept = values if any(values) else []
    while kept and not kept[-1]:
        kept.pop()
    return tuple(kept)
