"""Distances to the dynamic flows' destinations, learned from neighbours alone.

This is a distance-vector protocol with the feasibility condition of Babel (RFC 8966, section 2.4).
Each distance carries its destination's sequence number. A node may route through a neighbour only
if that neighbour's entry has a newer number, or the same number and a distance below any that the
node itself has had under it. Such a neighbour cannot be routing through the node, so there is no
loop in which to count to infinity. A node with no such neighbour says that it has no path.

It then needs a new sequence number. It asks for one by noting the slot, and every node passes on
the latest such slot that it has heard of. A destination takes that slot as its sequence number. So
news travels to the destination at one hop a review, and fresh distances travel back. A node that is
cut off never hears them, and goes on saying that it has no path. At an event, both ends of a link
ask. After a change of length, only a node that has to refuse a shorter route does.

As in `queues`, these are plain functions over lists or arrays.
"""

from collections.abc import Sequence
from typing import NamedTuple

from qwdr_broker.configuration import Routing
from qwdr_broker.messages import RoutingTable
from qwdr_node.indices import NONE, flatten
from qwdr_node.queues import Numbers
from qwdr_node.review.observe.choices import Choices
from qwdr_scenarios.network.channels import UNLIMITED
from qwdr_scenarios.network.timeline import is_down

LEARNS, FOLLOWS_LINKS, MOVES = range(3)  # places in Tables.rules


class Tables(NamedTuple):
    """A row is as in `Choices`, and a cell is row × number of destinations + destination."""

    rules: Sequence[int]
    destination: Sequence[int]  # the first node of each
    column: Sequence[int]  # by dynamic flow: its destination
    # By node, of those whose tables these are
    first: Sequence[int]  # into the neighbours
    latest: Numbers
    changed: Numbers  # these two are as in `RoutingTable`
    event: Numbers  # whether one of its links fails or returns in this slot
    stale: Numbers  # whether it must work out its table in this review
    # By cell of those nodes
    is_end: Sequence[int]  # a destination may be any of several nodes
    number: Numbers
    distance: Numbers
    feasible: Numbers
    # By row, and then by cell: what its neighbours have heard
    said_latest: Numbers
    said_number: Numbers
    said_distance: Numbers
    # By neighbour
    row: Sequence[int]
    element: Sequence[int]  # of the link to it, or NONE
    failed: Numbers  # whether an event has that link down
    # Room for one node's working links
    onward_cell: Numbers  # the receiver's first
    onward_length: Numbers


def tables_of(
    routings: Sequence[Routing],
    rows: dict[int, int],
    places: Sequence[dict[int, int]],
    saved: Sequence[RoutingTable | None],
) -> Tables:
    """Lists, for one node or for all. `places` has each node's shared elements by receiver."""
    tables = [
        table or RoutingTable(0, tuple((0, n) for n in each.distances), each.distances)
        for each, table in zip(routings, saved, strict=True)
    ]
    first, neighbours = flatten((n.node for n in each.neighbours) for each in routings)
    latest = [table.latest for table in tables]
    number = [number for table in tables for number, _ in table.entries]
    distance = [distance for table in tables for _, distance in table.entries]
    destinations, flows = (routings[0].destinations, routings[0].flows) if routings else ((), ())
    others = [0] * (len(rows) - len(tables))
    return Tables(
        rules=[
            int(any(each.learns for each in routings)),
            int(any(each.follows_links for each in routings)),
            int(any(each.moves for each in routings)),
        ],
        destination=destinations,
        column=[flow.destination for flow in flows],
        first=first,
        latest=latest,
        changed=[int(table.changed) for table in tables],
        event=[0] * len(tables),
        stale=[0] * len(tables),
        is_end=[int(n == 0) for each in routings for n in each.distances],
        number=number,
        distance=distance,
        feasible=[least for table in tables for least in table.feasible],
        said_latest=latest + others,
        said_number=number + others * len(destinations),
        said_distance=distance + others * len(destinations),
        row=[rows[node] for node in neighbours],
        element=[
            elements.get(n.node, NONE)
            for each, elements in zip(routings, places, strict=True)
            for n in each.neighbours
        ],
        failed=[0] * len(neighbours),
        onward_cell=[0] * len(rows),
        onward_length=[0] * len(rows),
    )


