"""A scenario's network, as its policy needs it."""

from collections.abc import Collection

from qwdr_node.policies import traits_of
from qwdr_scenarios.format.schema import Scenario
from qwdr_scenarios.network.graph import Network
from qwdr_scenarios.network.planning.plan import plan_to_run


def network_for(scenario: Scenario, allowed: Collection[str] = ()) -> Network:
    return Network(scenario, traits_of(scenario.policy.name, allowed, scenario.control_minislot))


def runnable_network(scenario: Scenario, allowed: Collection[str] = ()) -> Network:
    """`network_for`, but a policy that needs a plan and has none is refused with NoPlanError."""
    network = network_for(scenario, allowed)
    if network.traits.planned:
        plan_to_run(network)
    return network
