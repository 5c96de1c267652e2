"""Runs over real brokers, with real processes."""

import json
import random
import signal
from contextlib import ExitStack

import psutil
import pytest

import qwdr
from qwdr_broker.embedded import free_port
from qwdr_broker.endpoint import Endpoint
from qwdr_broker.mqtt import serve
from qwdr_broker.topics import Topics
from qwdr_scenarios.network.graph import Network
from tests.brokers import BOTH_BROKERS, finish, gone, listening, started, wait_for
from tests.commands import qwdr as command
from tests.commands import qwdr_json
from tests.networks import line, results

SLOTS = 50  # five checkpoints


def in_memory(scenario, **options):
    return results(qwdr.run(scenario, engine="memory", **options))


@pytest.fixture(scope="module")
def paper():
    return in_memory("paper", slots=SLOTS)


@pytest.fixture
def line_file(tmp_path):
    (tmp_path / "line.json").write_text(json.dumps(line(policy={"cycles": 2})))
    return tmp_path / "line.json"


@pytest.mark.parametrize("broker", BOTH_BROKERS)
@pytest.mark.parametrize("processes", [1, 3, 15])
def test_one_result_on_every_broker_and_placement(paper, broker, processes):
    arguments = ("--slots", SLOTS, "--broker", broker, "--processes", processes)
    assert results(qwdr_json("run", "paper", *arguments)) == paper


@pytest.mark.parametrize(
    ("policy", "loss"),
    [("qwdr-adaptive", 0), ("greedy", 0), ("max-weight", 0), ("qwdr-adaptive", 0.2)],
)
def test_other_policies(shared_broker, policy, loss):
    options = {"policy": policy, "slots": 60, "settings": {"control_loss": loss}}
    summary = qwdr.run("paper-row2", processes=2, broker=shared_broker.url, **options)
    assert results(summary) == in_memory("paper-row2", **options)


def test_beta_ex_goes_to_interferers_and_the_coordinator_only_keeps_time(shared_broker):
    with listening(shared_broker, "qwdr/heard/#") as (_, heard):
        arguments = ("--broker", shared_broker.url, "--run-id", "heard", "--processes", 2)
        summary = qwdr_json("run", "paper", "--slots", 40, *arguments)
        wait_for(lambda: any(topic.endswith("/stop") for topic, _ in heard), "the last message")
    frames = [(topic.split("/")[2:], json.loads(payload)) for topic, payload in heard]
    betas = {
        (m["review"], m["step"], m["sender"]): m
        for path, frame in frames
        if path[0] == "worker" and path[2] == "air"
        for m in frame["messages"]
        if m["kind"] == "beta_ex"
    }
    assert len(betas) == summary["control"]["beta_ex"] == 165 * summary["reviews"]
    assert any(message["entries"] for message in betas.values())
    interferers = Network(qwdr.load("paper")).find_interferers()
    assert all(set(m["to"]) == set(interferers[m["sender"]]) for m in betas.values())
    sent = [(path[1], json.dumps(frame)) for path, frame in frames if path[0] == "coordinator"]
    assert {branch for branch, _ in sent} == {"setup", "clock"}
    assert not any(word in text for _, text in sent for word in ('"entries"', '"gradient",'))


def test_parts_start_alone_in_any_order_and_the_missing_are_named(line_file):
    port = free_port()
    broker = ("--broker", f"mqtt://127.0.0.1:{port}")
    with ExitStack() as stack:
        first = stack.enter_context(started("node", "--id", "a", "--id", "c", *broker))
        assert "out of reach" in first.stderr.readline()
        clock = stack.enter_context(started("coordinator", line_file, "--json", *broker))
        stack.enter_context(started("broker", "--port", port))
        assert any("waiting for node b" in said for said in clock.stderr)
        last = stack.enter_context(started("node", "--id", "b", *broker))
        assert results(json.loads(finish(clock)[0])) == in_memory(line_file)
        finish(first)
        finish(last)


def test_two_runs_share_a_broker(shared_broker, line_file):
    arguments = ("run", line_file, "--json", "--broker", shared_broker.url, "--seed")
    with started(*arguments, 1) as one, started(*arguments, 2) as two:
        for seed, process in enumerate((one, two), 1):
            assert results(json.loads(finish(process)[0])) == in_memory(line_file, seed=seed)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_process_outlives_an_interrupted_run(stop, tmp_path, brake):
    brake(60)
    with started("run", "paper", "--out", tmp_path, "--slots", 3000) as run:
        wait_for(lambda: (tmp_path / "run.json").exists() and slots_in(tmp_path), "a checkpoint")
        children = psutil.Process(run.pid).children(recursive=True)
        run.send_signal(stop)
        _, log = finish(run, -9 if stop == signal.SIGKILL else 130)
    assert len(children) == 3
    wait_for(lambda: all(map(gone, children)), "the children to end")
    assert stop == signal.SIGKILL or f"qwdr resume {tmp_path}" in log
    assert not qwdr.StoredRun(tmp_path).summary.finished


def slots_in(folder):
    return json.loads((folder / "summary.json").read_text())["slots"]


def test_a_payload_larger_than_the_socket_buffer_is_sent_whole(shared_broker):
    payloads = [random.Random(1).randbytes(2**24), b"last"]

    class Sender(Endpoint):
        def drain(self):
            ready, self.done = [] if self.done else payloads, True
            return [("large", payload) for payload in ready]

    with listening(shared_broker, "large") as (_, heard):
        serve(Sender(Topics("large"), "sender"), shared_broker, 10)
        wait_for(lambda: len(heard) == 2, "both payloads")
    assert [payload for _, payload in heard] == payloads


def test_an_unreachable_broker_is_bad_input(tmp_path):
    url = f"mqtt://127.0.0.1:{free_port()}"
    log = command("run", "demo", "--broker", url, "--out", tmp_path / "run", status=2).stderr
    assert url in log and "qwdr broker" in log
    assert not (tmp_path / "run").exists()


def test_a_taken_port_is_bad_input(shared_broker):
    assert "another --port" in command("broker", "--port", shared_broker.port, status=2).stderr


def test_awkward_names_and_a_folder_that_shadows_our_packages(tmp_path):
    names = ["--id", "a/#+ $x", "[red]北京"]
    (tmp_path / "s.json").write_text(json.dumps(line(nodes=names, slots=30)))
    (tmp_path / "qwdr_scenarios").mkdir()
    (tmp_path / "qwdr_scenarios/__init__.py").write_text("raise SystemExit('the wrong package')")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path)
        assert results(qwdr.run("s.json", processes=3)) == in_memory("s.json")
