"""Algorithm 1: one review of QWDR, as one node takes part in it."""

from collections.abc import Sequence

from qwdr_broker.configuration import NodeConfig
from qwdr_broker.messages import BetaEx
from qwdr_node.neighbourhood import Neighbourhood
from qwdr_node.order import rotated_rank
from qwdr_node.policies.base import Audiences, Decided, Parts, Policy, QueueView
from qwdr_node.policies.claims import claim_slots
from qwdr_node.policies.qwdr import projection, steps
from qwdr_node.policies.qwdr.scheduling import quota_of_share
from qwdr_node.radio import Key, Radio, Steps, keys
from qwdr_scenarios.network.traits import Traits


class Qwdr(Policy):
    """Each node updates when it has heard every interferer that comes before it in the order.

    Updates of nodes that are not interferers commute, so the result is the sequential one.
    """

    defaults = Parts("logistic", "backpressure", 15)
    traits = Traits(claims_in_order=True)

    @staticmethod
    def losses(near: Neighbourhood, cycles: int) -> dict[str, int]:
        return Policy.losses(near, cycles) | {"beta_ex": cycles * len(near.earlier + near.later)}

    @staticmethod
    def audiences(near: Neighbourhood) -> Audiences:
        return Policy.audiences(near) | {"beta_ex": (near.earlier + near.later, 0)}

    def __init__(self, brief: NodeConfig, radio: Radio) -> None:
        super().__init__(brief, radio)
        near = self.neighbourhood
        self._space = projection.projection_space(near.layout)
        self._order: Sequence[int] = range(len(near.elements))
        self._interferers = near.earlier + near.later
        self._start = self.neighbourhood.own.start
        self._awaited = self._awaited_in_cycles(near.earlier, near.later)

    def _awaited_in_cycles(self, earlier: Sequence[int], later: Sequence[int]) -> list[list[Key]]:
        cycles = self.parts.cycles
        return [
            keys("beta_ex", cycle - 1, later if cycle else ())
            + keys("beta_ex", cycle, earlier if cycle < cycles else ())
            for cycle in range(cycles + 1)
        ]

    def _rotate(self, slot: int) -> None:
        near, node = self.neighbourhood, self.neighbourhood.node
        self._order = order = near.in_order(slot)
        self._start = [near.owners[e] for e in order].index(node)
        nodes = sorted((node, *self._interferers), key=lambda n: rotated_rank(slot, n))
        own = nodes.index(node)
        self._awaited = self._awaited_in_cycles(nodes[:own], nodes[own + 1 :])

    def decide(self, queues: Sequence[QueueView], gradients: Sequence[float]) -> Decided:
        """Lines 4 and 5 of Algorithm 1: shares by Algorithm 2, then slots by Algorithm 4."""
        if not queues:
            return [], []
        near = self.neighbourhood
        if near.rotates:
            self._rotate(self.radio.review.slot)
        known = yield from self.exchange_gradients(gradients, near.conflicting, near.conflicting)
        shares = yield from self._solve(known)
        quotas = [quota_of_share(share, self.radio.review.length) for share in shares]
        return shares, (yield from claim_slots(near, self.radio, self._order, quotas))

    def _solve(self, gradients: Sequence[float]) -> Steps[list[float]]:
        """The loop of Algorithm 2, with the β_ex messages of Algorithm 3."""
        near, space, cycles = self.neighbourhood, self._space, self.parts.cycles
        steps.begin_steps(near.layout, space, self._order, gradients, self.settings.alpha)
        missed = iter(self.radio.misses("beta_ex", cycles * len(self._interferers)))
        start, stop, place = self._start, self._start + len(near.own), near.set_place
        layout, order, repeats = near.layout, self._order, self.settings.repeats
        for cycle, awaited in enumerate(self._awaited):
            for message in (yield awaited):
                if not next(missed) and message.entries:
                    for k, change in message.entries:
                        if k in place:
                            projection.hear_beta(space, place[k], change)
            if cycle < cycles:
                count = steps.update(layout, space, order, cycle, start, stop, repeats)
                changes = (
                    [(near.sets[space.changed[i]], space.change[i]) for i in range(count)]
                    if count
                    else []
                )
                self.radio.send(BetaEx, self._interferers, cycle, changes)
        shares = [0.0] * len(gradients)
        steps.final_shares(near.layout, space, cycles, shares)
        return shares[near.own.start : near.own.stop]
