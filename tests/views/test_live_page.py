"""The live view in Chromium."""

import json
import math
import select
from contextlib import contextmanager

import pytest

import qwdr
from qwdr.results.stored import StoredRun
from qwdr.studies.replays.trace import trace_reviews
from qwdr.views.live.server import watching
from tests.brokers import finish, listening, running_broker, started, wait_for
from tests.networks import flight
from tests.views.networks import FLOWS, NODES, TITLE, chain, crowded, diamond
from tests.views.telemetry import outline, progress, published

pytestmark = pytest.mark.browser
INKED = """id => {
  const canvas = document.getElementById(id);
  return canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data.some(Boolean);
}"""
# For each node, how many dark pixels of the message lie in the ring just outside it.
TOUCHED = """() => map.spots.map(([x, y]) => {
  const reach = Math.ceil(map.radius + 9), pen = byId("flight").getContext("2d");
  const { data } = pen.getImageData(x - reach, y - reach, 2 * reach, 2 * reach);
  return data.filter((alpha, i) => i % 4 === 3 && alpha === 255).length;
})"""


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with running_broker(tmp_path_factory.mktemp("broker")) as found:
        yield found


def shows(page, selector, text):
    return wait_for(lambda: text in page.text_content(selector), f"{text!r} in {selector}")


def slot_on(page):
    return int(page.text_content("#slot").replace(",", ""))


@contextmanager
def viewer(address, *options):
    with started("watch", "--broker", address.url, "--port", 0, *options) as process:
        assert select.select([process.stderr], [], [], 90)[0], "it gave no URL"
        yield process, process.stderr.readline().removeprefix("live view: ").strip()


def test_it_follows_a_real_run_and_changes_no_result(address, visit, tmp_path, brake):
    brake(60)
    scenario = tmp_path / "chain.json"
    scenario.write_text(json.dumps(chain(slots=500)))
    shared = ["--broker", address.url, "--run-id", "real"]
    with viewer(address, "--exit-with-run") as (watcher, url):
        page = visit(url)
        shows(page, "#awaiting", f"Waiting for a run on {address.url}")
        with (
            started("coordinator", scenario, "--json", "--deadline", 120, *shared) as coordinator,
            started("node", "--id", "a", "--id", "b", *shared),
        ):
            wait_for(lambda: page.text_content("#notice") == "Waiting for node c.", "a and b")
            assert (page.text_content("#up"), slot_on(page)) == ("2", 0)
            with started("node", "--id", "c", *shared):
                wait_for(lambda: 0 < slot_on(page) < 500, "the page to advance")
                brake(0)
                summary = json.loads(finish(coordinator)[0])
        finish(watcher)
    shows(page, "#state", "finished")
    assert slot_on(page) == 500
    assert summary["digest"] == qwdr.run(scenario, engine="memory").digest
    means = page.locator("#flows td:nth-child(2)").all_text_contents()
    voice, bulk = (f"{flow['mean_delay']:.3g}" for flow in summary["flows"])
    assert means == [voice, f"▲ {bulk}"]
    assert page.text_content("#counts") == "1 met · 1 missed"
    assert page.locator("#flows .pill").all_text_contents() == ["met", "missed"]
    assert page.text_content("#reasons") == f"bulk: {summary['flows'][1]['reason']}"
    assert "β_ex" in page.text_content("#control")
    assert page.evaluate(INKED, "map")
    assert page.evaluate(INKED, "trend")


def rows_of(page, table):
    return [row.locator("td").all_text_contents() for row in page.locator(f"#{table} tr").all()]


def test_a_beta_goes_from_one_node_to_its_interferers_and_outlasts_the_run(visit, tmp_path, brake):
    nodes, file = [*NODES, "d"], tmp_path / "crowded.json"
    scenario = crowded(nodes, slots=100)
    for i, node in enumerate(scenario["nodes"]):  # far apart, so that no curve passes a third node
        node.update(x=math.cos(i * math.pi / 2), y=math.sin(i * math.pi / 2))
    file.write_text(json.dumps(scenario))
    plain = qwdr.run(file, engine="memory", out=tmp_path / "plain", record=True)
    brake(60)
    with started("run", file, "--watch", "--port", 0, "--pace", "20ms", "--json") as run:
        assert select.select([run.stderr], [], [], 90)[0], "it gave no URL"
        page = visit(run.stderr.readline().removeprefix("live view: ").strip())
        page.locator("#betas .chosen").wait_for()  # it plays by itself
        brake(0)
        assert json.loads(finish(run)[0])["digest"] == plain.digest
    shows(page, "#notice", "keeps the results")
    assert (page.text_content("#state"), slot_on(page)) == ("finished", 100)

    page.click("#forward")
    review = int(page.text_content("#played").split()[1].strip(","))
    (trace,) = trace_reviews(StoredRun(tmp_path / "plain"), [review])
    told = [beta for beta in trace.betas if beta.values]
    assert f"{len(told)} of {len(trace.betas)} β_ex messages" in page.text_content("#said")
    for row, beta in zip(rows_of(page, "betas"), told, strict=True):
        values = [float(text.replace("−", "-")) for text in row[3].split()]
        assert values == pytest.approx([value for _, value in beta.values], rel=0.005)
    shares = [element.share for element in trace.elements if element.share]
    assert [float(row[3]) for row in rows_of(page, "shares")] == pytest.approx(shares, rel=0.005)

    page.click("#betas tr")
    sender, hearers = told[0].sender, told[0].heard_by
    assert len(hearers) == 2  # and d, which sends nothing, is not one
    label = page.get_attribute("#flight", "aria-label")
    assert label.endswith(f"goes from {sender} to {', '.join(hearers)}")
    reached = [node in (sender, *hearers) for node in nodes]
    wait_for(lambda: list(map(bool, page.evaluate(TOUCHED))) == reached, "the message to arrive")
    assert page.locator("img, a, br").count() == 0


