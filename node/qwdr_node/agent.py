"""The agent: a message goes in, and messages come out.

A review is one generator, which goes through the four stages of `review` and then reports.
Wherever it needs messages it yields their keys, and the agent resumes it when the last of them has
come. Messages may come early, in any order, or twice.
"""

import traceback
from collections.abc import Mapping, Sequence
from dataclasses import replace
from operator import sub

from qwdr_broker.configuration import NodeConfig
from qwdr_broker.messages import (
    AgentMessage,
    AgentState,
    Decision,
    QueueState,
    Report,
    Review,
    Snapshot,
)
from qwdr_node.indices import NONE
from qwdr_node.neighbourhood import Neighbourhood
from qwdr_node.planes import saved as saved_queue
from qwdr_node.policies import AnyPolicy, interface_of
from qwdr_node.radio import Key, Radio, Steps
from qwdr_node.review.medium import without_collisions
from qwdr_node.review.move import Mover
from qwdr_node.review.observe.observer import Observer
from qwdr_node.review.observe.routing import NOTICED, REROUTED
from qwdr_node.review.schedule import propose
from qwdr_scenarios.errors import RunError


class Agent:
    def __init__(
        self,
        config: NodeConfig,
        policy: AnyPolicy,
        queues: Sequence[QueueState],
        review: int,
        saved: AgentState | None = None,
        relays: Mapping[int, int] | None = None,
    ) -> None:
        """An agent with these queues and this saved state, whose next review is number `review`."""
        self.config = config
        self._near = near = Neighbourhood(config)
        self._radio = Radio(config, relays)
        self._mover = Mover(config, self._radio, queues)
        own = queues[: len(config.outgoing)]
        self._policy = interface_of(policy).runner(config, near, self._radio, own, saved)
        self._observer = Observer(
            config, near, self._radio, self._policy, self._mover.plane, queues, saved
        )
        loses_control = bool(config.control_loss and not config.frame)
        self._may_collide = loses_control or self._policy.may_collide
        self._review = review  # the one in progress, or else the next
        self._steps: Steps[None] | None = None
        self._inbox: dict[Key, AgentMessage] = {}
        self._awaited: Sequence[Key] = ()
        self._wanted: Key | None = None  # one that is awaited and has not come

    def receive(self, message: AgentMessage | Review) -> Sequence[AgentMessage | Report]:
        # A review begins only when all have finished the last, so any other number is stale.
        if message.review != self._review:
            return ()
        if message.kind == "review":
            if self._steps:
                return ()
            self._steps = self._hold_review(message)
            self._awaited = next(self._steps)
        else:
            key = (message.kind, message.step, message.sender)
            self._inbox.setdefault(key, message)
            if key != self._wanted:
                return ()
        self._advance()
        sent, self._radio.outbox = self._radio.outbox, []
        return sent

    @property
    def awaited(self) -> set[int]:
        """The nodes whose messages this agent is waiting for."""
        return {key[2] for key in self._awaited if key not in self._inbox}

    @property
    def blocker(self) -> int | None:
        """A node without whose next message this agent cannot go on."""
        return self._wanted[2] if self._wanted else None

    def _advance(self) -> None:
        assert self._steps
        inbox, radio, delay = self._inbox, self._radio, self._radio.paths.delays
        try:
            while True:
                messages, clock = [], radio.clock
                for key in self._awaited[::-1]:  # the last is likely to come last
                    if (message := inbox.get(key)) is None:
                        self._wanted = key
                        return
                    messages.append(message)
                    if message.clock and (heard := message.clock + delay[key[2]]) > clock:
                        clock = heard
                radio.clock = clock
                messages.reverse()
                self._awaited = self._steps.send(messages)
        except StopIteration:
            self._review += 1
            self._steps, self._awaited, self._wanted = None, (), None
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
        radio, outgoing = self._radio, self.config.outgoing
        radio.begin(review)
        self._mover.begin()
        self._policy.begin(sum(self._mover.plane.backlog))
        yield from self._observer.observe(self._mover.plane)
        if (router := self._observer.router) and router.probed:
            self._mover.probe(router.probed)
        weights, gradients, shares, slots = yield from propose(self._policy, review.length)
        self._mover.scale_rates(weights)
        clear = slots
        if self._may_collide:
            clear = yield from without_collisions(self._near, radio, self._mover.plane, slots)
        deliveries = yield from self._mover.move_packets(clear)
        decisions: tuple[Decision, ...] = ()
        if review.checkpoint or review.record:
            rates = [view.rate for view in self._policy.views]
            decisions = tuple(map(Decision, weights, rates, gradients, shares))
        plane, flows = self._mover.plane, []
        queued = list(map(sub, plane.backlog, plane.copies))
        if self.config.routing:
            flows = [
                out.flow if account == NONE else view.flow
                for out, account, view in zip(
                    outgoing, plane.account, self._policy.views, strict=True
                )
            ]
        report = Report(
            review.review,
            self.config.node,
            tuple(queued[: len(outgoing)]),
            tuple(slots),
            deliveries,
            decisions,
            self._snapshot() if review.checkpoint else None,
            tuple(radio.sent),
            held=self._observer.held(queued) if self.config.routing else (),
            flows=tuple(flows),
            rerouted=bool(router and router.outcome & REROUTED),
            noticed=bool(router and router.outcome & NOTICED),
            air=(radio.transmissions, radio.clock),
            relayed=radio.relayed(),
        )
        radio.outbox.append(report)

    def _snapshot(self) -> Snapshot:
        plane, state, observer = self._mover.plane, self._policy.state(), self._observer
        own = range(len(self.config.outgoing))
        states = [saved_queue(plane, q, **self._policy.kept(q)) for q in own]
        if observer.router:
            thetas = enumerate(observer.choices.theta, len(states))
            states += [saved_queue(plane, q, theta=theta) for q, theta in thetas]
            state = replace(state or AgentState(), table=observer.router.table(plane))
        counters, carried = self._mover.take_counters()
        return Snapshot(tuple(states), counters, self._radio.take_counts(), state, carried)
