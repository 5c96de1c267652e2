"""Algorithm 1: one review of QWDR, as one node takes part in it and as the whole network does."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from qwdr_broker.configuration import NodeConfig, ScheduleConfiguration
from qwdr_broker.messages import AgentMessage, BetaEx, Decision, Gradient, QueueState
from qwdr_node.indices import NONE, SetIndex, as_arrays, ints, zeros
from qwdr_node.neighbourhood import Neighbourhood, rotated_rank
from qwdr_node.radio import Air, Key, Radio, Steps, begin_chain, end_chain, keys, send
from qwdr_node.schedules.base import (
    BaseSchedule,
    Decided,
    ElementArrays,
    SolverTrace,
    in_order,
    tell_gradients,
    to_conflicting,
)
from qwdr_node.schedules.claims import Claims, begin_claims, claim, claim_arrays, claim_slots
from qwdr_node.schedules.copies import Copies, copied, copy_at, copy_gradients, hears
from qwdr_node.schedules.qwdr import projection, steps
from qwdr_node.whole_network import WholeNetwork
from qwdr_scenarios.arrays import Ints
from qwdr_scenarios.network.graph import Network
from qwdr_scenarios.network.traits import Traits


class Interferers(ScheduleConfiguration):
    """The nodes whose β_ex each node hears, before its own update and after it."""

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self._of = network.find_interferers()

    def of_node(self, node: int) -> dict[str, Any]:
        owned = self.network.owned
        first = owned[node][0].index if owned[node] else 0
        earlier = tuple(n for n in self._of[node] if owned[n][0].index < first)
        return {"earlier": earlier, "later": self._of[node][len(earlier) :]}

    def peers(self, node: int) -> Iterable[int]:
        return self._of[node]


class QwdrArrays(NamedTuple):
    cycles: int
    repeats: int
    alpha: float
    gradient_row: int
    beta_row: int
    owned: Ints  # by node: how many elements it has
    order: Any  # all copies of elements, in the order of their steps
    own_order: Any  # the owners' copies, likewise
    rank: Ints  # by copy
    copies: Copies
    sets: SetIndex
    space: projection.Projection
    claims: Claims


class QwdrSchedule(BaseSchedule):
    """Each node updates when it has heard every interferer that comes before it in the order.

    Updates of nodes that are not interferers commute, so the result is the sequential one.
    """

    traits = Traits(claims_in_order=True)
    default_cycles, tuned_by = 15, ("alpha", "cycles", "repeats")
    can_be_quiet = True
    configuration = Interferers

    def __init__(self, config: NodeConfig, near: Neighbourhood, radio: Radio, cycles: int) -> None:
        super().__init__(config, near, radio, cycles)
        self._space = projection.projection_space(near.set_index)
        self._order: Sequence[int] = range(len(near.elements))
        self._interferers = config.earlier + config.later
        self._start = near.own.start
        self._awaited = self._awaited_in_cycles(config.earlier, config.later)

    def _awaited_in_cycles(self, earlier: Sequence[int], later: Sequence[int]) -> list[list[Key]]:
        cycles = self.cycles
        return [
            keys("beta_ex", cycle - 1, later if cycle else ())
            + keys("beta_ex", cycle, earlier if cycle < cycles else ())
            for cycle in range(cycles + 1)
        ]

    def _rotate(self, slot: int) -> None:
        near, node = self.near, self.near.node
        self._order = order = near.in_order(slot)
        self._start = [near.owners[e] for e in order].index(node)
        nodes = sorted((node, *self._interferers), key=lambda n: rotated_rank(slot, n))
        own = nodes.index(node)
        self._awaited = self._awaited_in_cycles(nodes[:own], nodes[own + 1 :])

    def decide(self, queues: Sequence[Any], gradients: Sequence[float]) -> Decided:
        """Lines 4 and 5 of Algorithm 1: shares by Algorithm 2, then slots by Algorithm 4."""
        if not queues:
            return [], []
        near = self.near
        if near.rotates:
            self._rotate(self.radio.review.slot)
        known = yield from self.exchange_gradients(gradients, near.conflicting, near.conflicting)
        shares = yield from self._solve(known)
        quotas = [quota_of_share(share, self.radio.review.length) for share in shares]
        return shares, (yield from claim_slots(near, self.radio, self._order, quotas))

    def _solve(self, gradients: Sequence[float]) -> Steps[list[float]]:
        """The loop of Algorithm 2, with the β_ex messages of Algorithm 3."""
        near, space, cycles = self.near, self._space, self.cycles
        steps.begin_steps(near.set_index, space, self._order, gradients, self.settings.alpha)
        missed = iter(self.radio.misses("beta_ex", cycles * len(self._interferers)))
        start, stop, place = self._start, self._start + len(near.own), near.set_place
        index, order, repeats = near.set_index, self._order, self.settings.repeats
        for cycle, awaited in enumerate(self._awaited):
            for message in (yield awaited):
                if not next(missed) and message.entries:
                    for k, change in message.entries:
                        if k in place:
                            projection.hear_beta(space, place[k], change)
            if cycle < cycles:
                count = steps.update(index, space, order, cycle, start, stop, repeats)
                changes = (
                    [(near.sets[space.changed[i]], space.change[i]) for i in range(count)]
                    if count
                    else []
                )
                self.radio.send(BetaEx, self._interferers, cycle, changes)
        shares = [0.0] * len(gradients)
        steps.final_shares(near.set_index, space, cycles, shares)
        return shares[near.own.start : near.own.stop]

    @classmethod
    def arrays(cls, whole: WholeNetwork, queues: Sequence[QueueState]) -> QwdrArrays:
        settings = whole.network.scenario.policy
        cycles = cls.cycles_under(settings)
        betas = [(config.node, config.earlier + config.later, 0) for config in whole.configs]
        copies, index = copied(whole, [cycles * len(to) for _, to, _ in betas])
        return QwdrArrays(
            cycles=cycles,
            repeats=settings.repeats,
            alpha=float(settings.alpha),
            gradient_row=to_conflicting(whole, Gradient),
            beta_row=whole.add_messages(BetaEx, betas),
            owned=ints(map(len, whole.network.owned)),
            order=ints(range(len(copies.element))),
            own_order=copies.own.copy(),
            rank=zeros(len(copies.element)),
            copies=copies,
            sets=index,
            space=as_arrays(projection.projection_space(index)),
            claims=claim_arrays(whole),
        )

    @staticmethod
    def loop(own: QwdrArrays, elements: ElementArrays, air: Air, slot: int, length: int) -> None:
        copies = own.copies
        tell_gradients(elements, air, own.gradient_row)
        copy_gradients(copies, elements)
        if elements.rotates:
            for c, e in enumerate(copies.element):
                own.rank[c] = elements.rank[e]
            for order in (own.order, own.own_order):
                _sort_by_rank(order, own.rank)
        _solve_all(own, elements, air)
        begin_claims(own.claims)
        for c in own.own_order:
            quota = quota_of_share(copies.share[c], length)
            claim(own.claims, elements, air, copies.element[c], quota, length)

    @staticmethod
    def trace(
        network: Network, slot: int, decisions: Sequence[Decision], sent: Sequence[AgentMessage]
    ) -> SolverTrace | None:
        betas = [message for message in sent if isinstance(message, BetaEx)]
        # This solver starts afresh in each review, so it never sends shares.
        if not betas or any(isinstance(each, Gradient) and each.shares for each in sent):
            return None
        order = in_order(network, slot)
        return SolverTrace(False, _traced(network, decisions, betas, order), order)


def quota_of_share(share: float, length: int) -> int:
    """Line 7 of Algorithm 4. Any positive share earns a slot, but rounding residue must not."""
    return math.ceil(share * length - 1e-9)


def _solve_all(own: QwdrArrays, elements: ElementArrays, air: Air) -> None:
    copies, index, space = own.copies, own.sets, own.space
    steps.begin_steps(index, space, own.order, copies.gradient, own.alpha)
    timed = begin_chain(air) or elements.rotates != 0
    for cycle in range(own.cycles):
        stop = 0
        while stop < len(own.own_order):
            node = elements.owner[copies.element[own.own_order[stop]]]
            start, stop, row = stop, stop + own.owned[node], own.beta_row + node
            changed = steps.update(index, space, own.own_order, cycle, start, stop, own.repeats)
            send(air, row, changed, timed)
            for i in range(air.first[row], air.first[row + copies.separate]):
                if hears(copies, air, air.recipient[i]):
                    for j in range(changed):
                        k = copy_at(copies, air.recipient[i], space.changed[j])
                        if k != NONE:
                            projection.hear_beta(space, k, space.change[j])
    end_chain(air, timed)
    steps.final_shares(index, space, own.cycles, copies.share)


def _sort_by_rank(order: Any, rank: Any) -> None:
    """Shell's sort, because numba's own sorts allocate memory and an array loop must not."""
    gap = len(order)
    while gap > 1:
        gap = max(1, gap * 5 // 11)
        for i in range(gap, len(order)):
            e, place = order[i], i
            while place >= gap and rank[order[place - gap]] > rank[e]:
                order[place] = order[place - gap]
                place -= gap
            order[place] = e


def _traced(
    network: Network, decisions: Sequence[Decision], betas: Sequence[BetaEx], order: Sequence[int]
) -> Iterator[tuple[int, BetaEx, list[float]]]:
    senders = {message.sender for message in betas}
    # A node with no interferers tells nobody of its steps, so only its final share is known.
    shares = [
        0.0 if e.transmitter in senders else decisions[e.index].share for e in network.elements
    ]
    rank = {network.elements[e].transmitter: place for place, e in enumerate(order)}
    for message in sorted(betas, key=lambda m: (m.step, rank[m.sender])):
        for e in network.owned[message.sender]:
            shares[e.index] += network.scenario.policy.alpha * decisions[e.index].gradient
        for k, value in message.entries:
            for member in network.sets[k]:
                shares[member] -= value
        yield message.step, message, list(shares)
