"""This checkout's times over those of an earlier commit, which is timed in turns with it.

It needs git and an idle machine, and takes about 10 minutes. A ratio above 1 means slower now.
"""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import qwdr
from benchmarks import floor
from benchmarks.measuring import show

ROOT = Path(__file__).parents[1]
RELEASE = "d2ae260"
FOLDERS = ("qwdr", "coordinator", "node", "broker", "scenarios")
SLOTS = {"mqtt": 600, "memory": 2000, "fast": 100_000}
REVIEW = """
import sys, qwdr
from benchmarks.review_time import seconds_per_review

print(seconds_per_review(qwdr.load("paper", slots=int(sys.argv[2])), engine=sys.argv[1]))
"""
DIGEST = "import qwdr; print(qwdr.run('paper', engine='fast', slots=5000).digest)"
APART = "run demo --processes 15"  # a process for each node, as in containers
FIRST = "run demo --engine fast"
GOALS = {f"qwdr {APART}": 0.75, f"the first qwdr {FIRST}": 0.7}


def python(tree: Path, *arguments: object) -> str:
    """The output of a new Python that finds qwdr in this tree, as do the processes it starts."""
    nested = [tree / name for name in FOLDERS if (tree / "qwdr" / "qwdr").exists()]
    path = os.pathsep.join(map(str, [*nested, tree, ROOT]))
    environment = os.environ | {"PYTHONPATH": path, "PYTHONDONTWRITEBYTECODE": ""}
    command = [sys.executable, "-P", *map(str, arguments)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"error: the code in {tree} failed:\n{done.stderr}")
    return done.stdout


def review(engine: str, slots: int, tree: Path) -> float:
    return float(python(tree, "-c", REVIEW, engine, slots))


def whole_command(arguments: str, tree: Path) -> float:
    began = time.perf_counter()
    python(tree, "-m", "qwdr", *arguments.split())
    return time.perf_counter() - began


def first_command(tree: Path) -> float:
    """With no compiled code."""
    with TemporaryDirectory() as empty, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=empty):
        return whole_command(FIRST, tree)


def unpack(commit: str, folder: Path) -> None:
    archive = subprocess.run(["git", "archive", commit, *FOLDERS], cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"error: git cannot unpack {commit}: {archive.stderr.decode().strip()}")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)


def in_turns(label: str, measure: Callable[[Path], float], earlier: Path, rounds: int) -> None:
    rows = []
    for number in range(rounds):  # each goes first in half of the rounds
        rows.append({tree: measure(tree) for tree in (earlier, ROOT)[:: -1 if number % 2 else 1]})
    show(f"{label}: ms then", (1000 * row[earlier] for row in rows))
    show(f"{label}: ms now", (1000 * row[ROOT] for row in rows))
    show(
        f"{label}: ratio",
        (row[ROOT] / row[earlier] for row in rows),
        f"goal: {GOALS.get(label, 1.1)} or less",
    )


def against_floor(slots: int, rounds: int) -> None:
    publications, rows = floor.dependent_publications(qwdr.load("paper")), []
    for _ in range(rounds):
        least = review("memory", slots, ROOT) + publications * floor.seconds_per_echo()
        rows.append((least, review("mqtt", slots, ROOT) / least))
    show(f"the floor, with {publications} publications: ms", (1000 * least for least, _ in rows))
    show("a review on mqtt, over that floor", (ratio for _, ratio in rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default=RELEASE)
    parser.add_argument("--rounds", type=int, default=6)
    parser.add_argument("--scale", type=float, default=1, help="a factor on the reviews' slots")
    parser.add_argument("--only", choices=[*SLOTS, "commands", "first", "processes"])
    given = parser.parse_args()
    commands = ("run paper --engine fast --slots 2000", "--help")
    with TemporaryDirectory() as folder:
        earlier = Path(folder).resolve()
        unpack(given.commit, earlier)
        for tree in (earlier, ROOT):
            found = python(tree, "-c", "import qwdr; print(qwdr.__file__)").strip()
            if not Path(found).is_relative_to(tree):
                sys.exit(f"error: Python takes qwdr from {found}, and not from {tree}")
            whole_command(commands[0], tree)  # compile first
        if python(earlier, "-c", DIGEST) != python(ROOT, "-c", DIGEST):
            sys.exit(f"error: `paper` no longer has the digest that it had at {given.commit}")
        for engine, slots in SLOTS.items():
            if given.only in (None, engine):
                measure = partial(review, engine, round(slots * given.scale))
                in_turns(f"a review on {engine}", measure, earlier, given.rounds)
        if given.only in (None, "mqtt"):
            against_floor(round(SLOTS["mqtt"] * given.scale), given.rounds)
        for command in commands * (given.only in (None, "commands")):
            in_turns(f"qwdr {command}", partial(whole_command, command), earlier, given.rounds)
        if given.only in (None, "first"):
            in_turns(f"the first qwdr {FIRST}", first_command, earlier, given.rounds)
        if given.only in (None, "processes"):
            in_turns(f"qwdr {APART}", partial(whole_command, APART), earlier, given.rounds)


if __name__ == "__main__":
    main()
