"""The ways in which the library hands out slots, given every element's gradient."""

from qwdr_node.policies.adaptive.policy import QwdrAdaptive
from qwdr_node.policies.base import Policy
from qwdr_node.policies.claims import Greedy
from qwdr_node.policies.frames import Colours, PlannedFrame
from qwdr_node.policies.oracle import Oracle
from qwdr_node.policies.qwdr.policy import Qwdr

SCHEDULES: dict[str, type[Policy]] = {
    "qwdr": Qwdr,
    "qwdr-adaptive": QwdrAdaptive,
    "greedy": Greedy,
    "exact": Oracle,
    "colours": Colours,
    "planned": PlannedFrame,
}
