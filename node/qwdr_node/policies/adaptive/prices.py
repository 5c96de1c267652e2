"""The solver of policy `qwdr-adaptive`: gradient steps, projected exactly by set prices.

The paper's projection lets shares go negative, and they then hide the excess of the others. Here
no share is ever negative. Each interference set has a price, which is the Lagrange multiplier of
its constraint. An element's share grows while its gradient exceeds the summed prices of its sets,
and shrinks otherwise. In each cycle, the owner of each set finds the least price at which the
members' new shares sum to at most 1, given the other sets' prices, and announces it as its β_ex.
That is coordinate ascent on the dual of the projection. Shares and prices are kept for the next
review, in which the queues will have changed little, so a few cycles are enough.
"""

from collections.abc import MutableSequence, Sequence

from qwdr_node.layout import Layout

STEP = 1.5  # each element's step is scaled by its own gradient, so no global scale is needed


def stepped_share(share: float, gradient: float, price: float) -> float:
    return max(0.0, share + STEP * (1.0 - price / gradient)) if gradient > 0.0 else 0.0


def price_of(layout: Layout, price: Sequence[float], element: int) -> float:
    total = 0.0
    for m in range(layout.first[element], layout.first[element + 1]):
        total += price[layout.set_of[m]]
    return total


def set_price(
    layout: Layout,
    price: MutableSequence[float],
    k: int,
    gradient: Sequence[float],
    share: Sequence[float],
) -> None:
    """Give set k the least price at which its members' stepped shares sum to at most 1."""
    price[k] = 0.0
    # The sum is convex and piecewise linear, so Newton's method lands on the root from below.
    for _ in range(layout.member_first[k + 1] - layout.member_first[k]):
        total, slope = 0.0, 0.0
        for i in range(layout.member_first[k], layout.member_first[k + 1]):
            e = layout.member[i]
            stepped = stepped_share(share[e], gradient[e], price_of(layout, price, e))
            if stepped > 0.0:
                total += stepped
                slope += STEP / gradient[e]
        if total <= 1.0 + 1e-9:
            break
        price[k] += (total - 1.0) / slope


def step_shares(
    layout: Layout, price: Sequence[float], gradient: Sequence[float], share: MutableSequence[float]
) -> None:
    for e in range(len(share)):
        share[e] = stepped_share(share[e], gradient[e], price_of(layout, price, e))


def priority(share: float, gradient: float) -> float:
    """Who claims slots first. Ranking by share alone is unstable where shares are fractional."""
    return (share + 0.5) * gradient
