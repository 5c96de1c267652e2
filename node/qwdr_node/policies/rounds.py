"""Running a scheduler's own code, its gradient and its rounds: in an agent, and over arrays."""

import math
from collections import namedtuple
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qwdr_broker.configuration import NodeConfig
from qwdr_broker.messages import AgentState, QueueState, Values
from qwdr_node.indices import NONE, ints
from qwdr_node.neighbourhood import Neighbourhood
from qwdr_node.policies.declaration import Declaration, RecordType, Round, place_of
from qwdr_node.policies.records import (
    RecordArrays,
    agent_state,
    first_values,
    heard_fields,
    instance_of,
    record_dtype,
    stored,
)
from qwdr_node.radio import Air, Radio, Steps, exchange, keys
from qwdr_node.whole_network import WholeNetwork
from qwdr_scenarios.arrays import Ints
from qwdr_scenarios.errors import RunError

ADDRESS, AT_NODE, PUBLISHED, ROW = range(4)  # columns of Program.rounds


def find_gradient(view: Any) -> None:
    view._weight = view.weight()
    view.gradient = view._weight * view.pressure()


def bad_gradient(policy: str, node: str, gradient: float) -> RunError:
    return RunError(
        f"policy {policy} gave node {node} the gradient {gradient}; weight × pressure must be a "
        "finite number, and not negative"
    )


class Audience(NamedTuple):
    """One node's part in passing values from a round to the next."""

    to: tuple[int, ...]
    senders: tuple[int, ...]
    sources: list[list[tuple[int, int, int]]]
    """For the node, or for each of its elements: (index, transmitter, receiver) of all it hears.

    A node that is heard stands in all three places.
    """


def audience(near: Neighbourhood, before: Round, after: Round) -> Audience:
    """Who hears what a round publishes depends on who runs that round and the next."""
    if before.at_node:
        nodes = [(node, node, node) for node in near.neighbours]
        return Audience(
            near.neighbours, near.neighbours, [nodes] * (after.at_node or len(near.own))
        )
    known = [(e, sets[0], sets[1]) for e, sets in zip(near.elements, near.sets_of, strict=True)]
    if after.at_node:
        receivers = tuple(sorted({known[e][2] for e in near.own}))
        incoming = [(element, sender, near.node) for element, sender in near.incoming]
        senders = tuple(sorted({sender for _, sender in near.incoming}))
        return Audience(receivers, senders, [sorted([*incoming, *(known[e] for e in near.own)])])
    sources = [[known[r] for r in sorted({*near.conflicts[e], *near.own} - {e})] for e in near.own]
    return Audience(near.conflicting, near.conflicting, sources)


class SchedulerRunner:
    """One agent's records, and its part in the schedule that the scheduler names."""

    find_gradient = staticmethod(find_gradient)

    def __init__(
        self,
        declared: Declaration,
        config: NodeConfig,
        near: Neighbourhood,
        radio: Radio,
        queues: Sequence[QueueState],
        saved: AgentState | None,
    ) -> None:
        self._declared, self._config, self._radio = declared, config, radio
        kind = declared.schedule
        self.schedule = kind(config, near, radio, kind.cycles_under(config.policy))
        self.schedule.restore(queues)
        self.needs_backlogs, self.may_collide = declared.needs_backlogs, kind.may_collide
        self.whole_flows = declared.whole_flows
        self.next_backlogs = "next_backlog" in declared.names
        radio.quiet = declared.cls.quiet
        node, *elements = first_values(declared, config, declared.options(config.policy), saved)
        self._node = instance_of(declared.node, node)
        self.views = [
            instance_of(declared.element, values | {"theta": queue.theta, "node": self._node})
            for values, queue in zip(elements, queues, strict=True)
        ]
        rounds = declared.rounds
        self._audiences = {
            r: (audience(near, each, rounds[r + 1]), namedtuple("Heard", heard_fields(each)))
            for r, each in enumerate(rounds)
            if each.publishes
        }
        self._sizes = {id(each): len(vars(each)) for each in (self._node, *self.views)}

    def begin(self, backlog: int) -> None:
        node, review = self._node, self._radio.review
        node.slot, node.length, node.backlog = review.slot, review.length, backlog
        for view in self.views:
            view._slots = 0

    def weights_and_gradients(self) -> Steps[tuple[list[float], list[float]]]:
        views = self.views
        yield from self._run_rounds()
        gradients = [view.gradient for view in views]
        for i, gradient in enumerate(gradients):
            if not -math.inf < gradient < math.inf:
                raise bad_gradient(self._config.policy.name, self._config.id, gradient)
            gradients[i] = float(gradient) if gradient > 0 else 0.0
        return [float(view._weight) for view in views], gradients

    def kept(self, i: int) -> dict[str, Any]:
        """The policy's fields of an element's `QueueState`."""
        return {"theta": self.views[i].theta} | self.schedule.kept(i)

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
        (to, senders, sources), kind = self._audiences[r]
        record = self._declared.node if sent.at_node else self._declared.element
        names, entries = sent.publishes, []
        for runner in runners:
            entries += [(runner.index, stored(record, n, getattr(runner, n))) for n in names]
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


RESTS, NEVER_SHOWN = 1, 2


