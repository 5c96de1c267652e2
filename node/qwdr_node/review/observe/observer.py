"""Observe: learning the backlogs around, and showing a policy its queues."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qwdr_broker.configuration import NodeConfig, Routing
from qwdr_broker.messages import AgentState, Backlog, QueueState
from qwdr_node.indices import NONE, ints, zeros
from qwdr_node.neighbourhood import Neighbourhood
from qwdr_node.policies import Runner
from qwdr_node.policies.declaration import Declaration
from qwdr_node.policies.rounds import NEVER_SHOWN, RESTS, Program, call_code, evaluate, start_of
from qwdr_node.queues import Plane, queued
from qwdr_node.radio import Air, Radio, Steps, exchange, keys
from qwdr_node.review.observe.choices import Choices, choices_at, choose_flow, keep_thetas, look
from qwdr_node.review.observe.routing import Router, RoutingArrays
from qwdr_node.whole_network import Graph, WholeNetwork
from qwdr_scenarios.arrays import Ints
from qwdr_scenarios.network.timeline import demand_at


class Observer:
    """The agent's steps."""

    def __init__(
        self,
        config: NodeConfig,
        near: Neighbourhood,
        radio: Radio,
        policy: Runner,
        plane: Plane,
        queues: Sequence[QueueState],
        saved: AgentState | None,
    ) -> None:
        self._config, self._radio, self._policy = config, radio, policy
        self._told, senders = near.backlog_peers(policy.whole_flows)
        self._backlog_keys = keys("backlog", 0, senders)
        self._queues = [out.element for out in config.outgoing]
        self.router: Router | None = None
        if routing := config.routing:
            nodes = config.node, *(neighbour.node for neighbour in routing.neighbours)
            self._rows = rows = {node: row for row, node in enumerate(nodes)}
            table, dynamic = saved.table if saved else None, queues[len(config.outgoing) :]
            self.choices = choices_at(config, routing, rows, dynamic, table)
            self.router = Router(config, routing, rows, plane, self.choices, table)
            first = routing.first_queue + config.node * len(routing.flows)
            self._queues += range(first, first + len(routing.flows))

    def held(self, backlogs: Sequence[int]) -> tuple[tuple[int, int], ...]:
        """(queue, backlog) for the dynamic flows that have packets here."""
        first = len(self._config.outgoing)
        return tuple(
            (q, n) for q, n in zip(self._queues[first:], backlogs[first:], strict=True) if n
        )

    def observe(self, plane: Plane) -> Steps[None]:
        """Bring the policy's views up to date, and find a scheduler's gradients."""
        config, review, policy = self._config, self._radio.review, self._policy
        if self.router and config.routing and config.routing.learns:
            yield from self.router.learn(self._radio, plane)
        known = {
            out.element: plane.backlog[e] for e, out in enumerate(config.outgoing) if not out.shared
        }
        if config.routing:
            known.update(self.held(plane.backlog))
        told = {}
        if policy.needs_backlogs:
            self._radio.tell(Backlog, self._told, known.items())
            for message in (yield self._backlog_keys):
                known.update(message.entries)
                told[message.sender] = message.entries
        if config.routing:
            self._update_choices(config.routing, known, told)
        for e, (out, view) in enumerate(zip(config.outgoing, policy.views, strict=True)):
            view.slot, view.length = review.slot, review.length
            if out.shared:
                choose_flow(view, plane, self.choices, e, 0)
                continue
            look(view, plane, e, e, review.slot)
            demand = demand_at(out.demands, review.slot)
            view.arrival_rate, view.target = demand.rate, demand.target or 0.0
            if told and out.downstream is not None:
                view.downstream = known.get(out.downstream, 0)
                if policy.next_backlogs:
                    view.next_backlog = sum([backlog for _, backlog in told[out.receiver]])
            if policy.whole_flows and out.mates:
                view.flow_backlog = sum([known.get(element, 0) for element, _ in out.mates])
            policy.find_gradient(view)
        if config.routing:
            keep_thetas(self.choices)

    def _update_choices(
        self, routing: Routing, known: dict[int, int], told: dict[int, Any]
    ) -> None:
        choices, flows, slot = self.choices, len(routing.flows), self._radio.review.slot
        choices.backlog[:], whole = [0] * len(choices.backlog), [0] * flows
        for queue, backlog in known.items():
            if queue >= routing.first_queue:
                node, k = divmod(queue - routing.first_queue, flows)
                whole[k] += backlog
                if node in self._rows:
                    choices.backlog[self._rows[node] * flows + k] = backlog
        choices.total[:] = [sum([n for _, n in told.get(node, ())]) for node in self._rows]
        choices.held[:] = [k for k in range(flows) if choices.backlog[k]]
        choices.held_first[1] = len(choices.held)
        for k in choices.held:
            demands = routing.flows[k].demands
            demand = demand_at(demands, slot)
            choices.arrival_rate[k], choices.target[k] = demand.rate, demand.target or 0.0
            choices.flow_backlog[k] = whole[k] * any(each.target for each in demands)


