"""Where to draw each node. It needs only numpy, since the live view runs in the small image."""

from collections.abc import Iterable, Sequence

import numpy as np

from qwdr_scenarios.arrays import Floats
from qwdr_scenarios.network.topology import distances_to

Spot = tuple[float | None, float | None]
_PIVOTS = 24
_MOST_REFINED = 1200  # refining takes time and memory in proportion to the square of the nodes
_GOLDEN_ANGLE = 2.399963


def positions(given: Sequence[Spot], links: Iterable[tuple[int, int]]) -> list[list[float]]:
    """An (x, y) for every node, scaled so that the longer side runs from 0 to 1."""
    neighbours: list[list[int]] = [[] for _ in given]
    for a, b in links:
        neighbours[a].append(b)
        neighbours[b].append(a)
    spots = np.array(given, np.float64)
    known = [x is not None and y is not None for x, y in given]
    if 2 * len(np.unique(spots[known], axis=0)) > len(given):
        spots[known] = _fitted(spots[known])
        _place_beside_neighbours(spots, known, neighbours)
    else:
        spots = _by_hops(neighbours)
    return list(_fitted(spots).round(6).tolist())


def _fitted(spots: Floats) -> Floats:
    moved: Floats = spots / 2 - spots.min(axis=0) / 2  # halves, whose difference cannot overflow
    return moved / float(moved.max() or 1)


def _nudges(count: int) -> Floats:
    """Unit steps in directions that never repeat, to part nodes that would coincide."""
    angles = np.arange(count) * _GOLDEN_ANGLE
    return np.column_stack((np.cos(angles), np.sin(angles)))


def _place_beside_neighbours(spots: Floats, known: list[bool], neighbours: list[list[int]]) -> None:
    nudges = _nudges(len(spots)) * 0.5 / np.sqrt(len(spots))
    placed = [node for node, is_known in enumerate(known) if is_known]
    for node in placed:
        for other in neighbours[node]:
            if not known[other]:
                anchors = [n for n in neighbours[other] if known[n]]
                spots[other], known[other] = spots[anchors].mean(axis=0) + nudges[other], True
                placed.append(other)
    adrift = [node for node, is_known in enumerate(known) if not is_known]
    spots[adrift, 0], spots[adrift, 1] = np.linspace(0, 1, len(adrift)), -0.1


def _by_hops(neighbours: list[list[int]]) -> Floats:
    """Pivot MDS (Brandes and Pich), then stress majorisation if the network is small enough."""
    count, into = len(neighbours), [dict.fromkeys(nodes, 1) for nodes in neighbours]

    def hops_from(start: int) -> list[float]:
        found = distances_to(start, into)
        return [found.get(node, np.inf) for node in range(count)]

    rows = [hops_from(0)]
    while len(rows) < min(_PIVOTS, count):
        rows.append(hops_from(int(np.min(rows, axis=0).argmax())))
    squares = _bridged(np.array(rows).T) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    axes, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    spots = _fitted(axes[:, :2] * np.sqrt(sizes[:2])) * np.sqrt(squares.max())
    spots += 0.3 * _nudges(count)
    if count <= _MOST_REFINED:
        hops = _bridged(np.array([hops_from(node) for node in range(count)]))
        spots = _refined(spots, hops)
    # Screens are wide, so the longest direction is turned to lie across.
    directions = np.linalg.svd(spots - spots.mean(axis=0), full_matrices=False)[2]
    return np.asarray(spots @ directions.T)


def _bridged(hops: Floats) -> Floats:
    """Parts that no link joins are drawn a little over half the longest path apart."""
    joined = np.isfinite(hops)
    return np.where(joined, hops, 0.6 * hops[joined].max() + 2)


def _refined(spots: Floats, hops: Floats) -> Floats:
    np.fill_diagonal(hops, np.inf)
    weights = hops**-2
    for _ in range(min(300, 30_000 // len(spots))):
        flat = spots[:, 0] + 1j * spots[:, 1]
        push = 1 / (hops * np.maximum(np.abs(flat[:, None] - flat), 1e-9))
        pulled = (weights - push) @ spots + push.sum(axis=1, keepdims=True) * spots
        spots = (spots + 3 * pulled / weights.sum(axis=1, keepdims=True)) / 4
    return spots
