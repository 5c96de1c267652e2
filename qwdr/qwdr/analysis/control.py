"""Whether the airtime of control leaves enough for the data."""

import math
from collections.abc import Iterator

from qwdr.analysis.capacity import Capacity
from qwdr.analysis.findings import Finding
from qwdr_coordinator.review_periods import ReviewPeriods
from qwdr_scenarios import limits
from qwdr_scenarios.format.fields import Model
from qwdr_scenarios.network.graph import Network

_VAST_BACKLOG = 10**7


class ControlCheck(Model):
    rounds: float
    """The mean mini-slots that a review's control needed in a brief run."""
    review_length: int
    """The data slots in a review, while queues are short."""
    airtime: float
    """The share of slots that control then takes."""


def control_check(network: Network, rounds: float) -> ControlCheck:
    idle, length = rounds * network.scenario.control_minislot, ReviewPeriods(network).least_length
    return ControlCheck(rounds=rounds, review_length=length, airtime=idle / (idle + length))


def control_warnings(network: Network, cost: ControlCheck, room: Capacity) -> Iterator[Finding]:
    """An overload has its own warning. Where capacity is in doubt, the most hopeful is taken."""
    factor = (room.upper_bound or 0) + 2 * room.sampling_error
    if factor <= 1 or cost.airtime < (spare := 1 - 1 / factor):
        return
    enough = math.floor(cost.rounds * network.scenario.control_minislot / (factor - 1)) + 1
    message = (
        f"Control takes about {cost.airtime:.1%} of the slots ({cost.rounds:.3g} mini-slots for"
        f" each review of {cost.review_length}), and the traffic leaves only {spare:.1%} spare. "
    )
    # A review lasts more than L - 1 slots once ln(1 + k0 · backlog) does.
    if (k0 := ReviewPeriods(network).k0) and enough - 1 <= math.log1p(k0 * _VAST_BACKLOG):
        backlog = math.ceil(float(f"{math.expm1(enough - 1) / k0:.2g}"))
        message += f"Reviews grow long enough only once about {backlog:,} packets wait. "
    longer = f"Set `policy.min_review` to {enough} or more, or lower"
    message += f"{longer if enough <= limits.REVIEW else 'Lower'} `load` or `control_minislot`."
    yield Finding(kind="control", message=message)
