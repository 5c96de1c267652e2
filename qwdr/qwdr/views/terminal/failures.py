"""The ranked failures in the terminal."""

import shlex
from pathlib import Path

from qwdr.results.numerals import counted, policy_title
from qwdr.studies.failures import sentences
from qwdr.studies.failures.cases import Failures
from qwdr.studies.sweeps.sweep import CSV
from qwdr.views.study_tables import failure_table
from qwdr.views.terminal import console
from qwdr.views.terminal.printing import print_headline, print_notes, print_table
from qwdr_scenarios.errors import RunError, printable, some

_MOST_ROWS, _FEWEST_ROWS, _MOST_ERRORS = 20, 5, 10


def show_failures(found: Failures, as_json: bool, out: Path | None, require_targets: bool) -> None:
    """Ends with status 1 if a run failed."""
    if as_json:
        console.print_json(found.model_dump(mode="json"))
    else:
        _print(found, out)
    cases = (found.baseline, *found.cases)
    if broken := [case for case in cases if case.error]:
        for case in broken[:_MOST_ERRORS]:
            line = printable(f"not run: {case.label}: {case.error}")
            console.err.print(line, style="red", soft_wrap=True)
        raise RunError(f"{len(broken):,} of {len(cases):,} cases have no result")
    if require_targets and not found.targets_met:
        unmet = some((case.label for case in cases if not case.targets_met), 8)
        console.exit_unmet(f"targets not met with: {unmet}")


def _print(found: Failures, out: Path | None) -> None:
    print_headline(*sentences.headline(found))
    title = f"{found.scenario} under {policy_title(found.policy)}"
    for line in (f"{title}, {counted(len(found.seeds), 'seed')}", sentences.setting(found)):
        console.out.print(line, soft_wrap=True)
    console.out.print(sentences.baseline(found), soft_wrap=True)
    _print_ranking(found)
    print_notes(found.notes)
    if out:
        report = f"qwdr report {shlex.quote(str(out))}"
        console.out.print(f"The table is in {out / CSV}; for a map: {report}", soft_wrap=True)


def _print_ranking(found: Failures) -> None:
    """Cases that pass are shown only to fill a short list, since they have the least to spare."""
    unmet = sum(bool(case.silenced) or not case.targets_met for case in found.cases)
    shown = found.cases[: min(max(unmet, _FEWEST_ROWS), _MOST_ROWS)]
    print_table(failure_table(found, shown))
    if rest := found.cases[len(shown) :]:
        harmful = sum(bool(case.harmed) for case in rest)
        line = f"and {len(rest):,} more, {harmful:,} of them harmful; --json lists them all"
        console.out.print(line, soft_wrap=True)
