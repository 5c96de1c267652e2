"""Where each flow waits, by Little's law, and what the spells of an idle link add to that."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qwdr.analysis.cell_loads import slots_of
from qwdr.results.summary import FlowSummary
from qwdr.studies.explanation.explanation import (
    Cells,
    Drops,
    Fades,
    FlowDiagnosis,
    Holder,
    Hop,
    Outage,
)
from qwdr_coordinator.statistics import FIELD, Measured
from qwdr_scenarios.arrays import Floats, Ints
from qwdr_scenarios.format.path_loss import steady
from qwdr_scenarios.format.schema import Link, Scenario
from qwdr_scenarios.network.channels import UNLIMITED, ChannelProcess, DirectedLink
from qwdr_scenarios.network.graph import Element, Network
from qwdr_scenarios.network.timeline import is_down
from qwdr_scenarios.network.tries import loses_in_bursts, loss_range

_MOST_HOLDERS = 8
_LEAST_DOUBT = 1e-4  # so that a difference is spread evenly when no packet is left anywhere
_AT_ONCE = 2**20  # slots


class _Use(NamedTuple):
    """What one flow did on one element."""

    element: Element
    flow: int
    crossed: int
    busy: float
    sent: int


def _busy_slots(network: Network, rows: Mapping[tuple[int, int], Sequence[int]]) -> list[float]:
    """A slot that flows share is counted for the first, so it is divided by their packets' air."""
    busy = np.array([row[FIELD["busy_slots"]] for row in rows.values()], float)
    if network.traits.first_come and rows:
        links = [network.elements[e].link for e, _ in rows]
        air = np.array(
            [row[FIELD["sent"]] / network.rate_factors[f] for (_, f), row in rows.items()]
        )
        slots, total = (np.bincount(links, each)[links] for each in (busy, air))
        busy = np.where(total > 0, slots * air / np.maximum(total, 1e-300), busy)
    return list(busy.tolist())


