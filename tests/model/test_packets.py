"""Both engines' data planes against the packet model, on random scenarios with every fault."""

import json
import random
from collections import Counter
from itertools import count, islice

import numpy as np
import pytest

import qwdr
from qwdr.engines.fast.engine import FastEngine
from qwdr.engines.job import runnable_network
from qwdr.engines.memory import MemoryEngine
from qwdr.engines.recorder import Recorder
from qwdr.policy import Greedy
from qwdr_broker.messages import Counters
from qwdr_coordinator.review_periods import ReviewPeriods
from qwdr_node.policies import BUILT_IN
from qwdr_scenarios.network.topology import on_fixed_routes
from tests.model.inputs import Draws, flow_name, schedules
from tests.model.mixed import mixed
from tests.model.packets import PacketModel
from tests.networks import WITHOUT_TABLE, random_scenario, runnable

SEEDS = 12


class Erratic(Greedy):
    """It takes a quarter of the slots, whoever else does."""

    def decide(self, queues, gradients):
        rng = random.Random(f"{self.neighbourhood.node} {self.radio.review.slot}")
        slots = [rng.getrandbits(62) & rng.getrandbits(62) for _ in queues]
        yield ()
        return [0.25] * len(queues), slots


class Witness(Recorder):
    """Keeps each window that an engine hands over, in the model's terms."""

    def __init__(self, network, engine):
        super().__init__(network, engine, record=engine == "memory")
        self.windows, self.messages = [], []

    def watch(self, engine):
        while not self.finished:
            self.add(
                engine.play_window(ReviewPeriods(self.network).window_end(self.statistics.slot))
            )

    def add(self, window):
        super().add(window)
        self.messages += map(json.loads, window.record)
        flows, deliveries = self.network.scenario.flows, Counter()
        for _, flow, slot, delay, packets in window.deliveries.T.tolist():
            deliveries[flows[flow].name, slot, delay] += packets
        contents = [
            [born for born, packets in queue.runs for _ in range(packets)]
            for queue in window.checkpoint().queues
        ]
        backlogs = np.zeros((len(window.queues), len(contents)), int)
        backlogs[:, [e.index for e in self.network.routed]] = window.queues
        backlogs[window.held[0], window.held[1]] = window.held[2]
        self.windows.append(
            {
                "backlogs": backlogs.tolist(),
                "deliveries": deliveries,
                "counters": [Counters(*row) for row in window.counters.tolist()],
                "contents": contents,
            }
        )


def modelled_window(model, queues, reviews):
    model.counters.clear()
    model.deliveries.clear()
    backlogs = []
    for schedule in reviews:
        model.play_review(schedule)
        backlogs.append([len(model.counted(queue)) for queue in queues])
    none = dict.fromkeys(Counters._fields, 0)
    return {
        "backlogs": backlogs,
        "deliveries": Counter(model.deliveries),
        "counters": [Counters(**none | model.counters[queue]) for queue in queues],
        "contents": [[packet.born for packet in model.queues[queue]] for queue in queues],
    }


def compare(scenario, policy, fast):
    """Returns the names of all that happened. Both engines must follow `memory`'s schedules."""
    network = runnable_network(scenario)
    runs = [Witness(network, "memory")]
    runs[0].watch(MemoryEngine(network, policy, runs[0].start, record=True))
    if fast:
        runs.append(Witness(network, "fast"))
        runs[1].watch(FastEngine(network, policy, runs[1].start))
    model, happened = PacketModel(scenario, Draws(scenario)), set()
    queues = [(network.ids[node], flow_name(network, flow)) for node, flow in network.queues]
    reviews = iter(schedules(network, runs[0].messages))
    for windows in zip(*(run.windows for run in runs), strict=True):
        expected = modelled_window(model, queues, islice(reviews, len(windows[0]["backlogs"])))
        for run, window in zip(runs, windows, strict=True):
            assert window == expected, f"{run.engine} differs before slot {model.slot}"
        happened.update(*(+counters for counters in model.counters.values()))
        happened.update(["delivered"] if model.deliveries else [])
    assert model.slot == scenario.slots
    return happened | {cause for _, _, cause in model.drops}


def playable(scenario):
    """No message of `fifo` says which dynamic flows a slot was open to."""
    return on_fixed_routes(scenario) if scenario.policy.name == "fifo" else scenario


def faulty(name, seed, extended=False, **settings):
    rng = random.Random(f"{name} {seed}")
    scenario = random_scenario(rng, policies=[name], faults=True, extended=extended)
    return qwdr.load(playable(scenario), settings=settings)


def modelled(name):
    """Mixed scenarios, but for tables, scaled rates and ranges that move, which the model lacks."""
    for seed in count():
        data = mixed(seed, name)
        copies = {"retries": data["retries"] or 2, "ack_loss": data.get("ack_loss") or 0.2}
        scenario = qwdr.load(data | copies)
        moving_range = scenario.moves and scenario.interference.model == "range"
        if not (scenario.plans_table or scenario.policy.weight_scales_rate or moving_range):
            yield runnable(playable(scenario))


EVERYTHING = {*Counters._fields, "delivered", "link", "buffer", "outage", "late"}
EVERYTHING -= {"extra"}  # these scenarios leave `weight_scales_rate` off
OF_DEADLINES = {"retried", "expired", "late", "copies"}


@pytest.mark.parametrize("name", WITHOUT_TABLE)
def test_built_in_policies_on_memory_and_fast(name):
    scenarios = [faulty(name, seed, extended=seed % 3 > 0) for seed in range(SEEDS)]
    scenarios += islice(modelled(name), SEEDS)
    runs = [(each, compare(each, BUILT_IN[name], fast=True)) for each in scenarios]
    assert set().union(*(happened for _, happened in runs)) >= EVERYTHING - {"collisions"}
    assert all(each.control_loss for each, happened in runs if "collisions" in happened)


@pytest.mark.parametrize("name", ["qwdr", "qwdr-adaptive", "greedy"])
def test_collisions_from_lost_control_messages(name):
    scenarios = [faulty(name, seed, control_loss=0.4) for seed in range(SEEDS, 2 * SEEDS)]
    runs = [compare(scenario, BUILT_IN[name], fast=False) for scenario in scenarios]
    assert set().union(*runs) == EVERYTHING - OF_DEADLINES


def test_collisions_of_a_plug_in_under_every_kind_of_interference():
    scenarios = [faulty("greedy", seed) for seed in range(4 * SEEDS)]
    assert {each.interference.model for each in scenarios} == {"node", "two-hop", "range"}
    assert any(each.interference.sets for each in scenarios)
    runs = [compare(each, Erratic, fast=False) for each in scenarios]
    assert set().union(*runs) == EVERYTHING - OF_DEADLINES
