"""Driving Docker and Compose from tests."""

import contextlib
import functools
import json
import os
import re
import secrets
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from qwdr_broker.address import BrokerAddress
from qwdr_broker.embedded import free_port
from tests.brokers import wait_for
from tests.commands import call

ROOT = Path(__file__).parents[2]
IMAGE = "qwdr:test"
TIMEOUTS = 240  # seconds; on a busy host, all containers together get one process's share


def _works(*command, timeout=60):
    try:
        return subprocess.run(command, capture_output=True, timeout=timeout).returncode == 0
    except (OSError, subprocess.TimeoutExpired):
        return False


COMPOSES = {"plugin": ["docker", "compose"], "standalone": ["docker-compose"]}


@functools.cache
def compose_command(kind=None):
    """The Compose of this kind, or else of either. Skips the test if there is none."""
    commands = [COMPOSES[kind]] if kind else COMPOSES.values()
    for command in commands:
        if _works(*command, "version"):
            return command
    pytest.skip(f"{' or '.join(map(' '.join, commands))} is not installed")


def check_engine(image):
    """An engine that has hung still answers, and would use up every deadline in turn."""
    try:
        call("docker", "run", "--rm", "--network=none", "--entrypoint=true", image, timeout=30)
    except subprocess.TimeoutExpired:
        raise AssertionError("the Docker engine ran no container in 30 s; restart it") from None


def base_images():
    """The variables that name the base images. Skips the test if they cannot be had.

    They are stand-ins where those can be built, unless the environment names the images.
    """
    if not _works("docker", "info"):
        pytest.skip("no Docker engine answers")
    compose_command()
    if "QWDR_PYTHON_IMAGE" not in os.environ and os.geteuid() == 0 and shutil.which("debootstrap"):
        script = ROOT / "scripts" / "stand-in-images"
        lines = call(script, env={**os.environ, "PYTHON": sys.executable}).splitlines()
        return dict(line.removeprefix("export ").split("=") for line in lines)
    defaults = re.findall(r"(QWDR_\w+_IMAGE):-([^}]+)", (ROOT / "docker-compose.yml").read_text())
    images = {name: os.environ.get(name) or default for name, default in defaults}
    for image in images.values():
        here = _works("docker", "image", "inspect", image)
        if not here and not _works("docker", "pull", image, timeout=TIMEOUTS):
            pytest.skip(f"{image} cannot be pulled, and a stand-in needs root and debootstrap")
    return images


class Project:
    """The docker-compose.yml in a folder, under a name and on ports of its own."""

    def __init__(self, folder, images, kind=None):
        self._compose = compose_command(kind)
        self.folder, self.name = folder, f"qwdrtest{secrets.token_hex(4)}"
        self.broker, self.watch_port = BrokerAddress("127.0.0.1", free_port()), free_port()
        self.environment = {
            **os.environ,
            **images,
            "COMPOSE_PROJECT_NAME": self.name,
            "COMPOSE_HTTP_TIMEOUT": str(TIMEOUTS),
            "QWDR_IMAGE": IMAGE,
            "QWDR_PORT": str(self.broker.port),
            "QWDR_WATCH_PORT": str(self.watch_port),
            "QWDR_WAIT": str(TIMEOUTS),
            "QWDR_DEADLINE": str(TIMEOUTS),
        }

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.compose("--profile", "watch", "down", "--volumes", "--timeout", "1", timeout=60)

    def compose(self, *arguments, timeout=2 * TIMEOUTS):
        command = [*self._compose, *arguments]
        return call(*command, cwd=self.folder, env=self.environment, timeout=timeout)

    @contextlib.contextmanager
    def up(self, *arguments, **variables):
        """`up` in the background. Leaving the block waits for it to end by itself."""
        self._log = self.folder.with_name(f"{self.name}.log")
        with self._log.open("w") as log:
            self._up = subprocess.Popen(
                [*self._compose, "up", "--no-color", *arguments],
                cwd=self.folder,
                env=self.environment | variables,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
            )
        try:
            yield
            wait_for(lambda: self._up.poll() is not None, "`up` to end", TIMEOUTS)
            assert self._up.returncode == 0
        finally:
            self._up.kill()
            self._up.wait()
            print(self.log)  # pytest shows it if the test fails

    @property
    def log(self):
        return self._log.read_text(encoding="utf-8")

    def until(self, condition, what):
        def found():
            assert self._up.poll() is None, f"`up` ended before {what}"
            return condition()

        return wait_for(found, what, TIMEOUTS)

    def containers(self):
        """What Docker knows of each service's container."""
        label = f"label=com.docker.compose.project={self.name}"
        ids = call("docker", "ps", "--all", "--quiet", "--filter", label).split()
        found = json.loads(call("docker", "inspect", *ids))
        return {one["Config"]["Labels"]["com.docker.compose.service"]: one for one in found}

    def endings(self):
        """Each service's exit status, or else what it is still doing."""
        states = {name: one["State"] for name, one in self.containers().items()}
        return {
            name: state["ExitCode"] if state["Status"] == "exited" else state["Status"]
            for name, state in states.items()
        }
