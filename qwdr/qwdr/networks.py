"""A scenario's network, as its policy needs it."""

from collections.abc import Collection

from qwdr_node.policies import traits_of
from qwdr_scenarios.format.schema import Scenario
from qwdr_scenarios.network.graph import Network


def network_for(scenario: Scenario, allowed: Collection[str] = ()) -> Network:
    return Network(scenario, traits_of(scenario.policy.name, allowed, scenario.control_minislot))
