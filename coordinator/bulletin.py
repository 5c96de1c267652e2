"""What the coordinator tells viewers."""

from collections.abc import Iterable
from typing import Literal

from broker.frames import FlowProgress, Outline, Progress
from broker.messages import CONTROL_KINDS, Report
from coordinator.clock import Clock
from coordinator.ledger import Ledger

State = Literal["waiting", "running", "finished", "failed"]


class Bulletin:
    def __init__(self, ledger: Ledger, incarnation: str) -> None:
        self._ledger, self._incarnation = ledger, incarnation
        self._recent: dict[int, tuple[int, int]] = {}  # flow: (summed delay, packets)

    def note(self, reports: Iterable[Report]) -> None:
        for report in reports:
            for flow, _, delay, count in report.deliveries:
                delays, packets = self._recent.get(flow, (0, 0))
                self._recent[flow] = delays + delay * count, packets + count

    def outline(self) -> Outline:
        network = self._ledger.network
        scenario = network.scenario
        return Outline(
            self._incarnation,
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

    def progress(self, state: State, clock: Clock, awaited: list[int]) -> Progress:
        ledger, review = self._ledger, clock.review
        slot = review.slot if review else ledger.slot
        delays, packets = ledger.batch_delay.sum(axis=1), ledger.batch_packets.sum(axis=1)
        flows = tuple(
            FlowProgress(
                int(ledger.delivered[f]),
                _ratio(float(delays[f]), int(packets[f])),
                _ratio(*self._recent.get(f, (0, 0))),
                [demand for demand in demands if demand.slot <= slot][-1].target,
            )
            for f, demands in enumerate(ledger.network.demands)
        )
        self._recent = {}
        messages = (ledger.control[:, 0] / max(1, ledger.reviews)).tolist()
        return Progress(
            self._incarnation,
            state,
            slot,
            review.review if review else ledger.reviews,
            tuple(awaited),
            tuple(backlog for report in clock.last_reports for backlog in report.queues),
            tuple(slots for report in clock.last_reports for slots in report.slots),
            flows,
            dict(zip(CONTROL_KINDS, messages, strict=True)),
        )


def _ratio(total: float, count: int) -> float | None:
    return total / count if count else None
