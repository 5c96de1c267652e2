"""Movement files, read into the nodes' paths so that the scenario stands alone."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from qwdr_scenarios import limits
from qwdr_scenarios.errors import InputError, Problem, number, some, suggest
from qwdr_scenarios.files.text import read_text
from qwdr_scenarios.format.path_files import ns2, waypoints
from qwdr_scenarios.format.path_files.found import FARTHEST, SOUND, FilePaths, check_size
from qwdr_scenarios.format.paths import Movement, Point, Track
from qwdr_scenarios.format.schema import Node, Scenario
from qwdr_scenarios.format.traces import as_on_disk

_FAR_IN_HEIGHT = 200  # metres, which is more than drones usually fly above the ground


def holds_paths(text: str) -> bool:
    return ns2.holds(text) or waypoints.holds(text)


def read_paths(text: str, origin: str, movement: Movement) -> FilePaths:
    if not ns2.holds(text):
        found = waypoints.read(text, origin, movement)
    elif movement.time_unit or movement.origin:
        raise InputError(f"{origin}: ns-2 uses seconds and metres; drop `time_unit` and `origin`")
    else:
        found = ns2.read(text, origin)
    check_size(sum(map(len, found.paths.values())), origin)
    if len(found.paths) > limits.MOVING_NODES:
        raise InputError(f"{origin}: is over the limit of {limits.MOVING_NODES:,} nodes; cut it")
    if found.seconds > FARTHEST:
        raise InputError(f"{origin}: a node takes centuries to arrive; check its speed")
    if fast := [node for node, path in found.paths.items() if _top_speed(path) > SOUND]:
        text = "Check the units, and look for stray rows"
        found.notes.append(f"Faster than sound at some time: {some(fast, 4)}. {text}.")
    return found


def _top_speed(path: tuple[Point, ...]) -> float:
    track = Track.of(path)
    return float(np.linalg.norm(track.at(track.times)[1], axis=1).max())


def with_file_paths(
    scenario: Scenario, movement: Movement, folder: Path, notes: list[str]
) -> tuple[Scenario, list[Problem]]:
    file = folder / as_on_disk(movement.file or "")
    try:
        found = read_paths(read_text(file), str(file), movement)
    except InputError as error:
        return scenario, [Problem(("movement", "file"), row) for row in str(error).split("\n")]
    if problems := list(_mismatches(scenario, movement, found)):
        return scenario, problems
    paths = {name: found.paths[name] for name in movement.nodes or found.paths}
    found.notes.extend(_notes(scenario, found, paths))
    if found.notes:
        notes.append(f"{file}: {' '.join(found.notes)}")
    nodes = {node.id: node for node in scenario.nodes}
    for name, path in paths.items():
        placed = dict.fromkeys("xyz" if len(path[0]) > 3 else "xy") | {"path": path}
        nodes.setdefault(name, Node(id=name))
        nodes[name] = nodes[name].model_copy(update=placed)
    listed = [node.id for node in scenario.nodes]  # with any repeats, which are refused later
    ids = listed + list(nodes)[len(set(listed)) :]
    if len(ids) < 2:
        text = f"needs at least 2 entries, and with {movement.file} has only {ids[0]!r}; add some"
        return scenario, [Problem(("nodes",), text)]
    changes = {"nodes": tuple(nodes[name] for name in ids), "movement": None}
    return scenario.model_copy(update=changes), []


def _mismatches(scenario: Scenario, movement: Movement, found: FilePaths) -> Iterator[Problem]:
    for name in movement.nodes or ():
        if name not in found.paths:
            text = f"{name!r} is not in {movement.file}. {suggest(name, found.paths)}"
            yield Problem(("movement", "nodes"), text)
    moved = set(movement.nodes or found.paths)
    for i, node in enumerate(scenario.nodes):
        if node.id in moved:
            if node.path:
                yield Problem(("nodes", i, "path"), f"{movement.file} has one too; keep one")
        elif not node.position:
            text = f"{node.id!r} has no position, and gets no path from {movement.file}"
            yield Problem(("nodes", i), f"{text}, which has {some(found.paths, 8)}; give it one")
        elif found.from_degrees and not movement.origin:
            yield Problem(
                ("nodes", i),
                f"{node.id!r} is placed in metres, but {movement.file} is in degrees; give it one "
                "row there, or say where x and y are 0 in `movement.origin: [latitude, longitude]`",
            )


def _notes(
    scenario: Scenario, found: FilePaths, paths: dict[str, tuple[Point, ...]]
) -> Iterator[str]:
    listed = {node.id for node in scenario.nodes}
    still = [node for node in scenario.nodes if node.id not in paths]
    for text, names in {
        "Added to the scenario's nodes": [name for name in paths if name not in listed],
        "Left out, given `movement.nodes`": [name for name in found.paths if name not in paths],
        "Not in the file, and so placed by the scenario": [node.id for node in still],
        "Placed by the file, and not by `x` and `y`": [
            node.id for node in scenario.nodes if node.id in paths and node.position
        ],
    }.items():
        if names:
            yield f"{text}: {some(names, 8)}."
    lowest = min((*point, 0.0)[3] for path in paths.values() for point in path)
    if lowest > 0 and (low := [node.id for node in still if node.z is None and not node.path]):
        yield f"Its heights start at {number(lowest)} m, but with no `z`, {some(low, 4)} is at 0."
    yield from _heights_apart(still, paths)
    run = scenario.horizon * (scenario.slot_duration or 0)
    if (last := max(path[-1][0] for path in paths.values())) > run * 1.001:
        yield f"The run ends after {number(run)} s of its {number(last)} s; `slots` lengthens it."


def _heights_apart(others: list[Node], paths: dict[str, tuple[Point, ...]]) -> Iterator[str]:
    """Heights above the sea beside heights above the ground give no other sign."""
    if not (heights := [z for path in paths.values() for point in path for z in point[3:]]):
        return
    low, high, apart = min(heights), max(heights), []
    for node in (node for node in others if node.z is not None or node.path):
        own = [(*point, 0.0)[3] for point in node.way]
        if (gap := max(low - max(own), min(own) - high)) > _FAR_IN_HEIGHT:
            apart.append(f"{node.id} is {number(gap)} m {'below' if own[0] < low else 'above'}")
    if apart:
        yield (
            f"Its heights are from {number(low)} to {number(high)} m, and {some(apart, 4)} them "
            "all. Measure every height from one level: the sea, or the ground."
        )
