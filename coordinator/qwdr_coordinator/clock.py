"""The slot clock: reports go in, and the next review's announcement comes out."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from pydantic import TypeAdapter

from qwdr_broker.messages import CONTROL_KINDS, RELEASED_KINDS, Message, Report, Review
from qwdr_coordinator.review_periods import ReviewPeriods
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
        window: int | None = None,
    ) -> None:
        self._network, self._record, self._close = network, record, close
        self._periods = ReviewPeriods(network, window)
        self._owners = list(dict.fromkeys(e.transmitter for e in network.elements))
        self.checkpoint = start
        self.review: Review | None = None
        """The review in progress, or None once the run is over."""
        self.reports: dict[int, Report] = {}
        self.last_reports: list[Report] = []
        """The last finished review's reports from nodes that own elements, in element order."""
        self.roll_back()

    def roll_back(self) -> None:
        """Forget all since the last checkpoint, and announce the review that follows it."""
        self._slots = [self.checkpoint.slot]
        self._queues: list[list[int]] = []
        self._deliveries: list[tuple[int, ...]] = []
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
        self._slots.append(review.slot + review.length)
        if self._record:
            self._record_messages(review)
        if review.checkpoint:
            self._close_window()
        else:
            self._announce(review.review + 1, sum(queues))
        return True

    def fits(self, report: Report) -> bool:
        """Whether a report from outside has the shape that this review calls for."""
        review, snapshot = self.review, report.closing
        if review is None or review.checkpoint != (snapshot is not None):
            return False
        lists: list[tuple[object, ...]] = [report.queues, report.slots]
        if snapshot:
            lists += [report.decisions, snapshot.states, snapshot.tallies]
        flows = len(self._network.scenario.flows)
        return (
            all(len(each) == len(self._network.owned[report.sender]) for each in lists)
            and (snapshot is None or RELEASED_KINDS <= len(snapshot.control) <= len(CONTROL_KINDS))
            and all(
                flow < flows and delay <= slot and 0 <= slot - review.slot < review.length
                for flow, slot, delay, _ in report.deliveries
            )
        )

    def _announce(self, number: int, backlog: int) -> None:
        self.reports, self.review = {}, None
        slot = self._slots[-1]
        if slot < self._periods.slots:
            length = self._periods.length(slot, backlog)
            closes = slot + length >= self._periods.window_end(self._slots[0])
            self.review = Review(number, slot, length, closes, self._record)

    def _record_messages(self, review: Review) -> None:
        encode = message_codec().dump_json
        self._lines.append(encode(review))
        for _, report in sorted(self.reports.items()):
            self._lines += map(encode, (*report.sent, replace(report, sent=())))

    def _close_window(self) -> None:
        snapshots = [report.closing for report in self.last_reports if report.closing]
        by_node = [report.closing for _, report in sorted(self.reports.items()) if report.closing]
        first, agents = self.checkpoint.review, tuple(snapshot.agent for snapshot in by_node)
        checkpoint = self.checkpoint = Checkpoint(
            first + len(self._queues),
            self._slots[-1],
            tuple(state for snapshot in snapshots for state in snapshot.states),
            agents if any(agents) else (),
        )
        control = np.zeros((len(CONTROL_KINDS), 2), np.int64)
        for snapshot in by_node:
            control[: len(snapshot.control)] += snapshot.control
        decisions = [decision for report in self.last_reports for decision in report.decisions]
        window = Window(
            first_review=first,
            slots=np.array(self._slots, np.int64),
            queues=np.array(self._queues, np.int64),
            deliveries=np.array(self._deliveries, np.int64).reshape(-1, 5).T,
            counters=np.array([t for snapshot in snapshots for t in snapshot.tallies], np.int64),
            control=control,
            weights=np.array([decision.weight for decision in decisions]),
            gradients=np.array([decision.gradient for decision in decisions]),
            schedule=np.array([s for r in self.last_reports for s in r.slots], np.int64),
            checkpoint=lambda: checkpoint,
            agents=lambda: checkpoint.agents,
            record=self._lines,
        )
        self.roll_back()
        self._close(window)
