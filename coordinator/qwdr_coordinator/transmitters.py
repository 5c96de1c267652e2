"""Which nodes made a window's control transmissions, for a scenario that counts energy."""

import numpy as np

from qwdr_coordinator.review_periods import ReviewPeriods
from qwdr_scenarios.arrays import Ints
from qwdr_scenarios.network.graph import Network
from qwdr_scenarios.network.timeline import is_down
from qwdr_scenarios.network.topology import middle, search_tree


class Transmitters:
    def __init__(self, network: Network, periods: ReviewPeriods) -> None:
        nodes = len(network.ids)
        self._counts, self._gathering = np.zeros((2, nodes), np.int64)
        outages = enumerate(map(network.timeline.node_outages, network.ids))
        self._outages = [(node, each) for node, each in outages if each]
        if any(periods.gathering):  # each link of a tree carries a sum in, and the total out
            root = middle(network.linked, network.elements[0].transmitter)
            tree = search_tree(network.linked, root, range(nodes))
            self._gathering += np.bincount([*tree, *tree.values()], minlength=nodes)

    def add(self, by_node: Ints, reviews: int, slot: int) -> None:
        """What the agents sent and relayed in some reviews, with no event after `slot`."""
        counts = by_node + reviews * self._gathering
        # The agent of a node that is down still talks, so that no other waits. Its radio does not.
        counts[[node for node, each in self._outages if is_down(each, slot)]] = 0
        self._counts += counts

    def take(self) -> Ints:
        counts, self._counts = self._counts, np.zeros_like(self._counts)
        return counts
