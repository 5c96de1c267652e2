"""How slowly a flow's surroundings change, as far as the scenario alone can tell.

A run that is short beside these times can look calm from end to end, so no test on its own
delays would notice that it is too short.
"""

import math
from collections.abc import Callable, Sequence

from qwdr_scenarios.format.schema import Arrivals, Bernoulli, Fixed, Markov, OnOff, Poisson
from qwdr_scenarios.network.channels import mean_rate
from qwdr_scenarios.network.graph import Network

_LEAST_SPARE = 0.02
Use = tuple[int, int, float]  # (element, flow, transmissions a slot)


def cycles(network: Network, dynamic: Sequence[Use] = ()) -> list[float]:
    """By flow: the longest mean cycle of the sources and channels that it uses or competes with.

    No scenario says where `dynamic` flows go, so that is taken from the run.
    """
    return _longest(network, dynamic, _cycle)


def spells(network: Network, dynamic: Sequence[Use] = ()) -> list[float]:
    """By flow: the slots' worth of its packets that one burst or fade affects, on average."""
    found = _longest(network, dynamic, _spell)
    # One burst of its own source holds the packets of a whole cycle.
    return [
        max(slots, *(_cycle(each) for _, each in flow.origins))
        for slots, flow in zip(found, network.scenario.flows, strict=True)
    ]


def _longest(
    network: Network, dynamic: Sequence[Use], time: Callable[[object], float]
) -> list[float]:
    by_flow = [max(time(each) for _, each in flow.origins) for flow in network.scenario.flows]
    uses, by_set = (
        [*((e.index, e.flow, 0.0) for e in network.routed), *dynamic],
        [0.0] * len(network.sets),
    )
    for index, flow, _ in uses:
        e = network.elements[index]
        for k in e.sets:
            by_set[k] = max(by_set[k], by_flow[flow], time(network.directed_links[e.link].channel))
    return _slowest(network, uses, by_set)


def _cycle(process: object) -> float:
    if isinstance(process, OnOff):
        return process.mean_on + process.mean_off
    if isinstance(process, Markov):
        return process.mean_good + process.mean_bad
    return 0.0 if isinstance(process, Fixed) else getattr(process, "coherence", 0.0)


def _spell(process: object) -> float:
    if isinstance(process, OnOff):
        return process.mean_on
    return process.mean_bad if isinstance(process, Markov) else _cycle(process)


def relaxation_times(network: Network, dynamic: Sequence[Use] = ()) -> list[float]:
    """By flow: the slots in which the queues of its slowest interference set forget their state.

    In heavy traffic a set's work is a Brownian motion with a variance σ² and a drift ρ − 1, whose
    time scale is σ² / (1 − ρ)². A finite buffer or a deadline shortens it. Only links of a fixed
    rate count, since a policy can get more than the mean rate from the others.
    """
    scenario = network.scenario
    offered = network.offered_between(
        max(network.timeline.slots, default=0), scenario.slots
    ).tolist()
    dispersion = [max(_dispersion(each) for _, each in flow.origins) for flow in scenario.flows]
    load, variance, room, timed = ([0.0] * len(network.sets) for _ in range(4))
    uses = [*((e.index, e.flow, offered[e.index]) for e in network.routed), *dynamic]
    for index, flow, sent in uses:
        e = network.elements[index]
        link = network.directed_links[e.link]
        if isinstance(link.channel, Fixed) and (rate := link.channel.rate or mean_rate(link)):
            spread = dispersion[flow] + (link.loss if link.retries else 0.0)
            for k in e.sets:
                load[k] += sent / rate
                variance[k] += spread * sent / rate**2
                if deadline := scenario.flows[flow].deadline:
                    timed[k] = max(timed[k], deadline)
                else:
                    room[k] += (network.buffer(e.transmitter) or math.inf) / rate
    # A measured load cannot pass 1, and detours can bring it close at no risk.
    least = _LEAST_SPARE if network.dynamic else 1e-9
    by_set = [
        min(noise / max(abs(1 - busy), least) ** 2, (most + more) ** 2 / noise) if noise else 0.0
        for busy, noise, most, more in zip(load, variance, room, timed, strict=True)
    ]
    return _slowest(network, uses, by_set)


def _dispersion(arrivals: Arrivals) -> float:
    """The variance of a slot's arrivals over their mean, bursts aside."""
    if isinstance(arrivals, Bernoulli):
        return 1 - arrivals.rate
    return float(isinstance(arrivals, Poisson | OnOff))


def _slowest(network: Network, uses: Sequence[Use], by_set: Sequence[float]) -> list[float]:
    by_flow = [0.0] * len(network.scenario.flows)
    for element, flow, _ in uses:
        by_flow[flow] = max(by_flow[flow], *(by_set[k] for k in network.elements[element].sets))
    return by_flow
