"""Which nodes are near each other."""

from scipy.spatial import KDTree

from qwdr_scenarios import limits
from qwdr_scenarios.arrays import Floats
from qwdr_scenarios.errors import InputError


def pairs_in_range(spots: Floats, reach: float) -> list[tuple[int, int]]:
    tree = KDTree(spots)
    reach *= 1 + 1e-9  # nodes exactly one range apart are linked, whatever the rounding
    if (tree.count_neighbors(tree, reach) - len(spots)) // 2 > limits.IMPORTED_LINKS:
        most = limits.IMPORTED_LINKS
        raise InputError(f"a range of {reach:g} gives over the limit of {most:,} links; shorten it")
    return sorted(tree.query_pairs(reach))


def nearest_gap(spots: Floats) -> float:
    """The least range at which every node has a neighbour."""
    return float(KDTree(spots).query(spots, k=2)[0][:, 1].max())
