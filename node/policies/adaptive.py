"""Gradient steps with exact projection: each set's β_ex is a price that one keeper sets."""

from collections.abc import Sequence

from broker.messages import BetaEx, Bid
from node.arithmetic import prices
from node.arithmetic.layout import lay_out
from node.policies.base import Decided, Parts, Policy
from node.policies.claims import claim_by_rank
from node.queues import QueueView
from node.radio import Radio, Steps
from scenarios.brief import Brief
from scenarios.keepers import PricedSet


class QwdrAdaptive(Policy):
    defaults = Parts("adaptive", "adaptive", 4)

    def __init__(self, brief: Brief, radio: Radio) -> None:
        super().__init__(brief, radio)
        self._turn = {priced.set: i for i, priced in enumerate(brief.keeping.sets)}
        sets_of = [[self._turn[k] for k in e.sets if k in self._turn] for e in brief.known]
        self._priced = lay_out(sets_of, len(self._turn))

    def decide(self, queues: Sequence[QueueView], gradients: Sequence[float]) -> Decided:
        near, keeping, rivals = self.neighbourhood, self.brief.keeping, self.brief.rivals
        known = yield from self.exchange_gradients(
            gradients, keeping.gradients_to, keeping.gradients_from
        )
        shares = yield from self._solve(known)
        own = [prices.bid(shares[e]) for e in near.own]
        bids = yield from near.exchange(self.radio, Bid, own, rivals, rivals)
        return own, (yield from claim_by_rank(near, self.radio, queues, bids, known))

    def _solve(self, gradients: Sequence[float]) -> Steps[list[float]]:
        sets, cycles, layout = self.brief.keeping.sets, self.parts.cycles, self._priced
        price, shares = [0.0] * len(sets), [0.0] * len(gradients)
        missed = self.radio.misses("beta_ex", cycles * len(sets))
        for cycle in range(cycles):
            # All agents take the sets in one order, so each sees what a sequential solver would.
            for i, priced in enumerate(sets):
                step = self._step(priced, cycle)
                if priced.keeper == self.brief.node:
                    prices.set_price(layout, price, i, gradients, shares)
                    self.radio.send(BetaEx, priced.audience, step, [(priced.set, price[i])])
                else:
                    (message,) = yield [("beta_ex", step, priced.keeper)]
                    if not missed[cycle * len(sets) + i]:
                        price[i] = message.entries[0][1]
            prices.step_shares(layout, price, gradients, shares)
        return shares

    def _step(self, priced: PricedSet, cycle: int) -> int:
        return priced.set * self.parts.cycles + cycle
