"""Importing and generating nodes that move."""

import pytest
from pytest import approx

from qwdr import InputError, load
from qwdr.analysis.capacity import capacity
from qwdr.importing.drafting import import_topology
from qwdr.importing.settings import Design, Reading
from tests.commands import qwdr_json
from tests.scenarios.samples import write

TABLE = "node,time,x,y\nbase,0,0,0\ndrone,0,10,0\ndrone,50,500,0\n"
NS2 = "".join(f"$node_({n}) set {axis}_ {50 * n}\n" for n in range(4) for axis in "XY")


def test_a_flight_with_a_radio_and_a_table_of_flows(tmp_path):
    flows, out = write(tmp_path, "source,rate\ndrone,5/s\n", "flows.csv"), tmp_path / "out.yaml"
    report = qwdr_json(
        *("import", write(tmp_path, TABLE, "log.csv"), "--out", out, "--power", "4mW"),
        *("--sensitivity", "-90dBm=1", "--sensitivity", "-70dBm=400/s", "--flows", flows),
        *("--destination", "base", "--deadline", "200ms", "--slot-duration", "20ms"),
    )
    scenario = load(out)
    assert scenario.radio.ranges == ((approx(62.9, abs=0.1), 8), (approx(628.7, abs=0.1), 1))
    assert (scenario.slots, scenario.routing, scenario.policy.name) == (
        2500,
        "dynamic",
        "delay-aware",
    )
    assert scenario.nodes[1].path == ((0, 10, 0), (50, 500, 0))
    assert (scenario.flows[0].deadline, scenario.flows[0].arrivals.rate) == (10, approx(0.1))
    assert "--frequency 2.4GHz" in report["warnings"][0]
    assert "--power" not in report["warnings"][0]


def test_scaled_flows_fit(tmp_path):
    scenario = import_topology(write(tmp_path, NS2, "a.scen"), design=Design(load=1)).scenario
    assert [node.id for node in scenario.nodes] == list("0123")
    assert 1 <= capacity(scenario).max_load_factor <= 6.1


def test_generated_waypoints_follow_the_seed(tmp_path):
    out = tmp_path / "out.yaml"
    qwdr_json(
        "generate", "waypoint", "--nodes", 8, "--speed", "2,36km/h", "--pause", 1, "--out", out
    )
    scenario = load(out)
    assert (scenario.movement.speed, scenario.movement.pause) == (approx((2, 10)), (1, 1))
    assert scenario.movement.area == approx((557, 557), abs=1)
    assert scenario.nodes[0].path != load(out, seed=2).nodes[0].path


def imported(folder, text=TABLE, flows=None, *options):
    out = folder / "out.yaml"
    table = ("--flows", write(folder, flows, "flows.csv")) if flows else ()
    file = write(folder, text, "log.csv")
    return out, qwdr_json("import", file, "--out", out, "--overwrite", *table, *options)


@pytest.mark.parametrize(("options", "seconds"), [((), 50), (("--slots", 123), 1.23)])
def test_a_flight_keeps_its_length_in_time(tmp_path, options, seconds):
    out, _ = imported(tmp_path, TABLE, None, *options)
    assert load(out).slots == approx(100 * seconds)
    assert load(out, settings={"slot_duration": "1ms"}).slots == approx(1000 * seconds)


def test_generated_waypoints_keep_their_length_in_time(tmp_path):
    qwdr_json("generate", "waypoint", "--nodes", 4, "--out", out := tmp_path / "out.yaml")
    assert load(out, settings={"slot_duration": "4ms"}).slots == 25_000


@pytest.mark.parametrize("more", ["", "base,40,5,6,2\n"])
def test_a_node_that_stays_still_can_be_moved(tmp_path, more):
    text = f"node,time,x,y,z\nbase,0,5,6,2\n{more}drone,0,10,0,0\ndrone,50,10,0,90\n"
    base, drone = load(imported(tmp_path, text)[0], settings={"nodes.base.x": -60}).nodes
    assert (base.position, base.path) == ((-60, 6, 2), None)
    assert drone.path == ((0, 10, 0, 0), (50, 10, 0, 90))


@pytest.mark.parametrize(
    ("heading", "late", "early", "start"),
    [
        ("Time", "10:16:00", "10:15:00", "10:15:00"),
        ("Time", "1:16:00 PM", "1:15:00 PM", "13:15:00"),
        ("Date,Time", "2025-02-01,00:00:30", "2025-01-31,23:59:30", "2025-01-31 23:59:30"),
    ],
)
def test_the_scenario_says_where_time_and_place_start(tmp_path, heading, late, early, start):
    rows = f"d,{late},-33.499,151.25\nd,{early},-33.501,151.25\nbase,{early},-33.5,151.25\n"
    out, report = imported(tmp_path, f"Drone,{heading},Lat,Lon\n{rows}")
    for said in (out.read_text(), str(report["notes"])):
        assert f"0 s is the earliest time, {start}." in said
        assert "x = y = 0 is latitude -33.5, longitude 151.25;" in said
    drone, base = load(out).nodes
    assert base.position == (0, 0, 0) and drone.path == ((0, 0, -111.2), (60, 0, 111.2))


