"""Blocks of random draws for the array loops, from the same processes that agents read."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qwdr_node.indices import NONE, ints, zeros
from qwdr_node.queues import Plane
from qwdr_node.radio import Air, missed
from qwdr_node.whole_network import Graph, WholeNetwork
from qwdr_scenarios.arrays import Floats, Ints
from qwdr_scenarios.network.arrivals import ArrivalProcess
from qwdr_scenarios.network.channels import ChannelProcess


class Draws(NamedTuple):
    """Random draws for the slots from `start`, one row for each directed link or source."""

    start: int
    rates: Floats
    losses: Floats  # a row for each of `ChannelProcess.losses` that varies
    arrivals: Ints
    misses: Any  # [slot, column]: `Air.missed` for a review that begins in that slot
    unrounded: Floats  # it has rows only under `weight_scales_rate`
    most_scaling: float
    varying: Ints  # the elements whose rate changes within the block
    unread: Ints  # one number: whether no review has yet begun in the block


class Drawer:
    def __init__(self, whole: WholeNetwork, slot: int) -> None:
        network, misses = whole.network, whole.losses
        self._misses = misses
        seed = network.scenario.seed
        channels = self.channels = [ChannelProcess(link, seed) for link in network.directed_links]
        self._holds_until = zeros(len(channels))
        policy = network.scenario.policy
        self._unrounded = [each.unrounded for each in channels if policy.weight_scales_rate]
        self._losses = [each for channel in channels for each in channel.losses if callable(each)]
        self._arrivals = [
            ArrivalProcess(traffic, seed).counts for traffic in network.traffic.values()
        ]
        self._end = network.scenario.slots
        rows = len(channels) + len(self._unrounded) + len(self._losses) + len(self._arrivals)
        rows += sum(count for _, _, count in misses) // 8  # a byte each
        # Rows whose length is a power of two would all fall on the same lines of the cache.
        self._block = min(max(8_000_000 // rows, 256), 4096) // 16 * 16 + 8
        self.draws = Draws(
            slot,
            np.empty((len(channels), 0)),
            np.empty((len(self._losses), 0)),
            np.empty((len(self._arrivals), 0), np.int64),
            np.zeros((1, 1), np.bool_),
            np.empty((len(self._unrounded), 0)),
            policy.most_scaling,
            zeros(0),
            zeros(1),
        )
        self._link = whole.graph.link

    @property
    def horizon(self) -> int:
        """The first slot that has no draws."""
        return int(self.draws.start + self.draws.rates.shape[1])

    def move_to(self, slot: int) -> None:
        width = min(self._block, self._end - slot)

        def drawn(readers: Sequence[Callable[[int, int], Any]], kind: type) -> NDArray[Any]:
            block: NDArray[Any] = np.empty((len(readers), width), kind)
            for row, read in zip(block, readers, strict=True):
                row[:] = read(slot, width)
            return block

        self.draws = Draws(
            slot,
            self._rates(slot, width),
            drawn(self._losses, np.float64),
            drawn(self._arrivals, np.int64),
            np.hstack(
                [np.zeros((width, 1), np.bool_), *(missed(*m, slot, width) for m in self._misses)]
            ),
            drawn(self._unrounded, np.float64),
            self.draws.most_scaling,
            np.flatnonzero(self._holds_until[self._link] < slot + width),
            ints([1]),
        )

    def _rates(self, slot: int, width: int) -> Floats:
        """Most links of a moving network keep one rate for many blocks, and so keep their row."""
        block = self.draws.rates
        if block.shape[1] != width:
            block, self._holds_until[:] = np.empty((len(self.channels), width)), 0
        for h in np.flatnonzero(self._holds_until < slot + width).tolist():
            block[h] = self.channels[h].rates(slot, width)
            self._holds_until[h] = self.channels[h].holds_until(slot)
        return block


def loss_rows(channels: Sequence[ChannelProcess]) -> tuple[Ints, Floats]:
    """[link, as in `ChannelProcess.losses`]: the row of `Draws.losses`, or else the one value."""
    varies = np.array([list(map(callable, channel.losses)) for channel in channels])
    steady = [[0.0 if callable(each) else each for each in channel.losses] for channel in channels]
    return np.where(varies, varies.cumsum().reshape(varies.shape) - 1, NONE), np.array(steady)


def read_draws(draws: Draws, graph: Graph, plane: Plane, air: Air, slot: int) -> None:
    """The links' rates in a review that begins at this slot, and the messages that it loses."""
    for e in draws.varying:
        plane.rate[e] = draws.rates[graph.link[e], slot - draws.start]
    if draws.unread[0] and len(draws.varying) < len(graph.link):
        for e, link in enumerate(graph.link):
            plane.rate[e] = draws.rates[link, slot - draws.start]
    draws.unread[0] = 0
    for column in range(1, len(air.missed)):
        air.missed[column] = draws.misses[slot - draws.start, column]
