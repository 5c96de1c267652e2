"""The least airtime when traffic may be split over any paths: a multicommodity flow.

The LP chooses each origin's mix of paths, which are generated as its prices call for them. A small
network's schedules are generated with them. In a large one, schedules are stood in for by cuts:
sums of link loads that no schedule can serve faster, such as an interference set's. That proves a
limit. The solvers for fixed routes then either schedule the loads, or return a further cut.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csc_array, csr_array, diags_array, eye_array, hstack, vstack
from scipy.sparse.csgraph import dijkstra

from qwdr.analysis.airtime.solve import least_airtime
from qwdr.analysis.airtime.varying import ROUNDS, SMOOTHING, Server, server
from qwdr.analysis.airtime.workload import LowerBound, Workload, descending, tightest
from qwdr_scenarios.arrays import Floats, Ints
from qwdr_scenarios.errors import RunError
from qwdr_scenarios.network.schedules import is_matching

_DOUBLINGS = 64
_SLOW_LOSS = 1e-4  # a lap; such a circle relieves almost nothing, and upsets the LP
_GAIN = 1e-13  # a smaller share of a cost is rounding
_LP_WORK = 3_000_000  # non-zero entries, summed over all LPs
_CALL = 3000  # what a call to the solver costs, in entries
_ROWS = 100  # The solver takes more steps as the rows grow, so entries count once for this many.
_MATCHING_CUTS = 30
_SCHEDULED_LINKS = 600  # summed over the rounds in which loads are coloured
_TRIANGLES = 20_000
_SETS = 5  # the busiest, for each of which a limit of its own is sought
_WIDE = 1.25  # Bounds further apart are worth the seconds that scheduling every state takes.
_SLIGHT = 1e-8  # spread over all links' prices, so that the shorter of two free paths wins
Trip = tuple[int, tuple[int, ...]]


class Way(NamedTuple):
    origin: int
    links: tuple[int, ...]
    airtimes: tuple[float, ...]
    """What each link needs, if all the origin's packets go this way."""
    arrives: bool
    """False if it ends in a circle."""


