"""The links that can carry packets, the shortest paths over them, and routes for flows with none.

Paths are found here because the containers have no graph library. A link's length is the best
link's goodput over its own, so the best link is one hop long and a link of half its goodput is two.
Lengths are whole numbers of `HOP`ths, so that every engine adds them exactly and equal paths tie.
A link that drops packets has a penalty on top, if that lets some route avoid drops.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from heapq import heappop, heappush
from itertools import pairwise
from statistics import median_low
from typing import TypeVar

from qwdr_scenarios.errors import Place, Problem, number
from qwdr_scenarios.format.schema import LINK_MODEL, Flow, Link, Scenario, Source
from qwdr_scenarios.format.validation import sources_of
from qwdr_scenarios.network.channels import (
    UNLIMITED,
    DirectedLink,
    Links,
    goodput,
    mean_rate,
    working_rate,
)
from qwdr_scenarios.network.lengths import (
    DROP_PRICE,
    HOP,
    LONGEST,
    NEGLIGIBLE,
    dropped_share,
    has_long_bursts,
)
from qwdr_scenarios.network.timeline import Timeline, is_down

_MOST_EVENTS = 32  # after each of which the paths are searched for needless drops
Ends = tuple[int, int]  # (transmitter, receiver)
Route = tuple[str, ...]
Destination = int | tuple[int, ...]  # one node, or the nearest of several
_S = TypeVar("_S", bound=Source)
_AIRTIME_UNITS = 10**12  # whole-number costs make equal paths tie exactly


def distances_to(
    destination: Destination,
    into: Sequence[Mapping[int, int]] | Mapping[int, Mapping[int, int]],
    source: int | None = None,
) -> dict[int, int]:
    """Dijkstra's search, which stops at `source`. `into[b][a]` is the length of the link a → b."""
    found: dict[int, int] = {}
    waiting = sorted(
        (0, node) for node in (destination if isinstance(destination, tuple) else [destination])
    )
    while waiting and source not in found:
        distance, node = heappop(waiting)
        if node not in found:
            found[node] = distance
            for before, length in into[node].items():
                if before not in found:
                    heappush(waiting, (distance + length, before))
    return found


def search_tree(
    linked: Sequence[Sequence[int]], root: int, wanted: Collection[int]
) -> dict[int, int]:
    """The parent of each node on the fewest-hop paths to those wanted, nearest nodes first.

    A node that no path reaches hangs from the root.
    """
    parents, missing, order = {root: root}, set(wanted) - {root}, [root]
    for node in order:
        for other in linked[node] if missing else ():
            if other not in parents:
                parents[other] = node
                missing.discard(other)
                order.append(other)
    parents |= dict.fromkeys(sorted(missing), root)
    used = set(wanted)
    for node in reversed(parents):
        if node in used:
            used.add(parents[node])
    return {node: parent for node, parent in parents.items() if node in used and node != root}


def longest_path(linked: Sequence[Sequence[int]], start: int) -> int:
    """The hops across a network, by two searches. That is exact on a tree, and never too many."""
    return max(_hops_from_furthest(linked, start).values())


