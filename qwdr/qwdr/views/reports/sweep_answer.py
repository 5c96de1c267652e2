"""The answer of a comparison or a sweep, in words and in tables."""

from qwdr.results.numerals import counted, delay, number, percent
from qwdr.results.standing import FAILED, UNMET
from qwdr.results.tabular import Column, Entry, Styled, Table
from qwdr.studies.sweeps.cell_pooling import estimate
from qwdr.studies.sweeps.sweep import Cell, LoadLimit
from qwdr.views.reports.sweep_data import SweepData, deployable, outcome, rank, result_of, shown
from qwdr.views.study_tables import cell_columns, cut_off_notes
from qwdr_scenarios.errors import some

_MOST_LINES = 5
_STEPS_ACROSS = 10  # a table with more has a row for each


def headline(study: SweepData) -> tuple[str, str]:
    """With its tone."""
    if not study.cells:
        return "No run has a result" + " yet" * (not study.sweep.finished), "unsure"
    text, tone = _by_load(study) if study.axis == "load" else _by_standing(study)
    if not study.sweep.finished:
        return f"Unfinished. So far: {text}", "unsure"
    return text, tone


def findings(study: SweepData) -> dict[str, list[str]]:
    notes = study.sweep.notes[: 2 * _MOST_LINES]
    return {
        "Targets": [*cut_off_notes(study.cells, 4), *_targets(study), *notes],
        "How sure": _certainty(study),
        "Bottleneck": _bottleneck(study),
    }


def _ranked(study: SweepData) -> list[Cell]:
    return sorted(deployable(study.rows), key=rank)


def _by_load(study: SweepData) -> tuple[str, str]:
    passing = [cell for cell in _ranked(study) if cell.passes]
    targets = any(cell.targets for cell in study.cells)
    if not passing:
        return (
            f"No load that was tried {'is shown to meet every target' if targets else 'is stable'}",
            "bad",
        )
    top = max(cell.load for cell in passing)
    names = [study.name(cell) for cell in passing if cell.load == top]
    does = "meets every target" if targets else "is stable"
    return f"{top:g} is the highest load tried that {does}, under {some(names, 3)}", "good"


def _by_standing(study: SweepData) -> tuple[str, str]:
    best, *others = _ranked(study)
    if not best.stable:
        return "Nothing that was tried is stable", "bad"
    tied = [study.place(cell) for cell in others if _ties(study, best, cell)]
    who = f"{study.place(best)} does best" if others else study.place(best)
    if tied:
        who = f"{study.place(best)} leads, within chance of {some(tied, 2)}"
    mean = f"mean delay {delay(best.mean_delay.mean, study.scale(best))} {study.unit}"
    if not best.targets:
        return f"{who}: {mean}", "plain"
    tone = {"met": "good", "missed": "bad"}.get(outcome(best), "unsure")
    return f"{who}: {best.targets_met} of {counted(best.targets, 'target')} met, {mean}", tone


def _targets(study: SweepData) -> list[str]:
    if not any(cell.targets for cell in study.cells):
        lines = (
            ["No flow has a target_delay or a deadline."]
            if study.cells
            else ["Nothing is known of them."]
        )
        unstable = [study.place(cell) for cell in study.rows if not cell.stable]
        return lines + [f"Unstable: {some(unstable, 4)}."] * bool(unstable)
    if study.sweep.limits:
        limits = sorted(study.sweep.limits, key=lambda limit: -(limit.max_load or 0))
        lines = [line for limit in limits if (line := _limit(study, limit))]
    else:
        cells = sorted(study.rows, key=rank)
        passing = [study.place(cell) for cell in cells if cell.passes]
        lines = [f"All met: {some(passing, 5)}."] * bool(passing)
        lines += [_shortfall(study, cell) for cell in cells if not cell.passes]
    rest = len(lines) - _MOST_LINES
    return lines[:_MOST_LINES] + [f"The table has {rest} more."] * (rest > 0)


def _limit(study: SweepData, limit: LoadLimit) -> str | None:
    cells = [c for c in study.cells if (c.policy, c.values) == (limit.policy, limit.values)]
    if not cells:
        return None
    met = "never all met" if limit.max_load is None else f"all met at load {limit.max_load:g}"
    fails = (
        f"; not met at {limit.fails_at:g}: {some(limit.limited_by, 3)}" if limit.limited_by else ""
    )
    return f"{study.name(cells[0])}: {met}{fails}."


def _shortfall(study: SweepData, cell: Cell) -> str:
    parts = [
        f"{some(names, 3)} {verdict}"
        for verdict in UNMET
        if (names := [flow.name for flow in cell.flows if flow.verdict == verdict])
    ]
    return f"{study.place(cell)}: {'; '.join(parts) or 'unstable in some seeds'}."