def entries_of(own: Tables, node: int) -> tuple[tuple[int, int], ...]:
    cells = slice(node * len(own.destination), (node + 1) * len(own.destination))
    return tuple(zip(map(int, own.number[cells]), map(int, own.distance[cells]), strict=True))


def saved_table(own: Tables, node: int, links: tuple[tuple[float, ...], ...]) -> RoutingTable:
    count, changed = len(own.destination), bool(own.changed[node])
    feasible = tuple(map(int, own.feasible[node * count : (node + 1) * count]))
    return RoutingTable(int(own.latest[node]), entries_of(own, node), feasible, changed, links)


def apply_events(own: Tables, node: int, routing: Routing, slot: int) -> None:
    """It is needed at the start and at events, so it is called between array loops."""
    for i, neighbour in enumerate(routing.neighbours, own.first[node]):
        if outages := neighbour.outages:
            own.failed[i] = int(is_down(outages, slot))
            own.event[node] |= any(slot in outage for outage in outages)


def has_news(own: Tables, node: int) -> bool:
    """Whether it has anything to say in this review, and anyone to say it to."""
    if own.changed[node] or own.event[node]:
        for i in range(own.first[node], own.first[node + 1]):
            if not own.failed[i]:
                return True
    return False


def advertise(own: Tables, choices: Choices, row: int) -> None:
    """Show the policy what that row has said."""
    for k, d in enumerate(own.column):
        choices.advertised[row * len(own.column) + k] = own.said_distance[
            row * len(own.destination) + d
        ]


def update(own: Tables, choices: Choices, node: int, slot: int) -> bool:
    """Work out a node's table from its neighbours'. Returns whether a distance changed."""
    if not (own.stale[node] or own.event[node] or own.changed[node]):
        return False
    count, onward = len(own.destination), 0
    latest = slot + 1 if own.event[node] else own.latest[node]
    for i in range(own.first[node], own.first[node + 1]):
        e = own.element[i]
        works = e != NONE and choices.length[e] < UNLIMITED
        if not own.failed[i] and (works or e == NONE or not own.rules[MOVES]):  # or is out of range
            latest = max(latest, own.said_latest[own.row[i]])
            if works:
                own.onward_cell[onward] = own.row[i] * count
                own.onward_length[onward] = choices.length[e]
                onward += 1
    rerouted = renumbered = asks = False
    for d in range(count):
        cell = node * count + d
        sequence, least, refused = own.number[cell], own.feasible[cell], UNLIMITED
        distance, newest = (0, latest) if own.is_end[cell] else (UNLIMITED, sequence)
        for i in range(onward):
            there = own.onward_cell[i] + d
            number, theirs = own.said_number[there], own.said_distance[there]
            total = own.onward_length[i] + theirs
            if total > distance or number < sequence:
                continue
            if number == sequence and theirs >= least:
                refused = min(refused, total)
            elif total < distance or (total == distance and number > newest):
                distance, newest = total, number
        asks |= refused < distance and latest <= newest  # or else a new number is on its way
        rerouted |= distance != own.distance[cell]
        renumbered |= newest != sequence
        own.number[cell], own.distance[cell] = newest, distance
        own.feasible[cell] = distance if newest > sequence else min(least, distance)
    if asks and own.rules[FOLLOWS_LINKS]:
        latest = slot + 1
    own.changed[node] = int(rerouted or renumbered or latest != own.latest[node])
    own.latest[node], own.event[node], own.stale[node] = latest, 0, 0
    for k in range(len(own.column) if rerouted else 0):
        choices.distance[node * len(own.column) + k] = own.distance[node * count + own.column[k]]
    return rerouted
