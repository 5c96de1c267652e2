"""What one agent is told about a scenario: its neighbourhood, and nothing further.

The fields keep their names on the wire. The seed and the outages are for the node's data plane,
and a policy sees only the `Neighbourhood` that is made from the rest.
"""

from collections.abc import Iterable
from typing import Any

from qwdr_scenarios.format.fields import Model, omitted_at
from qwdr_scenarios.format.schema import PolicySettings
from qwdr_scenarios.network.arrivals import Traffic
from qwdr_scenarios.network.channels import DirectedLink, Outages
from qwdr_scenarios.network.conflicts import Members
from qwdr_scenarios.network.graph import Element, Network
from qwdr_scenarios.network.timeline import Demand


class Deadline(Model):
    slots: int
    reliability: float


class OwnCell(Model):
    """A cell of a table, as its transmitter knows it."""

    slot: int
    flow: int | None = omitted_at(None)
    """The only flow that may use it."""
    clashes: Members = omitted_at(())
    """The nodes whose cells in that slot collide with it."""


class Outgoing(Model):
    """An element that the agent owns, with the queue that feeds it."""

    element: int
    receiver: int
    downstream: int | None
    """The element whose queue its packets join, or null at the destination."""
    height: int
    """Hops from the flow's furthest source."""
    hop: DirectedLink
    """The directed link on which it sends."""
    traffic: Traffic | None
    demands: tuple[Demand, ...]
    mates: tuple[tuple[int, int], ...]
    """(element, owner) for every queue of the flow, if the flow ever has a target."""
    colour: int
    cells: tuple[int, ...] | None = omitted_at(None)
    """Its slots in a planned frame, in place of its colour."""
    flow: int = omitted_at(0)
    """Only if the policy looks at distances or is `first_come`, or the flow is dynamic or live."""
    shared: bool = omitted_at(False)
    """Whether it serves the dynamic flows."""
    deadline: Deadline | None = omitted_at(None)
    hops: int = omitted_at(0)
    """To the destination. It is given with a deadline, or with `distances`."""
    distances: tuple[int, int] = omitted_at((0, 0))
    """From the transmitter and from the receiver, if the policy looks at them."""
    rate_factor: float = omitted_at(1.0)
    """The flow's packets for each that the link's rate counts, if it has a size of its own."""
    table: tuple[OwnCell, ...] = omitted_at(())
    """Its link's cells in a table. Only the first element of a link has them."""
    leads_on: Members = omitted_at(())
    """Under a table, the dynamic flows that may use a shared element."""


class Incoming(Model):
    """An element that sends packets to the agent."""

    element: int
    transmitter: int
    flow: int
    joins: int | None
    """The agent's element whose queue they join, or null if they are delivered."""
    shared: bool = omitted_at(False)


class Known(Model):
    """An element that the agent owns or shares a set with."""

    element: int
    owner: int
    sets: Members


class PricedSet(Model):
    set: int
    keeper: int
    """The constraint's owner: the node that sets the price."""
    audience: Members
    """Who hears its price. Only the owner is told."""


class Pricing(Model):
    """One agent's part in pricing."""

    sets: tuple[PricedSet, ...]
    """The priced sets of its own elements and of its sets' members, in update order."""
    gradients_to: Members
    gradients_from: Members


class DynamicFlow(Model):
    flow: int
    destination: int
    """A place in `Routing.destinations`."""
    demands: tuple[Demand, ...]
    deadline: Deadline | None
    rate_factor: float = omitted_at(1.0)
    also: Members = omitted_at(())
    """Its other destinations. A node is one of them if its starting distance is 0."""


class Watch(Model):
    """What a node needs to work out the length of a link that can fade for long."""

    rate: float
    """The mean rate, which it expects at the start."""
    first: float | None = omitted_at(None)
    """In place of that, the rate at the start, if the link's ends move."""
    bursts: bool
    """Whether it watches the acknowledgements too."""
    unit: float
    """The length of a link whose goodput is one packet a slot."""
    drop_price: float
    """The penalty of a link that drops every packet."""


class Neighbour(Model):
    node: int
    length: int | None
    """Of the link to it, or null if packets can only come from it."""
    outages: Outages
    distances: tuple[int, ...]
    """Its starting distances."""
    penalty: int = omitted_at(0)
    """The part of `length` that is for the packets that the link would drop."""
    watch: Watch | None = omitted_at(None)


class Routing(Model):
    """One agent's part in dynamic routing."""

    flows: tuple[DynamicFlow, ...]
    first_queue: int
    """The number of node 0's queue for the first of them."""
    traffic: dict[int, Traffic]
    """By flow, for those that enter here."""
    destinations: Members
    hops: tuple[int, ...]
    distances: tuple[int, ...]
    """The fewest hops, and the starting distance, to each destination."""
    neighbours: tuple[Neighbour, ...]
    learns: bool
    """False if no length ever changes. Distance messages would be silent, so none is made."""
    everyone: int
    """The number of nodes if a dynamic flow ever has a target, since any may hold it, or else 0."""
    follows_links: bool = omitted_at(False)
    """Whether any node watches a link. A node that must refuse a shorter route then says so."""
    moves: bool = omitted_at(False)
    """Whether nodes move. A node then hears no neighbour whose link it takes to be down."""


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
    """The conflicting nodes: those that own an element in a set of the agent's elements."""
    earlier: Members
    """The interferers whose updates come before the agent's, in order."""
    later: Members
    keeping: Pricing
    """Its part in setting the prices of constraints."""
    colours: int
    """The length of a static policy's frame."""
    oracle: int
    """The node that decides for all under a centralised policy."""
    neighbours: Members = omitted_at(())
    """The nodes one link away, if the policy talks to them."""
    routing: Routing | None = omitted_at(None)
    typical_rate: float = omitted_at(0.0)
    """The mean goodput of the network's links, if the policy looks at distances."""
    minislot: float = omitted_at(0.0)
    forwards_copies: bool = omitted_at(False)
    first_come: bool = omitted_at(False)
    """Whether a slot serves all the flows of its link, in the order of joining the node."""
    frame: int = omitted_at(0)
    """The length of the table's frame, if the data plane plays one."""
    counts_energy: bool = omitted_at(False)
    """Whether its reports name the nodes that relayed its control messages."""


class ScheduleConfiguration:
    """What one schedule works out from the whole network, for the coordinator to hand out."""

    def __init__(self, network: Network) -> None:
        self.network = network

    def of_node(self, node: int) -> dict[str, Any]:
        """Fields of its `NodeConfig`."""
        return {}

    def of_element(self, element: Element) -> dict[str, Any]:
        """Fields of its `Outgoing`."""
        return {}

    def known(self, node: int) -> Iterable[int]:
        """Elements that the node must know, besides those that share a set with its own."""
        return ()

    def peers(self, node: int) -> Iterable[int]:
        """Nodes that it may wait for, besides the owners of the elements that it knows."""
        return ()
