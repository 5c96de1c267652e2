"""The package as users get it, in a clean environment and away from the checkout."""

import json
import os
import sys
from pathlib import Path

import pytest

import qwdr
from tests.commands import call
from tests.environment import needs

ROOT = Path(__file__).parents[1]
# The pip that filled this environment knows the caller's package index, and has a warm cache.
PIP = (sys.executable, "-m", "pip")
pytestmark = [pytest.mark.install, pytest.mark.timeout(600)]


def install(source, folder):
    """Returns an environment whose PATH holds the new qwdr, and no Mosquitto."""
    python = folder / "venv/bin/python"
    call(sys.executable, "-m", "venv", "--without-pip", folder / "venv")
    pins = ("--constraint", ROOT / "constraints.txt")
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
def test_a_git_url_runs_the_demo(tmp_path):
    assert_runs_demo(install(f"git+{ROOT.as_uri()}", tmp_path), tmp_path)
