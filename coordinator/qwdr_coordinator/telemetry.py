"""What the coordinator tells viewers."""

from collections.abc import Callable, Iterable
from typing import Literal

from qwdr_broker.frames import FlowProgress, Outline, Progress
from qwdr_broker.messages import CONTROL_KINDS, Report
from qwdr_coordinator.clock import Clock
from qwdr_coordinator.results.statistics import Statistics
from qwdr_coordinator.results.summary import Summary

State = Literal["waiting", "running", "finished", "failed"]


class Telemetry:
    def __init__(self, statistics: Statistics, summary: Callable[[], Summary]) -> None:
        self.network, self._statistics, self._summarise = statistics.network, statistics, summary
        self._summary = summary()
        self._recent: dict[int, tuple[int, int]] = {}  # flow: (summed delay, packets)

    def note(self, reports: Iterable[Report]) -> None:
        for report in reports:
            for flow, _, delay, count in report.deliveries:
                delays, packets = self._recent.get(flow, (0, 0))
                self._recent[flow] = delays + delay * count, packets + count

    def outline(self, incarnation: str) -> Outline:
        network = self.network
        scenario = network.scenario
        return Outline(
            incarnation,
            scenario.name,
            scenario.policy.name,
            scenario.seed,
            scenario.slots,
            scenario.slot_duration,
            tuple((node.id, node.x, node.y) for node in scenario.nodes),
            tuple((network.index[link.start], network.index[link.end]) for link in scenario.links),
            tuple(flow.name for flow in scenario.flows),
            tuple((e.transmitter, e.receiver, e.flow) for e in network.elements),
        )

    def progress(
        self, incarnation: str, state: State, clock: Clock, awaited: list[int]
    ) -> Progress:
        statistics, review = self._statistics, clock.review
        slot = review.slot if review else statistics.slot
        if self._summary.slots != statistics.slot:
            self._summary = self._summarise()
        flows = tuple(
            FlowProgress(
                flow.delivered,
                flow.mean_delay,
                _ratio(*self._recent.get(f, (0, 0))),
                [demand for demand in self.network.demands[f] if demand.slot <= slot][-1].target,
                flow.offered_rate,
                flow.delivery_ratio,
                flow.queued,
                flow.verdict,
                flow.reason,
            )
            for f, flow in enumerate(self._summary.flows)
        )
        self._recent = {}
        messages = (statistics.control[:, 0] / max(1, statistics.reviews)).tolist()
        return Progress(
            incarnation,
            state,
            slot,
            review.review if review else statistics.reviews,
            tuple(awaited),
            tuple(backlog for report in clock.last_reports for backlog in report.queues),
            tuple(slots for report in clock.last_reports for slots in report.slots),
            flows,
            {
                kind: mean
                for kind, mean in zip(CONTROL_KINDS, messages, strict=True)
                if kind in self._summary.control.by_kind
            },
        )


def _ratio(total: float, count: int) -> float | None:
    return total / count if count else None
