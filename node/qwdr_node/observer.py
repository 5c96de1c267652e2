"""How an agent learns, by messages, what its policy is to be shown."""

from collections.abc import Sequence
from typing import Any

from qwdr_broker.configuration import NodeConfig, Routing
from qwdr_broker.messages import AgentState, Backlog, Distances, QueueState
from qwdr_node.dataplane.plane import Plane
from qwdr_node.distances import DistanceVector
from qwdr_node.neighbourhood import Neighbourhood
from qwdr_node.policies.running import PolicyRunner, SchedulerRunner
from qwdr_node.radio import Radio, Steps, keys
from qwdr_node.views import Choices, choose_flow, find_gradient, keep_thetas, look
from qwdr_scenarios.network.timeline import demand_at


class Observer:
    def __init__(
        self,
        config: NodeConfig,
        near: Neighbourhood,
        radio: Radio,
        policy: PolicyRunner | SchedulerRunner,
        queues: Sequence[QueueState],
        saved: AgentState | None,
    ) -> None:
        self._config, self._radio, self._policy = config, radio, policy
        self._told, senders = near.backlog_peers(policy.whole_flows)
        self._backlog_keys = keys("backlog", 0, senders)
        self._queues = [out.element for out in config.outgoing]
        self.distances: DistanceVector | None = None
        self.rerouted = False
        if routing := config.routing:
            self.distances = DistanceVector(config.node, routing, saved.table if saved else None)
            self._rows = {
                node: row for row, node in enumerate((config.node, *self.distances.neighbours))
            }
            self.choices = _choices(config, routing, self._rows, queues[len(config.outgoing) :])
            first = routing.first_queue + config.node * len(routing.flows)
            self._queues += range(first, first + len(routing.flows))

    def held(self, plane: Plane) -> tuple[tuple[int, int], ...]:
        """(queue, backlog) for the dynamic flows that have packets here."""
        first = len(self._config.outgoing)
        return tuple(
            (q, n) for q, n in zip(self._queues[first:], plane.backlog[first:], strict=True) if n
        )

    def observe(self, plane: Plane) -> Steps[None]:
        """Bring the policy's views up to date, and find a scheduler's gradients."""
        config, review, policy = self._config, self._radio.review, self._policy
        if config.routing and config.routing.learns:
            yield from self._exchange_distances(config.routing)
        known = {
            out.element: plane.backlog[e] for e, out in enumerate(config.outgoing) if not out.shared
        }
        if config.routing:
            known.update(self.held(plane))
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
            if isinstance(policy, SchedulerRunner):
                find_gradient(view)
        if config.routing:
            keep_thetas(self.choices)

    def _exchange_distances(self, routing: Routing) -> Steps[None]:
        """Even a silent message holds the whole table, so that no agent need remember another's."""
        vector, slot, flows = self.distances, self._radio.review.slot, len(routing.flows)
        assert vector
        news, table = vector.has_news(slot), vector.table
        self._radio.send(
            Distances,
            vector.neighbours,
            0,
            table.entries,
            latest=table.latest,
            silent=not news,
            timed=news,
        )
        messages = yield keys("distances", 0, vector.neighbours)
        heard = {message.sender: (message.latest, message.entries) for message in messages}
        self.rerouted = vector.update(slot, heard, not all(message.silent for message in messages))
        self.choices.distance[:] = [vector.table.entries[f.destination][1] for f in routing.flows]
        self.choices.advertised[flows:] = [
            message.entries[flow.destination][1] for message in messages for flow in routing.flows
        ]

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


def _choices(
    config: NodeConfig, routing: Routing, rows: dict[int, int], queues: Sequence[QueueState]
) -> Choices:
    flows, thetas = routing.flows, [queue.theta for queue in queues]
    tables = [routing.distances, *(neighbour.distances for neighbour in routing.neighbours)]
    return Choices(
        flow=[flow.flow for flow in flows],
        arrival_rate=[0.0] * len(flows),
        target=[0.0] * len(flows),
        deadline=[flow.deadline.slots if flow.deadline else 0 for flow in flows],
        reliability=[flow.deadline.reliability if flow.deadline else 0.0 for flow in flows],
        flow_backlog=[0] * len(flows),
        row=[0] * len(config.outgoing),
        next_row=[rows.get(out.receiver, 0) for out in config.outgoing],
        total=[0] * len(rows),
        held_first=[0, 0],
        held=[],
        backlog=[0] * (len(rows) * len(flows)),
        hops=[routing.hops[flow.destination] for flow in flows],
        distance=[routing.distances[flow.destination] for flow in flows],
        advertised=[table[flow.destination] for table in tables for flow in flows],
        theta=thetas,
        next_theta=thetas[:],
    )