class Waits:
    def __init__(self, network: Network, measured: Measured) -> None:
        self._network, self._start, self._end = network, measured.start, measured.end
        self._counters: Ints = np.array(measured.counters)
        self._time: Floats = np.array(measured.packet_slots)
        self._queued: Ints = np.array(measured.queued)
        self._spells = Spells(network, measured.start, measured.end)
        slots = max(1, measured.end - measured.start)
        rows = {(e.index, e.flow): measured.counters[e.index] for e in network.routed}
        rows |= {(element, flow): row for element, flow, *row in measured.carried}
        self._on: dict[int, list[_Use]] = defaultdict(list)  # by element
        self._from: dict[tuple[int, int], list[_Use]] = defaultdict(list)  # by (node, flow)
        for ((e, f), row), busy in zip(rows.items(), _busy_slots(network, rows), strict=True):
            sent, lost, retried = (int(row[FIELD[name]]) for name in ("sent", "lost", "retried"))
            use = _Use(self._network.elements[e], f, sent - lost - retried, busy / slots, sent)
            if busy or not use.element.shared:
                self._on[e].append(use)
                self._from[use.element.transmitter, f].append(use)

    def of(self, f: int, flow: FlowSummary) -> FlowDiagnosis:
        queues = self._queues(f)
        visits, waits, undelivered = np.zeros(len(queues)), None, float(self._time[queues].any())
        if flow.mean_delay is not None and queues:
            visits, waits, undelivered = self._share_out(f, queues, flow.mean_delay)
        hops = (
            self._hop(q, None if waits is None else float(waits[i]), float(visits[i]))
            for i, q in enumerate(queues)
        )
        return FlowDiagnosis(
            name=flow.name,
            verdict=flow.verdict,
            reason=flow.reason,
            mean_delay=flow.mean_delay,
            hops=tuple(hops),
            undelivered_share=undelivered,
        )

    @cached_property
    def _used(self) -> dict[int, list[int]]:
        """By flow, the queues that held a packet or were offered one."""
        used = defaultdict(list)
        for q in np.flatnonzero(
            self._counters.any(axis=1) | (self._time + self._queued > 0)
        ).tolist():
            used[self._network.queues[q][1]].append(q)
        return used

    def _queues(self, f: int) -> list[int]:
        network = self._network
        if carriers := network.carriers[f]:
            return [e.index for e in sorted(carriers, key=lambda e: -e.hops)]
        left = network.topology.distances(network.ends[f])
        return sorted(self._used[f], key=lambda q: -left.get(network.queues[q][0], np.inf))

    def _share_out(self, f: int, queues: list[int], delay: float) -> tuple[Floats, Floats, float]:
        """By queue, a delivered packet's visits and wait. Then the share of time left out."""
        place = {self._network.queues[q][0]: i for i, q in enumerate(queues)}
        crossed, delivered = np.zeros((len(queues), len(queues))), np.zeros(len(queues))
        for node, i in place.items():
            for use in self._from[node, f]:
                if use.element.receiver in place:
                    crossed[i, place[use.element.receiver]] += use.crossed
                elif use.element.receiver in self._network.ends[f]:
                    delivered[i] += use.crossed
        counts, time = dict(zip(FIELD, self._counters[queues].T, strict=True)), self._time[queues]
        stayed = counts["expired"] + self._queued[queues]
        entered = np.maximum(crossed.sum(axis=1) + delivered + counts["lost"] + stayed, 1)
        # A packet's way is a Markov chain, which ends in its delivery or its loss.
        chain = np.diag(entered + counts["dropped"] + 1e-9) - crossed
        saved = delivered + crossed @ np.linalg.solve(chain, delivered)
        visits = np.maximum(saved, 0) / max(1, delivered.sum())
        # Every visit takes a slot, so only the time beyond that is in doubt.
        least = visits * min(1.0, delay / max(visits.sum(), 1e-300))
        beyond = visits * np.maximum(time / entered - 1, 0)
        doubt = stayed / entered + _LEAST_DOUBT
        waits = least + _tilted(beyond if beyond.any() else visits, doubt, delay - least.sum())
        undelivered = 1 - delay * delivered.sum() / time.sum() if time.any() else 0.0
        return visits, waits, max(0.0, float(undelivered))

    def _hop(self, q: int, wait: float | None, visits: float) -> Hop:
        network = self._network
        ids, uses = network.ids, self._from[network.queues[q]]
        crossed = sum(use.crossed for use in uses)
        shares = [use.crossed / crossed if crossed else 1 / len(uses) for use in uses]
        held: dict[tuple[int, int], float] = defaultdict(float)
        for use, share in zip(uses, shares, strict=True):
            rivals = {member for k in use.element.sets for member in network.sets[k]}
            if network.table:  # only those that share its cells can take them
                own = network.owned[use.element.transmitter]
                rivals = {e.index for e in own if e.receiver == use.element.receiver}
            for e in rivals:
                for other in self._on.get(e, ()):
                    if other.busy and (other.element.transmitter, other.flow) != network.queues[q]:
                        held[e, other.flow] += share * other.busy
        holders = (
            Holder(
                transmitter=ids[network.elements[e].transmitter],
                receiver=ids[network.elements[e].receiver],
                flow=network.scenario.flows[f].name,
                share=held[e, f],
            )
            for e, f in sorted(held, key=lambda key: (-held[key], key))[:_MOST_HOLDERS]
        )
        counts = dict(zip(FIELD, self._counters[q].tolist(), strict=True))
        onward = sorted(zip(uses, shares, strict=True), key=lambda pair: -pair[1])
        fixed = [network.directed_links[u.element.link] for u in uses if not u.element.shared]
        part = 1.0 if wait is None else min(1.0, visits)
        fades = (
            self._spells.met_by(use.flow, use.element, part, bursts)
            for use in uses
            for bursts in (False, True)
        )
        return Hop(
            node=ids[network.queues[q][0]],
            mean_wait=wait,
            visits=visits,
            next={ids[use.element.receiver]: share for use, share in onward},
            sending=sum(use.busy for use in uses),
            air=tuple(holders),
            dropped=Drops(buffer=counts["dropped"], lost=counts["lost"], expired=counts["expired"]),
            queued=int(self._queued[q]),
            down=any(is_down(link.outages, self._end - 1) for link in fixed),
            outages=tuple(outage for use in uses for outage in self._outages(use.element)),
            fades=tuple(filter(None, fades)),
            copies=counts["copies"],
            cells=tuple(self._cells(use) for use, _ in onward) if network.table else (),
        )

    def _cells(self, use: _Use) -> Cells:
        network, e = self._network, use.element
        assert network.table
        link, frame = network.directed_links[e.link], network.table.frame
        count = len(slots_of(network, e, use.flow))
        ways = (other for other in network.owned[e.transmitter] if other.receiver == e.receiver)
        busy = sum(each.busy for way in ways for each in self._on.get(way.index, ()))
        return Cells(
            next=link.receiver,
            count=count,
            frame=frame,
            busy=min(1.0, busy * frame / len(slots_of(network, e))),
            failed=1 - use.crossed / use.sent if use.sent else 0.0,
            clashing=any(
                network.table.clashes[c]
                for c in network.table.of_link[link.transmitter, link.receiver]
            ),
        )

    def _outages(self, element: Element) -> Iterator[Outage]:
        """Those of a link and of its ends may overlap, and are then joined."""
        spans: list[list[int]] = []
        for since, until in sorted(self._network.directed_links[element.link].outages):
            if spans and since <= spans[-1][1]:
                spans[-1][1] = max(spans[-1][1], until)
            else:
                spans.append([since, until])
        for since, until in spans:
            if (start := max(since, self._start)) < (end := min(until, self._end)):
                yield Outage(next=self._network.ids[element.receiver], start=start, end=end)


