"""Trace files, read into the scenario so that it stands alone."""

import logging
import statistics
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

from scenarios import limits
from scenarios.errors import InputError, Place, Problem, shown, some, suggest
from scenarios.fields import Model
from scenarios.layout import key
from scenarios.numerals import is_number
from scenarios.schema import ArrivalTrace, Scenario, Trace
from scenarios.table import Table, parse_table
from scenarios.text import read_text

_log = logging.getLogger("qwdr")
_M = TypeVar("_M", bound=Model)
_ARRIVALS = ("packets", "arrivals", "count", "value", "values")
_RATES = ("rate", "capacity", "packets", "value", "values")
_TIMES = ("time", "t", "timestamp", "date", "datetime", "seconds", "times", "timems", "index")


def with_traces(scenario: Scenario, folder: Path) -> tuple[Scenario, list[Problem]]:
    """The scenario with `values` in place of each `file`, and the files that would not load."""
    inliner = _Inliner(folder)
    return inliner.within(scenario, ()), inliner.problems


class _Inliner:
    _HOLDERS = ("channel", "arrivals", "links", "flows", "sources")

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._read: dict[tuple[str, str | None, bool], tuple[int, ...]] = {}
        self.problems: list[Problem] = []

    def within(self, model: _M, place: Place) -> _M:
        if isinstance(model, Trace):
            if model.file is None:
                if model.column is not None:
                    self.problems.append(Problem(place, "`column` needs a `file`; add or drop one"))
                return model
            update = {"file": None, "column": None, "values": self._values(model, place)}
            return model.model_copy(update=update)
        changes: dict[str, object] = {}
        for name in self._HOLDERS:
            part = vars(model).get(name)
            if isinstance(part, tuple):
                items = tuple(self.within(item, (*place, name, i)) for i, item in enumerate(part))
                if any(new is not old for new, old in zip(items, part, strict=True)):
                    changes[name] = items
            elif part is not None and (new := self.within(part, (*place, name))) is not part:
                changes[name] = new
        return model.model_copy(update=changes) if changes else model

    def _values(self, trace: Trace, place: Place) -> tuple[int, ...]:
        if trace.values:
            self.problems.append(Problem(place, "has both `file` and `values`; keep one"))
        file, arrivals = trace.file or "", isinstance(trace, ArrivalTrace)
        wanted = (file, trace.column, arrivals)
        if wanted not in self._read:
            try:
                path = self._folder / file
                self._read[wanted] = read_trace(path, trace.column, arrivals=arrivals)
            except InputError as error:
                self._read[wanted] = ()
                self.problems += [Problem((*place, "file"), row) for row in str(error).split("\n")]
        return self._read[wanted]


def read_trace(path: Path, column: str | None = None, *, arrivals: bool = True) -> tuple[int, ...]:
    """One whole number for each slot. Slots that the file skips get no arrivals, or keep a rate."""
    usual = _ARRIVALS if arrivals else _RATES
    names = {key(column)} if column and not column.isdecimal() else {*usual, "slot", *_TIMES}

    def is_header(keys: Sequence[str]) -> bool:
        return not names.isdisjoint(keys) and not any(
            k[:1].isdigit() for k in keys if k not in names
        )

    text = read_text(path, lossy=True)
    table = parse_table(text, str(path), is_header, lambda cells: any(map(is_number, cells)))
    chosen = _column(table, column, usual)
    values = _whole_numbers(table, chosen, limits.LINK_RATE)
    slot = table.find("slot")
    slots = [] if slot is None or slot == chosen else _whole_numbers(table, slot, limits.SLOTS)
    if not slots:
        _check_even_times(table, chosen)
    if table.width == 1:
        _check_blank_rows(table, text.split("\n"))
    table.faults.check()
    if any(b != a + 1 for a, b in pairwise(slots)):
        values = _by_slot(table, slots, values, arrivals)
    if len(values) > limits.TRACE_SLOTS:
        raise InputError(f"{path}: is over the limit of {limits.TRACE_SLOTS:,} slots; shorten it")
    return tuple(values)


