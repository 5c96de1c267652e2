"""What a plug-in policy builds on. Subclass a policy, and replace `weight` or `pressure`."""

from qwdr_node.policies.adaptive.policy import QwdrAdaptive
from qwdr_node.policies.base import Parts, Policy, QueueView
from qwdr_node.policies.greedy import Greedy, GreedyAdaptive
from qwdr_node.policies.qwdr.policy import Qwdr

__all__ = ["Greedy", "GreedyAdaptive", "Parts", "Policy", "QueueView", "Qwdr", "QwdrAdaptive"]
