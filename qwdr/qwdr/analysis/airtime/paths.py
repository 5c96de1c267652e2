"""The cheapest way from each source to its destination, when links have prices.

A packet that a link loses for good costs nothing further. The cost from a node is therefore the
first link's, plus the cost from the next node times the chance of getting there. Without losses,
Dijkstra's search solves that. With them, policy iteration starts from its answer.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.csgraph import dijkstra

from qwdr_scenarios.arrays import Floats, Ints

_DOUBLINGS = 64
_SLOW_LOSS = 1e-4  # a lap; such a circle relieves almost nothing, and upsets the LP
_GAIN = 1e-13  # a smaller share of a cost is rounding


class Way(NamedTuple):
    origin: int
    links: tuple[int, ...]
    airtimes: tuple[float, ...]
    """What each link needs, if all the origin's packets go this way."""
    delivered: float


class Paths:
    """Links are given by `ends`, and origins by `trips`: rows of (from, to). All trips have a path.

    `airtime` is what one packet needs on each link, and `through` its chance of getting across.
    """

    def __init__(
        self, ends: Ints, airtime: Floats, through: Floats, trips: Ints, rates: Floats
    ) -> None:
        nodes, numbered = np.unique(np.vstack([ends, trips]), return_inverse=True)
        pairs = numbered.reshape(-1, 2).astype(np.int32)
        self._tails, self._heads = pairs[: len(ends)].T
        self._sources, goals = pairs[len(ends) :].T
        self._goals, self._tree_of = np.unique(goals, return_inverse=True)
        self._airtime, self._through, self._size = airtime, through, len(nodes)
        self._keys = self._tails.astype(np.int64) * self._size + self._heads
        self._sorted = np.argsort(self._keys)
        self.links, self.rates = len(ends), rates
        self.lossy = bool((through < 1).any())

    def cheapest(self, prices: Floats) -> tuple[float, list[Way], float]:
        """What all the traffic costs at these positive prices, and ways for every origin.

        The last figure is the most that surcharges add to the prices of any one schedule.
        """
        costs = prices * self._airtime
        into = csr_array((costs, (self._heads, self._tails)), shape=(self._size, self._size))
        values, onward = dijkstra(into, indices=self._goals, return_predecessors=True)
        keys = np.arange(self._size) * self._size + np.maximum(onward, 0).astype(np.int64)
        found = np.searchsorted(self._keys, keys, sorter=self._sorted, side="right") - 1
        choice = np.where(onward < 0, -1, self._sorted[found])  # by destination, then node
        ways, dearest = self._ways(choice), np.zeros(self._size)
        if self.lossy:
            # A link that hardly ever loses a packet is charged for what that would save.
            reaching, lost = np.isfinite(values), 1 - self._through
            surcharges = lost * (lost < _SLOW_LOSS) * values[reaching].max()
            for ends in (self._tails, self._heads):
                np.maximum.at(dearest, ends, surcharges / self._airtime)
            values = self._improve(choice, costs + surcharges, reaching)
            ways += self._ways(choice)
        total = float(self.rates @ values[self._tree_of, self._sources])
        return total, ways, float(dearest.sum()) / 2

    def columns(self, ways: list[Way], rows: int) -> csc_array:
        starts = np.cumsum([0, *(len(way.links) for way in ways)])
        links = [h for way in ways for h in way.links]
        airtimes = [time for way in ways for time in way.airtimes]
        return csc_array((airtimes, links, starts), shape=(rows, len(ways)))

    def _improve(self, choice: Ints, costs: Floats, reaching: np.ndarray) -> Floats:
        trees = np.arange(len(choice))[:, None]
        usable = reaching[:, self._heads] & (self._tails != self._goals[:, None])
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
        return Way(origin, tuple(links), tuple(airtimes.tolist()), float(share) * (link < 0))
