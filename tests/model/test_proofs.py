"""What `check` proves to be impossible, no run may show.

A run reads the same proofs, so its verdict alone would prove little. Its own figures are used too.
"""

import itertools
import random

import pytest

import qwdr
from tests.model.mixed import POLICIES, mixed

SLOTS = 3000


def draws(seed, policies):
    """Mixed scenarios without end, for a test to take the first that suits it."""
    for other in itertools.count(seed, 10**6):
        data = mixed(other, policies[seed % len(policies)], SLOTS)
        data["events"] = [each for each in data.get("events", ()) if "target_delay" not in each]
        yield data


def proofs(data):
    """The groups of flows that cannot all meet their targets, with the reason for each."""
    found = qwdr.check(data | {"control_minislot": 0}).warnings  # which spares it a run
    kinds = "target", "deadline", "lost flow"
    return {each.flows or (each.flow,): each.message for each in found if each.kind in kinds}


@pytest.mark.parametrize("seed", range(9))
def test_a_target_that_is_out_of_reach_is_never_met(seed):
    light = (data | {"load": 0.02} for data in draws(seed, POLICIES))
    data, impossible = next((data, found) for data in light if (found := proofs(data)))
    run = qwdr.run(data, engine="fast")
    for names, reason in impossible.items():
        assert {run.flow(name).verdict for name in names} != {"met"}, reason


def with_what_was_achieved(data):
    """The targets are what a run clearly achieved. Flows with too few packets have none."""
    achieved = set()
    for flow, seen in zip(data["flows"], qwdr.run(data, engine="fast").flows, strict=True):
        flow.pop("target_delay", None)
        if seen.on_time_ci95 and seen.on_time_ci95[0] > 0.1:
            flow["reliability"] = 0.97 * seen.on_time_ci95[0]
            achieved.add(seen.name)
        elif seen.ci95 and seen.delivered > 100 and not (seen.deadline or seen.stranded):
            lost = 1 - seen.delivery_ratio + 2 / seen.delivered**0.5
            flow |= {"target_delay": 1.02 * seen.ci95[1], "max_loss": min(1, lost)}
            achieved.add(seen.name)
    return data, achieved


@pytest.mark.parametrize("seed", range(9))
def test_nothing_that_a_run_achieves_is_out_of_reach(seed):
    load = random.Random(seed).choice([0.02, 0.05, 0.2])
    light = (data | {"load": min(load, data["load"])} for data in draws(seed, POLICIES))
    data, achieved = next(each for each in map(with_what_was_achieved, light) if each[1])
    for names, reason in proofs(data).items():
        # A flow can do well enough although one of its sources is cut off.
        assert "nothing from" in reason or not achieved.issuperset(names), reason


def with_nothing_shed(data):
    """One steady flow with an easy target, whose packets are kept until they are sent.

    Bursts, control or other flows would keep it from being met, whatever the load.
    """
    data |= {"events": [], "buffer": None, "control_minislot": 0, "control_loss": 0}
    for node in data["nodes"]:
        node |= {"buffer": None, "excused": False}
    flow = data["flows"][0] | {"deadline": None, "target_delay": 500, "max_loss": 1}
    flow.pop("reliability", None)
    data["flows"] = [flow | {"arrivals": {"process": "constant", "rate": 0.5}}]
    return data, qwdr.check(data)


@pytest.mark.parametrize("seed", range(12))
def test_an_overload_is_never_met(seed):
    kept = map(with_nothing_shed, draws(seed, ["delay-aware", "greedy", "fifo", "scheduled"]))
    data, found = next(
        (data, check.capacity)
        for data, check in kept
        if check.capacity.upper_bound and not check.moments
    )
    excess = random.Random(seed).choice([1.001, 1.01, 1.1])
    data["load"] *= excess * (found.upper_bound + 2 * found.sampling_error)
    assert not qwdr.run(data, engine="fast").targets_met
