"""Capacity: how far a scenario's arrival rates can grow before no policy can serve them.

On fixed routes, the arrival rates decide how many packets each directed link must carry. Under
dynamic routing, the split over all paths is chosen as well (see `airtime.multicommodity`). A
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

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress, islice
from typing import Literal

import networkx as nx
import numpy as np

from qwdr.analysis.airtime.channels import over_channels
from qwdr.analysis.airtime.multicommodity import CheapestPaths, free_airtime
from qwdr.analysis.airtime.solve import least_airtime
from qwdr.analysis.airtime.states import channel_states, held, longest_review
from qwdr.analysis.airtime.workload import LowerBound, Workload
from qwdr.analysis.cell_capacity import least_load, most_load
from qwdr.analysis.cell_loads import CellLoads
from qwdr.analysis.demand import LinkDemand, Use, demand_in
from qwdr_scenarios.arrays import Floats
from qwdr_scenarios.errors import InputError, some
from qwdr_scenarios.format.fields import Model, omitted_at
from qwdr_scenarios.format.path_loss import steady
from qwdr_scenarios.format.schema import Scenario
from qwdr_scenarios.network.channels import DirectedLink, mean_rate
from qwdr_scenarios.network.graph import Element, Network
from qwdr_scenarios.network.schedules import is_matching
from qwdr_scenarios.network.tries import (
    has_bursts,
    loses_in_bursts,
    net_channel,
    uneven_channel,
)

Kind = Literal["link", "node", "set", "odd set", "links"]
_MOST_BOTTLENECKS = 5
_NEARLY = 0.9  # of the tightest limit's airtime, for another limit to be worth listing
_DIGITS, _ROUTED_DIGITS = 10, 7
_MOST_SAMPLES = 100_000
_SAME = 1e-6


class Bottleneck(Model):
    """Links that would limit the load even if all others were idle."""

    kind: Kind
    description: str
    max_load_factor: float
    """The factor that these links alone allow."""
    nodes: tuple[str, ...]
    """The one node, for the kind `node`. Otherwise the ends of the links."""
    links: tuple[tuple[str, str], ...]
    """Each as (transmitter, receiver), the costliest first."""
    flows: tuple[str, ...]
    """The flows on those links, the costliest first."""


def bottleneck(network: Network, costs: Mapping[Use, float], factor: float) -> Bottleneck:
    """Name a group of flows on links. `costs` holds each one's part in the limit."""
    elements = [network.elements[e] for e, _ in costs]
    by_link: dict[tuple[str, str], float] = {}
    by_flow: dict[str, float] = {}
    for e, ((_, f), cost) in zip(elements, costs.items(), strict=True):
        link = network.ids[e.transmitter], network.ids[e.receiver]
        flow = network.scenario.flows[f].name
        by_link[link] = by_link.get(link, 0) + cost
        by_flow[flow] = by_flow.get(flow, 0) + cost
    links = sorted(by_link, key=lambda link: -by_link[link])
    kind, nodes = _classify(network, elements)
    names = [network.ids[node] for node in nodes]
    listed = some((f"{a} → {b}" for a, b in links), 6)
    descriptions = {
        "link": f"link {listed}",
        "node": f"node {names[0]}",
        "set": f"the interference set with {listed}",
        "odd set": f"the odd set of nodes {some(names, 9)}",
        "links": f"the links {listed}",
    }
    return Bottleneck(
        kind=kind,
        description=descriptions[kind],
        max_load_factor=factor,
        nodes=tuple(names),
        links=tuple(links),
        flows=tuple(sorted(by_flow, key=lambda flow: -by_flow[flow])),
    )


