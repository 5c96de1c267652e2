"""The committed Dockerfile and Compose file, in real containers."""

import json
import os
import re
import shutil
import signal
import urllib.request

import pytest

import qwdr as api
from tests.brokers import finish, listening, started, wait_for
from tests.commands import call, qwdr
from tests.deploy.containers import (
    COMPOSES,
    IMAGE,
    ROOT,
    TIMEOUTS,
    Project,
    base_images,
    check_engine,
)
from tests.emulation.hosts import live_line
from tests.networks import results, trap

pytestmark = [pytest.mark.docker, pytest.mark.timeout(1200)]
USER = 4321  # known neither to this machine nor to the image


@pytest.fixture(scope="module")
def images():
    found = base_images()
    check_engine(found["QWDR_PYTHON_IMAGE"])
    Project(ROOT, found).compose("build")
    return found


@pytest.fixture(autouse=True)
def working_engine(images):
    check_engine(IMAGE)


def memory_digest(scenario, **options):
    return api.run(scenario, engine="memory", **options).digest


def remove_as_ordinary_user(runs, name):
    who = {"user": USER, "group": USER, "extra_groups": []} if os.geteuid() == 0 else {}
    call("sh", "-c", f"cat {name}/* >/dev/null && rm -r {name}", cwd=runs, **who)
    assert not (runs / name).exists()


def node_on_host(project, node, *more):
    project.until(lambda: "waiting for node" in project.log, "the coordinator to start")
    return started("node", "--id", node, "--broker", project.broker.url, "--wait", TIMEOUTS, *more)


def test_the_image_is_lean_compiled_and_not_root(images):
    script = """if True:
        import importlib.util, json, os, sys
        import qwdr_broker.mqtt, qwdr_node.worker, qwdr.cli, qwdr.engines.mqtt.coordinator, uvloop
        modules = [m for m in sys.modules.values() if getattr(m, "__cached__", None)]
        uncompiled = [m.__name__ for m in modules if not os.path.exists(m.__cached__)]
        large = "numba", "scipy", "plotly", "pyarrow", "matplotlib"
        heavy = [name for name in large if importlib.util.find_spec(name)]
        print(json.dumps([os.getuid(), uncompiled, heavy]))
    """
    run = ["docker", "run", "--rm", "--network=none", "--entrypoint=python", IMAGE]
    assert json.loads(call(*run, "-c", script)) == [10001, [], []]


def test_up_twice_and_the_second_time_with_node_7_on_the_host(images, tmp_path):
    clone = tmp_path / "clone"
    (clone / "broker").mkdir(parents=True)
    for name in ("docker-compose.yml", "broker/mosquitto.conf"):
        shutil.copy(ROOT / name, clone / name)
    if os.geteuid() == 0:
        os.chown(clone, USER, USER)
    variables = {"QWDR_SLOTS": "25", "QWDR_SEED": "4", "QWDR_POLICY": "qwdr-adaptive"}
    digest = memory_digest("demo", slots=25, seed=4, policy="qwdr-adaptive")
    services = ["broker", "coordinator", *(f"node-{n}" for n in range(1, 16))]
    with Project(clone, images) as project:
        with project.up(**variables):
            pass
        assert project.endings() == dict.fromkeys(services, 0)
        assert f"digest {digest}" in project.log and "mean delay" in project.log

        with project.up("--scale", "node-7=0", **variables), node_on_host(project, 7) as node:
            finish(node, within=TIMEOUTS)
        assert project.endings() == {name: 0 for name in services if name != "node-7"}
    for name in ("run-001", "run-002"):
        assert api.StoredRun(clone / "runs" / name).summary.digest == digest
        assert (clone / "runs" / name).stat().st_uid == clone.stat().st_uid
        remove_as_ordinary_user(clone / "runs", name)


def test_faults_in_containers_do_not_change_the_result(images, hostile, tmp_path):
    folder = tmp_path / "a $b"
    layout = ["--nodes-per-container", 2, "--without", "host"]
    policy = "tests.schedulers:Handshake"  # a plug-in with state, which the faults must not lose
    (folder / "tests").mkdir(parents=True)
    shutil.copy(ROOT / "tests/schedulers.py", folder / "tests")
    qwdr("compose", hostile, *layout, "--policy", policy, "--out", folder / "docker-compose.yml")
    with Project(folder, images) as project:
        with (
            project.up(COMPOSE_PROFILES="watch"),
            node_on_host(project, "host", "--allow-policy", policy) as node,
            listening(project.broker, "qwdr/default/coordinator/clock/+") as (_, heard),
        ):

            def latest(kind):
                found = (data for topic, data in reversed(heard) if topic.endswith(kind))
                return json.loads(next(found, "null"))

            def go_on_until(condition, what):
                """The host's node holds the run still, so that it cannot end between faults."""
                node.send_signal(signal.SIGCONT)
                project.until(lambda: (tick := latest("tick")) and condition(tick), what)
                node.send_signal(signal.SIGSTOP)
                return latest("tick")

            def recover(before, what):
                return go_on_until(lambda tick: tick["epoch"] != before["epoch"], what)

            tick = go_on_until(lambda tick: tick["review"]["slot"] > 3, "the run to begin")
            project.until(lambda: "live view" in project.log, "the live view to start")
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with direct.open(f"http://127.0.0.1:{project.watch_port}/", timeout=60) as page:
                assert b"<html" in page.read()
            ids = {name: one["Id"] for name, one in project.containers().items()}

            call("docker", "network", "disconnect", f"{project.name}_default", ids["worker-1"])
            node.send_signal(signal.SIGCONT)
            project.until(lambda: "out of reach" in project.log, "worker-1 to miss the broker")
            node.send_signal(signal.SIGSTOP)
            cut = latest("tick")["review"]["slot"]
            call("docker", "network", "connect", f"{project.name}_default", ids["worker-1"])
            tick = go_on_until(lambda tick: tick["review"]["slot"] > cut + 3, "worker-1 to return")

            # `docker kill` turns the restart policy off, so the container is started by hand.
            call("docker", "kill", ids["worker-1"])
            call("docker", "start", ids["worker-1"])
            tick = recover(tick, "worker-1 to join again")

            kill = "kill -KILL $(cat /proc/1/task/1/children)"
            call("docker", "exec", "--detach", ids["worker-2"], "sh", "-c", kill)
            project.until(lambda: project.containers()["worker-2"]["RestartCount"], "a restart")
            tick = recover(tick, "worker-2 to join again")

            call("docker", "kill", ids["coordinator"])
            call("docker", "start", ids["coordinator"])
            recover(tick, "the coordinator to go on")
            node.send_signal(signal.SIGCONT)
            finish(node, within=TIMEOUTS)
        assert project.endings() == dict.fromkeys(ids, 0)
    assert [run.name for run in (folder / "runs").iterdir()] == ["run-001"]
    found = api.StoredRun(folder / "runs" / "run-001").summary
    expected = api.run(hostile, engine="memory", policy=policy)
    assert (found.digest, found.control) == (expected.digest, expected.control)
    remove_as_ordinary_user(folder / "runs", "run-001")


