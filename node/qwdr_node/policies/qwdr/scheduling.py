"""Algorithm 4: each element in turn takes the earliest slots that no conflicting element has.

A set of slots is a bit mask, in which bit 0 is the review's first slot.
"""

import math


def quota_of_share(share: float, length: int) -> int:
    """The bound in line 7. Any positive share earns a whole slot, but rounding residue must not."""
    return math.ceil(share * length - 1e-9)


def take_earliest(busy: int, quota: int, length: int) -> int:
    """Lines 6 and 7 for one element: the first `quota` slots that are not `busy`."""
    free, slots = ((1 << length) - 1) & ~busy, 0
    while free and quota > 0:
        earliest = free & -free
        slots, free, quota = slots | earliest, free ^ earliest, quota - 1
    return slots
