"""The package as users get it, in a clean environment and away from the checkout."""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

import qwdr
from qwdr.cli import app
from qwdr_broker.embedded import free_port
from tests.brokers import finish, in_background, listens, wait_for
from tests.commands import call
from tests.emulation.hosts import require_hosts
from tests.environment import needs

ROOT = Path(__file__).parents[1]
# The pip that filled this environment knows the caller's package index, and has a warm cache.
PIP = (sys.executable, "-m", "pip")
LIBRARIES = sysconfig.get_path("purelib")
pytestmark = [pytest.mark.install, pytest.mark.timeout(600)]
EVERY_LIBRARY = """
import asyncio, sys, qwdr

async def together():
    runs = [qwdr.run_async("demo", engine="memory", slots=60) for _ in range(8)]
    return {summary.digest for summary in await asyncio.gather(*runs)}

digests = asyncio.run(together())
digests.add(qwdr.run("demo", engine="fast", slots=60).digest)
print(*digests)

from commands import qwdr as command

for line in sys.argv[1:]:
    command(*line.split())
"""
LINKS = "from,to\na,b\nb,c\na,c\nc,d\n"  # with a triangle, which the analysis treats apart
FLOWS = "name,source,destination,rate,target_delay\nf,a,d,0.1,20\n"
ONCE = (
    "scenarios",
    "schema",
    "init starter.yaml",
    "generate grid --nodes 9 --flows 2 --out grid.yaml",
    "import links.csv --flows flows.csv --slots 200 --routing hops --out hops.yaml",
    "import links.csv --flows flows.csv --slots 200 --routing dynamic --out dynamic.yaml",
    "schedule hops.yaml --format tsch-sim --out sim",
    "table --policy qwdr --seeds 1 --slots 60 --processes 1",
)
FOR_EACH_ROUTING = (
    "check {0}.yaml",
    "run {0}.yaml --engine fast --out {0}-run",
    "resume {0}-run",
    "replay {0}-run --engine memory --record --out {0}-replay",
    "trace {0}-replay --review 3",
    "explain {0}.yaml --set flows.f.target_delay=1 --time-limit 2 --processes 1",
    "compare {0}.yaml --policy greedy --policy sp-bp --seeds 2 --processes 1",
    "sweep {0}.yaml --load 0.5 --load 1 --seeds 2 --processes 1 --out {0}-sweep",
    "failures {0}.yaml --processes 1 --out {0}-failures",
    "report {0}-run",
    "report {0}-sweep",
    "report {0}-failures",
    "figure {0}-sweep",
    "compose {0}.yaml --out {0}-compose.yml",
    "credentials {0}.yaml --list",
)
DEPLOYED = ("watch --port 0 --exit-with-run", "node --id a --id b --id c --id d")
# `host` would add its device to this machine's own network, but makes it as `emulate` does.
WITH_A_DEVICE = {"emulate", "host"}
SEND = "import socket; socket.socket(type=socket.SOCK_DGRAM).sendto(b'x', ('a', 9))"
IMPORT_NAMES = """
import pathlib, sys, sysconfig

others = (sysconfig.get_path("stdlib"), sys.argv[1])
folders = [pathlib.Path(entry) for entry in sys.path if not entry.startswith(others)]
folders.append(pathlib.Path(sysconfig.get_path("purelib")))
found = [path for folder in folders for path in folder.glob("*")]
names = [path.name if path.is_dir() else path.suffix == ".py" and path.stem for path in found]
print(*(name for name in names if name and name.isidentifier() and name != "__pycache__"))
"""
USERS_MODULES = ("node", "broker", "scenarios", "coordinator")
USERS_SCRIPT = """
import node, broker
import qwdr

print(*{qwdr.run("demo", engine=engine, slots=30).digest for engine in ("memory", "mqtt")})
import scenarios, coordinator
"""


def install(folder, *what):
    """Returns an environment whose PATH holds the new qwdr, and no Mosquitto."""
    python = folder / "venv/bin/python"
    call(sys.executable, "-m", "venv", "--without-pip", folder / "venv")
    call(*PIP, "--python", python, "install", "--no-compile", *what, timeout=500)
    kept = {
        k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE")
    }
    return kept | {"PATH": str(python.parent)}


