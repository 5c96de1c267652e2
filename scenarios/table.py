"""Tables as people save them: any common separator, with or without titles and a header.

`csv.Sniffer` cannot find a header under a title, and splits ids that hold commas. So each
separator is tried on the first lines, and the reader says which rows look right.
"""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from scenarios import limits
from scenarios.errors import Faults, InputError, some
from scenarios.numerals import decimal_mark, is_number, number

RowTest = Callable[[Sequence[str]], bool]

_SEPARATORS = ("\t", ";", ",", "|", " ")
_SAMPLE_LINES = 200
_TITLE_ROWS = 30
_COMMENT = re.compile(r" *(?:%|#(?!N/A|[A-Z/0]+[!?]))")  # but not a spreadsheet's #DIV/0!
_WORD = re.compile(r'"([^"]*)"(?!\S)|(#\s.*)|(\{.*|\S+)')
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
_BARE_UNITS = {"", "-", "m", "km", "s", "ms", "%", "°", "deg", "db", "dbm", "slots", "packets"}
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|summe|gesamt", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: list[str]


def key(heading: str) -> str:
    """A column's name without case, spacing or unit: `Node ID` and `nodeId` give `nodeid`."""
    plain = unicodedata.normalize("NFKC", heading).strip()[:200]
    return re.sub(r"[\W_]+", "", _UNIT.sub("", plain).casefold())


@dataclass
class Table:
    origin: str
    separator: str
    header: Row | None
    rows: list[Row]
    """Padded to one width."""
    units: list[str]
    notes: list[str]
    """What was skipped."""
    faults: Faults

    @property
    def width(self) -> int:
        return len(self.rows[0].cells)

    def heading(self, column: int) -> str:
        return (self.header and self.header.cells[column]) or f"column {column + 1}"

    def find(self, *names: str) -> int | None:
        """The column with the first of these keys that the header has."""
        keys = [key(cell) for cell in self.header.cells] if self.header else []
        for name in names:
            if self.header and keys.count(name) > 1:
                self.faults.add(self.header.line, f"two columns are called {name!r}; rename one")
            if name in keys:
                return keys.index(name)
        return None

    def cells(self, column: int) -> list[str]:
        return [row.cells[column] for row in self.rows]

    def numbers(self, column: int, *, optional: bool = False) -> list[float | None]:
        """A column's values. A cell that gives None is a fault, unless it is empty and optional."""
        cells = self.cells(column)
        mark = self.decimal_mark(column)
        values: list[float | None] = []
        for row, cell in zip(self.rows, cells, strict=True):
            try:
                values.append(None if optional and not cell else number(cell, mark))
            except ValueError as error:
                values.append(None)
                self.faults.add(row.line, f"{self.heading(column)}: {error}")
        return values

    def decimal_mark(self, column: int) -> str | None:
        """What the column proves, or else the rest of the table, or else the separator."""
        cells = set(self.cells(column))
        others = (cell for row in self.rows[:_SAMPLE_LINES] for cell in row.cells)
        if mark := decimal_mark(cells) or decimal_mark(others):
            return mark
        return None if self.separator == ";" or any("," in cell for cell in cells) else "."


def parse_table(text: str, origin: str, is_header: RowTest, fits: RowTest) -> Table:
    """`is_header` knows a header by its keys, and `fits` knows a row of data by its cells."""
    if text.count("\n") > limits.TABLE_LINES:
        raise InputError(f"{origin}: is over the limit of {limits.TABLE_LINES:,} lines; shorten it")
    lines = text.split("\n")
    separators: Sequence[str] = _SEPARATORS
    if told := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):  # Excel's hint
        separators, lines[0] = [told[1] if told[1] in _SEPARATORS else ","], ""
    sample = list(islice(((n, s) for n, s in enumerate(lines, 1) if s.strip()), _SAMPLE_LINES))
    layouts = [_layout(sample, separator, is_header, fits) for separator in separators]
    layout = max(layouts, key=lambda layout: layout.score)
    header, faults = layout.header, Faults(origin)
    body = enumerate(islice(lines, layout.start - 1, None), layout.start)
    rows = list(_rows(body, layout.separator, faults))
    notes = []
    if layout.titles:
        notes.append(f"Skipped as titles above the table: line {some(map(str, layout.titles))}.")
    hidden = [n for n, line in enumerate(lines, 1) if line[:1] == "#" and line[1:2].isalnum()]
    if hidden := [n for n in hidden if _COMMENT.match(lines[n - 1]) and n != (header or [0])[0]]:
        notes.append(f"Skipped as comments, for their #: line {some(map(str, hidden))}.")
    units = [_unit(cell) for cell in header.cells] if header else []
    if header and rows and _is_units(rows[0].cells):
        notes.append(f"Read as units: line {rows[0].line}.")
        given = [_unit(cell) or cell.lower() for cell in rows.pop(0).cells]
        units = given + units[len(given) :]
    if header and (again := [row.line for row in rows if row.cells == header.cells]):
        notes.append(f"Skipped as repeats of the header: line {some(map(str, again))}.")
        rows = [row for row in rows if row.cells != header.cells]
    if not rows:
        faults.check()
        raise InputError(f"{origin}: is empty, or has no rows under its header; add the data")
    if len(rows) > 1 and _TOTAL.fullmatch(next(filter(None, rows[-1].cells))):
        faults.add(rows.pop().line, "this looks like a row of totals; delete it")
    width = _square(header, rows, faults)
    units += [""] * (width - len(units))
    return Table(origin, layout.separator, header, rows, units, notes, faults)


