"""The weight and the pressure of the adaptive policies."""

import math

LEARNING_RATE = 1e-3
AIM = 0.9  # the share of its target at which a flow's weight holds still
THETA_CAP = 3.0  # so that an impossible target cannot starve the other flows
DISCOUNT_SLOTS = 200.0  # of traffic, that the next queue may hold before it pushes back


def learn(theta: float, flow_backlog: int, allowed: float, length: int) -> float:
    """Raise θ while the flow holds more than its target allows, and lower it otherwise."""
    if allowed <= 1e-12:
        return theta
    theta += LEARNING_RATE * length * (flow_backlog / (AIM * allowed) - 1.0)
    return min(max(theta, 0.0), THETA_CAP)


def adaptive_weight(theta: float) -> float:
    return math.exp(theta)


def adaptive_pressure(
    backlog: int, downstream: int, rate: int, length: int, arrival_rate: float, closer: bool = True
) -> float:
    """Backpressure in slots of the flow's own traffic, times the rate that the queue can fill."""
    scale = arrival_rate if arrival_rate > 1e-12 else 1.0  # a stopped flow must still drain
    # Under dynamic routing, the discount is a surcharge on a link that leads no closer.
    ahead = max(0.0, downstream + (-DISCOUNT_SLOTS if closer else DISCOUNT_SLOTS) * scale)
    return max(backlog - ahead, 0.0) / scale * min(float(rate), backlog / length)
