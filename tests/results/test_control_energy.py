"""Control is charged to the nodes that send and relay it."""

import json
import random

import pytest

import qwdr
from qwdr.engines.fast.engine import FastEngine
from qwdr.engines.job import runnable_network
from qwdr.engines.memory import MemoryEngine
from qwdr.results.energy import node_energy
from qwdr_coordinator.statistics import Statistics
from qwdr_coordinator.window import Checkpoint
from qwdr_node.agent import Agent
from qwdr_node.policies import BUILT_IN
from tests.networks import random_scenario, results
from tests.node.test_airtime import star

MINISLOT = 1e-6
COUNTED = {"slot_duration": "10ms", "battery": "1Ah", "control_minislot": MINISLOT}


def hub_share(summary):
    """The hub sends no data, so this is its control transmissions in a slot."""
    return summary.nodes[0].transmit_share / MINISLOT


@pytest.mark.parametrize("engine", [MemoryEngine, FastEngine])
@pytest.mark.parametrize(
    ("policy", "expected"),
    [
        ("q-csma", 4),  # the hub relays one message from each leaf
        ({"name": "greedy", "k0": 0}, 4 + 3),  # gradients, and all claims but the last
        ({"name": "greedy", "k0": 1e-9}, 4 + 3 + 4),  # and it tells each leaf the total backlog
        ({"name": "max-weight", "k0": 0}, 3 + 1),  # to the oracle at a leaf, and its answer
    ],
)
def test_the_hub_of_a_star_relays_for_all(policy, expected, engine):
    statistics = played(star(4, policy=policy, warmup=10, **COUNTED), engine)
    assert statistics.transmitted[0] == expected * 40


@pytest.mark.parametrize("engine", ["memory", "fast"])
def test_a_node_pays_nothing_while_it_is_down(engine):
    events = [{"slot": 25, "node": "hub", "state": "down"}]  # within a window
    scenario = star(4, policy="q-csma", warmup=10, events=events, **COUNTED)
    assert hub_share(qwdr.run(scenario, engine=engine)) == pytest.approx(4 * 15 / 40)


def test_the_engines_agree_over_a_broker():
    scenario = star(3, warmup=10, **COUNTED)
    for flow in scenario["flows"]:  # so that the hub has free slots
        flow["arrivals"] = {"rate": 0.1}
    over_broker = qwdr.run(scenario, engine="mqtt")
    assert results(over_broker) == results(qwdr.run(scenario, engine="fast"))
    assert hub_share(over_broker) > 1


@pytest.mark.parametrize("seed", range(12))
def test_the_engines_agree_and_every_transmission_is_some_nodes(seed):
    scenario = random_scenario(random.Random(seed), faults=bool(seed % 2), extended=seed > 5)
    scenario = qwdr.load(scenario, settings=COUNTED | {"warmup": 0})
    fast, memory = (qwdr.run(scenario, engine=engine) for engine in ("fast", "memory"))
    assert results(fast) == results(memory)
    if not any(event.node for event in scenario.events):
        assert played(scenario, FastEngine).transmitted.sum() == fast.control.transmissions


def played(scenario, first, *later):
    """Each engine after the first goes on from what the one before stored at slot 20."""
    network = runnable_network(qwdr.load(scenario))
    policy, statistics = BUILT_IN[network.scenario.policy.name], Statistics(network)
    engine = first(network, policy, Checkpoint.empty(network))
    while statistics.slot < network.scenario.slots:
        end = min(statistics.slot + 10, network.scenario.slots)
        statistics.add(window := engine.play_window(end))
        if later and statistics.slot == 20:
            state, statistics = json.loads(json.dumps(statistics.state())), Statistics(network)
            statistics.restore(state)
            engine = later[0](network, policy, window.checkpoint())
    return statistics


def test_the_counts_survive_a_resume_on_another_engine():
    resumed = played(star(4, policy="q-csma", warmup=10, **COUNTED), MemoryEngine, FastEngine)
    assert resumed.transmitted.tolist() == [4 * 40, 40, 40, 40, 40]
    assert node_energy(resumed)[0]["transmit_share"] == pytest.approx(4 * MINISLOT)


def test_without_energy_nothing_more_is_sent_or_stored(monkeypatch):
    said, receive = [], Agent.receive

    def spy(agent, message):
        said.append(agent.config.model_dump_json())
        sent = receive(agent, message)
        assert not any(each.relayed for each in sent if each.kind == "report")
        return sent

    monkeypatch.setattr(Agent, "receive", spy)
    assert "transmitted" not in played(star(4, policy="q-csma"), MemoryEngine).state()
    assert said
    assert not any("counts_energy" in config for config in said)
