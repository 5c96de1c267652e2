"""Which packets, and which sources, have no way to their destination when a run ends."""

from functools import cache

from qwdr_coordinator.results.statistics import FIELD, Statistics
from qwdr_scenarios.network.channels import mean_rate
from qwdr_scenarios.network.graph import Element
from qwdr_scenarios.network.timeline import is_down


def stranding(statistics: Statistics) -> tuple[list[int], list[bool]]:
    """By flow: its stranded packets, and whether it is cut off."""
    network, flows = statistics.network, statistics.network.scenario.flows
    stranded, cut_off, last = [0] * len(flows), [False] * len(flows), statistics.slot - 1
    if statistics.slot < network.scenario.slots:
        return stranded, cut_off

    def is_dead(element: Element) -> bool:
        link = network.directed_links[element.link]
        never_sent = not statistics.counters[element.index, FIELD["sent"]]
        hopeless = link.loss == 1 and link.retries > 0  # they are kept, to no purpose
        return is_down(link.outages, last) or hopeless or (never_sent and mean_rate(link) == 0)

    blocked: set[int] = set()
    for element in sorted(network.routed, key=lambda element: element.hops):
        if element.downstream in blocked or is_dead(element):
            blocked.add(element.index)
    reaching = cache(lambda destination: network.topology.hops(destination, last))
    for q, (node, f) in enumerate(network.queues):
        dynamic = q >= len(network.elements)
        if q in blocked or (dynamic and node not in reaching(network.destinations[f])):
            stranded[f] += int(statistics.queues[q])
            cut_off[f] |= (node, f) in network.traffic and bool(statistics.judged[q])
    return stranded, cut_off