class CheapestPaths:
    """The cheapest way from each source to its destination, when links have prices.

    A packet that a link loses for good costs nothing further. The cost from a node is therefore the
    first link's, plus the cost from the next node times the chance of getting there. Without
    losses, Dijkstra's search solves that. With them, policy iteration starts from its answer.

    Links are given by `ends`, and origins by `trips`: (from, to any of). All trips have a path.
    `airtime` is what one packet needs on each link, and `through` its chance of getting across.
    That is above 1 where copies are forwarded.
    """

    def __init__(
        self, ends: Ints, airtime: Floats, through: Floats, trips: Sequence[Trip], rates: Floats
    ) -> None:
        sources, goals = zip(*trips, strict=True)
        trees = {each: tree for tree, each in enumerate(sorted(set(goals)))}
        nodes = np.unique(np.concatenate([ends.ravel(), sources, *trees]))
        self._tails, self._heads = np.searchsorted(nodes, ends).astype(np.int32).T
        self._sources = np.searchsorted(nodes, sources)
        self._tree_of = np.array([trees[each] for each in goals])
        self._is_goal = np.array([np.isin(nodes, each) for each in trees])
        self._airtime, self._through, self._size = airtime, through, len(nodes)
        self._keys = self._tails.astype(np.int64) * self._size + self._heads
        self._sorted = np.argsort(self._keys)
        self.links, self.rates = len(ends), rates
        self.lossy = bool((through != 1).any())

    def cheapest(self, prices: Floats) -> tuple[float, list[Way], float]:
        """What all the traffic costs at these positive prices, and ways for every origin.

        The last figure is the most that surcharges add to the prices of any one schedule.
        """
        costs = prices * self._airtime
        into = csr_array((costs, (self._heads, self._tails)), shape=(self._size, self._size))
        values, onward = self._search(into)
        keys = np.arange(self._size) * self._size + np.maximum(onward, 0).astype(np.int64)
        found = np.searchsorted(self._keys, keys, sorter=self._sorted, side="right") - 1
        choice = np.where(onward < 0, -1, self._sorted[found])  # by destination, then node
        ways, dearest = self._ways(choice), np.zeros(self._size)
        if self.lossy:
            # A link that hardly ever loses a packet is charged for what that would save.
            reaching, lost = np.isfinite(values), np.maximum(1 - self._through, 0)
            surcharges = lost * (lost < _SLOW_LOSS) * values[reaching].max()
            for ends in (self._tails, self._heads):
                np.maximum.at(dearest, ends, surcharges / self._airtime)
            values = self._improve(choice, costs + surcharges, reaching)
            ways += self._ways(choice)
        total = float(self.rates @ values[self._tree_of, self._sources])
        return total, ways, float(dearest.sum()) / 2

    def _search(self, into: csr_array) -> tuple[Floats, Ints]:
        """By tree, each node's cost to the nearest of its goals, and its next hop."""
        first = self._is_goal.argmax(axis=1)
        values, onward = dijkstra(into, indices=first, return_predecessors=True)
        for tree in np.flatnonzero(self._is_goal.sum(axis=1) > 1):
            goals = np.flatnonzero(self._is_goal[tree])
            values[tree], onward[tree], _ = dijkstra(
                into, indices=goals, return_predecessors=True, min_only=True
            )
        return values, onward

    def columns(self, ways: list[Way], rows: int) -> csc_array:
        starts = np.cumsum([0, *(len(way.links) for way in ways)])
        links = [h for way in ways for h in way.links]
        airtimes = [time for way in ways for time in way.airtimes]
        return csc_array((airtimes, links, starts), shape=(rows, len(ways)))

    def _improve(self, choice: Ints, costs: Floats, reaching: np.ndarray) -> Floats:
        trees = np.arange(len(choice))[:, None]
        usable = reaching[:, self._heads] & ~self._is_goal[:, self._tails]
        while True:
            moving = choice >= 0
            values, left = costs[choice] * moving, self._through[choice] * moving
            at = self._heads[choice]
            for _ in range(_DOUBLINGS):  # each pass looks twice as many hops ahead
                values = values + left * values[trees, at]
                left, at = left * left[trees, at], at[trees, at]
                if not left.any():
                    break
            offers = costs + self._through * values[:, self._heads]
            tree, link = np.nonzero(usable & (offers < values[:, self._tails] * (1 - _GAIN)))
            if not len(link):
                return np.asarray(values)
            order = np.argsort(offers[tree, link], kind="stable")
            tree, link = tree[order], link[order]
            best = np.unique(tree * self._size + self._tails[link], return_index=True)[1]
            choice[tree[best], self._tails[link[best]]] = link[best]

    def _ways(self, choice: Ints) -> list[Way]:
        found = (self._way(o, choice[tree]) for o, tree in enumerate(self._tree_of))
        return [way for way in found if way]

    def _way(self, origin: int, choice: Ints) -> Way | None:
        entering: dict[int, float] = {}
        link, share = int(choice[self._sources[origin]]), 1.0
        while link >= 0 and link not in entering:
            entering[link] = share
            link, share = int(choice[self._heads[link]]), share * self._through[link]
        links, packets = list(entering), np.array(list(entering.values()))
        if link >= 0:  # The packets go round in a circle until all are lost.
            circle = links.index(link)
            lost = 1 - self._through[links[circle:]].prod()
            if lost < _SLOW_LOSS:
                return None
            packets[circle:] /= lost
        airtimes = self.rates[origin] * packets * self._airtime[links]
        return Way(origin, tuple(links), tuple(airtimes.tolist()), link < 0)


class Split(NamedTuple):
    """How the origins' traffic is split."""

    ways: list[Way]
    shares: Floats
    load: Floats
    """Of each link, fixed routes included."""


class Solution(NamedTuple):
    limits: list[LowerBound]
    """The tightest first."""
    enough: float
    routing: Split


def free_airtime(work: Workload, paths: CheapestPaths, roughly: bool = False) -> Solution:
    """`work` holds the links of `paths`, then any others, with the load of the fixed routes.

    If `roughly`, a large network is scheduled as though its rates were steady.
    """
    program = _Program(work, paths)
    serve = None if work.steady and is_matching(work.sets_of) else server(work)
    limit, enough, routing = program.with_schedules(serve) if serve else program.with_cuts()
    if not (serve or work.steady or roughly) and enough > _WIDE * limit.airtime:
        enough = min(enough, least_airtime(_loaded(work, routing.load))[1])
    busiest = islice(replace(work, load=routing.load).set_loads, _SETS)
    limits = [program.alone(work.members[k]) for k in busiest]
    if limit.airtime > tightest(*limits).airtime * (1 + 1e-7):  # else one set says it more simply
        limits.append(limit)
    limits.sort(key=lambda limit: -limit.airtime)
    return Solution(limits, max(enough, limits[0].airtime), routing)


def _loaded(work: Workload, load: Floats) -> Workload:
    return replace(work, load=load).part(np.flatnonzero(load > 0).tolist())


class _Mix(NamedTuple):
    routing: Split
    times: Floats
    duals: Floats


