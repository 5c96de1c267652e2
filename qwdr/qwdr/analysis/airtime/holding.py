"""What a rate trace can give when each review holds the rate of its first slot.

A random channel has the same law wherever a review starts. A trace does not: reviews may fall into
step with it, and then see only its best slots or only its worst.
"""

import numpy as np

from qwdr_coordinator.review_periods import review_length
from qwdr_scenarios.format.schema import RateTrace
from qwdr_scenarios.network.channels import DirectedLink
from qwdr_scenarios.network.graph import Network, offered_rate

_SPARE = 2  # A run may draw more packets than their mean.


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
    if not isinstance(link.channel, RateTrace):
        return link
    values = extreme = np.array(link.channel.values[:slots])
    for age in range(1, min(longest, len(values))):
        earlier = np.roll(values, age)
        if len(values) == slots:  # The trace is read only once, so nothing precedes its start.
            earlier[:age] = values[0]
        extreme = pick(extreme, earlier)
    channel = link.channel.model_copy(update={"values": tuple(extreme.tolist())})
    return link.model_copy(update={"channel": channel})
