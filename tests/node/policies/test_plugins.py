import json
from functools import partial

import pytest

import qwdr
from tests import commands
from tests.brokers import finish, started
from tests.networks import line

# Whether a plug-in gets imported shows only in a new process.
command = partial(commands.qwdr, process=True)
qwdr_json = partial(commands.qwdr_json, process=True)
PLUGIN = """
from pathlib import Path
from qwdr.policy import Greedy

Path(__file__).with_name("imported").touch()

class Patient(Greedy):
    def pressure(self, queue):
        queue.memory = 0.5 * queue.memory + queue.backlog
        return queue.memory * self.options.get("scale", 1)

class Negative(Greedy):
    def pressure(self, queue):
        return -1

class Broken(Greedy):
    def weight(self, queue):
        return 1 / 0
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN)
    (tmp_path / "s.json").write_text(json.dumps(line(policy="mine:Patient", slots=40)))
    return tmp_path


def test_a_policy_named_in_a_file_is_imported_only_if_allowed(folder):
    run = ("run", "s.json", "--engine", "memory", "--out", "run")
    assert "--allow-policy mine:Patient" in command(*run, cwd=folder, status=2).stderr
    assert not (folder / "imported").exists()
    summary = qwdr_json(*run, "--allow-policy", "mine:Patient", cwd=folder)
    (folder / "imported").unlink()
    command("replay", "run", cwd=folder, status=2)
    assert not (folder / "imported").exists()
    replay = ("replay", "run", "--engine", "mqtt", "--allow-policy", "mine:Patient")
    assert qwdr_json(*replay, cwd=folder)["digest"] == summary["digest"]


def test_a_policy_named_in_a_message_is_not_imported(folder, shared_broker):
    broker = ("--broker", shared_broker.url)
    with started("node", "--id=a", "--id=b", "--id=c", *broker, cwd=folder) as node:
        log = command("coordinator", "s.json", *broker, cwd=folder, status=2).stderr
        finish(node, 2)
    assert "--allow-policy" in log
    assert not (folder / "imported").exists()


def test_an_entry_point(folder, monkeypatch):
    (folder / "mine-1.dist-info").mkdir()
    (folder / "mine-1.dist-info/METADATA").write_text("Name: mine\nVersion: 1\n")
    (folder / "mine-1.dist-info/entry_points.txt").write_text(
        "[qwdr.policies]\npatient = mine:Patient"
    )
    monkeypatch.syspath_prepend(folder)
    named, direct = (
        qwdr.run(line(), engine="memory", policy=p) for p in ("patient", "mine:Patient")
    )
    assert named.digest == direct.digest


@pytest.mark.parametrize(
    ("name", "engine", "status", "words"),
    [
        ("mine:Negative", "memory", 1, "not negative"),
        ("mine:Broken", "mqtt", 1, "mine.py, line"),
        ("mine:Path", "memory", 2, "not a policy"),
        ("absent:Policy", "memory", 2, "cannot be loaded"),
    ],
)
def test_a_faulty_plug_in_is_named(folder, name, engine, status, words):
    done = command("run", "s.json", "--policy", name, "--engine", engine, cwd=folder, status=status)
    assert words in done.stderr
