"""Gradient steps with exact projection: each set's β_ex is a price that one node sets."""

from collections.abc import Sequence
from itertools import zip_longest

from qwdr_broker.configuration import NodeConfig
from qwdr_broker.messages import BetaEx, Bid, Gradient
from qwdr_node.layout import lay_out
from qwdr_node.neighbourhood import Neighbourhood
from qwdr_node.policies.adaptive import prices
from qwdr_node.policies.base import Audiences, Decided, Parts, Policy, QueueView
from qwdr_node.policies.claims import claim_by_rank
from qwdr_node.radio import Radio, Steps, keys


class QwdrAdaptive(Policy):
    """Shares and prices carry over between reviews, at the nodes that own the elements."""

    defaults = Parts("adaptive", "adaptive", 4)

    @staticmethod
    def losses(near: Neighbourhood, cycles: int) -> dict[str, int]:
        return Policy.losses(near, cycles) | {"beta_ex": cycles * len(near.pricing.sets)}

    @staticmethod
    def audiences(near: Neighbourhood) -> Audiences:
        priced = {each.set for each in near.pricing.sets}
        own = priced.intersection(k for e in near.own for k in near.sets_of[e])
        return {
            "gradient": (near.pricing.gradients_to, 2 * len(near.own) + len(own)),
            "bid": (near.conflicting, len(near.own)),
        }

    def __init__(self, brief: NodeConfig, radio: Radio) -> None:
        super().__init__(brief, radio)
        near = self.neighbourhood
        self._place = {priced.set: i for i, priced in enumerate(near.pricing.sets)}
        sets_of = [[k for k in sets if k in self._place] for sets in near.sets_of]
        self._own_sets = [sets_of[e] for e in self.neighbourhood.own]
        self._layout = lay_out([[self._place[k] for k in row] for row in sets_of], len(self._place))

    def decide(self, queues: Sequence[QueueView], gradients: Sequence[float]) -> Decided:
        near, carried = self.neighbourhood, self.carried_over or queues
        known, shares, price = yield from self._exchange_starts(carried, gradients)
        yield from self._solve(known, shares, price)
        for queue, e, sets in zip(carried, near.own, self._own_sets, strict=True):
            queue.share, queue.prices = shares[e], tuple([price[self._place[k]] for k in sets])
        own = [queue.share for queue in carried]
        bids = yield from near.exchange(self.radio, Bid, own, near.conflicting, near.conflicting)
        return own, (yield from claim_by_rank(near, self.radio, queues, bids, known))

    def _exchange_starts(
        self, queues: Sequence[QueueView], gradients: Sequence[float]
    ) -> Steps[tuple[list[float], list[float], list[float]]]:
        near, pricing = self.neighbourhood, self.neighbourhood.pricing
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
        near, cycles = self.neighbourhood, self.parts.cycles
        sets = near.pricing.sets
        missed = self.radio.misses("beta_ex", cycles * len(sets))
        for cycle in range(cycles):
            # All agents take the sets in one order, so each sees what a sequential solver would.
            for i, priced in enumerate(sets):
                step = priced.set * cycles + cycle
                if priced.keeper == near.node:
                    prices.set_price(self._layout, price, i, gradients, shares)
                    self.radio.send(BetaEx, priced.audience, step, [(priced.set, price[i])])
                else:
                    (message,) = yield [("beta_ex", step, priced.keeper)]
                    if not missed[cycle * len(sets) + i]:
                        price[i] = message.entries[0][1]
            prices.step_shares(self._layout, price, gradients, shares)
