"""Running totals of dynamic routing: the links that each flow took, reordering, and repairs."""

from bisect import bisect_right
from typing import Any

import numpy as np

from qwdr_broker.messages import Counters
from qwdr_coordinator.window import Window
from qwdr_scenarios import limits
from qwdr_scenarios.arrays import Ints
from qwdr_scenarios.network.graph import Network

LEAST_SHARE = 0.01  # of a flow's packets, below which views leave a link out


class RoutingStatistics:
    def __init__(self, network: Network) -> None:
        flows = len(network.scenario.flows)
        self._changes, self._dynamic = network.timeline.changes, np.array(network.dynamic, np.int64)
        shape = len(network.elements), len(network.dynamic), len(Counters._fields)
        self._counters = np.zeros(shape, np.int64)
        self.reordered = np.zeros(flows, np.int64)
        """Packets delivered in a later slot than one that entered after them, as in RFC 4737."""
        self._newest = np.zeros(flows, np.int64)
        self.repairs: dict[int, int] = {}
        """By slot of a failure or a return: the slots until the last distance changed."""

    def add(self, window: Window) -> None:
        if not self._dynamic.size:
            return
        self._add_carried(window.carried)
        self._count_reordered(window.deliveries)
        for review in window.rerouted:
            start, end = window.slots[review : review + 2].tolist()
            change = self._changes[bisect_right(self._changes, start) - 1]
            self.repairs[change] = end - change

    @property
    def carried(self) -> Ints:
        """As `Window.carried`, for the run so far."""
        element, k = np.nonzero(self._counters.any(axis=2))
        return np.column_stack((element, self._dynamic[k], self._counters[element, k]))

    def state(self) -> dict[str, Any]:
        arrays = {"carried": self.carried, "reordered": self.reordered, "newest": self._newest}
        return {name: each.tolist() for name, each in arrays.items()} | {
            "repairs": [*self.repairs.items()]
        }

    def restore(self, state: dict[str, Any]) -> None:
        if state["carried"]:
            self._add_carried(np.array(state["carried"], np.int64))
        self.reordered[:], self._newest[:] = state["reordered"], state["newest"]
        self.repairs = dict(state["repairs"])

    def _add_carried(self, rows: Ints) -> None:
        self._counters[rows[:, 0], np.searchsorted(self._dynamic, rows[:, 1])] += rows[:, 2:]

    def _count_reordered(self, deliveries: Ints) -> None:
        _, flow, slot, delay, packets = deliveries
        # Within a slot the oldest come first, so that only earlier slots can have overtaken them.
        order = np.lexsort((-delay, slot, flow))
        flow, born = flow[order], (slot - delay)[order]
        offset = flow * limits.SLOTS  # so that one running maximum serves all flows
        newest = np.maximum(np.maximum.accumulate(born + offset) - offset, self._newest[flow])
        np.add.at(self.reordered, flow, packets[order] * (born < newest))
        np.maximum.at(self._newest, flow, born)
