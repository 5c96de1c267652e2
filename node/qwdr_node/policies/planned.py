"""Policy `planned`: each link has its cells in a frame that was made from the traffic."""

import math

from qwdr_node.policies.scheduler import Scheduler


class Planned(Scheduler):
    """A link's cell goes to the flow whose packets have waited longest for what they may wait."""

    schedule = "planned"

    def weight(self) -> float:
        allowed = min(self.deadline or math.inf, self.target or math.inf)
        return 1 + 100 / allowed

    def pressure(self) -> float:
        # A cell serves one flow, so one that would leave most of it empty must be older to win.
        return (self.age + 1) * math.sqrt(min(self.backlog, self.rate))