def test_a_table_of_positions_gives_its_origin_and_heights_too(tmp_path):
    text = "id,lat,lon,Alt AGL (ft)\na,48.001,2,0\nb,48,2,100\nc,47.999,2,0\n"
    out, _ = imported(tmp_path, text, None, "--range", 200)
    assert "x = y = 0 is latitude 48, longitude 2;" in out.read_text()
    assert load(out).nodes[1].position == (0, 0, approx(30.48))


@pytest.mark.parametrize("heading", ["Drone", "UAV ID", "Vehicle name", "Source"])
def test_flows_take_the_names_of_their_sources(tmp_path, heading):
    flows = f"{heading},Rate (packets/s)\ndrone,5\n"
    [flow] = load(imported(tmp_path, TABLE, flows, "--destination", "base")[0]).flows
    assert (flow.name, flow.origins[0][0], flow.arrivals.rate) == ("drone", "drone", approx(0.05))


def test_flows_from_one_source_are_numbered(tmp_path):
    out, _ = imported(tmp_path, TABLE, "source,destination\ndrone,base\ndrone,base\n")
    assert [flow.name for flow in load(out).flows] == ["f1", "f2"]


@pytest.mark.parametrize(
    ("sizes", "options", "size"),
    [
        ((100, 100), (), 100),
        ((50, 200), (), 200),
        ((50, 200), ("--packet-size", 80), 80),
        (("", ""), (), 1500),
    ],
)
def test_a_radio_in_bits_counts_the_flows_largest_packets(tmp_path, sizes, options, size):
    flows = "source,destination,rate,packet size\ndrone,base,1/s,{}\nbase,drone,1/s,{}\n"
    radio = ("--sensitivity", "-90dBm=240kbit/s")
    out, report = imported(tmp_path, TABLE, flows.format(*sizes), *radio, *options)
    scenario = load(out)
    assert (scenario.packet_size, scenario.radio.ranges[0][1]) == (size, approx(300 / size))
    assert ("--packet-size" in str(report["warnings"])) == (size == 1500)


def test_scaled_flows_offer_the_same_bytes_whatever_size_links_count(tmp_path):
    def rate(size):
        options = ("--sensitivity", "-90dBm=240kbit/s", "--packet-size", size)
        out, _ = imported(tmp_path, TABLE, "from,to,packet size\ndrone,base,100\n", *options)
        return load(out).flows[0].arrivals.rate

    assert [rate(size) for size in (20, 100, 1500)] == approx([1.5] * 3)


@pytest.mark.parametrize(
    ("text", "reading", "design", "said"),
    [
        (TABLE, {"range": 5}, {}, "--range: .* holds paths"),
        (TABLE.replace("time", "Hold time"), {}, {}, "for waypoints head the column of times"),
        (TABLE, {}, {"power": "14"}, "--power: give"),
        (TABLE, {}, {"sensitivity": ["-90dBm"]}, "give its rate"),
        (TABLE, {}, {"sensitivity": ["90=1"]}, "--sensitivity: give"),
        (TABLE, {}, {"power": "-60dBm"}, "no two nodes ever"),
        (TABLE.replace("base,0,0,0\n", ""), {}, {}, "has one node"),
        ("source,target\na,b\n", {}, {"power": "0dBm"}, "for nodes that move"),
    ],
)
def test_refusals(tmp_path, text, reading, design, said):
    with pytest.raises(InputError, match=said):
        import_topology(write(tmp_path, text, "a.csv"), Reading(**reading), Design(**design))


@pytest.mark.parametrize("command", ["generate", "import"])
def test_a_deadline_uses_the_slot_length_that_is_assumed(tmp_path, command):
    source = "waypoint" if command == "generate" else write(tmp_path, TABLE, "log.csv")
    qwdr_json(command, source, "--deadline", "200ms", "--out", tmp_path / "out.yaml")
    assert {flow.deadline for flow in load(tmp_path / "out.yaml").flows} == {20}


def test_where_nothing_moves_a_deadline_still_needs_a_slot_length(tmp_path):
    with pytest.raises(InputError, match="200ms needs a slot length"):
        import_topology(write(tmp_path, "a,b\nb,c\n", "a.csv"), design=Design(deadline="200ms"))


@pytest.mark.parametrize(
    ("heading", "times", "metres", "seconds"),
    [
        ("time (days)", (0.5, 0.5025), 600, (0, 216)),
        ("time (s)", (0.5, 0.5025), 600, (0.5, 0.5025)),
        ("time", (0.25, 0.75), 10, (0.25, 0.75)),
    ],
)
def test_times_under_one(tmp_path, heading, times, metres, seconds):
    rows = f"base,0,0,0\ndrone,{times[0]},10,0\ndrone,{times[1]},{10 + metres},0\n"
    scenario = import_topology(write(tmp_path, f"node,{heading},x,y\n{rows}", "a.csv")).scenario
    assert [point[0] for point in scenario.nodes[1].path] == approx(seconds)
