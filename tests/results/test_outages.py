"""When a flow's packets were not getting through in time."""

import json

import pytest

import qwdr
from qwdr_coordinator import outages
from qwdr_coordinator.statistics import Statistics
from tests import commands
from tests.networks import flight

GONE, BACK = 3144, 6857  # the drone is beyond 314.3 m from the first, and before the second
STEADY = {"process": "constant", "rate": 0.1}
BREAK = [
    {"slot": GONE, "link": ["drone", "base"], "state": "down"},
    {"slot": BACK, "link": ["drone", "base"], "state": "up"},
]


def flow(**more):
    return [{"name": "f", "source": "drone", "destination": "base", "arrivals": STEADY} | more]


def still(link=None, **more):
    """The two nodes of `flight`, with a link of their own."""
    links = [{"from": "drone", "to": "base"} | (link or {"rate": 1})]
    found = flight(nodes=[{"id": "base"}, {"id": "drone"}], links=links, **more)
    return {key: value for key, value in found.items() if key != "radio"}


def traced(down, **more):
    values = [int(slot not in down) for slot in range(10000)]
    return still({"channel": {"model": "trace", "values": values}}, **more)


def spans(scenario, **options):
    found = qwdr.run(scenario, **{"engine": "fast"} | options).flows[0]
    return [(each["from"], each["to"]) for each in found.outages]


def test_a_flight_an_event_and_a_trace_give_one_list():
    [(start, end)] = found = spans(flight())
    assert GONE <= start < GONE + 10 and BACK - 30 <= end <= BACK
    assert found == spans(still(events=BREAK)) == spans(traced(range(GONE, BACK)))
    assert found == spans(flight(slots=200_000)) == spans(flight(warmup=9000))


@pytest.mark.parametrize(("target", "allowed"), [({}, 100), ({"target_delay": 20}, 200)])
def test_packets_with_no_deadline_wait_and_are_late(target, allowed):
    [(start, end)] = spans(flight(flows=flow(**target)))
    # The backlog drains at ten times the rate of arrivals, so the last of it waits less.
    assert GONE <= start < GONE + 10 and end == pytest.approx(BACK + (371 - allowed) / 0.9, abs=40)


@pytest.mark.parametrize("target", [{}, {"deadline": 20}])
def test_an_outage_lasts_to_the_end_of_the_run(target):
    assert spans(flight(slots=5000, flows=flow(**target))) == [(3149, 5000)]


@pytest.mark.parametrize("loss", [0.02, 0.3, 0.7])
def test_scattered_losses_neither_fake_nor_hide_one(loss):
    link = {"rate": 1, "loss": loss}
    assert spans(still(link)) == []
    [found] = spans(still(link, events=BREAK))
    assert found == pytest.approx((GONE, BACK), abs=120)


def test_an_idle_source_has_none():
    pause = [{"slot": 3000, "flow": "f", "rate": 0}, {"slot": 7000, "flow": "f", "rate": 0.1}]
    assert spans(flight(events=pause)) == []


@pytest.mark.parametrize("arrivals", [STEADY, {"rate": 0.1}])
def test_one_source_of_several_is_out(arrivals):
    scenario, sources = flight(), [{"source": n, "arrivals": arrivals} for n in ("drone", "mast")]
    scenario["nodes"].append({"id": "mast", "x": -10, "y": 0})
    scenario["flows"] = [{"name": "f", "sources": sources, "destination": "base", "deadline": 20}]
    [found] = spans(scenario)
    assert found == pytest.approx((GONE, BACK), abs=60)


def test_the_longest_are_kept():
    down = {slot for k in range(120) for slot in range(80 * k, 80 * k + 20 + 10 * (k >= 20))}
    every_slot = flow(deadline=2, arrivals={"process": "constant", "rate": 1})
    found = spans(traced(down, flows=every_slot, routing="hops"))
    assert [start for start, _ in found] == pytest.approx(range(1600, 9600, 80), abs=2)


@pytest.mark.parametrize("target", [{}, {"deadline": 20}])
def test_engines_steps_and_checkpoints_agree(target, monkeypatch):
    events = [each | {"slot": each["slot"] // 10} for each in BREAK]
    flows = flow(arrivals={"rate": 0.3}, **target)
    scenario = still({"rate": 1, "loss": 0.1}, slots=1000, events=events, flows=flows)
    expected = qwdr.run(scenario, engine="fast").flows[0].outages
    monkeypatch.setattr(outages, "_AT_ONCE", 7)
    simulation = qwdr.Simulation(scenario, engine="memory")
    while not simulation.finished:
        simulation.step()
        if simulation.slot % 37 == 0:
            simulation.summary()
            state = json.loads(json.dumps(simulation.recorder.statistics.state()))
            simulation.recorder.statistics = Statistics(simulation.network)
            simulation.recorder.statistics.restore(state)
    assert len(expected) == 1 and simulation.summary().flows[0].outages == expected


def test_the_state_does_not_grow_with_the_run():
    def size(slots):
        simulation = qwdr.Simulation(still({"rate": 1, "loss": 0.4}, slots=slots), engine="fast")
        simulation.run()
        return len(json.dumps(simulation.recorder.statistics.outages.state()))

    assert size(400_000) < 1.3 * size(100_000)


def test_the_terminal_gives_seconds(tmp_path):
    (path := tmp_path / "flight.json").write_text(json.dumps(flight()))
    said = commands.qwdr("run", path, "--engine", "fast").stdout
    assert "f had 1 outage of 36.8 s: 31.5 to 68.3 s." in said
