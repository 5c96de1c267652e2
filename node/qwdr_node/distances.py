"""Distances to the dynamic flows' destinations, learned from neighbours alone.

This is a distance-vector protocol with the feasibility condition of Babel (RFC 8966, section 2.4).
Each distance carries its destination's sequence number. A node may route through a neighbour only
if that neighbour's entry has a newer number, or the same number and a distance below any that the
node itself has had under it. Such a neighbour cannot be routing through the node, so there is no
loop in which to count to infinity. A node with no such neighbour says that it has no path.

It then needs a new sequence number. The two ends of a link that fails or returns note the slot,
and every node passes on the latest such slot that it has heard of. A destination takes that slot
as its sequence number. So news travels to the destination at one hop a review, and fresh distances
travel back. A node that is cut off never hears them, and goes on saying that it has no path.
"""

from collections.abc import Mapping

from qwdr_broker.configuration import Routing
from qwdr_broker.messages import RoutingTable
from qwdr_scenarios.network.channels import UNLIMITED
from qwdr_scenarios.network.timeline import is_down

Heard = tuple[int, tuple[tuple[int, int], ...]]  # the `latest` and `entries` of a message


class DistanceVector:
    def __init__(self, node: int, routing: Routing, table: RoutingTable | None) -> None:
        self._node, self._routing = node, routing
        entries = tuple((0, distance) for distance in routing.distances)
        self.table = table or RoutingTable(0, entries, routing.distances)
        self.neighbours = tuple(neighbour.node for neighbour in routing.neighbours)
        self._changes = [
            slot for n in routing.neighbours for outage in n.outages for slot in outage
        ]

    def has_news(self, slot: int) -> bool:
        """Whether it has anything to say in the review at this slot, and anyone to say it to."""
        return (self.table.changed or slot in self._changes) and not all(
            is_down(neighbour.outages, slot) for neighbour in self._routing.neighbours
        )

    def update(self, slot: int, heard: Mapping[int, Heard], any_news: bool) -> bool:
        """Take in the neighbours' tables. Returns whether a distance changed."""
        old, changes_here = self.table, slot in self._changes
        if not (any_news or changes_here or old.changed):
            return False
        working = [n for n in self._routing.neighbours if not is_down(n.outages, slot)]
        latest = max(
            [slot + 1 if changes_here else old.latest, *(heard[n.node][0] for n in working)]
        )
        onward = [(n.length, heard[n.node][1]) for n in working if n.length is not None]
        entries, feasible = [], []
        for d, destination in enumerate(self._routing.destinations):
            sequence, least = old.entries[d][0], old.feasible[d]
            distance, newest = (0, -latest) if destination == self._node else (UNLIMITED, -sequence)
            for length, table in onward:
                number, theirs = table[d]
                if theirs < UNLIMITED and (-number, theirs) < (-sequence, least):
                    distance, newest = min((distance, newest), (length + theirs, -number))
            entries.append((-newest, distance))
            feasible.append(distance if -newest > sequence else min(least, distance))
        changed = (latest, tuple(entries)) != (old.latest, old.entries)
        self.table = RoutingTable(latest, tuple(entries), tuple(feasible), changed)
        return any(new[1] != was[1] for new, was in zip(entries, old.entries, strict=True))
