"""Shortest paths. They are found here because the containers have no graph library."""

from collections.abc import Collection, Mapping, Sequence
from heapq import heappop, heappush


def distances_to(
    destination: int, into: Sequence[Mapping[int, int]], source: int | None = None
) -> dict[int, int]:
    """Dijkstra's search, which stops at `source`. `into[b][a]` is the length of the link a → b."""
    found: dict[int, int] = {}
    waiting = [(0, destination)]
    while waiting and source not in found:
        distance, node = heappop(waiting)
        if node not in found:
            found[node] = distance
            for before, length in into[node].items():
                if before not in found:
                    heappush(waiting, (distance + length, before))
    return found


def search_tree(
    linked: Sequence[Sequence[int]], root: int, wanted: Collection[int]
) -> dict[int, int]:
    """The parent of each node on the fewest-hop paths to those wanted, nearest nodes first.

    A node that no path reaches hangs from the root.
    """
    parents, missing, order = {root: root}, set(wanted) - {root}, [root]
    for node in order:
        for other in linked[node] if missing else ():
            if other not in parents:
                parents[other] = node
                missing.discard(other)
                order.append(other)
    parents |= dict.fromkeys(sorted(missing), root)
    used = set(wanted)
    for node in reversed(parents):
        if node in used:
            used.add(parents[node])
    return {node: parent for node, parent in parents.items() if node in used and node != root}


def longest_path(linked: Sequence[Sequence[int]], start: int) -> int:
    """The hops across a network, by two searches. That is exact on a tree, and never too many."""
    into = [dict.fromkeys(nodes, 1) for nodes in linked]
    furthest = next(reversed(distances_to(start, into)))
    return max(distances_to(furthest, into).values())