class Program(NamedTuple):
    """The array form. Only the scheduler's own code knows more of a record than its view."""

    gradient: int  # the address of the code for weight × pressure
    rounds: Ints
    columns: Ints  # [round, i]: the words that it publishes
    elements: Ints  # [element, word]
    nodes: Ints
    views: Any  # the same memory, as records
    node_views: Any
    published: Ints
    inbox: Ints
    heard_first: Ints  # [round, hearer]: into `heard`
    heard: Ints  # a publisher
    heard_miss: Ints  # and the column of Air.missed for its message
    running: Ints  # one number: the round that was last called, or NONE for the gradient
    rests: Ints  # by element: RESTS if it was idle and has nothing to send, so its view is not kept


def program_of(
    declared: Declaration, whole: WholeNetwork, records: RecordArrays, addresses: Sequence[int]
) -> Program:
    """`addresses` are those of the compiled `find_gradient`, and of each round."""
    rounds, most = declared.rounds, max(len(records.nodes), len(records.elements))
    widest = max([len(heard_fields(each)) for each in rounds if each.publishes], default=0)
    table, columns = np.zeros((len(rounds), 4), np.int64), np.zeros((len(rounds), widest), np.int64)
    first, heard, misses = np.zeros((len(rounds), most + 1), np.int64), list[int](), list[int]()
    for r, each in enumerate(rounds):
        table[r, ADDRESS], table[r, AT_NODE] = addresses[r + 1], each.at_node
        if not each.publishes:
            continue
        names, record = heard_fields(each), declared.node if each.at_node else declared.element
        columns[r, : len(names)] = [list(record.kinds).index(name) for name in names]
        audiences = [audience(near, each, rounds[r + 1]) for near in whole.nears]
        lost = whole.add_losses(f"values {r}", [len(one.senders) for one in audiences])
        sent, rows = [], dict[int, Any]()
        for near, (to, senders, sources) in zip(whole.nears, audiences, strict=True):
            sent.append((near.node, to, (each.at_node or len(near.own)) * len(each.publishes)))
            own = [near.node] if rounds[r + 1].at_node else [near.elements[e] for e in near.own]
            column = {s: i for i, s in enumerate(senders, lost[near.node]) if whole.loses_control}
            rows |= {hearer: (row, column) for hearer, row in zip(own, sources, strict=True)}
        table[r, PUBLISHED], table[r, ROW] = len(names), whole.add_messages(Values, sent)
        first[r + 1, 0] = len(heard)
        for hearer, (row, column) in sorted(rows.items()):
            heard += [index for index, _, _ in row]
            misses += [column.get(sender, 0) for _, sender, _ in row]
            first[r + 1, hearer + 1] = len(heard)
    return Program(
        gradient=addresses[0],
        rounds=table,
        columns=columns,
        elements=_words(records.elements),
        nodes=_words(records.nodes),
        views=_given(records.elements, declared.element),
        node_views=_given(records.nodes, declared.node),
        published=np.zeros((most, widest), np.int64),
        inbox=np.zeros(most * widest, np.int64),
        heard_first=first,
        heard=ints(heard),
        heard_miss=ints(misses),
        running=ints([NONE]),
        rests=np.full(len(records.elements), NEVER_SHOWN, np.int64),
    )


def _words(records: Any) -> Ints:
    return np.ndarray((len(records), records.itemsize // 8), np.int64, records)


def _given(records: Any, record: RecordType) -> Any:
    """The fields that every scheduler has, so that one compiled loop serves them all."""
    dtype = record_dtype(record, list(record.given))
    return np.ndarray(len(records), dtype, records, strides=records.strides)


def run_rounds(program: Program, air: Air) -> bool:
    """Returns whether the policy raised an exception."""
    width = 0  # the words in what each has just published
    for r in range(len(program.rounds)):
        address, program.running[0] = program.rounds[r, ADDRESS], r
        records = program.nodes if program.rounds[r, AT_NODE] else program.elements
        start, size = start_of(records), records.strides[0]
        if width == 0 and call_code(address, start, len(records), 0, 0):
            return True
        for hearer in range(len(records) if width else 0):
            count = 0
            for i in range(program.heard_first[r, hearer], program.heard_first[r, hearer + 1]):
                for j in range(width):
                    program.inbox[count * width + j] = program.published[program.heard[i], j]
                count += not air.missed[program.heard_miss[i]]
            if call_code(address, start + hearer * size, 1, start_of(program.inbox), count):
                return True
        width = program.rounds[r, PUBLISHED]
        for j in range(width):
            for publisher in range(len(records)):
                program.published[publisher, j] = records[publisher, program.columns[r, j]]
        if width:
            exchange(air, program.rounds[r, ROW], False)
    return False


def start_of(array: Any) -> int:
    return np.int64(array.ctypes.data)  # type: ignore[return-value]


def call_code(address: int, first: int, second: int, third: int, fourth: int) -> bool:
    """Call code that was compiled apart from the caller. Returns whether it raised an exception."""
    raise NotImplementedError("the compiler puts a call to that address in its place")


def evaluate(view: Any, code: int) -> bool:
    """Find a scheduler's gradient. Returns whether compiled code raised an exception.

    In compiled code, a call to the address `code` takes the place of this function. What stands at
    that address is `find_gradient`, compiled for the policy.
    """
    find_gradient(view)
    return False
