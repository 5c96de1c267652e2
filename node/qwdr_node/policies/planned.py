"""Policy `planned`: each link has its cells in a frame that was made from the traffic."""

import math

from qwdr_node.policies.scheduler import Scheduler


class Planned(Scheduler):
    """A link's cell goes to the flow whose packets are oldest, or have the least slack."""

    schedule = "planned"

    def weight(self) -> float:
        slack = max(self.deadline - self.age, 1) if self.deadline else math.inf
        return 1 + 50 / min(slack, self.target or math.inf)

    def pressure(self) -> float:
        # A cell serves one flow, so one that would leave most of it empty must be older to win.
        return (self.age + 1) * float(min(self.backlog, self.rate))
