"""Driving Docker and Compose from tests."""

import contextlib
import json
import os
import secrets
import shutil
import subprocess
import sys
from pathlib import Path

from broker.address import BrokerAddress
from broker.embedded import free_port
from tests.brokers import wait_for

ROOT = Path(__file__).parents[2]
IMAGE = "qwdr:test"
PATIENCE = 240  # seconds; on a busy host, all containers together get one process's share


def call(*command, timeout=PATIENCE, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
    assert done.returncode == 0, f"{command}: {done.stdout}{done.stderr}"
    return done.stdout


def _works(*command):
    if not shutil.which(command[0]):
        return False
    return subprocess.run(command, capture_output=True, timeout=60).returncode == 0


COMPOSE = ["docker-compose"] if shutil.which("docker-compose") else None
if _works("docker", "compose", "version"):
    COMPOSE = ["docker", "compose"]


def why_no_engine():
    if not _works("docker", "info"):
        return "no Docker engine answers"
    return None if COMPOSE else "neither docker-compose nor docker compose is installed"


def check_engine(image):
    """An engine that has hung still answers, and would use up every deadline in turn."""
    try:
        call("docker", "run", "--rm", "--network=none", "--entrypoint=true", image, timeout=30)
    except subprocess.TimeoutExpired:
        raise AssertionError("the Docker engine ran no container in 30 s; restart it") from None


def base_images():
    """Stand-ins where they can be built, unless the environment names the images."""
    if "QWDR_PYTHON_IMAGE" in os.environ or os.geteuid() or not shutil.which("debootstrap"):
        return {}
    script = ROOT / "scripts" / "stand-in-images"
    lines = call(script, env={**os.environ, "PYTHON": sys.executable}).splitlines()
    return dict(line.removeprefix("export ").split("=") for line in lines)


class Project:
    """The docker-compose.yml in a folder, under a name and on ports of its own."""

    def __init__(self, folder, images):
        self.folder, self.name = folder, f"qwdrtest{secrets.token_hex(4)}"
        self.broker, self.watch_port = BrokerAddress("127.0.0.1", free_port()), free_port()
        self.environment = {
            **os.environ,
            **images,
            "COMPOSE_PROJECT_NAME": self.name,
            "COMPOSE_HTTP_TIMEOUT": str(PATIENCE),
            "QWDR_IMAGE": IMAGE,
            "QWDR_PORT": str(self.broker.port),
            "QWDR_WATCH_PORT": str(self.watch_port),
            "QWDR_WAIT": str(PATIENCE),
            "QWDR_DEADLINE": str(PATIENCE),
        }

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.compose("--profile", "watch", "down", "--volumes", "--timeout", "1", timeout=60)

    def compose(self, *arguments, timeout=2 * PATIENCE):
        return call(*COMPOSE, *arguments, cwd=self.folder, env=self.environment, timeout=timeout)

    @contextlib.contextmanager
    def up(self, *arguments, **variables):
        """`up` in the background. Leaving the block waits for it to end by itself."""
        self._log = self.folder.with_name(f"{self.name}.log")
        with self._log.open("w") as log:
            self._up = subprocess.Popen(
                [*COMPOSE, "up", "--no-color", *arguments],
                cwd=self.folder,
                env=self.environment | variables,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
            )
        try:
            yield
            wait_for(lambda: self._up.poll() is not None, "`up` to end", PATIENCE)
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

        return wait_for(found, what, PATIENCE)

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
