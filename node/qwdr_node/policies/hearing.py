"""Who hears what a round publishes. It depends on who runs that round and the next."""

from typing import NamedTuple

from qwdr_node.neighbourhood import Neighbourhood
from qwdr_node.policies.declaration import Round


class Hearing(NamedTuple):
    """One node's part in passing values from a round to the next."""

    to: tuple[int, ...]
    senders: tuple[int, ...]
    sources: list[list[tuple[int, int, int]]]
    """For the node, or for each of its elements: (index, transmitter, receiver) of all it hears.

    A node that is heard stands in all three places.
    """


def hearing(near: Neighbourhood, before: Round, after: Round) -> Hearing:
    if before.at_node:
        nodes = [(node, node, node) for node in near.neighbours]
        return Hearing(near.neighbours, near.neighbours, [nodes] * (after.at_node or len(near.own)))
    known = [(e, sets[0], sets[1]) for e, sets in zip(near.elements, near.sets_of, strict=True)]
    if after.at_node:
        receivers = tuple(sorted({known[e][2] for e in near.own}))
        incoming = [(element, sender, near.node) for element, sender in near.incoming]
        senders = tuple(sorted({sender for _, sender in near.incoming}))
        return Hearing(receivers, senders, [sorted([*incoming, *(known[e] for e in near.own)])])
    sources = [[known[r] for r in sorted({*near.conflicts[e], *near.own} - {e})] for e in near.own]
    return Hearing(near.conflicting, near.conflicting, sources)
