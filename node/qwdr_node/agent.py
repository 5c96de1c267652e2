"""The agent: a message goes in, and messages come out.

A review is one generator, which reads from top to bottom: exchange backlogs, let the policy pick
slots, move packets, report. Wherever it needs messages it yields their keys, and the agent resumes
it when the last of them has come. Messages may come early, in any order, or twice.
"""

import math
import traceback
from collections.abc import Sequence
from operator import itemgetter

from qwdr_broker.messages import (
    AgentMessage,
    Backlog,
    Carrier,
    Decision,
    Packets,
    QueueState,
    Report,
    Review,
    Snapshot,
)
from qwdr_coordinator.configuration.nodes import NodeConfig
from qwdr_node.dataplane.local import Queue
from qwdr_node.policies.base import Policy
from qwdr_node.radio import Key, Radio, Steps, keys
from qwdr_scenarios.errors import RunError


class Agent:
    def __init__(
        self, brief: NodeConfig, policy: type[Policy], states: Sequence[QueueState], review: int
    ) -> None:
        """An agent whose queues are in `states`, and whose next review is number `review`."""
        self.brief = brief
        self._queues = [
            Queue(plan, brief.seed, brief.buffer, state)
            for plan, state in zip(brief.outgoing, states, strict=True)
        ]
        self._radio = Radio(brief)
        self._policy = policy(brief, self._radio)
        self._review = review  # the one in progress, or else the next
        self._steps: Steps[None] | None = None
        self._inbox: dict[Key, AgentMessage] = {}
        self._awaited: Sequence[Key] = ()
        self._missing: set[Key] = set()
        self._plan_messages()

    def receive(self, message: AgentMessage | Review) -> Sequence[AgentMessage | Report]:
        # A review begins only when all have finished the last, so any other number is stale.
        if message.review != self._review:
            return ()
        if isinstance(message, Review):
            if self._steps:
                return ()
            self._steps = self._hold_review(message)
            self._awaited = next(self._steps)
        else:
            key = (message.kind, message.step, message.sender)
            self._inbox.setdefault(key, message)
            if key not in self._missing:
                return ()
            self._missing.remove(key)
            if self._missing:
                return ()
        self._advance()
        sent, self._radio.outbox = self._radio.outbox, []
        return sent

    @property
    def awaited(self) -> set[int]:
        """The nodes whose messages this agent is waiting for."""
        return {sender for _, _, sender in self._missing}

    def _advance(self) -> None:
        assert self._steps
        inbox = self._inbox
        try:
            while not (missing := {key for key in self._awaited if key not in inbox}):
                self._awaited = self._steps.send([inbox[key] for key in self._awaited])
            self._missing = missing
        except StopIteration:
            self._review += 1
            self._steps = None
            inbox.clear()
        except RunError:
            raise
        except Exception as error:  # a plug-in's fault must end the run, with its place
            place = traceback.extract_tb(error.__traceback__)[-1]
            raise RunError(
                f"node {self.brief.id} failed in review {self._review}: {type(error).__name__}: "
                f"{error} ({place.filename}, line {place.lineno})"
            ) from error

    def _plan_messages(self) -> None:
        brief = self.brief
        mates = {owner for plan in brief.outgoing for _, owner in plan.mates} - {brief.node}
        before = {source.transmitter for source in brief.incoming if source.joins is not None}
        after = {plan.receiver for plan in brief.outgoing if plan.downstream is not None}
        self._backlog_to = tuple(sorted(mates | before))
        self._backlog_keys = keys("backlog", 0, sorted(mates | after))
        self._inflow_keys: dict[int | None, list[Key]] = {None: []}
        for source in brief.incoming:
            key = ("packets", source.element, source.transmitter)
            self._inflow_keys.setdefault(source.joins, []).append(key)
        self._delivered_flows = [source.flow for source in brief.incoming if source.joins is None]
        # Every agent serves queues nearest their sources first, so none waits in a circle.
        self._serving_order = sorted(enumerate(self._queues), key=lambda item: item[1].plan.height)

    def _hold_review(self, review: Review) -> Steps[None]:
        yield ()  # so that every step runs under `_advance`
        self._radio.review, self._radio.sent = review, []
        down = any(since <= review.slot < until for since, until in self.brief.outages)
        for queue in self._queues:
            queue.begin(review.slot, review.length, down)
        yield from self._exchange_backlogs()
        views = [queue.view for queue in self._queues]
        weights = [float(self._policy.weight(view)) for view in views]
        gradients = [
            weight * self._policy.pressure(view)
            for weight, view in zip(weights, views, strict=True)
        ]
        self._check(gradients)
        shares, slots = yield from self._policy.decide(views, gradients)
        deliveries = yield from self._move_packets(review, slots)
        decisions: tuple[Decision, ...] = ()
        if review.checkpoint or review.record:
            rates = [view.rate for view in views]
            decisions = tuple(map(Decision, weights, rates, gradients, shares))
        report = Report(
            review.review,
            self.brief.node,
            tuple(queue.backlog for queue in self._queues),
            tuple(slots),
            deliveries,
            decisions,
            self._close() if review.checkpoint else None,
            tuple(self._radio.sent),
        )
        self._radio.outbox.append(report)

    def _exchange_backlogs(self) -> Steps[None]:
        if not self._policy.needs_backlogs:
            return
        known = {queue.plan.element: queue.backlog for queue in self._queues}
        self._radio.send(Backlog, self._backlog_to, 0, known.items())
        for message in (yield self._backlog_keys):
            known.update(message.entries)
        for queue in self._queues:
            plan, view = queue.plan, queue.view
            view.downstream = 0 if plan.downstream is None else known[plan.downstream]
            view.flow_backlog = sum([known[element] for element, _ in plan.mates])

    def _check(self, gradients: Sequence[float]) -> None:
        for gradient in gradients:
            if not 0 <= gradient < math.inf:
                raise RunError(
                    f"policy {self.brief.policy.name} gave node {self.brief.id} the gradient "
                    f"{gradient}; weight × pressure must be a finite number, and not negative"
                )

    def _move_packets(
        self, review: Review, slots: Sequence[int]
    ) -> Steps[tuple[tuple[int, int, int, int], ...]]:
        clashes = (yield from self._clashes(slots)) if self.brief.control_loss else [0] * len(slots)
        for i, queue in self._serving_order:
            inflow = []
            if awaited := self._inflow_keys.get(queue.plan.element):
                inflow = [run for message in (yield awaited) for run in message.entries]
                inflow.sort(key=itemgetter(0))
            outflow = queue.serve(review.slot, review.length, slots[i], clashes[i], inflow)
            self._radio.send(Packets, (queue.plan.receiver,), queue.plan.element, outflow)
        messages = yield self._inflow_keys[None]
        return tuple(
            (flow, slot, slot - born, count)
            for flow, message in zip(self._delivered_flows, messages, strict=True)
            for slot, born, count in message.entries
        )

    def _clashes(self, slots: Sequence[int]) -> Steps[list[int]]:
        """The slots of each own element that a rival has taken too, having missed a claim."""
        near = self._policy.neighbourhood
        on_air = {near.elements[e]: taken for e, taken in zip(near.own, slots, strict=True)}
        self._radio.send(Carrier, self.brief.rivals, 0, on_air.items())
        for message in (yield keys("carrier", 0, self.brief.rivals)):
            on_air.update(message.entries)
        clashes = []
        for e, taken in zip(near.own, slots, strict=True):
            busy = 0
            for rival in near.rivals[e]:
                busy |= on_air[near.elements[rival]]
            clashes.append(taken & busy)
        return clashes

    def _close(self) -> Snapshot:
        return Snapshot(
            tuple(queue.state() for queue in self._queues),
            tuple(queue.take_tally() for queue in self._queues),
            self._radio.take_counts(),
        )
