"""What `check` says of retries, deadlines and the cost of control."""

import pytest

import qwdr
from tests.analysis.networks import network
from tests.analysis.test_free_routing import diamond


def lossy(loss):
    return lambda a, b: {"rate": 1, "loss": loss}


def asking(data, **targets):
    return data | {"flows": [flow | targets for flow in data["flows"]]}


def warnings(data, **options):
    found = qwdr.check(data, **options).warnings
    return {warning.kind: warning.message for warning in found if warning.kind != "in phase"}


@pytest.mark.parametrize(
    ("loss", "retries", "factor"),
    [
        (0.2, 0, 1 / 1.8),
        (0.2, 2, 1 / (1.24 * 1.992)),
        (0.5, "unlimited", 1 / 4),
        (1, 7, 1 / 8),
        (1, "unlimited", 0),
    ],
)
def test_retries_take_airtime(loss, retries, factor):
    found = qwdr.check(network("abc", rate=1, link=lossy(loss), retries=retries))
    assert found.capacity.upper_bound == pytest.approx(factor)


def test_a_deadline_needs_a_slot_for_each_hop():
    for data in (network("abc", rate=0.1), diamond(load=0.1)):
        assert "more hops" in warnings(asking(data, deadline=1.9))["deadline"]
        assert not warnings(asking(data, deadline=2, reliability=1))


@pytest.mark.parametrize(
    ("route", "retries", "deadline", "best", "fix"),
    [
        ("ab", 2, 100, 0.992, "retries"),
        ("ab", "unlimited", 2, 0.96, "deadline"),
        ("abc", 1, 3, 0.64 * 1.4, "deadline"),
        ("abc", 1, 10**10, 0.96**2, "retries"),
    ],
)
def test_a_reliability_is_refused_just_beyond_the_best_chance(route, retries, deadline, best, fix):
    data = network(route, rate=0.01, link=lossy(0.2), retries=retries)
    assert not warnings(asking(data, deadline=deadline, reliability=best))
    message = warnings(asking(data, deadline=deadline, reliability=best + 1e-4))["deadline"]
    assert f"at most {100 * best:.4g}% get through in time. Raise `{fix}`" in message


def test_free_routing_may_take_a_longer_and_surer_path():
    data = diamond(load=0.1, link=lambda a, b: {"rate": 9, "loss": 0.1 * (a + b == "ds")})
    data["links"].append({"from": "s", "to": "d", "rate": 9, "loss": 0.1})
    assert not warnings(asking(data, deadline=2))
    assert (
        "at most 90%"
        in warnings(asking(data, deadline=2), settings={"routing": "hops"})["deadline"]
    )
    assert "at most 90%" in warnings(asking(data, deadline=1))["deadline"]


def into_one_node(reliabilities, phase=0):
    routes = [(f"s{i}", "hub") for i in range(len(reliabilities))]
    data = network(*routes, link=lossy(0.5), retries="unlimited")
    arrivals = {"process": "constant", "rate": 1 / 3, "phase": phase}
    for flow, reliability in zip(data["flows"], reliabilities, strict=True):
        flow |= {"arrivals": arrivals, "deadline": 3, "reliability": reliability}
    return data


@pytest.mark.parametrize("shares", [[0.875], [0.6875] * 2, [0.5] * 3, [0.83, 0.5], [0.875, 0.5]])
def test_the_known_answers_pass_and_a_little_more_does_not(shares):
    assert not warnings(into_one_node(shares))
    assert "deadline" in warnings(into_one_node([share + 0.03 for share in shares]))


def test_only_the_traffic_that_is_owed_can_overload():
    assert not warnings(into_one_node([0.74] * 2, "random"))
    message = warnings(into_one_node([0.8] * 2, "random"))["overload"]
    assert "93.75% of the traffic that must get through" in message


def test_the_loss_that_a_target_delay_allows_counts_retries():
    data = asking(network("ab", link=lossy(0.2)), target_delay=50)
    assert "lose at least 4% of its packets" in warnings(data | {"retries": 1})["target"]
    assert not warnings(data | {"retries": 2})


def test_control_that_takes_the_spare_capacity_is_foreseen():
    data = network("abcd", rate=0.35, slots=1500, control_minislot=0.2)
    data["policy"] = {"name": "greedy", "k0": 0}
    found, ran = qwdr.check(data), qwdr.run(data, engine="memory")
    assert found.control.airtime == pytest.approx(ran.control.airtime, abs=0.03)
    assert ran.flows[0].throughput < 0.3
    (warning,) = found.warnings
    assert "leaves only 30.0% spare" in warning.message
    assert "`policy.min_review` to 2 or more" in warning.message
    assert not warnings(data, settings={"policy.min_review": 2})
    assert not warnings(data, policy="tdma")
