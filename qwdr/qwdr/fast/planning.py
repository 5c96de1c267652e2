"""A network and its policy as arrays, and the messages that its agents would send."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from qwdr.fast import arrays
from qwdr.fast.arrays import Conditions, Plan, Settings
from qwdr_broker.messages import CONTROL_KINDS
from qwdr_coordinator.configuration.nodes import Configurator
from qwdr_node.layout import Layout, flatten, lay_out
from qwdr_node.policies import BUILT_IN
from qwdr_scenarios.errors import InputError
from qwdr_scenarios.format.schema import Scenario
from qwdr_scenarios.network.draws import Ints
from qwdr_scenarios.network.graph import Network

_SOLVERS = {
    "qwdr": arrays.CYCLIC,
    "qwdr-adaptive": arrays.PRICES,
    "greedy": arrays.GREEDY,
    "greedy-adaptive": arrays.GREEDY,
    "tdma": arrays.FRAME,
    "max-weight": arrays.ORACLE,
}
_WEIGHTS = {"none": arrays.NO_WEIGHTS, "logistic": arrays.LOGISTIC, "adaptive": arrays.LEARNED}


def refuse_unsupported(scenario: Scenario, record: bool) -> None:
    for asked, what in (
        (scenario.policy.name not in _SOLVERS, f"the plug-in policy {scenario.policy.name!r}"),
        (scenario.control_loss, "control_loss"),
        (record, "--record, since it sends no messages"),
    ):
        if asked:
            raise InputError(f"the fast engine cannot run {what}; use --engine memory")


def ints(values: Iterable[int]) -> Ints:
    return np.fromiter(values, np.int64)


def _as_arrays(layout: Layout) -> Layout:
    fields: list[Any] = [*map(ints, layout[:-1]), np.array(layout.shared, np.float64)]
    return Layout(*fields)


class Planning:
    def __init__(self, network: Network) -> None:
        self.network, self._configurator = network, Configurator(network)
        policy, elements = network.scenario.policy, network.elements
        parts = BUILT_IN[policy.name].choose_parts(policy)
        self.settings = Settings(
            _SOLVERS[policy.name],
            _WEIGHTS[parts.weights],
            parts.pressure == "adaptive",
            policy.order == "rotate",
            parts.cycles,
            policy.repeats,
            self._configurator.frame,
            *map(float, (policy.k0, policy.alpha, policy.a1, policy.a2)),
        )
        self._owners = list(dict.fromkeys(e.transmitter for e in elements))
        self.priced_sets_of = self._configurator.constraint_owners.sets_of
        self.sets = _as_arrays(lay_out([e.sets for e in elements], len(network.sets)))
        self.priced = _as_arrays(lay_out(self.priced_sets_of, len(network.sets)))
        self.lossy_hops = [h for h, hop in enumerate(network.directed_links) if hop.loss]
        loss_row = {h: row for row, h in enumerate(self.lossy_hops)}
        rival_first, rival = flatten(network.conflicts)
        self.plan = Plan(
            owner=ints(e.transmitter for e in elements),
            flow=ints(e.flow for e in elements),
            hop=ints(e.link for e in elements),
            downstream=ints(-1 if e.downstream is None else e.downstream for e in elements),
            colour=ints(self._configurator.colours),
            loss=np.array([network.directed_links[e.link].loss for e in elements], np.float64),
            loss_row=ints(loss_row.get(e.link, 0) for e in elements),
            sources=ints(e.index for e in elements if e.traffic),
            owned=ints(map(len, network.owned)),
            heard=ints(map(bool, self._configurator.interferers)),
            priced=ints(self._configurator.constraint_owners.order),
            rival_first=ints(rival_first),
            rival=ints(rival),
        )

    def conditions(self, slot: int) -> Conditions:
        network = self.network
        room = [
            0
            if any(a <= slot < b for a, b in network.timeline.node_outages(name))
            else network.buffer(node) or 2**62
            for node, name in enumerate(network.ids)
        ]
        demands = [[d for d in steps if d.slot <= slot][-1] for steps in network.demands]
        return Conditions(
            ints(room)[self.plan.owner],
            np.array([demand.rate for demand in demands], np.float64),
            np.array([demand.target or 0 for demand in demands], np.float64),
        )

    def control(self, reviews: int, beta_entries: int, claims: int) -> Ints:
        """[kind, (messages, entries)], given the counts that vary from review to review."""
        control = self._each_review * reviews
        control[CONTROL_KINDS.index("beta_ex"), 1] += beta_entries
        claim = control[CONTROL_KINDS.index("claim")]
        if self.settings.solver != arrays.ORACLE:
            claim += claims
        elif claim[0]:
            claim[1] += claims
        return control

    @cached_property
    def _each_review(self) -> Ints:
        network, configurator, settings = self.network, self._configurator, self.settings
        solver, constraint_owners, elements = (
            settings.solver,
            configurator.constraint_owners,
            network.elements,
        )
        sizes: dict[str, list[int]] = {kind: [] for kind in CONTROL_KINDS}  # entries, by message
        for node in self._owners if solver != arrays.FRAME else ():
            own, contested = network.owned[node], bool(network.conflicting_nodes(node))
            if any(e.upstream or len(configurator.mates(e.flow)) > 1 for e in own):
                sizes["backlog"].append(len(own))
            if solver == arrays.PRICES:
                priced = {k for e in own for k in constraint_owners.sets_of[e.index]}
                if contested or any(constraint_owners.keeper[k] != node for k in priced):
                    sizes["gradient"].append(2 * len(own) + len(priced))
                if contested:
                    sizes["bid"].append(len(own))
            elif node != configurator.oracle if solver == arrays.ORACLE else contested:
                sizes["gradient"].append(len(own))
        if solver == arrays.CYCLIC:
            sizes["beta_ex"] = [0] * (settings.cycles * int(self.plan.heard.sum()))
        if solver == arrays.CYCLIC and not settings.rotates:  # else the kernel counts the claims
            sizes["claim"] = [
                1
                for e, rivals in zip(elements, network.conflicts, strict=True)
                if any(r > e.index and elements[r].transmitter != e.transmitter for r in rivals)
            ]
        if solver == arrays.PRICES:
            sizes["beta_ex"] = [
                1 for k in constraint_owners.order if constraint_owners.audience(k)
            ] * settings.cycles
        elif solver == arrays.ORACLE and len(self._owners) > 1:
            sizes["claim"] = [0]
        return np.array([(len(each), sum(each)) for each in sizes.values()], np.int64)
