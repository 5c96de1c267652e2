"""What each node is told about the dynamic flows. Its distances are only those at the start."""

from qwdr_broker.configuration import Deadline, DynamicFlow, Neighbour, Routing
from qwdr_scenarios.format.schema import Flow
from qwdr_scenarios.network.arrivals import Traffic
from qwdr_scenarios.network.channels import UNLIMITED
from qwdr_scenarios.network.graph import Network


def deadline_of(flow: Flow) -> Deadline | None:
    if flow.deadline is None:
        return None
    return Deadline(slots=flow.deadline_slots, reliability=flow.reliability)


class RoutingConfigurator:
    def __init__(self, network: Network) -> None:
        self._network, topology, nodes = network, network.topology, range(len(network.ids))
        self._destinations = tuple(sorted({network.destinations[f] for f in network.dynamic}))
        self._flows = tuple(
            DynamicFlow(
                flow=f,
                destination=self._destinations.index(network.destinations[f]),
                demands=network.demands[f],
                deadline=deadline_of(network.scenario.flows[f]),
            )
            for f in network.dynamic
        )
        distances = list(map(topology.distances, self._destinations))
        hops = list(map(topology.hops, self._destinations))
        self._distances = [tuple(each.get(n, UNLIMITED) for each in distances) for n in nodes]
        self._hops = [tuple(each.get(n, 0) for each in hops) for n in nodes]
        self._traffic: list[dict[int, Traffic]] = [{} for _ in nodes]
        for (node, f), traffic in network.traffic.items():
            if not network.carriers.get(f):
                self._traffic[node][f] = traffic
        self._neighbours: list[set[int]] = [set() for _ in nodes]
        for a, b in topology.lengths:
            self._neighbours[a].add(b)
            self._neighbours[b].add(a)
        targeted = any(demand.target for flow in self._flows for demand in flow.demands)
        self.everyone = len(nodes) * targeted

    def config(self, node: int) -> Routing:
        network = self._network
        return Routing(
            flows=self._flows,
            first_queue=len(network.elements),
            traffic=self._traffic[node],
            destinations=self._destinations,
            hops=self._hops[node],
            distances=self._distances[node],
            neighbours=tuple(
                Neighbour(
                    node=other,
                    length=network.topology.lengths.get((node, other)),
                    outages=network.timeline.link_outages(network.ids[node], network.ids[other]),
                    distances=self._distances[other],
                )
                for other in sorted(self._neighbours[node])
            ),
            learns=bool(network.timeline.changes),
            everyone=self.everyone,
        )
