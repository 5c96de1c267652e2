"""A table's latitudes and longitudes, wherever it names their hemispheres."""

import re
import unicodedata
from collections.abc import Sequence

from qwdr_scenarios.errors import InputError, shown
from qwdr_scenarios.files.quantities import is_number, key, kind, number, split_unit
from qwdr_scenarios.files.table import FileTable

_AXES = (("latitude", "north", "south"), ("longitude", "east", "west"))
_SIDES = {name: side for _, *sides in _AXES for side in sides for name in (side, side[0])}
# An ordinal's º and a ring often stand for °, and have become `o` and a combining mark.
_NO_SIDE = re.compile(r"^o|[°\u030a]|\b(deg(rees?)?|decimal|dd|wgs ?84|positive)\b|[+.]")
_SIDE_FIRST = re.compile(r"(?i)(north|south|east|west|[nsew]) ?([-+−]?[\d.,].*)")
_SIDE_COLUMNS = tuple(
    re.compile(rf"{both}|(gps)?({axis})({both}|ref|dir|direction|hem|hemi|hemisphere)")
    for axis, both in (
        ("lat|latitude", "ns|northsouth|nsindicator"),
        ("lon|lng|long|longitude", "ew|eastwest|ewindicator"),
    )
)


def side_columns(table: FileTable) -> list[int | None]:
    """For latitude and for longitude, any column such as `N/S`."""
    keys = [key(table.heading(column)) for column in range(table.width)]
    return [
        next((column for column, each in enumerate(keys) if pattern.fullmatch(each)), None)
        for pattern in _SIDE_COLUMNS
    ]


def read_degrees(
    table: FileTable, columns: Sequence[int], *, optional: bool = False
) -> list[list[float]]:
    """Degrees north and degrees east, from those two columns. An empty or faulty cell gives 0."""
    return [_column(table, column, axis, optional) for axis, column in enumerate(columns)]


def _side(text: str) -> str | None:
    """The one hemisphere that a unit names. `N/S` and `south negative` name none."""
    return _SIDES.get(_NO_SIDE.sub("", text.lower()).strip())


def _column(table: FileTable, column: int, axis: int, optional: bool) -> list[float]:
    heading, beside = table.heading(column), side_columns(table)[axis]
    # No value reaches 1,000, so any point or comma is a decimal mark.
    mark = "," if any("," in cell for cell in table.cells(column)) else "."

    def parts(cell: str) -> tuple[float, list[str]]:
        first = _SIDE_FIRST.fullmatch(unicodedata.normalize("NFKC", cell))
        figure, unit = split_unit(first[2] if first else cell)
        value = number(figure if is_number(figure) else cell, mark)
        return value, [unit or table.units[column], first[1] if first else ""]

    values, above = [], [_side(table.units[column]), _side(table.labels[column])]
    for row, cell in zip(table.rows, table.read(column, parts, optional=optional), strict=True):
        if cell is None:
            values.append(0.0)
            continue
        value, units = cell
        if beside is not None:
            units.append(row.cells[beside])
        try:
            values.append(_signed(value, units, above, axis))
        except ValueError as error:  # once, since the other rows will have the same fault
            raise InputError(f"{table.origin}, line {row.line}: {heading}: {error}") from None
    return values


def _signed(value: float, units: list[str], above: list[str | None], axis: int) -> float:
    name, positive, negative = _AXES[axis]
    for unit in units:
        if unit and not (_side(unit) or kind(unit) == "angle"):
            raise ValueError(f"cannot use the unit {shown(unit)}; write degrees, as in -33.6")
    sides = {side for side in (*map(_side, units), *above) if side}
    if strange := sides - {positive, negative}:
        text = f"a {name} is {positive} or {negative}, not {min(strange)}"
        raise ValueError(f"{text}; check the columns' order")
    if len(sides) > 1:
        raise ValueError(f"is marked both {positive} and {negative}; name the hemisphere once")
    if negative not in sides:
        return value + 0.0
    if value < 0:
        text = f"{value} is negative and also marked {negative}"
        raise ValueError(f"{text}; drop the minus sign, or the mark")
    return 0.0 - value