def test_a_phone_shows_a_dynamic_runs_verdicts_first_and_then_its_routes(address, visit):
    with watching(address, None, "127.0.0.1", 0) as url:
        page = visit(url)
        page.set_viewport_size({"width": 360, "height": 640})
        shows(page, "#awaiting", f"Waiting for a run on {address.url}")
        summary = qwdr.run(diamond(slots=700), broker=address)
        shows(page, "#state", "finished")
    pills = page.locator("#flows .pill")
    assert pills.all_text_contents() == [flow.verdict for flow in summary.flows]
    for box in (pill.bounding_box() for pill in pills.all()):
        assert box["x"] + box["width"] <= 360 and box["y"] + box["height"] <= 640
    assert "80% in 30" in page.text_content("#flows")
    assert f"took {summary.repairs[0].slots} slot" in page.text_content("#repairs")
    assert f"{100 * summary.control.airtime:.3g}% of the airtime" in page.text_content("#air")
    assert page.text_content("#backlog").split()[0] == str(sum(f.queued for f in summary.flows))
    assert "No β_ex was sent under policy sp-bp." in page.text_content("#said")
    assert page.locator("#beta-list").is_hidden()
    page.fill("#find", "b")
    shows(page, "#tip", "% → d")
    page.fill("#find", "s")
    shows(page, "#tip", "% → a")


def test_names_stay_text(address, visit):
    network = outline(NODES, FLOWS, scenario=TITLE, policy=NODES[0])
    with listening(address) as (client, _), watching(address, "r", "127.0.0.1", 0) as url:
        page = visit(url)
        for frame in (network, progress(network, 7, state="waiting", awaited=(0, 1))):
            client.publish(*published(frame))
        shows(page, "#slot", "7")
        page.fill("#find", NODES[0])
        shows(page, "#tip", f"{FLOWS[0]} → {NODES[1]}: 5 queued, sent in 2 slots")
        assert page.text_content("#scenario") == TITLE
        assert page.locator("#flows td:first-child").all_text_contents() == FLOWS
        assert page.locator("img, a, br, #title i").count() == 0
        shows(page, "#notice", "gone silent")
    shows(page, "#state", "stopped")


def test_one_node_can_be_found_among_a_thousand(address, visit):
    network = outline([f"n{i}" for i in range(1000)], [f"f{i}" for i in range(300)])
    with listening(address) as (client, _), watching(address, "r", "127.0.0.1", 0) as url:
        page = visit(url)
        for frame in (network, progress(network, 7, awaited=tuple(range(40)))):
            client.publish(*published(frame))
        shows(page, "#up", "960")
        assert "the worst 200 of 300" in page.text_content("#counts")
        assert page.text_content("#flows td") == "f299"
        page.fill("#find", "n617")
        shows(page, "#tip", "f17 → n618")
        page.fill("#find", "")
        page.locator("#tip").wait_for(state="hidden")
        page.hover("#map")  # the search left that node in the middle
        page.locator("#tip").wait_for()
        assert "node n617" in page.text_content("#tip")


def test_the_reader_can_choose_among_runs(address, visit):
    with listening(address) as (client, _), viewer(address) as (_, url):
        page = visit(url)
        for name in ("first", "second"):
            network = outline(scenario=name)
            for frame in (network, progress(network, 1000, state="finished")):
                client.publish(*published(frame, name))
            shows(page, "#scenario", name)
        with page.expect_navigation():
            page.select_option("#runs", "first")
        shows(page, "#scenario", "first")
        page.close()


def test_nodes_move_and_their_links_come_and_go(visit, tmp_path):
    scenario = flight(slots=100, slot_duration="1s")
    scenario["flows"][0]["deadline"] = 5
    scenario["nodes"][1]["path"] = [[0, 0, 0], [40, 0, 0], [41, 500, 100]]
    (tmp_path / "flight.json").write_text(json.dumps(scenario))
    with started("run", tmp_path / "flight.json", "--watch", "--port", 0, "--pace", "80ms") as run:
        page = visit(next(line for line in run.stderr if "live view" in line).split()[-1])
        page.wait_for_function("() => map.progress?.slot > 41")
        assert page.evaluate("[map.outline.positions, map.links]") == [[[0, 0], [1, 0.2]], []]
        finish(run)
