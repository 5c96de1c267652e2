"""Paths from ns-2 files and tables of waypoints."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import qwdr
from qwdr.importing.formats import positions
from qwdr_scenarios import limits
from qwdr_scenarios.format.paths import Track
from tests.networks import flight
from tests.scenarios.samples import write

PUBLIC = Path(__file__).parents[3] / ".." / "shared" / "movement"
START = "$node_(6) set X_ 0\n$node_(6) set Y_ 0\n"
BASE = {"id": "base", "x": 0, "y": 0}
GLOBE = "node,time,lat,lon\ndrone,0,60,10\ndrone,50,60.001,10.002\n"


def loaded(folder, text, nodes=(BASE,), mover="drone", **keys):
    flow = {"name": "f", "source": mover, "destination": "base", "arrivals": {"rate": 0.1}}
    movement = {"file": str(write(folder, text, "moves.txt"))} | keys
    return qwdr.load(flight(nodes=[*nodes, {"id": mover}], movement=movement, flows=[flow]))


def path_of(scenario, name="drone"):
    return np.array(next(node.path for node in scenario.nodes if node.id == name))


def at(time, order):
    return f'$ns_ at {time} "$node_(6) {order}"\n'


@pytest.mark.parametrize(
    ("orders", "path"),
    [
        (at(2, "setdest 30 40 10"), [(2, 0, 0), (7, 30, 40)]),
        (at(4, "setdest 40 30 5") + at(0, "setdest 100 0 10"), [(4, 40, 0), (10, 40, 30)]),
        (at(0, "setdest 100 0 10") + at(3, "setdest 7 7 0"), [(3, 30, 0)]),
        (at(5, "set X_ 9"), [(5, 0, 0), (5, 9, 0)]),
        (at(0, "setdest 50 0 10") + at(2, "set Y_ 9"), [(2, 20, 0), (2, 20, 9)]),
        ("# " + at(1, "setdest 5 5 1") + '$ns_ at 1 "$god_ set-dist 0 1 2"\n', []),
    ],
)
def test_ns2(tmp_path, orders, path):
    found = path_of(loaded(tmp_path, START + orders, mover="6"), "6")
    assert found == approx(np.array([(0, 0, 0), *path]))


@pytest.mark.parametrize(
    "text",
    [
        "node,time,x,y\ndrone,90,1500,0\ndrone,0,10,0\n",
        "Flight 3\n\nUAV;Time (ms);X (km);Y (km)\ndrone;0;0,01;0\ndrone;90000;1,5;0\n",
        "id\tt_min\tx_m\ty_m\ndrone\t0\t10\t0\ndrone\t1.5\t1500\t0\n",
        "node,time,x,y\ndrone,0 s,10 m,0\ndrone,1.5 min,1.5 km,0\n",
        "node,time,x,y\ndrone,10:01:00,1500,0\ndrone,9:59:30,10,0\n",
        "node,time,x,y\ndrone,2025-01-31T23:59:00Z,10,0\ndrone,2025-02-01T01:00:30+01:00,1500,0\n",
        "node,date,time,x,y\ndrone,2025-01-31,23:59:00,10,0\ndrone,2025-02-01,00:00:30,1500,0\n",
        "node,time,x,y\nmast,0,5,5\ndrone,1738000000.5,10,0\ndrone,1738000090.5,1500,0\n",
    ],
)
def test_one_flight_in_many_spellings(tmp_path, text):
    assert path_of(loaded(tmp_path, text)) == approx(np.array([(0, 10, 0), (90, 1500, 0)]))


def test_degrees_share_one_origin(tmp_path):
    by_row = loaded(tmp_path, GLOBE + "base,,60,10\n", nodes=[{"id": "base"}])
    by_origin = loaded(tmp_path, GLOBE, origin=[60, 10])
    flown = np.array([(0, 0, 0), (50, 111.2, 111.2)])
    assert path_of(by_row) - path_of(by_row, "base") == approx(flown, abs=0.05)
    assert path_of(by_origin) == approx(flown, abs=0.05)


def test_the_scenario_stands_alone_and_says_what_it_did(tmp_path, caplog):
    text = "node,t,x,y,alt (ft)\ndrone,0,1,0,100\ndrone,200,9,0,200\nother,0,1,1,100\n"
    scenario = loaded(tmp_path, text)
    (tmp_path / "moves.txt").unlink()
    assert scenario.movement is None
    assert path_of(qwdr.load(scenario))[:, 3] == approx([30.48, 60.96])
    for said in ("nodes: other", "base is at 0", "after 100 s of its 200 s", "as seconds"):
        assert said in caplog.text


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (GLOBE, "'base' is placed in metres"),
        (GLOBE + "drone,60,0,0\n", "line 4: 0, 0 is what"),
        (GLOBE + "drone,60,100,10\n", "line 4: latitude is from"),
        (GLOBE.replace("lat,lon", "x,y"), "look like degrees"),
        ("time,x,y\n0,1,1\n5,2,2\n", "no column names the nodes"),
        ("node,t,x,y\ndrone,1,0,0\ndrone,1,5,0\n", "line 3: 'drone' is elsewhere"),
        ("node,t,x,y\ndrone,23:59:00,0,0\ndrone,00:01:00,5,0\n", "midnight"),
        ("node,t,x,y\ndrone,1738000000000,0,0\ndrone,1738000001000,5,0\n", "needs a unit"),
        ("node,t,x,y\ndrone,2025-01-31T10:00:00Z,0,0\ndrone,2025-01-31T11:00:05,5,0\n", "zone"),
        ("node,t,x,y\ndrone,10:00:00,0,0\ndrone,noon,5,0\n", "line 3: cannot read the time"),
        ("node,t,x (mi),y\ndrone,0,0,0\n", "cannot use the unit 'mi'"),
        ("node,t,x,y,z\ndrone,0,0,0,5\ndrone,1,0,0,\n", "line 3: z"),
        (GLOBE + "Drone.,60,60,10\n", "line 4: 'Drone.' is nearly 'drone'"),
        ("node,time,x,y\ndrone,45720.4166,0,0\ndrone,45720.4175,5,0\n", "spreadsheet's dates"),
        ("node,time,x,y\ndrone,0.4271,0,0\ndrone,0.4281,600,0\n", "head it `time \\(days\\)`"),
        ("node,time,x,y\ndrone,0,0,0\ndrone,0.0035,600,0\n", "fractions of a day"),
        ("node,time (days),x,y\ndrone,0.999,0,0\ndrone,0.001,600,0\n", "midnight"),
        (at(1, "setdest 5 5 1"), "node 6: has nowhere to start"),
        (START + at(1, "setdest 5 5"), "line 3: cannot read"),
        (START + at(1, "setdest 5 nan 1"), "line 3: 'nan'"),
        (START + at(1, "setdest 5 5 -1"), "negative"),
    ],
)
def test_refusals(tmp_path, text, said):
    with pytest.raises(qwdr.InputError, match=said):
        loaded(tmp_path, text)


def test_a_node_that_the_file_lacks_and_the_limit(tmp_path, monkeypatch):
    with pytest.raises(qwdr.InputError, match=r"'7' has no position.*which has 6"):
        loaded(tmp_path, START, nodes=[BASE, {"id": 7}], mover="6")
    monkeypatch.setattr(limits, "WAYPOINTS", 1)
    with pytest.raises(qwdr.InputError, match="limit of 1 waypoints"):
        loaded(tmp_path, GLOBE)


@pytest.mark.parametrize(
    ("name", "node", "time", "place"),
    [
        ("core-sample1.scen", "7", 8, (816 - 90 * 416 / 420.305, 348 - 90 * 60 / 420.305)),
        ("bonnmotion.ns_movements", "0", 100, (378.375, 45.593)),
    ],
)
def test_public_files(tmp_path, name, node, time, place):
    if not (PUBLIC / name).exists():
        pytest.skip(f"{name} is a third party's file, and is not in ../shared/movement")
    scenario = loaded(tmp_path, (PUBLIC / name).read_text(), [BASE | {"x": 500, "y": 200}], node)
    track = Track.of(tuple(map(tuple, path_of(scenario, node))))
    assert track.at(np.array([time]))[0][0, :2] == approx(place, abs=0.001)


def two_rows(folder, times=(0, 60), time="time", height="z"):
    rows = f"drone,{times[0]},0,0,0\ndrone,{times[1]},30,0,100\n"
    return path_of(loaded(folder, f"node,{time},x (m),y (m),{height}\n{rows}"))[-1]


@pytest.mark.parametrize("time", ["Clock time", "Local Time", "time_of_day", "ETA", "Time (UTC)"])
def test_headings_of_clock_times(tmp_path, time):
    assert two_rows(tmp_path, ("10:15:00", "10:16:30"), time) == approx([90, 30, 0, 100])


@pytest.mark.parametrize(
    ("height", "metres"),
    [(h, 100) for h in ("Alt AGL (m)", "Altitude MSL", "height_amsl", "AGL altitude")]
    + [(h, 30.48) for h in ("Alt AGL (ft)", "Altitude (ft MSL)", "alt_ft_agl")],
)
def test_heights_above_the_sea_or_the_ground(tmp_path, height, metres):
    assert two_rows(tmp_path, height=height) == approx([60, 30, 0, metres])


@pytest.mark.parametrize(
    ("times", "seconds"),
    [
        (("12:56:00 PM", "1:00:00 PM"), 240),
        (("11:59:30 am", "12:00:00pm"), 30),
        (("12:59 a.m.", "01:01\u202fa.m."), 120),
        (("2025-01-31 11:59:00 PM", "2025-02-01 12:00:00.5 AM"), 60.5),
    ],
)
def test_times_with_am_and_pm(tmp_path, times, seconds):
    assert two_rows(tmp_path, times)[0] == seconds


@pytest.mark.parametrize(
    ("times", "said"),
    [
        (("12:56:00 PM", "1:00:00"), "line 3: .*'1:00:00' among others with AM or PM"),
        (("11:59:00 PM", "12:01:00 AM"), "pass midnight"),
        (("10:15", "10:16"), "10:15:00 for hours and minutes, or 0:10:15 for minutes"),
    ],
)
def test_ambiguous_times_are_refused(tmp_path, times, said):
    with pytest.raises(qwdr.InputError, match=said):
        two_rows(tmp_path, times)


def in_the_south_west(folder, headings, cells):
    rows = [f"drone,0,{cells.format(60, 10)}", f"drone,50,{cells.format(60.001, 10.002)}"]
    return loaded(folder, "\n".join([f"node,time,{headings}", *rows]), origin=[-60, -10])


HEMISPHERES = [
    ("Latitude (°S),Longitude (°W)", "{},{}"),
    ("lat [deg S],lon (degrees west)", "{},{}"),
    ("lat (ºS),lon (˚W)", "{},{}"),
    ("lat (S),lon (West)", "{},{}"),
    ('"lat (°S, WGS84)",lon (positive west)', "{},{}"),
    ("lat (°N),lon (°E)", "-{},-{}"),
    ("lat (south negative),lon (E/W)", "-{},-{}"),
    ("lat,lon", "{} S,{}W"),
    ("lat (deg),lon (°W)", "{}° S,{}°W"),
    ("lat,lon", "S{},W {}°"),
    ("lat,N/S,lon,E/W", "{},S,{},W"),
    ("lat,lon,GPSLatitudeRef,lon_dir", "{},{},South,w"),
]


@pytest.mark.parametrize(("headings", "cells"), HEMISPHERES)
def test_hemispheres(tmp_path, caplog, headings, cells):
    found = path_of(in_the_south_west(tmp_path, headings, cells))
    assert found == approx(np.array([(0, 0, 0), (50, -111.2, -111.2)]), abs=0.05)
    assert "too long" not in caplog.text and "not used" not in caplog.text


@pytest.mark.parametrize(
    ("headings", "cells", "said"),
    [
        ("lat (°S),lon", "-{},{}", "-60.0 is negative and also marked south; drop"),
        ("lat,lon", "{},-{} W", "-10.0 is negative and also marked west"),
        ("lat,lon,N/S", "-{},{},S", "negative and also marked south"),
        ("lat (°S),lon", "{} N,{}", "both north and south"),
        ("lat,lon", "{} E,{} N", "not east; check the columns' order"),
        ("lat (rad),lon", "{},{}", "cannot use the unit 'rad'"),
    ],
)
def test_contradictory_hemispheres_are_refused_once(tmp_path, headings, cells, said):
    with pytest.raises(qwdr.InputError, match=f"moves.txt, line 2: l.*{said}") as error:
        in_the_south_west(tmp_path, headings, cells)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(("north", "km"), [(46.2, None), (45.9, "1,568"), (-60, "13,344")])
def test_a_distant_origin_is_noted(tmp_path, caplog, north, km):
    scenario = loaded(tmp_path, GLOBE + "base,,60,10.002\n", [{"id": "base"}], origin=[north, 10])
    apart = np.linalg.norm(path_of(scenario)[0] - path_of(scenario, "base")[0])
    assert (apart > 1.01 * 111.195) == bool(km) == ("too long" in caplog.text)
    assert not km or f"up to {km} km" in caplog.text


@pytest.mark.parametrize(("headings", "cells"), HEMISPHERES)
def test_a_table_of_positions_has_the_same_hemispheres(headings, cells):
    rows = [f"id,{headings}", f"a,{cells.format(60, 10)}", f"b,{cells.format(60.5, 10.5)}"]
    sites = positions.read("\n".join(rows), "sites.csv").sites
    assert [site.position for site in sites.values()] == [(-60, -10), (-60.5, -10.5)]


@pytest.mark.parametrize(
    ("heights", "base", "said"),
    [
        ((1050, 1170), {"z": 25}, "base is 1,025 m below them all"),
        ((0, 120), {"z": 1075}, "base is 955 m above them all"),
        ((1050, 1170), {"path": [[0, 0, 0, 0], [9, 0, 0, 50]]}, "base is 1,000 m below"),
        ((1050, 1170), {"z": 1075}, None),
        ((120, 120), {"z": 0}, None),
        ((0, 900), {"z": 2}, None),
    ],
)
def test_a_height_from_another_level_is_noted(tmp_path, caplog, heights, base, said):
    text = "node,time,x,y,z\ndrone,0,0,0,{}\ndrone,50,0,0,{}\n".format(*heights)
    near = {"id": "near", "x": 9, "y": 0, "z": heights[0]}
    loaded(tmp_path, text, [BASE | base, near])
    assert said in caplog.text if said else "one level" not in caplog.text


@pytest.mark.parametrize("listed", [{}, {"nodes": []}, {"nodes": [{"id": "base"}]}])
def test_a_file_may_give_the_nodes(tmp_path, listed):
    data = {key: value for key, value in flight().items() if key != "nodes"} | listed
    rows = "node,time,x,y\nbase,0,0,0\n"
    whole = {"file": str(write(tmp_path, rows + "drone,0,5,0\ndrone,9,50,0\n", "both.csv"))}
    assert [node.id for node in qwdr.load(data | {"movement": whole}).nodes] == ["base", "drone"]
    for more in ({}, {"movement": {"file": str(write(tmp_path, rows, "one.csv"))}}):
        with pytest.raises(qwdr.InputError, match="nodes: needs at least 2"):
            qwdr.load(data | more)
