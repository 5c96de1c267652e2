"""Local greedy matching: of conflicting elements, that with the largest gradient claims first."""

from collections.abc import Sequence

from qwdr_node.policies.base import Decided, Parts, Policy, QueueView
from qwdr_node.policies.claims import claim_by_rank


class Greedy(Policy):
    solver = "greedy"

    def decide(self, queues: Sequence[QueueView], gradients: Sequence[float]) -> Decided:
        near = self.neighbourhood
        known = yield from self.exchange_gradients(gradients, near.conflicting, near.conflicting)
        no_shares = [0.0] * len(known)
        slots = yield from claim_by_rank(near, self.radio, queues, no_shares, known)
        return self.shares_of(slots), slots


class GreedyAdaptive(Greedy):
    defaults = Parts("adaptive", "adaptive", 1)
