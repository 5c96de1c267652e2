"""Accidents of a scenario's input that can decide its result: phases, and the order of nodes."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from qwdr_scenarios.arrays import Floats, Ints
from qwdr_scenarios.format.schema import Constant
from qwdr_scenarios.network.channels import mean_rate
from qwdr_scenarios.network.graph import Element, Network

_FASTEST = 0.5  # Above this rate, no phases can keep two sources apart.
_COMMONEST = 16  # Each pattern is compared with this many others, which bounds the work.
_BEHIND = 2.0  # How many times longer a queue must wait than a queue ahead of it.
_ROOM = 0.75  # The most of an even share of slots that a queue may need, if rotating is to help.


class _Pattern(NamedTuple):
    """Evenly spaced arrivals in the slots from `start` to `stop` - 1."""

    rate: float
    phase: float
    start: int
    stop: int


def in_phase(network: Network) -> list[list[int]]:
    """Groups of flows whose `constant` sources fire in the same slots, and compete.

    A flow whose own sources do so may be a group of one.
    """
    # Under a fixed frame every element has its own slots, so only a queue is competed for.
    fixed_frame = network.traits.static
    sources: dict[int, dict[_Pattern, set[int]]] = defaultdict(lambda: defaultdict(set))
    for source in network.elements:
        for pattern in _patterns(source, network.scenario.slots):
            route = list(network.onward(source))
            shared = {e.index for e in route} if fixed_frame else {k for e in route for k in e.sets}
            for place in shared:
                sources[place][pattern].add(source.index)
    groups: dict[int, set[int]] = {}
    for place_sources in sources.values():
        for together in _coinciding(place_sources):
            flows = {network.elements[source].flow for source in together}
            joined = max((groups.get(flow, set()) for flow in flows), key=len)
            for flow in flows - joined:
                for member in () if flow in joined else groups.get(flow, {flow}):
                    joined.add(member)
                    groups[member] = joined
    return sorted(sorted(group) for flow, group in groups.items() if flow == next(iter(group)))


def _patterns(source: Element, slots: int) -> Iterator[_Pattern]:
    if not source.traffic or not isinstance(arrivals := source.traffic.arrivals, Constant):
        return
    for start, stop, rate in source.traffic.pieces(0, slots):
        if arrivals.phase != "random" and rate <= _FASTEST and rate * (stop - start) >= 1:
            yield _Pattern(rate, arrivals.phase, start, stop)


def _coinciding(sources: Mapping[_Pattern, set[int]]) -> Iterator[set[int]]:
    """Sources of which the faster fires whenever the slower does."""
    yield from (alike for alike in sources.values() if len(alike) > 1)
    if len(sources) < 2:
        return
    patterns = sorted(sources, key=lambda pattern: -len(sources[pattern]))
    table = np.array(patterns).T
    rate, phase, start, stop = table[:, :_COMMONEST, None]
    faster = np.maximum(rate, table[0])
    multiple, apart = faster / np.minimum(rate, table[0]), (phase - table[1]) * faster
    coincide = (
        (np.abs(multiple - multiple.round()) < 1e-9 * multiple)
        & (np.abs(apart - apart.round()) < faster / 2)
        & (np.maximum(start, table[2]) < np.minimum(stop, table[3]))
    )
    for row in coincide[coincide.sum(axis=1) > 1]:
        yield {source for i in np.flatnonzero(row) for source in sources[patterns[i]]}


def behind_in_order(network: Network, flow: int, waits: Floats) -> int | None:
    """A flow whose earlier place in the order is the likely cause of this flow's delay, if any.

    `waits` is each element's measured mean wait in slots, which is not finite or is 0 where the
    element sent nothing.
    """
    settings = network.scenario.policy
    if not network.traits.claims_in_order or settings.order == "rotate":
        return None
    slowest = max(network.carriers[flow], key=lambda e: np.nan_to_num(waits[e.index]))
    own, conflicting = slowest.index, np.array(network.conflicts[slowest.index], np.int64)

    def occupied(elements: Ints | list[int]) -> Floats:
        """How often each queue holds a packet, judged from its mean backlog by Little's law.

        Under such a policy it then takes a whole slot, however few packets it has.
        """
        backlog = network.offered[elements] * np.nan_to_num(waits[elements], posinf=0.0)
        return np.asarray(1 - np.exp(-backlog), np.float64)

    quicker = conflicting[(conflicting < own) & (_BEHIND * waits[conflicting] < waits[own])]
    ahead = quicker[~np.isin(quicker, [e.index for e in network.carriers[flow]])]
    if 2 * occupied(ahead).sum() <= occupied(conflicting).sum():
        return None  # Rotating would put as many competitors ahead of it as behind it.
    others = max(occupied([e for e in network.sets[k] if e != own]).sum() for k in slowest.sets)
    if network.offered[own] * (1 + others) >= _ROOM * mean_rate(
        network.directed_links[slowest.link]
    ):
        return None  # An even share of the slots would not carry its traffic either.
    return network.elements[int(ahead[occupied(ahead).argmax()])].flow
