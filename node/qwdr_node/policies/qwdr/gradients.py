"""An element's gradient in the objective (3) is the product of a weight and a pressure."""

import math


def logistic_weight(flow_backlog: int, allowed: float, a1: float, a2: float) -> float:
    """Equation (6). `allowed` is λ·target, the backlog at which Little's law gives the target."""
    return 1.0 + a1 / (1.0 + math.exp(min(-a2 * (flow_backlog - allowed), 700.0)))


def backpressure(backlog: int, downstream: int, rate: int) -> float:
    """The factor max(Qᵢ − Qⱼ, 0)·μ of equation (3)."""
    return float(max(backlog - downstream, 0)) * rate
