"""Tables as people save them: any common separator, with or without titles and a header.

`csv.Sniffer` cannot find a header under a title, and splits ids that hold commas. So each
separator is tried on the first lines, and the reader says which rows look right.
"""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple, TypeVar

from qwdr_scenarios import limits
from qwdr_scenarios.errors import Faults, InputError, shown, some
from qwdr_scenarios.files.quantities import (
    Kind,
    Quantity,
    decimal_mark,
    is_missing,
    is_number,
    key,
    kind,
    number,
    parse_heading,
    quantity,
    split_unit,
)

RowTest = Callable[[Sequence[str]], bool]

SEPARATORS = ("\t", ";", ",", "|", " ")
SAMPLE_LINES = 200
_TITLE_ROWS = 30
COMMENT = re.compile(r" *(?:%|#(?!N/A|[A-Z/0]+[!?]))")  # but not a spreadsheet's #DIV/0!
_WORD = re.compile(r'"([^"]*)"(?!\S)|(#\s.*)|(\{.*|\S+)')
_SEPARATED = re.compile(r"[,;\t|]")
_NO_UNIT = ("", "-", "db", "dbm")  # in a row of units
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|summe|gesamt", re.IGNORECASE)
_T = TypeVar("_T")


class Row(NamedTuple):
    line: int
    cells: list[str]


def is_units(cells: Sequence[str]) -> bool:
    bracketed = [cell[:1] in ("(", "[") and not re.search(r"\d", cell) for cell in cells]
    bare = [
        cell.lower() in _NO_UNIT or (kind(cell) and not cell[0].isdigit()) or cell == "1/s"
        for cell in cells
    ]
    if not all(map(any, zip(bracketed, bare, strict=True))):
        return False
    return any(bracketed) or not all(map(str.isalpha, cells[:2]))  # m and s may be nodes


def usual_width(rows: Sequence[Row]) -> int:
    widths = Counter(len(row.cells) for row in rows)
    return max(widths, key=lambda width: (widths[width], width), default=0)


def split_rows(lines: Iterable[tuple[int, str]], separator: str, faults: Faults) -> Iterator[Row]:
    """The rows that hold anything, without comments and trailing empty cells."""
    taken: list[int] = []

    def wanted() -> Iterator[str]:
        for line, text in lines:
            if taken or not COMMENT.match(text):  # `taken` means inside a quoted cell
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
            faults.add(taken[0], "a quote is misplaced or never closed, or a cell is huge; fix it")
            cells = []
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(taken[0], cells)
        taken.clear()


class _Reading(NamedTuple):
    score: tuple[int, ...]
    separator: str
    header: Row | None
    start: int
    titles: list[int]


def _reading_with(
    sample: list[tuple[int, str]], separator: str, is_header: RowTest, fits: RowTest
) -> _Reading:
    ignored = Faults("")
    rows = list(split_rows(sample, separator, ignored))
    header = _known_header(rows, is_header)
    if header is None and rows:
        above = [(n, text.lstrip("#% ")) for n, text in sample if n < rows[0].line]
        commented = [
            row for row in split_rows(above, separator, ignored) if _same_width(row, rows[0])
        ]
        header = _known_header(commented[::-1], is_header)
    known = header is not None
    if header:
        start = header.line + 1 + sum(cell.count("\n") for cell in header.cells)
    else:
        header, start = _unknown_header(rows, fits)
    data = [row.cells for row in rows if row.line >= start]
    lines = {row.line for row in rows if row.line >= start}
    split = sum(separator in text for line, text in sample if line in lines)
    texts = [cell for cells in data for cell in cells if not is_number(cell) and cell[:1] != "{"]
    unsplit = sum(10 * bool(_SEPARATED.search(cell)) + (" " in cell) for cell in texts)
    width = len(header.cells) if known and header and 2 * split >= len(data) else 0
    if separator == " " and header and _splits_headings(header, dict(sample), lines, data):
        width = 0
    score = (
        width > 1,
        -sum(len(cells) > width > 1 for cells in data),
        sum(map(fits, data)),
        bool(data),
        -unsplit,
        split == len(data),
    )
    titles = [row.line for row in rows if row.line < (header.line if header else start)]
    return _Reading(score, separator, header, start, titles)


