"""A run's results in the terminal."""

import shlex
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import typer
from rich import box
from rich.table import Table
from rich.text import Text

from qwdr import numerals
from qwdr.cli import console
from qwdr.numerals import delay, delay_unit, number, percent, queue_matters, span
from qwdr_coordinator.results.stored import StoredRun
from qwdr_coordinator.results.summary import FlowSummary, Summary
from qwdr_scenarios.errors import InputError, RunError, some
from qwdr_scenarios.files.units import rate, rate_heading

VERDICT_STYLES = {"met": "green", "missed": "red", "unstable": "bold red", "undecided": "yellow"}
_MOST_LINES = 12


def verdict(flow: FlowSummary) -> Text:
    return Text(flow.verdict or "", style=VERDICT_STYLES.get(flow.verdict or "", ""))


def new_table(first: str, *headings: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column(Text(first), overflow="fold")
    for heading in headings:
        table.add_column(Text(heading), justify="right", overflow="fold")
    return table


def print_reasons(reasons: Iterable[tuple[str, str | None]]) -> None:
    """Each reason once, after the names that share it."""
    named: dict[str, list[str]] = {}
    for name, reason in reasons:
        if reason:
            named.setdefault(reason, []).append(name)
    _print_some([f"{some(names, 8)}: {reason}" for reason, names in named.items()], "")


def print_notes(notes: Sequence[str]) -> None:
    _print_some([f"note: {note}" for note in notes], "yellow")


def _print_some(lines: Sequence[str], style: str) -> None:
    for line in lines[:_MOST_LINES]:
        console.out.print(line, style=style, soft_wrap=True)
    if more := len(lines[_MOST_LINES:]):
        console.out.print(f"and {more:,} more; --json lists them all")


def show_summary(summary: Summary, as_json: bool, require_targets: bool = False) -> None:
    if as_json:
        console.print_json(summary.model_dump(mode="json"))
    else:
        _print_tables(summary)
    if require_targets and not summary.targets_met:
        unmet = [f.name for f in summary.flows if f.target_delay and f.verdict != "met"]
        console.err.print(f"targets not met: {some(unmet)}", soft_wrap=True)
        raise typer.Exit(3)


@contextmanager
def partial_results(folder: Path | None, as_json: bool) -> Iterator[None]:
    """If the run ends early, show what was stored and how to go on."""
    try:
        yield
    except (RunError, KeyboardInterrupt) as error:
        try:
            summary = StoredRun(folder).summary if folder else None
        except InputError:
            summary = None
        if summary is None or summary.finished:
            raise
        if summary.slots or as_json:
            show_summary(summary, as_json)
        hint = f"stored up to slot {summary.slots:,}; finish it with: qwdr resume "
        hint += shlex.quote(str(folder))
        if isinstance(error, RunError):
            raise RunError(f"{error}\nThe run is {hint}") from None
        console.err.print(f"interrupted; the run is {hint}", soft_wrap=True)
        raise


def _print_tables(summary: Summary) -> None:
    unit, scale = delay_unit(summary)
    policy = numerals.policy_title(summary.policy)
    state = "" if summary.finished else "UNFINISHED: "
    console.out.print(
        f"{state}{summary.scenario} under {policy}, seed {summary.seed}\n{summary.slots:,} slots, "
        f"{summary.reviews:,} reviews, {summary.wall_seconds:.1f} s on {summary.engine}; "
        f"digest {summary.digest}",
        soft_wrap=True,
    )
    queues = any(map(queue_matters, summary.flows))
    headings = [f"mean delay\n({unit})", "95%\ninterval", "p95", "p99", "target", "verdict"]
    units = {flow.rate_unit for flow in summary.flows}
    offered = rate_heading("offered\n", units)
    table = new_table("flow", offered, "delivery\nratio", *["queued"] * queues, *headings)
    if queues and console.out.width < 90:
        table.padding = (0, 0, 0, 0)
    for flow in summary.flows:
        table.add_row(
            Text(flow.name),
            rate(flow.offered_rate, flow, units),
            percent(flow.delivery_ratio),
            *[f"{flow.queued:,}"] * queues,
            delay(flow.mean_delay, scale),
            span(flow.ci95, scale),
            *(delay(value, scale) for value in (flow.p95_delay, flow.p99_delay, flow.target_delay)),
            verdict(flow),
        )
    console.out.print(table)
    print_reasons((flow.name, flow.reason) for flow in summary.flows)
    short = [f.name for f in summary.flows if f.arrived and not f.ci95 and not f.verdict]
    if short and summary.finished:
        console.out.print(f"The run is too short to tell for {some(short, 8)}; raise --slots.")
    print_notes(summary.notes)
    _print_control(summary)


def _print_control(summary: Summary) -> None:
    table, reviews = new_table("control, per review", "messages", "bytes"), max(1, summary.reviews)
    for kind, messages, size in numerals.control_costs(summary):
        table.add_row(kind, number(messages / reviews), number(size / reviews))
    console.out.print(table)
    for remark in numerals.schedule_remarks(summary):
        console.out.print(remark)
