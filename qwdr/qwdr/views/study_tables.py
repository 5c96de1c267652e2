"""The tables of sweeps and failures, and their notes, for the terminal and for a report's page."""

from collections.abc import Callable, Sequence
from functools import partial
from operator import attrgetter
from typing import Literal

from qwdr.results.numerals import airtime, delay, margin, number, percent, span, whole
from qwdr.results.standing import Estimate
from qwdr.results.tabular import Column, Entry, Styled, Table
from qwdr.studies.failures import sentences
from qwdr.studies.failures.cases import FAILING, Case, Failures, State
from qwdr.studies.sweeps.sweep import Cell, cell_scale, sweep_unit
from qwdr_node.policies import traits_of
from qwdr_scenarios.errors import some
from qwdr_scenarios.files.units import rate, rate_heading

_VERDICT_OF_STATE = {"cut off": "missed", "late": "missed"}


def policy_label(name: str) -> str:
    return name + " (oracle)" * traits_of(name).centralised


def affected_by(path: str, cells: Sequence[Cell]) -> set[str]:
    """The policies but for those to which all the values of a varied path gave the same results."""
    series: dict[str, list[Cell]] = {}
    for cell in cells:
        general = cell.model_copy(update={"values": cell.values | {path: ""}})
        series.setdefault(general.label, []).append(general)
    return {
        first.policy
        for first, *others in series.values()
        if not others or any(cell != first for cell in others)
    }


def with_margin(estimate: Estimate, scale: float = 1.0, page: bool = False) -> list[str | Styled]:
    spread = "" if page and not estimate.mean else margin(estimate, scale)
    text = f" ± {spread}"
    if spread and estimate.ci95 and estimate.mean and estimate.ci95[1] > 2 * estimate.mean:
        text = f" ({span(estimate.ci95, scale)})"  # or else it would seem to reach below 0
    after = Styled(text, "soft" if page else None)
    return [delay(estimate.mean, scale), *[after] * bool(spread)]


def cell_columns(
    cells: Sequence[Cell], view: Literal["terminal", "answer", "figures"]
) -> list[Column[Cell]]:
    """What is shown of a cell as a whole. A page has a brief `answer`, and `figures` further down.

    They follow the columns that say which cell it is.
    """
    terminal, answer, figures = (view == each for each in ("terminal", "answer", "figures"))
    unit, units = sweep_unit(cells), {cell.rate_unit for cell in cells if cell.seeds}
    flows = [flow for cell in cells for flow in cell.flows]
    charged = any(cell.airtime.mean for cell in cells)
    judged = any(cell.targets for cell in cells)
    timed = any(flow.deadline for flow in flows)
    drained = any(cell.shortest_lived for cell in cells)
    drops = any(flow.drop_rate.mean and not flow.deadline for flow in flows)

    def offered(cell: Cell) -> Entry:
        return rate(cell.offered_rate, cell, units) if cell.seeds else "–"

    def delivered(cell: Cell) -> Entry:
        return rate(sum(flow.throughput.mean or 0 for flow in cell.flows), cell, units)

    def mean_delay(cell: Cell) -> Entry:
        if cell.seeds:
            return with_margin(cell.mean_delay, cell_scale(cell, unit), not terminal)
        return Styled("no plan", "undecided") if cell.no_plan else Styled("failed", "missed")

    def targets_met(cell: Cell) -> Entry:
        text = f"{cell.targets_met} of {cell.targets}"
        return Styled(text, "met" if cell.passes else None) if cell.targets else "–"

    def unstable(cell: Cell) -> Entry:
        return str(sum(flow.seeds_unstable > 0 for flow in cell.flows)) if cell.seeds else "–"

    column, a_slot = Column[Cell], "per slot" if terminal else "a slot"
    return [
        column(rate_heading("offered\n", units, a_slot), offered, not answer),
        column(rate_heading("delivered\n", units), delivered, figures),
        column(f"mean delay\n({unit})", mean_delay, not figures, unbroken=True),
        column("control\nairtime", lambda c: airtime(c.airtime.mean), charged),
        column("targets\nmet", targets_met, terminal and judged),
        column("unstable\nflows", unstable, terminal),
        column(
            "worst\ndelivery" + " ratio" * figures,
            lambda c: percent(c.worst_delivery_ratio),
            figures or (terminal and drops),
        ),
        column("queued at the end", lambda c: number(sum(f.queued for f in c.flows)), figures),
        column("worst\non time", lambda c: percent(c.worst_on_time), timed and not figures),
        column(
            "shortest life\n(days)", lambda c: number(c.battery_days.mean), drained and not figures
        ),
        column("first battery to run out", lambda c: c.shortest_lived or "–", drained and figures),
        column("messages a slot", lambda c: with_margin(c.messages_per_slot, page=True), answer),
    ]


def control_note(cells: Sequence[Cell]) -> str:
    free = " Control took no airtime here; control_minislot sets what a round costs."
    text = "Transmissions, rounds and airtime are lower bounds, since control never clashes."
    return text + free * (not any(cell.airtime.mean for cell in cells))


def cut_off_notes(cells: Sequence[Cell], most: int) -> list[str]:
    names = dict.fromkeys(f.name for cell in cells for f in cell.flows if f.seeds_cut_off)
    return [f"Cut off from the destination when some run ends: {some(names, most)}."] * bool(names)


def failure_table(found: Failures, cases: Sequence[Case], page: bool = False) -> Table:
    """A terminal has only the columns that name some flow or source."""

    def harmed(case: Case) -> Entry:
        return whole(len(case.harmed)) if case.flows and case is not found.baseline else "–"

    def naming(heading: str, names: Callable[[Case], Sequence[str]], most: int) -> Column[Case]:
        return Column(
            heading,
            lambda case: some(names(case), most) if page else _brief(names(case)),
            page or any(map(names, cases)),
        )

    def newly(state: State, case: Case) -> list[str]:
        """A miss that is proven only here is named, even if the harm is not."""
        before = set(found.baseline.named(state)).difference(case.blamed_for(state))
        return [name for name in case.named(state) if name not in before]

    def tightest(case: Case) -> Entry:
        if case.flows:
            return sentences.tightest(found, case)
        return (case.error or "") if page else case.outcome

    column = Column[Case]
    columns = [
        column("failure", lambda case: case.label),
        column("verdict", lambda case: _state(case.outcome), page),
        column("flows\nharmed", harmed),
        *(naming(state, partial(newly, state), 6) for state in FAILING),
        naming("undecided", attrgetter("undecided"), 3),
        naming("sources that lose\ntheir destination", attrgetter("silenced"), 6),
        column("left out", lambda case: some(case.left_out, 3), page),
        column("tightest flow\nwith a path", tightest),
    ]
    return Table.of(columns, cases)


def failure_reason_table(found: Failures, most: int) -> Table:
    rows = [
        (failure, some(flows, 8), _state(state), reason)
        for (failure, state, reason), flows in sentences.reasons(found)[:most]
    ]
    return Table(("failure", "flows", "state", "reason"), rows)


def _state(state: str) -> Entry:
    is_judged = state not in ("nothing to judge", "not run")
    return Styled(state, _VERDICT_OF_STATE.get(state, state)) if is_judged else state


def _brief(names: Sequence[str]) -> str:
    return ", ".join(names) if len(names) <= 3 else f"{names[0]} +{len(names) - 1:,}"
