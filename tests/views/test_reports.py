"""What reports say, read from their HTML."""

import csv
import html
import json
import re
import shutil

import pytest

import qwdr
from qwdr.views.reports.pages import report
from qwdr_scenarios.errors import InputError
from tests import commands
from tests.views.networks import chain


def body(folder, **options):
    page = report(folder, **options).read_text(encoding="utf-8")
    return page[page.index("<body>") : page.index("<noscript>")]


def words(markup):
    return html.unescape(re.sub(r"<script.*?</script>|<[^>]+>", "", markup))


def figure(markup, name):
    return json.loads(re.search(f'id="figure-{name}".*?json">(.*?)</script>', markup, re.S)[1])


def stored_run(folder, scenario, **options):
    return qwdr.run(scenario, engine="memory", out=folder, **options)


def stored_sweep(folder, scenario=None, **options):
    scenario = scenario or chain(slots=400)
    return qwdr.sweep(scenario, engine="memory", processes=1, out=folder, **options)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    stored_run(folder, chain(), record=True)
    return folder


def test_the_answer_comes_first(run):
    text = words(body(run).split("</section>")[0])
    bulk = qwdr.StoredRun(run).summary.flow("bulk")
    assert "1 of 2 delay targets met, 1 missed" in text
    assert f"bulk (missed): Its packets wait {bulk.mean_delay_with_queued:.3g} slots" in text
    assert re.search(f"bulk waits longest at .: [0-9.]+ of its {bulk.mean_delay:.3g} slots", text)
    assert "qwdr explain" in text


def test_figures_agree_with_the_stored_tables(run):
    markup, summary = body(run), qwdr.StoredRun(run).summary
    means = figure(markup, "verdicts")["data"][0]
    for i, flow in enumerate(summary.flows):
        assert means["x"][i] + means["error_x"]["array"][i] == pytest.approx(flow.ci95[1], 1e-4)
        steps = figure(markup, "distribution")["data"][i]
        assert (
            next(x for x, y in zip(steps["x"], steps["y"], strict=True) if y >= 95)
            == flow.p95_delay
        )
    with (run / "flows.csv").open() as file:
        stored = [
            float(row["mean_backlog"]) for row in csv.DictReader(file) if row["flow"] == "bulk"
        ]
    assert figure(markup, "backlog")["data"][1]["y"] == pytest.approx(stored)


def test_of_many_flows_only_the_worst_are_drawn_and_diagnosed(tmp_path):
    arrivals = {"process": "poisson", "rate": 0.05}
    flows = [{"name": f"f{i}", "route": list("abc"), "arrivals": arrivals} for i in range(126)]
    stored_run(tmp_path, chain(slots=8, policy="greedy") | {"flows": flows})
    markup = body(tmp_path)
    assert len(re.findall(r"f\d+ waits longest|No packet of f\d+", words(markup))) == 6
    assert figure(markup, "backlog")["data"][-1]["name"] == "the other 117"


def test_delays_are_times_when_slots_have_a_length(tmp_path):
    summary = stored_run(tmp_path, chain(slots=50, slot_duration="10ms"))
    spec = figure(body(tmp_path), "verdicts")
    assert spec["layout"]["xaxis"]["title"]["text"] == "delay (ms)"
    assert spec["data"][0]["x"][0] == pytest.approx(10 * summary.flows[0].mean_delay_with_queued)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"slots": 1}, "too short to tell"),
        ({"slots": 20, "load": 0}, "was delivered after the warm-up"),
        ({"slots": 1200, "load": 8, "policy": "greedy"}, "Its backlog keeps growing"),
        ({"slots": 50, "load": 8, "buffer": 2}, "of packets were dropped"),
        ({"slots": 20, "policy": "tdma"}, "sent no control messages"),
        ({"slots": 20, "policy": "max-weight"}, "a centralised oracle"),
        (
            {"slots": 20, "events": [{"slot": 5, "node": "b", "state": "down"}]},
            "is down from slot 5 until the run ends",
        ),
    ],
)
def test_unusual_runs_are_explained(tmp_path, changes, said):
    stored_run(tmp_path, chain(**changes), record=True)
    assert said in words(body(tmp_path))