def _unit(cell: str) -> str:
    found = _UNIT.search(cell[-40:])
    return found[1].strip().lower() if found else ""


def _is_units(cells: Sequence[str]) -> bool:
    bracketed = [cell[:1] in ("(", "[") and not re.search(r"\d", cell) for cell in cells]
    if not all(b or cell.lower() in _BARE_UNITS for b, cell in zip(bracketed, cells, strict=True)):
        return False
    return any(bracketed) or (len(cells) > 1 and not all(map(str.isalpha, cells[:2])))


def _square(header: Row | None, rows: list[Row], faults: Faults) -> int:
    width = len(header.cells) if header else _usual_width(rows)
    for line, cells in rows:
        if len(cells) > width:
            faults.add(
                line,
                f"has {len(cells)} cells and the table has {width}; write numbers with a decimal "
                "point and no separators, and quote text that holds the separator",
            )
            del cells[width:]
        elif len(cells) < width:
            cells.extend([""] * (width - len(cells)))
    return width


def _usual_width(rows: Sequence[Row]) -> int:
    widths = Counter(len(row.cells) for row in rows)
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _rows(lines: Iterable[tuple[int, str]], separator: str, faults: Faults) -> Iterator[Row]:
    """The rows that hold anything, without comments and trailing empty cells."""
    taken: list[int] = []

    def wanted() -> Iterator[str]:
        for line, text in lines:
            if taken or not _COMMENT.match(text):  # `taken` means inside a quoted cell
                taken.append(line)
                yield text.rstrip(" ") + "\n"

    reader: Iterator[list[str]]
    if separator == " ":
        reader = ([a or b for a, c, b in _WORD.findall(text) if not c] for text in wanted())
    else:
        reader = csv.reader(wanted(), delimiter=separator, skipinitialspace=True, strict=True)
    while True:
        try:
            cells = [cell.strip() for cell in next(reader)]
        except StopIteration:
            return
        except csv.Error:
            faults.add(taken[0], "a quote is misplaced or never closed, or a cell is huge; mend it")
            cells = []
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(taken[0], cells)
        taken.clear()


class _Layout(NamedTuple):
    score: tuple[int, ...]
    separator: str
    header: Row | None
    start: int
    titles: list[int]


def _layout(
    sample: list[tuple[int, str]], separator: str, is_header: RowTest, fits: RowTest
) -> _Layout:
    ignored = Faults("")
    rows = list(_rows(sample, separator, ignored))
    header = _known_header(rows, is_header)
    if header is None and rows:
        above = [(n, text.lstrip("#% ")) for n, text in sample if n < rows[0].line]
        commented = [row for row in _rows(above, separator, ignored) if _same_width(row, rows[0])]
        header = _known_header(commented[::-1], is_header)
    known = header is not None
    if header:
        start = header.line + 1 + sum(cell.count("\n") for cell in header.cells)
    else:
        header, start = _unknown_header(rows, fits)
    data = [row.cells for row in rows if row.line >= start]
    split = sum(len(cells) > 1 for cells in data)
    texts = [cell for cells in data for cell in cells if not is_number(cell) and cell[:1] != "{"]
    unsplit = sum(10 * bool(re.search(r"[,;\t|]", cell)) + (" " in cell) for cell in texts)
    width = len(header.cells) if known and header and 2 * split >= len(data) else 0
    score = (
        width > 1,
        -sum(len(cells) > width > 1 for cells in data),
        sum(map(fits, data)),
        -unsplit,
        split == len(data),
    )
    titles = [row.line for row in rows if row.line < (header.line if header else start)]
    return _Layout(score, separator, header, start, titles)


def _same_width(a: Row, b: Row) -> bool:
    return len(a.cells) == len(b.cells)


def _known_header(rows: Sequence[Row], is_header: RowTest) -> Row | None:
    """Of several candidates above the first number, the widest and lowest: titles use the words."""
    found = None
    for row in rows[:_TITLE_ROWS]:
        if any(map(is_number, row.cells)) and found:
            break
        keys = [key(cell) for cell in row.cells]
        if is_header(keys) and not (
            found and (len(keys) < len(found.cells) or row.cells == found.cells)
        ):
            found = found if found and _is_units(row.cells) else row
    return found


def _unknown_header(rows: Sequence[Row], fits: RowTest) -> tuple[Row | None, int]:
    """A header in words that the reader does not know, if any, and the line of the data."""
    width = _usual_width(rows)
    full = [i for i, row in enumerate(rows[:_TITLE_ROWS]) if len(row.cells) == width]
    first = next((i for i in full if fits(rows[i].cells)), 0)
    # What adjoins the data and has its shape is faulty data or the header, never a title.
    while first and rows[first - 1].line == rows[first].line - 1:
        above = rows[first - 1]
        if len(above.cells) != width and not fits(above.cells):
            break
        first -= 1
    if not rows:
        return None, 1
    top = rows[first]
    unlike_data = not fits(top.cells) and any(fits(row.cells) for row in rows[first + 1 :])
    if unlike_data and not any(map(is_number, top.cells)) and len(top.cells) >= width:
        return top, top.line + 1
    return None, top.line
