"""The maximum-weight schedule. It is an oracle: one agent hears all gradients and decides."""

from collections.abc import Sequence

from qwdr_broker.messages import Claim
from qwdr_node.neighbourhood import Neighbourhood
from qwdr_node.policies.base import Audiences, Decided, Policy, QueueView
from qwdr_scenarios.network.schedules import max_weight_in_order
from qwdr_scenarios.network.traits import Traits


class Oracle(Policy):
    traits = Traits(centralised=True)

    @staticmethod
    def losses(near: Neighbourhood, cycles: int) -> dict[str, int]:
        return {"claim": int(near.node != near.oracle)}

    @staticmethod
    def audiences(near: Neighbourhood) -> Audiences:
        if near.node == near.oracle:
            return {"claim": (tuple(sorted(set(near.owners) - {near.node})), 0)}
        return {"gradient": ((near.oracle,), len(near.own))} if near.own else {}

    def decide(self, queues: Sequence[QueueView], gradients: Sequence[float]) -> Decided:
        near = self.neighbourhood
        if not queues:
            return [], []
        if near.node == near.oracle:
            others = self.audiences(near)["claim"][0]
            known = yield from self.exchange_gradients(gradients, (), others)
            order = near.in_order(self.radio.review.slot)
            chosen = max_weight_in_order(known, near.sets_of, order)
            granted = dict.fromkeys(chosen, (1 << self.radio.review.length) - 1)
            self.radio.send(Claim, others, 0, granted.items())
        else:
            yield from self.exchange_gradients(gradients, (near.oracle,), ())
            (grant,) = yield [("claim", 0, near.oracle)]
            granted = {} if self.radio.misses("claim", 1)[0] else dict(grant.entries)
        slots = [granted.get(near.elements[e], 0) for e in near.own]
        return self.shares_of(slots), slots
