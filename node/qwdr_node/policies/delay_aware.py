"""Policy `delay-aware`: backpressure that finishes short journeys first."""

import math

from qwdr_node.policies.scheduler import Scheduler


class DelayAware(Scheduler):
    schedule, quiet = "greedy", True

    def weight(self) -> float:
        if self.target and self.backlog:
            allowed = self.target * 0.9**self.hops
            self.theta += 1e-3 * self.length * ((self.age + self.hops) / allowed - 1)
            self.theta = min(max(self.theta, 0.0), 3.0)
        behind = 0.0
        if self.deadline:
            owed = self.reliability - (self.forwarded + 1) / (self.forwarded + self.dropped + 1)
            behind = 1 + math.tanh(20 * owed) + 2 * (self.age + self.hops) / self.deadline
        return math.exp(self.theta + behind)

    def pressure(self) -> float:
        queues = 0.4 * (self.backlog - self.downstream) / self.typical_rate
        gain = queues + self.distance - self.next_distance
        sent = math.sqrt(min(self.backlog, self.rate) * self.rate) * (1 - self.loss)
        return max(gain, 0.0) * sent / (self.distance + 2.3) ** 0.7  # type: ignore[no-any-return]
