"""The agents and the clock in one process, with no broker."""

from collections.abc import Callable
from dataclasses import replace

from qwdr.engines.edge import Edge
from qwdr.engines.garbage import rare_collections
from qwdr_broker.memory import hold_review
from qwdr_broker.messages import Report, Review
from qwdr_coordinator.clock import Clock
from qwdr_coordinator.configuration import Configurator
from qwdr_coordinator.window import Checkpoint, Window
from qwdr_node.agent import Agent
from qwdr_node.policies import AnyPolicy, schedule_configurations
from qwdr_scenarios.errors import RunError, some
from qwdr_scenarios.network.graph import Network


def agents_of(network: Network, policy: AnyPolicy, start: Checkpoint) -> list[Agent]:
    configurator = Configurator(network, schedule_configurations(network))
    saved = [start.at(network, node) for node in range(len(network.ids))]
    return [
        Agent(
            configurator.config(node),
            policy,
            queues,
            start.review,
            state,
            configurator.relays(node),
        )
        for node, (queues, state) in enumerate(saved)
    ]


class MemoryEngine:
    def __init__(
        self,
        network: Network,
        policy: AnyPolicy,
        start: Checkpoint,
        record: bool = False,
        on_review: Callable[[int], None] = lambda slot: None,
        edge: Edge | None = None,
    ) -> None:
        """`on_review` is given the slot that is reached, since a whole window can take long."""
        self._network, self._on_review, self._edge = network, on_review, edge
        self._agents, self._closed = agents_of(network, policy, start), list[Window]()
        self._receivers = [agent.receive for agent in self._agents]
        self._clock = Clock(network, start, record, self._closed.append)

    @rare_collections()
    def play_window(self, end: int) -> Window:
        clock = self._clock
        clock.close_by(end)
        while review := clock.review:
            for report in self._hold(review):
                clock.receive(report)
            if clock.review is review:
                awaited = sorted(set().union(*(agent.awaited for agent in self._agents)))
                raise RunError(
                    f"review {review.review} cannot end: the policy waits for messages that nodes "
                    f"{some(self._network.ids[node] for node in awaited)} never send"
                )
            if self._closed:
                break
            self._on_review(review.end)
        return self._closed.pop()

    def _hold(self, review: Review) -> list[Report]:
        if not (edge := self._edge):
            return hold_review(review, self._receivers)
        # Agents play a review as a whole, so it waits for the packets of its last slot.
        sent = [each for slot in range(review.slot, review.end) for each in edge.arrivals(slot)]
        reports = hold_review(replace(review, arrivals=tuple(sent)), self._receivers)
        deliveries = [each for report in reports for each in report.deliveries]
        edge.deliver(deliveries, range(review.slot + review.idle, review.end))
        return reports
