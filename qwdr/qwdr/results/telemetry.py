"""What the coordinator tells viewers."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from qwdr.results.summary import Summary
from qwdr_broker.frames import FlowProgress, Outline, Progress
from qwdr_broker.messages import CONTROL_KINDS, Report
from qwdr_coordinator.clock import Clock
from qwdr_coordinator.session import State
from qwdr_coordinator.statistics import FIELD, LEAST_SHARE, Statistics
from qwdr_coordinator.window import Window
from qwdr_scenarios.network.timeline import demand_at

_MOST_REPAIRS = 3


class Telemetry:
    def __init__(self, statistics: Statistics, summary: Callable[[], Summary]) -> None:
        self.network, self._statistics, self._summarise = statistics.network, statistics, summary
        self._summary = summary()
        self._shares = self._find_shares()
        self._recent: dict[int, tuple[int, int]] = {}  # flow: (summed delay, packets)

    def note(self, reports: Iterable[Report]) -> None:
        for report in reports:
            self.note_deliveries(report.deliveries)

    def note_deliveries(self, deliveries: Iterable[Sequence[int]]) -> None:
        for flow, _, delay, count in deliveries:
            delays, packets = self._recent.get(flow, (0, 0))
            self._recent[flow] = delays + delay * count, packets + count

    def outline(self, incarnation: str) -> Outline:
        network = self.network
        scenario = network.scenario
        spots = (node.position or (None, None, None) for node in scenario.nodes)
        return Outline(
            incarnation,
            scenario.name,
            scenario.policy.name,
            scenario.seed,
            scenario.slots,
            scenario.slot_duration,
            tuple((node, x, y) for node, (x, y, _) in zip(network.ids, spots, strict=True)),
            tuple((network.index[link.start], network.index[link.end]) for link in scenario.links),
            tuple(flow.name for flow in scenario.flows),
            tuple((e.transmitter, e.receiver, e.flow) for e in network.elements),
            self._area,
        )

    @cached_property
    def _area(self) -> tuple[float, float, float, float] | None:
        """None unless nodes move, and all of them have a place."""
        scenario = self.network.scenario
        if not (scenario.moves and all(node.position for node in scenario.nodes)):
            return None
        points = np.concatenate([track.points[:, :2] for track in scenario.geometry.tracks])
        (left, bottom), (right, top) = points.min(axis=0).tolist(), points.max(axis=0).tolist()
        return left, bottom, right, top

    def _moved(self, progress: Progress) -> Progress:
        if not self._area:
            return progress
        scenario, slot = self.network.scenario, progress.slot
        spots = (track.at(np.array([slot]))[0][0].round(2) for track in scenario.geometry.tracks)
        in_range = (
            h
            for h, link in enumerate(scenario.links)
            if not scenario.by_radio(link) or scenario.channel_of(link).most_in(slot)
        )
        positions = tuple((x, y) for x, y, _ in map(np.ndarray.tolist, spots))
        return replace(progress, positions=positions, in_range=tuple(in_range))

    def progress(
        self, incarnation: str, state: State, clock: Clock, awaited: list[int]
    ) -> Progress:
        review, reports = clock.review, clock.last_reports
        return replace(
            self._totals(incarnation, state, review.slot if review else self._statistics.slot),
            review=review.review if review else self._statistics.reviews,
            awaited=tuple(awaited),
            queues=tuple(backlog for report in reports for backlog in report.queues),
            schedule=tuple(slots for report in reports for slots in report.slots),
            held=tuple((*self.network.queues[q], n) for report in reports for q, n in report.held),
            serving=tuple(flow for report in reports for flow in report.flows),
        )

    def after(self, incarnation: str, state: State, window: Window | None) -> Progress:
        """For an engine that has no reports. The window is the last that the statistics hold."""
        found, network = self._totals(incarnation, state, self._statistics.slot), self.network
        if not window:
            return found
        own, queues = len(network.elements), self._statistics.queues
        held = (own + np.flatnonzero(queues[own:])).tolist()
        return replace(
            found,
            queues=tuple(queues[:own].tolist()),
            schedule=tuple(window.schedule.tolist()),
            held=tuple((*network.queues[q], int(queues[q])) for q in held),
            serving=tuple(window.flows.tolist()) if network.dynamic else (),
        )

    def _totals(self, incarnation: str, state: State, slot: int) -> Progress:
        statistics = self._statistics
        if self._summary.slots != statistics.slot:
            self._summary = self._summarise()
            self._shares = self._find_shares()
        flows = tuple(
            FlowProgress(
                flow.delivered,
                flow.mean_delay,
                _ratio(*self._recent.get(f, (0, 0))),
                demand_at(self.network.demands[f], slot).target,
                flow.offered_rate,
                flow.delivery_ratio,
                flow.queued,
                flow.verdict,
                flow.reason,
                flow.deadline,
                flow.reliability,
                flow.on_time,
                flow.cut_off,
                tuple(self._shares[f]),
            )
            for f, flow in enumerate(self._summary.flows)
        )
        self._recent = {}
        messages = (statistics.control[:, 0] / max(1, statistics.reviews)).tolist()
        control = self._summary.control
        progress = Progress(
            incarnation,
            state,
            slot,
            statistics.reviews,
            (),
            (),
            (),
            flows,
            {
                kind: mean
                for kind, mean in zip(CONTROL_KINDS, messages, strict=True)
                if kind in control.by_kind
            },
            (),
            (),
            tuple((each.slot, each.slots) for each in self._summary.repairs[-_MOST_REPAIRS:]),
            _ratio(control.transmissions or 0, statistics.reviews),
            control.rounds,
            control.airtime,
        )
        return self._moved(progress)

    def _find_shares(self) -> list[list[tuple[int, float]]]:
        flows = self._summary.flows
        found: list[list[tuple[int, float]]] = [[] for _ in flows]
        for element, f, *counts in self._statistics.routing.carried.tolist():
            sent, lost, retried = (counts[FIELD[name]] for name in ("sent", "lost", "retried"))
            if (share := (sent - lost - retried) / flows[f].arrived) >= LEAST_SHARE:
                found[f].append((element, round(share, 3)))
        return found


def _ratio(total: float, count: int) -> float | None:
    return total / count if count else None