def _certainty(study: SweepData) -> list[str]:
    sweep, seeds = study.sweep, len(study.sweep.seeds)
    lines = [f"Intervals are 95%, across {seeds} seeds that every policy shares."]
    if seeds == 1:
        lines = ["There is one seed; raise --seeds for intervals across runs."]
    if study.axis != "load" and len(ranked := _ranked(study)) > 1:
        lines += _runner_up(study, *ranked[:2])
    if undecided := sum(flow.verdict == "undecided" for c in study.rows for flow in c.flows):
        more = "--until-decided takes the seeds or slots that they need"
        lines.append(f"{counted(undecided, 'verdict')} undecided; {more}.")
    runnable = [cell for cell in sweep.cells if not cell.no_plan]
    done, planned = sum(min(seeds, cell.seeds) for cell in runnable), seeds * len(runnable)
    if done < planned:
        lines.append(f"Only {done:,} of {planned:,} runs have a result; run the command again.")
    return lines


def _gap(study: SweepData, best: Cell, other: Cell) -> tuple[float, float] | None:
    """The other's extra delay and its margin, paired by seed: both saw the same traffic."""
    ours, theirs = (
        {
            run.seed: run.mean_delay * study.scale(cell)
            for run in study.stored.summaries(cell)
            if run.mean_delay
        }
        for cell in (best, other)
    )
    found = estimate(theirs[seed] - ours[seed] for seed in ours if seed in theirs)
    if found.mean is None or found.ci95 is None or not (best.stable and other.stable):
        return None
    return found.mean, found.ci95[1] - found.mean


def _ties(study: SweepData, best: Cell, other: Cell) -> bool:
    gap = _gap(study, best, other) if rank(best)[:2] == rank(other)[:2] else None
    return gap is not None and abs(gap[0]) <= gap[1]


def _runner_up(study: SweepData, best: Cell, second: Cell) -> list[str]:
    if not (found := _gap(study, best, second)):
        return []
    gap, half = found
    text = f"{number(abs(gap))} ± {number(half)} {study.unit} {'more' if gap >= 0 else 'less'}"
    doubt = ", which may be chance" * (abs(gap) <= half)
    return [f"{study.place(second)} has {text} delay than {study.place(best)}{doubt}."]


def _bottleneck(study: SweepData) -> list[str]:
    lines = ["qwdr check finds the limit for any policy."]
    if found := study.capacity:
        most = number(study.scenario.load * (found.upper_bound or 0))
        base = " in the base scenario" * bool(study.sweep.varied)
        lines = [study.tightest(found), f"No policy can carry a load above {most}{base}."]
    failing = [f.name for c in study.rows for f in c.flows if f.verdict in FAILED]
    if failing:
        name = max(dict.fromkeys(failing), key=failing.count)
        cases = f"{failing.count(name)} of {counted(len(study.rows), 'case')}"
        lines.append(f"{name} fails most often: in {cases}.")
    return lines


def outcome_table(study: SweepData) -> Table:
    """A comparison's policies, or else each series at each step along the axis."""
    if not study.axis:
        judged = Column[Cell]("targets met", _targets_met)
        columns = [_named(study, "policy"), judged, *cell_columns(study.cells, "answer")]
        return Table.of(columns, study.rows)
    subject = "targets met" if any(cell.targets for cell in study.cells) else "stability"
    corner, steps = f"{subject}, by {study.axis}", [shown(step) for step in study.steps]
    grid = [[_targets_met(study.cell_at(s, step)) for step in study.steps] for s in study.series]
    if len(steps) > max(_STEPS_ACROSS, len(study.series)):
        names = [series.name for series in study.series]
        return Table([corner, *names], list(zip(steps, *grid, strict=True)))
    rows: list[list[Entry]] = [
        [Styled(series.name, swatch=series.colour), *entries]
        for series, entries in zip(study.series, grid, strict=True)
    ]
    return Table([corner, *steps], rows)


def cell_table(study: SweepData, most_rows: int, most_flows: int) -> Table:
    def of_flow(name: str) -> Column[Cell]:
        def entry(cell: Cell) -> Entry:
            if not (flow := result_of(cell, name)):
                return ""
            if flow.judged_by_mean:
                return Styled(delay(flow.mean_delay.mean, study.scale(cell)), flow.verdict)
            return Styled(percent(flow.on_time.mean, flow.reliability), flow.verdict)

        return Column(name, entry)

    columns: list[Column[Cell]] = [
        _named(study, "case"),
        Column("seeds", lambda cell: str(cell.seeds)),
        *map(of_flow, study.flow_names(most_flows)),
        *cell_columns(study.cells, "figures"),
    ]
    return Table.of(columns, study.rows[:most_rows])


def error_table(study: SweepData, most: int) -> Table:
    rows = [(each.label, str(each.seed), each.error) for each in study.sweep.failures[:most]]
    return Table(("case", "seed", "error"), rows)


def _named(study: SweepData, heading: str) -> Column[Cell]:
    colours = {series.name: series.colour for series in study.series}
    return Column(heading, lambda cell: Styled(study.place(cell), swatch=colours[study.name(cell)]))


def _targets_met(cell: Cell | None) -> Entry:
    if not cell:
        return ""
    if not cell.stable:
        return Styled("unstable", "unstable")
    text = f"{cell.targets_met} of {cell.targets}"
    return Styled(text, outcome(cell)) if cell.targets else "stable"
