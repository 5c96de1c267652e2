"""Topic names. They hold the run's id and workers' ids, and never a user's text."""

import hashlib
import json
import re
from collections.abc import Iterable

from qwdr_scenarios.errors import InputError

DEFAULT_RUN = "default"


def worker_id(node_ids: Iterable[str]) -> str:
    """It depends only on the nodes hosted, so an access list can be written before the run."""
    return "w" + hashlib.sha256(json.dumps(sorted(node_ids)).encode()).hexdigest()[:12]


def host_id(node_id: str) -> str:
    return "h" + worker_id([node_id])[1:]


class Topics:
    def __init__(self, run: str = DEFAULT_RUN) -> None:
        if not re.fullmatch(r"[A-Za-z0-9_-]{1,64}", run):
            raise InputError(f"--run-id {run!r}: use 1 to 64 ASCII letters, digits, '-' or '_'")
        self.run = run
        self.root = f"qwdr/{run}"
        self.outline = f"{self.root}/coordinator/setup/outline"
        self.tick = f"{self.root}/coordinator/clock/tick"
        self.heartbeat = f"{self.root}/coordinator/clock/heartbeat"
        self.progress = f"{self.root}/coordinator/clock/progress"
        self.stop = f"{self.root}/coordinator/clock/stop"

    def setup(self, worker: str) -> str:
        return f"{self.root}/coordinator/setup/{worker}"

    def of_worker(self, worker: str, channel: str) -> str:
        """`channel` is status, air, resend or reports."""
        return f"{self.root}/worker/{worker}/{channel}"

    def from_host(self, host: str) -> str:
        return f"{self.root}/host/{host}/packets"

    def to_host(self, host: str) -> str:
        return f"{self.root}/coordinator/packets/{host}"

    def worker_in(self, topic: str) -> tuple[str, str]:
        """The worker and channel of a worker's topic, or two empty strings for any other."""
        parts = topic.split("/")
        mine = len(parts) == 5 and parts[:3] == ["qwdr", self.run, "worker"]
        return (parts[3], parts[4]) if mine else ("", "")
