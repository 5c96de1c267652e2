"""How far a scenario's arrival rates can grow before no policy can serve them."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Literal

import numpy as np

from qwdr.analysis.airtime.solve import least_airtime
from qwdr.analysis.airtime.states import channel_states
from qwdr.analysis.airtime.workload import Limit, Workload
from qwdr.analysis.bottlenecks import Bottleneck, bottleneck
from scenarios.errors import InputError
from scenarios.fields import Model
from scenarios.network import Network
from scenarios.schema import Scenario
from scenarios.streams import Floats

_MOST_BOTTLENECKS = 5
_NEARLY = 0.9  # of the tightest limit's airtime, for another limit to be worth listing
_NO_TRAFFIC = 1e-200  # packets a slot; less would overflow the factor
_MOST_SAMPLES = 100_000


class Capacity(Model):
    """Factors apply on top of the scenario's `load`, and are None when nothing arrives."""

    max_load_factor: float | None
    """The largest factor on all arrival rates that is known to be servable: `lower_bound`."""
    sampling_error: float = 0
    """A cautious standard error of that factor. It is 0 when no channel had to be sampled."""
    lower_bound: float | None
    upper_bound: float | None
    method: Literal["exact", "bounds"] = "exact"
    """`exact` when the bounds meet."""
    channel_states: int = 1
    bottlenecks: tuple[Bottleneck, ...] = ()
    """The tightest first."""


def capacity(
    scenario: Scenario, *, slot: int | None = None, samples: int | None = None
) -> Capacity:
    """The capacity of a loaded scenario, for its routes and the best of all policies.

    Events are ignored, unless `slot` is given: then the arrival rates and outages in force at
    that slot are taken to last for ever. `samples` overrides the number of channel states.
    """
    if samples is not None and not 2 <= samples <= _MOST_SAMPLES:
        raise InputError(f"samples: {samples} is out of range; give 2 to {_MOST_SAMPLES}")
    if slot is None:
        scenario = scenario.model_copy(update={"events": ()})
    elif not 0 <= slot < scenario.slots:
        raise InputError(f"slot: {slot} is outside the run; give 0 to {scenario.slots - 1}")
    network = Network(scenario)
    offered = _offered(network, slot or 0)
    carried: dict[int, dict[int, float]] = defaultdict(dict)  # by hop, then element
    for element in network.elements:
        if offered[element.index] > _NO_TRAFFIC:
            carried[element.hop][element.index] = offered[element.index]
    if not carried:
        return Capacity(max_load_factor=None, lower_bound=None, upper_bound=None)

    hops = [network.hops[h] for h in carried]
    rates, sampled = channel_states(scenario, hops, samples)
    means = rates.mean(axis=0)
    dead = [
        elements
        for elements, hop, mean in zip(carried.values(), hops, means, strict=True)
        if mean == 0 or any(down <= (slot or 0) < up for down, up in hop.outages)
    ]
    if dead:
        return Capacity(
            max_load_factor=0,
            lower_bound=0,
            upper_bound=0,
            channel_states=len(rates),
            bottlenecks=tuple(bottleneck(network, e, 0) for e in dead[:_MOST_BOTTLENECKS]),
        )

    on_hop = list(carried.values())
    load = np.array([sum(elements.values()) for elements in on_hop]) / means
    unit = float(load.max())  # the solvers' tolerances assume loads of about 1
    sets_of = [network.elements[min(elements)].sets for elements in on_hop]
    work = Workload(np.arange(len(hops)), load / unit, rates / means, sets_of, sampled)
    limits, enough = least_airtime(work)
    lower, upper = _factor(enough * unit), _factor(limits[0].airtime * unit)
    return Capacity(
        max_load_factor=lower,
        sampling_error=float(f"{upper * round(limits[0].error, 12):.2g}"),
        lower_bound=lower,
        upper_bound=upper,
        method="exact" if work.settled(limits[0].airtime, enough) else "bounds",
        channel_states=len(rates),
        bottlenecks=_bottlenecks(network, limits, on_hop, means, unit),
    )


def _offered(network: Network, slot: int) -> list[float]:
    """Packets a slot that each element must send. A lost packet is sent, but only once."""
    offered = [0.0] * len(network.elements)
    for element in sorted(network.elements, key=lambda element: element.height):
        if element.traffic:
            offered[element.index] += [r for start, r in element.traffic.rates if start <= slot][-1]
        if element.downstream is not None:
            surviving = 1 - network.hops[element.hop].loss
            offered[element.downstream] += offered[element.index] * surviving
    return offered


def _factor(airtime: float) -> float:
    return float(f"{1 / airtime:.10g}")  # so that a load of exactly 1 does not read as 0.999…


def _bottlenecks(
    network: Network,
    limits: Sequence[Limit],
    on_hop: Sequence[dict[int, float]],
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
            for h, price in zip(limit.hops[priced], limit.prices[priced], strict=True)
            for element, rate in on_hop[h].items()
        }
        named = bottleneck(network, costs, _factor(limit.airtime * unit))
        if not any(set(named.links) <= set(earlier.links) for earlier in found):
            found.append(named)
    return tuple(found[:_MOST_BOTTLENECKS])
