"""What the format promises about runs."""

import tracemalloc

import pytest

import qwdr
from tests.scenarios.samples import network


def test_every_model_gives_one_digest_on_every_engine():
    radio = {"bandwidth": 9, "path_loss_exponent": 3, "coherence": 4}
    channels = [
        radio,
        radio | {"model": "rician", "k_factor": 3},
        radio | {"model": "fixed"},
        {"model": "markov", "good_rate": 9, "mean_good": 8, "mean_bad": 2},
        {"model": "trace", "values": [9, 0, 4], "repeat": True},
    ]
    processes = [
        {"rate": 0.7},
        {"process": "bernoulli", "rate": 0.5},
        {"process": "constant", "rate": 0.3},
        {"process": "on-off", "rate": 0.5, "mean_on": 3, "mean_off": 6},
        {"process": "trace", "values": [0, 2, 0, 1], "repeat": True},
    ]
    hops = ["ab", "bc", "cd", "de", "ef"]
    scenario = network(
        [(hop, {"channel": channel}) for hop, channel in zip(hops, channels, strict=True)],
        [{"route": list(hop), "arrivals": p} for hop, p in zip(hops, processes, strict=True)],
        [{"id": node, "x": i, "y": 0} for i, node in enumerate("abcdef")],
        policy="qwdr-adaptive",
    )
    runs = [qwdr.run(scenario, engine=engine) for engine in ("memory", "fast", "mqtt")]
    assert len({run.digest for run in runs}) == 1
    assert all(flow.delivered > 20 for flow in runs[0].flows)


@pytest.mark.parametrize("name", ["voice-beside-bulk", "sensor-tree"])
def test_a_bundled_example_meets_its_targets(name):
    assert {flow.verdict for flow in qwdr.run(name, engine="fast").flows} == {"met", None}


@pytest.mark.parametrize("engine", ["memory", "fast"])
def test_an_overloaded_runs_memory_does_not_follow_its_packets(engine):
    flood = network(["ab", "bc"], [{"route": list("abc"), "arrivals": {"rate": 1e6}}], slots=500)
    qwdr.run(flood, engine=engine, slots=10)  # so that imports are not counted
    tracemalloc.start()
    try:
        queued = qwdr.run(flood, engine=engine).flows[0].queued
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert queued > 4e8 and peak < 2e7
