"""The order of `order: rotate`, which every agent works out from the slot alone.

Each even slot shuffles the transmitters, and the elements of each. The next slot reverses that
order, so of any two elements each leads in exactly half of the slots. A cyclic shift would seldom
swap two neighbours in a large network, and plain alternation can fall into step with the traffic.
"""

_MASK = 2**31 - 1  # With 31 bits no product or rank overflows in compiled code.


def rotated_rank(slot: int, transmitter: int, element: int = 0) -> int:
    """The lowest rank goes first. Ranks never tie, and a transmitter's elements stay together."""
    salt = scramble(slot >> 1)
    turn = scramble(salt + transmitter)
    rank = turn << 31 | scramble(turn + element)
    return -rank if slot & 1 else rank


def scramble(value: int) -> int:
    """A permutation of 31-bit numbers."""
    value &= _MASK
    for _ in range(3):
        value = (value ^ value >> 16) * 0x45D9F3B & _MASK
    return value ^ value >> 16
