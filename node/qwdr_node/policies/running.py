"""Running a policy inside an agent."""

import math
from collections import namedtuple
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from qwdr_broker.configuration import NodeConfig
from qwdr_broker.messages import AgentState, Number, QueueState, Values
from qwdr_node.neighbourhood import Neighbourhood
from qwdr_node.policies.base import Policy, QueueView
from qwdr_node.policies.declaration import (
    Declaration,
    Record,
    Round,
    declaration_of,
    fits,
    place_of,
)
from qwdr_node.policies.hearing import hearing
from qwdr_node.policies.randomness import key
from qwdr_node.policies.scheduler import Scheduler
from qwdr_node.policies.schedules import SCHEDULES
from qwdr_node.radio import Radio, Steps, keys
from qwdr_scenarios.errors import RunError
from qwdr_scenarios.network.channels import mean_rate
from qwdr_scenarios.network.topology import HOP

_FORMULAS = {"__init__", "choose_parts", "weight", "pressure"}


class Proposal(NamedTuple):
    """By element."""

    weights: Sequence[float]
    gradients: Sequence[float]
    shares: Sequence[float]
    slots: Sequence[int]


class PolicyRunner:
    """A plug-in in the form of release 0.1.0."""

    def __init__(
        self, cls: type[Policy], config: NodeConfig, radio: Radio, queues: Sequence[QueueState]
    ) -> None:
        self._policy, self._config = cls(config, radio), config
        self.carried_over = _restored(queues)
        self.views: list[Any] = self.carried_over
        self.needs_backlogs = self.whole_flows = self._policy.needs_backlogs
        self.next_backlogs = False
        base = next((each for each in cls.__mro__ if each in SCHEDULES.values()), None)
        self.may_collide = base is None or any(
            getattr(cls, name) != getattr(base, name)
            for name in dir(base)
            if name not in _FORMULAS and type(getattr(base, name)) is type(Policy.decide)
        )

    def begin(self, backlog: int) -> None:
        """It has no record for the node."""

    def propose(self) -> Steps[Proposal]:
        policy, views = self._policy, self.views
        weights = [float(policy.weight(view)) for view in views]
        gradients = [w * policy.pressure(view) for w, view in zip(weights, views, strict=True)]
        for gradient in gradients:
            if not 0 <= gradient < math.inf:
                raise bad_gradient(self._config.policy.name, self._config.id, gradient)
        return Proposal(weights, gradients, *(yield from policy.decide(views, gradients)))

    def state(self) -> AgentState | None:
        return None


class SchedulerRunner:
    def __init__(
        self,
        cls: type[Scheduler],
        config: NodeConfig,
        near: Neighbourhood,
        radio: Radio,
        queues: Sequence[QueueState],
        saved: AgentState | None,
    ) -> None:
        declared = self._declared = declaration_of(cls)
        self._config, self._radio = config, radio
        self._schedule = declared.schedule(config, radio) if declared.schedule else None
        # These stay out of the records, whose names are the user's to choose.
        self.carried_over = _restored(queues)
        if self._schedule:
            self._schedule.carried_over = self.carried_over
        self.needs_backlogs, self.may_collide = declared.needs_backlogs, not self._schedule
        self.whole_flows, self.next_backlogs = (
            declared.whole_flows,
            "next_backlog" in declared.names,
        )
        radio.quiet = cls.quiet
        node, *elements = first_values(declared, config, declared.options(config.policy), saved)
        self._node = _instance(declared.node, node)
        self.views = [
            _instance(declared.element, values | {"theta": queue.theta, "node": self._node})
            for values, queue in zip(elements, queues, strict=True)
        ]
        rounds = declared.rounds
        self._hearing = {
            r: (hearing(near, each, rounds[r + 1]), namedtuple("Heard", heard_fields(each)))
            for r, each in enumerate(rounds)
            if each.publishes
        }
        self._sizes = {id(each): len(vars(each)) for each in (self._node, *self.views)}

    def begin(self, backlog: int) -> None:
        node, review = self._node, self._radio.review
        node.slot, node.length, node.backlog = review.slot, review.length, backlog
        for view in self.views:
            view._slots = 0

    def propose(self) -> Steps[Proposal]:
        views, review = self.views, self._radio.review
        yield from self._run_rounds()
        gradients = [view.gradient for view in views]
        for i, gradient in enumerate(gradients):
            if not -math.inf < gradient < math.inf:
                raise bad_gradient(self._config.policy.name, self._config.id, gradient)
            gradients[i] = float(gradient) if gradient > 0 else 0.0
        weights = [float(view._weight) for view in views]
        if self._schedule:
            return Proposal(
                weights, gradients, *(yield from self._schedule.decide(views, gradients))
            )
        slots = [view._slots for view in views]
        return Proposal(weights, gradients, [s.bit_count() / review.length for s in slots], slots)

    def state(self) -> AgentState | None:
        declared = self._declared
        for each in (self._node, *self.views):
            if len(vars(each)) > self._sizes[id(each)]:
                raise RunError(
                    f"{place_of(type(each))}: it sets `{list(vars(each))[-1]}`, which no "
                    "checkpoint would hold; declare it in the class, with a type and a first value"
                )
        return agent_state(declared, vars(self._node), [vars(view) for view in self.views])

    def _run_rounds(self) -> Steps[None]:
        heard: list[list[Any]] = []
        for r, each in enumerate(self._declared.rounds):
            runners = [self._node] if each.at_node else self.views
            for i, runner in enumerate(runners):
                each.function(runner, *[heard[i]] if each.hears else [])
            if each.publishes:
                heard = yield from self._exchange(r, each, runners)

    def _exchange(self, r: int, sent: Round, runners: Sequence[Any]) -> Steps[list[list[Any]]]:
        (to, senders, sources), kind = self._hearing[r]
        record = self._declared.node if sent.at_node else self._declared.element
        names, entries = sent.publishes, []
        for runner in runners:
            entries += [(runner.index, _stored(record, n, getattr(runner, n))) for n in names]
        self._radio.send(Values, to, r, entries, names=names, at_node=sent.at_node)
        messages = yield keys("values", r, senders)
        missed = self._radio.misses(f"values {r}", len(senders))
        for message, lost in zip(messages, missed, strict=True):
            entries += () if lost else message.entries
        values: dict[int, dict[str, Any]] = {}
        for i, (index, value) in enumerate(entries):
            name = names[i % len(names)]
            values.setdefault(index, {})[name] = record.kinds[name](value)
        given = heard_fields(sent)[: 1 if sent.at_node else 3]
        return [
            [
                kind(**dict(zip(given, s, strict=False)) | values[s[0]])
                for s in row
                if s[0] in values
            ]
            for row in sources
        ]


