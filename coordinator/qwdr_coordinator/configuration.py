"""Cutting a network into the configuration of each node."""

from collections.abc import Sequence
from functools import cached_property

from qwdr_broker.configuration import (
    Deadline,
    DynamicFlow,
    Incoming,
    Known,
    Neighbour,
    NodeConfig,
    Outgoing,
    Routing,
    ScheduleConfiguration,
    Watch,
)
from qwdr_scenarios.format.schema import Flow
from qwdr_scenarios.network.arrivals import Traffic
from qwdr_scenarios.network.channels import UNLIMITED, working_rate
from qwdr_scenarios.network.graph import Element, Network
from qwdr_scenarios.network.lengths import has_long_bursts
from qwdr_scenarios.network.topology import search_tree


class Configurator:
    def __init__(self, network: Network, schedules: Sequence[ScheduleConfiguration]) -> None:
        """`schedules` are the schedules' parts, which are handed out as they are."""
        self.network, self.schedules = network, schedules
        self.routing = RoutingConfigurator(network) if network.dynamic else None
        self._incoming: list[list[Element]] = [[] for _ in network.ids]
        for element in network.elements:
            self._incoming[element.receiver].append(element)

    @cached_property
    def _as_known(self) -> list[Known]:
        return [
            Known(element=e.index, owner=e.transmitter, sets=e.sets) for e in self.network.elements
        ]

    def config(self, node: int) -> NodeConfig:
        network, scenario = self.network, self.network.scenario
        return NodeConfig(
            node=node,
            id=network.ids[node],
            seed=scenario.seed,
            policy=scenario.policy,
            control_loss=scenario.control_loss,
            buffer=network.buffer(node),
            outages=network.timeline.node_outages(network.ids[node]),
            outgoing=tuple(map(self._outgoing, network.owned[node])),
            incoming=tuple(
                Incoming(
                    element=e.index,
                    transmitter=e.transmitter,
                    flow=e.flow,
                    joins=e.downstream,
                    shared=e.shared,
                )
                for e in self._incoming[node]
            ),
            known=tuple(self._as_known[e.index] for e in self._known(node)),
            rivals=network.conflicting_nodes(node),
            neighbours=self._linked(node),
            routing=self.routing and self.routing.config(node),
            typical_rate=network.topology.typical_rate if network.traits.distances else 0.0,
            minislot=scenario.control_minislot,
            forwards_copies=scenario.duplicates == "forwarded",
            first_come=network.traits.first_come,
            counts_energy=scenario.counts_energy,
            **{k: v for each in self.schedules for k, v in each.of_node(node).items()},
        )

    def flow_elements(self, flow: int) -> list[Element]:
        """The queues that share their backlogs for a flow's weight, which needs a target."""
        targeted = any(demand.target for demand in self.network.demands[flow])
        return self.network.carriers[flow] if targeted else []

    @cached_property
    def peers(self) -> list[set[int]]:
        """For each node, those that it may wait for, and those that may wait for it."""
        found = [self.neighbours(node) for node in range(len(self.network.ids))]
        for node, others in enumerate(found):
            for other in others:
                found[other].add(node)
        return found

    def relays(self, node: int) -> dict[int, int]:
        """The paths of a node's control messages."""
        return search_tree(self.network.linked, node, self.peers[node])

    def neighbours(self, node: int) -> set[int]:
        """The nodes whose messages this one may wait for, under any policy."""
        found = set(self._linked(node)).union(*(each.peers(node) for each in self.schedules))
        found.update(e.transmitter for e in (*self._known(node), *self._incoming[node]))
        for element in self.network.owned[node]:
            found.add(element.receiver)
            if self.network.traits.flow_backlogs and not element.shared:
                found.update(e.transmitter for e in self.flow_elements(element.flow))
        if self.routing and self.network.traits.flow_backlogs:
            found.update(range(self.routing.everyone))
        return found - {node}

    def _linked(self, node: int) -> tuple[int, ...]:
        return self.network.linked[node] if self.network.traits.neighbours else ()

    def _known(self, node: int) -> list[Element]:
        network = self.network
        known = {e for k in network.sets_of(node) for e in network.sets[k]}
        known.update(*(each.known(node) for each in self.schedules))
        return [network.elements[e] for e in sorted(known)]

    @cached_property
    def _distances(self) -> list[tuple[int, int]]:
        """By element of a fixed route: from its transmitter, and from its receiver."""
        network, found = self.network, [(0, 0)] * len(self.network.elements)
        for e in sorted(network.routed if network.traits.distances else (), key=lambda e: e.hops):
            after = 0 if e.downstream is None else found[e.downstream][0]
            found[e.index] = after + network.topology.length(e.transmitter, e.receiver), after
        return found

    def _outgoing(self, element: Element) -> Outgoing:
        network, f, shared = self.network, element.flow, element.shared
        scenario, traits = network.scenario, network.traits
        deadline = None if shared else deadline_of(scenario.flows[f])
        is_live = element.traffic and element.traffic.arrivals.live
        needs_flow = traits.distances or traits.first_come or is_live
        return Outgoing(
            element=element.index,
            receiver=element.receiver,
            downstream=element.downstream,
            height=element.height,
            hop=network.directed_links[element.link],
            traffic=element.traffic,
            demands=() if shared else network.demands[f],
            mates=() if shared else tuple((e.index, e.transmitter) for e in self.flow_elements(f)),
            flow=f if needs_flow or network.dynamic else 0,
            shared=shared,
            deadline=deadline,
            hops=element.hops if traits.distances or deadline else 0,
            distances=self._distances[element.index],
            rate_factor=1.0 if shared else scenario.rate_factor(scenario.flows[f]),
            **{k: v for each in self.schedules for k, v in each.of_element(element).items()},
        )


