"""Paths, radios, and the links that follow from them."""

import itertools
import math
import random

import numpy as np
import pytest
from pytest import approx

import qwdr
from qwdr_scenarios import limits
from qwdr_scenarios.format.overrides import parse_settings
from qwdr_scenarios.format.paths import Track
from qwdr_scenarios.network.channels import ChannelProcess, Links, mean_rate
from tests.networks import RADIO, flight, random_scenario, results, waypoints

TWO_RATES = [{"sensitivity": "-90dBm", "rate": 1}, {"sensitivity": "-80dBm", "rate": 4}]


def rates(scenario, a, b):
    link = Links(scenario).directed(a, b)
    return ChannelProcess(link, scenario.seed).rates(0, scenario.slots)


def standing(metres, **radio):
    nodes = [{"id": "base", "x": 0, "y": 0}, {"id": "drone", "x": metres, "y": 0}]
    return flight(nodes=nodes, radio=RADIO | radio, slots=20000)


def test_the_range_is_314_metres():
    assert qwdr.load(standing(314.2)).radio.ranges == ((approx(314.3, abs=0.05), 1),)
    assert qwdr.run(standing(314.2), engine="fast").flow("f").on_time == 1
    with pytest.raises(qwdr.InputError, match="within its range of 314 m"):
        qwdr.load(standing(314.4))


@pytest.mark.parametrize(
    "same",
    [
        {"power": "1mW", "frequency": "2400 MHz"},
        {"power": "−6 dBm", "antenna_gain": "3dBi", "frequency": 2.4e9},
        {"rates": [{"sensitivity": "1e-9mW", "rate": "100/s"}, {"sensitivity": -50, "rate": 0.5}]},
    ],
)
def test_units_do_not_change_it(same):
    assert qwdr.load(standing(1, **same)).radio.ranges == ((approx(314.3, abs=0.05), 1),)


@pytest.mark.parametrize("seed", range(6))
def test_every_slot_has_the_rate_of_the_formula(seed):
    rng, exponent = random.Random(seed), (2, 2.3)[seed % 2]

    def path():
        times = sorted(rng.choice((5, rng.uniform(0, 25))) for _ in range(rng.randint(1, 6)))
        return [[time, *(rng.uniform(0, side) for side in (900, 500, 50))] for time in times]

    nodes = [{"id": name, "path": path()} for name in ["base", "drone", *"abcdefgh"]]
    radio = RADIO | {"rates": TWO_RATES, "path_loss_exponent": exponent}
    scenario = qwdr.load(flight(nodes=nodes, radio=radio, slots=2000))
    times, linked = np.arange(2000) / 100, {(link.start, link.end) for link in scenario.links}

    def places(node):
        columns = np.array(node["path"]).T
        return np.array([np.interp(times + 1e-12, columns[0], each) for each in columns[1:]])

    for a, b in itertools.combinations(nodes, 2):
        distance = np.linalg.norm(places(a) - places(b), axis=0)
        power = -20 * math.log10(4 * math.pi * 2.4e9 / 299792458) - 10 * exponent * np.log10(
            distance
        )
        wanted = np.where(power >= -80, 4, power >= -90)
        assert ((a["id"], b["id"]) in linked) == wanted.any()
        if wanted.any():
            assert rates(scenario, b["id"], a["id"]).tolist() == wanted.tolist()


@pytest.mark.parametrize("policy", ["delay-aware", "sp-bp", "fifo"])
def test_out_of_range_and_back(policy):
    """It goes out to 500 m, so it is in range for 314.3 / 500 of the time."""
    alone = qwdr.run(flight(policy=policy), engine="fast")
    assert alone.warmup == 0 and alone.flow("f").on_time == approx(314.3 / 500, abs=0.01)
    relayed = flight(policy=policy)
    relayed["nodes"].append({"id": "relay", "x": 250, "y": 0})
    assert qwdr.run(relayed, engine="fast").flow("f").on_time > 0.99
    fixed = qwdr.run(relayed | {"routing": "hops"}, engine="fast")
    assert fixed.flow("f").on_time > 0.99 and "route of f is fixed" in fixed.notes[0]


def test_a_fixed_route_avoids_a_link_that_only_a_fade_bridges():
    scenario = standing(500, fading="rayleigh") | {"routing": "hops"}
    scenario["nodes"].append({"id": "relay", "x": 250, "y": 0})
    assert qwdr.load(scenario).flows[0].route == ("drone", "relay", "base")


def test_a_node_does_not_know_of_a_neighbour_before_it_comes():
    def early(later):
        scenario = flight(slots=3000, policy="sp-bp")
        scenario["nodes"][1]["path"] = [[0, 500, 0], [10, 500, 0], [20, later, 0]]
        scenario["nodes"] += [{"id": "relay", "x": 250, "y": 0}]
        simulation = qwdr.Simulation(scenario)
        while simulation.slot < 1000:
            simulation.step()
        return simulation.summary().flow("f").mean_delay

    assert early(later=10) == early(later=500) >= 2


