"""ns-2 movement files, as `setdest`, BonnMotion and SUMO write them."""

import math
import re
from collections import defaultdict
from typing import NamedTuple

from qwdr_scenarios.errors import Faults, InputError, shown
from qwdr_scenarios.format.path_files.found import FARTHEST, FilePaths, check_size
from qwdr_scenarios.format.paths import Point

_MARK = re.compile(r"^[^#\n]{0,99}\$node_\(\d+\)\s+(set\s+[XYZ]_|setdest)\s", re.MULTILINE)
_TIMED = re.compile(r'\$ns_? at (\S+) ["{] ?(.*?) ?["}]')
_COMMAND = re.compile(r"\\?\$node_\((\d{1,18})\) (?:set ([XYZ])_ (\S+)|setdest (\S+) (\S+) (\S+))")
_FORMS = '`$node_(0) set X_ 5` or `$ns_ at 2 "$node_(0) setdest X Y SPEED"`'


class _Order(NamedTuple):
    time: float
    line: int
    axis: int | None
    """The one to set, or None for a destination."""
    values: tuple[float, ...]


def holds(text: str) -> bool:
    return bool(_MARK.search(text[:100_000]))


def read(text: str, origin: str) -> FilePaths:
    faults, count = Faults(origin), 0
    starts: dict[int, dict[int, float]] = defaultdict(dict)
    orders: dict[int, list[_Order]] = defaultdict(list)
    for line, written in enumerate(text.split("\n"), 1):
        plain = " ".join(written.partition("#")[0].split()).rstrip("; ")
        if not plain or "$god_" in plain:  # the hop counts that `setdest` adds
            continue
        check_size((count := count + 1) // 3, origin)  # a jump takes a line for each axis
        timed = _TIMED.fullmatch(plain)
        if not (found := _COMMAND.fullmatch(timed[2] if timed else plain)):
            faults.add(line, f"cannot read {shown(plain)}; keep only lines like {_FORMS}")
            continue
        try:
            time = _number(timed[1]) if timed else 0.0
            values = tuple(_number(each) for each in found.groups()[2:] if each)
        except ValueError as error:
            faults.add(line, str(error))
            continue
        node, axis = int(found[1]), "XYZ".index(found[2]) if found[2] else None
        if time < 0 or (axis is None and values[2] < 0):
            faults.add(line, "a time or a speed is negative; give 0 or more")
        elif axis is None or time:
            orders[node].append(_Order(time, line, axis, values))
        elif starts[node].setdefault(axis, values[0]) != values[0]:
            faults.add(line, f"node {node} already starts at another {found[2]}_; keep one")
    faults.check()
    nodes = sorted({*starts, *orders})
    for node in nodes:
        if not {0, 1} <= starts[node].keys():
            fix = f"add `$node_({node}) set X_ 0` and the same for Y_, with its position"
            faults.add(f"node {node}", f"has nowhere to start; {fix}")
    faults.check()
    if not nodes:
        raise InputError(f"{origin}: moves no node; write lines like {_FORMS}")
    paths = {str(node): _path(starts[node], sorted(orders[node])) for node in nodes}
    if not any(point[3] for path in paths.values() for point in path):
        paths = {node: tuple(point[:3] for point in path) for node, path in paths.items()}
    return FilePaths("ns-2 movement", paths, [])


def _number(text: str) -> float:
    try:
        if abs(value := float(text)) <= FARTHEST:
            return value
    except ValueError:
        pass
    raise ValueError(f"{shown(text)} should be a number like 12.5, of at most {FARTHEST:g}")


def _path(start: dict[int, float], orders: list[_Order]) -> tuple[Point, ...]:
    """A destination replaces the one before. A jump stops the node, as it does in ns-3."""
    path: list[Point] = [(0.0, start[0], start[1], start.get(2, 0.0))]
    goal: Point | None = None

    def add(point: Point) -> None:
        if point != path[-1]:
            path.append(point)

    for time, _, axis, values in orders:
        if goal and goal[0] <= time:
            add(goal)
            goal = None
        last = path[-1]
        here = last[1:]
        if goal:
            done = (time - last[0]) / (goal[0] - last[0])
            here = tuple(a + done * (b - a) for a, b in zip(here, goal[1:], strict=True))
        add((time, *here))
        if axis is None:
            x, y, speed = values
            way = math.dist(here[:2], (x, y))
            goal = (time + way / speed, x, y, here[2]) if speed and way else None
        else:
            add((time, *here[:axis], values[0], *here[axis + 1 :]))
            goal = None
    if goal:
        add(goal)
    return tuple(path)
