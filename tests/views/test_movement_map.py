"""The report of a network that moves."""

import json
import re

import pytest

import qwdr
from qwdr.views.reports import movement_map
from qwdr.views.reports.pages import report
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
