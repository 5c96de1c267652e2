"""Medium: elements of one set that take the same slot collide, and none of them sends."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from qwdr_broker.messages import Carrier
from qwdr_node.indices import NONE, SetIndex, as_arrays, index_sets, zeros
from qwdr_node.neighbourhood import Neighbourhood
from qwdr_node.queues import COLLISIONS, Plane, count
from qwdr_node.radio import Radio, Steps, keys
from qwdr_node.whole_network import WholeNetwork
from qwdr_scenarios.arrays import Ints


def clear_slots(plane: Plane, e: int, index: SetIndex, taken: Sequence[int], place: int) -> int:
    """The slots in which element e is alone in all of its sets. The others count as collisions.

    `taken` holds the slots of every element of `index`, in which e is at `place`.
    """
    busy = 0
    for m in range(index.first[place], index.first[place + 1] if taken[place] else 0):
        k = index.set_of[m]
        for i in range(index.member_first[k], index.member_first[k + 1]):
            if index.member[i] != place:
                busy |= taken[index.member[i]]
    collided = taken[place] & busy
    while collided:
        count(plane, plane.source[e], plane.account[e], COLLISIONS, 1)
        collided &= collided - 1
    return taken[place] & ~busy


def without_collisions(
    near: Neighbourhood, radio: Radio, plane: Plane, slots: Sequence[int]
) -> Steps[list[int]]:
    """The agent's steps. They are needed only where slots may collide."""
    taken = [0] * len(near.elements)
    taken[near.own.start : near.own.stop] = slots
    radio.send(Carrier, near.conflicting, 0, [(near.elements[e], taken[e]) for e in near.own])
    for message in (yield keys("carrier", 0, near.conflicting)):
        for element, on_air in message.entries:
            if element in near.place:
                taken[near.place[element]] = on_air
    return [clear_slots(plane, i, near.set_index, taken, e) for i, e in enumerate(near.own)]


class MediumArrays(NamedTuple):
    may_collide: bool
    sets: SetIndex
    clear: Ints  # by element: the slots in which it does not collide
    active: Ints  # the elements that have taken slots, and then NONE
    used: Ints  # by element: whether it has taken any since this was last cleared


def medium_arrays(whole: WholeNetwork, may_collide: bool) -> MediumArrays:
    elements, sets = whole.network.elements, whole.network.sets
    return MediumArrays(
        may_collide=(whole.loses_control and not whole.network.table) or may_collide,
        sets=as_arrays(index_sets([e.sets for e in elements], len(sets))),
        clear=zeros(len(elements)),
        active=zeros(len(elements) + 1),
        used=zeros(len(elements)),
    )


def find_clear_slots(own: MediumArrays, plane: Plane, slots: Any) -> None:
    active = 0
    for e, taken in enumerate(slots):
        if taken:
            own.clear[e] = clear_slots(plane, e, own.sets, slots, e) if own.may_collide else taken
            own.active[active], own.used[e] = e, 1
            active += 1
    own.active[active] = NONE