@pytest.mark.parametrize("kind", COMPOSES)
def test_the_first_up_builds_the_image_and_leaves_no_volume(kind, images, hostile, tmp_path):
    folder, image = tmp_path / "project", f"qwdr:test-{kind}"
    qwdr("compose", hostile, "--nodes-per-container", 3, "--out", folder / "docker-compose.yml")
    call("docker", "image", "rm", "--force", "--no-prune", image)
    with Project(folder, images, kind) as project:
        with project.up(QWDR_IMAGE=image, QWDR_SLOTS="10"):
            pass
        assert set(project.endings().values()) == {0}
        assert f"digest {memory_digest(hostile, slots=10)}" in project.log
        assert "chown" not in project.log and "pull" not in project.log.lower()
        mounts = project.containers()["broker"]["Mounts"]
        assert [m["Destination"] for m in mounts if m["Type"] == "volume"] == ["/state"]


def test_a_flow_goes_round_a_cut_in_containers(images, tmp_path):
    (scenario := tmp_path / "trap.json").write_text(
        json.dumps(trap(slots=80, control_minislot=0.01))
    )
    folder = tmp_path / "project"
    qwdr("compose", scenario, "--nodes-per-container", 4, "--out", folder / "docker-compose.yml")
    with Project(folder, images) as project, project.up():
        pass
    found = api.StoredRun(folder / "runs" / "run-001").summary
    assert results(found) == results(api.run(scenario, engine="fast"))
    assert found.repairs and found.flows[0].delivered == found.flows[0].arrived


def test_a_run_that_cannot_begin_stops_every_container(images, hostile, tmp_path):
    folder = tmp_path / "project"
    qwdr("compose", hostile, "--nodes-per-container", 5, "--out", folder / "docker-compose.yml")
    with Project(folder, images) as project:
        with project.up(QWDR_POLICY="qwdrr"):
            pass
        assert project.log.count("there is no policy 'qwdrr'") == 1
        ended = {"broker": 0, "coordinator": 2, "worker-1": 0}
        wait_for(lambda: project.endings() == ended, "the last restart to end")


def test_a_container_pings_another_node_through_a_relays_agent(images, tmp_path):
    nodes = ["a", "relay", "broker"]  # the last has the name of a service
    (scenario := tmp_path / "net.json").write_text(
        json.dumps(live_line(nodes, "100ms", slots=100_000))
    )
    folder = tmp_path / "project"
    qwdr("compose", scenario, "--at", "a", "--at", "broker", "--out", folder / "docker-compose.yml")
    program = {
        "image": images["QWDR_MOSQUITTO_IMAGE"],  # for its BusyBox
        "entrypoint": ["sh", "-c", "ping -c 3 broker; sleep 1; echo pinged"],
        "network_mode": "service:host-a",
        "depends_on": {"host-a": {"condition": "service_healthy"}},
    }
    (folder / "docker-compose.override.yml").write_text(json.dumps({"services": {"p": program}}))
    with Project(folder, images) as project:
        with project.up():
            project.until(lambda: "pinged" in project.log, "ping to end")
            found = project.containers()
            status = call(
                "docker", "exec", found["host-a"]["Id"], "sh", "-c", "cat /proc/1/task/*/status"
            )
            project.compose("stop")
        assert project.endings()["coordinator"] == 0
    assert {int(bits, 16) for bits in re.findall(r"Cap(?:Prm|Eff):\s+(\w+)", status)} == {0}
    with_device = {name for name, one in found.items() if one["HostConfig"]["Devices"]}
    granted = {
        name for name, one in found.items() if "NET_ADMIN" in str(one["HostConfig"]["CapAdd"])
    }
    assert with_device == granted == {"host-a", "host-broker"}
    trips = re.findall(r"from 198.18.0.3: .* time=([\d.]+) ms", project.log)
    assert len(trips) == 3 and min(map(float, trips)) >= 400
    summary = api.StoredRun(folder / "runs" / "run-001").summary
    assert [(each.sent, each.received) for each in summary.real_time.traffic] == [(3, 3)] * 2
    delays = {flow.name: flow.mean_delay for flow in summary.flows}
    assert delays == {"f": 2, "broker>a": 2, "broker>a acks": None}
    assert api.replay(folder / "runs" / "run-001", engine="memory").verified