def _column(table: Table, wanted: str | None, usual: Sequence[str]) -> int:
    headings = [table.heading(column) for column in range(table.width)]
    where = f"{table.origin}, line {(table.header or table.rows[0]).line}"
    if wanted is not None:
        if headings.count(wanted) == 1:
            return headings.index(wanted)
        if (found := table.find(key(wanted))) is not None:
            return found
        if wanted.isdecimal() and 1 <= int(wanted) <= table.width:
            return int(wanted) - 1
        hint = suggest(wanted, headings) if table.header else "With no header, give its number."
        raise InputError(f"{where}: there is no column {shown(wanted)}. {hint}")
    if (found := table.find(*usual)) is not None:
        return found
    left = [c for c, heading in enumerate(headings) if key(heading) not in ("slot", *_TIMES)]
    if len(left) > 1:
        left = [c for c in left if any(map(is_number, table.cells(c)[:100]))]
    if len(left) != 1:
        text = f"cannot tell which column holds the {usual[0]}: {some(map(shown, headings))}"
        raise InputError(f"{where}: {text}; add `column:` with its name or number")
    return left[0]


def _whole_numbers(table: Table, column: int, most: int) -> list[int]:
    values = table.numbers(column)
    for row, value in zip(table.rows, values, strict=True):
        if value is not None and not (0 <= value <= most and value.is_integer()):
            text = f"{shown(row.cells[column])} should be a whole number from 0 to {most:,}"
            table.faults.add(row.line, f"{table.heading(column)}: {text}")
    return [int(value or 0) for value in values]


def _check_blank_rows(table: Table, lines: list[str]) -> None:
    """With one column, an empty cell and a blank line look alike, but skipping one shifts time."""
    blank = []
    for line in range(1 + (table.header.line if table.header else 0), table.rows[-1].line):
        written = lines[line - 1].strip()
        if written == '""':
            table.faults.add(line, "the cell is empty; write 0, or delete the line")
        elif not written and line > table.rows[0].line:
            blank.append(str(line))
    if blank:
        _log.warning("%s: blank lines are skipped, not read as 0: %s", table.origin, some(blank, 5))


def _check_even_times(table: Table, chosen: int) -> None:
    """A log of packets by time would otherwise pass for one row a slot."""
    column = table.find(*_TIMES)
    if column is None or column == chosen or len(table.rows) < 3:
        return
    try:
        times = [float(cell.replace(",", ".")) for cell in table.cells(column)]
    except ValueError:
        return  # dates are only labels
    steps = [b - a for a, b in pairwise(times)]
    usual = statistics.median_low(steps)
    for row, step in zip(table.rows[1:], steps, strict=True):
        if usual < 0 or abs(step - usual) > usual / 2:
            text = "a trace has one row a slot, and these times do not rise evenly"
            table.faults.add(row.line, f"{text}; fill the gaps, or add a `slot` column")
            return


def _by_slot(table: Table, slots: list[int], values: list[int], arrivals: bool) -> list[int]:
    for row, (before, slot) in zip(table.rows[1:], pairwise(slots), strict=True):
        if slot < before or (slot == before and not arrivals):
            table.faults.add(row.line, f"slot {slot} follows slot {before}; list them in order")
    if slots[-1] >= limits.TRACE_SLOTS:
        text = f"slot {slots[-1]} is past the limit of {limits.TRACE_SLOTS:,}; count from 0"
        table.faults.add(table.rows[-1].line, text)
    table.faults.check()
    filled: list[int] = []
    for slot, value in zip(slots, values, strict=True):
        gap = 0 if arrivals else filled[-1] if filled else value
        filled += [gap] * (slot - len(filled))
        filled[slot:] = [sum(filled[slot:]) + value]
    return filled