def test_a_flow_that_never_has_a_path_runs():
    scenario = flight(slots=2000)
    scenario["nodes"] += [{"id": "far", "x": 9000, "y": 0}]
    scenario["flows"][0]["source"] = "far"
    flow = qwdr.run(scenario, engine="fast").flow("f")
    assert (flow.verdict, flow.on_time, flow.cut_off) == ("missed", 0, True)


def test_a_seed_whose_shadows_leave_no_path_counts():
    """At the range of the mean power, half of the seeds have a link."""
    scenario = standing(314.3, shadowing=6) | {"slots": 300}
    runs = [qwdr.run(scenario, engine="fast", seed=seed).flow("f") for seed in range(60)]
    assert {(run.cut_off, run.on_time) for run in runs} == {(True, 0), (False, 1)}
    assert 18 <= sum(run.cut_off for run in runs) <= 42
    seed = next(seed for seed, run in enumerate(runs) if run.cut_off)
    assert qwdr.run(scenario, engine="memory", seed=seed).flow("f").on_time == 0
    assert "never has a path" in qwdr.check(scenario | {"seed": seed}).warnings[0].message


def test_fading_follows_rayleighs_law():
    for metres in (100, 314.3, 500):
        scenario = qwdr.load(standing(metres, fading="rayleigh"))
        up = math.exp(-((metres / 314.3) ** 2))
        assert rates(scenario, "base", "drone").mean() == approx(up, abs=0.012)
        assert mean_rate(Links(scenario).directed("base", "drone")) == approx(up, abs=0.003)


def test_shadowing_has_its_deviation_and_is_the_same_both_ways():
    """At a mean power of 6 dB above the sensitivity, one deviation of 6 dB takes a link down."""
    nodes = [{"id": "base", "path": [[0, 0, 0], [200, 0, 1e5]]}]
    nodes += [{"id": "drone", "path": [[0, 157.5, 0], [200, 157.5, 1e5]]}]
    scenario = qwdr.load(flight(nodes=nodes, radio=RADIO | {"shadowing": "6dB"}, slots=20000))
    there, back = rates(scenario, "base", "drone"), rates(scenario, "drone", "base")
    assert there.tolist() == back.tolist() and there.mean() == approx(0.841, abs=0.02)
    assert rates(qwdr.load(scenario, seed=2), "base", "drone").tolist() != there.tolist()


@pytest.mark.parametrize(("speed", "pause"), [([0, 20], 0), ([1, 19], [0, 60]), (10, "20s")])
def test_random_waypoints_are_steady_from_the_start(speed, pause):
    scenario = waypoints(1500, speed, slots=900, slot_duration="1s")
    scenario["movement"] |= {"area": [600, "0.3km"], "pause": pause}
    scenario |= {"radio": None, "links": [{"from": 0, "to": 1, "rate": 1}]}
    scenario["flows"] = [{"name": "f", "route": [0, 1], "arrivals": {"rate": 0}}]
    times = np.array([0.0, 15, 60, 899])
    places, velocities = zip(
        *(Track.of(n.path).at(times) for n in qwdr.load(scenario).nodes), strict=True
    )
    speeds, leg = np.linalg.norm(velocities, axis=2), 24.14  # the mean distance is 241.4 m
    moving = leg / (leg + {"0": 0, "[0, 60]": 30, "20s": 20}[str(pause)])
    assert (speeds > 0).mean(axis=0) == approx([moving] * 4, abs=0.045)
    assert speeds.mean(axis=0) == approx([10 * moving] * 4, abs=0.55)
    spread = np.array(places)[:, :, 0].std(axis=0)
    assert spread == approx([spread.mean()] * 4, rel=0.05) and np.max(places) <= 600


def test_a_loaded_scenario_follows_a_change_as_its_file_would():
    written = waypoints(12, 20)
    loaded = qwdr.load(written)
    assert qwdr.load(loaded) == loaded
    for change in ({"seed": 5}, {"slots": 9000}, {"radio.power": "-6dBm"}, {"movement.speed": 3}):
        assert qwdr.load(loaded, settings=change) == qwdr.load(written, settings=change) != loaded


def test_a_stored_run_holds_its_paths(tmp_path):
    qwdr.run(waypoints(6, 20, slots=300), engine="fast", out=tmp_path)
    assert (tmp_path / "scenario.json").read_text().count('"path"') == 6
    assert qwdr.replay(tmp_path, engine="memory").verified


@pytest.mark.parametrize("seed", range(30))
def test_the_engines_agree(seed):
    options = dict.fromkeys(("faults", "extended", "radios", "moving"), True)
    scenario = random_scenario(random.Random(seed), most_nodes=6, **options)
    engines = ("fast", "mqtt" if seed < 2 else "memory")
    first, second = (results(qwdr.run(scenario, engine=engine)) for engine in engines)
    assert first == second


