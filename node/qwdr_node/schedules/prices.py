"""Gradient steps that are projected exactly by set prices.

The paper's projection lets shares go negative, and they then hide the excess of the others. Here
no share is ever negative. Each interference set has a price, which is the Lagrange multiplier of
its constraint. An element's share grows while its gradient exceeds the summed prices of its sets,
and shrinks otherwise. In each cycle, the owner of each set finds the least price at which the
members' new shares sum to at most 1, given the other sets' prices, and announces it as its β_ex.
That is coordinate ascent on the dual of the projection. Shares and prices are kept for the next
review, in which the queues will have changed little, so a few cycles are enough.
"""

from collections.abc import Iterable, Iterator, MutableSequence, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from qwdr_broker.configuration import NodeConfig, PricedSet, Pricing, ScheduleConfiguration
from qwdr_broker.messages import AgentMessage, BetaEx, Bid, Decision, Gradient, QueueState
from qwdr_node.indices import SetIndex, index_sets, ints
from qwdr_node.neighbourhood import Neighbourhood
from qwdr_node.radio import Air, Radio, Steps, begin_chain, end_chain, exchange, keys, send
from qwdr_node.schedules.base import (
    BaseSchedule,
    Decided,
    ElementArrays,
    SolverTrace,
    in_order,
    to_conflicting,
)
from qwdr_node.schedules.claims import (
    Claims,
    claim_all_by_priority,
    claim_arrays,
    claim_by_priority,
)
from qwdr_node.schedules.copies import Copies, copied, copy_at, copy_gradients, hears
from qwdr_node.whole_network import WholeNetwork
from qwdr_scenarios.arrays import Ints
from qwdr_scenarios.network.conflicts import Members, colouring
from qwdr_scenarios.network.graph import Network

STEP = 1.5  # each element's step is scaled by its own gradient, so no global scale is needed


def stepped_share(share: float, gradient: float, price: float) -> float:
    return max(0.0, share + STEP * (1.0 - price / gradient)) if gradient > 0.0 else 0.0


def price_of(index: SetIndex, price: Sequence[float], element: int) -> float:
    total = 0.0
    for m in range(index.first[element], index.first[element + 1]):
        total += price[index.set_of[m]]
    return total


def set_price(
    index: SetIndex,
    price: MutableSequence[float],
    k: int,
    gradient: Sequence[float],
    share: Sequence[float],
) -> None:
    """Give set k the least price at which its members' stepped shares sum to at most 1."""
    price[k] = 0.0
    # The sum is convex and piecewise linear, so Newton's method lands on the root from below.
    for _ in range(index.member_first[k + 1] - index.member_first[k]):
        total, slope = 0.0, 0.0
        for i in range(index.member_first[k], index.member_first[k + 1]):
            e = index.member[i]
            stepped = stepped_share(share[e], gradient[e], price_of(index, price, e))
            if stepped > 0.0:
                total += stepped
                slope += STEP / gradient[e]
        if total <= 1.0 + 1e-9:
            break
        price[k] += (total - 1.0) / slope


def step_shares(
    index: SetIndex,
    price: Sequence[float],
    gradient: Sequence[float],
    share: MutableSequence[float],
) -> None:
    for e in range(len(share)):
        share[e] = stepped_share(share[e], gradient[e], price_of(index, price, e))


def priority(share: float, gradient: float) -> float:
    """Who claims slots first. Ranking by share alone is unstable where shares are fractional."""
    return (share + 0.5) * gradient


