"""Gradient steps with exact projection: each set's β_ex is a price that one keeper sets."""

from collections.abc import Sequence
from itertools import zip_longest

from qwdr_broker.messages import BetaEx, Bid, Gradient
from qwdr_coordinator.configuration.nodes import NodeConfig
from qwdr_node.dataplane.local import QueueView
from qwdr_node.layout import lay_out
from qwdr_node.policies.adaptive import prices
from qwdr_node.policies.base import Decided, Parts, Policy
from qwdr_node.policies.claims import claim_by_rank
from qwdr_node.radio import Radio, Steps, keys


class QwdrAdaptive(Policy):
    """Shares and prices carry over between reviews. Owners hold them, so constraint_owners hold nothing."""

    defaults = Parts("adaptive", "adaptive", 4)

    def __init__(self, brief: NodeConfig, radio: Radio) -> None:
        super().__init__(brief, radio)
        self._turn = {priced.set: i for i, priced in enumerate(brief.keeping.sets)}
        sets_of = [[k for k in known.sets if k in self._turn] for known in brief.known]
        self._own_sets = [sets_of[e] for e in self.neighbourhood.own]
        self._layout = lay_out([[self._turn[k] for k in row] for row in sets_of], len(self._turn))

    def decide(self, queues: Sequence[QueueView], gradients: Sequence[float]) -> Decided:
        near, rivals = self.neighbourhood, self.brief.rivals
        known, shares, price = yield from self._exchange_starts(queues, gradients)
        yield from self._solve(known, shares, price)
        for queue, e, sets in zip(queues, near.own, self._own_sets, strict=True):
            queue.share, queue.prices = shares[e], tuple([price[self._turn[k]] for k in sets])
        own = [queue.share for queue in queues]
        bids = yield from near.exchange(self.radio, Bid, own, rivals, rivals)
        return own, (yield from claim_by_rank(near, self.radio, queues, bids, known))

    def _exchange_starts(
        self, queues: Sequence[QueueView], gradients: Sequence[float]
    ) -> Steps[tuple[list[float], list[float], list[float]]]:
        near, keeping = self.neighbourhood, self.brief.keeping
        own = [plan.element for plan in self.brief.outgoing]
        slopes = dict(zip(own, gradients, strict=True))
        shares = {element: queue.share for element, queue in zip(own, queues, strict=True)}
        price = {
            k: value
            for sets, queue in zip(self._own_sets, queues, strict=True)
            for k, value in zip_longest(sets, queue.prices, fillvalue=0.0)
        }
        self.radio.send(
            Gradient, keeping.gradients_to, 0, slopes.items(), shares.items(), price.items()
        )
        for message in (yield keys("gradient", 0, keeping.gradients_from)):
            slopes.update(message.entries)
            shares.update(message.shares)
            price = dict(message.prices) | price
        return (
            [slopes[element] for element in near.elements],
            [shares[element] for element in near.elements],
            [price[k] for k in self._turn],
        )

    def _solve(
        self, gradients: Sequence[float], shares: list[float], price: list[float]
    ) -> Steps[None]:
        sets, cycles = self.brief.keeping.sets, self.parts.cycles
        missed = self.radio.misses("beta_ex", cycles * len(sets))
        for cycle in range(cycles):
            # All agents take the sets in one order, so each sees what a sequential solver would.
            for i, priced in enumerate(sets):
                step = priced.set * cycles + cycle
                if priced.keeper == self.brief.node:
                    prices.set_price(self._layout, price, i, gradients, shares)
                    self.radio.send(BetaEx, priced.audience, step, [(priced.set, price[i])])
                else:
                    (message,) = yield [("beta_ex", step, priced.keeper)]
                    if not missed[cycle * len(sets) + i]:
                        price[i] = message.entries[0][1]
            prices.step_shares(self._layout, price, gradients, shares)