def test_interference_by_range_holds_pairs_that_are_ever_near():
    def node(name, x, y=0):
        return {"id": name, "x": x, "y": y}

    def throughput(passing):
        nodes = [node("a", 0), node("b", 10), node("c", 5000)]
        nodes += [{"id": "d", "path": [[0, -5000, passing], [10, 5000, passing]]}]
        flows = [{"name": a, "route": [a, b], "arrivals": {"rate": 3}} for a, b in ("ab", "cd")]
        links = [{"from": a, "to": b, "rate": 1} for a, b in ("ab", "cd")]
        scenario = flight(nodes=nodes, links=links, flows=flows, radio=None, slots=1000)
        found = qwdr.run(
            scenario | {"interference": {"model": "range", "range": 50}}, engine="fast"
        )
        assert any("cautious" in note for note in found.notes)
        return sum(flow.throughput for flow in found.flows)

    assert (throughput(49), throughput(51)) == approx((1, 2), abs=0.02)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"slot_duration": None, "flows.f.deadline": 5}, "nodes[1].path: needs a slot length"),
        ({"nodes.drone.path": [[0, 1]]}, "[time, x, y]"),
        ({"nodes.drone.path": [[2, 0, 0], [1, 0, 0]]}, "put the times in order"),
        ({"nodes.drone.path": [[0, 0, 0, 9], [1, 0, 0]]}, "only some points have a height"),
        ({"nodes.drone.path": [[0, "1ft", 0]]}, "use m or km"),
        ({"nodes.drone.path": None}, "needs its `x` and `y` in metres"),
        ({"radio.power": 20}, "with its unit"),
        ({"radio.frequency": 2.4}, "with its unit"),
        ({"radio.fading": "rician"}, "go together"),
        ({"radio": None}, "or add a `radio`"),
        ({"radio": None, "links": [{"from": "base", "to": "drone"}]}, "only a `radio` follows"),
        ({"movement": {"model": "waypoint", "area": 9}}, "an `area` and a `speed`"),
        ({"movement": {"model": "waypoint", "area": 9, "speed": [3, 1]}}, "the least first"),
        (
            {"movement": {"model": "waypoint", "area": 1e-3, "speed": 99}},
            "waypoints, and the limit",
        ),
    ],
)
def test_mistakes(settings, message):
    with pytest.raises(qwdr.InputError) as error:
        qwdr.load(flight(), settings=settings)
    assert message in str(error.value) and "\n" not in str(error.value)


def test_too_many_pairs_are_refused():
    nodes = [{"id": name, "x": 0, "y": 0} for name in ["base", "drone", *range(3000)]]
    with pytest.raises(qwdr.InputError, match=f"over {limits.RADIO_PAIRS:,} pairs"):
        qwdr.load(flight(nodes=nodes))


@pytest.mark.parametrize(
    ("length", "slot", "slots"),
    [("480s", "1ms", 480_000), ("4 min", "10ms", 24_000), ("1s", "3ms", 334), ("2e3", "1ms", 2000)],
)
def test_the_length_of_a_run_may_be_a_time(length, slot, slots):
    assert qwdr.load(flight(slots=length, slot_duration=slot)).slots == slots


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"slots": "4s", "slot_duration": None}, "slots: 4s needs a slot length"),
        ({"slots": "0s"}, "slots: 0s is 0 slots"),
        ({"slots": "1e20h"}, "slots: 1e20h is .* slots, and should be 1 to"),
    ],
)
def test_lengths_that_cannot_be_slots(keys, said):
    with pytest.raises(qwdr.InputError, match=said):
        qwdr.load(flight(**keys))


@pytest.mark.parametrize("axis", "xyz")
def test_a_coordinate_beside_a_path_gets_a_remedy_that_works(caplog, axis):
    scenario = flight()
    scenario["nodes"][1]["path"] = [[0, 10, 0, 5], [50, 500, 0, 5]]
    qwdr.load(scenario, settings={f"nodes.drone.{axis}": 77})
    assert "`--set nodes.drone.path=null`" in caplog.text
    caplog.clear()
    settings = parse_settings(f"nodes.drone.{each}" for each in ("x=7", "y=8", "z=9", "path=null"))
    assert qwdr.load(scenario, settings=settings).nodes[1].way == ((0, 7, 8, 9),)
    assert "ignored" not in caplog.text


@pytest.mark.parametrize(
    ("at", "slot"), [("0s", 0), ("70ms", 7), ("71ms", 8), ("1min", 6000), (9, 9)]
)
def test_an_event_may_be_at_a_time(at, slot):
    assert qwdr.load(flight(events=[{"slot": at, "flow": "f", "rate": 0}])).events[0].slot == slot