def _classify(network: Network, elements: Sequence[Element]) -> tuple[Kind, list[int]]:
    graph = nx.Graph([(e.transmitter, e.receiver) for e in elements])
    nodes = sorted(graph)
    shared = set(elements[0].sets).intersection(*(e.sets for e in elements))
    if len(nodes) == 2:
        return "link", nodes
    if shared:
        return ("node", [min(shared)]) if min(shared) < len(network.ids) else ("set", nodes)
    odd = len(nodes) % 2 and nx.is_biconnected(graph) and not nx.is_bipartite(graph)
    return "odd set" if odd and is_matching([e.sets for e in elements]) else "links", nodes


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
    """`exact` when the lower bound meets the upper, or meets `blind_bound` if there is one."""
    channel_states: int = 1
    longest_review: int = 1
    """Above 1 if reviews of up to this many slots, which hold a trace's rate, widen the bounds."""
    bottlenecks: tuple[Bottleneck, ...] = ()
    """The tightest first."""
    fixed_routes: "Capacity | None" = omitted_at(None)
    """Under dynamic routing, the capacity if each flow kept to its route of least airtime."""
    lost_share: float | None = omitted_at(None)
    """The share of the dynamic flows' packets that links lose, on the paths that were found."""
    blind_bound: float | None = omitted_at(None)
    """The upper bound for senders that cannot tell when losses come in a burst, if it is lower."""
    of_schedule: bool = omitted_at(False)
    """Whether it is that of the scenario's own cells. `max_load_factor` is then for nodes that use
    all their cells equally and never collide, and may lie between the bounds."""


