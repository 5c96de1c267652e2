import json
import shutil
from pathlib import Path

import pytest

import qwdr
from qwdr.studies.replays.trace import trace_reviews
from qwdr_scenarios.network.graph import Network
from tests.commands import qwdr as command
from tests.commands import qwdr_json
from tests.model import sequential

RELEASED = sorted((Path(__file__).parents[2] / "released/runs").iterdir())


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    qwdr.run("paper-row2", slots=50, processes=2, out=folder, record=True)
    return folder


@pytest.fixture
def copy(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


@pytest.mark.parametrize("engine", ["memory", "fast", "mqtt"])
def test_a_run_stored_over_mqtt_replays_on_any_engine(original, engine):
    replay = qwdr_json("replay", original, "--engine", engine)
    assert (replay["verified"], replay["digest"]) == (True, replay["original"]["digest"])


@pytest.mark.parametrize("folder", RELEASED, ids=lambda folder: folder.name)
def test_released_runs_open_replay_and_resume(folder, tmp_path):
    stored = qwdr.StoredRun(folder)
    assert qwdr.replay(folder, engine="memory").verified
    if stored.manifest.record:
        assert all(qwdr.replay(folder, node=node.id).verified for node in stored.scenario.nodes)
    finished = qwdr.resume(shutil.copytree(folder, tmp_path / "run"), engine="memory")
    assert finished.digest == qwdr.run(stored.scenario, engine="memory").digest


def test_a_changed_seed_is_named_with_the_first_review_and_node(copy):
    scenario = copy / "scenario.json"
    scenario.write_text(scenario.read_text().replace('"seed": 1', '"seed": 2'))
    log = command("replay", copy, status=1).stderr
    assert "seed was 1, and is now 2" in log and "review 0 (slot 0), node " in log


def test_a_late_difference_is_placed_exactly(copy):
    scenario = json.loads((copy / "scenario.json").read_text())
    scenario["events"] = [{"slot": 30, "flow": "F13", "rate": 500}]
    (copy / "scenario.json").write_text(json.dumps(scenario))
    difference = qwdr.replay(copy).difference
    assert difference.node == "9" and 29 <= difference.slot <= 30


@pytest.mark.parametrize("damage", ["truncate", "edit", "remove"])
def test_damage_to_any_file_is_named(original, tmp_path, damage):
    for name in sorted(path.name for path in original.iterdir()):
        file = shutil.copytree(original, tmp_path / name) / name
        data = file.read_bytes()
        file.write_bytes(data[: len(data) // 2] if damage == "truncate" else b"\x00" + data[1:])
        if damage == "remove":
            file.unlink()
        with pytest.raises(qwdr.InputError, match=f"{name}[:,]"):
            qwdr.replay(file.parent)


def test_a_newer_format_asks_for_an_upgrade(copy):
    (copy / "run.json").write_text('{"format": 2}')
    with pytest.raises(qwdr.InputError, match="upgrade"):
        qwdr.StoredRun(copy)


def test_another_policy_sees_the_same_traffic(original):
    replay = qwdr.replay(original, policy="greedy")
    assert replay.verified is None and replay.digest != replay.original.digest
    assert [f.arrived for f in replay.flows] == [f.arrived for f in replay.original.flows]
    shown = command("replay", original, "--set", "policy.cycles=2").stdout
    assert all(word in shown for word in ("stored", "replay", "F10"))


def test_one_agent_replays_alone_and_a_changed_one_is_caught(original):
    assert "identical" in command("replay", original, "--node", 7).stdout
    for setting, named in {
        "flows.F10.target_delay=1": "review 0 (slot 0), node 7: its report has decisions[1].weight",
        "channel.bandwidth=9000": "node 7: its report has decisions[0].rate = ",
        "policy.pressure=adaptive": "node 7: its gradient message",
        "policy.alpha=1": "node 7: its beta_ex message (step 0) has entries",
    }.items():
        assert named in command("replay", original, "--node", 7, "--set", setting, status=1).stderr


def test_a_record_with_no_folder_is_refused_by_every_command(original):
    for arguments in (("run", "demo"), ("coordinator", "demo"), ("replay", original)):
        assert "--record needs a folder" in command(*arguments, "--record", status=2).stderr


def test_the_trace_follows_the_solver(original):
    (trace,) = trace_reviews(qwdr.StoredRun(original), [30])
    sets_of = [element.sets for element in Network(qwdr.load("paper")).elements]
    final = sequential.clip_and_scale(trace.betas[-1].shares, sets_of)
    assert final == pytest.approx([element.share for element in trace.elements], abs=1e-9)
    shown = command("trace", original, "--review", 30).stdout
    assert all(
        word in shown for word in ("gradient", "heard by", "final share", f"slot {trace.slot}")
    )
    assert "reviews 0 to" in command("trace", original, "--review", 999, status=2).stderr


def test_the_trace_follows_prices_too(tmp_path):
    qwdr.run("demo", engine="memory", slots=20, policy="qwdr-adaptive", out=tmp_path, record=True)
    (trace,) = trace_reviews(qwdr.StoredRun(tmp_path), [15])
    assert trace.prices
    assert trace.betas[-1].shares == pytest.approx([element.share for element in trace.elements])


@pytest.mark.parametrize("routing", ["dynamic", "airtime"])
def test_a_new_routing_gives_what_the_users_own_file_would(tmp_path, routing, caplog):
    ends, arrivals = {"source": "a", "destination": "c"}, {"arrivals": {"rate": 0.1}}
    scenario = {
        "slots": 200,
        "policy": "sp-bp",
        "routing": "hops",
        "nodes": [{"id": node} for node in "abc"],
        "links": [
            {"from": a, "to": b, "rate": 9 if "b" in a + b else 1} for a, b in ("ab", "bc", "ac")
        ],
        "flows": [
            {"name": "free", **ends, **arrivals},
            {"name": "several", "destination": "c", "sources": [{"source": "a"}], **arrivals},
            {"name": "direct", "route": ["a", "c"], **arrivals},
            {"name": "detour", "route": ["a", "b", "c"], **ends, **arrivals},
        ],
    }
    before = qwdr.run(scenario, engine="memory", out=tmp_path)
    expected = qwdr.run(scenario | {"routing": routing}, engine="memory")
    replayed = qwdr.replay(tmp_path, settings={"routing": routing})
    assert replayed.digest == expected.digest != before.digest
    assert "chooses the routes of free, several." in caplog.text


def test_a_runs_folder_in_place_of_a_scenario_is_pointed_to_its_file(original):
    assert str(original / "scenario.json") in command("check", original, status=2).stderr
