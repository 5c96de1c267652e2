"""How figures are written, in the terminal and in reports alike."""

from typing import TYPE_CHECKING

from coordinator.summary import Summary

if TYPE_CHECKING:
    from qwdr.sweeps.results import Estimate


def number(value: float | None) -> str:
    """Three significant figures, or all the whole ones."""
    if value is None:
        return "–"
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:.3g}"


def delay_unit(summary: Summary) -> tuple[str, float]:
    """The unit in which delays are shown, and how many of it a slot lasts."""
    return ("ms", summary.slot_duration * 1000) if summary.slot_duration else ("slots", 1.0)


def delay(slots: float | None, scale: float) -> str:
    return number(None if slots is None else slots * scale)


def margin(estimate: "Estimate", scale: float = 1.0) -> str:
    """Half the interval's width, or nothing if there is no interval."""
    if estimate.ci95 is None or estimate.mean is None:
        return ""
    half = (estimate.ci95[1] - estimate.mean) * scale
    return f"{half:,.0f}" if half >= 9.95 else f"{half:.2g}"