def _splits_headings(
    header: Row, texts: dict[int, str], lines: set[int], data: Sequence[Sequence[str]]
) -> bool:
    """Whether spaces cut up the headings of a table that has another separator."""
    tabs = texts[header.line].strip().count("\t")
    ragged = any(len(cells) != len(header.cells) for cells in data)
    tabbed = tabs > 1 and all(texts[line].strip().count("\t") == tabs for line in lines)
    return any(map(_SEPARATED.search, header.cells)) or (ragged and tabs > 0) or tabbed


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
            found = found if found and is_units(row.cells) else row
    return found


def _unknown_header(rows: Sequence[Row], fits: RowTest) -> tuple[Row | None, int]:
    """A header in words that the reader does not know, if any, and the line of the data."""
    width = usual_width(rows)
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
    words = not any(is_number(cell) or is_missing(cell) for cell in top.cells)
    if unlike_data and words and len(top.cells) >= width:
        return top, top.line + 1
    return None, top.line


@dataclass
class FileTable:
    origin: str
    separator: str
    header: Row | None
    rows: list[Row]
    """Padded to one width."""
    units: list[str]
    """As written in the row of units or the heading."""
    labels: list[str]
    """Text in a heading's brackets that was taken for no unit."""
    notes: list[str]
    """What was skipped or assumed."""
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

    def measure(self, of: Kind, *names: str) -> int | None:
        """As `find`, but a unit of this kind may be part of the heading, as in `deadline_ms`."""
        headings = list(map(parse_heading, self.header.cells)) if self.header else []
        for name in names:
            if (found := self.find(name)) is not None:
                return found
            for column, heading in enumerate(headings):
                if heading.name == name and kind(heading.unit) == of:
                    return column
        return None

    def cells(self, column: int) -> list[str]:
        return [row.cells[column] for row in self.rows]

    def numbers(self, column: int) -> list[float | None]:
        """A column's values, all in its own unit. A cell that gives None is a fault."""
        mark = self.decimal_mark(column)
        return self.read(column, lambda cell: number(cell, mark))

    def quantities(self, column: int, *, optional: bool = False) -> list[Quantity | None]:
        """As `numbers`, but a cell may have its own unit."""
        mark, unit = self.decimal_mark(column), self.units[column]
        return self.read(column, lambda cell: quantity(cell, mark, unit), optional=optional)

    def read(
        self, column: int, reader: Callable[[str], _T], *, optional: bool = False
    ) -> list[_T | None]:
        """A cell for which `reader` raises ValueError is a fault. An empty one may be optional."""
        values: list[_T | None] = []
        for line, cells in self.rows:
            try:
                values.append(reader(cells[column]) if cells[column] or not optional else None)
            except ValueError as error:
                values.append(None)
                self.faults.add(line, f"{self.heading(column)}: {error}")
        return values

    def decimal_mark(self, column: int) -> str | None:
        """What the column proves, or else the rest of the table, or else the separator."""
        cells = set(self.cells(column))
        if mark := _proven_mark(cells) or self._usual_mark:
            return mark
        return None if self.separator == ";" or any("," in cell for cell in cells) else "."

    @cached_property
    def _usual_mark(self) -> str | None:
        return _proven_mark(cell for row in self.rows[:SAMPLE_LINES] for cell in row.cells)


def _proven_mark(cells: Iterable[str]) -> str | None:
    return decimal_mark(split_unit(cell)[0] for cell in cells if "." in cell or "," in cell)


