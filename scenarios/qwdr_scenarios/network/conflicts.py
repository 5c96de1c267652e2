"""Interference sets, and greedy colourings of conflict graphs."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from qwdr_scenarios.format.schema import Scenario

Members = tuple[int, ...]


def interference_sets(
    scenario: Scenario, ends: Sequence[tuple[int, int]], with_further: bool = True
) -> list[Members]:
    """One set for each node, in node order, then the further sets.

    `ends` holds each element's transmitter and receiver. A further set that lies inside a
    node's own set, or repeats an earlier one, forbids nothing new and is left out.
    """
    at: list[list[int]] = [[] for _ in scenario.nodes]
    for element, pair in enumerate(ends):
        for node in pair:
            at[node].append(element)
    if not with_further:
        return list(map(tuple, at))
    index = {node.id: i for i, node in enumerate(scenario.nodes)}
    further = [{*at[a], *at[b]} for a, b in _close_pairs(scenario, index)]
    if scenario.interference.model == "all":
        further.append(set(range(len(ends))))
    for links in scenario.interference.sets:
        further.append({e for a, b in links for e in at[index[a]] if index[b] in ends[e]})
    kept = dict.fromkeys(
        tuple(sorted(members))
        for members in further
        if members and not any(members.issubset(at[node]) for node in ends[min(members)])
    )
    return [*map(tuple, at), *kept]


def _close_pairs(scenario: Scenario, index: dict[str, int]) -> Iterable[tuple[int, int]]:
    if scenario.interference.model == "two-hop":
        return [(index[link.start], index[link.end]) for link in scenario.links]
    if scenario.interference.range is not None and scenario.moves:
        return scenario.geometry.pairs_within(scenario.interference.range)
    if scenario.interference.range is not None:
        positions = [node.position or (0.0, 0.0, 0.0) for node in scenario.nodes]
        return sorted(pairs_within(positions, scenario.interference.range))
    return []


def pairs_within(positions: Sequence[Sequence[float]], reach: float) -> Iterator[tuple[int, int]]:
    """Every pair (a, b), a < b, no further apart than `reach`, found on a grid of cells."""
    reach *= 1 + 1e-9  # so that nodes spaced exactly one range apart count, whatever the rounding
    cells: dict[tuple[float, float], list[int]] = defaultdict(list)
    for b, position in enumerate(positions):
        column, row = position[0] // reach, position[1] // reach
        for cell in set(itertools.product(_beside(column), _beside(row))):
            for a in cells.get(cell, ()):
                if math.dist(positions[a], position) <= reach:
                    yield a, b
        cells[column, row].append(b)


def _beside(cell: float) -> tuple[float, float, float]:
    return cell - 1, cell, cell + 1


def colouring(neighbours: Sequence[Sequence[int]]) -> list[int]:
    """Greedy colours, busiest first. Results depend on it, so no library release may alter it."""
    colours = [-1] * len(neighbours)
    for vertex in sorted(range(len(neighbours)), key=lambda v: -len(neighbours[v])):
        taken = {colours[other] for other in neighbours[vertex]}
        colours[vertex] = next(c for c in itertools.count() if c not in taken)
    return colours
