"""What one agent is told about a scenario: its neighbourhood, and nothing further.

The fields keep their names on the wire. The seed and the outages are for the node's data plane,
and a policy sees only the `Neighbourhood` that is made from the rest.
"""

from qwdr_scenarios.format.fields import Model, omitted_at
from qwdr_scenarios.format.schema import PolicySettings
from qwdr_scenarios.network.arrivals import Traffic
from qwdr_scenarios.network.channels import DirectedLink, Outages
from qwdr_scenarios.network.conflicts import Members
from qwdr_scenarios.network.timeline import Demand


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
    """The length of the `tdma` frame."""
    oracle: int
    """The node that decides for all under a centralised policy."""
    neighbours: Members = omitted_at(())
    """The nodes one link away, if the policy talks to them."""
