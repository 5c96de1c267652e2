"""Running the real `qwdr` command, and other programs, from tests."""

import contextlib
import io
import json
import logging
import os
import signal
import subprocess
import sys
from unittest import mock

QWDR = [sys.executable, "-m", "qwdr"]


def call(*command, timeout=240, **options):
    """The output of a program that must succeed."""
    done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
    assert done.returncode == 0, f"{command}: {done.stdout}{done.stderr}"
    return done.stdout


def qwdr(*arguments, status=0, process=False, env=None, **options):
    """Run the command to its end, and check its exit status and that it shows no traceback.

    It runs in this process, which saves a second of imports. Ask for a `process` of its own if the
    test is about what Python sets up at its start, about limits, or about what gets imported.
    """
    arguments, env = list(map(str, arguments)), {**os.environ, **(env or {})}
    if process or arguments[0] in ("node", "coordinator"):  # their clients must also exit cleanly
        options = {"capture_output": True, "text": True, "timeout": 150} | options
        done = subprocess.run([*QWDR, *arguments], env=env, **options)
    else:
        done = _run_here(arguments, env, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stdout + done.stderr
    return done


def qwdr_json(*arguments, **options):
    return json.loads(qwdr(*arguments, "--json", **options).stdout)


def _run_here(arguments, env, cwd="."):
    """Calls the command's entry point, and undoes what that does to the process."""
    from qwdr.cli import main  # late, since its consoles read the environment

    out, err = streams = [io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in "12"]
    status = 0
    logger = logging.getLogger("qwdr")
    with contextlib.ExitStack() as stack:
        stack.callback(signal.signal, signal.SIGTERM, signal.getsignal(signal.SIGTERM))
        stack.callback(logger.setLevel, logger.level)
        for change in (
            mock.patch.object(logger, "handlers", []),
            mock.patch.object(logging.root, "handlers", []),  # so that libraries log to stderr
            mock.patch.multiple(sys, argv=["qwdr", *arguments], path=[*sys.path]),
            mock.patch.multiple(sys, stdout=out, stderr=err),
            mock.patch.dict(os.environ, env),
            contextlib.chdir(cwd),
        ):
            stack.enter_context(change)
        try:
            main()
        except SystemExit as ending:
            status = ending.code or 0
    texts = [stream.buffer.getvalue().decode() for stream in streams]
    return subprocess.CompletedProcess(arguments, status, *texts)
