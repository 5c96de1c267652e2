"""The paper's Table I in the terminal, beside ours."""

from collections.abc import Sequence

from qwdr.results.numerals import margin, number
from qwdr.results.tabular import Entry, Styled, Table
from qwdr.results.verdicts import FEWEST_SEEDS
from qwdr.studies.sweeps.paper import FLOWS, PRINTED, PaperRow, Reading, others_gaining, readings
from qwdr.studies.sweeps.sweep import FlowResult
from qwdr.views.study_tables import policy_label
from qwdr.views.terminal import console
from qwdr.views.terminal.printing import print_headline, print_table

_MARKS = {"met": "✓", "missed": "✗", "undecided": "?", "unstable": "↑"}


def print_paper_table(rows: Sequence[PaperRow]) -> None:
    seeds, found = rows[0].measured.seeds, readings(rows)
    total, met = sum(len(row.targets) for row in rows), sum(r.printed_targets_met for r in rows)
    counts = "".join(
        f", {each.policy}{' with scaled rate' * each.weight_scales_rate} {each.targets_met}"
        for each, _ in found
    )
    print_headline(f"Of {total} targets, met by: the paper {met}{counts}", "plain")
    console.out.print(
        "Mean delays in slots: Table I of Krishnan and Sharma, and ours with 95% intervals "
        f"(seeds {seeds[0]} to {seeds[-1]})"
    )
    lines: list[Sequence[Entry]] = []
    for i, row in enumerate(rows):
        title = f"{row.row}: {'' if row.targets else 'no '}targets"
        asked = [f"{row.targets[flow]:g}" if flow in row.targets else "" for flow in FLOWS]
        lines.append([Styled(text, "bold") for text in (title, *asked)])
        lines.append(["the paper", *(_printed(row, flow) for flow in FLOWS)])
        for reading, cells in found:
            lines.append([_reading_label(reading, ",\n"), *map(_measured, cells[i].flows)])
        lines.append([])
    print_table(Table(["row", *FLOWS], lines, unbroken=[0]))
    console.out.print("  ".join(f"{mark} {verdict}" for verdict, mark in _MARKS.items()))
    console.out.print("An interval is not symmetric, and ± is its longer side.")
    _print_readings(rows, [reading for reading, _ in found])
    flows = [flow for _, cells in found for cell in cells for flow in cell.flows]
    if len(seeds) < FEWEST_SEEDS:
        console.out.print("So few seeds give very wide and uneven intervals. Use more `--seeds`.")
    if any(flow.verdict == "unstable" or "too short" in (flow.reason or "") for flow in flows):
        console.out.print(
            "Some queues were still filling when their runs ended, so the longest means are too "
            "low, and are not to be compared with the paper's. Use more `--slots`."
        )
    console.out.print(
        "The paper omits its channel constants. Two were fitted to row 1, so agreement there is a "
        "calibration, not a reproduction."
    )


def _reading_label(reading: Reading, comma: str) -> str:
    return policy_label(reading.policy) + f"{comma}scaled rate" * reading.weight_scales_rate


def _print_readings(rows: Sequence[PaperRow], found: Sequence[Reading]) -> None:
    asked, met = sum(len(row.targets) for row in rows), sum(r.printed_targets_met for r in rows)
    others = sum(flow not in row.targets for row in rows[1:] for flow in FLOWS)
    gaining = others_gaining(rows, [*PRINTED.values()])
    lines = [["the paper", "", f"{met} of {asked}", f"{gaining} of {others}", ""]]
    lines += [
        [
            _reading_label(each, ", "),
            "–" if each.error is None else f"{each.error:.2f}",
            f"{each.means_within_target} of {asked}",
            f"{each.others_gaining} of {others}",
            "" if each.extra_share is None else f"{each.extra_share:.1%}",
        ]
        for each in found
    ]
    headings = ["rows 2 to 5", "error", "means within target", "other flows gain", "extra sent"]
    console.out.print()
    print_table(Table(headings, lines, unbroken=[0]))
    console.out.print(
        "The error is the root mean square of ln(delay / the flow's delay in row 1), less the same "
        "in the paper."
    )
    if any(each.weight_scales_rate for each in found):
        console.out.print(
            "Scaled rate is `policy.weight_scales_rate`: a late flow sends above its link's rate. "
            "Extra sent is the share of such transmissions, in the row with most. That reading was "
            "chosen after seeing the table, and does not show what the authors did."
        )


def _printed(row: PaperRow, flow: str) -> Entry:
    delay, target = row.printed[flow], row.targets.get(flow)
    return _marked(str(delay), None if target is None else "met" if delay <= target else "missed")


def _measured(flow: FlowResult) -> Entry:
    figure, spread = _marked(number(flow.mean_delay.mean), flow.verdict), margin(flow.mean_delay)
    return [figure, Styled(f"\n± {spread}", "soft")] if spread else figure


def _marked(figure: str, verdict: str | None) -> Styled:
    return Styled(f"{_MARKS[verdict]} {figure}" if verdict else figure, verdict)
