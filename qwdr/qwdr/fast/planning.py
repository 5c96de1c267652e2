"""A network and its policy as arrays, and the messages that its agents would send."""

from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np

from qwdr.fast.arrays import SOLVERS, WEIGHTS, Air, Conditions, Plan, Settings
from qwdr_broker.messages import CONTROL_KINDS
from qwdr_coordinator.configuration.nodes import Configurator
from qwdr_node.dataplane.plane import NONE, UNLIMITED
from qwdr_node.layout import flatten, lay_out
from qwdr_node.neighbourhood import Neighbourhood
from qwdr_node.policies import BUILT_IN
from qwdr_scenarios.arrays import Ints
from qwdr_scenarios.errors import InputError
from qwdr_scenarios.format.schema import Scenario
from qwdr_scenarios.network.graph import Network

_T = TypeVar("_T", bound=tuple[Any, ...])


def refuse_unsupported(scenario: Scenario, record: bool) -> None:
    for asked, what in (
        (scenario.policy.name not in BUILT_IN, f"the plug-in policy {scenario.policy.name!r}"),
        (scenario.control_loss, "control_loss"),
        (record, "--record, since it sends no messages"),
    ):
        if asked:
            raise InputError(f"the fast engine cannot run {what}; use --engine memory")


def ints(values: Iterable[int]) -> Ints:
    return np.fromiter(values, np.int64)


def as_arrays(lists: _T) -> _T:
    """The same named tuple, with arrays for lists."""
    return type(lists)(*(np.array(each) if len(each) else ints(()) for each in lists))


class Planning:
    def __init__(self, network: Network) -> None:
        self.network, self._configurator = network, Configurator(network)
        policy, elements = network.scenario.policy, network.elements
        self._policy = BUILT_IN[policy.name]
        parts = self._policy.choose_parts(policy)
        self.settings = Settings(
            SOLVERS.index(self._policy.solver),
            WEIGHTS.index(parts.weights),
            parts.pressure == "adaptive",
            policy.order == "rotate",
            parts.cycles,
            policy.repeats,
            self._configurator.frame,
            *map(float, (policy.k0, policy.alpha, policy.a1, policy.a2)),
        )
        self.priced_sets_of = self._configurator.constraint_owners.sets_of
        self.sets = as_arrays(lay_out([e.sets for e in elements], len(network.sets)))
        self.priced = as_arrays(lay_out(self.priced_sets_of, len(network.sets)))
        self.lossy_links = [i for i, link in enumerate(network.directed_links) if link.loss]
        loss_row = {link: row for row, link in enumerate(self.lossy_links)}
        conflict_first, conflict = flatten(network.conflicts)
        self.plan = Plan(
            owner=ints(e.transmitter for e in elements),
            flow=ints(e.flow for e in elements),
            link=ints(e.link for e in elements),
            downstream=ints(NONE if e.downstream is None else e.downstream for e in elements),
            colour=ints(self._configurator.colours),
            loss_row=ints(loss_row.get(e.link, 0) for e in elements),
            sources=ints(e.index for e in elements if e.traffic),
            owned=ints(map(len, network.owned)),
            priced=ints(self._configurator.constraint_owners.order),
            conflict_first=ints(conflict_first),
            conflict=ints(conflict),
        )
        self.air = self._air()

    def conditions(self, slot: int) -> Conditions:
        network = self.network
        by_node = [
            0
            if any(a <= slot < b for a, b in network.timeline.node_outages(name))
            else network.buffer(node) or UNLIMITED
            for node, name in enumerate(network.ids)
        ]
        demands = [[d for d in steps if d.slot <= slot][-1] for steps in self.network.demands]
        return Conditions(
            ints(by_node[e.transmitter] for e in network.elements),
            np.array([demand.rate for demand in demands], np.float64),
            np.array([demand.target or 0 for demand in demands], np.float64),
        )

    def _air(self) -> Air:
        by_node = []
        for node in range(len(self.network.ids)):
            near = Neighbourhood(self._configurator.config(node))
            backlogs = near.backlogs_to if self._policy.needs_backlogs else ()
            by_node.append(self._policy.audiences(near) | {"backlog": (backlogs, len(near.own))})
        owners = self._configurator.constraint_owners
        rows = [sent.get(kind, ((), 0)) for kind in CONTROL_KINDS for sent in by_node]
        rows += [(owners.audience(k), 1) for k in owners.order]
        counts = np.zeros((len(CONTROL_KINDS), 2), np.int64)
        return Air(ints(len(to) for to, _ in rows), ints(entries for _, entries in rows), counts)
