"""Local greedy matching: among rivals, the element with the largest gradient claims first."""

from collections.abc import Sequence

from qwdr_node.dataplane.local import QueueView
from qwdr_node.policies.base import Decided, Parts, Policy
from qwdr_node.policies.claims import claim_by_rank


class Greedy(Policy):
    def decide(self, queues: Sequence[QueueView], gradients: Sequence[float]) -> Decided:
        known = yield from self.exchange_gradients(gradients, self.brief.rivals, self.brief.rivals)
        no_shares = [0.0] * len(known)
        slots = yield from claim_by_rank(self.neighbourhood, self.radio, queues, no_shares, known)
        return self.shares_of(slots), slots


class GreedyAdaptive(Greedy):
    defaults = Parts("adaptive", "adaptive", 1)
