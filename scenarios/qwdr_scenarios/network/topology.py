"""The links that can carry packets, and the distances over them.

A link's length is the best link's goodput over its own, so the best link is one hop long and a
link of half its goodput is two. Lengths are whole numbers of `HOP`ths, so that every engine adds
them exactly and equal paths tie.
"""

import math
from functools import cached_property

from qwdr_scenarios.format.schema import Scenario
from qwdr_scenarios.network.channels import directed_link, mean_rate
from qwdr_scenarios.network.paths import distances_to
from qwdr_scenarios.network.timeline import Timeline, is_down

HOP = 1000
_LONGEST = 10**12


class Topology:
    def __init__(self, scenario: Scenario, timeline: Timeline) -> None:
        self._ids, self._timeline = [node.id for node in scenario.nodes], timeline
        index = {node: i for i, node in enumerate(self._ids)}
        goodputs: dict[tuple[int, int], float] = {}
        for link in scenario.links:
            one, other = (scenario.nodes[index[end]] for end in (link.start, link.end))
            if goodput := mean_rate(directed_link(scenario, link, one, other)) * (1 - link.loss):
                goodputs |= {(index[a], index[b]): goodput for a, b in link.directions}
        best = max(goodputs.values(), default=1.0)
        self.typical_rate = math.fsum(goodputs.values()) / len(goodputs) if goodputs else 1.0
        self.lengths = {ends: round(min(HOP * best / g, _LONGEST)) for ends, g in goodputs.items()}
        """By (transmitter, receiver)."""
        self._working: dict[int | None, list[dict[int, int]]] = {}

    def length(self, transmitter: int, receiver: int) -> int:
        return self.lengths.get((transmitter, receiver), _LONGEST)

    @cached_property
    def _into(self) -> list[dict[int, int]]:
        into: list[dict[int, int]] = [{} for _ in self._ids]
        for (a, b), length in self.lengths.items():
            into[b][a] = length
        return into

    def distances(self, destination: int) -> dict[int, int]:
        """From each node that has a path, while all links work."""
        return distances_to(destination, self._into)

    def hops(self, destination: int, slot: int | None = None) -> dict[int, int]:
        """The fewest hops from each node that has a path: in one slot, or while all links work."""
        if slot not in self._working:
            ids, outages = self._ids, self._timeline.link_outages
            self._working[slot] = [
                {a: 1 for a in nodes if slot is None or not is_down(outages(ids[a], ids[b]), slot)}
                for b, nodes in enumerate(self._into)
            ]
        return distances_to(destination, self._working[slot])
