"""Capacity: how far a scenario's arrival rates can grow before no policy can serve them.

Routes are fixed, so the arrival rates decide how many packets each directed link must carry. A
schedule is a set of links that share no interference set. The traffic can be served if and only
if some mix of schedules, which may depend on the channel state, gives every link its rate. The
least share of time in which such a mix does so is the airtime, and the largest load factor is its
reciprocal.

That is a linear program with a variable for each schedule and channel state, which are too many
to list. The solvers in `airtime` approach it from both sides. Any mix that serves the traffic
proves a factor that can be carried. Any prices on the links, with the maximum-weight schedule at
those prices, prove a factor that cannot be exceeded, and the priced links are the bottleneck. The
result is exact when the two meet. Random channels are replaced by a sample of equally likely
states, whose error is reported.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from typing import Literal

import numpy as np

from qwdr.analysis.airtime.holding import held, longest_review
from qwdr.analysis.airtime.solve import least_airtime
from qwdr.analysis.airtime.states import channel_states
from qwdr.analysis.airtime.workload import Limit, Workload
from qwdr.analysis.bottlenecks import Bottleneck, bottleneck
from qwdr_scenarios.arrays import Floats
from qwdr_scenarios.errors import InputError
from qwdr_scenarios.format.fields import Model
from qwdr_scenarios.format.schema import RateTrace, Scenario
from qwdr_scenarios.network.channels import DirectedLink
from qwdr_scenarios.network.graph import Network

_MOST_BOTTLENECKS = 5
_NEARLY = 0.9  # of the tightest limit's airtime, for another limit to be worth listing
_NO_TRAFFIC = 1e-200  # packets a slot; less would overflow the factor
_MOST_SAMPLES = 100_000


class Capacity(Model):
    """Factors apply on top of the scenario's `load`, and are None when nothing arrives."""

    max_load_factor: float | None
    """The largest factor on all arrival rates that is known to be servable.

    It is `lower_bound`, unless `longest_review` is above 1. Then it holds for one-slot reviews.
    """
    sampling_error: float = 0
    """A cautious standard error of that factor. It is 0 when no channel had to be sampled."""
    lower_bound: float | None
    upper_bound: float | None
    method: Literal["exact", "bounds"] = "exact"
    """`exact` when the bounds meet."""
    channel_states: int = 1
    longest_review: int = 1
    """Above 1 if reviews of up to this many slots, which hold a trace's rate, widen the bounds."""
    bottlenecks: tuple[Bottleneck, ...] = ()
    """The tightest first."""


def capacity(
    scenario: Scenario,
    *,
    slot: int | None = None,
    until: int | None = None,
    samples: int | None = None,
) -> Capacity:
    """The capacity of a loaded scenario, for its routes and the best of all policies.

    Events are ignored, unless `slot` is given: then the arrival rates and outages in force at
    that slot are taken to last for ever. Traces count over the run, or else between the events on
    either side of `slot`, or from there up to `until`. `samples` overrides the number of channel
    states.
    """
    if samples is not None and not 2 <= samples <= _MOST_SAMPLES:
        raise InputError(f"samples: {samples} is out of range; give 2 to {_MOST_SAMPLES}")
    if slot is None:
        scenario = scenario.model_copy(update={"events": ()})
    elif not 0 <= slot < scenario.slots:
        raise InputError(f"slot: {slot} is outside the run; give 0 to {scenario.slots - 1}")
    network = Network(scenario)
    cuts = [0, *network.timeline.slots, scenario.slots]
    after = bisect_right(cuts, slot or 0)
    span = range(cuts[after - 1], until or cuts[after])
    offered = network.offered_between(span.start, span.stop).tolist()
    carried: dict[int, dict[int, float]] = defaultdict(dict)  # by link, then element
    for element in network.elements:
        if offered[element.index] > _NO_TRAFFIC:
            carried[element.link][element.index] = offered[element.index]
    if not carried:
        return Capacity(max_load_factor=None, lower_bound=None, upper_bound=None)

    links = [network.directed_links[h] for h in carried]

    def solved(links: Sequence[DirectedLink]) -> Capacity:
        return _solve(network, list(carried.values()), links, span, samples)

    found = solved(links)
    if not found.upper_bound or not any(isinstance(link.channel, RateTrace) for link in links):
        return found
    # A review holds the rate of its first slot, and where reviews start depends on the queues.
    longest = longest_review(network, found.upper_bound)
    if longest == 1:
        return found
    worst, best = (
        solved([held(link, scenario.slots, longest, pick) for link in links])
        for pick in (np.minimum, np.maximum)
    )
    lower = min(worst.lower_bound or 0, found.lower_bound or 0)
    upper = max(best.upper_bound or 0, found.upper_bound)
    if (lower, upper) == (found.lower_bound, found.upper_bound):
        return found
    widened = {"lower_bound": lower, "upper_bound": upper, "longest_review": longest}
    return found.model_copy(update=widened | {"method": "bounds"})


def _solve(
    network: Network,
    on_link: Sequence[dict[int, float]],
    links: Sequence[DirectedLink],
    span: range,
    samples: int | None,
) -> Capacity:
    """The capacity if every slot had its own rate. `on_link` is each link's traffic, by element."""
    rates, sampled = channel_states(network.scenario, links, span, samples)
    means = rates.mean(axis=0)
    dead = [
        elements
        for elements, link, mean in zip(on_link, links, means, strict=True)
        if mean == 0 or any(down <= span.start < up for down, up in link.outages)
    ]
    if dead:
        return Capacity(
            max_load_factor=0,
            lower_bound=0,
            upper_bound=0,
            channel_states=len(rates),
            bottlenecks=tuple(bottleneck(network, e, 0) for e in dead[:_MOST_BOTTLENECKS]),
        )

    load = np.array([sum(elements.values()) for elements in on_link]) / means
    unit = float(load.max())  # the solvers' tolerances assume loads of about 1
    sets_of = [network.elements[min(elements)].sets for elements in on_link]
    work = Workload(np.arange(len(links)), load / unit, rates / means, sets_of, sampled)
    limits, enough = least_airtime(work)
    lower, upper = _factor(enough * unit), _factor(limits[0].airtime * unit)
    return Capacity(
        max_load_factor=lower,
        sampling_error=float(f"{upper * round(limits[0].error, 12):.2g}"),
        lower_bound=lower,
        upper_bound=upper,
        method="exact" if work.settled(limits[0].airtime, enough) else "bounds",
        channel_states=len(rates),
        bottlenecks=_bottlenecks(network, limits, on_link, means, unit),
    )


def _factor(airtime: float) -> float:
    return float(f"{1 / airtime:.10g}")  # so that a load of exactly 1 does not read as 0.999…


def _bottlenecks(
    network: Network,
    limits: Sequence[Limit],
    on_link: Sequence[dict[int, float]],
    means: Floats,
    unit: float,
) -> tuple[Bottleneck, ...]:
    found: list[Bottleneck] = []
    for limit in limits:
        if limit.airtime < _NEARLY * limits[0].airtime:
            break
        priced = limit.prices > 0.02 * limit.prices.max()  # the rest is the solver's residue
        costs = {
            element: float(price * rate / means[h])
            for h, price in zip(limit.links[priced], limit.prices[priced], strict=True)
            for element, rate in on_link[h].items()
        }
        named = bottleneck(network, costs, _factor(limit.airtime * unit))
        if not any(set(named.links) <= set(earlier.links) for earlier in found):
            found.append(named)
    return tuple(found[:_MOST_BOTTLENECKS])
