"""The package as users get it, in a clean environment and away from the checkout."""

import json
import os
import re
import sys
import tomllib
from pathlib import Path

import pytest

import qwdr
from tests.commands import call
from tests.environment import needs

ROOT = Path(__file__).parents[1]
# The pip that filled this environment knows the caller's package index, and has a warm cache.
PIP = (sys.executable, "-m", "pip")
pytestmark = [pytest.mark.install, pytest.mark.timeout(600)]
EVERY_LIBRARY = """
import asyncio, qwdr

async def together():
    runs = [qwdr.run_async("demo", engine="memory", slots=60) for _ in range(8)]
    return {summary.digest for summary in await asyncio.gather(*runs)}

digests = asyncio.run(together())
assert qwdr.check(qwdr.generate("grid", nodes=9, flows=2))
assert not qwdr.compare("demo", seeds=2, slots=60, processes=1, out="sweep").failures
digests.add(qwdr.run("demo", engine="fast", slots=60, out="run").digest)
for folder in ("run", "sweep"):
    qwdr.report(folder)
print(*digests)
"""


def install(source, folder, constraints=ROOT / "constraints.txt"):
    """Returns an environment whose PATH holds the new qwdr, and no Mosquitto."""
    python = folder / "venv/bin/python"
    call(sys.executable, "-m", "venv", "--without-pip", folder / "venv")
    pins = ("--constraint", constraints)
    call(*PIP, "--python", python, "install", "--no-compile", *pins, source, timeout=500)
    kept = {
        k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE")
    }
    return kept | {"PATH": str(python.parent)}


def assert_runs_demo(environment, folder):
    output = call("qwdr", "run", "demo", "--slots", "60", "--json", env=environment, cwd=folder)
    assert json.loads(output)["digest"] == qwdr.run("demo", engine="memory", slots=60).digest


def test_a_wheel_runs_the_demo_and_the_tutorial(tmp_path):
    from tests.test_docs import run_page

    call(*PIP, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
    environment = install(next(tmp_path.glob("*.whl")), tmp_path)
    assert_runs_demo(environment, tmp_path)
    (tmp_path / "work").mkdir()
    path = environment["PATH"] + os.pathsep + os.defpath
    run_page(ROOT / "docs/tutorial.md", tmp_path / "work", environment | {"PATH": path})


@needs("git")
@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a git checkout")
def test_a_git_url_works_with_the_lowest_versions_that_are_declared(tmp_path):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    floors = [re.match(r"([\w-]+)>=([\d.]+)", each) for each in project["dependencies"]]
    constraints = ROOT / "constraints.txt"
    if sys.version_info[:2] == (3, 11):  # They have no wheels for later Pythons.
        constraints = tmp_path / "lowest.txt"
        constraints.write_text("".join(f"{floor[1]}=={floor[2]}\n" for floor in floors))
    environment = install(f"git+{ROOT.as_uri()}", tmp_path, constraints)
    assert_runs_demo(environment, tmp_path)
    digest = call("python", "-c", EVERY_LIBRARY, env=environment, cwd=tmp_path)
    assert digest.strip() == qwdr.run("demo", engine="memory", slots=60).digest
