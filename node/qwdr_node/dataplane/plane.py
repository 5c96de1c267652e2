"""The state of a data plane, and how it is made, enlarged and saved."""

from collections.abc import MutableSequence, Sequence
from typing import Any, NamedTuple

import numpy as np

from qwdr_broker.configuration import NodeConfig
from qwdr_broker.messages import Counters, QueueState
from qwdr_scenarios.network.channels import UNLIMITED as UNLIMITED
from qwdr_scenarios.network.channels import DirectedLink

COUNTERS = len(Counters._fields)
NONE = -1  # in place of an index
Numbers = MutableSequence[int]


class Plane(NamedTuple):
    """A queue is a linked list of batches. A batch's packets entered the network in one slot."""

    # By queue, which is a (node, flow)
    backlog: Numbers
    head: Numbers
    tail: Numbers
    room: Numbers  # its buffer, or 0 while the node is down
    sampled: Numbers  # the slot up to which `packet_slots` has been counted
    slack: Sequence[int]  # the age beyond which a packet here must miss its deadline
    oldest: Numbers  # no packet in it was born before this slot
    forwarded: Numbers
    dropped: Numbers  # these two are for flows with a deadline
    counters: Numbers  # at row × COUNTERS + counter; each queue has a row, and more rows follow
    # By element, which is a (directed link, flow)
    source: Numbers  # the queue that it sends from
    account: Numbers  # a shared element's row of counters for its present flow, or NONE
    rate: Numbers
    loss: Sequence[float]
    retries: Sequence[int]
    # By batch
    born: Numbers
    packets: Numbers
    tries: Numbers
    next: Numbers
    free: Numbers  # the first free batch, and how many there are
    # The batches that got through in the last transmission
    out_born: Numbers
    out_packets: Numbers


def slacks(config: NodeConfig) -> list[int]:
    """`Plane.slack` for a node's queues: those of its elements, then those of dynamic flows."""
    found = [(out.deadline, out.hops) for out in config.outgoing]
    if routing := config.routing:
        found += [(flow.deadline, routing.hops[flow.destination]) for flow in routing.flows]
    return [deadline.slots - hops if deadline else UNLIMITED for deadline, hops in found]


def restored(
    states: Sequence[QueueState], slack: Sequence[int], links: Sequence[DirectedLink], flows: int
) -> Plane:
    """A plane of lists, with a queue for each state and an element for each link.

    `flows` is the number of dynamic flows, for each of which an element has a row of counters.
    """
    queues, elements = len(states), len(links)
    batches = [batch for state in states for batch in state.runs]
    plane = Plane(
        backlog=[sum(packets for _, packets in state.runs) for state in states],
        head=[NONE] * queues,
        tail=[NONE] * queues,
        room=[UNLIMITED] * queues,
        sampled=[0] * queues,
        slack=slack,
        oldest=[0] * queues,
        forwarded=[state.forwarded for state in states],
        dropped=[state.dropped for state in states],
        counters=[0] * ((queues + elements * flows) * COUNTERS),
        source=list(range(elements)),
        account=[NONE] * elements,
        rate=[0] * elements,
        loss=[float(link.loss) for link in links],
        retries=[link.retries for link in links],
        born=[born for born, _ in batches],
        packets=[packets for _, packets in batches],
        tries=[n for s in states for n in (*s.tries, *[0] * len(s.runs))[: len(s.runs)]],
        next=[],
        free=[NONE, 0],
        out_born=[0] * len(batches),
        out_packets=[0] * len(batches),
    )
    for q, state in enumerate(states):
        if state.runs:
            first = len(plane.next)
            plane.next.extend([*range(first + 1, first + len(state.runs)), NONE])
            plane.head[q], plane.tail[q] = first, len(plane.next) - 1
    return plane


def with_room(plane: Plane, batches: int) -> Plane:
    """The plane itself if that many batches are free, or else a larger one."""
    if plane.free[1] >= batches:
        return plane
    size = len(plane.next)
    more = size // 2 + 2 * batches

    def longer(values: Any) -> Any:
        return values + [0] * more if isinstance(values, list) else np.pad(values, (0, more))

    by_batch = Plane._fields[Plane._fields.index("born") :]
    plane = plane._replace(**{f: longer(getattr(plane, f)) for f in by_batch if f != "free"})
    plane.next[size:] = [*range(size + 1, size + more), plane.free[0]]
    plane.free[:] = size, plane.free[1] + more
    return plane


def saved(plane: Plane, q: int, **policy: Any) -> QueueState:
    """A queue's state. `policy` is the part that its policy keeps."""
    runs, tries, batch = [], [], plane.head[q]
    while batch != NONE:
        runs.append((plane.born[batch], plane.packets[batch]))
        tries.append(plane.tries[batch])
        batch = plane.next[batch]
    while tries and not tries[-1]:
        tries.pop()
    return QueueState(
        tuple(runs),
        tries=tuple(tries),
        forwarded=plane.forwarded[q],
        dropped=plane.dropped[q],
        **policy,
    )


def count(plane: Plane, e: int, counter: int, amount: int) -> None:
    """Add to a counter of what happens on an element's link."""
    plane.counters[plane.source[e] * COUNTERS + counter] += amount
    if plane.account[e] != NONE:
        plane.counters[plane.account[e] * COUNTERS + counter] += amount
