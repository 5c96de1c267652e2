"""The policy of Krishnan and Sharma: cyclic gradient steps, with β_ex sent to interferers."""

from collections.abc import Sequence

from qwdr_broker.messages import BetaEx
from qwdr_coordinator.configuration.nodes import NodeConfig
from qwdr_node.dataplane.local import QueueView
from qwdr_node.order import rotated_rank
from qwdr_node.policies.base import Decided, Parts, Policy
from qwdr_node.policies.claims import claim_slots
from qwdr_node.policies.qwdr import projection
from qwdr_node.policies.slots import quota_of_share
from qwdr_node.radio import Key, Radio, Steps, keys


class Qwdr(Policy):
    """Turns of nodes that are not interferers commute, so the result is the sequential one."""

    defaults = Parts("logistic", "backpressure", 15)
    claims_in_order = True

    def __init__(self, brief: NodeConfig, radio: Radio) -> None:
        super().__init__(brief, radio)
        self._space = projection.projection_space(self.neighbourhood.layout)
        self._interferers = brief.earlier + brief.later
        self._start = self.neighbourhood.own.start
        self._awaited = self._awaited_in_cycles(brief.earlier, brief.later)

    def _awaited_in_cycles(self, earlier: Sequence[int], later: Sequence[int]) -> list[list[Key]]:
        cycles = self.parts.cycles
        return [
            keys("beta_ex", cycle - 1, later if cycle else ())
            + keys("beta_ex", cycle, earlier if cycle < cycles else ())
            for cycle in range(cycles + 1)
        ]

    def _rotate(self, slot: int) -> None:
        near, node = self.neighbourhood, self.brief.node
        self._space.order[:] = order = near.in_order(slot)
        self._start = [near.owners[e] for e in order].index(node)
        turns = sorted((node, *self._interferers), key=lambda n: rotated_rank(slot, n))
        own = turns.index(node)
        self._awaited = self._awaited_in_cycles(turns[:own], turns[own + 1 :])

    def decide(self, queues: Sequence[QueueView], gradients: Sequence[float]) -> Decided:
        if not queues:
            return [], []
        near = self.neighbourhood
        if near.rotates:
            self._rotate(self.radio.review.slot)
        known = yield from self.exchange_gradients(gradients, self.brief.rivals, self.brief.rivals)
        shares = yield from self._solve(known)
        quotas = [quota_of_share(share, self.radio.review.length) for share in shares]
        return shares, (yield from claim_slots(near, self.radio, self._space.order, quotas))

    def _solve(self, gradients: Sequence[float]) -> Steps[list[float]]:
        near, space, cycles = self.neighbourhood, self._space, self.parts.cycles
        projection.begin_steps(near.layout, space, gradients, self.settings.alpha)
        missed = iter(self.radio.misses("beta_ex", cycles * len(self._interferers)))
        start, stop = self._start, self._start + len(near.own)
        for cycle, awaited in enumerate(self._awaited):
            for message in (yield awaited):
                if not next(missed):
                    for k, change in message.entries:
                        if k in near.set_place:
                            projection.hear_beta(space, near.set_place[k], change)
            if cycle < cycles:
                count = projection.update(
                    near.layout, space, cycle, start, stop, self.settings.repeats
                )
                changes = [(near.sets[space.changed[i]], space.change[i]) for i in range(count)]
                self.radio.send(BetaEx, self._interferers, cycle, changes)
        shares = [0.0] * len(gradients)
        projection.final_shares(near.layout, space, cycles, shares)
        return shares[near.own.start : near.own.stop]