def capacity(
    scenario: Scenario,
    *,
    slot: int | None = None,
    until: int | None = None,
    samples: int | None = None,
) -> Capacity:
    """The capacity of a loaded scenario, for the best of all policies and of the routes it allows.

    Events are ignored, unless `slot` is given: then the arrival rates and outages in force at
    that slot are taken to last for ever. Traces count over the run, or else between the events on
    either side of `slot`, or from there up to `until`. `samples` overrides the number of channel
    states. If nodes move, the result pools all moments of the run; `check` tells them apart.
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
    found = capacity_for(demand_in(network, span), samples)
    if not network.dynamic or network.table:
        return found
    fixed = capacity_for(demand_in(network.fixed, span), samples, aside=True)
    changes: dict[str, object] = {"fixed_routes": fixed}
    # The fixed routes are one of the routings, and may have been solved more closely.
    for field in ("max_load_factor", "lower_bound") if found.method == "bounds" else ():
        better = max(getattr(found, field), getattr(fixed, field) or 0)
        changes[field] = min(better, found.upper_bound or 0)
    return found.model_copy(update=changes)


def capacity_for(
    demand: LinkDemand, samples: int | None = None, aside: bool = False, steadied: bool = False
) -> Capacity:
    """A figure that is only an `aside` gets less work on its bounds for long reviews.

    If `steadied`, random rates count at their means, as for schedules that ignore fades.
    """
    if not demand.links:
        return Capacity(max_load_factor=None, lower_bound=None, upper_bound=None)
    if demand.network.table:
        return _of_table(CellLoads(demand))
    links = [demand.network.directed_links[h] for h in demand.links]
    seen = list(map(_as_seen, links))
    for i, link in enumerate(seen if steadied else ()):
        if link.channel.is_random:
            mean = steady(link.channel.mean_in(link, demand.span))
            seen[i] = link.model_copy(update={"channel": mean})
    found = _with_reviews(demand, seen, samples, aside)
    if (
        steadied
        or not found.upper_bound
        or not any(link.retries and has_bursts(link) for link in links)
    ):
        return found
    # A sender is not told the state, but a policy could guess it from its losses, and back off.
    told = replace(demand, hopeful=True)
    best = _with_reviews(told, _as_told(told), samples, aside=True, roughly=True).upper_bound or 0
    if best <= found.upper_bound * (1 + _SAME):
        return found
    return found.model_copy(update={"upper_bound": best, "blind_bound": found.upper_bound})


def _of_table(cells: CellLoads) -> Capacity:
    network = cells.network
    loads = sorted(cells.loads(cells.split()), key=lambda each: -each.load)
    if dead := [*(each.uses for each in loads if each.load == math.inf), *cells.cut_off()]:
        named = tuple(bottleneck(network, uses, 0) for uses in dead[:_MOST_BOTTLENECKS])
        return Capacity(max_load_factor=0, lower_bound=0, upper_bound=0, bottlenecks=named)
    load = loads[0].load
    factor, lower, upper = (
        _factor(each, _DIGITS) if each else math.inf
        for each in (load, max(load, most_load(cells)), min(load, least_load(cells)) or load)
    )
    return Capacity(
        max_load_factor=factor,
        lower_bound=lower,
        upper_bound=upper,
        method="exact" if upper <= lower * (1 + _SAME) else "bounds",
        bottlenecks=tuple(
            bottleneck(network, each.uses, _factor(each.load, _DIGITS))
            for each in loads[:_MOST_BOTTLENECKS]
            if each.load >= _NEARLY * load
        ),
        of_schedule=True,
    )


def _as_seen(link: DirectedLink) -> DirectedLink:
    """A schedule can avoid a state of high loss only if its rate gives it away."""
    if not (states := link.channel.loss_states):
        return link
    hidden = len({state.rate for state in states}) == 1
    channel = link.channel.without_losses(lambda loss: 1.0) if hidden else uneven_channel(link)
    return link.model_copy(update={"channel": channel})


def _as_told(demand: LinkDemand) -> list[DirectedLink]:
    """For a link that several flows share, the most hopeful of their channels."""
    network = demand.network
    found: dict[int, DirectedLink] = {}
    for e in network.elements:
        link = demand.link_of(e)
        if link.retries and loses_in_bursts(link):
            link = link.model_copy(update={"channel": net_channel(link, demand.tries(e).attempts)})
        other = found.setdefault(e.link, link)
        if other.channel != link.channel and mean_rate(link) > mean_rate(other):
            found[e.link] = link
    return [_as_seen(found[h]) for h in demand.links]


def _with_reviews(
    demand: LinkDemand,
    links: Sequence[DirectedLink],
    samples: int | None,
    aside: bool,
    roughly: bool = False,
) -> Capacity:
    network, found = demand.network, _solve(demand, links, samples, roughly)
    if not found.upper_bound or not any(link.channel.trace for link in links):
        return found
    # A review holds the rate of its first slot, and where reviews start depends on the queues.
    longest, slots = longest_review(network, found.upper_bound), network.scenario.slots
    if longest == 1:
        return found
    roughly = aside or bool(demand.shared)
    worst, best = (
        _solve(demand, [held(link, slots, longest, pick) for link in links], samples, roughly)
        for pick in (np.minimum, np.maximum)
    )
    lower = min(worst.lower_bound or 0, found.lower_bound or 0)
    upper = max(best.upper_bound or 0, found.upper_bound)
    if (lower, upper) == (found.lower_bound, found.upper_bound):
        return found
    widened = {"lower_bound": lower, "upper_bound": upper, "longest_review": longest}
    return found.model_copy(update=widened | {"method": "bounds"})


def _solve(
    demand: LinkDemand, links: Sequence[DirectedLink], samples: int | None, roughly: bool = False
) -> Capacity:
    """The capacity if every slot had its own rate. `links` stand for `needs.links`."""
    network = demand.network
    rates, sampled = channel_states(network.scenario, links, demand.span, samples)
    real = (network.directed_links[h] for h in demand.links)
    kept = [demand.works(link) and bool(rates[:, i].any()) for i, link in enumerate(real)]
    working = dict.fromkeys(compress(demand.links, kept))
    shared = list(compress(demand.shared, kept))
    dead = [list(uses) for h, uses in demand.carried.items() if h not in working]
    if dead := dead + demand.cut_off(shared):
        named = (bottleneck(network, dict.fromkeys(uses, 1), 0) for uses in dead if uses)
        return Capacity(
            max_load_factor=0,
            lower_bound=0,
            upper_bound=0,
            channel_states=len(rates),
            bottlenecks=tuple(islice(named, _MOST_BOTTLENECKS)),
        )

    means = rates.mean(axis=0)[kept]
    airtimes = [  # by link, then use
        {use: rate / mean for use, rate in demand.carried.get(h, {}).items()}
        for h, mean in zip(working, means.tolist(), strict=True)
    ]
    load = np.array([sum(uses.values()) for uses in airtimes])
    # The solvers' tolerances assume loads of about 1.
    unit = float(max(load.max(), max(demand.origins.values(), default=0) / means.max()))
    sets = {e.link: e.sets for e in network.elements}
    relative = np.compress(kept, rates, axis=1) / means
    work = Workload(
        np.arange(len(load)), load / unit, relative, [sets[h] for h in working], sampled
    )
    lost = None
    if shared:
        paths = _paths(demand, shared, means[: len(shared)], unit)
        work = replace(work, rough=paths.lossy)
        limits, enough, routing = free_airtime(work, paths, roughly)
        flows = [f for _, f in demand.origins]
        packets = paths.rates * [network.rate_factors[f] for f in flows]
        offered, lost = packets / packets.sum(), 0.0
        for way, share in zip(routing.ways, routing.shares.tolist(), strict=True):
            through = math.prod(demand.tries(shared[h]).delivered for h in way.links)
            lost += share * float(offered[way.origin]) * (1 - through * way.arrives)
            for h, airtime in zip(way.links, way.airtimes, strict=True):
                use = shared[h].index, flows[way.origin]
                airtimes[h][use] = airtimes[h].get(use, 0) + share * airtime * unit
    elif (channels := len(network.scenario.channels_used)) > 1:
        limits, enough = over_channels(work, channels)
    else:
        limits, enough = least_airtime(work, roughly)
    digits = _ROUTED_DIGITS if shared else _DIGITS
    lower, upper = _factor(enough * unit, digits), _factor(limits[0].airtime * unit, digits)
    return Capacity(
        max_load_factor=lower,
        sampling_error=float(f"{upper * round(limits[0].error, 12):.2g}"),
        lower_bound=lower,
        upper_bound=upper,
        method="exact" if work.settled(limits[0].airtime, enough) else "bounds",
        channel_states=len(rates),
        bottlenecks=_bottlenecks(network, limits, airtimes, unit, digits),
        lost_share=lost and round(lost, 6),
    )


def _paths(
    demand: LinkDemand, shared: Sequence[Element], means: Floats, unit: float
) -> CheapestPaths:
    network = demand.network
    tries = list(map(demand.tries, shared))
    return CheapestPaths(
        np.array([(e.transmitter, e.receiver) for e in shared]),
        np.array([each.attempts for each in tries]) / means,
        np.array([each.passed_on(network.scenario.duplicates) for each in tries]),
        [(node, network.ends[f]) for node, f in demand.origins],
        np.array(list(demand.origins.values())) / unit,
    )


def _factor(airtime: float, digits: int) -> float:
    return float(f"{1 / airtime:.{digits}g}")  # so that a load of exactly 1 is not 0.999…


def _bottlenecks(
    network: Network,
    limits: Sequence[LowerBound],
    airtimes: Sequence[dict[Use, float]],
    unit: float,
    digits: int,
) -> tuple[Bottleneck, ...]:
    found: list[Bottleneck] = []
    for limit in limits:
        if limit.airtime < _NEARLY * limits[0].airtime:
            break
        priced = [(h, p) for h, p in zip(limit.links, limit.prices, strict=True) if airtimes[h]]
        residue = 0.02 * max(price for _, price in priced)  # of the solver
        costs = {
            use: float(price * airtime)
            for h, price in priced
            for use, airtime in airtimes[h].items()
            if price >= residue
        }
        named = bottleneck(network, costs, _factor(limit.airtime * unit, digits))
        if not any(set(named.links) <= set(earlier.links) for earlier in found):
            found.append(named)
    return tuple(found[:_MOST_BOTTLENECKS])
