"""The best chance that a packet has of arriving, if it has the network to itself."""

import math
from collections.abc import Sequence

import numpy as np

from qwdr_scenarios.network.graph import Element, Network

_COUNTED_RETRIES = 64  # More are taken as unlimited, which can only raise a chance.
_WORK = 50_000_000  # links × tries × slots, over all flows
_STEP = 1500  # what a slot costs in itself, in the same unit


class Chances:
    """Dynamic programming over the slots that are left, and the tries made on the present hop."""

    def __init__(self, network: Network) -> None:
        self._network, self._left = network, _WORK
        self._shared = [e for e in network.elements if e.shared]
        self._known: dict[tuple[int, float], dict[int, float] | None] = {}

    def of_flow(self, flow: int, slots: float = math.inf) -> float | None:
        """No policy delivers a larger share within `slots`. None if that is too costly to find."""
        network, scenario = self._network, self._network.scenario
        end = network.destinations[flow]
        if scenario.is_dynamic(scenario.flows[flow]):
            if (end, slots) not in self._known:
                self._known[end, slots] = self._by_node(self._shared, end, slots)
            found = self._known[end, slots]
        else:
            found = self._by_node(network.carriers[flow], end, slots)
        nodes = [network.index[node] for node, _ in scenario.flows[flow].origins]
        span = scenario.warmup_slots, scenario.slots
        rates = [network.traffic[node, flow].mean_rate(*span) for node in nodes]
        if found is None or not any(rates):
            return None
        return float(np.average([found[node] for node in nodes], weights=rates))

    def _by_node(
        self, elements: Sequence[Element], end: int, slots: float
    ) -> dict[int, float] | None:
        links = [self._network.directed_links[e.link] for e in elements]
        ends = np.array([(e.transmitter, e.receiver) for e in elements])
        nodes, numbered = np.unique(ends, return_inverse=True)
        tails, heads = numbered.reshape(-1, 2).T
        loss, retries = np.array([(link.loss, link.retries) for link in links]).T
        counted = (retries <= _COUNTED_RETRIES) & (loss > 0)
        tries = np.arange(int(retries[counted].max(initial=0)) + 1)[:, None]
        again, tries_then = loss * (tries < retries), np.minimum(tries + counted, len(tries) - 1)
        chance, elapsed = np.tile(nodes == end, (len(tries), 1)).astype(float), 0
        while elapsed < slots:
            self._left -= again.size + _STEP
            if self._left < 0:
                return None
            sent = (1 - loss) * chance[0, heads] + again * chance[tries_then, tails]
            better = chance.copy()
            np.maximum.at(better, (tries, tails), sent)
            if (better == chance).all():
                break
            chance, elapsed = better, elapsed + 1
        return dict(zip(nodes.tolist(), chance[0].tolist(), strict=True))
