"""How many packets of each flow had each delay."""

import numpy as np

from qwdr_scenarios.arrays import Ints


class Histograms:
    """One flat array, in which each flow has room for the longest delay that it has seen."""

    def __init__(self, flows: int) -> None:
        self._room = np.zeros(flows, np.int64)
        self._starts = np.zeros(flows + 1, np.int64)
        self._counts = np.zeros(0, np.int64)

    def add(self, flow: Ints, delay: Ints, packets: Ints) -> None:
        if (delay >= self._room[flow]).any():
            self._grow(flow, delay)
        np.add.at(self._counts, self._starts[flow] + delay, packets)

    def of(self, flow: int) -> Ints:
        return self._counts[self._starts[flow] : self._starts[flow + 1]]

    def rows(self) -> Ints:
        """Three rows, for the delays that occurred: flow, delay and packets."""
        cells = np.flatnonzero(self._counts)
        flow = np.searchsorted(self._starts, cells, side="right") - 1
        return np.stack((flow, cells - self._starts[flow], self._counts[cells]))

    def _grow(self, flow: Ints, delay: Ints) -> None:
        old_flow, old_delay, old_packets = self.rows()
        short = delay >= self._room[flow]
        np.maximum.at(self._room, flow[short], delay[short] * 3 // 2 + 16)
        self._starts[1:] = np.cumsum(self._room)
        self._counts = np.zeros(self._starts[-1], np.int64)
        self._counts[self._starts[old_flow] + old_delay] = old_packets
