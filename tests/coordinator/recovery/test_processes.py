"""Real processes on Mosquitto are killed and paused mid-run."""

import json
import signal
import threading
import time
from contextlib import ExitStack, contextmanager

import psutil
import pytest

import qwdr
from qwdr_broker.client import KEEPALIVE
from qwdr_broker.topics import Topics, worker_id
from tests.brokers import finish, listening, needs_mosquitto, started, wait_for
from tests.commands import qwdr as command
from tests.commands import qwdr_json
from tests.networks import line, results, trap, waypoints

pytestmark = needs_mosquitto
POLICY = {"name": "qwdr-adaptive", "cycles": 2}  # more would only repeat a review's messages
SCENARIO = line(nodes="abcd", arrivals=0.4, slots=500, flow={"target_delay": 5}, policy=POLICY)


@pytest.fixture
def scenario(tmp_path, brake):
    """Its runs are slow until `brake(0)`, so that none ends before its fault."""
    brake(30)
    (tmp_path / "s.json").write_text(json.dumps(SCENARIO))
    return tmp_path / "s.json"


@pytest.fixture(scope="module")
def expected():
    return results(qwdr.run(SCENARIO | {"name": "s"}, engine="memory"))


def await_progress(folder, beyond=0):
    def slots():
        file = folder / "summary.json"
        return json.loads(file.read_text())["slots"] if file.exists() else 0

    wait_for(lambda: slots() > beyond, f"a checkpoint after slot {beyond}")
    assert slots() < SCENARIO["slots"], "the run ended before the fault"
    return slots()


@contextmanager
def supervised(scenario, folder, *more):
    with started("run", scenario, "--processes", 2, "--out", folder, "--json", *more) as run:
        await_progress(folder)
        yield run


def child(run, word):
    found = psutil.Process(run.pid).children()
    return next(c for c in found if any(part.endswith(word) for part in c.cmdline()[:5]))


@pytest.mark.parametrize("victim", ["node", "coordinator", "mosquitto"])
def test_a_killed_process_is_started_again(victim, scenario, expected, tmp_path, brake):
    with supervised(scenario, tmp_path / "run") as run:
        child(run, victim).kill()
        brake(0)
        out, log = finish(run)
    assert results(json.loads(out)) == expected
    assert "starting it again" in log
    assert qwdr.replay(tmp_path / "run").verified


def test_repairs_deadlines_and_airtime_give_one_result_despite_a_killed_worker(tmp_path, brake):
    data = trap(retries=2, control_minislot=0.01, flow={"deadline": 14}, slots=90)
    data["links"] = [link | {"loss": 0.3} for link in data["links"]]
    (scenario := tmp_path / "trap.json").write_text(json.dumps(data))
    with supervised(scenario, tmp_path / "run") as run:
        child(run, "node").kill()
        brake(0)
        out, log = finish(run)
    found = json.loads(out)
    assert "starting it again" in log and found["repairs"] and found["control"]["airtime"]
    assert found["flows"][0]["expired"] and found["flows"][0]["retried"]
    for engine in ("memory", "fast"):
        assert results(qwdr.run(scenario, engine=engine)) == results(found)


@pytest.mark.parametrize("policy", ["q-csma", "tests.schedulers:Handshake"])
def test_a_scheduler_gives_one_result_on_every_engine_despite_a_killed_worker(
    policy, scenario, tmp_path, brake
):
    with supervised(scenario, tmp_path / "run", "--policy", policy) as run:
        child(run, "node").kill()
        brake(0)
        out, log = finish(run)
    found = json.loads(out)
    assert "starting it again" in log and found["control"]["by_kind"]["values"]["messages"]
    for engine in ("memory", "fast"):
        assert results(qwdr.run(scenario, engine=engine, policy=policy)) == results(found)


def test_a_worker_paused_for_longer_than_its_keepalive(scenario, expected, tmp_path, brake):
    with supervised(scenario, tmp_path / "run", "--deadline", 60) as run:
        worker = child(run, "node")
        worker.suspend()
        brake(0)
        time.sleep(3 * KEEPALIVE)
        worker.resume()
        assert results(json.loads(finish(run)[0])) == expected
    assert qwdr.StoredRun(tmp_path / "run").manifest.transport["reconnections"] >= 1