class ConstraintOwners(ScheduleConfiguration):
    """Which node sets the price of each set, and in what order.

    A set inside another forbids nothing more, so it has no price.
    """

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        members = [frozenset(elements) for elements in network.sets]
        priced = {
            k
            for k, elements in enumerate(members)
            if elements
            and not any(
                elements < members[j] or (j < k and elements == members[j])
                for j in network.elements[network.sets[k][0]].sets
            )
        }
        self.sets_of = [[k for k in element.sets if k in priced] for element in network.elements]
        self._near = [
            sorted(priced.intersection(network.overlapping[k])) if k in priced else []
            for k in range(len(members))
        ]
        colours = colouring(self._near)
        self.order = sorted(priced, key=lambda k: (colours[k], k))
        self._place = {k: i for i, k in enumerate(self.order)}
        self.owner = {
            k: k if k < len(network.ids) else network.elements[network.sets[k][0]].transmitter
            for k in self.order
        }
        self.owned: list[list[int]] = [[] for _ in network.ids]
        for k, node in self.owner.items():
            self.owned[node].append(k)

    def audience(self, k: int) -> Members:
        owners = self.network.owners(self.network.sets[k], but=self.owner[k])
        return tuple(sorted({*owners, *(self.owner[j] for j in self._near[k])} - {self.owner[k]}))

    def pricing(self, node: int) -> Pricing:
        network = self.network
        own = {k for element in network.owned[node] for k in self.sets_of[element.index]}
        heard = own.union(*(self._near[k] for k in self.owned[node]))
        conflicting = network.conflicting_nodes(node)
        members = network.owners({e for k in self.owned[node] for e in network.sets[k]}, but=node)
        return Pricing(
            sets=tuple(
                PricedSet(
                    set=k,
                    keeper=self.owner[k],
                    audience=self.audience(k) if self.owner[k] == node else (),
                )
                for k in sorted(heard, key=self._place.__getitem__)
            ),
            gradients_to=tuple(sorted({*conflicting, *(self.owner[k] for k in own)} - {node})),
            gradients_from=tuple(sorted({*conflicting, *members})),
        )

    def of_node(self, node: int) -> dict[str, Any]:
        return {"keeping": self.pricing(node)}

    def known(self, node: int) -> Iterable[int]:
        return (e for k in self.owned[node] for e in self.network.sets[k])

    def peers(self, node: int) -> Iterable[int]:
        return {priced.keeper for priced in self.pricing(node).sets}


@dataclass(slots=True)
class WarmStart:
    """Where the last review left an element, and its priced sets."""

    share: float
    prices: tuple[float, ...]


class PriceArrays(NamedTuple):
    cycles: int
    gradient_row: int
    price_row: int
    bid_row: int
    priced: Ints  # its owner's copy of each priced set, in the order of their updates
    price_from: Ints  # by copy of a set: the copy whose price it starts a review with
    price: Any
    copies: Copies
    sets: SetIndex
    claims: Claims