def _tilted(parts: Floats, doubt: Floats, total: float) -> Floats:
    """parts · exp(t · doubt), with the t that makes them add up to `total`."""
    if total <= 0 or not parts.any():
        return np.zeros_like(parts)
    low, high = -40 / _LEAST_DOUBT, 40 / doubt[parts > 0].max()
    for _ in range(80):
        middle = (low + high) / 2
        tilted: Floats = parts * np.exp(np.minimum(middle * doubt, 40))
        low, high = (middle, high) if tilted.sum() < total else (low, middle)
    return tilted * float(total / tilted.sum())


def _has_spells(scenario: Scenario, link: Link) -> bool:
    if scenario.by_radio(link):
        return (channel := scenario.channel_of(link)).has_spells and not channel.is_timed
    return not link.rate and (link.channel or scenario.channel).has_spells


class Spells:
    """The spells in which a link carries nothing, and what they alone do to a flow.

    A packet that reaches the link in such a spell waits for its end, whatever the policy. So if
    packets arrive evenly, the spells' lengths give a least wait and a least share of late packets.
    A burst that loses every transmission does the same, or else takes the packet's retries.
    """

    def __init__(self, network: Network, start: int, end: int) -> None:
        self._network, self._start, self._end = network, start, end
        self._lengths: dict[tuple[int, bool], Ints] = {}
        scenario = network.scenario
        # A slow link, or one that fades afresh in each slot, has idle slots but no spells. Going
        # out of range is no fade, and `outage_causes` tells of it.
        self._steady = {
            ends
            for link in scenario.links
            if not _has_spells(scenario, link)
            for ends in link.directions
        }

    def met_by(self, f: int, element: Element, part: float, bursts: bool) -> Fades | None:
        """`part` of the flow's packets cross this link."""
        link, key = self._network.directed_links[element.link], (element.link, bursts)
        if key not in self._lengths:
            self._lengths[key] = self._bursts(link) if bursts else self._idle(link)
        if not len(lengths := self._lengths[key].astype(float)):
            return None
        loss = loss_range(link)[1] if bursts else None
        network, slots = self._network, self._end - self._start
        flow, wait, late = network.scenario.flows[f], None, None
        is_even = len({demand.rate for demand in network.demands[f]}) == 1 and not any(
            arrivals.trace for _, arrivals in flow.origins
        )
        if is_even and not element.shared and loss in (None, 1):  # a dynamic flow may go round
            if not bursts or link.retries == UNLIMITED:
                wait = part * float(lengths @ (lengths + 1)) / 2 / slots
            if flow.deadline:
                spare = max(0.0, flow.deadline_slots - (element.hops + element.height))
                late = part * float(np.maximum(lengths - spare, 0).sum()) / slots
        return Fades(
            next=network.ids[element.receiver],
            count=len(lengths),
            longest=int(lengths.max()),
            share=float(lengths.sum()) / slots,
            wait=wait,
            late=late,
            loss=loss,
        )

    def _bursts(self, link: DirectedLink) -> Ints:
        link = link.model_copy(update={"blind": False, "hopping": None})
        chances = ChannelProcess(link, self._network.scenario.seed).losses[0]
        if not (loses_in_bursts(link) and callable(chances)):
            return np.zeros(0, np.int64)
        return self._runs(lambda start, count: chances(start, count) > sum(loss_range(link)) / 2)

    def _idle(self, link: DirectedLink) -> Ints:
        if (link.transmitter, link.receiver) in self._steady:
            if not link.outages:
                return np.zeros(0, np.int64)
            link = link.model_copy(update={"channel": steady(1)})
        link = link.model_copy(update={"blind": False})  # or it would seem never to be idle
        process = ChannelProcess(link, self._network.scenario.seed)
        return self._runs(lambda start, count: process.rates(start, count) == 0)

    def _runs(self, holds: Callable[[int, int], NDArray[np.bool_]]) -> Ints:
        edges, was_idle = [], False
        for start in range(self._start, self._end, _AT_ONCE):
            idle = holds(start, min(_AT_ONCE, self._end - start))
            edges.append(start + np.flatnonzero(np.diff(idle, prepend=was_idle)))
            was_idle = bool(idle[-1])
        ends = np.concatenate([*edges, np.full(int(was_idle), self._end)])
        lengths: Ints = ends[1::2] - ends[::2]
        return lengths
