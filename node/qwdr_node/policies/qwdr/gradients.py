"""Weights and pressures, whose product is an element's gradient."""

import math

LEARNING_RATE = 1e-3
AIM = 0.9  # the share of its target at which a flow's weight holds still
THETA_CAP = 3.0  # so that an impossible target cannot starve the other flows
DISCOUNT_SLOTS = 200.0  # of traffic, that the next queue may hold before it pushes back


def logistic_weight(flow_backlog: int, allowed: float, a1: float, a2: float) -> float:
    """`allowed` is λ·target, the backlog at which Little's law gives the target delay."""
    return 1.0 + a1 / (1.0 + math.exp(min(-a2 * (flow_backlog - allowed), 700.0)))


def learn(theta: float, flow_backlog: int, allowed: float, length: int) -> float:
    """Raise θ while the flow holds more than its target allows, and lower it otherwise."""
    if allowed <= 1e-12:
        return theta
    theta += LEARNING_RATE * length * (flow_backlog / (AIM * allowed) - 1.0)
    return min(max(theta, 0.0), THETA_CAP)


def adaptive_weight(theta: float) -> float:
    return math.exp(theta)


def backpressure(backlog: int, downstream: int, rate: int) -> float:
    return float(max(backlog - downstream, 0)) * rate


def adaptive_pressure(
    backlog: int, downstream: int, rate: int, length: int, arrival_rate: float
) -> float:
    """Backpressure in slots of the flow's own traffic, times the rate that the queue can fill."""
    scale = arrival_rate if arrival_rate > 1e-12 else 1.0  # a stopped flow must still drain
    ahead = max(0.0, downstream - DISCOUNT_SLOTS * scale)
    return max(backlog - ahead, 0.0) / scale * min(float(rate), backlog / length)
