"""A run's results in the terminal."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import typer
from rich import box
from rich.table import Table
from rich.text import Text

from coordinator.stored import StoredRun
from coordinator.summary import FlowSummary, Summary
from qwdr.cli import console
from qwdr.numerals import delay, delay_unit, number
from scenarios.errors import InputError, RunError, some

VERDICT_STYLES = {"met": "green", "missed": "red", "unstable": "bold red", "undecided": "yellow"}


def verdict(flow: FlowSummary) -> Text:
    return Text(flow.verdict or "", style=VERDICT_STYLES.get(flow.verdict or "", ""))


def new_table(first: str, *headings: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column(Text(first), overflow="fold")
    for heading in headings:
        table.add_column(Text(heading), justify="right", overflow="fold")
    return table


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
    policy = summary.policy + " (a centralised oracle)" * (summary.policy == "max-weight")
    state = "" if summary.finished else "UNFINISHED: "
    console.out.print(
        f"{state}{summary.scenario} under {policy}, seed {summary.seed}\n{summary.slots:,} slots, "
        f"{summary.reviews:,} reviews, {summary.wall_seconds:.1f} s on {summary.engine}; "
        f"digest {summary.digest}",
        soft_wrap=True,
    )
    drops = any(flow.dropped for flow in summary.flows)
    headings = [f"mean delay\n({unit})", "95% interval", "p95", "p99", "target", "verdict"]
    table = new_table("flow", "throughput\n(per slot)", *["dropped"] * drops, *headings)
    for flow in summary.flows:
        interval = " – ".join(delay(end, scale) for end in flow.ci95) if flow.ci95 else "–"
        table.add_row(
            Text(flow.name),
            number(flow.throughput),
            *[f"{flow.dropped:,}"] * drops,
            delay(flow.mean_delay, scale),
            interval,
            *(delay(value, scale) for value in (flow.p95_delay, flow.p99_delay, flow.target_delay)),
            verdict(flow),
        )
    console.out.print(table)
    short = [f.name for f in summary.flows if f.arrived and not f.ci95 and f.verdict != "unstable"]
    if short and summary.finished:
        console.out.print(f"The run is too short to tell for {some(short, 8)}; raise --slots.")
    _print_control(summary)


def _print_control(summary: Summary) -> None:
    control, reviews = summary.control, max(1, summary.reviews)
    table = new_table("control, per review", "messages", "bytes")
    for kind, cost in control.by_kind.items():
        if cost.messages:
            name = kind.replace("beta", "β")
            table.add_row(name, number(cost.messages / reviews), number(cost.bytes / reviews))
    table.add_row("all", number(control.messages / reviews), number(control.bytes / reviews))
    console.out.print(table)
    if summary.collisions:
        console.out.print(f"{summary.collisions:,} transmissions collided.")
    if summary.optimality is not None:
        console.out.print(f"Schedules reached {summary.optimality:.1%} of the best weight.")