def test_everything_is_killed_and_the_run_resumed(scenario, expected, tmp_path, brake):
    with supervised(scenario, tmp_path / "run") as run:
        everyone = [*psutil.Process(run.pid).children(), psutil.Process(run.pid)]
        for action in (psutil.Process.suspend, psutil.Process.kill):
            list(map(action, everyone))
        finish(run, -signal.SIGKILL)
    brake(0)
    assert results(qwdr_json("resume", tmp_path / "run")) == expected


def test_resume_waits_for_the_children_of_a_killed_run(scenario, expected, tmp_path, brake):
    with supervised(scenario, tmp_path / "run") as run:
        coordinator = child(run, "coordinator")
        coordinator.suspend()  # so that it still holds the folder
        run.kill()
        threading.Timer(1, coordinator.resume).start()
        assert results(qwdr.resume(tmp_path / "run", engine="memory")) == expected


def test_a_node_that_never_returns_is_named(scenario, expected, shared_broker, tmp_path, brake):
    shared, folder = ("--broker", shared_broker.url, "--run-id", "lost"), tmp_path / "run"
    with (
        started("coordinator", scenario, "--out", folder, "--deadline", 3, *shared) as coordinator,
        started("node", "--id=a", "--id=b", "--id=d", *shared) as others,
        started("node", "--id=c", *shared) as victim,
    ):
        await_progress(folder)
        victim.kill()
        brake(0)
        out, log = finish(coordinator, 1)
        assert "node c" in finish(others, 1)[1]
    assert "node c went silent" in log and f"qwdr resume {folder}" in log
    assert "UNFINISHED" in out
    assert results(qwdr_json("resume", folder, "--engine", "memory")) == expected


def test_strangers_and_junk_change_nothing(scenario, expected, shared_broker, tmp_path, brake):
    shared, folder = ("--broker", shared_broker.url, "--run-id", "junk"), tmp_path / "run"
    topics, worker = Topics("junk"), worker_id("abc")
    ours = [topics.tick, topics.stop, topics.heartbeat, topics.setup(worker)]
    ours += [topics.of_worker(worker, name) for name in ("status", "air", "resend", "reports")]
    with ExitStack() as stack:
        client, _ = stack.enter_context(listening(shared_broker, topics.stop))
        for topic in ours:
            client.publish(topic, b'{"protocol": 1}', retain=True).wait_for_publish(10)
        clock = stack.enter_context(
            started("coordinator", scenario, "--out", folder, "--json", *shared)
        )
        stack.enter_context(started("node", "--id=a", "--id=b", "--id=c", *shared))
        wait_for(lambda: "node d" in (said := clock.stderr.readline()) or not said, "a, b and c")
        assert "already runs node b" in command("node", "--id=b", *shared, status=2).stderr
        assert "no such node" in command("node", "--id=z", *shared, status=2).stderr
        assert "has a coordinator" in command("coordinator", scenario, *shared, status=2).stderr
        stack.enter_context(started("node", "--id=d", *shared))
        await_progress(folder)
        for topic in ours:
            for junk in (b"", b"\xff\x00", b"[" * 10**5, b'{"protocol": 2}', b'{"epoch": 1e999}'):
                client.publish(topic, junk)
        client.publish(ours[-1], b" " * (2**26 + 1)).wait_for_publish(30)
        brake(0)
        out, log = finish(clock)
    assert results(json.loads(out)) == expected
    counters = qwdr.StoredRun(folder).manifest.transport
    assert counters.keys() >= {"retained", "refused", "malformed", "other_protocol", "oversized"}
    assert "ignored a malformed message" in log


def test_a_node_gives_up_on_an_absent_coordinator(shared_broker):
    arguments = ("--id=a", "--broker", shared_broker.url, "--run-id=nobody", "--wait", 2)
    assert "no word from the coordinator" in command("node", *arguments, status=1).stderr


def test_moving_nodes_give_one_result_despite_a_killed_worker(tmp_path, brake):
    brake(30)
    data = waypoints(6, 100, slots=200, slot_duration="100ms")
    (scenario := tmp_path / "moving.json").write_text(json.dumps(data))
    with supervised(scenario, tmp_path / "run") as run:
        child(run, "node").kill()
        brake(0)
        out, log = finish(run)
    assert "starting it again" in log and json.loads(out)["repairs"]
    for engine in ("memory", "fast"):
        assert results(qwdr.run(scenario, engine=engine)) == results(json.loads(out))
