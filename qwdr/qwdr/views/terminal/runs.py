"""A run's results in the terminal."""

import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from qwdr.results import numerals
from qwdr.results.real_time import timekeeping
from qwdr.results.standing import FAILED
from qwdr.results.stored import StoredRun
from qwdr.results.summary import Summary
from qwdr.views.run_tables import (
    battery_remarks,
    control_table,
    flow_table,
    headline,
    node_table,
    traffic_table,
)
from qwdr.views.terminal import console
from qwdr.views.terminal.printing import print_headline, print_notes, print_reasons, print_table
from qwdr_node.policies import BUILT_IN
from qwdr_scenarios.errors import InputError, RunError, some

_MOST_NODES = 30


def show_summary(
    summary: Summary, as_json: bool, require_targets: bool = False, again: Sequence[str] = ()
) -> None:
    """`again` are the arguments by which another command can repeat the run."""
    if as_json:
        console.print_json(summary.model_dump(mode="json"))
    else:
        _print_tables(summary)
        if again and any(flow.verdict in FAILED for flow in summary.flows):
            command = shlex.join(["qwdr", "explain", *again, *_permission(summary)])
            console.out.print(f"To see why, and what would fix it: {command}", soft_wrap=True)
    if require_targets and not any(flow.has_target for flow in summary.flows):
        warning = "no flow has a target_delay or a deadline, so --require-targets checks nothing"
        console.err.print(f"warning: {warning}", style="yellow", soft_wrap=True)
    if require_targets and not summary.targets_met:
        unmet = [f.name for f in summary.flows if f.has_target and f.verdict != "met"]
        console.exit_unmet(f"targets not met: {some(unmet)}")


def _permission(summary: Summary) -> list[str]:
    """What another command needs in order to import the run's policy."""
    return [] if summary.policy in BUILT_IN else ["--allow-policy", summary.policy]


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
        hint = f"stored up to slot {summary.slots:,}; finish it with: "
        hint += shlex.join(["qwdr", "resume", str(folder), *_permission(summary)])
        if isinstance(error, RunError):
            raise RunError(f"{error}\nThe run is {hint}") from None
        console.err.print(f"interrupted; the run is {hint}", soft_wrap=True)
        raise


def _print_tables(summary: Summary) -> None:
    policy = numerals.policy_title(summary.policy)
    if summary.finished:
        print_headline(*headline(summary))
    state = "" if summary.finished else "UNFINISHED: "
    last = summary.seed + summary.seeds - 1
    seeds = f"seeds {summary.seed} to {last}" if summary.seeds > 1 else f"seed {summary.seed}"
    console.out.print(
        f"{state}{summary.scenario} under {policy}, {seeds}\n{summary.slots:,} slots, "
        f"{summary.reviews:,} reviews, {summary.wall_seconds:.1f} s on {summary.engine}; "
        f"digest {summary.digest}",
        soft_wrap=True,
    )
    if summary.real_time and not summary.real_time.misleading:  # or else it is the first note
        console.out.print(timekeeping(summary.real_time, summary.slots), soft_wrap=True)
    shown = [f for f in summary.flows if f.arrived or f.has_target or not summary.real_time]
    if flows := [flow for flow in shown if flow.judged_by_mean]:
        print_table(flow_table(summary, flows, "means"))
    if flows := [flow for flow in summary.flows if flow.deadline]:
        print_table(flow_table(summary, flows, "deadlines"))
    if summary.real_time and summary.real_time.traffic:
        print_table(traffic_table(summary))
    for remark in numerals.cut_off_remarks(summary):
        console.out.print(remark, style="red", soft_wrap=True)
    print_reasons((flow.name, flow.reason) for flow in summary.flows)
    for remark in numerals.outage_remarks(summary):
        console.out.print(remark, soft_wrap=True)
    short = [f.name for f in summary.flows if f.arrived and not (f.ci95 or f.verdict or f.cut_off)]
    if short and summary.finished and not summary.real_time:
        more = "`qwdr sweep` adds seeds" if summary.fixed_timeline else "raise --slots"
        console.out.print(f"The run is too short to tell for {some(short, 8)}; {more}.")
    if copies := [f"{flow.name} {flow.copies:,}" for flow in summary.flows if flow.copies]:
        remark = f"Copies sent after lost acknowledgements: {some(copies, 8)}."
        console.out.print(remark, soft_wrap=True)
    for remark in numerals.routing_remarks(summary):
        console.out.print(remark, soft_wrap=True)
    print_notes(summary.notes, [each.name for each in summary.flows])
    if summary.nodes:
        print_table(node_table(summary, _MOST_NODES))
        for remark in battery_remarks(summary, _MOST_NODES):
            console.out.print(remark, soft_wrap=True)
    if console.verbose or summary.control.airtime:
        print_table(control_table(summary))
        if remarks := list(numerals.air_remarks(summary)):
            console.out.print(" ".join(remarks))
    for remark in numerals.schedule_remarks(summary):
        console.out.print(remark)
