"""Where a run's bottleneck is."""

from typing import NamedTuple

import numpy as np

from qwdr.numerals import number
from qwdr.reports.runs.results import Results

_NEARLY = 0.9  # of the busiest node's share of slots; among such nodes, the longest queue decides


class Bottleneck(NamedTuple):
    nodes: list[int]
    sentences: list[str]


def find_bottleneck(results: Results) -> Bottleneck:
    """From the capacity if that is known, since a busy node may yet have room to spare."""
    network, busy, backlog = results.network, results.busy, results.backlog
    fullest = int(backlog.argmax())
    held = f"{number(backlog[fullest])} packets on average"
    queues = [f"Node {network.ids[fullest]} queued most: {held}."] if backlog[fullest] else []
    if found := results.capacity:
        load = "It can carry nothing."
        if found.max_load_factor:
            one_slot = found.longest_review > 1
            most = "at most " * (found.method != "exact" and not one_slot)
            load = (
                f"The load is {most}{1 / found.max_load_factor:.0%} of what any policy could carry"
            )
            load += " with reviews of one slot." if one_slot else "."
        nodes = [network.index[node] for node in found.bottlenecks[0].nodes]
        return Bottleneck(nodes, [results.tightest(found), load, *queues])
    if not busy.any():
        return Bottleneck([], ["None was seen, since nothing was sent.", *queues])
    likely = int(np.where(busy >= _NEARLY * busy.max(), backlog, -1).argmax())
    seen = f"Probably node {network.ids[likely]}, which was busy in {busy[likely]:.0%} of slots."
    return Bottleneck([likely], [seen, *queues, "qwdr check finds the limit for any policy."])