def parse_table(text: str, origin: str, is_header: RowTest, fits: RowTest) -> FileTable:
    """`is_header` knows a header by its keys, and `fits` knows a row of data by its cells."""
    if text.count("\n") > limits.TABLE_LINES:
        raise InputError(f"{origin}: is over the limit of {limits.TABLE_LINES:,} lines; shorten it")
    lines = text.split("\n")
    if len(longest := max(lines, key=len)) > limits.LINE_CHARACTERS:
        raise InputError(
            f"{origin}, line {lines.index(longest) + 1}: is over the limit of "
            f"{limits.LINE_CHARACTERS:,} characters; a table has one record a line"
        )
    separators: Sequence[str] = SEPARATORS
    if told := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):  # Excel's hint
        separators, lines[0] = [told[1] if told[1] in SEPARATORS else ","], ""
    sample = list(islice(((n, s) for n, s in enumerate(lines, 1) if s.strip()), SAMPLE_LINES))
    layouts = [_reading_with(sample, separator, is_header, fits) for separator in separators]
    layout = max(layouts, key=lambda layout: layout.score)
    header, faults = layout.header, Faults(origin)
    body = enumerate(islice(lines, layout.start - 1, None), layout.start)
    rows = list(split_rows(body, layout.separator, faults))
    notes = []
    if layout.titles:
        notes.append(f"Skipped as titles above the table: line {some(map(str, layout.titles))}.")
    hidden = [n for n, line in enumerate(lines, 1) if line[:1] == "#" and line[1:2].isalnum()]
    if hidden := [n for n in hidden if COMMENT.match(lines[n - 1]) and n != (header or [0])[0]]:
        notes.append(f"Skipped as comments, for their #: line {some(map(str, hidden))}.")
    if header and layout.separator == " " and len(header.cells) > usual_width(rows):
        header = Row(header.line, _with_units(header.cells))
    headings = list(map(parse_heading, header.cells)) if header else []
    units, labels = [h.unit for h in headings], [h.label for h in headings]
    if header and len(header.cells) > 1 and rows and is_units(rows[0].cells):
        notes.append(f"Read as units: line {rows[0].line}.")
        for column, cell in enumerate(rows.pop(0).cells[: len(units)]):
            below = parse_heading(f"({cell.strip('()[]')})")
            units[column] = below.unit or units[column]
            labels[column] = below.label or labels[column]
    if header and (again := [row.line for row in rows if row.cells == header.cells]):
        notes.append(f"Skipped as repeats of the header: line {some(map(str, again))}.")
        rows = [row for row in rows if row.cells != header.cells]
    if not rows:
        faults.check()
        raise InputError(f"{origin}: is empty, or has no rows under its header; add the data")
    if len(rows) > 1 and _TOTAL.fullmatch(next(filter(None, rows[-1].cells))):
        faults.add(rows.pop().line, "this looks like a row of totals; delete it")
    width = len(header.cells) if header else usual_width(rows)
    if width * len(rows) > limits.TABLE_CELLS:
        raise InputError(f"{origin}: is over the limit of {limits.TABLE_CELLS:,} cells; cut it")
    _square(rows, width, faults)
    units += [""] * (width - len(units))
    labels += [""] * (width - len(labels))
    over_numbers = (
        shown(label)
        for c, label in enumerate(labels)
        if label and any(is_number(row.cells[c]) for row in rows[:SAMPLE_LINES])
    )
    if guessed := some(list(dict.fromkeys(over_numbers)), 8):
        notes.append(f"Read as labels in the header, and not as units: {guessed}.")
    return FileTable(origin, layout.separator, header, rows, units, labels, notes, faults)


def _with_units(words: list[str]) -> list[str]:
    """Headings between spaces, where `loss %` and `rate (Mbps)` were each cut in two."""
    headings = words[:1]
    for word in words[1:]:
        if word[:1] in ("(", "[") or kind(word) in ("rate", "share"):
            headings[-1] += f" {word}"
        else:
            headings.append(word)
    return headings


def _square(rows: list[Row], width: int, faults: Faults) -> None:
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
