"""The report of a network that moves."""

import json
import re

import pytest

import qwdr
from qwdr.results.stored import StoredRun
from qwdr.views.reports import movement_map
from qwdr.views.reports.maps import DrawnNetwork
from qwdr.views.reports.pages import report
from qwdr.views.reports.run_answer import findings
from qwdr.views.reports.run_data import RunData
from tests.networks import flight, waypoints
from tests.results.test_outages import BREAK, STEADY, still
from tests.views.test_reports import body, figure, words


def stored(folder, scenario):
    qwdr.run(scenario, engine="fast", out=folder / "run")
    return folder / "run"


def frames(markup):
    return json.loads(re.search('class="frames".*?>(.*?)</script>', markup)[1])


def test_any_run_lists_its_outages(tmp_path):
    page = body(stored(tmp_path, still(events=BREAK)))
    assert "f31.568.336.8" in "".join(words(page).split()) and "figure-movement" not in page


def test_the_mark_is_on_the_path_of_the_source_that_was_out(tmp_path):
    scenario, sources = flight(), [{"source": n, "arrivals": STEADY} for n in ("mast", "drone")]
    scenario["nodes"].append({"id": "mast", "x": -10, "y": 50})
    scenario["flows"] = [{"name": "f", "sources": sources, "destination": "base", "deadline": 20}]
    traces = figure(body(stored(tmp_path, scenario)), "movement")["data"]
    [mark] = [trace for trace in traces if trace.get("name") == "f missed"]
    assert mark["x"][:-1] == pytest.approx([314.3, 500, 314.3], abs=3)


def test_a_larger_network_has_fewer_frames(tmp_path, monkeypatch):
    monkeypatch.setattr(movement_map, "_MOST_CELLS", 1000)
    found = frames(body(stored(tmp_path, waypoints(10, 30))))
    assert 500 < len(found["slots"]) * len(found["links"]) <= 1000 and found["slots"][-1] == 2999


@pytest.mark.browser
def test_the_slider_moves_the_nodes_and_their_links(tmp_path, visit):
    scenario = flight()
    scenario["flows"][0]["name"] = "<img src=x>"
    page = visit(report(stored(tmp_path, scenario)).as_uri())
    page.wait_for_selector("body[data-drawn]")

    def at(frame):
        page.fill("#time", str(frame))
        plot = "document.querySelector('#figure-movement .plot')"
        links, rings, nodes = page.evaluate(f"{plot}.data.slice(-3).map(trace => trace.x)")
        return len(links) // 3, len(rings), round(nodes[1]), page.text_content("#now")

    assert at(40) == (1, 0, 200, "At 20.0 s, 1 of 1 links are up.")
    assert at(100) == (
        0,
        1,
        500,
        "At 50.0 s, 0 of 1 links are up. Not getting through: <img src=x>.",
    )
    assert at(198)[:3] == (1, 0, 10) and not page.locator("img").count()
    page.click("#fly")
    page.wait_for_selector("#now:has-text('At 100.0 s')")
    assert page.text_content("#fly") == "Play"


def first_screen(folder, scenario):
    return findings(RunData(StoredRun(stored(folder, scenario))))


@pytest.mark.parametrize("target", [{"deadline": 20}, {"target_delay": 20}])
def test_the_answer_starts_with_when_a_flow_was_out_of_range(tmp_path, target):
    flow = {"name": "f", "source": "drone", "destination": "base", "arrivals": STEADY}
    found = first_screen(tmp_path, flight(flows=[flow | target]))
    told = re.match(
        r"f was out from (\S+) to (\S+) s. It spent (\d+)% of that time out of range",
        next(iter(found.values()))[0],
    )
    start, end, share = map(float, told.groups())
    # With no deadline, the outage goes on while the queue drains.
    assert (start, (end - start) * share / 100) == pytest.approx((31.4, 37.1), abs=0.4)
    assert "Where it waits" not in found


def test_waits_are_still_told_where_the_load_is_the_main_cause(tmp_path):
    scenario = flight()
    scenario["nodes"][1]["path"] = [[0, 10, 0], [95, 10, 0], [100, 500, 0]]
    scenario["flows"][0] |= {"arrivals": {"rate": 50}, "deadline": 20}
    assert "waits longest at drone" in first_screen(tmp_path, scenario)["Where it waits"][0]


def test_maps_open_with_the_nodes_apart(tmp_path):
    page = body(stored(tmp_path, flight()))
    assert figure(page, "movement")["data"][-1]["x"] == [0, 500]
    assert '<input id="time" type="range" value="100"' in page
    scenario = flight()
    scenario["nodes"].append({"id": "mast", "x": 100, "y": 0})
    assert DrawnNetwork(qwdr.load(scenario), [0]).spots[:, 0] == pytest.approx([0, 1, 0.2])


@pytest.mark.browser
def test_labels_that_would_overlap_are_merged(tmp_path, visit):
    page = visit(report(stored(tmp_path, flight())).as_uri())
    page.wait_for_selector("body[data-drawn]")
    labels = "document.querySelector('#figure-movement .plot').data.at(-1).text"
    assert page.evaluate(labels) == ["base", "drone"]
    page.fill("#time", "0")
    assert page.evaluate(labels) == ["base +1", ""]