class ObserveArrays(NamedTuple):
    """With `Choices`, whose `total` holds each node's backlog under fixed routes too."""

    distance_row: int
    backlog_row: int
    flow_backlog: Ints  # by flow
    has_target: Ints  # by flow: whether it ever has one


def observe_arrays(
    whole: WholeNetwork, declared: Declaration, routing: RoutingArrays
) -> ObserveArrays:
    demands, tells = whole.network.demands, declared.needs_backlogs
    sent = [
        (near.node, near.backlog_peers(declared.whole_flows)[0] if tells else (), len(near.own))
        for near in whole.nears
    ]
    return ObserveArrays(
        distance_row=routing.distance_row,
        backlog_row=whole.add_messages(Backlog, sent),
        flow_backlog=zeros(len(demands)),
        has_target=ints(any(demand.target for demand in steps) for steps in demands),
    )


def show_demands(whole: WholeNetwork, program: Program, choices: Any, slot: int) -> None:
    """Rates and targets change only at events, so this is called between array loops."""
    graph, demands = whole.graph, [demand_at(steps, slot) for steps in whole.network.demands]
    rates, targets = np.array([(demand.rate, demand.target or 0.0) for demand in demands]).T
    for name, values in (("arrival_rate", rates), ("target", targets)):
        program.views[name][graph.routed] = values[graph.flow[graph.routed]]
        getattr(choices, name)[:] = values[choices.flow]


def sum_backlogs(own: ObserveArrays, graph: Graph, plane: Plane, choices: Choices) -> int:
    """Find each node's and flow's backlog, and each node's dynamic flows.

    Returns the total that the coordinator would hear, which leaves out copies.
    """
    for f in range(len(own.flow_backlog)):
        own.flow_backlog[f] = 0
    flows, held, total = len(choices.flow), 0, 0
    for node in range(len(choices.total)):
        choices.total[node] = 0
        for k in range(flows):
            backlog = choices.backlog[node * flows + k]
            if backlog:
                choices.held[held], f = k, choices.flow[k]
                held += 1
                choices.total[node] += backlog
                total += queued(plane, len(graph.owner) + node * flows + k)
                own.flow_backlog[f] += backlog * own.has_target[f]
        choices.held_first[node + 1] = held
    for e in graph.routed:
        own.flow_backlog[graph.flow[e]] += plane.backlog[e] * own.has_target[graph.flow[e]]
        choices.total[graph.owner[e]] += plane.backlog[e]
        total += queued(plane, e)
    return total


def tell_backlogs(
    own: ObserveArrays, graph: Graph, plane: Plane, choices: Choices, air: Air
) -> None:
    if len(graph.shared) or air.quiet:
        for node in range(len(air.clock)):
            air.entries[own.backlog_row + node] = (
                choices.held_first[node + 1] - choices.held_first[node]
            )
        for e in graph.routed:
            air.entries[own.backlog_row + graph.owner[e]] += plane.backlog[e] > 0 or not air.quiet
    for row in (own.distance_row, own.backlog_row):
        exchange(air, row, air.quiet)


def find_gradients(
    own: ObserveArrays,
    graph: Graph,
    program: Program,
    plane: Plane,
    choices: Choices,
    slot: int,
    length: int,
) -> bool:
    """Returns whether the policy raised an exception."""
    for n, node in enumerate(program.node_views):
        node.slot, node.length, node.backlog = slot, length, choices.total[n]
    for e in graph.routed:
        view, onward = program.views[e], graph.downstream[e]
        view.slot, view.length, view._slots = slot, length, 0
        look(view, plane, e, e, slot)
        view.downstream = 0 if onward == NONE else plane.backlog[onward]
        view.next_backlog = 0 if onward == NONE else choices.total[graph.receiver[e]]
        view.flow_backlog = own.flow_backlog[graph.flow[e]]
    program.running[0] = NONE
    if len(graph.shared) == 0:
        return call_code(program.gradient, start_of(program.elements), len(graph.owner), 0, 0)
    for k, f in enumerate(choices.flow):
        choices.flow_backlog[k] = own.flow_backlog[f]
    for e in range(len(graph.owner)):
        is_shared, row = graph.flow[e] == len(graph.destination), graph.owner[e]
        if is_shared and plane.source[e] == e and program.rests[e] != NEVER_SHOWN:
            has_packets = choices.held_first[row + 1] > choices.held_first[row]
            program.rests[e] = not (has_packets and plane.rate[e] > 0.0)
            if program.rests[e] == RESTS:
                continue
        elif len(program.rounds) == 0:  # which could read any view
            program.rests[e] = 0
        view = program.views[e]
        view.slot, view.length, view._slots = slot, length, 0
        if not is_shared:
            if evaluate(view, program.gradient):
                return True
        elif choose_flow(view, plane, choices, e, program.gradient):
            return True
    keep_thetas(choices)
    return False
