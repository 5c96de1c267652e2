"""Running the real `qwdr` command, and other programs, from tests."""

import json
import os
import subprocess
import sys

QWDR = [sys.executable, "-m", "qwdr"]


def call(*command, timeout=240, **options):
    """The output of a program that must succeed."""
    done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
    assert done.returncode == 0, f"{command}: {done.stdout}{done.stderr}"
    return done.stdout


def qwdr(*arguments, status=0, timeout=150, env=None, **options):
    """Run the command to its end, and check its exit status and that it shows no traceback."""
    done = subprocess.run(
        [*QWDR, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=timeout,
        env={**os.environ, **(env or {})},
        **options,
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stdout + done.stderr
    return done


def qwdr_json(*arguments, **options):
    return json.loads(qwdr(*arguments, "--json", **options).stdout)
