"""Equally likely channel states that stand for the channels' joint law.

A review holds the rate of its first slot. A random channel has the same law wherever a review
starts. A trace does not: reviews may fall into step with it, and see only its best or worst slots.
"""

import math
from collections.abc import Sequence

import numpy as np

from qwdr_coordinator.review_periods import review_length
from qwdr_scenarios.arrays import Floats
from qwdr_scenarios.draws import Stream
from qwdr_scenarios.format.schema import Scenario
from qwdr_scenarios.network.channels import DirectedLink
from qwdr_scenarios.network.graph import Network, offered_rate

_MOST_STATES = 8192
_SHORT_LAP = 0.01  # A last, partial lap up to this share of the slots counts only in the means.
_SPARE = 2  # A run may draw more packets than their mean.


def channel_states(
    scenario: Scenario, links: Sequence[DirectedLink], span: range, count: int | None
) -> tuple[Floats, bool]:
    """Rates of working links, a row a state and a column a link; and whether they are a sample.

    Random links form a Latin hypercube: each keeps its own law almost exactly, and only the way
    that links coincide is left to chance. Traces are all read at the same slots of `span`.
    """
    random, period = any(link.channel.is_random for link in links), 1
    for link in links:
        if trace := link.channel.trace:
            period = min(len(span), math.lcm(period, len(trace.values)))
        elif link.channel.is_timed:
            period = len(span)
    if len(span) % period > _SHORT_LAP * len(span):
        period = len(span)
    affordable = min(_MOST_STATES, max(128, 2**21 // len(links)))
    count = count or min(affordable, max(512, 2**17 // len(links)) if random else period)
    if period > count:
        slots = (Stream(scenario.seed, "trace states").uniform(0, count) * period).astype(int)
    else:
        slots = np.arange(count - count % period if random else period) % period
    rates = np.empty((len(slots), len(links)))
    for h, link in enumerate(links):
        rates[:, h] = link.channel.states(link, scenario.seed, span, slots)
    return rates, random or period > count


def longest_review(network: Network, factor: float) -> int:
    """The review's length if every packet stayed queued, at this load or `factor` times it."""
    scenario, buffers = network.scenario, [network.buffer(node) for node, _ in network.queues]
    offered = float(network.offered.sum()) + sum(offered_rate(network, f) for f in network.dynamic)
    packets = _SPARE * max(1, factor) * offered * scenario.slots
    room = sum(min(packets, buffer or packets) for buffer in buffers)
    length = review_length(scenario.policy.k0, int(min(packets, room)))
    return min(max(length, scenario.policy.min_review), scenario.slots)


def held(link: DirectedLink, slots: int, longest: int, pick: np.ufunc) -> DirectedLink:
    """The link with, in each slot, the least or the greatest rate that a review could hold."""
    if not (trace := link.channel.trace):
        return link
    values = extreme = np.array(trace.values[:slots])
    for age in range(1, min(longest, len(values))):
        earlier = np.roll(values, age)
        if len(values) == slots:  # The trace is read only once, so nothing precedes its start.
            earlier[:age] = values[0]
        extreme = pick(extreme, earlier)
    channel = trace.model_copy(update={"values": tuple(extreme.tolist())})
    return link.model_copy(update={"channel": channel})
