"""The agent: a message goes in, and messages come out.

A review is one generator, which reads from top to bottom: exchange backlogs, let the policy pick
slots, move packets, report. Wherever it needs messages it yields their keys, and the agent resumes
it when the last of them has come. Messages may come early, in any order, or twice.
"""

import traceback
from collections.abc import Sequence

from qwdr_broker.configuration import NodeConfig
from qwdr_broker.messages import (
    AgentMessage,
    AgentState,
    Backlog,
    Decision,
    QueueState,
    Report,
    Review,
    Snapshot,
)
from qwdr_node.dataplane.local import LocalPlane
from qwdr_node.dataplane.plane import batches_of
from qwdr_node.neighbourhood import Neighbourhood
from qwdr_node.policies import AnyPolicy
from qwdr_node.policies.running import PolicyRunner, SchedulerRunner
from qwdr_node.policies.scheduler import Scheduler
from qwdr_node.radio import Key, Radio, Steps, keys
from qwdr_node.views import look
from qwdr_scenarios.errors import RunError


class Agent:
    def __init__(
        self,
        config: NodeConfig,
        policy: AnyPolicy,
        queues: Sequence[QueueState],
        review: int,
        saved: AgentState | None = None,
    ) -> None:
        """An agent with these queues and this saved state, whose next review is number `review`."""
        self.config = config
        self._near, self._radio = Neighbourhood(config), Radio(config)
        self._data = LocalPlane(config, self._near, self._radio, queues)
        self._policy = (
            SchedulerRunner(policy, config, self._near, self._radio, queues, saved)
            if issubclass(policy, Scheduler)
            else PolicyRunner(policy, config, self._radio, queues)
        )
        self._views = self._policy.views
        self._may_collide = bool(config.control_loss) or self._policy.may_collide
        self._backlog_keys = keys("backlog", 0, self._near.backlogs_from)
        self._review = review  # the one in progress, or else the next
        self._steps: Steps[None] | None = None
        self._inbox: dict[Key, AgentMessage] = {}
        self._awaited: Sequence[Key] = ()
        self._missing: set[Key] = set()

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
                f"node {self.config.id} failed in review {self._review}: {type(error).__name__}: "
                f"{error} ({place.filename}, line {place.lineno})"
            ) from error

    def _hold_review(self, review: Review) -> Steps[None]:
        """Algorithm 1 of the paper, as one node sees it. The coordinator has chosen the length."""
        yield ()  # so that every step runs under `_advance`
        self._radio.review, self._radio.sent = review, []
        self._data.begin()
        yield from self._update_views(review)
        weights, gradients, shares, slots = yield from self._policy.propose(
            sum(self._data.plane.backlog)
        )
        slots = clear = [int(taken) & ((1 << review.length) - 1) for taken in slots]
        if self._may_collide:
            clear = yield from self._data.without_collisions(slots)
        deliveries = yield from self._data.move_packets(clear)
        decisions: tuple[Decision, ...] = ()
        if review.checkpoint or review.record:
            decisions = tuple(map(Decision, weights, self._data.plane.rate, gradients, shares))
        report = Report(
            review.review,
            self.config.node,
            tuple(self._data.plane.backlog),
            tuple(slots),
            deliveries,
            decisions,
            self._snapshot() if review.checkpoint else None,
            tuple(self._radio.sent),
        )
        self._radio.outbox.append(report)

    def _update_views(self, review: Review) -> Steps[None]:
        plane, outgoing = self._data.plane, self.config.outgoing
        known = {out.element: backlog for out, backlog in zip(outgoing, plane.backlog, strict=True)}
        if told := self._policy.needs_backlogs:
            self._radio.send(Backlog, self._near.backlogs_to, 0, known.items())
            for message in (yield self._backlog_keys):
                known.update(message.entries)
        for e, (out, view) in enumerate(zip(outgoing, self._views, strict=True)):
            look(view, plane, e, review.slot, review.length)
            for demand in out.demands:
                if demand.slot <= review.slot:
                    view.arrival_rate, view.target = demand.rate, demand.target or 0.0
            if told:
                view.downstream = 0 if out.downstream is None else known[out.downstream]
                view.flow_backlog = sum([known[element] for element, _ in out.mates])

    def _snapshot(self) -> Snapshot:
        states = tuple(
            QueueState(batches_of(self._data.plane, q), v.theta, float(v.memory), v.share, v.prices)
            for q, v in enumerate(self._views)
        )
        return Snapshot(
            states, self._data.take_counters(), self._radio.take_counts(), self._policy.state()
        )
