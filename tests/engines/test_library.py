"""The Python interface, and the command line's own promises."""

import asyncio
import json
import subprocess
import sys

import psutil
import pytest

import qwdr
from qwdr.engines.mqtt.supervisor import place
from qwdr_scenarios.network.graph import Network
from tests.commands import qwdr as command
from tests.networks import line


def test_every_public_name_exists():
    assert {"load", "run", "run_async", "replay", "sweep"} <= set(qwdr.__all__)
    assert all(callable(getattr(qwdr, name)) for name in qwdr.__all__)


async def test_both_forms_work_inside_a_running_loop(shared_broker):
    scenario = line(slots=20, policy="greedy")
    blocking = qwdr.run(scenario, broker=shared_broker.url)
    assert (await qwdr.run_async(scenario, engine="memory")).digest == blocking.digest


async def test_cancelling_stops_the_runs_processes():
    before, going = set(psutil.Process().children()), []
    task = asyncio.create_task(qwdr.run_async("paper", progress=lambda done, _: going.append(done)))
    while not any(going) and not task.done():
        await asyncio.sleep(0.05)
    assert len(set(psutil.Process().children()) - before) == 3
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert set(psutil.Process().children()) <= before


@pytest.mark.parametrize("workers", [1, 2, 4, 14, 15, 99])
def test_placement_uses_every_worker_and_every_node_once(workers):
    network = Network(qwdr.load("paper"))
    groups = place(network, workers)
    assert len(groups) == min(workers, 15) and all(groups)
    assert sorted(node for group in groups for node in group) == sorted(network.ids)


def test_placement_keeps_neighbours_together():
    names = [str(i * 7 % 40) for i in range(40)]
    scenario = line(nodes=names) | {"nodes": [{"id": i} for i in range(40)]}
    groups = place(Network(qwdr.load(scenario)), 4)
    worker = {node: i for i, group in enumerate(groups) for node in group}
    assert sum(worker[link["from"]] != worker[link["to"]] for link in scenario["links"]) == 3


def test_the_table_shows_names_as_text_and_says_when_a_run_is_too_short(tmp_path):
    scenario = line(slots=50, slot_duration="2ms", flow={"name": "[bold]x", "target_delay": "40ms"})
    (tmp_path / "s.json").write_text(json.dumps(scenario))
    done = command("run", tmp_path / "s.json", "--engine", "memory", "--require-targets", status=3)
    assert all(text in done.stdout for text in ("[bold]x", "(ms)", " 40 ", "too short"))


@pytest.mark.parametrize(
    ("arguments", "mend"),
    [
        (["--engine", "memroy"], "'memory'"),
        (["--policy", "gredy"], "'greedy'"),
        (["--record"], "--out"),
        (["--broker", "http://127.0.0.1"], "mqtt://"),
        (["--run-id", "a/#"], "letters"),
        (["--engine", "fast", "--watch"], "--engine mqtt"),
    ],
)
def test_a_bad_option_gets_one_message_with_its_mend(arguments, mend):
    done = command("run", "demo", *arguments, status=2)
    assert mend in done.stderr and len(done.stderr.splitlines()) == 1 and not done.stdout


@pytest.mark.parametrize(
    ("code", "banned"),
    [
        (
            "import qwdr.cli; qwdr.cli.app(['--help'], standalone_mode=False)",
            ["numba", "numpy", "pydantic"],
        ),
        (
            "import qwdr.cli, qwdr_node.worker, qwdr_broker.mqtt",
            ["numba", "scipy", "networkx", "plotly", "matplotlib"],
        ),
    ],
)
def test_heavy_libraries_load_only_where_needed(code, banned):
    check = f"{code}; import sys; sys.exit(sorted(sys.modules.keys() & {banned}) or 0)"
    subprocess.run([sys.executable, "-c", check], check=True, capture_output=True, timeout=60)
