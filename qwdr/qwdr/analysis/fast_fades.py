"""What a radio's fast fades would cost senders that cannot foresee them.

A run's senders know each slot's rate, so they wait out a fade for free. A real one sends into it,
and gives the packet up after its retries. That can turn `met` into `missed`.
"""

from collections.abc import Sequence

import numpy as np

from qwdr_scenarios.arrays import Floats
from qwdr_scenarios.format.channel_models import FAST_FADE
from qwdr_scenarios.network.graph import Element, Network

_MOMENTS = 256
_BRIEF = 0.1  # seconds. A radio needs about so long to learn from its losses that a link is bad.
_NEARLY_ALL = 1 - 1e-9  # so that a link that is within reach has a finite cost


def unforeseen_losses(network: Network) -> list[float]:
    """By flow, the share that its worst source would lose so, on the best path at each moment."""
    scenario = network.scenario
    lost = [0.0] * len(scenario.flows)
    if not (scenario.radio and scenario.radio.fading):
        return lost
    slots = (2 * np.arange(_MOMENTS) + 1) * scenario.slots // (2 * _MOMENTS)
    brief = max(FAST_FADE, _BRIEF / (scenario.slot_duration or np.inf) + 1e-6)
    costs = np.empty((len(network.directed_links), _MOMENTS))
    for h, link in enumerate(network.directed_links):
        failing = link.channel.unforeseen_loss(slots, link.retries + 1, brief)
        costs[h] = np.nan_to_num(-np.log1p(-np.minimum(failing, _NEARLY_ALL)), nan=np.inf)
    found: dict[object, Floats] = {}
    for node, f in network.traffic:
        own = network.carriers[f] or network.choices[f]
        if (key := (f if own else None, network.ends[f])) not in found:
            usable = own or [e for e in network.elements if e.shared]
            found[key] = _least_costs(network, usable, network.ends[f], costs)
        # While there is no path at all, the run loses as much as a real network.
        least = np.nan_to_num(found[key][node], posinf=0)
        lost[f] = max(lost[f], float(-np.expm1(-least).mean()))
    return lost


def _least_costs(
    network: Network, usable: Sequence[Element], ends: Sequence[int], costs: Floats
) -> Floats:
    """−ln of the best share that gets from each node to the ends, by Bellman–Ford."""
    hops = np.array([(e.transmitter, e.receiver, e.link) for e in usable], np.int64)
    transmitters, receivers, links = hops.reshape(-1, 3).T
    least = np.full((len(network.ids), _MOMENTS), np.inf)
    least[list(ends)] = 0
    while (better := (offers := least[receivers] + costs[links]) < least[transmitters]).any():
        rows = better.any(axis=1)
        np.minimum.at(least, transmitters[rows], offers[rows])
    return least