class PriceSchedule(BaseSchedule):
    """Shares and prices carry over between reviews, at the nodes that own the elements."""

    default_cycles, tuned_by = 4, ("cycles",)
    configuration = ConstraintOwners

    def __init__(self, config: NodeConfig, near: Neighbourhood, radio: Radio, cycles: int) -> None:
        super().__init__(config, near, radio, cycles)
        self._pricing = config.keeping
        self._place = place = {priced.set: i for i, priced in enumerate(self._pricing.sets)}
        sets_of = [[k for k in sets if k in place] for sets in near.sets_of]
        self._own_sets = [sets_of[e] for e in near.own]
        self._index = index_sets([[place[k] for k in row] for row in sets_of], len(place))
        self.starts: Sequence[Any] = ()

    def restore(self, queues: Sequence[QueueState]) -> None:
        self.starts = [WarmStart(queue.share, queue.prices) for queue in queues]

    def kept(self, i: int) -> dict[str, Any]:
        return {"share": self.starts[i].share, "prices": self.starts[i].prices}

    def decide(self, queues: Sequence[Any], gradients: Sequence[float]) -> Decided:
        near, starts = self.near, self.starts
        known, shares, price = yield from self._exchange_starts(starts, gradients)
        yield from self._solve(known, shares, price)
        for start, e, sets in zip(starts, near.own, self._own_sets, strict=True):
            start.share, start.prices = shares[e], tuple([price[self._place[k]] for k in sets])
        own = [start.share for start in starts]
        bids = yield from near.exchange(self.radio, Bid, own, near.conflicting, near.conflicting)
        priorities = list(map(priority, bids, known))
        return own, (yield from claim_by_priority(near, self.radio, queues, priorities, known))

    def _exchange_starts(
        self, queues: Sequence[WarmStart], gradients: Sequence[float]
    ) -> Steps[tuple[list[float], list[float], list[float]]]:
        near, pricing = self.near, self._pricing
        own = [near.elements[e] for e in near.own]
        slopes = dict(zip(own, gradients, strict=True))
        shares = {element: queue.share for element, queue in zip(own, queues, strict=True)}
        price = {
            k: value
            for sets, queue in zip(self._own_sets, queues, strict=True)
            for k, value in zip_longest(sets, queue.prices, fillvalue=0.0)
        }
        self.radio.send(
            Gradient, pricing.gradients_to, 0, slopes.items(), shares.items(), price.items()
        )
        for message in (yield keys("gradient", 0, pricing.gradients_from)):
            slopes.update(message.entries)
            shares.update(message.shares)
            price = dict(message.prices) | price
        return (
            [slopes[element] for element in near.elements],
            [shares[element] for element in near.elements],
            [price[k] for k in self._place],
        )

    def _solve(
        self, gradients: Sequence[float], shares: list[float], price: list[float]
    ) -> Steps[None]:
        near, cycles = self.near, self.cycles
        sets = self._pricing.sets
        missed = self.radio.misses("beta_ex", cycles * len(sets))
        for cycle in range(cycles):
            # All agents take the sets in one order, so each sees what a sequential solver would.
            for i, priced in enumerate(sets):
                step = priced.set * cycles + cycle
                if priced.keeper == near.node:
                    set_price(self._index, price, i, gradients, shares)
                    self.radio.send(BetaEx, priced.audience, step, [(priced.set, price[i])])
                else:
                    (message,) = yield [("beta_ex", step, priced.keeper)]
                    if not missed[cycle * len(sets) + i]:
                        price[i] = message.entries[0][1]
            step_shares(self._index, price, gradients, shares)

    @classmethod
    def arrays(cls, whole: WholeNetwork, queues: Sequence[QueueState]) -> PriceArrays:
        network, owners = whole.network, whole.configuration(ConstraintOwners)
        cycles = cls.cycles_under(network.scenario.policy)
        parts = [c.keeping for c in whole.configs]
        heard = [{each.set for each in part.sets} for part in parts]
        own = [{k for e in owned for k in owners.sets_of[e.index]} for owned in network.owned]
        copies, index = copied(whole, [cycles * len(sets) for sets in heard], heard)

        def copy_of(node: int, k: int) -> int:
            return copies.set_first[node] + whole.nears[node].set_place[k] if copies.separate else k

        price_from = ints(range(len(copies.set)))
        for node, part in enumerate(parts if copies.separate else ()):
            # A node's own price comes first, and then that of the first sender that has one.
            for sender in reversed((node, *part.gradients_from)):
                for k in own[sender] & heard[node]:
                    price_from[copy_of(node, k)] = copy_of(sender, k)
        starts = [
            (node, part.gradients_to, 2 * len(network.owned[node]) + len(own[node]))
            for node, part in enumerate(parts)
        ]
        prices = [(owners.owner[k], owners.audience(k), 1) for k in owners.order]
        arrays = PriceArrays(
            cycles=cycles,
            gradient_row=whole.add_messages(Gradient, starts),
            price_row=whole.add_messages(BetaEx, prices),
            bid_row=to_conflicting(whole, Bid),
            priced=ints(copy_of(owners.owner[k], k) for k in owners.order),
            price_from=price_from,
            price=np.zeros(len(copies.set)),
            copies=copies,
            sets=index,
            claims=claim_arrays(whole),
        )
        for e, queue in enumerate(queues):
            copies.share[copies.own[e]] = queue.share
            if queue.prices:
                arrays.price[_priced_sets(arrays, e)] = queue.prices
        return arrays

    @staticmethod
    def kept_in(arrays: PriceArrays, e: int) -> dict[str, Any]:
        share = arrays.copies.share[arrays.copies.own[e]]
        prices = arrays.price[_priced_sets(arrays, e)]
        return {"share": float(share), "prices": tuple(prices.tolist())}

    @staticmethod
    def loop(own: PriceArrays, elements: ElementArrays, air: Air, slot: int, length: int) -> None:
        copies = own.copies
        exchange(air, own.gradient_row, False)
        copy_gradients(copies, elements)
        _solve_all(own, air)
        exchange(air, own.bid_row, False)
        for e, c in enumerate(copies.own):
            own.claims.priority[e] = priority(copies.share[c], elements.gradient[e])
        claim_all_by_priority(own.claims, elements, air, length)

    @staticmethod
    def trace(
        network: Network, slot: int, decisions: Sequence[Decision], sent: Sequence[AgentMessage]
    ) -> SolverTrace | None:
        starts = [each for each in sent if isinstance(each, Gradient) and each.shares]
        betas = [each for each in sent if isinstance(each, BetaEx)]
        if not starts:
            return None
        bids = [(-priority(each.share, each.gradient), -each.gradient) for each in decisions]
        claims = sorted(in_order(network, slot), key=bids.__getitem__)
        return SolverTrace(True, _traced(network, decisions, betas, starts), claims)


