"""Tables of a node, a time and a position a row, in metres or in degrees."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from pydantic import TypeAdapter, ValidationError

from qwdr_scenarios.arrays import Floats
from qwdr_scenarios.errors import InputError, number, shown, some
from qwdr_scenarios.files import places
from qwdr_scenarios.files.degrees import read_degrees, side_columns
from qwdr_scenarios.files.quantities import (
    METRES,
    is_missing,
    is_number,
    parse_heading,
    split_unit,
)
from qwdr_scenarios.files.table import FileTable, parse_table
from qwdr_scenarios.files.units import SECONDS
from qwdr_scenarios.format.fields import Name
from qwdr_scenarios.format.path_files.found import FARTHEST, SOUND, FilePaths, check_size
from qwdr_scenarios.format.paths import Movement, Point
from qwdr_scenarios.format.traces.columns import date_column, read_times, where

MOVERS = ("node", "vehicle", "drone", "uav", "robot", "device", "mote", "station", "track")
_NODE = (*(thing + end for thing in MOVERS for end in ("", "id", "name")), "id", "name")
_TIME = (
    *("time", "t", "timestamp", "datetime", "seconds", "ts", "utc", "timeutc", "timestamputc"),
    *("gpstime", "epoch", "unixtime", "elapsed", "elapsedtime", "zeit", "uhrzeit", "clock", "eta"),
    *(kind + "time" for kind in ("clock", "local", "utc", "arrival", "mission", "flight", "sim")),
    *("timeofday", "timelocal", "date"),
)
_GLOBE = (places.LATITUDE, places.LONGITUDE, places.Z)
_PLANE = ((*places.X, "east"), (*places.Y, "north"), (*places.Z, "up"))
_AXES = {name for axes in (_GLOBE, _PLANE) for names in axes[:2] for name in names}
_LIKE_A_HEIGHT = re.compile(r"(?i)alt|height|elev|agl|msl|depth|höhe")
_ZONE = re.compile(r":\d\d(\.\d+)? ?(Z|[-+]\d\d(:?\d\d)?)$")
_TWELVE_HOURS = re.compile(
    r"(?i)(.{,20}[ T_])?(0?[1-9]|1[0-2]):(\d\d)(:\d\d(?:[.,]\d+)?)?\s?([ap])\.?\s?m\.?"
)
_NAME: TypeAdapter[str] = TypeAdapter(Name)
_DAY = 86_400
_CLOCK = 1e8  # seconds, past which a time is counted from 1970
_SERIAL_DATES = range(36_526, 73_051)  # days from 1900, in this century
_HEADER = "head the columns `node,time,x,y` or `node,time,latitude,longitude`"


def _is_header(keys: Sequence[str]) -> bool:
    return len(_AXES.intersection(keys)) > 1


def _table(text: str, origin: str) -> FileTable:
    return parse_table(text, origin, _is_header, lambda row: sum(map(is_number, row)) >= 2)


def holds(text: str) -> bool:
    """Whether a table places some node at more than one time."""
    if not any(
        _is_header([parse_heading(w).key for w in re.split(r"[,;|\s]", line)])
        for line in text[:20_000].split("\n")[:40]
    ):
        return False
    try:
        table = _table(text, "")
    except InputError:
        return False
    if (node := table.find(*_NODE)) is None or table.measure("time", *_TIME) is None:
        return False
    return len(set(table.cells(node))) < len(table.rows)


def read(text: str, origin: str, movement: Movement) -> FilePaths:
    table = _table(text, origin)
    check_size(len(table.rows), origin)
    axes, on_globe = _axes(table)
    node, time = table.find(*_NODE), table.measure("time", *_TIME)
    if time is None:
        raise InputError(f"{where(table)}: no column holds the times; {_HEADER}")
    rows: dict[str, list[int]] = defaultdict(list)
    for i, name in enumerate(_names(table, node, movement)):
        rows[name].append(i)
    _check_spellings(table, rows)
    spots = _positions(table, axes, on_globe, movement)
    moving = sorted(i for each in rows.values() if each[1:] for i in each)
    _to_24_hours(table, time, moving)
    times = _times(table, time, moving, movement, _usual_way(rows, spots))
    used = {node, time, date_column(table, time), *axes, *side_columns(table) * on_globe}
    if unused := [shown(table.heading(c)) for c in range(table.width) if c not in used]:
        table.notes.append(f"Columns that were not used: {some(unused, 8)}.")
        if len(axes) == 2 and any(map(_LIKE_A_HEIGHT.search, unused)):
            table.notes.append("All heights are 0; head a column `height` to give them.")
    points: list[Point] = list(map(tuple, np.column_stack((times, spots)).round(6).tolist()))
    paths = {}
    for name, each in rows.items():
        ordered = sorted(each, key=lambda i: points[i][0])
        for a, b in pairwise(ordered):
            if points[a][0] == points[b][0] and points[a] != points[b]:
                text = f"{shown(name)} is elsewhere at this time, on line {table.rows[a].line}"
                table.faults.add(table.rows[b].line, f"{text}; give finer times, or keep one row")
        paths[name] = tuple(dict.fromkeys(points[i] for i in ordered))
    table.faults.check()
    return FilePaths("table of waypoints", paths, table.notes, on_globe)


def _axes(table: FileTable) -> tuple[list[int], bool]:
    for names in (_GLOBE, _PLANE):
        found = [table.measure("length", *each) for each in names]
        if None not in found[:2]:
            return [axis for axis in found if axis is not None], names is _GLOBE
    raise InputError(f"{where(table)}: is no ns-2 file, and has no coordinates; {_HEADER}")


def _names(table: FileTable, column: int | None, movement: Movement) -> list[str]:
    if column is None:
        if len(movement.nodes or ()) != 1:
            text = f"no column names the nodes; {_HEADER}, or name the only one in `movement.nodes`"
            raise InputError(f"{where(table)}: {text}")
        return list(movement.nodes or ()) * len(table.rows)
    cells = set(table.cells(column))
    whole = all(re.fullmatch(r"\d+[.,]0+|\d[.,]\d+[eE]\+\d\d?", cell) for cell in cells)

    def name(cell: str) -> str:
        if whole:  # as a program writes a column of integers
            return f"{float(cell.replace(',', '.')):.0f}"
        try:
            return _NAME.validate_python("" if is_missing(cell) else cell)
        except ValidationError:
            raise ValueError(f"{shown(cell)} cannot be an id; name the node in each row") from None

    return [each or "" for each in table.read(column, name)]


def _check_spellings(table: FileTable, rows: dict[str, list[int]]) -> None:
    """A slip in one row would split a path in two."""
    seen: dict[str, str] = {}
    for name, (first, *_) in rows.items():
        plain = "".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        if (other := seen.setdefault(plain, name)) != name:
            text = f"{shown(name)} is nearly {shown(other)}; spell them alike, or rename one"
            table.faults.add(table.rows[first].line, text)


def _positions(table: FileTable, axes: list[int], on_globe: bool, movement: Movement) -> Floats:
    angles = axes[:2] if on_globe else []
    spots = np.column_stack(
        [
            *read_degrees(table, angles),
            *(_measured(table, c, METRES, "m, km, cm, mm or ft") for c in axes[len(angles) :]),
        ]
    )
    table.faults.check()
    if not on_globe:
        if movement.origin:
            raise InputError(f"{where(table)}: `origin` is for latitude and longitude; drop it")
        bare = not (table.units[axes[0]] or split_unit(table.cells(axes[0])[0])[1])
        if bare and np.ptp(spots[:, :2], axis=0).any() and places.look_like_degrees(spots, 1):
            raise InputError(
                f"{where(table)}: these look like degrees; head them `latitude` and `longitude`, "
                "or `x (m)` and `y (m)` if they are metres"
            )
        return spots
    far = np.median(np.abs(spots[:, :2]).max(axis=1)) > 1 or np.abs(spots[:, :2]).max() > 5
    for row, (north, east, *_) in zip(table.rows, spots.tolist(), strict=True):
        if abs(north) > 90 or abs(east) > 360:
            text = "latitude is from -90 to 90, and longitude from -180 to 360"
            table.faults.add(row.line, f"{text}; write degrees, and check the columns' order")
        elif far and not (north or east):
            table.faults.add(row.line, "0, 0 is what a receiver logs with no fix; delete the row")
    table.faults.check()
    origin = movement.origin or places.middle_of(spots.tolist())
    table.notes += [places.origin_note(origin), *places.distortion_notes(spots.tolist(), origin)]
    return np.array(places.project(spots.tolist(), origin))


def _measured(table: FileTable, column: int, sizes: dict[str, float], known: str) -> Floats:
    values = []
    for row, cell in zip(table.rows, table.quantities(column), strict=True):
        if cell is not None and cell.unit and cell.unit.lower() not in sizes:
            text = f"{table.heading(column)}: cannot use the unit {shown(cell.unit)}"
            raise InputError(f"{table.origin}, line {row.line}: {text}; use {known}")
        values.append(cell * sizes.get(cell.unit.lower(), 1) if cell else 0.0)
        if abs(values[-1]) > FARTHEST:
            table.faults.add(row.line, f"{table.heading(column)}: is over {FARTHEST:g}; correct it")
    return np.array(values)


def _to_24_hours(table: FileTable, column: int, moving: list[int]) -> None:
    """Rewrite times with AM or PM. Among them, a bare 1:00:00 could be either."""
    found = [_TWELVE_HOURS.fullmatch(cell) for cell in table.cells(column)]
    bare = [table.rows[i] for i in moving if not found[i]]
    if 0 < len(bare) < len(moving):
        text = f"cannot read the time {shown(bare[0].cells[column])} among others with AM or PM"
        raise InputError(f"{table.origin}, line {bare[0].line}: {text}; write it as in 1:00:05 PM")
    for row, parts in zip(table.rows, found, strict=True):
        if parts:
            date, hour, minute, second, half = parts.groups("")
            hours = int(hour) % 12 + 12 * (half in "pP")
            row.cells[column] = f"{date}{hours:02}:{minute}{second or ':00'}"


def _usual_way(rows: dict[str, list[int]], spots: Floats) -> float:
    """The metres that a usual node must cover, whatever the order of its rows."""
    spans = [np.linalg.norm(np.ptp(spots[each], axis=0)) for each in rows.values() if each[1:]]
    return float(np.median(spans)) if spans else 0.0


def _times(
    whole: FileTable, column: int, moving: list[int], movement: Movement, way: float
) -> Floats:
    """Seconds into the run. A node with one row stands still, so its time does not matter."""
    found = np.zeros(len(whole.rows))
    if not moving:
        return found
    table = replace(whole, rows=[whole.rows[i] for i in moving], units=list(whole.units))
    cells, heading = table.cells(column), shown(table.heading(column))
    unit = table.units[column] = movement.time_unit or table.units[column]
    if unit and unit.lower() not in SECONDS:
        raise InputError(f"{where(table)}: {heading} is in {shown(unit)}; use s, ms, min or h")
    of_day = False  # whether they are a spreadsheet's times of day
    if all(split_unit(cell)[1] in SECONDS for cell in cells):
        sizes = {name: float(size) for name, size in SECONDS.items()}
        seconds, from_clock = _measured(table, column, sizes, "s, ms, min or h"), False
    elif times := read_times(table, column, unit.lower() or None):
        from_clock = times.first == -1 and not (is_number(cells[0]) and len(cells[0]) < 14)
        if not times.unit and times.first > FARTHEST:
            raise InputError(f"{where(table)}: {heading} needs a unit, as in `time (ms)`")
        if not times.unit and int(times.first) in _SERIAL_DATES and np.ptp(times.values) < 7:
            text = "looks like a spreadsheet's dates; head it `time (days)`, or else `time (s)`"
            raise InputError(f"{where(table)}: {heading} {text}")
        in_a_day = times.first >= 0 and times.first + times.values.max() <= 1
        if not times.unit and in_a_day and way > SOUND * np.ptp(times.values) > 0:
            raise InputError(
                f"{where(table)}: {heading} looks like a spreadsheet's fractions of a day, since "
                "in seconds the nodes would outrun sound; head it `time (days)`, or else `time (s)`"
            )
        if not times.unit:
            table.notes.append(f"{heading} has no unit, and is read as seconds.")
        of_day = in_a_day and times.unit == _DAY and times.first > 0
        from_clock |= of_day or times.first * (times.unit or 1) > _CLOCK
        seconds = (times.values + (0 if from_clock else times.first)) * float(times.unit or 1)
    else:
        bad = (
            row for row in table.rows if not read_times(replace(table, rows=[row]), column, None)
        )
        row = next(bad, table.rows[0])
        cell, fix = row.cells[column], "write seconds, 10:00:05 or 2025-01-31T10:00:05"
        if re.fullmatch(r"\d\d?:\d\d", cell):
            fix = f"write {cell}:00 for hours and minutes, or 0:{cell:0>5} for minutes and seconds"
        raise InputError(
            f"{table.origin}, line {row.line}: cannot read the time {shown(cell)}; "
            f"{fix}, in one form throughout"
        )
    table.faults.check()
    if from_clock:
        _check_clock(table, column, seconds, of_day)
    if from_clock or seconds.min() < 0:
        start = _as_written(table, column, int(seconds.argmin()))
        table.notes.append(f"The run's 0 s is the earliest time, {start}.")
        seconds = seconds - seconds.min()
    elif seconds.min() > np.ptp(seconds):
        table.notes.append(f"Nothing moves until {number(seconds.min())} s into the run.")
    if seconds.max() > _CLOCK:
        raise InputError(f"{where(table)}: the times span years; count them all from one start")
    found[moving] = seconds
    return found


def _as_written(table: FileTable, column: int, row: int) -> str:
    """A row's time, with its date if that has a column of its own."""
    dates = date_column(table, column)
    return " ".join(table.rows[row].cells[column if dates is None else dates : column + 1])


def _check_clock(table: FileTable, column: int, seconds: Floats, of_day: bool) -> None:
    cells = table.cells(column)
    if len({bool(_ZONE.search(cell)) for cell in cells}) > 1:
        raise InputError(f"{where(table)}: only some times have a zone; give all one, or none")
    dated = date_column(table, column) is not None or not (
        of_day or re.match(r"\d{1,3}:", cells[0])
    )
    if not dated and np.diff(np.sort(seconds)).max() > _DAY / 2:
        raise InputError(f"{where(table)}: the times seem to pass midnight; add their dates")
