"""`init`, `check` and `trace` on a user's own scheduler."""

import json

import pytest

import qwdr
from tests.commands import qwdr as command
from tests.commands import qwdr_json
from tests.networks import line, mesh

HANDSHAKE = "tests.schedulers:Handshake"


def test_the_starter_policy_passes_its_trial(tmp_path):
    advice = command("init", "fresh_start.py", cwd=tmp_path).stderr.split("`")[1].split()
    assert qwdr_json(*advice[1:], "--slots", 40, cwd=tmp_path)["reviews_agreed"] == 40
    found = qwdr_json("run", "demo", "--engine=fast", "--policy=fresh_start:Starter", cwd=tmp_path)
    assert found["collisions"] == 0 and all(flow["delivered"] for flow in found["flows"])


@pytest.mark.parametrize("name", ["random.py", "yaml.py", "my.policy.py"])
def test_a_starter_that_could_not_be_imported_is_not_written(name, tmp_path):
    assert "Python" in command("init", name, cwd=tmp_path, status=2).stderr
    assert not list(tmp_path.iterdir())


def test_check_reports_bad_options_and_says_when_it_cannot():
    check = ("check", "sensor-tree", "--set=policy.options.chanse=1")
    aloha = "tests.schedulers:Aloha"
    assert "no such option" in command(*check, "--policy=q-csma", status=2).stderr
    assert "was not imported" in command(*check, "--policy", aloha).stdout
    for leave in ("--try-policy", f"--allow-policy={aloha}"):
        assert "chance" in command(*check, "--policy", aloha, leave, status=2).stderr


def test_a_trial_needs_leave_and_a_scheduler():
    with pytest.raises(qwdr.InputError, match="--allow-policy"):
        qwdr.try_policy(line(policy=HANDSHAKE))
    with pytest.raises(qwdr.InputError, match="not a subclass of Scheduler"):
        qwdr.try_policy(line(), policy="qwdr.policy:Greedy")


def test_a_trace_shows_what_each_round_published(tmp_path):
    qwdr.run("demo", engine="memory", slots=4, policy=HANDSHAKE, out=tmp_path, record=True)
    trace = qwdr_json("trace", tmp_path, "--review", 1)
    told = {(m["round"], who): named for m in trace["published"] for who, named in m["values"]}
    for element in trace["elements"]:
        label = "{transmitter} → {receiver} ({flow})".format(**element)
        assert (told[3, label]["bid"] == "-inf") == (element["backlog"] == 0)
        assert list(told[5, label]) == ["bid", "wins"]
    held = sum(e["backlog"] for e in trace["elements"] if e["transmitter"] == "1")
    assert told[1, "node 1"]["load"] == pytest.approx(0.1 * held) and held
    assert "granted" in command("trace", tmp_path, "--review", 1).stdout


@pytest.mark.parametrize("name", ["compose", "coordinator"])
@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--policy", "tdma"), "policy tdma cannot use `dynamic`"),
        (("--policy", "q-csma", "--set", "policy.options.windw=3"), "has no such option"),
    ],
)
def test_deployment_refuses_what_a_run_refuses(tmp_path, name, options, words):
    file, out = tmp_path / "mesh.json", tmp_path / "out"
    file.write_text(json.dumps(mesh(["sd"], 0.1)))
    assert words in command(name, file, "--out", out, *options, status=2).stderr
    assert not out.exists()
