"""One review of `qwdr`, written straight from docs/explanation/model.md, in 50-digit arithmetic.

It shares no code with the agents, and keeps every share explicitly.
"""

import math
from decimal import Decimal, localcontext


class Borderline(Exception):
    """A sum lies so near a threshold that rounding may fairly decide either way."""


def solve(steps, sets_of, cycles, repeats):
    """The shares after each cycle, and each projection as (set, β_ex)."""
    members = {k: [e for e, own in enumerate(sets_of) if k in own] for own in sets_of for k in own}
    shares, history, projections = [Decimal(0)] * len(steps), [], []

    def excess(k):
        return sum(shares[e] for e in members[k]) - 1

    with localcontext(prec=50):
        for _ in range(cycles):
            for element, step in enumerate(steps):
                shares[element] += Decimal(step)
                if any(1e-13 < excess(k) < 1e-10 for k in sets_of[element]):
                    raise Borderline
                broken = [k for k in sets_of[element] if excess(k) > 1e-12]
                for k in broken * (repeats if len(broken) > 1 else 1):
                    beta = excess(k) / len(members[k])
                    projections.append((k, float(beta)))
                    for member in members[k]:
                        shares[member] -= beta
            history.append([float(share) for share in shares])
    return history, projections


def clip_and_scale(shares, sets_of):
    clipped = [max(0.0, share) for share in shares]

    def total(k):
        return sum(share for share, own in zip(clipped, sets_of, strict=True) if k in own)

    return [s / max(1.0, *map(total, own)) for s, own in zip(clipped, sets_of, strict=True)]


def schedule(shares, sets_of, length):
    busy, table = [set() for _ in range(length)], []
    for share, own in zip(shares, sets_of, strict=True):
        free = [slot for slot in range(length) if busy[slot].isdisjoint(own)]
        table.append(free[: math.ceil(share * length - 1e-9)])
        for slot in table[-1]:
            busy[slot].update(own)
    return table
