"""Tables of node positions: x and y, x, y and z, or latitude and longitude."""

import re
from collections.abc import Sequence

from qwdr.importing.attributes import SOURCE, TARGET, is_online
from qwdr.importing.raw import RawTopology, Site, whole_ids
from qwdr.importing.settings import Reading
from qwdr_scenarios.errors import InputError, shown
from qwdr_scenarios.files.degrees import read_degrees, side_columns
from qwdr_scenarios.files.places import ALTITUDE, LATITUDE, LONGITUDE, X, Y, Z
from qwdr_scenarios.files.quantities import METRES, is_number, key
from qwdr_scenarios.files.table import FileTable, parse_table

_ID = ("id", "nodeid", "node", "name", "nodename", "label", "moteid", "mote", "hostname", "site")
_FIRST_LINES = 30
_TWO_NUMBERS = re.compile(r"\d[^\d.]+\d")
_AXES = {*X, *Y, *LATITUDE, *LONGITUDE}


def _is_header(keys: Sequence[str]) -> bool:
    found = _AXES.intersection(keys)
    return len(found) > 1 or bool(found and set(keys).intersection(_ID))


def _fits(cells: Sequence[str]) -> bool:
    return sum(map(is_number, cells)) >= 2


def holds(text: str, reading: Reading) -> bool:
    """Whether a table lists nodes, not links."""
    lines = [line for line in text[:20_000].split("\n") if line.strip()][:_FIRST_LINES]
    for i, line in enumerate(lines):
        for cells in (re.split(r"[,;|\t]", line.replace('"', "")), line.split()):
            keys = {key(cell) for cell in cells}
            if keys.intersection(SOURCE) and keys.intersection(TARGET) and line[:1] != "#":
                return False
            # x and y could also be the ends of a link, but then no coordinates follow.
            if _is_header(list(keys)) and not any(map(is_number, cells)):
                return any(_TWO_NUMBERS.search(row) for row in lines[i + 1 :]) or bool(
                    reading.range
                )
    return reading.range is not None


def read(text: str, origin: str) -> RawTopology:
    table = parse_table(text, origin, _is_header, _fits)
    topology = RawTopology(origin, "table of positions", table.faults)
    topology.say(*table.notes)
    named, axes, geographic = _by_header(table) if table.header else _by_order(table, topology)
    if named is None:
        topology.say("The table has no id column, so the nodes are numbered from 1.")
    else:
        whole_ids(table, [named], topology)
    columns = _coordinates(table, axes, geographic, topology)
    label, status = table.find("name", "label", "hostname"), table.find("online", "status")
    used = (named, label, status, *axes, *side_columns(table) * geographic)
    spare = (c for c in range(table.width) if c not in used)
    topology.unused = dict.fromkeys(map(table.heading, spare))
    for i, (line, cells) in enumerate(table.rows):
        node = topology.name(line, i + 1 if named is None else cells[named])
        values = [column[i] for column in columns]
        given = [bool(cells[axis]) for axis in axes]
        if any(given) and not all(given[:2]):
            table.faults.add(line, "a coordinate is empty; give both, or neither")
        elif geographic and (abs(values[0]) > 90 or abs(values[1]) > 360):
            text = "latitude is from -90 to 90, and longitude from -180 to 360"
            table.faults.add(line, f"{text}; write degrees, and check the columns' order")
        elif max(map(abs, values)) > 1e11:
            table.faults.add(line, "a coordinate is over the limit of 1e11; use a larger unit")
        if node in topology.sites:
            fix = "give each node its own, or for waypoints head the column of times `time`"
            table.faults.add(line, f"duplicate id {shown(node)}; {fix}")
        elif node is not None:
            site = Site(node, None, tuple(values) if any(given) else None, geographic)
            site.label = cells[label][:200] if label is not None and label != named else None
            site.online = status is None or is_online({"online": cells[status]})
            topology.add_site(site)
    table.faults.check()  # before any advice on --range, which would not mend these
    return topology


def _coordinates(
    table: FileTable, axes: list[int], geographic: bool, topology: RawTopology
) -> list[list[float]]:
    """In degrees and metres, or in the one other unit that all of them share."""
    angles = axes[:2] if geographic else []
    columns = read_degrees(table, angles, optional=True)
    read = {a: table.quantities(a, optional=True) for a in axes if a not in angles}
    units = {q.unit.lower() for values in read.values() for q in values if q}
    metres = METRES | {"": 1}
    if not geographic and len(units) == 1 and metres.get(unit := min(units)) not in (1, 1000):
        topology.say(f"Positions are in {shown(unit)}, which is also the unit of --range.")
        metres = {unit: 1}
    elif any(metres.get(unit, 1) != 1 for unit in units):
        topology.say("Lengths were turned into metres, which is also the unit of --range.")
    for axis, values in read.items():
        for row, value in zip(table.rows, values, strict=True):
            if value and value.unit.lower() not in metres:
                text = f"cannot use the unit {shown(value.unit)}; use m, km, cm, mm or ft"
                table.faults.add(row.line, f"{table.heading(axis)}: {text}")
                break
        columns.append([q * metres.get(q.unit.lower(), 1) if q else 0.0 for q in values])
    return columns


def _by_header(table: FileTable) -> tuple[int | None, list[int], bool]:
    for names in ((LATITUDE, LONGITUDE, ALTITUDE), (X, Y, Z)):
        found = [table.measure("length", *keys) for keys in names]
        if None not in found[:2]:
            axes = [axis for axis in found if axis is not None]
            named = table.find(*_ID)
            if named is None and 0 not in axes and len(set(table.cells(0))) == len(table.rows):
                named = 0
            return named, axes, names[0] is LATITUDE
    raise InputError(
        f"{table.origin}, line {(table.header or table.rows[0]).line}: a column of coordinates is "
        "missing; head them `x` and `y`, or `latitude` and `longitude`"
    )


def _by_order(table: FileTable, topology: RawTopology) -> tuple[int | None, list[int], bool]:
    first = table.cells(0)
    counts_up = all(cell.isdecimal() and len(cell) < 19 for cell in first) and all(
        int(cell) == int(first[0]) + i for i, cell in enumerate(first)
    )
    named = table.width > 2 and (counts_up or not any(map(is_number, first)))
    whole = not any(re.search(r"^-|[.,]\d*[1-9]", cell) for cell in first)
    if table.width != 2 and not (named and table.width < 5) and not (whole and table.width == 4):
        raise InputError(
            f"{table.origin}, line {table.rows[0].line}: cannot tell what the columns are; "
            "add a header such as `id,x,y` or `x,y,z`"
        )
    names = ["id", "x", "y", "z"][: table.width] if table.width > 2 else ["x", "y"]
    topology.say(f"The table has no header, so its columns were read as {', '.join(names)}.")
    return (0, list(range(1, table.width)), False) if table.width > 2 else (None, [0, 1], False)
