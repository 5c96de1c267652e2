"""Each node's current, and the life of its battery."""

import pytest

import qwdr
from qwdr.views.reports.battery_map import battery_figure
from qwdr.views.reports.run_data import RunData
from qwdr_scenarios.errors import InputError
from tests.node.policies.test_scheduled import run, table


def approx(expected, rel=0.01, **more):
    """The measured slots do not hold a whole number of packets."""
    return pytest.approx(expected, rel=rel, **more)


def sensor(cells="0ag", *sources, **more):
    """One cell in 20 slots of 10 ms, and a packet a second."""
    usual = {"frame": 20, "slot_duration": "10ms", "battery": "2600mAh", "slots": 10_000}
    return table(cells, *(sources or "a"), **usual | more)


def currents(summary):
    return {node.id: node.mean_current_ua for node in summary.nodes}


def test_the_worked_answer():
    summary = qwdr.run(sensor(slots=1_000_000), engine="fast")
    assert currents(summary) == approx({"a": 56.5, "g": 60.2}, rel=1 / 9000)  # one packet
    assert int(summary.nodes[0].battery_days) == 1917
    assert summary.shortest_lived.id == "g"


def test_units_and_a_nodes_own_battery():
    scenario = sensor(energy={"transmit": "0.1mC", "sleep": 0}, battery="1Ah")
    scenario["nodes"][1]["battery"] = "mains"
    summary = run(qwdr.load(qwdr.load(scenario)))
    assert [node.battery_days for node in summary.nodes] == [approx(10_000 / 24), None]


def test_lost_and_colliding_packets_cost_tries_that_the_receiver_listens_through():
    assert currents(run(sensor(loss=1, retries=2))) == approx({"a": 3 * 54.5 + 2, "g": 5 * 6.4 + 2})
    clash = sensor("0ag 0bh", "a", "b", retries=1, interference={"model": "all"})
    clash["flows"][1]["destination"] = "h"
    assert currents(run(clash)) == approx({"a": 111, "b": 111, "g": 34, "h": 34})


def test_a_receiver_listens_in_a_cell_that_no_flow_uses():
    assert currents(run(sensor("0ag 5ga")))["a"] == approx(56.5 + 5 * 6.4)


def test_a_dead_relay_draws_nothing_and_has_no_life():
    events = [{"slot": 0, "node": "r", "state": "down"}]
    summary = run(sensor("0ar 1as 2rg 3sg", events=events, retries=3))
    relay = summary.nodes[2]
    assert (relay.id, relay.mean_current_ua, relay.battery_days) == ("r", 0, None)
    assert currents(summary)["a"] == approx(2 * 54.5 + 2)  # its try towards the dead relay too
    assert currents(summary)["s"] == approx(54.5 + 60.2)


@pytest.mark.parametrize("policy", ["planned", "tdma", "fifo", "qwdr"])
def test_under_other_policies_a_receiver_listens_in_every_free_slot(policy):
    summary = run(sensor(schedule=None, policy=policy, slots=2000, control_minislot=0))
    control = min(summary.control.transmissions / 20, 99)  # a second, or as many as fit
    told = 100 * summary.nodes[1].transmit_share
    expected = 2 + 32.6 + told * 54.5 + (control - told) * 32.6 + (99 - control) * 6.4
    assert currents(summary)["g"] == approx(expected)
    idle = 0 if policy in ("planned", "tdma") else 0.99 - control / 100
    assert summary.nodes[0].listen_share == approx(idle, abs=0.001)


def test_control_costs_its_mini_slots_and_no_radio_is_on_for_more_than_all_the_time():
    def sink(minislot):
        settings = {"slot_duration": "10ms", "energy": {}, "control_minislot": minislot}
        return qwdr.run("sensor-tree", slots=300, settings=settings, engine="fast").nodes[0]

    whole, brief, briefer = sink(0), sink(0.002), sink(0.001)
    assert whole.transmit_share + whole.receive_share + whole.listen_share == approx(1)
    assert brief.transmit_share == approx(2 * briefer.transmit_share, rel=0.2)
    assert whole.mean_current_ua > brief.mean_current_ua > briefer.mean_current_ua


def test_a_sweep_gives_the_shortest_life(tmp_path):
    sweep = qwdr.sweep(sensor(), loads=[1, 2], seeds=1, processes=1, out=tmp_path)
    lives = [(row["shortest_lived"], row["battery_days"]) for row in sweep.rows]
    assert lives == [("g", approx(1800)), ("a", approx(976))]


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"slot_duration": None}, "battery: needs a slot length"),
        ({"battery": 2600}, "as in 2600mAh"),
        ({"battery": "0mAh"}, "more than 0"),
        ({"energy": {"sleep": "2uC"}}, "as in 2uA"),
        ({"energy": {"listen": "1e999C"}}, "at most"),
    ],
)
def test_bad_keys_are_refused(change, said):
    with pytest.raises(InputError, match=said):
        qwdr.load(sensor(**change))


def test_the_reports_map_shades_each_battery_and_rings_the_first_to_run_out(tmp_path):
    events = [{"slot": 0, "node": "r", "state": "down"}]
    summary = qwdr.run(
        sensor("0ar 1as 2rg 3sg", events=events, retries=3), engine="fast", out=tmp_path
    )
    data = RunData(qwdr.StoredRun(tmp_path))
    _, _, shaded, ring, _ = battery_figure(data).spec["data"]
    assert shaded["marker"]["color"] == approx(
        [n.battery_days for n in summary.nodes if n.id != "r"]
    )
    assert (ring["x"], ring["y"]) == tuple(approx([each]) for each in data.spots[3])