class RoutingConfigurator:
    """What each node is told about the dynamic flows. Its distances are only those at the start."""

    def __init__(self, network: Network) -> None:
        self._network, topology, nodes = network, network.topology, range(len(network.ids))
        self._destinations = sorted({network.ends[f] for f in network.dynamic})
        self._flows = tuple(
            DynamicFlow(
                flow=f,
                destination=self._destinations.index(network.ends[f]),
                demands=network.demands[f],
                deadline=deadline_of(network.scenario.flows[f]),
                rate_factor=network.scenario.rate_factor(network.scenario.flows[f]),
                also=network.ends[f][1:],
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
        self._moves = network.scenario.moves
        self.everyone = len(nodes) * targeted

    def config(self, node: int) -> Routing:
        network, topology = self._network, self._network.topology
        return Routing(
            flows=self._flows,
            first_queue=len(network.elements),
            traffic=self._traffic[node],
            destinations=tuple(ends[0] for ends in self._destinations),
            hops=self._hops[node],
            distances=self._distances[node],
            neighbours=tuple(
                Neighbour(
                    node=other,
                    length=topology.dynamic_lengths.get((node, other)),
                    outages=network.timeline.link_outages(network.ids[node], network.ids[other]),
                    distances=self._distances[other],
                    penalty=topology.penalties.get((node, other), 0),
                    watch=self._watch(node, other),
                )
                for other in sorted(self._neighbours[node])
            ),
            learns=bool(network.timeline.changes or topology.watched) and not network.table,
            everyone=self.everyone,
            follows_links=bool(topology.watched),
            moves=self._moves,
        )

    def _watch(self, node: int, other: int) -> Watch | None:
        topology = self._network.topology
        if not (link := topology.watched.get((node, other))):
            return None
        rate, first = working_rate(link), link.channel.first_rate(link)
        return Watch(
            rate=rate,
            first=None if first == rate else first,
            bursts=has_long_bursts(link),
            unit=topology.unit,
            drop_price=topology.drop_price,
        )


def deadline_of(flow: Flow) -> Deadline | None:
    if flow.deadline is None:
        return None
    return Deadline(slots=flow.deadline_slots, reliability=flow.reliability)
