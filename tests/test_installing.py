"""The package as users get it, in a clean environment and away from the checkout."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import qwdr

ROOT = Path(__file__).parents[1]
pytestmark = [pytest.mark.install, pytest.mark.timeout(600)]


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=500, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(source, folder):
    """Returns an environment whose PATH holds the new qwdr, and no Mosquitto."""
    uv, python = (sys.executable, "-m", "uv"), folder / "venv/bin/python"
    call(*uv, "venv", "--python", sys.executable, folder / "venv")
    pins = ("--constraint", ROOT / "constraints.txt")
    call(*uv, "pip", "install", "--python", python, *pins, source)
    kept = {
        k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE")
    }
    return kept | {"PATH": str(python.parent)}


def assert_runs_demo(environment, folder):
    output = call("qwdr", "run", "demo", "--slots", "60", "--json", env=environment, cwd=folder)
    assert json.loads(output)["digest"] == qwdr.run("demo", engine="memory", slots=60).digest


def test_a_wheel_runs_the_demo_and_the_tutorial(tmp_path):
    from tests.test_docs import run_page

    call(sys.executable, "-m", "uv", "build", "--wheel", "--out-dir", tmp_path, ROOT)
    environment = install(next(tmp_path.glob("*.whl")), tmp_path)
    assert_runs_demo(environment, tmp_path)
    (tmp_path / "work").mkdir()
    path = environment["PATH"] + os.pathsep + os.defpath
    run_page(ROOT / "docs/tutorial.md", tmp_path / "work", environment | {"PATH": path})


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a git checkout")
def test_a_git_url_runs_the_demo(tmp_path):
    assert_runs_demo(install(f"qwdr @ git+{ROOT.as_uri()}", tmp_path), tmp_path)
