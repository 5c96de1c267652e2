"""`figure`: delay against load, drawn with matplotlib at the size that it will be printed."""

import contextlib
import io
import logging
import math
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from qwdr.saving import PathLike
from qwdr.studies.sweeps.sweep import Sweep
from qwdr.studies.sweeps.sweep_folder import StoredSweep
from qwdr.views.reports.curves import CurvePoint, Curves
from qwdr_coordinator.disk import write_atomically
from qwdr_scenarios.errors import InputError

# matplotlib cannot be imported if MPLBACKEND names a backend that is not installed, as Jupyter's
# does in another environment. Files need no backend, but the caller's own plots may.
_backend = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
try:
    from matplotlib import rc_context, rcParams, ticker
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D
finally:
    if _backend:
        os.environ["MPLBACKEND"] = _backend
if _backend:
    with contextlib.suppress(ValueError):
        rcParams["backend"] = _backend

# Each format's metadata. With no date, the same sweep gives the same bytes.
FORMATS: dict[str, Any] = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}, ".png": {}}
_SETTINGS: Any = {
    "font.size": 8,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "svg.hashsalt": "qwdr",
    "text.parse_math": False,  # names stay text
    "text.usetex": False,
}
# Marker and dashes tell the curves apart in grey. The colours suit colour-blind readers.
_MARKERS = "osD^vPX<>*ph"
_DASHES = ((), (4, 1.5), (1, 1.2), (5, 1.2, 1, 1.2), (2.5, 2.5))
_COLOURS = ("#000000", "#0072b2", "#d55e00", "#009e73", "#aa4499", "#997700", "#666666")
_WIDE = 20  # the ratio of the largest delay to the least, beyond which the scale is logarithmic
_ROW = 0.1  # inches for each curve that has unstable points


def figure(
    sweep: Sweep | StoredSweep | PathLike,
    out: PathLike | Iterable[PathLike] = (),
    *,
    flow: str | None = None,
    labels: Mapping[str, str] | None = None,
    width: float = 3.5,
) -> Figure:
    """Draw mean delay against load, write it to each file in `out`, and return the figure.

    `sweep` is the result of `qwdr.sweep`, or its folder. `flow` chooses one flow in place of all
    packets, `labels` renames policies, and `width` is in inches. Raises InputError for bad input.
    """
    files = checked_files([out] if isinstance(out, str | os.PathLike) else out)
    if not 2 <= width <= 20:
        raise InputError(f"--width {width:g}: give 2 to 20 inches; one column is about 3.5")
    if isinstance(sweep, Sweep):
        shown = Curves(sweep, sweep._origin.scenario, flow, labels or {})
    else:
        stored = sweep if isinstance(sweep, StoredSweep) else StoredSweep(Path(sweep))
        shown = Curves(stored.sweep, stored.scenario, flow, labels or {})
    if len(shown.curves) > len(_MARKERS):
        raise InputError(
            f"the figure would have {len(shown.curves)} curves, and can tell {len(_MARKERS)} "
            "apart; repeat the sweep with fewer policies or values, which reuses its stored runs"
        )
    return printed(lambda: _draw(shown, flow, width), files)


def printed(draw: Callable[[], Figure], files: Iterable[Path]) -> Figure:
    """Draw a figure in the style for print, and write it to each file."""
    with rc_context(_SETTINGS), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        drawn = draw()
        for file in files:
            _save(drawn, file)
    for message in list(dict.fromkeys(str(each.message) for each in caught))[:3]:
        logging.getLogger("qwdr").warning("note: %s", message)  # such as a letter not in the font
    return drawn


def checked_files(files: Iterable[PathLike]) -> list[Path]:
    paths = [Path(file) for file in files]
    for path in paths:
        # The suffix also keeps a slip from replacing a scenario, or one of the sweep's own files.
        if path.suffix.lower() not in FORMATS or path.is_dir():
            raise InputError(f"{path}: give a file whose name ends in .pdf, .svg or .png")
    return paths


def _save(drawn: Figure, file: Path) -> None:
    data, suffix = io.BytesIO(), file.suffix.lower()
    drawn.savefig(data, format=suffix[1:], dpi=600, metadata=FORMATS[suffix])
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(file, data.getvalue())
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}; choose another place") from None


def series_style(i: int, **changes: Any) -> dict[str, Any]:
    return {
        "marker": _MARKERS[i % len(_MARKERS)],
        "markersize": 3.4 if _MARKERS[i % len(_MARKERS)] in "sD" else 4.2,
        "markeredgewidth": 0.7,
        "color": _COLOURS[i % len(_COLOURS)],
        "linestyle": (0, _DASHES[i % len(_DASHES)]),
        "linewidth": 1,
    } | changes


