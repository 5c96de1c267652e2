"""The warnings that `check` gives, and those that follow from a capacity or the cost of control."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal

from qwdr_coordinator.review_periods import ReviewPeriods
from qwdr_scenarios import limits
from qwdr_scenarios.errors import some
from qwdr_scenarios.format.fields import Model, omitted_at
from qwdr_scenarios.network.graph import Network

if TYPE_CHECKING:
    from qwdr.analysis.capacity import Capacity
_VAST_BACKLOG = 10**7


class Finding(Model):
    """Something valid that will not work as the scenario's author is likely to hope."""

    kind: Literal[
        "overload",
        "near capacity",
        "dead link",
        "no traffic",
        "lost flow",
        "target",
        "held rate",
        "in phase",
        "deadline",
        "control",
        "no plan",
        "bursts",
        "clash",
    ]
    message: str
    flow: str | None = None
    flows: tuple[str, ...] = omitted_at(())
    """Where it is proved only that these cannot all meet their targets."""


def load_warnings(found: "Capacity", when: str) -> Iterator[Finding]:
    lower, upper = found.lower_bound, found.upper_bound
    if lower is None or upper is None or not found.bottlenecks:  # a source may have no link at all
        return
    worst, margin = found.bottlenecks[0], 2 * found.sampling_error
    opening = f"{when}the" if when else "The"
    if upper == 0:
        for dead in found.bottlenecks:
            links = some((f"{a} → {b}" for a, b in dead.links), 6)
            fault = f"link {links} carries" if len(dead.links) == 1 else f"links {links} carry"
            message = (
                f"{opening} {fault} nothing, so packets of {some(dead.flows, 6)} get no further. "
            )
            fix = "Raise its rate or gain, or change the route."
            message += "They wait until it works, or expire." if when else fix
            yield Finding(kind="dead link", message=message)
    elif found.of_schedule:
        if (factor := found.max_load_factor or 0) <= 1:
            sure = "is" if upper < 1 else "may be"
            message = (
                f"{opening} schedule {sure} overloaded: {worst.description} needs"
                f" {100 / factor:.4g}% of its cells. Give it more, lower the rates of"
                f" {some(worst.flows, 6)}, or multiply `load` by less than {factor:.4g}."
            )
            yield Finding(kind="overload" if upper < 1 else "near capacity", message=message)
    elif upper + margin < 1:
        message = (
            f"{opening} network is overloaded: it can serve at most {100 * upper:.4g}% of this"
            f" traffic, so no policy can keep up. The limit is {worst.description}."
            f" Lower the rates of {some(worst.flows, 6)}, or multiply `load` by less than"
            f" {found.max_load_factor:.4g}."
        )
        yield Finding(kind="overload", message=message)
    elif found.blind_bound and found.blind_bound + margin < 1:
        message = (
            f"{opening} network is overloaded: it can serve at most {100 * found.blind_bound:.4g}%"
            " of this traffic, unless a policy learns to avoid bursts of loss, which no built-in"
            f" one does. The limit is {worst.description}. Lower the rates of"
            f" {some(worst.flows, 6)}, or multiply `load` by less than {found.max_load_factor:.4g}."
        )
        yield Finding(kind="overload", message=message)
    elif lower - margin <= 1 and found.longest_review > 1:
        factor = found.max_load_factor or 0
        message = (
            f"{opening} result may depend on where reviews start, because a review holds a link's"
            f" rate from its first slot, and long queues make reviews last up to"
            f" {found.longest_review} slots. Set `policy.k0=0` to read the rate in every slot."
            f" The load is then {'over' if factor < 1 else 'at' if factor == 1 else 'within'}"
            f" capacity: its largest factor is {factor:.4g}, at {worst.description}."
        )
        yield Finding(kind="held rate", message=message)
    elif lower - margin <= 1:
        message = (
            f"{opening} load is at capacity, or too near it to tell, so queues may grow without"
            f" limit. The tightest place is {worst.description}. Lower `load` to leave room."
        )
        yield Finding(kind="near capacity", message=message)


def deadline_load_warnings(owed: "Capacity", when: str, all_expire: bool) -> Iterator[Finding]:
    """Late packets are dropped, so only the traffic that is `owed` has to fit."""
    if owed.of_schedule and owed.upper_bound:
        yield from load_warnings(owed, when)
    elif owed.upper_bound and owed.upper_bound + 2 * owed.sampling_error < 1:
        worst = owed.bottlenecks[0]
        aim = "meet every deadline" + ("" if all_expire else " and carry the other flows")
        message = (
            f"{when}{'the' if when else 'The'} network is overloaded: it can serve at most"
            f" {100 * owed.upper_bound:.4g}% of the traffic that must get through, so no policy can"
            f" {aim}. The limit is {worst.description}. Lower the rates or the `reliability` of"
            f" {some(worst.flows, 6)}."
        )
        yield Finding(kind="overload", message=message)
    elif not all_expire:
        yield from load_warnings(owed, when)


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


def control_warnings(network: Network, cost: ControlCheck, room: "Capacity") -> Iterator[Finding]:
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
