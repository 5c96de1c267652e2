"""What one agent is told about a scenario: its neighbourhood, and nothing further."""

from functools import cached_property

from qwdr_coordinator.configuration.constraint_owners import ConstraintOwners, Pricing
from qwdr_scenarios.format.fields import Model
from qwdr_scenarios.format.schema import PolicySettings
from qwdr_scenarios.network.arrivals import Traffic
from qwdr_scenarios.network.channels import DirectedLink, Outages
from qwdr_scenarios.network.conflicts import Members, colouring
from qwdr_scenarios.network.graph import Element, Network
from qwdr_scenarios.network.timeline import Demand

ORACLE_POLICY = "max-weight"  # the one policy in which an agent is told of every element


class Outgoing(Model):
    """An element that the agent owns, with the queue that feeds it."""

    element: int
    receiver: int
    downstream: int | None
    """The element whose queue its packets join, or null at the destination."""
    height: int
    """Hops from the flow's furthest source."""
    hop: DirectedLink
    traffic: Traffic | None
    demands: tuple[Demand, ...]
    mates: tuple[tuple[int, int], ...]
    """(element, owner) for every queue of the flow, if the flow ever has a target."""
    colour: int


class Incoming(Model):
    """An element that sends packets to the agent."""

    element: int
    transmitter: int
    flow: int
    joins: int | None
    """The agent's element whose queue they join, or null if they are delivered."""


class Known(Model):
    """An element that the agent owns or shares a set with."""

    element: int
    owner: int
    sets: Members


class NodeConfig(Model):
    node: int
    id: str
    seed: int
    policy: PolicySettings
    control_loss: float
    buffer: int | None
    outages: Outages
    outgoing: tuple[Outgoing, ...]
    incoming: tuple[Incoming, ...]
    known: tuple[Known, ...]
    rivals: Members
    """The nodes that own an element in one of the sets of the agent's elements."""
    earlier: Members
    """The interferers whose turns come before the agent's, in order."""
    later: Members
    keeping: Pricing
    colours: int
    """The length of the `tdma` frame."""
    oracle: int
    """The node that decides for all under `max-weight`."""


class Configurator:
    """Cuts a network into briefs."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.interferers = network.find_interferers()
        self.constraint_owners = ConstraintOwners(network)
        self.oracle = network.elements[0].transmitter
        self._incoming: list[list[Element]] = [[] for _ in network.ids]
        for element in network.elements:
            self._incoming[element.receiver].append(element)

    @cached_property
    def colours(self) -> list[int]:
        return colouring(self.network.conflicts)

    @cached_property
    def frame(self) -> int:
        return max(self.colours) + 1

    def config(self, node: int) -> NodeConfig:
        network, scenario = self.network, self.network.scenario
        owned = network.owned[node]
        turn = owned[0].index if owned else 0
        earlier = tuple(n for n in self.interferers[node] if network.owned[n][0].index < turn)
        return NodeConfig(
            node=node,
            id=network.ids[node],
            seed=scenario.seed,
            policy=scenario.policy,
            control_loss=scenario.control_loss,
            buffer=network.buffer(node),
            outages=network.timeline.node_outages(network.ids[node]),
            outgoing=tuple(map(self._outgoing, owned)),
            incoming=tuple(
                Incoming(
                    element=e.index, transmitter=e.transmitter, flow=e.flow, joins=e.downstream
                )
                for e in self._incoming[node]
            ),
            known=tuple(
                Known(element=e.index, owner=e.transmitter, sets=e.sets) for e in self._known(node)
            ),
            rivals=network.conflicting_nodes(node),
            earlier=earlier,
            later=self.interferers[node][len(earlier) :],
            keeping=self.constraint_owners.keeping(node),
            colours=self.frame,
            oracle=self.oracle,
        )

    def mates(self, flow: int) -> list[Element]:
        targeted = any(demand.target for demand in self.network.demands[flow])
        return self.network.carriers[flow] if targeted else []

    def neighbours(self, node: int) -> set[int]:
        """The nodes whose messages this one may wait for, under any policy."""
        found = {*self.interferers[node], *self.constraint_owners.neighbours(node)}
        found.update(e.transmitter for e in (*self._known(node), *self._incoming[node]))
        for element in self.network.owned[node]:
            found.add(element.receiver)
            found.update(mate.transmitter for mate in self.mates(element.flow))
        if self.network.scenario.policy.name == ORACLE_POLICY:
            found.add(self.oracle)
        return found - {node}

    def _known(self, node: int) -> list[Element]:
        network = self.network
        if node == self.oracle and network.scenario.policy.name == ORACLE_POLICY:
            return network.elements
        sets = {*network.sets_of(node), *self.constraint_owners.kept[node]}
        return [network.elements[e] for e in sorted({e for k in sets for e in network.sets[k]})]

    def _outgoing(self, element: Element) -> Outgoing:
        return Outgoing(
            element=element.index,
            receiver=element.receiver,
            downstream=element.downstream,
            height=element.height,
            hop=self.network.directed_links[element.link],
            traffic=element.traffic,
            demands=self.network.demands[element.flow],
            mates=tuple((mate.index, mate.transmitter) for mate in self.mates(element.flow)),
            colour=self.colours[element.index],
        )
