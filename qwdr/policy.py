"""What a plug-in policy builds on. Subclass a policy, and replace `weight` or `pressure`."""

from node.policies.adaptive import QwdrAdaptive
from node.policies.base import Parts, Policy
from node.policies.greedy import Greedy, GreedyAdaptive
from node.policies.qwdr import Qwdr
from node.queues import QueueView

__all__ = ["Greedy", "GreedyAdaptive", "Parts", "Policy", "QueueView", "Qwdr", "QwdrAdaptive"]
