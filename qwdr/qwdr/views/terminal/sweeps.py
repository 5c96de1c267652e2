"""A sweep or a comparison in the terminal."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from qwdr.results.numerals import delay, number, percent, queue_raises, targets
from qwdr.results.tabular import Column, Entry, Styled, Table
from qwdr.studies.sweeps.sweep import (
    CSV,
    MANIFEST,
    PARQUET,
    Cell,
    FlowResult,
    LoadLimit,
    Sweep,
    cell_scale,
    sweep_unit,
)
from qwdr.views.study_tables import (
    affected_by,
    cell_columns,
    control_note,
    cut_off_notes,
    policy_label,
    with_margin,
)
from qwdr.views.terminal import console
from qwdr.views.terminal.printing import print_headline, print_notes, print_reasons, print_table
from qwdr_scenarios.errors import RunError, printable, some
from qwdr_scenarios.files.units import rate, rate_heading

_MOST_FAILURES = 10
_ANY = "any"
_OF_CONTROL = re.compile(r"control_.*|policy\.(cycles|repeats|k0|min_review|max_review)")
_Row = TypeVar("_Row", Cell, LoadLimit)


def show_sweep(sweep: Sweep, as_json: bool, out: Path | None) -> None:
    """Ends with status 1 if a run failed."""
    if as_json:
        console.print_json(sweep.model_dump(mode="json"))
    elif any(cell.seeds for cell in sweep.cells):
        _print_tables(sweep)
        if out:
            console.out.print(f"The table is in {out / CSV} and {PARQUET}.", soft_wrap=True)
    else:
        print_notes(sweep.notes)
    exit_on_failures([sweep])


def exit_on_failures(sweeps: Sequence[Sweep]) -> None:
    failures = [failure for sweep in sweeps for failure in sweep.failures]
    for failure in failures[:_MOST_FAILURES]:
        line = printable(f"failed: {failure.label}, seed {failure.seed}: {failure.error}")
        console.err.print(line, style="red", soft_wrap=True)
    if failures:
        runs = sum(max(cell.seeds, len(s.seeds)) for s in sweeps for cell in s.cells)
        raise RunError(
            f"{len(failures):,} of {runs:,} runs failed, and are left out of the figures"
        )


@contextmanager
def how_to_go_on(out: Path | None) -> Iterator[None]:
    try:
        yield
    except (RunError, KeyboardInterrupt):
        if out and ((out / MANIFEST).is_file() or any(out.glob(f"*/{MANIFEST}"))):
            console.err.print(
                f"Finished runs are kept in {out}; the same command, without --overwrite, "
                "does the rest.",
                soft_wrap=True,
            )
        raise


def _flow_entry(flow: FlowResult, scale: float) -> Entry:
    """The mean delay, with the verdict under it."""
    entry = with_margin(flow.mean_delay, scale)
    if queue_raises(flow.mean_delay.mean, flow.mean_delay_with_queued):
        entry = [f"{delay(flow.mean_delay.mean, scale)}\n{number(flow.queued)} queued"]
    if flow.deadline:
        entry.append(f"\n{percent(flow.on_time.mean, flow.reliability)} on time")
    elif flow.delivery_ratio.mean not in (None, 1):
        entry.append(f"\n{percent(flow.delivery_ratio.mean)} delivered")
    if flow.verdict:
        entry.append(Styled(f"\n{flow.verdict}", flow.verdict))
    if flow.seeds_cut_off:
        entry.append(Styled("\ncut off", "missed"))
    if flow.seeds_unstable and flow.verdict != "unstable":
        entry.append(Styled(f"\nunstable in {flow.seeds_unstable}", "undecided"))
    return entry


def _without_repeats(sweep: Sweep) -> Sweep:
    """Where all the values of a path give a policy the same results, one row stands for them."""
    for path in sweep.varied:
        affected = affected_by(path, sweep.cells)
        cells, limits = _once(path, affected, sweep.cells), _once(path, affected, sweep.limits)
        sweep = sweep.model_copy(update={"cells": cells, "limits": limits})
    return sweep


def _once(path: str, affected: set[str], rows: Sequence[_Row]) -> list[_Row]:
    kept: list[_Row] = []
    for row in rows:
        if row.policy in affected:
            kept.append(row)
        elif (general := row.model_copy(update={"values": row.values | {path: _ANY}})) not in kept:
            kept.append(general)
    return kept


def _headline(sweep: Sweep) -> tuple[str, str]:
    def place(each: Cell | LoadLimit) -> str:
        values = [f"{path}={value}" for path, value in each.values.items() if value != _ANY]
        if isinstance(each, Cell) and len({cell.load for cell in sweep.cells}) > 1:
            values.insert(0, f"load {each.load:g}")
        return policy_label(each.policy) + f" ({', '.join(values)})" * bool(values)

    cells = [cell for cell in sweep.cells if cell.seeds]
    if reached := [limit for limit in sweep.limits if limit.max_load]:
        ranked = sorted(reached, key=lambda limit: -(limit.max_load or 0))
        loads = some((f"{each.max_load:g} under {place(each)}" for each in ranked), 4)
        text = f"The highest load tried with all targets met is {loads}"
        if doubtful := [place(each) for each in ranked if _is_only_undecided(sweep, each)]:
            return f"{text}. The next is only undecided under {some(doubtful, 4)}", "unsure"
        return text, "plain"
    targets = any(cell.targets for cell in cells)
    state = "Every target is met" if targets else "Every flow is stable"
    if len(passing := [cell for cell in cells if cell.passes]) == len(sweep.cells):
        return f"{state} in all {len(passing):,} cases" if passing[1:] else state, "good"
    if passing:
        count = f"{len(passing):,} of {len(sweep.cells):,} cases"
        return f"{state} in {count}: {some(map(place, passing), 4)}", "plain"
    if not targets:
        return "No case is stable", "bad"
    return "No case is shown to meet every target", "bad"


def _print_tables(sweep: Sweep) -> None:
    sweep = _without_repeats(sweep)
    print_headline(*_headline(sweep))
    unit = sweep_unit(sweep.cells)
    seeds = sweep.seeds
    over = f"means over seeds {seeds[0]} to {seeds[-1]}" if seeds[1:] else f"seed {seeds[0]}"
    console.out.print(
        f"{sweep.scenario}: {over}; ± is a 95% interval's longer side", soft_wrap=True
    )
    if sweep.limits:
        _print_limits(sweep)
    table = Table.of(
        [*_place(sweep, "policy"), *cell_columns(sweep.cells, "terminal")], sweep.cells
    )
    print_table(table)
    if sweep.kind == "comparison":
        _print_flows(sweep, unit, max(cell_scale(cell, unit) for cell in sweep.cells))
    studied = any(map(_OF_CONTROL.fullmatch, sweep.varied))
    if console.verbose or studied or any(cell.airtime.mean for cell in sweep.cells):
        _print_control(sweep)
    print_reasons(
        (f"{flow.name} ({cell.policy if sweep.kind == 'comparison' else cell.label})", flow.reason)
        for cell in _worth_explaining(sweep)
        for flow in cell.flows
    )
    for text in cut_off_notes(sweep.cells, 8):
        console.out.print(text, style="red", soft_wrap=True)
    print_notes(sweep.notes, [flow.name for cell in sweep.cells for flow in cell.flows])
    if any(cell.oracle for cell in sweep.cells):
        console.out.print(
            "The oracle is centralised: one agent hears every queue and picks the maximum-weight "
            "schedule, which is not always the one with the least delay."
        )


def _worth_explaining(sweep: Sweep) -> Sequence[Cell]:
    """Where loads were tried, the first that fails. The heavier ones fail for the same reasons."""
    failing = [(limit.policy, limit.values, limit.fails_at) for limit in sweep.limits]
    return [c for c in sweep.cells if not failing or (c.policy, c.values, c.load) in failing]


def _place(sweep: Sweep, heading: str) -> list[Column[Cell]]:
    def varied(path: str) -> Column[Cell]:
        return Column(path, lambda cell: str(cell.values[path]))

    return [
        Column(heading, lambda cell: policy_label(cell.policy), unbroken=True),
        *map(varied, sweep.varied),
        Column("load", lambda cell: f"{cell.load:g}", sweep.kind == "sweep"),
    ]


def _print_control(sweep: Sweep) -> None:
    costs: list[Column[Cell]] = [
        Column("messages\nper slot", lambda cell: number(cell.messages_per_slot.mean)),
        Column("bytes\nper slot", lambda cell: number(cell.bytes_per_slot.mean)),
        Column("transmissions\nper slot", lambda cell: number(cell.transmissions_per_slot.mean)),
        Column("rounds\nper review", lambda cell: number(cell.rounds.mean)),
    ]
    print_table(Table.of([*_place(sweep, "control"), *costs], sweep.cells))
    console.out.print(control_note(sweep.cells))


def _print_flows(sweep: Sweep, unit: str, scale: float) -> None:
    cells = [cell for cell in sweep.cells if cell.seeds]
    units = {flow.rate_unit for cell in cells for flow in cell.flows}
    offered = rate_heading("offered\n", units, "")
    fit = max(1, (console.out.width - 30) // 16)  # policies that fit side by side
    parts = -(-len(cells) // fit)
    width = -(-len(cells) // parts)
    for first in range(0, len(cells), width):
        shown = cells[first : first + width]
        headings = [cell.policy + "\n(oracle)" * cell.oracle for cell in shown]
        rows = [
            [
                flows[0].name,
                rate(flows[0].offered_rate, flows[0], units),
                targets(flows[0], scale),
                *(_flow_entry(flow, scale) for flow in flows),
            ]
            for flows in zip(*(cell.flows for cell in shown), strict=True)
        ]
        print_table(Table([f"delay ({unit})", offered, "target", *headings], rows))


def _first_failing(sweep: Sweep, limit: LoadLimit) -> list[Cell]:
    failing = limit.policy, limit.values, limit.fails_at
    return [cell for cell in sweep.cells if (cell.policy, cell.values, cell.load) == failing]


def _unplanned(sweep: Sweep, limit: LoadLimit) -> bool:
    return any(cell.no_plan for cell in _first_failing(sweep, limit))


def _is_only_undecided(sweep: Sweep, limit: LoadLimit) -> bool:
    verdicts = {flow.verdict for cell in _first_failing(sweep, limit) for flow in cell.flows}
    return verdicts - {"met", None} == {"undecided"}


def _print_limits(sweep: Sweep) -> None:
    headings = ("highest load with\nall targets met", "not at", "because of")
    rows = [
        [
            policy_label(limit.policy),
            *map(str, limit.values.values()),
            "none" if limit.max_load is None else f"{limit.max_load:g}",
            "–" if limit.fails_at is None else f"{limit.fails_at:g}",
            some(limit.limited_by, 4) or ("no plan" if _unplanned(sweep, limit) else "–"),
        ]
        for limit in sweep.limits
    ]
    print_table(Table(["policy", *sweep.varied, *headings], rows))
