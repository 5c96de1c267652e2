"""When a source has a path to its destination, as movement, events and traces take links away.

A link counts as up whenever it could carry a packet, so a random fade never makes a gap. Spans are
kept as their edges: the first slot of one, the first slot after it, and so on.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from heapq import heappop, heappush
from typing import cast

import numpy as np

from qwdr_scenarios.format.radio_channel import RadioChannel, Steps
from qwdr_scenarios.network.channels import DirectedLink, Links
from qwdr_scenarios.network.graph import Network
from qwdr_scenarios.network.topology import Ends

Edges = list[int]
_MOST_EDGES = 2_000_000  # of all links
_WORK = 20_000_000  # links that are looked at, over all searches
_BLOCK = 8192  # stretches between changes, which one search follows together


class TooCostlyError(Exception):
    """The links change too often for the work that is allowed."""


def follows_movement(network: Network) -> bool:
    """Whether the rate of a link that it uses changes with where the nodes are."""
    return network.scenario.moves and any(map(moves, network.directed_links))


def moves(link: DirectedLink) -> bool:
    return link.channel.is_timed and not link.channel.trace


def steps_of(link: DirectedLink) -> Steps:
    """Of a link that `moves`."""
    return cast(RadioChannel, link.channel).steps


def pairs(edges: Sequence[int]) -> Iterator[tuple[int, int]]:
    return zip(edges[::2], edges[1::2], strict=True)


def length(edges: Sequence[int]) -> int:
    return sum(edges[1::2]) - sum(edges[::2])


def joined(spans: Iterable[tuple[int, int]]) -> Edges:
    found: Edges = []
    for start, end in sorted(span for span in spans if span[0] < span[1]):
        if found and start <= found[-1]:
            found[-1] = max(found[-1], end)
        else:
            found += start, end
    return found


def without(edges: Edges, others: Edges) -> Edges:
    if not (edges and others):
        return edges
    slots = np.union1d(edges, others)
    inside, left_out = (np.searchsorted(each, slots, "right") % 2 for each in (edges, others))
    return list(slots[np.diff(inside > left_out, prepend=False)].tolist())


class Reach:
    """Its methods raise TooCostlyError once the work that is allowed has been done."""

    def __init__(self, network: Network) -> None:
        self._network, self._slots, self._left = network, network.scenario.slots, _WORK
        self._paths: dict[object, dict[int, Edges]] = {}

    @cached_property
    def _links(self) -> dict[Ends, DirectedLink]:
        """Those that no flow uses too."""
        network = self._network
        links, index, outages = Links(network.scenario), network.index, network.timeline
        return {
            (index[a], index[b]): links.directed(a, b, outages.link_outages(a, b))
            for link in network.scenario.links
            for a, b in link.directions
        }

    @property
    def changes(self) -> bool:
        """Whether any flow's links can come or go, or were to be joined by movement."""
        network = self._network
        timed = any(link.channel.is_timed for link in network.directed_links)
        return timed or bool(network.timeline.changes or network.scenario.moves)

    @cached_property
    def up(self) -> dict[Ends, Edges]:
        found, count = {}, 0
        for ends, link in self._links.items():
            if count <= _MOST_EDGES and (edges := self._when_up(link)):
                found[ends], count = edges, count + len(edges)
        if count > _MOST_EDGES:
            self._left = 0
            raise TooCostlyError
        return found

    def _when_up(self, link: DirectedLink) -> Edges:
        slots, edges = self._slots, [0, self._slots]
        if link.channel.stated_rate == 0 or link.loss == 1:
            return []
        if moves(link):
            steps = [step for step in steps_of(link) if step[0] < slots]
            ends = [*(slot for slot, _ in steps[1:]), slots]
            edges = joined((a, b) for (a, rate), b in zip(steps, ends, strict=True) if rate)
        elif (trace := link.channel.trace) and not all(trace.values):
            works = np.array(trace.values[:slots]) > 0
            lap = np.flatnonzero(np.diff(works, prepend=False, append=False))
            if len(lap) * slots / len(works) > _MOST_EDGES / 10:
                self._left = 0
                raise TooCostlyError
            laps = np.arange(0, slots if len(lap) else 0, len(works))[:, None] + lap
            edges = joined(pairs(np.minimum(laps, slots).ravel().tolist()))
        return without(edges, joined(link.outages))

    def _spend(self, work: int) -> None:
        self._left -= work
        if self._left <= 0:
            raise TooCostlyError

    def is_free(self, f: int) -> bool:
        """Whether a flow may use any link."""
        network = self._network
        return not network.table and network.scenario.is_dynamic(network.scenario.flows[f])

    def usable(self, f: int) -> Mapping[Ends, Edges]:
        """The links of its route or its cells, or else all."""
        self._spend(1)
        if self.is_free(f):
            return self.up
        elements = self._network.carriers[f] or self._network.choices[f]
        return {k: self.up[k] for e in elements if (k := (e.transmitter, e.receiver)) in self.up}

    def no_path(self, node: int, f: int) -> Edges:
        """When no chain of links leads from a source to the flow's destination."""
        if (ends := self._network.ends[f]) not in self._paths:
            self._spend(1)
            self._paths[ends] = self._with_path(self.up, ends)
        return without([0, self._slots], self._paths[ends].get(node, []))

    def no_route(self, node: int, f: int) -> Edges:
        """The same, for the links that it may use."""
        if self.is_free(f):
            return self.no_path(node, f)
        if f not in self._paths:
            self._paths[f] = self._with_path(self.usable(f), self._network.ends[f])
        return without([0, self._slots], self._paths[f].get(node, []))

    def _with_path(self, up: Mapping[Ends, Edges], ends: Sequence[int]) -> dict[int, Edges]:
        """By source. A number has a bit for each stretch, so one search follows thousands."""
        cuts = sorted({0, self._slots}.union(*up.values()))
        sources = {node for node, _ in self._network.traffic}
        found: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for first in range(0, len(cuts) - 1, _BLOCK):
            block = cuts[first : first + _BLOCK + 1]
            reached = self._search(_as_bits(up, block), ends, len(block) - 1)
            self._spend(len(up))
            for node in sources & reached.keys():
                flips = reached[node] ^ reached[node] << 1
                packed = np.frombuffer(flips.to_bytes(_BLOCK // 8 + 1, "little"), np.uint8)
                places = np.flatnonzero(np.unpackbits(packed, bitorder="little")).tolist()
                found[node] += pairs([block[place] for place in places])
        return {node: joined(spans) for node, spans in found.items()}

    def _search(
        self, into: Mapping[int, list[tuple[int, int]]], ends: Sequence[int], bits: int
    ) -> dict[int, int]:
        reached = dict.fromkeys(ends, (1 << bits) - 1)
        waiting, queued = deque(ends), set(ends)
        while waiting:
            queued.remove(node := waiting.popleft())
            self._spend(len(into[node]))
            for before, up in into[node]:
                known = reached.get(before, 0)
                if (more := known | reached[node] & up) != known:
                    reached[before] = more
                    if before not in queued:
                        queued.add(before)
                        waiting.append(before)
        return reached

    def onward(self, f: int) -> dict[int, list[tuple[int, Edges]]]:
        """By node, its links that the flow may use."""
        found = defaultdict(list)
        for (a, b), edges in self.usable(f).items():
            found[a].append((b, edges))
        self._spend(sum(map(len, found.values())))
        return found

    def earliest(
        self,
        onward: Mapping[int, list[tuple[int, Edges]]],
        at: tuple[int, int],
        slot: int,
        held: int,
    ) -> int:
        """No packet that is `at` a (node, flow) in this slot arrives sooner, or else the run's end.

        It may wait anywhere, and so be carried. A link works for `held` slots after it has gone.
        """
        waiting, done = [(slot, at[0])], set()
        while waiting:
            now, node = heappop(waiting)
            if node in self._network.ends[at[1]]:
                return now
            if node not in done:
                done.add(node)
                self._spend(1 + len(onward[node]))
                for other, edges in onward[node]:
                    if other not in done and (i := bisect_right(edges, now - held)) < len(edges):
                        heappush(waiting, (now if i % 2 else max(now, edges[i]), other))
        return self._slots


def _as_bits(up: Mapping[Ends, Edges], cuts: list[int]) -> dict[int, list[tuple[int, int]]]:
    """By receiver, each transmitter with the stretches between the cuts in which it is heard."""
    place, into = {slot: i for i, slot in enumerate(cuts)}, defaultdict(list)
    whole = (1 << len(cuts) - 1) - 1
    for (a, b), edges in up.items():
        first = bisect_right(edges, cuts[0])
        bits = whole * (first % 2)
        for slot in edges[first : bisect_left(edges, cuts[-1])]:
            bits ^= whole >> place[slot] << place[slot]
        if bits:
            into[b].append((a, bits))
    return into
