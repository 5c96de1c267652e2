"""The slot clock: reports go in, and the next review's announcement comes out."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from pydantic import TypeAdapter

from qwdr_broker.messages import CONTROL_KINDS, RELEASED_KINDS, Counters, Message, Report, Review
from qwdr_coordinator.review_periods import BILLION, ReviewPeriods
from qwdr_coordinator.transmitters import Transmitters
from qwdr_coordinator.window import Checkpoint, Window
from qwdr_scenarios.network.graph import Network


@cache
def message_codec() -> TypeAdapter[Message]:
    return TypeAdapter(Message)


class Clock:
    """The clock sees backlogs only to sum them into the length of the next review."""

    def __init__(
        self,
        network: Network,
        start: Checkpoint,
        record: bool,
        close: Callable[[Window], None],
    ) -> None:
        self._network, self._record, self._close = network, record, close
        self._periods = ReviewPeriods(network)
        self._close_by = self._periods.slots
        counts = network.scenario.counts_energy
        self._transmitters = Transmitters(network, self._periods) if counts else None
        self._owners = list(dict.fromkeys(e.transmitter for e in network.elements))
        self.checkpoint = start
        self.review: Review | None = None
        """The review in progress, or None once the run is over."""
        self.reports: dict[int, Report] = {}
        self.last_reports: list[Report] = []
        """The last finished review's reports from nodes that own elements, in element order."""
        self.roll_back()

    def close_by(self, slot: int) -> None:
        """At a checkpoint: make the next one with the review that reaches this slot, or sooner."""
        self._close_by = slot
        self.roll_back()

    def roll_back(self) -> None:
        """Forget all since the last checkpoint, and announce the review that follows it."""
        self._slots = [self.checkpoint.slot]
        self._queues: list[list[int]] = []
        self._deliveries: list[tuple[int, ...]] = []
        self._held: list[tuple[int, int, int]] = []
        self._rerouted: list[int] = []
        self._noticed: list[int] = []
        self._air: list[tuple[int, int, int, int]] = []
        if self._transmitters:
            self._transmitters.take()
        self._debt = self.checkpoint.debt
        self._lines: list[bytes] = []
        self._announce(self.checkpoint.review, self.checkpoint.backlog)

    def receive(self, report: Report) -> bool:
        """Whether this report ended the review."""
        review = self.review
        if review is None or report.review != review.review:
            return False
        self.reports[report.sender] = report
        if len(self.reports) < len(self._network.ids):
            return False
        self.last_reports = [self.reports[node] for node in self._owners]
        queues = [backlog for report in self.last_reports for backlog in report.queues]
        row = len(self._queues)
        self._deliveries += [(row, *d) for each in self.reports.values() for d in each.deliveries]
        self._queues.append(queues)
        self._slots.append(review.end)
        self._charge(review)
        held = []
        if self._network.dynamic:
            held = [(row, *each) for report in self.last_reports for each in report.held]
            self._held += held
            self._rerouted += [row] * any(report.rerouted for report in self.reports.values())
            self._noticed += [row] * any(report.noticed for report in self.reports.values())
        if self._record:
            self._record_messages(review)
        if review.checkpoint:
            self._close_window()
        else:
            self._announce(review.review + 1, sum(queues) + sum(backlog for _, _, backlog in held))
        return True

    def fits(self, report: Report) -> bool:
        """Whether a report from outside has the shape that this review calls for."""
        review, snapshot = self.review, report.closing
        if review is None or review.checkpoint != (snapshot is not None):
            return False
        network, lists = self._network, list[tuple[object, ...]]((report.queues, report.slots))
        lists += [report.decisions] * bool(snapshot) + [report.flows] * bool(network.dynamic)
        flows, owned = len(network.scenario.flows), network.owned[report.sender]
        if (snapshot or network.dynamic) and not self._fits_queues(report):
            return False
        return (
            all(len(each) == len(owned) for each in lists)
            and (snapshot is None or RELEASED_KINDS <= len(snapshot.control) <= len(CONTROL_KINDS))
            and all(node < len(network.ids) for node, _ in report.relayed)
            and sum(count for _, count in report.relayed) <= (report.air or (0, 0))[0]
            and all(
                flow < flows and delay <= slot and review.slot <= slot < review.end
                for flow, slot, delay, _ in report.deliveries
            )
        )

    def _fits_queues(self, report: Report) -> bool:
        network, snapshot = self._network, report.closing
        queues, owned = network.queues_at(report.sender), len(network.owned[report.sender])
        return (
            all(queue in queues[owned:] for queue, _ in report.held)
            and all(flow <= len(network.scenario.flows) for flow in report.flows)
            and (snapshot is None or len(snapshot.states) == len(snapshot.tallies) == len(queues))
            and all(
                e in queues[:owned] and f in network.dynamic
                for e, f, _ in (snapshot.carried if snapshot else ())
            )
        )

    def _charge(self, review: Review) -> None:
        """A node of release 0.1.0 does not say what its control cost."""
        costs = [report.air for report in self.reports.values() if report.air]
        transmissions, rounds = self._periods.gathering
        transmissions += sum([sent for sent, _ in costs])
        rounds += max([clock for _, clock in costs], default=0)
        self._air.append((transmissions, rounds, review.idle, len(costs) == len(self.reports)))
        self._debt += rounds * self._periods.minislot - review.idle * BILLION
        if self._transmitters:
            by_node = [0] * len(self.reports)
            for sender, report in self.reports.items():
                by_node[sender] += report.air[0] if report.air else 0
                for relay, count in report.relayed:
                    by_node[sender] -= count
                    by_node[relay] += count
            self._transmitters.add(np.array(by_node, np.int64), 1, review.slot)

    def _announce(self, number: int, backlog: int) -> None:
        self.reports, self.review = {}, None
        slot = self._slots[-1]
        if slot < self._periods.slots:
            idle, length = self._periods.split(slot, backlog, self._debt)
            end = min(self._close_by, self._periods.window_end(self._slots[0]))
            closes = slot + idle + length >= end
            self.review = Review(number, slot, length, closes, self._record, idle=idle)

    def _record_messages(self, review: Review) -> None:
        encode = message_codec().dump_json
        self._lines.append(encode(review))
        for _, report in sorted(self.reports.items()):
            self._lines += (encode(replace(message, clock=0)) for message in report.sent)
            self._lines.append(encode(replace(report, sent=(), air=None, relayed=())))

    def _close_window(self) -> None:
        network = self._network
        by_node = [report.closing for _, report in sorted(self.reports.items()) if report.closing]
        first, agents = self.checkpoint.review, tuple(snapshot.agent for snapshot in by_node)
        by_queue = {
            q: each
            for node, snapshot in enumerate(by_node)
            for q, *each in zip(
                network.queues_at(node), snapshot.states, snapshot.tallies, strict=True
            )
        }
        states, counters = zip(*(by_queue[q] for q in range(len(by_queue))), strict=True)
        checkpoint = self.checkpoint = Checkpoint(
            first + len(self._queues),
            self._slots[-1],
            states,
            agents if any(agents) else (),
            self._debt,
        )
        carried = [(e, f, *row) for snapshot in by_node for e, f, row in snapshot.carried]
        flows = [flow for report in self.last_reports for flow in report.flows]
        control = np.zeros((len(CONTROL_KINDS), 2), np.int64)
        for snapshot in by_node:
            control[: len(snapshot.control)] += snapshot.control
        decisions = [decision for report in self.last_reports for decision in report.decisions]
        window = Window(
            first_review=first,
            slots=np.array(self._slots, np.int64),
            queues=np.array(self._queues, np.int64).take([e.index for e in network.routed], axis=1),
            held=np.array(self._held, np.int64).reshape(-1, 3).T,
            deliveries=np.array(self._deliveries, np.int64).reshape(-1, 5).T,
            counters=np.array(counters, np.int64),
            carried=np.array(carried, np.int64).reshape(-1, 2 + len(Counters._fields)),
            control=control,
            air=np.array(self._air, np.int64).sum(axis=0),
            rerouted=self._rerouted,
            noticed=self._noticed,
            transmitted=self._transmitters.take() if self._transmitters else 0,
            flows=np.array(flows or [e.flow for e in network.elements], np.int64),
            weights=np.array([decision.weight for decision in decisions]),
            gradients=np.array([decision.gradient for decision in decisions]),
            schedule=np.array([s for r in self.last_reports for s in r.slots], np.int64),
            checkpoint=lambda: checkpoint,
            agents=lambda: checkpoint.agents,
            record=self._lines,
        )
        self.roll_back()
        self._close(window)