def middle(linked: Sequence[Sequence[int]], start: int) -> int:
    """The node half way along that path."""
    hops = _hops_from_furthest(linked, start)
    node = next(reversed(hops))
    for _ in range(hops[node] // 2):
        node = min(linked[node], key=hops.__getitem__)
    return node


def _hops_from_furthest(linked: Sequence[Sequence[int]], start: int) -> dict[int, int]:
    into = [dict.fromkeys(nodes, 1) for nodes in linked]
    return distances_to(next(reversed(distances_to(start, into))), into)


def _usable(scenario: Scenario) -> Iterator[tuple[Link, DirectedLink, float]]:
    """Each link that can carry packets, with one direction of it and that direction's goodput.

    The two directions of a link have the same means. Those that differ are two `directed` links.
    """
    links = Links(scenario)
    for link in scenario.links:
        if found := goodput(directed := links.directed(link.start, link.end)):
            yield link, directed, found


class Topology:
    def __init__(self, scenario: Scenario, timeline: Timeline) -> None:
        self._scenario, self._timeline = scenario, timeline
        self._ids = [node.id for node in scenario.nodes]
        self._index = index = {node: i for i, node in enumerate(self._ids)}
        self._links: list[tuple[DirectedLink, list[Ends]]] = []
        goodputs: dict[Ends, float] = {}
        self._at_first: dict[Ends, float] = {}  # the goodputs that differ when the run starts
        for link, directed, found in _usable(scenario):
            directions = [(index[a], index[b]) for a, b in link.directions]
            self._links.append((directed, directions))
            if scenario.by_radio(link) and directed.channel.is_timed:
                first, found = directed.channel.first_rate(directed), working_rate(directed)
                self._at_first |= dict.fromkeys(directions, goodput(directed, first))
                found = goodput(directed, found)
            goodputs |= dict.fromkeys(directions, found)
        self.unit = HOP * max(goodputs.values(), default=1.0)
        self.typical_rate = math.fsum(goodputs.values()) / len(goodputs) if goodputs else 1.0
        self.lengths = {ends: round(min(self.unit / g, LONGEST)) for ends, g in goodputs.items()}
        """For airtime alone."""
        self._working: dict[int | None, list[dict[int, int]]] = {}

    def length(self, transmitter: int, receiver: int) -> int:
        return self.lengths.get((transmitter, receiver), LONGEST)

    @cached_property
    def drop_price(self) -> int:
        return DROP_PRICE * median_low(self.lengths.values() or [HOP])

    @cached_property
    def watched(self) -> dict[Ends, DirectedLink]:
        """The links whose transmitters judge them during a run, for the dynamic flows."""
        return {
            ends: link
            for link, directions in (self._links if self._is_current else ())
            if link.channel.has_long_fades or has_long_bursts(link)
            for ends in directions
        }

    @cached_property
    def penalties(self) -> dict[Ends, int]:
        """For the dynamic flows. There are none where airtime alone leads to no needless drops."""
        penalties = {
            ends: penalty
            for link, directions in (self._links if self._is_current else ())
            if (penalty := int(min(self.drop_price * dropped_share(link, True), LONGEST)))
            for ends in directions
        }
        changes = self._timeline.changes
        if not penalties or self.watched or len(changes) > _MOST_EVENTS:
            return penalties
        needed = any(self._drops_needlessly(penalties, slot) for slot in (None, *changes))
        return penalties if needed else {}

    @cached_property
    def dynamic_lengths(self) -> dict[Ends, int]:
        """When the run starts. A link whose ends are then out of range has UNLIMITED."""
        found = {ends: n + self.penalties.get(ends, 0) for ends, n in self.lengths.items()}
        for ends, first in self._at_first.items():
            length = max(1, round(min(self.unit / (first or 1), LONGEST)))
            found[ends] = length + self.penalties.get(ends, 0) if first else UNLIMITED
        return found

    @property
    def _is_current(self) -> bool:
        scenario = self._scenario
        routes = not scenario.plays_table and any(map(scenario.is_dynamic, scenario.flows))
        return routes and scenario.link_model == LINK_MODEL

    def _drops_needlessly(self, penalties: Mapping[Ends, int], slot: int | None) -> bool:
        """Whether packets that never move away from their destination may be dropped needlessly."""
        links = [(a, b) for b, nodes in enumerate(self._working_in(slot)) for a in nodes]
        airtimes = self._into({ends: self.lengths[ends] for ends in links})
        drops = self._into({ends: penalties.get(ends, 0) for ends in links})
        flows = list(filter(self._scenario.is_dynamic, self._scenario.flows))
        for end in dict.fromkeys(flow.ends for flow in flows):
            nodes = tuple(map(self._index.__getitem__, end))
            far, least = (distances_to(nodes, into) for into in (airtimes, drops))
            worst = {self._index[n]: 0 for f in flows if f.ends == end for n, _ in f.origins}
            for a, b in sorted(
                ((a, b) for a, b in links if b in far and far[b] <= far[a]),
                key=lambda ends: (-far[ends[0]], -far[ends[1]]),
            ):
                if a in worst:
                    extra = worst[a] + drops[b][a] + least[b] - least[a]
                    worst[b] = max(worst.get(b, 0), extra)
            if max(worst.values()) > NEGLIGIBLE * self.drop_price:
                return True
        return False

    def _into(self, lengths: Mapping[Ends, int]) -> list[dict[int, int]]:
        into: list[dict[int, int]] = [{} for _ in self._ids]
        for (a, b), length in lengths.items():
            into[b][a] = length
        return into

    @cached_property
    def _dynamic_into(self) -> list[dict[int, int]]:
        return self._into({ends: n for ends, n in self.dynamic_lengths.items() if n < UNLIMITED})

    def distances(self, destination: Destination) -> dict[int, int]:
        """From each node that has a path, for a dynamic flow at the start, events aside."""
        return distances_to(destination, self._dynamic_into)

    def hops(self, destination: Destination, slot: int | None = None) -> dict[int, int]:
        """The fewest hops from each node that has a path: in one slot, or while all links work."""
        return distances_to(destination, self._working_in(slot))

    def _working_in(self, slot: int | None) -> list[dict[int, int]]:
        if slot not in self._working:
            ids, outages = self._ids, self._timeline.link_outages
            self._working[slot] = self._into(
                {
                    (a, b): 1
                    for a, b in self.lengths
                    if slot is None or not is_down(outages(ids[a], ids[b]), slot)
                }
            )
        return self._working[slot]


def _with_absences(scenario: Scenario, link: DirectedLink, cost: int) -> int:
    """A fixed route avoids a link that is at times out of range, or that only a fade bridges."""
    mean = mean_rate(link)
    if scenario.routing == "hops":
        least = scenario.radio.ranges[-1][1] if scenario.radio and link.channel.is_random else mean
        cost = round(HOP * max(1, least / mean))
    return round(cost * (1 + DROP_PRICE * (1 - mean / working_rate(link))))


class Router:
    """Among equally short paths, each node picks the next hop listed first under `nodes`.

    All routes to one destination therefore merge into a tree.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._ids = [node.id for node in scenario.nodes]
        self._index = {node: i for i, node in enumerate(self._ids)}
        self._into: list[dict[int, int]] = [{} for _ in self._ids]
        self._out: list[list[int]] = [[] for _ in self._ids]
        self._dropped: dict[tuple[str, str], float] = {}
        self._last: dict[int, tuple[tuple[int, ...], dict[int, int]]] = {}  # by set of lengths
        for link, directed, each in _usable(scenario):
            cost = 1 if scenario.routing == "hops" else round(_AIRTIME_UNITS / each)
            if scenario.radio:
                cost = _with_absences(scenario, directed, cost)
            for start, end in link.directions:
                self._into[self._index[end]][self._index[start]] = cost
                self._out[self._index[start]].append(self._index[end])
            if scenario.routing == "airtime" and scenario.link_model == LINK_MODEL:
                self._dropped |= dict.fromkeys(link.directions, dropped_share(directed, False))

    @cached_property
    def _with_penalties(self) -> list[dict[int, int]]:
        ids, price = self._ids, DROP_PRICE * median_low(n for a in self._into for n in a.values())
        return [
            {a: n + round(price * self._dropped[ids[a], ids[b]]) for a, n in lengths.items()}
            for b, lengths in enumerate(self._into)
        ]

    def routes(self, sources: Sequence[str], ends: Sequence[str]) -> dict[str, Route | None]:
        """A flow's routes. Penalties count only if that saves some source's packets."""
        plain = {source: self._route(source, ends, self._into) for source in sources}
        if all(self._drops(route) <= NEGLIGIBLE for route in plain.values()):
            return plain
        safer = {each: self._route(each, ends, self._with_penalties) for each in sources}
        saved = max(self._drops(plain[each]) - self._drops(safer[each]) for each in sources)
        return safer if saved > NEGLIGIBLE else plain

    def _drops(self, route: Route | None) -> float:
        return math.fsum(self._dropped.get(ends, 0.0) for ends in pairwise(route or ()))

    def _route(self, source: str, ends: Sequence[str], into: list[dict[int, int]]) -> Route | None:
        route = [self._index[source]]
        goals = tuple(map(self._index.__getitem__, ends))
        known, left = self._last.get(id(into), ((), {}))
        if known != goals or route[0] not in left:
            # Many sensors report to one gateway, so a second search for it covers every node.
            left = distances_to(goals, into, None if known == goals else route[0])
            self._last[id(into)] = goals, left
        if route[0] not in left:
            return None
        while left[here := route[-1]]:
            route.append(
                min(n for n in self._out[here] if left.get(n) == left[here] - into[n][here])
            )
        return tuple(self._ids[node] for node in route)


def with_routes(scenario: Scenario) -> tuple[Scenario, list[Problem]]:
    """The scenario with every fixed route filled in, and the sources that have no path."""
    if all(source.route for flow in scenario.flows for _, source in sources_of(flow, ())):
        return scenario, []
    router = Router(scenario)
    problems: list[Problem] = []
    may_be_apart = scenario.moves or scenario.draws_geometry  # which is a result, and no mistake

    def routed(source: _S, flow: Flow, place: Place) -> _S:
        if source.route or not source.source:
            return source
        route = routes[source.source]
        if route is None and not (may_be_apart and scenario.is_dynamic(flow)):
            text = f"no path of usable links leads from {source.source!r} to {flow.named_ends}"
            fix = "add a link or choose other ends"
            if scenario.links_by_range and scenario.radio:
                metres = number(scenario.radio.ranges[-1][0])
                fix = f"the radio reaches {metres} m, so add a relay or raise its `power`"
            problems.append(Problem(place, f"{text}; {fix}"))
        return source if scenario.is_dynamic(flow) else source.model_copy(update={"route": route})

    flows = []
    for f, flow in enumerate(scenario.flows):
        free = [s.source for _, s in sources_of(flow, ()) if s.source and not s.route]
        routes = router.routes(free, flow.ends) if free else {}
        if flow.sources:
            sources = tuple(routed(s, flow, place) for place, s in sources_of(flow, ("flows", f)))
            flows.append(flow.model_copy(update={"sources": sources}))
        else:
            flows.append(routed(flow, flow, ("flows", f)))
    return scenario.model_copy(update={"flows": tuple(flows)}), problems


def without_chosen_routes(scenario: Scenario) -> Scenario:
    """Undoes `with_routes`. A route stays if it is not the one that `routing` would choose."""

    def free(source: _S) -> _S:
        return source.model_copy(update={"route": None}) if source.source else source

    freed = tuple(
        flow.model_copy(update={"sources": tuple(map(free, flow.sources))})
        if flow.sources
        else free(flow)
        for flow in scenario.flows
    )
    again = with_routes(scenario.model_copy(update={"flows": freed}))[0].flows
    flows = zip(scenario.flows, freed, again, strict=True)
    return scenario.model_copy(
        update={"flows": tuple(plain if routed == flow else flow for flow, plain, routed in flows)}
    )


def on_fixed_routes(scenario: Scenario) -> Scenario:
    """The scenario with its dynamic flows held to their routes of least airtime."""
    if scenario.routing != "dynamic":
        return scenario
    return with_routes(scenario.model_copy(update={"routing": "airtime"}))[0]
