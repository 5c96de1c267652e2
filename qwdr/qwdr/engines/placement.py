"""Which nodes share a worker."""

import numpy as np

from qwdr_scenarios.network.graph import Network


def place(network: Network, workers: int) -> list[list[str]]:
    """Groups of node ids with about equal work, in which neighbours tend to stay together."""
    nodes = len(network.ids)
    if workers >= nodes:
        return [[name] for name in network.ids]
    if workers == 1:
        return [network.ids]
    order = _banded_order(network)
    work = np.cumsum([len(network.owned[node]) + 0.25 for node in order])
    cuts = np.searchsorted(work, work[-1] * np.arange(1, workers) / workers) + 1
    # Every group keeps at least one node, however uneven the work.
    steps = np.arange(1, workers)
    cuts = np.minimum(np.maximum.accumulate(cuts - steps), nodes - workers) + steps
    return [[network.ids[node] for node in sorted(group)] for group in np.split(order, cuts)]


def _banded_order(network: Network) -> list[int]:
    """Cuthill-McKee order, in which linked nodes are close, so few links cross any cut."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    ends = [(network.index[link.start], network.index[link.end]) for link in network.scenario.links]
    size = len(network.ids)
    graph = coo_array((np.ones(len(ends)), np.array(ends, np.int32).T), shape=(size, size))
    return list(reverse_cuthill_mckee(graph.tocsr()).tolist())
