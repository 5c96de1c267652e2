"""Replays and traces in the terminal."""

from itertools import groupby

from qwdr.results.numerals import (
    airtime,
    counted,
    delay,
    delay_unit,
    number,
    percent,
    span,
    targets,
)
from qwdr.results.tabular import Entry, Table
from qwdr.studies.replays.replaying import Replay
from qwdr.studies.replays.trace import ReviewTrace
from qwdr.views.run_tables import verdict
from qwdr.views.terminal import console
from qwdr.views.terminal.printing import print_notes, print_reasons, print_table

_AGAINST_BEST = ("objective", "of\noptimum", "of best\nschedule")


def print_replay(replay: Replay) -> None:
    original = replay.original
    extent = f"{original.reviews:,} reviews" + " of this unfinished run" * (not original.finished)
    if replay.verified is None:
        _print_side_by_side(replay)
    elif replay.verified and replay.node is not None:
        console.out.print(f"identical: node {replay.node} sent what is recorded in all {extent}")
    elif replay.verified:
        text = f"identical: all {extent} match on {replay.engine}; digest {original.digest}"
        console.out.print(text, soft_wrap=True)
    if replay.verified is None or replay.notes:
        print_reasons((flow.name, flow.reason) for flow in replay.flows)
    print_notes(replay.notes)


def _print_side_by_side(replay: Replay) -> None:
    sides = {"stored": replay.original, "replay": replay}
    unit, scale = delay_unit(replay)
    others = ("delivery\nratio", "target", "verdict")
    headings = [heading for side in sides for heading in (f"{side}\n({unit})", *others)]
    console.out.print(
        f"Mean delay as stored, under {replay.original.policy}, and replayed, under {replay.policy}"
    )
    rows: list[list[Entry]] = []
    for name in dict.fromkeys(flow.name for side in sides.values() for flow in side.flows):
        cells: list[Entry] = []
        for summary in sides.values():
            flow = next((each for each in summary.flows if each.name == name), None)
            if flow is None:
                cells += [""] * 4
                continue
            mean = delay(flow.mean_delay, scale) + f"\n{span(flow.ci95, scale)}" * bool(flow.ci95)
            # Every packet that is delivered is on time, so the two shares need only one column.
            share = flow.on_time if flow.deadline else flow.delivery_ratio
            cells += [mean, percent(share, flow.reliability), targets(flow, scale)]
            cells.append(verdict(flow))
        rows.append([name, *cells])
    means = [delay(summary.mean_delay, scale) for summary in sides.values()]
    costs = [number(each.control.messages / max(1, each.slots)) for each in sides.values()]
    totals = {"all packets": means, "control msgs a slot": costs}
    if any(shares := [each.control.airtime for each in sides.values()]):
        totals["control airtime"] = [airtime(share) for share in shares]
    rows.append([])
    rows += ([name, stored, "", "", "", replayed] for name, (stored, replayed) in totals.items())
    table = Table(["flow", *headings], rows, unbroken=(1, 4, 5, 8))  # the delays and the verdicts
    print_table(table, edge=False)  # so that 80 columns break no word


def print_trace(trace: ReviewTrace) -> None:
    first = trace.slot + trace.idle
    last = first + trace.length - 1
    console.out.print(f"Review {trace.review}: slots {trace.slot} to {last}", style="bold")
    if trace.idle:
        console.out.print(f"Control took the first {counted(trace.idle, 'slot')}.")
    _print_convergence(trace)
    shown = [e for e in trace.elements if e.flow or e.slots]
    if unused := len(trace.elements) - len(shown):
        console.out.print(f"Left out: {counted(unused, 'link')} that no dynamic flow asked for.")
    rows = [
        [e.label, f"{e.backlog:,}", f"{e.rate:,}", number(e.weight), number(e.gradient)]
        for e in shown
    ]
    print_table(Table(("element", "queue", "rate", "weight", "gradient"), rows))
    _print_published(trace)
    _print_betas(trace)
    slots = [f"slot {slot}" for slot in range(first, last + 1)]
    rows = [
        [e.label, f"{e.share:.4f}"]
        + [str(e.packets[i]) if i in e.slots else "·" for i in range(trace.length)]
        for e in shown
    ]
    print_table(Table(("element", "final share", *slots), rows))
    console.out.print("A number is the packets that got through in a slot that the element held.")


def _print_convergence(trace: ReviewTrace) -> None:
    found = trace.convergence
    figures = {
        "optimum of the linear programme": found.optimum,
        "best real schedule": found.best_schedule,
        "final shares": found.final_shares,
        "slots taken": found.slots,
    }
    if found.optimum != 0:
        rows = [(name, *_against_best(trace, value)) for name, value in figures.items()]
        print_table(Table(("Σ gradient × share", *_AGAINST_BEST), rows))
    for note in found.notes:
        console.out.print(note)
    print_notes([each.reason for each in trace.unserved])


def _against_best(trace: ReviewTrace, value: float | None) -> list[str]:
    if value is None:
        return ["–"] * 3
    bests = (trace.convergence.optimum, trace.convergence.best_schedule)
    return [_objective(value), *(f"{value / best:.1%}" if best else "–" for best in bests)]


def _objective(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:,.5g}"


def _print_published(trace: ReviewTrace) -> None:
    for round_, messages in groupby(trace.published, lambda message: message.round):
        told = [(*each, message.heard_by) for message in messages for each in message.values]
        rows = [
            [
                who,
                *(f"{v:.6g}" if isinstance(v, float) else str(v) for v in named.values()),
                ", ".join(heard_by),
            ]
            for who, named, heard_by in told
        ]
        if rows:
            print_table(Table((f"round {round_}", *told[0][1], "heard by"), rows))


def _print_betas(trace: ReviewTrace) -> None:
    ends = {beta.cycle: beta for beta in trace.betas}
    told = [beta for beta in trace.betas if beta.values or beta is ends[beta.cycle]]
    if told:
        value = "price" if trace.prices else "β_ex"
        headings = ("cycle", "sender", "set", value, "heard by", *_AGAINST_BEST)
        rows = [
            (
                str(beta.cycle),
                beta.sender,
                "\n".join(name for name, _ in beta.values),
                "\n".join(f"{value:.4g}" for _, value in beta.values) or "none",
                ", ".join(beta.heard_by),
                "*" * (not beta.feasible) + _objective(beta.objective),
                *_against_best(trace, beta.scaled_objective)[1:],
            )
            for beta in told
        ]
        print_table(Table(headings, rows, unbroken=(2, 3, 5, 6, 7)))
    if not all(beta.feasible for beta in told):
        console.out.print(
            "* Not feasible: a share is negative or a set sums to more than 1. "
            "The percentages are those after clipping and scaling."
        )
    if quiet := sum(not beta.values for beta in trace.betas):
        console.out.print(
            f"{quiet} of {len(trace.betas)} β_ex messages said that no set was violated. "
            "`--json` lists them all."
        )