@pytest.mark.parametrize("stop_at", [0, 100])
def test_an_unfinished_run_is_reported_as_far_as_it_was_saved(tmp_path, stop_at):
    def stop(done, planned):
        if qwdr.StoredRun(tmp_path).summary.slots >= stop_at:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        stored_run(tmp_path, chain(slots=100_000), record=True, progress=stop)
    with (tmp_path / "flows.csv").open("a") as file:
        file.write("99,1,voi")  # as a crash in mid-write leaves it
    saved = qwdr.StoredRun(tmp_path).summary.slots
    assert f"Unfinished, at slot {saved:,} of 100,000" in words(body(tmp_path))


def test_the_command_takes_a_file_and_reviews(run, tmp_path):
    out = tmp_path / "new" / "page.html"
    assert (
        str(out) in commands.qwdr("report", run, "--out", out, "--review", 9, "--review", 4).stdout
    )
    found = re.search('class="reviews".*?>(.*?)</script>', out.read_text(encoding="utf-8"))
    assert [review["review"] for review in json.loads(found[1])["reviews"]] == [4, 9]


def test_bad_input_is_refused_and_nothing_is_written(run, tmp_path):
    plain, damaged = tmp_path / "plain", tmp_path / "damaged"
    stored_run(plain, chain(slots=5))
    shutil.copytree(plain, damaged)
    (damaged / "delays.csv").write_text("flow")
    (tmp_path / "folder.html").mkdir()
    for folder, options, said in [
        (tmp_path, {}, "no run, comparison or sweep is stored here"),
        (plain, {"reviews": [1]}, "run it again with --record"),
        (run, {"reviews": [10**6]}, "has reviews 0 to"),
        (plain, {"out": plain / "summary.json"}, "ends in .html"),
        (plain, {"out": tmp_path / "folder.html"}, "choose another --out"),
        (damaged, {}, "delays.csv: it is truncated"),
    ]:
        with pytest.raises(InputError, match=said):
            report(folder, **options)
    assert not list(tmp_path.rglob("report.html"))


def test_a_sweep_of_loads_answers_with_the_highest_that_passes(tmp_path):
    settings = {"flows.bulk.target_delay": 20}
    result = stored_sweep(
        tmp_path, policies=["greedy"], loads=[6, 1, 2], seeds=2, settings=settings
    )
    markup = body(tmp_path)
    assert "2 is the highest load tried that meets every target" in words(markup)
    assert "No policy can carry a load above 4." in words(markup)
    curve = figure(markup, "delay")["data"][0]
    assert curve["x"] == [1, 2, 6]
    assert curve["y"] == pytest.approx(
        [result.cell("greedy", x).mean_delay.mean for x in (1, 2, 6)]
    )
    with pytest.raises(InputError, match="--review needs a recorded run"):
        report(tmp_path, reviews=[1])


def test_equal_results_are_a_tie_and_an_oracle_is_never_the_answer(tmp_path):
    policies, vary = ["max-weight", "greedy", "greedy-adaptive"], {"buffer": [1000, 2000]}
    stored_sweep(tmp_path, chain(slots=100), policies=policies, vary=vary, seeds=2)
    text = words(body(tmp_path))
    assert re.search(r"greedy\S* leads, within chance of greedy\S*:", text)
    assert "at buffer" not in text


def test_an_unfinished_sweep_says_how_much_it_has(tmp_path):
    stored_sweep(tmp_path, chain(slots=20), vary={"policy.weights": ["none", "adaptive"]}, seeds=1)
    manifest = json.loads((tmp_path / "sweep.json").read_text())
    (tmp_path / "sweep.json").write_text(json.dumps(manifest | {"finished": False}))
    first, second = (tmp_path / "points").iterdir()
    first.unlink()
    assert "Only 1 of 2 runs have a result" in words(body(tmp_path))
    second.write_text(json.dumps({"error": "the <disk> is full"}))
    text = words(body(tmp_path))
    assert "No run has a result yet" in text
    assert "the <disk> is full" in text
