"""Choosing the frame, or naming the bottleneck if there is none."""

import contextlib
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache

import numpy as np

from qwdr.analysis.planning.loads import Incidence, LinkLoads, divide, link_loads, needed
from qwdr.analysis.planning.placement import Costs, Placement, best_of, least_cells
from qwdr_scenarios.errors import InputError, printable, some
from qwdr_scenarios.format.schema import Scenario
from qwdr_scenarios.network.channels import mean_rate
from qwdr_scenarios.network.conflicts import Members, colouring
from qwdr_scenarios.network.graph import Network, Plan

LONGEST_FRAME = 4096
MOST_PLACES = 2_000_000  # links × slots of the frame
_PLACES = 20_000  # in the frames that are compared at once
_MOST_PHASES = 200  # that are looked at for a surge
_MOVES = 6000  # in a round of the search


class NoPlanError(InputError):
    """No static schedule was found that carries the traffic."""


def plan_for(network: Network, further_sets: Sequence[Members] = (), channels: int = 1) -> Plan:
    """`further_sets` are of directed links. Raises NoPlanError.

    The frame's length shares no factor with `channels`, so that each cell hops over them all.
    """
    if network.dynamic:
        raise InputError("routing: a plan is made from fixed routes; use --set routing=airtime")
    work = link_loads(network)
    work = work._replace(sets=(*work.sets, *further_sets))
    found = _search(work, channels)
    if isinstance(found, Plan):
        return found
    raise NoPlanError(printable(f"{network.scenario.name}: {_bottleneck(network, work, found)}"))


def plan_to_run(network: Network) -> tuple[Plan, str | None]:
    """What policy `planned` plays, and a warning if it cannot carry all the traffic.

    A policy that waits for good channels can carry more than any plan. At such a load `planned`
    still runs as its baseline, with the plan for the most traffic that fits. Raises NoPlanError.
    """
    if (foreseen := network.scenario.foreseen) is not network.scenario:
        network = Network(foreseen, network.traits)
    try:
        return plan_for(network), None
    except NoPlanError as error:
        work, scenario = link_loads(network), network.scenario
        filled = Incidence(list(work.sets), len(work.loads)).by_group(needed(work.columns()))
        varies = any(work.loads[link].rate_variance for link in work.sets[int(filled.argmax())])
        if (
            not varies
            or filled.max() < 1
            or any(each.load and not each.rate for each in work.loads)
        ):
            raise
        for share in (0.95, 0.6):
            load = share * scenario.load / float(filled.max())
            with contextlib.suppress(NoPlanError):
                plan = plan_for(Network(scenario.model_copy(update={"load": load})))
                return plan, f"{error}. It runs with the plan for a load of {load:.2g}."
        raise


def frame_of(network: Network) -> tuple[int, list[Members]]:
    """The length of a static policy's frame, and each element's slots in it."""
    if network.traits.planned:
        plan = plan_to_run(network)[0]
        return plan.length, [plan.cells[e.link] for e in network.elements]
    colours = colouring(network.conflicts)
    return max(colours) + 1, [(colour,) for colour in colours]


def surge_warning(network: Network, length: int, cells: Sequence[int]) -> str | None:
    """A plan is sized for the busiest tenth of the run, so a briefer surge may not fit."""
    slots, links = network.scenario.slots, network.directed_links
    cuts = sorted({0, *(slot for each in network.traffic.values() for slot, _ in each.rates)})
    if len(cuts) == 1:
        return None
    room = np.multiply(cells, [mean_rate(link) for link in links]) / length
    for start, end in itertools.pairwise([*cuts, slots][:_MOST_PHASES]):
        load = network.by_link(network.offered_between(start, end))
        if load[k := int((load - room).argmax())] > room[k] * (1 + 1e-9):
            return (
                f"The plan is too small in slots {start:,} to {end - 1:,}: link "
                f"{links[k].transmitter} → {links[k].receiver} needs {load[k]:.3g} transmissions a "
                f"slot, and its cells carry {room[k]:.3g}. To size it for those rates, make it "
                "from a scenario that keeps them throughout."
            )
    return None


