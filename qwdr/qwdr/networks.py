"""A scenario's network, as its policy needs it."""

from qwdr_node.policies import traits_of
from qwdr_scenarios.format.schema import Scenario
from qwdr_scenarios.network.graph import Network


def network_for(scenario: Scenario) -> Network:
    return Network(scenario, traits_of(scenario.policy.name))