class _Program:
    def __init__(self, work: Workload, paths: CheapestPaths) -> None:
        self._work, self._paths, self._left = work, paths, _LP_WORK
        self._ways: dict[tuple[int, tuple[int, ...]], Way] = {}
        self._luck = float(work.rates.max(axis=1).mean())
        self._prove(np.ones(len(work)), 1)

    def with_schedules(self, serve: Server) -> tuple[LowerBound, float, Split]:
        work = self._work

        def probe(prices: Floats, iteration: int) -> tuple[Floats, LowerBound]:
            column, prices, earned = serve(prices, iteration)
            error = work.limit(prices, earned).error
            return column, self._prove(prices, float(earned.mean()))._replace(error=error)

        column, limit = probe(np.ones(len(work)), 0)
        service = [*np.eye(len(work)), column]  # any link can have the air to itself
        for iteration in range(1, 2 * ROUNDS):
            supply = np.array(service).T
            routing, times, prices = self._mix(eye_array(len(work), format="csr"), supply)
            # Counted again here, so that the solver's tolerances cannot overstate capacity.
            enough = float(times.sum() + np.maximum(routing.load - supply @ times, 0).sum())
            if work.settled(limit.airtime, enough) or self._left <= 0:
                break
            for keep in (SMOOTHING, 0):
                column, proved = probe(keep * limit.prices + (1 - keep) * prices, iteration)
                limit = tightest(limit, proved)
                service.append(column)
        return limit, enough, routing

    def with_cuts(self) -> tuple[LowerBound, float, Split]:
        work, steady = self._work, self._work.at_mean_rates()
        matching = is_matching(work.sets_of)
        cuts = self._rows([*((links, 1.0) for links in work.members.values()), *_triangles(work)])
        found, room = [], _MATCHING_CUTS if matching else _SCHEDULED_LINKS
        while True:
            limit, routing = self._within(cuts)
            loaded = _loaded(steady, routing.load)
            limits, enough = least_airtime(loaded)
            found.append((enough, routing))
            room -= 1 if matching else len(loaded)
            missing = limits[0].airtime > (cuts @ routing.load).max() * (1 + 1e-7)
            if not missing or min(room, self._left) <= 0:
                break
            cuts = vstack([cuts, *(self._lifted(cut) for cut in limits[:2])], format="csr")
        if not work.steady:  # A cut then gains at most what its luckiest link does in each state.
            luck = [work.rates[:, row.indices].max(axis=1) for row in cuts]
            self._left = max(self._left, _LP_WORK // 4)
            scaled = csr_array(diags_array([1 / each.mean() for each in luck]) @ cuts)
            limit = self._within(scaled)[0]
            if work.sampled:
                spread = max(each.std() / each.mean() for each in luck)
                limit = limit._replace(error=float(spread) / len(work.rates) ** 0.5)
        return limit, *min(found, key=lambda pair: pair[0])

    def alone(self, links: list[int]) -> LowerBound:
        """The limit that one interference set proves, if the traffic cannot go round it."""
        prices = np.zeros(len(self._work))
        prices[links] = 1
        earned = self._work.rates[:, links].max(axis=1)
        error = self._work.limit(prices, earned).error
        return self._prove(prices, float(earned.mean()))._replace(error=error)

    def _within(self, cuts: csr_array) -> tuple[LowerBound, Split]:
        """The routing that keeps the fullest cut emptiest, and what that proves."""
        load = self._routing(np.ones(len(self._ways))).load
        active = np.zeros(cuts.shape[0], bool)
        active[descending(cuts @ load)[:50]] = True
        limit = self._prove(np.zeros(len(load)), 1)
        while True:
            rows = cuts[active]
            routing, times, duals = self._mix(rows, np.ones((rows.shape[0], 1)))
            filled, known = cuts @ routing.load, (len(self._ways), active.sum())
            if duals.any():  # Links that seldom work can scale the cuts to below the tolerance.
                limit = tightest(limit, self._prove(duals @ rows, float(duals.sum())))
            active[[k for k in descending(filled * ~active)[:50] if filled[k] > times[0]]] = True
            close = filled.max() <= limit.airtime * (1 + self._work.tolerance / 10)
            if close or known == (len(self._ways), active.sum()) or self._left <= 0:
                break
            # The duals name few cuts at a time, so also find paths round the nearly full ones.
            crowding = (filled / filled.max()) ** 8 @ cuts
            self._prove(limit.prices + 0.1 * crowding / crowding.max(), 1)
        if self._left > 0:  # Needless detours would leave the schedules no slack.
            tight = cuts[active | (filled > 0.5 * filled.max())]
            most = np.ones((tight.shape[0], 1))
            shorter = self._mix(tight, most, filled.max() * (1 + 1e-11)).routing
            if (cuts @ shorter.load).max() <= filled.max() * (1 + 1e-9):
                routing = shorter
        return limit, routing

    def _prove(self, prices: Floats, earned: float) -> LowerBound:
        """The limit that prices prove, if no schedule earns more. Their paths join the LP."""
        work, free = self._work, self._paths.links
        slight = _SLIGHT * earned / len(work)
        cost, ways, surcharge = self._paths.cheapest(prices[:free] + slight)
        self._ways |= {(way.origin, way.links): way for way in ways}
        earned = earned * (1 + _SLIGHT) + surcharge * self._luck
        return LowerBound((cost + float(prices @ work.load)) / earned, work.links, prices / earned)

    def _mix(self, rows: csr_array, supply: Floats, time: float | None = None) -> _Mix:
        """The least time for which the columns of `supply` cover these sums of link loads.

        Given a `time`, it finds the least total load that fits into it instead.
        """
        ways, origins = list(self._ways.values()), len(self._paths.rates)
        columns = self._paths.columns(ways, len(self._work))
        # A way that ends in a circle can be vastly longer than the others.
        scale = 1 / np.maximum(columns.max(axis=0).toarray().ravel(), 1)
        columns, count = columns @ diags_array(scale), supply.shape[1]
        needs = hstack([rows @ columns, -csc_array(supply)])
        places = [way.origin for way in ways], np.arange(len(ways))
        whole = csr_array((scale, places), shape=(origins, len(ways) + count))
        lengths = np.zeros(len(ways)) if time is None else columns.sum(axis=0)
        self._left -= needs.nnz * max(1, needs.shape[0] // _ROWS) + _CALL
        for method in ("highs-ds", "highs-ipm"):
            result = linprog(
                np.concatenate([lengths, np.full(count, time is None)]),
                A_ub=needs,
                b_ub=-(rows @ self._work.load),
                A_eq=whole,
                b_eq=np.ones(origins),
                bounds=[(0, None)] * len(ways) + [(0, time)] * count,
                method=method,
                options={"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9},
            )
            if result.success:
                shares, times = np.split(np.maximum(result.x, 0), [len(ways)])
                duals = np.maximum(-result.ineqlin.marginals, 0)
                return _Mix(self._routing(shares * scale), times, duals)
        if time is not None:
            return self._mix(rows, supply)
        raise RunError(f"HiGHS could not solve the routing LP: {result.message}")

    def _routing(self, weights: Floats) -> Split:
        ways = [way for way, weight in zip(self._ways.values(), weights, strict=True) if weight > 0]
        origins, used = [way.origin for way in ways], weights[weights > 0]
        shares = used / np.bincount(origins, used)[origins]
        load = self._paths.columns(ways, len(self._work)) @ shares + self._work.load
        return Split(ways, shares, load)

    def _rows(self, cuts: list[tuple[list[int], float]]) -> csr_array:
        starts = np.cumsum([0, *(len(links) for links, _ in cuts)])
        prices = [price for links, price in cuts for _ in links]
        columns = [h for links, _ in cuts for h in links]
        return csr_array((prices, columns, starts), shape=(len(cuts), len(self._work)))

    def _lifted(self, limit: LowerBound) -> csr_array:
        """A cut on the loaded links, extended to idle ones that traffic could merely shift to."""
        sets_of, priced = self._work.sets_of, limit.prices > 0
        links, prices = limit.links[priced].tolist(), limit.prices[priced].tolist()
        nodes = {node for h in links for node in sets_of[h][:2]}
        if (at_once := len(nodes) // 2) * max(prices) <= 1 + 1e-9:
            inside = [h for h, sets in enumerate(sets_of) if nodes.issuperset(sets[:2])]
            return self._rows([(inside, 1 / at_once)])
        alike = {frozenset(sets_of[h]): p for p, h in sorted(zip(prices, links, strict=True))}
        return csr_array([[alike.get(frozenset(sets), 0.0) for sets in sets_of]])


def _triangles(work: Workload) -> Iterator[tuple[list[int], float]]:
    """The commonest odd sets, given in advance. A further set usually covers them anyway."""
    graph = nx.Graph()
    for h, sets in enumerate(work.sets_of if is_matching(work.sets_of) else ()):
        links = graph.get_edge_data(*sets[:2], default={"links": []})["links"]
        graph.add_edge(*sets[:2], links=[*links, h])
    place = {node: i for i, node in enumerate(graph)}
    triangles = (  # networkx has `all_triangles` only from 3.6
        (a, b, c)
        for a, b in graph.edges
        for c in nx.common_neighbors(graph, a, b)
        if place[c] > max(place[a], place[b])
    )
    for nodes in islice(triangles, _TRIANGLES):
        yield [h for i in range(3) for h in graph[nodes[i - 1]][nodes[i]]["links"]], 1.0
