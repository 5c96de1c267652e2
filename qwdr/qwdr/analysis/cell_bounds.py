"""Deadlines that a table's cells put out of reach, at any draw of `phase: random`."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from qwdr.analysis.cell_loads import slots_of
from qwdr.analysis.targets import least_losses, peak_rate
from qwdr.results.verdicts import Obstacle
from qwdr_scenarios.arrays import Floats
from qwdr_scenarios.network.graph import Element, Network

_WORK = 200_000_000  # links × slots of the deadline × slots of the frame, over all flows
_STEP = 2000  # what a link costs in each slot of the deadline, in the same unit
_MOST_PLACES = 1_000_000  # in a frame, at which births are followed
_ROUNDING = 1e-9


class CellBounds:
    """On a flow's on-time share in the long run, if it had its cells to itself."""

    def __init__(self, network: Network) -> None:
        assert network.table
        self._network, self._frame = network, network.table.frame
        self._left, self._losses = _WORK, least_losses(network)

    def obstacle(self, f: int) -> Obstacle | None:
        network, scenario = self._network, self._network.scenario
        flow, elements = scenario.flows[f], network.carriers[f] or network.choices[f]
        sources = {n: network.traffic[n, f] for n in (network.index[n] for n, _ in flow.origins)}
        if not flow.deadline or any(
            each.arrivals.periodic_phase != "random"
            or len(each.rates) > 1
            or scenario.nodes[node].excused
            for node, each in sources.items()
        ):
            return None
        rates = {node: each.rates[0][1] for node, each in sources.items()}
        if not (total := sum(rates.values())):
            return None
        carried = {
            node: min(rate, self._most_sent(elements, f, node)) for node, rate in rates.items()
        }
        bounds = [(sum(carried.values()) / total, "too few")]
        if chances := self._chances(elements, f):
            timely = sum(
                rate * _at_best_phase(chances[n], rate) for n, rate in rates.items() if rate
            )
            bounds.append((timely / total, "too far apart"))
        best, why = min(bounds)
        if best >= flow.reliability - _ROUNDING:
            return None
        digits = max(3, 2 + math.ceil(-math.log10(flow.reliability - best)))
        most = math.ceil(best * 10**digits - _ROUNDING) / 10 ** (digits - 2)
        return Obstacle(
            f"Its cells are {why}: at any phase, at most {most:.{digits}g}% of its packets can"
            f" arrive in time, and {100 * flow.reliability:.8g}% must. Give it more cells",
            certain=True,
        )

    def _most_sent(self, elements: Sequence[Element], f: int, node: int) -> float:
        """The packets a slot that get across, if the node sends in every cell that it may use."""
        network, sent = self._network, 0.0
        for e in (e for e in elements if e.transmitter == node):
            tries = len(slots_of(network, e, f)) / self._frame * peak_rate(network, e, f)
            sent += tries * (1 - self._loss_in_every_cell(e))
        return sent

    def _loss_in_every_cell(self, element: Element) -> float:
        """A cell meets each channel equally, unless their count shares a factor with the frame."""
        network = self._network
        if math.gcd(self._frame, len(network.scenario.hopping) or 1) > 1:
            return self._losses[element.link]
        return max(self._losses[element.link], network.directed_links[element.link].loss)

    def _chances(self, elements: Sequence[Element], f: int) -> dict[int, Floats] | None:
        """By node and slot, for a lone packet with unlimited retries. None if too costly."""
        network, slots = self._network, self._network.scenario.flows[f].deadline_slots
        if (work := len(elements) * slots * (self._frame + _STEP)) > self._left:
            return None
        self._left -= work
        # Copies give a packet further chances, and so does a slot that holds several tries.
        copies = any(network.directed_links[e.link].loses_acks for e in elements)
        success: list[Floats] = []
        for e in elements:
            success.append(np.zeros(self._frame))
            sure = copies or peak_rate(network, e, f) > 1
            success[-1][list(slots_of(network, e, f))] = 1 if sure else 1 - self._losses[e.link]
        # By the slot of the frame from which it may be sent, with ever more slots left.
        nodes = {node for e in elements for node in (e.transmitter, e.receiver)}
        chance = {node: np.full(self._frame, float(node in network.ends[f])) for node in nodes}
        for _ in range(slots):
            later = {node: np.roll(each, -1) for node, each in chance.items()}
            chance = dict(later)
            for e, p in zip(elements, success, strict=True):
                sent = p * later[e.receiver] + (1 - p) * later[e.transmitter]
                chance[e.transmitter] = np.maximum(chance[e.transmitter], sent)
        return chance


def _at_best_phase(chances: Floats, rate: float) -> float:
    """A period that shares a factor with the frame keeps a source to some of its slots."""
    period = Fraction(1 / rate).limit_denominator(max(1, _MOST_PLACES // len(chances)))
    places = np.repeat(chances, period.denominator)
    return float(places.reshape(-1, math.gcd(period.numerator, len(places))).mean(axis=0).max())
