"""The load of a network that moves, moment by moment. A mean over the run would hide its worst.

Each moment's links are taken to last for ever, and only the sources that then have a path count.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from typing import NamedTuple

from qwdr.analysis.capacity import Capacity, capacity_for
from qwdr.analysis.demand import LinkDemand, demand_in
from qwdr.analysis.feasibility import load_at_most
from qwdr.analysis.findings import Finding
from qwdr.analysis.gaps import Span
from qwdr.analysis.reach import moves, steps_of
from qwdr_scenarios.errors import some
from qwdr_scenarios.format.fields import Model
from qwdr_scenarios.network.graph import Network
from qwdr_scenarios.network.topology import distances_to

_FEWEST, _MOST, _LOOKS = 8, 200, 150_000  # moments, and links × moments
_FADING_LOOKS = 3  # more for a link whose mean rate takes a sum over its fades
_SOLVING = 4500  # working links, summed over the moments that are solved
_LEAST_COST, _FURTHER_SETS = 30, 8  # in the same unit, and the factor if sets need colouring


class Overload(Model):
    span: Span
    load: float
    """At its worst it is at least this share of capacity."""
    bottleneck: str
    flows: tuple[str, ...]


class Moments(Model):
    count: int
    sampled: bool
    """Whether one slot in the middle of each equal part of the run stands for that part."""
    steadied: bool
    """Whether random rates count at their means. A policy that follows fades can carry more."""
    tightest: Span | None
    """Of those that were solved. None if no packet ever has a path."""
    overloads: tuple[Overload, ...]
    unsettled: int
    """Those that may be overloaded too, but were too near to tell or beyond the work limit."""


class Load(NamedTuple):
    """Bounds on a share of capacity."""

    least: float
    most: float
    capacity: Capacity | None = None


def demand_at(network: Network, part: range, slots: range) -> LinkDemand:
    """The traffic of a part of the run, on the links of some of its slots."""
    whole = replace(demand_in(network, part), span=slots)
    network = whole.network
    works = [
        whole.works(link) and link.channel.mean_in(link, slots) > 0
        for link in network.directed_links
    ]
    reaching: dict[object, dict[int, int]] = {}

    def has_path(node: int, f: int) -> bool:
        own = network.carriers[f] or network.choices[f]
        if (key := f if own else network.ends[f]) not in reaching:
            into: list[dict[int, int]] = [{} for _ in network.ids]
            for e in own or whole.shared:
                if works[e.link]:
                    into[e.receiver][e.transmitter] = 1
            reaching[key] = distances_to(network.ends[f], into)
        return node in reaching[key]

    rates = {at: rate and rate * has_path(*at) for at, rate in whole.rates.items()}
    gone = () if network.table else {h for h, up in enumerate(works) if not up}
    return replace(whole, rates=rates, gone=gone)


def _loads(demands: Sequence[LinkDemand], enough: float) -> list[Load]:
    """The fullest are solved first, and those that are surely below `enough` only for the worst."""
    loads = [Load(0.0, math.inf if d.network.table else load_at_most(d)) for d in demands]
    left, worst, known = _SOLVING, 0.0, dict[object, Capacity]()
    for i in sorted(range(len(loads)), key=lambda i: -loads[i].most):
        demand = demands[i]
        if not demand.links:
            loads[i] = Load(0.0, 0.0)
        if not demand.links or (loads[i].most < enough and loads[i].most <= worst):
            continue
        links = [demand.network.directed_links[h] for h in demand.links]
        means = tuple(link.channel.mean_in(link, demand.span) for link in links)
        if (key := (*demand.links, means, *demand.rates.values())) not in known:
            if left <= 0:
                continue
            further = len(demand.network.sets) > len(demand.network.ids) + 1
            left -= max(_LEAST_COST, len(links) * (_FURTHER_SETS if further else 1))
            known[key] = capacity_for(demand, aside=True, steadied=True)
        found = known[key]
        doubt = 2 * found.sampling_error
        least, most = (
            1 / factor if factor > 0 else math.inf
            for factor in ((found.upper_bound or 0) + doubt, (found.lower_bound or 0) - doubt)
        )
        loads[i], worst = Load(least, min(most, loads[i].most), found), max(worst, least)
    return loads


def loads_in(network: Network, enough: float) -> tuple[list[range], list[Load], bool]:
    """The parts of the run, their loads, and whether time was sampled."""
    scenario, moving = network.scenario, list(filter(moves, network.directed_links))
    fading = sum(link.channel.is_random for link in moving)
    looks = max(1, len(network.directed_links) + _FADING_LOOKS * fading)
    most = min(_MOST, max(_FEWEST, _LOOKS // looks))
    changes = {slot for link in moving for slot, _ in steps_of(link) if slot < scenario.slots}
    cuts = sorted({0, scenario.slots, *changes, *network.timeline.slots})
    # Under fading the mean rate changes with every step that a node takes.
    if sampled := len(cuts) > most + 1 or fading > 0:
        cuts = sorted({scenario.slots * k // most for k in range(most + 1)})
    parts = [range(*ends) for ends in pairwise(cuts)]
    demands = [demand_at(network, p, p[len(p) // 2 :][:1] if sampled else p) for p in parts]
    return parts, _loads(demands, enough), sampled


def over_time(network: Network) -> tuple[Moments, Capacity]:
    """With the capacity at the tightest moment."""
    parts, loads, sampled = loads_in(network, 1.0)

    def span(first: range, last: range) -> Span:
        return Span.of(first.start, last.stop, network.scenario.slot_duration)

    overloads = []
    for over, group in groupby(range(len(parts)), lambda i: loads[i].least > 1):
        members = list(group)
        worst = max((loads[i] for i in members), key=lambda each: each.least)
        if over and worst.capacity and worst.least < math.inf:
            limit = worst.capacity.bottlenecks[0]
            overloads.append(
                Overload(
                    span=span(parts[members[0]], parts[members[-1]]),
                    load=worst.least,
                    bottleneck=limit.description,
                    flows=limit.flows,
                )
            )
    tightest = max(range(len(parts)), key=lambda i: loads[i].least)
    found = loads[tightest].capacity
    moments = Moments(
        count=len(parts),
        sampled=sampled,
        steadied=any(link.channel.is_random for link in network.directed_links),
        tightest=span(parts[tightest], parts[tightest]) if found else None,
        overloads=tuple(overloads),
        unsettled=sum(each.least <= 1 <= each.most for each in loads),
    )
    return moments, found or Capacity(max_load_factor=None, lower_bound=None, upper_bound=None)


def overload_warnings(moments: Moments) -> Iterator[Finding]:
    if worst := max(moments.overloads, key=lambda each: each.load, default=None):
        when = some((str(each.span) for each in moments.overloads), 4)
        message = (
            f"The load exceeds capacity{' at the mean rates' * moments.steadied} from"
            f" {'about ' * moments.sampled}{when}, so queues {'may ' * moments.steadied}grow or"
            f" drop packets then. It reaches {100 * worst.load:.4g}% at {worst.bottleneck}."
            f" Lower the rates of {some(worst.flows, 6)}, unless their packets can wait."
        )
        yield Finding(kind="near capacity" if moments.steadied else "overload", message=message)
