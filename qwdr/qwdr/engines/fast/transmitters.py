"""Reads from the kernel's counts of messages which nodes sent and relayed them."""

import numpy as np

from qwdr_coordinator.review_periods import ReviewPeriods
from qwdr_coordinator.transmitters import Transmitters
from qwdr_node.radio import Air
from qwdr_node.whole_network import WholeNetwork


class AirTransmitters(Transmitters):
    def __init__(self, whole: WholeNetwork, periods: ReviewPeriods, air: Air) -> None:
        super().__init__(whole.network, periods)
        self._air, self._nodes = air, whole.transmitters()

    def read(self, reviews: int, slot: int) -> None:
        air = self._air
        np.add.at(air.by_node, self._nodes, air.departures.repeat(air.transmissions))
        self.add(air.by_node, reviews, slot)
        air.by_node[:] = air.departures[:] = 0