def _draw(shown: Curves, flow: str | None, width: float) -> Figure:
    curves = [marks for _, marks in shown.curves]
    unstable = [i for i, marks in enumerate(curves) if any(mark.unstable for mark in marks)]
    drawn = Figure((width, width), layout="constrained")
    legend = _legend(drawn, shown)
    heights = [_ROW * (len(unstable) + 0.6)] * bool(unstable) + [min(0.54 * width, 3.2)]
    drawn.set_figheight(sum(heights) + legend + 0.5)
    panels = drawn.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    axes: Axes = panels[-1]
    for i, marks in enumerate(curves):
        _curve(axes, marks, i)
    if unstable:
        _unstable(panels[0], {i: curves[i] for i in unstable})
    loads = [mark.load for marks in curves for mark in marks] + [*(shown.capacity or ())]
    room = 0.04 * (max(loads) - min(loads))
    axes.set_xlim(min(loads) - room, max(loads) + room)
    if shown.capacity:
        _capacity(drawn.axes, *shown.capacity, "capacity" + " before events" * shown.has_events)
    _scale(axes, [mark.delay.mean for marks in curves for mark in marks if mark.delay.mean])
    axes.set_xlabel("Load (× the arrival rates)")
    whose = f" of {flow}" if flow else ""
    axes.set_ylabel(f"Mean delay{whose} ({shown.unit})", wrap=True)
    return drawn


def _legend(drawn: Figure, shown: Curves) -> float:
    """In as many columns as fit. Returns its height in inches."""
    names = [name for name, _ in shown.curves]
    handles = [Line2D([], [], **series_style(i)) for i in range(len(names))]
    if any(mark.partial for _, marks in shown.curves for mark in marks):
        names.append("hollow: understated")
        handles.append(Line2D([], [], **series_style(0, linestyle="", markerfacecolor="white")))
    spacing: Any = {"handlelength": 2.8, "columnspacing": 1.2, "labelspacing": 0.3, "borderpad": 0}
    for columns in range(min(4, len(names)), 0, -1):
        legend = drawn.legend(
            handles, names, loc="outside upper center", ncols=columns, frameon=False, **spacing
        )
        size = legend.get_window_extent()
        if size.width <= drawn.bbox.width:
            return float(size.height / drawn.dpi)
        legend.remove()
    raise InputError(
        f"{max(names, key=len)!r} is too long for the legend; give `qwdr figure` a shorter "
        "--label POLICY=TEXT, or a larger --width"
    )


def _curve(axes: Axes, marks: Sequence[CurvePoint], i: int) -> None:
    """The line has a gap wherever there is no delay."""
    means = [mark.delay.mean or math.nan for mark in marks]
    axes.plot([mark.load for mark in marks], means, **series_style(i))
    for mark, mean in zip(marks, means, strict=True):
        if mark.delay.ci95:
            bar = series_style(i, marker="_", linestyle="-", linewidth=0.6, zorder=1.9)
            axes.plot([mark.load] * 2, mark.delay.ci95, **bar)
        if mark.partial:
            axes.plot(mark.load, mean, **series_style(i, markerfacecolor="white"))


def _unstable(strip: Axes, curves: Mapping[int, Sequence[CurvePoint]]) -> None:
    """A panel with no scale of delay, in which each curve has a row."""
    for row, (i, marks) in enumerate(curves.items()):
        loads = [mark.load for mark in marks if mark.unstable]
        strip.plot(loads, [row] * len(loads), **series_style(i, linestyle=""))
    strip.set(ylim=(len(curves) - 0.2, -0.8), facecolor="0.92")
    strip.set_yticks([(len(curves) - 1) / 2], ["unstable"])
    strip.tick_params(length=0)
    strip.spines[:].set_visible(False)


def _capacity(panels: Sequence[Axes], least: float, most: float, name: str) -> None:
    """A line, inside a band if the capacity is not known exactly."""
    for panel in panels:
        panel.axvspan(least, most, color="0.82", linewidth=0, zorder=0.5)
        panel.axvline((least + most) / 2, color="0.3", linewidth=0.7, zorder=1)
    place = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
    text: Any = place | {"rotation": 90, "ha": "left", "va": "bottom", "color": "0.2"}
    panels[-1].annotate(name, (most, 0), (2, 3), **text)


def _scale(axes: Axes, means: Sequence[float]) -> None:
    axes.grid(axis="y", color="0.9", linewidth=0.5)
    axes.set_axisbelow(True)
    if not means:
        axes.set_yticks([])
    elif max(means) > _WIDE * min(means):
        axes.set_yscale("log")
        axes.set_ylim(bottom=min(means) / 1.6)
        steps = (1, 3) if max(means) < 1000 * min(means) else (1,)
        axes.yaxis.set_major_locator(ticker.LogLocator(subs=steps))
        axes.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
        axes.yaxis.set_minor_formatter(ticker.NullFormatter())
    else:
        axes.set_ylim(bottom=0)
