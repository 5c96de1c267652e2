"""The heaviest real schedule. It is an oracle: one agent hears all gradients and decides."""

from collections.abc import Sequence

from qwdr_broker.messages import Claim
from qwdr_node.dataplane.local import QueueView
from qwdr_node.policies.base import Decided, Policy
from qwdr_scenarios.network.schedules import max_weight_in_order


class MaxWeight(Policy):
    def decide(self, queues: Sequence[QueueView], gradients: Sequence[float]) -> Decided:
        brief = self.brief
        if not queues:
            return [], []
        if brief.node == brief.oracle:
            others = tuple(sorted(set(self.neighbourhood.owners) - {brief.node}))
            known = yield from self.exchange_gradients(gradients, (), others)
            order = self.neighbourhood.in_order(self.radio.review.slot)
            chosen = max_weight_in_order(known, [element.sets for element in brief.known], order)
            granted = dict.fromkeys(chosen, (1 << self.radio.review.length) - 1)
            self.radio.send(Claim, others, 0, granted.items())
        else:
            yield from self.exchange_gradients(gradients, (brief.oracle,), ())
            (grant,) = yield [("claim", 0, brief.oracle)]
            granted = {} if self.radio.misses("claim", 1)[0] else dict(grant.entries)
        slots = [granted.get(plan.element, 0) for plan in brief.outgoing]
        return self.shares_of(slots), slots
