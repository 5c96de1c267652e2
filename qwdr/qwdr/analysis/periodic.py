"""How the phases of periodic sources can decide a result."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from qwdr.analysis.cell_loads import slots_of, ways_out
from qwdr.analysis.planning.plan import frame_of
from qwdr.analysis.targets import slots_to_send
from qwdr.results.verdicts import PhaseRange
from qwdr_scenarios.arrays import Floats, Ints
from qwdr_scenarios.network.arrivals import ArrivalProcess, Traffic
from qwdr_scenarios.network.channels import mean_attempts, mean_rate
from qwdr_scenarios.network.graph import Element, Network
from qwdr_scenarios.network.timeline import is_down

_FASTEST = 0.5  # Above this rate, no phases can keep two sources apart.
_COMMONEST = 16  # Each pattern is compared with this many others, which bounds the work.
_MOST_CELLS = 64  # of one packet on one hop, that are followed
_PACKETS, _SHIFTS = 128, 128  # of one source, and of its phase, that are followed through a frame


class _Pattern(NamedTuple):
    """Evenly spaced arrivals in the slots from `start` to `stop` - 1."""

    rate: float
    phase: float
    start: int
    stop: int


class _Source(NamedTuple):
    traffic: Traffic
    flow: int
    route: list[Element]
    slots: list[tuple[int, ...]]
    """Under a table, those of the frame in which it can leave each node of the route."""


def _sources(network: Network) -> Iterator[_Source]:
    """The periodic ones. One with a choice is followed over the link with most working cells."""
    last = network.scenario.slots - 1
    for e in network.elements:
        if e.traffic and e.traffic.arrivals.periodic_phase is not None:
            route = list(network.onward(e))
            slots = [slots_of(network, hop, e.flow) for hop in route if network.table]
            yield _Source(e.traffic, e.flow, route, slots)
    for (start, f), traffic in network.traffic.items() if network.table else ():
        if network.choices[f] and traffic.arrivals.periodic_phase is not None:
            ways, source, node = ways_out(network, f), _Source(traffic, f, [], []), start
            while out := ways.get(node):
                up = [e for e in out if not is_down(network.directed_links[e.link].outages, last)]
                cells = [(slots_of(network, e, f), e) for e in up or out]
                source.route.append(max(cells, key=lambda each: len(each[0]))[1])
                source.slots.append(tuple(slot for slots, _ in cells for slot in slots))
                node = source.route[-1].receiver
            yield source


def _places(network: Network, element: Element) -> tuple[int, ...]:
    """What it competes for. Under a fixed frame it has its own slots, so that is only a queue."""
    if network.table:
        return (element.transmitter,)
    return (element.index,) if network.traits.static else element.sets


def in_phase(network: Network) -> list[list[int]]:
    """Groups of flows whose `constant` sources fire in the same slots, and compete.

    A flow whose own sources do so may be a group of one.
    """
    periodic = list(_sources(network))
    sources: dict[int, dict[_Pattern, set[int]]] = defaultdict(lambda: defaultdict(set))
    for s, source in enumerate(periodic):
        for pattern in _patterns(source.traffic, network.scenario.slots):
            for place in {k for e in source.route for k in _places(network, e)}:
                sources[place][pattern].add(s)
    groups: dict[int, set[int]] = {}
    for place_sources in sources.values():
        for together in _coinciding(place_sources):
            flows = {periodic[s].flow for s in together}
            joined = max((groups.get(flow, set()) for flow in flows), key=len)
            for flow in flows - joined:
                for member in () if flow in joined else groups.get(flow, {flow}):
                    joined.add(member)
                    groups[member] = joined
    return sorted(sorted(group) for flow, group in groups.items() if flow == next(iter(group)))


def _patterns(traffic: Traffic, slots: int) -> Iterator[_Pattern]:
    if (phase := traffic.arrivals.periodic_phase) is None:
        return
    for start, stop, rate in traffic.pieces(0, slots):
        if phase != "random" and rate <= _FASTEST and rate * (stop - start) >= 1:
            yield _Pattern(rate, phase, start, stop)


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


def frame_length(network: Network) -> int | None:
    if network.table:
        return network.table.frame
    return frame_of(network)[0] if network.traits.static else None


def phase_ranges(network: Network) -> list[PhaseRange | None]:
    """By flow: what other draws of `phase: random` could do to the delay that it is judged by.

    A run has one draw of each, which no length averages out. A periodic source may then keep to
    one place in a frame or in a repeating trace, and to one distance from other periodic sources.
    """
    scenario, found = network.scenario, defaultdict(list)
    periodic = [
        (source, rate, source.traffic.arrivals.periodic_phase == "random")
        for source in _sources(network)
        if 0 < (rate := source.traffic.rates[-1][1]) < 1
    ]
    if not any(drawn for _, _, drawn in periodic):
        return [None] * len(scenario.flows)
    frame = frame_length(network)
    if frame and not network.table:
        _, cells = frame_of(network)
        for source, _, _ in periodic:
            source.slots.extend(cells[e.index] for e in source.route)
    rates = [mean_rate(link) / mean_attempts(link) for link in network.directed_links]

    def places(source: _Source) -> dict[int, float]:
        """Where it can meet other sources, with the slots for which one packet holds each."""
        held: dict[int, float] = defaultdict(float)
        for i, e in enumerate(source.route):
            rate = rates[e.link] * network.rate_factors[source.flow]
            rate *= len(source.slots[i]) / frame if frame else 1
            by_link = network.traits.planned and not network.table
            for place in (e.link,) if by_link else _places(network, e):
                held[place] += 1 / rate if rate else 0.0
        return held

    held = [places(source) for source, _, _ in periodic]
    totals: dict[int, Floats] = defaultdict(lambda: np.zeros(4))
    for (_, rate, drawn), own in zip(periodic, held, strict=True):
        for place, slots in own.items():
            totals[place] += 1, drawn, slots, rate * slots
    for (source, rate, drawn), own in zip(periodic, held, strict=True):
        flow = scenario.flows[source.flow]
        worst = typical = 0.0
        for place, slots in own.items():
            sources, any_drawn, work, load = totals[place] - (1, 0, slots, rate * slots)
            if sources and any_drawn and work:
                tail = 1 - flow.reliability
                worst = max(worst, min(work, _ahead(load, tail) * work / sources))
                typical = max(typical, min(work, load / (2 * max(1 - load, 1e-9)) * work / sources))
        less, more = _against_frame(network, source, rate, frame) if drawn else (0.0, 0.0)
        more += math.ceil(worst) if flow.deadline else typical
        found[source.flow].append((less + math.ceil(worst), more, rate))
    ranges: list[PhaseRange | None] = [None] * len(scenario.flows)
    for f, rows in found.items():
        table = np.array(rows)
        ends = np.average(table[:, :2], axis=0, weights=table[:, 2])
        ends = table[:, :2].max(axis=0) if scenario.flows[f].deadline else ends
        ranges[f] = PhaseRange(*ends.round(6).tolist()) if ends.any() else None
    return ranges


def _ahead(load: float, tail: float) -> float:
    """The packets ahead of one, but for this share of all phases.

    This is Kingman's bound for Poisson arrivals, which queue more than sources at random phases.
    """
    if load <= tail:
        return 0.0
    if load >= 1 or not tail:
        return math.inf
    decay = 1 / load
    for _ in range(50):
        decay = math.log1p(decay / load)
    return -math.log(tail) / decay


def _against_frame(
    network: Network, source: _Source, rate: float, frame: int | None
) -> tuple[float, float]:
    """How much longer, and shorter, a lone packet waits for its slots than at other phases."""
    scenario = network.scenario
    hops = [
        hop
        for i, e in enumerate(source.route)
        if (hop := _next_slot(network, e, (frame, source.slots[i]) if frame else None))
        for _ in range(min(slots_to_send(network, e, source.flow), _MOST_CELLS) if frame else 1)
    ]
    if not hops:
        return 0.0, 0.0
    start, span = scenario.warmup_slots, min(math.ceil(_PACKETS / rate), 10**6)
    born = start + np.flatnonzero(ArrivalProcess(source.traffic, scenario.seed).counts(start, span))
    if not len(born):
        return 0.0, 0.0
    period = math.ceil(1 / rate)
    # A stride that shares no factor with a frame reaches all of its slots.
    shifts = np.arange(period) if period <= _SHIFTS else np.arange(_SHIFTS) * 7919 % period
    at = entered = born + shifts[:, None]
    for hop in hops:
        at = hop(at + 1)
    if scenario.flows[source.flow].deadline:
        share = scenario.flows[source.flow].reliability
        delays = np.quantile(at - entered, share, axis=1, method="higher")
        return float(delays[0] - delays.min()), float(delays.max() - delays[0])
    delays = (at - entered).mean(axis=1)
    return max(0.0, float(delays[0] - delays.mean())), max(0.0, float(delays.mean() - delays[0]))


def _next_slot(
    network: Network, element: Element, frame: tuple[int, tuple[int, ...]] | None
) -> Callable[[Ints], Ints] | None:
    """Gives the first slot from each of some on in which an element can send, if that repeats."""
    trace = network.directed_links[element.link].channel.trace
    least = network.scenario.policy.min_review
    if frame:
        length, usable = frame[0], np.array(sorted(frame[1]), np.int64)
    elif trace and trace.repeat and not all(trace.values):
        length, usable = len(trace.values), np.flatnonzero(trace.values)
    elif least > 1:  # a packet waits for the next review
        length, usable = least, np.zeros(1, np.int64)
    else:
        return None
    if not len(usable):
        return None
    twice = np.append(usable, usable[0] + length)
    return lambda slots: slots - slots % length + twice[np.searchsorted(twice, slots % length)]
