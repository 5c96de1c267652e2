"""The distributed schedule: elements claim the earliest free slots, in an order that all know."""

from collections.abc import Sequence

from qwdr_broker.messages import Claim
from qwdr_node.neighbourhood import Neighbourhood
from qwdr_node.policies.adaptive.prices import priority
from qwdr_node.policies.base import Decided, Parts, Policy, QueueView
from qwdr_node.policies.qwdr.scheduling import take_earliest
from qwdr_node.radio import Radio, Steps


def claim_slots(
    near: Neighbourhood, radio: Radio, order: Sequence[int], quotas: Sequence[int]
) -> Steps[list[int]]:
    """The slots of the agent's elements, each of which takes up to its quota.

    `order` lists the neighbourhood's elements that take part. Agents must agree on the order of
    any two that conflict, or they would wait for each other.
    """
    rank = {element: i for i, element in enumerate(order)}
    missed = radio.misses("claim", len(near.elements))
    slots, own_slots = [0] * len(quotas), 0
    for e in order:
        if e not in near.own:
            continue
        others = [other for other in near.conflicts[e] if other in rank]
        ahead = [other for other in others if rank[other] < rank[e]]
        claims = yield [("claim", near.elements[other], near.owners[other]) for other in ahead]
        busy = own_slots
        for other, claim in zip(ahead, claims, strict=True):
            if not missed[other]:
                busy |= claim.entries[0][1]
        i = e - near.own.start
        slots[i] = take_earliest(busy, quotas[i], radio.review.length)
        own_slots |= slots[i]
        behind = {near.owners[other] for other in others if rank[other] > rank[e]}
        radio.send(Claim, tuple(sorted(behind)), near.elements[e], [(near.elements[e], slots[i])])
    return slots


def claim_by_rank(
    near: Neighbourhood,
    radio: Radio,
    queues: Sequence[QueueView],
    shares: Sequence[float],
    gradients: Sequence[float],
) -> Steps[list[int]]:
    """In order of priority, elements with a positive gradient take what would empty them."""
    wanting = [e for e in near.in_order(radio.review.slot) if gradients[e] > 0]
    order = sorted(wanting, key=lambda e: (-priority(shares[e], gradients[e]), -gradients[e]))
    return claim_slots(near, radio, order, [slots_to_empty(q.backlog, q.rate) for q in queues])


class Greedy(Policy):
    """Local greedy matching: of conflicting elements, that with the largest gradient is first."""

    def decide(self, queues: Sequence[QueueView], gradients: Sequence[float]) -> Decided:
        near = self.neighbourhood
        known = yield from self.exchange_gradients(gradients, near.conflicting, near.conflicting)
        no_shares = [0.0] * len(known)
        slots = yield from claim_by_rank(near, self.radio, queues, no_shares, known)
        return self.shares_of(slots), slots


class GreedyAdaptive(Greedy):
    defaults = Parts("adaptive", "adaptive", 1)


def slots_to_empty(backlog: int, rate: int) -> int:
    return (backlog + rate - 1) // rate if rate > 0 else 0
