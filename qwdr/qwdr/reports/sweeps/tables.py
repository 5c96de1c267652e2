"""The tables of a comparison or a sweep."""

from xml.etree.ElementTree import Element

from qwdr.numerals import delay, margin, number, percent
from qwdr.reports.markup import Content, badge, note, reasons, section, swatched, table, tag
from qwdr.reports.sweeps.study import Series, Study, outcome, result_of, shown
from qwdr.sweeps.results import Cell, Estimate
from qwdr_scenarios.files.units import rate, rate_heading

_MOST_FLOWS = 12
_MOST_ROWS = 1000
_MOST_STEPS_ACROSS = 10


def verdict_table(study: Study) -> Element:
    """Each series against each step of the axis, if there is one."""
    if study.axis is None:
        headings = ["policy", "targets met", f"mean delay ({study.unit})", "messages a slot"]
        return table(headings, (_overview(study, series) for series in study.series))

    what = "targets met" if any(cell.targets for cell in study.cells) else "stability"
    corner, steps = f"{what}, by {study.axis}", [shown(step) for step in study.steps]
    found = [{study.step(cell): _outcome(cell) for cell in series.cells} for series in study.series]
    if len(steps) > max(_MOST_STEPS_ACROSS, len(found)):
        rows = ([shown(step), *(each.get(step) for each in found)] for step in study.steps)
        return table([corner, *(series.name for series in study.series)], rows)
    names = (swatched(series.name, series.colour) for series in study.series)
    rows = ([name, *map(each.get, study.steps)] for name, each in zip(names, found, strict=True))
    return table([corner, *steps], rows)


def table_section(study: Study) -> Element:
    names = study.flow_names(_MOST_FLOWS)
    cells = [(series, cell) for series in study.series for cell in series.cells]
    units = {cell.rate_unit for _, cell in cells if cell.seeds}

    def row(series: Series, cell: Cell) -> list[Content]:
        return [
            swatched(study.place(cell), series.colour),
            str(cell.seeds),
            *(_flow_delay(study, cell, name) for name in names),
            rate(cell.offered_rate, cell, units),
            rate(sum(flow.throughput.mean or 0 for flow in cell.flows), cell, units),
            percent(cell.worst_delivery_ratio),
            number(sum(flow.queued for flow in cell.flows)),
        ]

    rates = [rate_heading("offered ", units), rate_heading("delivered ", units)]
    totals = [*rates, "worst delivery ratio", "queued at the end"]
    why = [
        (f"{flow.name}, {study.place(cell)}", flow.verdict, flow.reason)
        for _, cell in cells
        for flow in cell.flows
        if flow.reason
    ]
    return section(
        "table",
        "The figures",
        note(
            f"Each flow's mean delay in {study.unit}: ✓ met, ✗ missed, ? undecided, ↗ unstable. "
            "A finished sweep's table.csv has every flow and case, with intervals and percentiles."
        ),
        table(["case", "seeds", *names, *totals], (row(*pair) for pair in cells[:_MOST_ROWS])),
        reasons(why[:_MOST_ROWS]) if why else None,
    )


def failures_section(study: Study) -> Element | None:
    failures = study.sweep.failures[:_MOST_ROWS]
    if not failures:
        return None
    rows = ([failure.label, str(failure.seed), failure.error] for failure in failures)
    return section(
        "failures",
        "Runs that failed",
        note("They are left out of every figure. The same command tries them again."),
        table(["case", "seed", "error"], rows),
    )


def _overview(study: Study, series: Series) -> list[Content]:
    cell = series.cells[0]
    return [
        swatched(series.name, series.colour),
        _outcome(cell),
        _with_interval(cell.mean_delay, study.scale(cell)),
        _with_interval(cell.messages_per_slot, 1),
    ]


def _outcome(cell: Cell) -> Content:
    if not cell.stable:
        return badge("unstable")
    if not cell.targets:
        return "stable"
    return badge(outcome(cell), f"{cell.targets_met} of {cell.targets}")


def _with_interval(found: Estimate, scale: float) -> Element:
    spread = tag("span.soft", f" ± {margin(found, scale)}") if found.ci95 and found.mean else None
    return tag("span", delay(found.mean, scale), spread)


def _flow_delay(study: Study, cell: Cell, name: str) -> Content:
    flow = result_of(cell, name)
    if flow is None:
        return None
    text = delay(flow.mean_delay.mean, study.scale(cell))
    return badge(flow.verdict, text) if flow.verdict else text
