"""How figures are written, in the terminal and in reports alike."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from qwdr_coordinator.results.summary import FlowSummary, Summary
from qwdr_node.policies import traits_of
from qwdr_scenarios.errors import number as number

if TYPE_CHECKING:
    from qwdr.sweeps.results import Estimate


def whole(count: int) -> str:
    return f"{count:,}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def policy_title(name: str) -> str:
    return name + " (a centralised oracle)" * traits_of(name).centralised


def control_costs(summary: Summary) -> list[tuple[str, int, int]]:
    """(kind, messages, bytes) for each kind of control message that was sent, and then for all."""
    control = summary.control
    kinds = [(k.replace("beta", "β"), c.messages, c.bytes) for k, c in control.by_kind.items()]
    return [*(kind for kind in kinds if kind[1]), ("all", control.messages, control.bytes)]


def schedule_remarks(summary: Summary) -> Iterator[str]:
    if summary.collisions:
        yield f"{summary.collisions:,} transmissions collided."
    if summary.optimality is not None:
        yield f"Schedules reached {summary.optimality:.1%} of the best weight."


def delay_unit(summary: Summary) -> tuple[str, float]:
    """The unit in which delays are shown, and how many of it a slot lasts."""
    return ("ms", summary.slot_duration * 1000) if summary.slot_duration else ("slots", 1.0)


def delay(slots: float | None, scale: float) -> str:
    return number(None if slots is None else slots * scale)


def span(ends: tuple[float, float] | None, scale: float) -> str:
    return "–".join(delay(end, scale) for end in ends) if ends else "–"


def margin(estimate: "Estimate", scale: float = 1.0) -> str:
    """The longer side of the interval, or nothing if there is no interval."""
    if estimate.ci95 is None or estimate.mean is None:
        return ""
    half = max(abs(end - estimate.mean) for end in estimate.ci95) * scale
    return f"{half:,.0f}" if half >= 9.95 else f"{half:.2g}"


def percent(share: float | None) -> str:
    """Rounded down, so that only a whole share reads as 100%."""
    return "–" if share is None else f"{math.floor(share * 1000 + 1e-9) / 10:g}%"


def queue_raises(mean: float | None, with_queued: float | None) -> bool:
    """Whether the packets still queued have waited long enough to change a mean delay."""
    return (with_queued or 0) > 1.05 * (mean or 0)


def queue_matters(flow: FlowSummary) -> bool:
    raised = queue_raises(flow.mean_delay, flow.mean_delay_with_queued)
    return raised or bool(flow.stranded) or flow.verdict == "unstable"
