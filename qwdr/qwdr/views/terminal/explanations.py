"""A diagnosis and its fixes in the terminal."""

from collections.abc import Iterator, Sequence

from rich.text import Text

from qwdr.results.numerals import counted, delay, delay_unit, percent, policy_title
from qwdr.results.standing import is_failing, worst_first
from qwdr.results.summary import Summary
from qwdr.results.tabular import Entry, Table
from qwdr.studies.explanation.diagnosis import featured, hop_table, sentences, slowest
from qwdr.studies.explanation.explanation import Explanation, Fix, FlowDiagnosis
from qwdr.views.run_tables import headline, verdict
from qwdr.views.terminal import console
from qwdr.views.terminal.printing import print_headline, print_notes, print_table, text_of
from qwdr_scenarios.errors import some

_MOST_TOLD, _MOST_LISTED = 4, 20
_WORSE = 1.25  # times its mean delay, from which another flow's loss is mentioned


def print_diagnosis(summary: Summary, flows: Sequence[FlowDiagnosis]) -> None:
    print_headline(*headline(summary))
    title = f"{summary.scenario} under {policy_title(summary.policy)}, seed {summary.seed}"
    console.out.print(f"{title}, {summary.slots:,} slots", soft_wrap=True)
    ranked, (unit, scale) = worst_first(summary), delay_unit(summary)
    told = featured(summary, _MOST_TOLD)
    for f in told:
        console.out.print()
        heading = Text(f"{flows[f].name} ", "bold") + text_of(verdict(summary.flows[f]))
        console.out.print(
            heading + Text(f": {flows[f].reason}" if flows[f].reason else "", "not bold")
        )
        for sentence in sentences(flows[f], summary):
            console.out.print(sentence, soft_wrap=True)
        if flows[f].hops:
            print_table(hop_table(flows[f], summary))
    if rest := [f for f in ranked if f not in told]:
        rows: list[list[Entry]] = []
        for f in rest[:_MOST_LISTED]:
            hop = slowest(flows[f])
            wait = (hop.node, delay(hop.mean_wait, scale)) if hop else ("–", "–")
            mean = delay(flows[f].mean_delay, scale)
            rows.append([flows[f].name, verdict(summary.flows[f]), mean, *wait])
        headings = ("flow", "verdict", f"mean delay ({unit})", "waits longest at", "for")
        print_table(Table(headings, rows))
    if more := len(rest[_MOST_LISTED:]):
        console.out.print(f"and {counted(more, 'more flow')}; --json lists them all")
    print_notes(summary.notes, [flow.name for flow in flows])


def print_fixes(explanation: Explanation) -> None:
    console.out.print(_outcome(explanation))
    for place, fix in enumerate(explanation.fixes, 1):
        console.out.print(f"\n{place}. {fix.description}{' (free)' * fix.free}.", style="bold")
        for line in _effects(explanation, fix):
            console.out.print(f"   {line}", soft_wrap=True)
        console.out.print(f"   {fix.command}", soft_wrap=True)
    print_notes(explanation.notes)


def _outcome(explanation: Explanation) -> str:
    runs = counted(explanation.runs, "run")
    if not explanation.failing:
        if any(flow.has_target for flow in explanation.summary.flows):
            return "Every target is met, so there is nothing to fix."
        return "No flow has a target_delay or a deadline, and none is unstable: nothing to fix."
    if not (explanation.runs or explanation.complete):
        return "No fix was searched for; give --time-limit more seconds for that."
    if not explanation.fixes:
        return f"No fix was found for {some(explanation.failing, 4)}, in {runs}."
    if left := explanation.fixes[0].failing:
        return f"No fix was found for {some(left, 4)}, in {runs}. These mend the other flows:"
    if not explanation.complete:
        return f"The best fixes so far, from {runs}:"
    return f"The smallest fix of each kind, from {runs}:"


def _effects(explanation: Explanation, fix: Fix) -> Iterator[str]:
    unit, scale = delay_unit(explanation.summary)
    mended, slower = [], []
    for before, after in zip(explanation.summary.flows, fix.flows, strict=True):
        text = f"{delay(before.mean_delay, scale)} → {delay(after.mean_delay, scale)} {unit}"
        if is_failing(before) and before.name not in fix.failing:
            if before.deadline:
                shares = (percent(each.on_time, before.reliability) for each in (before, after))
                text = f"{' → '.join(shares)} on time"
            elif before.dropped or (after.delivery_ratio or 1) < 1:
                ratios = (percent(each.delivery_ratio) for each in (before, after))
                text += f" and {' → '.join(ratios)} delivered"
            mended.append(f"{before.name} {text}")
        elif before.mean_delay and (after.mean_delay or 0) > _WORSE * before.mean_delay:
            slower.append(f"{before.name} {text}")
    yield f"On the same traffic: {some(mended, 3)}."
    if slower:
        yield f"It slows {some(slower, 3)}."
    if fix.failing:
        yield f"Still failing: {some(fix.failing, 4)}."
    seeds = counted(fix.seeds, "fresh seed")
    if fix.confirmed:
        yield f"Confirmed on {seeds}."
    elif explanation.summary.recorded:
        yield "Not confirmed: a real TCP may take what it frees. Add your --at options to:"
    elif fix.seeds:
        yield f"Not confirmed: it held on {seeds}, but may fail on others or in a longer run."
    else:
        yield "Not confirmed: there was no time for fresh seeds."
