"""Small scenarios, and ways to watch a sweep from outside."""

import subprocess
import time
from contextlib import contextmanager

from qwdr.sweeps.manifest import CSV, PARQUET
from qwdr.sweeps.point import run_point
from qwdr.sweeps.results import Outcome
from tests.commands import QWDR

# Three policies × five loads × five seeds.
GRID = [
    *("paper", "--slots", 1000, "--load", "0.5:0.9:0.1", "--seeds", 5),
    *("--policy", "qwdr", "--policy", "qwdr-adaptive", "--policy", "greedy"),
]


def one_link(**flow):
    """Its mean delay is 1 + λ / (2 (1 − λ)), with λ the load."""
    return {
        "slots": 2000,
        "load": 0.5,
        "policy": {"name": "greedy", "k0": 0},
        "nodes": [{"id": "a"}, {"id": "b"}],
        "links": [{"from": "a", "to": "b", "rate": 1}],
        "flows": [{"name": "f", "route": ["a", "b"], "arrivals": {"rate": 1}, **flow}],
    }


class InlineWorkers:
    """In place of LocalWorkers, where a test is not about processes, which are slow to start."""

    def __init__(self, processes):
        pass

    def run(self, points):
        return ((point, Outcome.model_validate_json(run_point(point))) for point in points)

    def close(self):
        pass


def tables(folder):
    return {name: (folder / name).read_bytes() for name in (CSV, PARQUET)}


def points(folder):
    """When each stored point was written."""
    return {file.name: file.stat().st_mtime_ns for file in folder.glob("points/*.json")}


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the wait ran out"
        time.sleep(0.005)
    return result


@contextmanager
def started(*command, **options):
    process = subprocess.Popen(list(map(str, command)), text=True, **options)
    try:
        yield process
    finally:
        process.kill()
        process.communicate(timeout=60)


@contextmanager
def grid_under_way(folder, *options):
    """The sweep of GRID, once it has stored a few more points."""
    before = len(points(folder))
    command = [*QWDR, "sweep", *GRID, "--out", folder, *options]
    with started(*command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        wait_until(lambda: len(points(folder)) >= before + 3 or process.poll() is not None)
        assert process.poll() is None, process.stderr.read()
        yield process
