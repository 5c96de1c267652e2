"""Shortest-path-biased backpressure, after Zhao, Radojičić, Verma, Swami and Segarra (2024)."""

from qwdr_node.policies.scheduler import Scheduler


class SpBp(Scheduler):
    """Backpressure in which a queue counts as longer by its distance from the destination."""

    schedule = "greedy"

    def pressure(self) -> float:
        bias = self.typical_rate * (self.distance - self.next_distance)
        return self.rate * max(0.0, self.backlog - self.downstream + bias) if self.backlog else 0.0
