"""How slowly a flow's surroundings change, as far as the scenario alone can tell.

A run that is short beside these times can look calm from end to end, so no test on its own
delays would notice that it is too short.
"""

import math
from collections.abc import Sequence

from qwdr_scenarios.format.schema import Arrivals, Bernoulli, Fixed, Markov, OnOff, Poisson
from qwdr_scenarios.network.channels import mean_rate
from qwdr_scenarios.network.graph import Network


def cycles(network: Network) -> list[float]:
    """By flow: the longest mean cycle of the sources and channels that it uses or competes with."""
    by_flow = [max(_cycle(each) for _, each in flow.branches) for flow in network.scenario.flows]
    own = [
        max(by_flow[e.flow], _cycle(network.directed_links[e.link].channel))
        for e in network.elements
    ]
    return _slowest(network, [max((own[e] for e in each), default=0.0) for each in network.sets])


def _cycle(process: object) -> float:
    if isinstance(process, OnOff):
        return process.mean_on + process.mean_off
    if isinstance(process, Markov):
        return process.mean_good + process.mean_bad
    return 0.0 if isinstance(process, Fixed) else getattr(process, "coherence", 0.0)


def relaxation_times(network: Network) -> list[float]:
    """By flow: the slots in which the queues of its slowest interference set forget their state.

    In heavy traffic a set's work is a Brownian motion with a variance σ² and a drift ρ − 1, whose
    time scale is σ² / (1 − ρ)². A finite buffer shortens it. Only links of a fixed rate count,
    since a policy can get more than the mean rate from the others.
    """
    scenario = network.scenario
    offered = network.offered_between(
        max(network.timeline.slots, default=0), scenario.slots
    ).tolist()
    dispersion = [max(_dispersion(each) for _, each in flow.branches) for flow in scenario.flows]
    load, variance, room = ([0.0] * len(network.sets) for _ in range(3))
    for e in network.elements:
        link = network.directed_links[e.link]
        if isinstance(link.channel, Fixed) and (rate := link.channel.rate or mean_rate(link)):
            for k in e.sets:
                load[k] += offered[e.index] / rate
                variance[k] += dispersion[e.flow] * offered[e.index] / rate**2
                room[k] += (network.buffer(e.transmitter) or math.inf) / rate
    by_set = [
        min(noise / max((1 - busy) ** 2, 1e-18), most**2 / noise) if noise else 0.0
        for busy, noise, most in zip(load, variance, room, strict=True)
    ]
    return _slowest(network, by_set)


def _dispersion(arrivals: Arrivals) -> float:
    """The variance of a slot's arrivals over their mean, bursts aside."""
    if isinstance(arrivals, Bernoulli):
        return 1 - arrivals.rate
    return float(isinstance(arrivals, Poisson | OnOff))


def _slowest(network: Network, by_set: Sequence[float]) -> list[float]:
    flows = range(len(network.scenario.flows))
    return [max(by_set[k] for e in network.carriers[f] for k in e.sets) for f in flows]