def one_way_note(scenario: Scenario, used: Iterable[tuple[str, str]]) -> str | None:
    links = {ends: link for link in scenario.links for ends in link.directions}
    unanswered = [
        f"{a} → {b}" for a, b in used if (b, a) not in links and scenario.retries_of(links[a, b])
    ]
    if not unanswered:
        return None
    fix = "Add the way back, or set that link's `retries` to 0"
    return (
        f"Retries need a way back for acknowledgements, and one-way link {some(unanswered, 4)} "
        f"has none. A real radio would use all its retries on every packet there. {fix}."
    )


@lru_cache(maxsize=8)  # every seed of a sweep has the same plan
def _search(work: LinkLoads, channels: int) -> Plan | Members:
    """A plan, or else the links that were left short of cells, if a frame could be tried at all."""
    loads, links = work.columns(), len(work.loads)
    sets = Incidence(list(work.sets), links)
    lengths = [
        n for n in _lengths(links, channels) if sets.by_group(least_cells(loads, n)).max() <= n
    ]
    if not lengths:
        return ()
    costs = Costs(work, divide(work))
    moves = max(min(_MOVES, 25 * links * links), 10 * links)
    while True:
        # Short frames are searched best, and long ones can follow the shares more closely.
        places = itertools.accumulate(n * links for n in lengths)
        tried = [n for n, sofar in zip(lengths, places, strict=True) if sofar <= _PLACES]
        tried = [n for n in tried if n <= 8 * lengths[0] + 8] or lengths[:1]
        best = best_of([Placement(costs, n) for n in tried], moves)
        # A good short frame, repeated, is a better start for a long one than any that is dealt.
        longer = [
            Placement(costs, n, best)
            for n in (2 * best.length, 3 * best.length)
            if n <= tried[-1] and math.gcd(n, channels) == 1
        ]
        best = best_of([best, *longer], moves)
        if not (missing := best.missing()).any():
            return Plan(best.length, tuple(best.cells))
        if not (lengths := [n for n in lengths if n > 1.5 * tried[-1]]):
            return tuple(np.flatnonzero(missing).tolist())
        moves = max(moves, _MOVES)


def _lengths(links: int, channels: int) -> Iterator[int]:
    """Round numbers divide evenly, and their neighbours keep out of step with a trace."""
    longest = _longest(links)
    round_ = {base * 2**power for base in (16, 18, 20, 24, 30) for power in range(9)}
    lengths = {*range(1, 16), *round_, *(n + 1 for n in round_ if n % 9 == 0), longest}
    hopping = {next(m for m in itertools.count(n) if math.gcd(m, channels) == 1) for n in lengths}
    return (n for n in sorted(hopping) if n <= longest)


def _longest(links: int) -> int:
    return min(LONGEST_FRAME, MOST_PLACES // links)


def _bottleneck(network: Network, work: LinkLoads, short: Members) -> str:
    links, need = network.directed_links, needed(work.columns())
    names = [f"{link.transmitter} → {link.receiver}" for link in links]
    for name, each in zip(names, work.loads, strict=True):
        if each.load and not each.rate:
            return f"no plan exists, since link {name} has a rate of 0; route its flows another way"
    filled = Incidence(list(work.sets), len(links)).by_group(need)
    near = [k for k, members in enumerate(work.sets) if not short or set(members) & set(short)]
    worst = max(near, key=lambda k: filled[k])
    if not short and filled[worst] < 0.99:  # then it is the number of links that does not fit
        worst = max(near, key=lambda k: len(work.sets[k]) / (1 - filled[k]))
    members = sorted(work.sets[worst], key=lambda link: -need[link])
    place = f"node {network.ids[worst]}" if worst < len(network.ids) else "an interference set"
    listed = some((f"{names[link]} {100 * need[link]:.3g}%" for link in members), 4)
    needs = f"the links of {place} need {100 * filled[worst]:,.1f}% of the slots ({listed})"
    other = "raise these links' rates, or use a policy that adapts, such as delay-aware"
    if filled[worst] >= 1:
        fits = 0.95 * network.scenario.load / filled[worst]
        unit = 10.0 ** (math.floor(math.log10(fits)) - 1)
        lower = f"Lower the load (try --set load={math.floor(fits / unit) * unit:.2g})"
        return f"no plan exists, since {needs}. {lower}, {other}"
    left = f", and {some((names[link] for link in short), 4)} got too few" if short else ""
    return (
        f"no plan was found in frames of up to {_longest(len(links)):,} slots. At the bottleneck, "
        f"{needs}{left}. Lower the load, {other}"
    )
