"""Running the real `qwdr` command from tests."""

import json
import os
import subprocess
import sys

QWDR = [sys.executable, "-m", "qwdr"]


def qwdr(*arguments, status=0, timeout=150, env=None, **options):
    """Run the command to its end, and check its exit status and that it shows no traceback."""
    done = subprocess.run(
        [*QWDR, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=timeout,
        env={**os.environ, "COLUMNS": "200", **(env or {})},
        **options,
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stdout + done.stderr
    return done


def qwdr_json(*arguments, **options):
    return json.loads(qwdr(*arguments, "--json", **options).stdout)