def _priced_sets(arrays: PriceArrays, e: int) -> Sequence[int]:
    index, c = arrays.sets, arrays.copies.own[e]
    return index.set_of[index.first[c] : index.first[c + 1]]


def _solve_all(own: PriceArrays, air: Air) -> None:
    copies, price = own.copies, own.price
    for c, e in enumerate(copies.element):
        copies.share[c] = copies.share[copies.own[e]]
    for k, source in enumerate(own.price_from):
        price[k] = price[source]
    timed = begin_chain(air)
    for _ in range(own.cycles):
        for place, k in enumerate(own.priced):
            set_price(own.sets, price, k, copies.gradient, copies.share)
            row = own.price_row + place
            send(air, row, 1, timed)
            copies.heard[air.sender[row]] += 1  # the owner skips the draw for its own message
            for i in range(air.first[row], air.first[row + copies.separate]):
                if hears(copies, air, air.recipient[i]):
                    price[copy_at(copies, air.recipient[i], k)] = price[k]
        step_shares(own.sets, price, copies.gradient, copies.share)
    end_chain(air, timed)


def _traced(
    network: Network,
    decisions: Sequence[Decision],
    betas: Sequence[BetaEx],
    starts: Sequence[Gradient],
) -> Iterator[tuple[int, BetaEx, list[float]]]:
    owners = ConstraintOwners(network)
    rank = {k: i for i, k in enumerate(owners.order)}
    told = {message.entries[0][0] for message in betas}
    cycles = len(betas) // max(1, len(told))
    price = {k: value for message in starts for k, value in message.prices}
    shares = [element.share for element in decisions]
    for start in starts:
        for e, share in start.shares:
            shares[e] = share
    ordered = sorted(betas, key=lambda m: (m.step % cycles, rank[m.entries[0][0]]))
    for count, message in enumerate(ordered, 1):
        price.update(message.entries)
        stepped = [
            stepped_share(share, element.gradient, sum(price[k] for k in sets))
            if told.issuperset(sets)
            else element.share
            for share, element, sets in zip(shares, decisions, owners.sets_of, strict=True)
        ]
        if count % len(told) == 0:
            shares = stepped
        yield message.step % cycles, message, stepped
