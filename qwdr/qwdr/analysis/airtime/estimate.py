"""A close lower bound on the capacity of a small fading network, without a linear program.

A short run of such a network often ends with its queues still filling, and its verdict then cites
the capacity. Loading the solvers would take longer than the run. With many channel states, service
is nearly a smooth function of the prices, so raising the prices of links that get too little soon
finds schedules that serve all in proportion.
"""

import numpy as np

from qwdr.analysis.airtime.states import channel_states
from qwdr.analysis.airtime.varying import server
from qwdr.analysis.airtime.workload import Workload
from qwdr_scenarios.format.schema import Rayleigh, Rician
from qwdr_scenarios.network.graph import Network

_LINKS, _STATES, _ROUNDS = 32, 2048, 25


def carried_load_factor(network: Network) -> float:
    """A load factor that can be carried, less twice its sampling error, or else 0."""
    scenario, links = network.scenario, network.directed_links
    fading = all(isinstance(link.channel, Rayleigh | Rician) and not link.loss for link in links)
    if network.dynamic or scenario.events or not fading or len(links) > _LINKS:
        return 0.0
    rates, _ = channel_states(scenario, links, range(scenario.slots), _STATES)
    offered, means = np.bincount([e.link for e in network.elements], network.offered), rates.mean(0)
    if not (offered.all() and means.all()):
        return 0.0
    sets = {e.link: e.sets for e in network.elements}
    work = Workload(np.arange(len(links)), offered / means, rates / means, [*sets.values()], True)
    if (serve := server(work)) is None:
        return 0.0
    prices, served, best = work.load.copy(), np.zeros(len(links)), 0.0
    for i in range(_ROUNDS):
        service, *earning = serve(prices, i)
        limit = work.limit(*earning)
        served += (service - served) * max(0.2, 1 / (i + 1))  # itself a mix of schedules
        best = max(best, float((served / work.load).min()) * (1 - 2 * limit.error))
        prices *= np.clip(work.load / limit.airtime / np.maximum(service, 1e-9), 0.5, 2) ** 0.4
        prices /= prices.max()
    return best
