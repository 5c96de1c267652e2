import pytest

import qwdr
from tests.networks import line


def flow_of(load, target=None, slots=50_000, **more):
    scenario = line(nodes="ab", arrivals=load, slots=slots, flow={"target_delay": target}, **more)
    return qwdr.run(scenario, engine="fast").flows[0]


@pytest.mark.parametrize(
    ("target", "verdict"), [(None, None), (4, "met"), (2, "missed"), (3, "undecided")]
)
def test_a_verdict_needs_the_whole_interval_on_one_side(target, verdict):
    assert flow_of(0.8, target).verdict == verdict


@pytest.mark.parametrize("target", [None, 10**6])
@pytest.mark.parametrize("load", [1.05, 3])
def test_overload_is_unstable_whatever_the_target(load, target):
    flow = flow_of(load, target)
    assert (flow.verdict, flow.ci95) == ("unstable", None)


def test_heavy_load_is_not_taken_for_overload():
    assert {flow_of(0.95, seed=seed).verdict for seed in range(30)} == {None}


def test_a_link_that_fails_late_makes_its_flow_unstable():
    events = [{"slot": 40_000, "link": ["a", "b"], "state": "down"}]
    assert flow_of(0.5, events=events).verdict == "unstable"


def test_a_short_run_cannot_tell():
    flow = flow_of(0.5, target=100, slots=50)
    assert (flow.verdict, flow.ci95) == ("undecided", None)


def test_figures_that_do_not_exist_are_null():
    flow = flow_of(0, target=5)
    assert (flow.mean_delay, flow.ci95, flow.p95_delay, flow.p99_delay) == (None,) * 4


def test_warm_up_is_left_out_of_delays_but_not_of_counts():
    burst = {"process": "trace", "values": [50] + [0] * 98 + [1] + [0] * 100}
    flow = flow_of(burst, slots=200, warmup=60)
    assert (flow.delivered, flow.mean_delay) == (51, 1)


def test_optimality_is_whole_for_the_oracle_and_less_for_qwdr():
    def share(policy):
        return qwdr.run(
            "paper", engine="fast", slots=3000, policy=policy, optimality=True
        ).optimality

    assert share("max-weight") == pytest.approx(1)
    assert 0.5 < share("qwdr") < 0.99