def heard_fields(sent: Round) -> tuple[str, ...]:
    """Who published is known without being sent."""
    given = ("index",) if sent.at_node else ("index", "transmitter", "receiver")
    return tuple(dict.fromkeys((*given, *sent.publishes)))


def first_values(
    declared: Declaration, config: NodeConfig, options: dict[str, Any], saved: AgentState | None
) -> Iterator[dict[str, Any]]:
    """Every attribute of a node's record, and then of each of its elements'."""
    saved, draws = saved or AgentState(), "_key" in declared.names

    def values(record: Record, state: dict[str, Number], **given: float) -> dict[str, Any]:
        known = record.state | {name: options[name] for name in record.options} | state | given
        return {name: kind(known.get(name, 0)) for name, kind in record.kinds.items()}

    yield values(
        declared.node, saved.node, index=config.node, _key=draws and key(config.seed, config.id)
    )
    before: dict[int, int] = {}  # elements so far on each link
    for i, out in enumerate(config.outgoing):
        before[out.receiver] = before.get(out.receiver, 0) + 1
        yield values(
            declared.element,
            {name: column[i] for name, column in saved.elements.items()},
            index=out.element,
            transmitter=config.node,
            receiver=out.receiver,
            loss=out.hop.loss,
            flow=0 if out.shared else out.flow,
            hops=out.hops,
            deadline=out.deadline.slots if out.deadline else 0,
            reliability=out.deadline.reliability if out.deadline else 0.0,
            distance=out.distances[0] / HOP,
            next_distance=out.distances[1] / HOP,
            closer=not out.shared,
            dynamic=out.shared,
            typical_rate=config.typical_rate,
            mean_rate="mean_rate" in declared.names and mean_rate(out.hop),
            _key=draws and key(config.seed, config.id, out.hop.receiver, before[out.receiver]),
        )


def agent_state(declared: Declaration, node: Any, elements: Any) -> AgentState | None:
    """The declared state in these records, which are indexed by name."""
    if not declared.element.state and not declared.node.state:
        return None
    return AgentState(
        {name: _stored(declared.node, name, node[name]) for name in declared.node.state},
        {
            name: tuple(_stored(declared.element, name, each[name]) for each in elements)
            for name in declared.element.state
        },
    )


def _restored(queues: Sequence[QueueState]) -> list[QueueView]:
    return [
        QueueView(theta=q.theta, memory=q.memory, share=q.share, prices=q.prices) for q in queues
    ]


def bad_gradient(policy: str, node: str, gradient: float) -> RunError:
    return RunError(
        f"policy {policy} gave node {node} the gradient {gradient}; weight × pressure must be a "
        "finite number, and not negative"
    )


def _instance(record: Record, values: dict[str, Any]) -> Any:
    instance = object.__new__(record.cls)
    for name, value in values.items():
        setattr(instance, name, value)
    return instance


def _stored(record: Record, name: str, value: Any) -> Number:
    """As a message or a checkpoint holds it."""
    kind, value = record.kinds[name], value.item() if hasattr(value, "item") else value
    if kind is float:
        return float(value) if math.isfinite(value) else str(float(value))  # type: ignore[return-value]
    if not fits(kind, value):
        wanted = "true or false" if kind is bool else "a whole number within 64 bits"
        raise RunError(
            f"{place_of(record.cls)}: `{name}` is {value}, but must be {wanted}; "
            "convert it, or declare it as a float"
        )
    return kind(value)  # type: ignore[no-any-return]