def install_alone(folder, *what):
    """As `install`, but the libraries are borrowed from this environment, which has them pinned."""
    environment = install(folder, "--no-deps", *what)
    (site,) = folder.glob("venv/lib/python*/site-packages")
    (site / "libraries.pth").write_text(LIBRARIES)
    return environment


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    call(*PIP, "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
    return install_alone(folder, next(folder.glob("*.whl")))


@pytest.fixture(scope="module")
def editable(tmp_path_factory):
    return install_alone(tmp_path_factory.mktemp("editable"), "--editable", ROOT)


def demo_digest(slots):
    return qwdr.run("demo", engine="memory", slots=slots).digest


def assert_runs_demo(environment, folder):
    output = call("qwdr", "run", "demo", "--slots", "30", "--json", env=environment, cwd=folder)
    assert json.loads(output)["digest"] == demo_digest(30)


def assert_claims_only_its_own_names(environment, folder):
    names = call("python", "-Pc", IMPORT_NAMES, LIBRARIES, env=environment, cwd=folder).split()
    assert set(names) == {"qwdr", *(f"qwdr_{name}" for name in USERS_MODULES)}


def assert_runs_beside_the_users_modules(environment, folder):
    for name in USERS_MODULES:
        (folder / f"{name}.py").write_text(f"print({name!r}, file=open('imported', 'a'))")
    (folder / "script.py").write_text(USERS_SCRIPT)
    assert call("python", "script.py", env=environment, cwd=folder).strip() == demo_digest(30)
    assert (folder / "imported").read_text().split() == list(USERS_MODULES)


def assert_runs_every_command(environment, folder):
    """Most of them share one process, so that the libraries are imported only once."""
    (folder / "links.csv").write_text(LINKS)
    (folder / "flows.csv").write_text(FLOWS)
    shutil.copy(ROOT / "tests/commands.py", folder)
    lines = [*ONCE, *(k.format(name) for name in ("hops", "dynamic") for k in FOR_EACH_ROUTING)]
    where = {"env": environment, "cwd": folder}
    assert call("python", "-c", EVERY_LIBRARY, *lines, **where).strip() == demo_digest(60)

    port, pipes = free_port(), {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    broker = "--broker", f"mqtt://127.0.0.1:{port}"
    with ExitStack() as stack:

        def start(*words):
            return stack.enter_context(in_background("qwdr", *words, **pipes, **where))

        start("broker", "--port", port)
        wait_for(lambda: listens(port), "the broker")
        others = [start(*line.split(), *broker) for line in DEPLOYED]
        assert "live view" in others[0].stderr.readline()
        said, _ = finish(start("coordinator", "dynamic.yaml", "--json", *broker))
        for process in others:
            finish(process)
    assert json.loads(said)["digest"] == qwdr.StoredRun(folder / "dynamic-run").summary.digest
    tried = {"broker", "coordinator", *(line.split()[0] for line in (*lines, *DEPLOYED))}
    assert tried == {command.name for command in app.registered_commands} - WITH_A_DEVICE


def assert_carries_a_packet(environment, folder):
    programs = "--at", "a", "true", "--at", "d", f'python -c "{SEND}"'
    settings = "--set", "slot_duration=10ms", "--policy", "fifo"
    command = "qwdr", "emulate", "hops.yaml", *settings, "--json", *programs
    summary = json.loads(call(*command, env=environment, cwd=folder, stdin=subprocess.DEVNULL))
    assert any(flow["received"] for flow in summary["real_time"]["traffic"])


def test_an_editable_install(editable, tmp_path):
    assert_claims_only_its_own_names(editable, tmp_path)
    assert_runs_beside_the_users_modules(editable, tmp_path)


def test_a_wheel(wheel, tmp_path):
    assert_claims_only_its_own_names(wheel, tmp_path)
    assert_runs_beside_the_users_modules(wheel, tmp_path)
    call("qwdr", "compose", "demo", "--out", "compose.yml", env=wheel, cwd=tmp_path)
    services = yaml.safe_load((tmp_path / "compose.yml").read_text())["services"]
    context = (tmp_path / services["coordinator"]["build"]["context"]).resolve()
    assert context.is_relative_to(tmp_path.resolve())
    for name in ("Dockerfile", "constraints.txt", "node/qwdr_node/agent.py"):
        assert (context / name).read_bytes() == (ROOT / name).read_bytes()


@needs("git")
@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a git checkout")
def test_a_git_url_runs_every_command_with_the_lowest_versions_that_are_declared(tmp_path):
    """Only this install fetches the libraries, and only it compiles the fast engine."""
    from tests.test_docs import run_page

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    floors = [re.match(r"([\w-]+)>=([\d.]+)", each) for each in project["dependencies"]]
    constraints = ROOT / "constraints.txt"
    if sys.version_info[:2] == (3, 11):  # They have no wheels for later Pythons.
        constraints = tmp_path / "lowest.txt"
        constraints.write_text("".join(f"{floor[1]}=={floor[2]}\n" for floor in floors))
    environment = install(tmp_path, "--constraint", constraints, f"git+{ROOT.as_uri()}")
    assert_runs_demo(environment, tmp_path)
    assert_runs_every_command(environment, tmp_path)
    (tmp_path / "work").mkdir()
    path = environment["PATH"] + os.pathsep + os.defpath
    run_page(ROOT / "docs/tutorials/first-run.md", tmp_path / "work", environment | {"PATH": path})
    require_hosts()
    assert_carries_a_packet(environment | {"PATH": path}, tmp_path)
