"""Flows from a table with a source and a destination on each row."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

from qwdr.importing import flow_values as values
from qwdr.importing.attributes import SOURCE, TARGET
from qwdr.importing.batteries import battery_column, read_batteries
from qwdr.importing.formats import read_table_text
from qwdr.importing.raw import RawFlow, RawTopology
from qwdr.importing.settings import Design
from qwdr.importing.traffic import Reach
from qwdr_scenarios import limits
from qwdr_scenarios.errors import InputError, shown, some, suggest
from qwdr_scenarios.files.quantities import Quantity, is_number, key, kind, split_unit
from qwdr_scenarios.files.table import FileTable, parse_table
from qwdr_scenarios.files.units import EXAMPLES, PACKETS, parse_unit
from qwdr_scenarios.format.path_files.waypoints import MOVERS
from qwdr_scenarios.format.schema import Arrivals, kinds

_RATE = ("rate", "arrivalrate", "demand", "load", "volume", "traffic", "weight", "lambda")
_SIZES = ("demand", "volume", "traffic", "weight")  # which may be relative to each other
_DELAY = ("targetdelay", "delaytarget", "delay", "maxdelay")
_SENSOR = tuple(
    name + end for name in ("sensor", "device", "mote", "node", "tag") for end in ("", "id")
)
_MOVER = tuple(name + end for name in MOVERS for end in ("", "id", "name"))
_GATEWAY = ("gateway", "gw", "root", "gateways", "destinations")
_EITHER = re.compile(r"\s+or\s+|\s*[,;|/]\s*")
_PERIOD = tuple(
    start + end
    for start in ("", "reporting", "report", "publish", "update", "scan", "sampling", "sample")
    for end in ("period", "interval")
)
_RELIABILITY = ("reliability", "requiredreliability", "reliabilitytarget", "targetreliability")
_RETRIES = ("retries", "maxretries")
_COUNT = re.compile(r"(?i)|packets?|pkts?|frames?")
_PROCESSES = {  # those that a rate alone describes, with their keys
    name: set(kind.model_fields)
    for name, kind in kinds(Arrivals).items()
    if {key for key, field in kind.model_fields.items() if field.is_required()} - {"process"}
    == {"rate"}
}
_SIZE = ("packetsize", "packetbytes")
_STEPS = (r"-?>|→", r"\s+", r"[,;|]", r"[\s,;|]+", r"[-–/]")
_FIGURE = re.compile(r"[<>≤≥]?=? ?[\d.,]+ ?[%/a-zA-Zµ]{0,8}")
_T = TypeVar("_T")
_TimeReader = Callable[[str, str, str | None, str | None], float | str]


@dataclass(slots=True)
class FlowRow(RawFlow):
    """A flow of the table."""

    packet_size: float | None = None
    phase: float | str | None = None
    deadline: float | str | None = None
    reliability: float | None = None
    retries: int | str | None = None
    destinations: tuple[str, ...] = ()
    """Any of them will do. The first is its `destination`."""


def _is_header(keys: Sequence[str]) -> bool:
    timed = any(key.startswith((*_PERIOD, "deadline")) for key in keys) and len(keys) > 1
    # A node may itself be called `drone`, so that word alone makes no header.
    measured = any(key.startswith((*_RATE, *_SIZE, *_DELAY, *_RELIABILITY)) for key in keys)
    if timed or (measured and not set(_MOVER).isdisjoint(keys)):
        return True
    return not {*SOURCE, *TARGET, *_SENSOR, "route", "path"}.isdisjoint(keys)


def _table(path: Path, encoding: str | None) -> FileTable:
    text = read_table_text(path, encoding)
    table = parse_table(text, str(path), _is_header, lambda cells: len(cells) >= 2)
    if len(table.rows) > limits.IMPORTED_FLOWS:
        raise InputError(f"{path}: is over the limit of {limits.IMPORTED_FLOWS:,} flows; cut it")
    return table


def largest_packet(path: Path, encoding: str | None, warnings: list[str]) -> float | None:
    """In bytes, for a radio whose rates must be converted before the flows can be read."""
    table = _table(path, encoding)
    sizes = _stated_sizes(table, [])  # `read_flows` gives these warnings
    table.faults.check()
    return _largest(sizes, warnings)


def _stated_sizes(table: FileTable, warnings: list[str]) -> list[float | None]:
    if (column := table.measure("amount", *_SIZE)) is None:
        return [None] * len(table.rows)
    unit, mark = table.units[column] or table.labels[column], table.decimal_mark(column)
    if unit == "b":
        unit = "bytes"
        warnings.append(
            f"{table.heading(column)}: `b` was read as bytes. For bits, write `(bits)`."
        )
    sizes = table.read(column, partial(values.packet_size, unit=unit, mark=mark), optional=True)
    for row, size in zip(table.rows, sizes, strict=True):
        if size is not None and not 1e-3 <= size <= 1e12:
            table.faults.add(row.line, "a `packet_size` should be from 0.001 to 1e12 bytes")
    return sizes


def _largest(sizes: list[float | None], warnings: list[str]) -> float | None:
    stated = set(filter(None, sizes))
    if None in sizes and len(stated) > 1:
        warnings.append(
            f"Flows with no `packet_size` were given the largest, {max(stated):g} bytes."
        )
    return max(stated, default=None)


def read_flows(
    path: Path, topology: RawTopology, reach: Reach, encoding: str | None, design: Design
) -> list[RawFlow]:
    table = _table(path, encoding)
    topology.say(*(f"{path.name}: {note}" for note in table.notes))
    return _Reader(table, topology, reach, design).flows()


class _Reader:
    def __init__(
        self, table: FileTable, topology: RawTopology, reach: Reach, design: Design
    ) -> None:
        self._table, self._reach, self._design = table, reach, design
        self._say, self._warnings = topology.say, topology.warnings
        self._names = RawTopology(table.origin, "flows", table.faults)
        labels = Counter(site.label for site in topology.sites.values())
        self._nodes = {s.label: s.id for s in topology.sites.values() if labels[s.label] == 1}
        self._nodes |= {alias: n for alias, n in topology.aliases.items() if n in topology.sites}
        self._nodes |= {node: node for node in topology.sites}
        self._hints = 20  # searching a large network for near names is slow
        self._sites, self._moves = topology.sites, topology.moves
        self._usual_ends = [end for each in design.destinations for end in self._any_of(each)]
        for end in (end for end in self._usual_ends if not self._known(end)):
            hint = suggest(end[:200], reach.graph)
            raise InputError(f"--destination {shown(end)}: not a node that was kept. {hint}")
        self._source, self._destination = table.find(*SOURCE), table.find(*TARGET)
        self._route, self._rate = table.find("route", "path"), table.measure("rate", *_RATE)
        self._size, self._unit = table.measure("amount", *_SIZE), table.find("unit", "rateunit")
        if self._rate is None:  # as in `bandwidth (Mbit/s)`
            ends = (self._source, self._destination, self._route)
            rates = (
                c
                for c, unit in enumerate(table.units)
                if c not in ends
                and any(kind(split_unit(cell)[1] or unit) == "rate" for cell in table.cells(c))
            )
            self._rate = next(rates, None)
        self._name = table.find("name", "flow", "flowname", "flowid", "id")
        self._process = table.find("process", "arrivals")
        self._delay = table.measure("time", *_DELAY)
        if self._delay is None and table.find("target") != self._destination:
            self._delay = table.find("target")
        self._period = table.measure("time", *_PERIOD, "periods") if self._rate is None else None
        self._phase = table.measure("time", "phase")
        self._deadline = table.measure("time", "deadline", "deadlines")
        self._share, self._retries = table.measure("share", *_RELIABILITY), table.find(*_RETRIES)
        if self._deadline is None and self._share is not None:
            self._deadline = table.measure("time", "maxlatency", "latency")
        if self._route is None:
            self._find_ends()
        self._battery = battery_column(table)
        used = {self._source, self._destination, self._route, self._rate, self._battery}
        used |= {self._name, self._process, self._delay, self._size, self._unit}
        used |= {self._period, self._phase, self._deadline, self._share, self._retries}
        unused = [column for column in range(table.width) if column not in used]
        topology.note("Columns of the flows table that were not used", map(table.heading, unused))
        if figures := [table.heading(c) for c in unused if _holds_figures(table.cells(c))]:
            self._warnings.append(
                f"The flows table has figures under {some(map(shown, figures), 8)}, which were not "
                "used. If they give traffic or targets, head them `rate`, `period`, "
                "`target_delay`, `deadline`, `reliability` or `retries`."
            )
        if self._deadline is not None:
            topology.say("A deadline holds for each packet; `target_delay` would be for the mean.")
        if self._rate is None and self._period is None:
            topology.say("The flows table has no `rate` column, so all flows have one rate.")

    def _find_ends(self) -> None:
        """A list of sensors or drones names flows by their sources, and may omit the gateway."""
        table = self._table
        if self._source is None:
            self._source = table.find(*_SENSOR, *_MOVER)
        if self._destination is None:
            self._destination = table.find(*_GATEWAY)
        if self._source is None and self._period is not None:
            self._source = self._name
        if self._source is None or (self._destination is None and not self._design.destination):
            raise InputError(self._missing_ends())
        sensors, by_source = table.cells(self._source), self._period is not None or self._moves
        if self._name is None and by_source and len(set(sensors)) == len(sensors):
            self._name = self._source

    def _missing_ends(self) -> str:
        table, fixes = self._table, []
        if self._source is None:
            fixes.append("head the column of senders `source` or `sensor`")
        if self._destination is None and not self._design.destination:
            fixes.append("add a `destination` column, or add --destination NODE if all end there")
        first = some(map(shown, table.rows[0].cells), 12)
        found = f"no heading is known among {first}"
        if table.header:
            found = f"the headings are {some([shown(cell) for cell in table.header.cells], 12)}"
        return (
            f"{table.origin}, line {(table.header or table.rows[0]).line}: a column is missing, as "
            f"{found}; {', and '.join(fixes)}. A `route` column would also do"
        )

    def flows(self) -> list[RawFlow]:
        table, names = self._table, set()
        flows: list[FlowRow] = []
        usual = "poisson" if self._period is None else "constant"
        sizes = self._packet_sizes()
        rates = [None] * len(table.rows) if self._rate is None else table.quantities(self._rate)
        relative = self._are_relative([rate for rate in rates if rate is not None])
        for (line, cells), rate, size in zip(table.rows, rates, sizes, strict=True):
            flow = self._ends(line, cells)
            flow.packet_size, flow.rate_stated = size, self._rate is not None
            if rate is not None and self._rate is not None:
                own = split_unit(cells[self._rate])[1]
                written = own or _cell(cells, self._unit).strip("-") or rate.unit
                flow.rate = float(rate)
                if not (relative and written == rate.unit):
                    flow.unit = self._rate_unit(line, written, size)
            if flow.rate < 0:
                table.faults.add(line, f"a rate should be 0 or more, not {rate:g}")
            if name := _cell(cells, self._name):
                flow.name = self._names.name(line, name, "name")
                if flow.name is not None and flow.name in names:
                    table.faults.add(line, f"duplicate name {shown(name)}; give each flow its own")
                names.add(flow.name)
            flow.process = _cell(cells, self._process).lower() or usual
            if flow.process not in _PROCESSES:
                hint = suggest(flow.process, _PROCESSES)
                table.faults.add(line, f"unknown process {shown(flow.process)}. {hint}")
            flows.append(flow)
        self._add_timing(flows)
        if self._battery is not None:
            sources, timed = [flow.source for flow in flows], bool(self._design.slot_duration)
            found = read_batteries(table, self._battery, sources, timed, self._warnings)
            for node, held in found.items():
                self._sites[node].battery = held
        given = set(map(self._known, self._usual_ends))
        if unused := given.difference(*(flow.destinations for flow in flows)):
            self._warnings.append(
                f"--destination {some(sorted(map(str, unused)), 4)} was not used, since every row "
                "has its own destination or route. A cell may name several, as in `a or b`."
            )
        table.faults.check()
        return list(flows)

    def _are_relative(self, rates: list[Quantity]) -> bool:
        """Whether shares or volumes divide the load. Bits are too often meant as bits a second."""
        units = {rate.unit for rate in rates}
        if self._rate is None or self._design.load is None or len(units) != 1:
            return False
        unit, heading = units.pop(), self._table.heading(self._rate)
        in_bytes = kind(unit) == "amount" and re.search("B$|(?i:byte)", unit)
        if kind(unit) != "share" and not in_bytes:
            return False
        whole = not in_bytes and abs(sum(rate.share() for rate in rates) - 1) < 0.02
        if relative := whole or key(heading) in _SIZES:
            self._say(f"The figures under {shown(heading)} are sizes relative to each other.")
        return relative

    def _packet_sizes(self) -> list[float | None]:
        sizes = _stated_sizes(self._table, self._warnings)
        usual = self._design.packet_size or _largest(sizes, self._warnings)
        return [size or usual for size in sizes]

    def _rate_unit(self, line: int, written: str, size: float | None) -> str | None:
        table, unit = self._table, parse_unit(written)
        if not unit or not unit.is_rate:
            if written and unit != PACKETS:
                fix = f"use {EXAMPLES}, or none for sizes relative to each other"
                table.faults.add(line, f"{shown(written)} is not a unit of rate; {fix}")
            return None
        if unit.seconds and not self._design.slot_duration:
            fix = "add one, as in --slot-duration 1ms"
            table.faults.add(line, f"a rate in {unit.name} needs a slot length; {fix}")
        if unit.in_bits and not size:
            fix = "add a `packet_size` column, or --packet-size"
            table.faults.add(line, f"a rate in {unit.name} needs the bytes in a packet; {fix}")
        return unit.name.removeprefix("packets")

    def _ends(self, line: int, cells: list[str]) -> FlowRow:
        faults = self._table.faults
        source, destination = _cell(cells, self._source), _cell(cells, self._destination)
        written = _cell(cells, self._route)
        named = self._any_of(destination) if destination else [] if written else self._usual_ends
        route = [self._node(line, step) for step in self._steps(written)]
        a = route[0] if route and not source else self._node(line, source)
        ends = route[-1:] if route and not named else [self._node(line, n) for n in named or [""]]
        b = route[-1] if route and route[-1] in ends else ends[0]
        if a and all(ends) and all(route):
            gaps = [pair for pair in pairwise(route) if not self._reach.graph.has_edge(*pair)]
            if a in ends:
                faults.add(line, "the source is the destination; choose two nodes")
            elif route and ((route[0], route[-1]) != (a, b) or len(set(route)) < len(route)):
                faults.add(line, f"the route must lead from {a!r} to {b!r} with no loop; fix it")
            elif gaps:
                faults.add(line, "no usable link leads from {!r} to {!r}; reroute".format(*gaps[0]))
            elif not any(self._reach.connects(a, end) for end in ends):
                faults.add(line, f"no path leads from {a!r} to {b!r}; choose other ends")
        return FlowRow(a, b, route=route or None, destinations=tuple(dict.fromkeys([b, *ends])))

    def _any_of(self, cell: str) -> list[str]:
        """The nodes of `a or b` or `a, b`, unless that is itself a node's name."""
        parts = [] if cell.startswith("[") else _EITHER.split(cell)
        return parts if not self._known(cell) and any(map(self._known, parts)) else [cell]

    def _steps(self, route: str) -> list[str]:
        """Ids may hold any separator, so the one that leaves the fewest strangers is meant."""
        ways = (
            [step.strip() for step in re.split(between, text) if step.strip()]
            for text in (route, route.strip("[]() "))
            for between in _STEPS
        )
        return min(ways, key=lambda way: (len(way) < 2, sum(not self._known(s) for s in way)))

    def _known(self, cell: str) -> str | None:
        """A program may have written the id 12 as `12.0`, `[12]` or `['12']`."""
        plain = unicodedata.normalize("NFC", cell)
        bare = plain.strip("[]()'\", ")
        spellings = (plain, bare, re.sub(r"^(\d+)\.0$", r"\1", bare))
        return next(filter(None, map(self._nodes.get, spellings)), None)

    def _node(self, line: int, cell: str) -> str:
        """The id that a cell names, or nothing after a fault."""
        node = self._known(cell)
        if not cell:
            self._table.faults.add(line, "the source or the destination is empty; name a node")
        elif node is None:
            self._hints -= 1
            hint = suggest(cell[:200], self._reach.graph) if self._hints >= 0 else ""
            self._table.faults.add(line, f"{shown(cell)} is not a node that was kept. {hint}")
        return node or ""

    def _read(self, column: int | None, read: Callable[[str], _T]) -> list[_T | None]:
        if column is None:
            return [None] * len(self._table.rows)
        return self._table.read(column, read, optional=True)

    def _times(self, column: int | None, read: _TimeReader) -> list[float | str | None]:
        table = self._table
        if column is None:
            return [None] * len(table.rows)
        unit = table.units[column] or table.labels[column]  # which may be a unit of time
        mark, slot = table.decimal_mark(column), self._design.slot_duration
        bare = (c for c in table.cells(column) if is_number(c) and c.strip("0.,"))
        if slot and not unit and column != self._delay and (first := next(bare, None)):
            self._warnings.append(
                f"{table.heading(column)}: numbers with no unit, such as {first}, were taken as"
                f" slots of {slot}. If they are times, put the unit in the heading, as in `(ms)`."
            )
        return self._read(column, lambda cell: read(cell, unit, mark, slot))

    def _add_timing(self, flows: list[FlowRow]) -> None:
        """The columns that say when a flow's packets come, and by when they must arrive."""
        table, defaults = self._table, self._design.defaults()
        unit = "" if self._share is None else table.units[self._share]
        if self._retries is not None and not _COUNT.fullmatch(per := table.units[self._retries]):
            table.faults.add(
                (table.header or table.rows[0]).line,
                f"{table.heading(self._retries)}: retries are a count, and cannot have the unit "
                f"{shown(per)}; remove the unit, or rename the column if it is no limit",
            )
        columns = zip(
            self._times(self._delay, values.duration),
            self._times(self._deadline, values.deadline),
            self._times(self._period, values.duration),
            self._times(self._phase, values.phase),
            self._read(self._share, partial(values.reliability, unit=unit)),
            self._read(self._retries, values.retries),
            strict=True,
        )
        for row, flow, read in zip(table.rows, flows, columns, strict=True):
            flow.target, flow.deadline, period, flow.phase, flow.reliability, flow.retries = read
            if flow.reliability and not (
                _cell(row.cells, self._deadline) or "deadline" in defaults
            ):
                table.faults.add(row.line, "a reliability needs a `deadline`; add one")
            if period:
                flow.rate, flow.unit = values.rate_of(period)
            elif self._period is not None and not row.cells[self._period]:
                table.faults.add(row.line, "the period is empty; write one, such as 1s")
            has_phase = "phase" in _PROCESSES.get(flow.process, ())
            if not has_phase and flow.phase is not None:
                table.faults.add(row.line, "a phase needs the process `constant`; change one")
            elif has_phase and period and flow.phase is None:
                flow.phase = "random"
                self._say("A flow with a period has a random phase, unless `phase` gives one.")
        stated = [
            (row, f) for row, f in zip(table.rows, flows, strict=True) if f.retries is not None
        ]
        for row, flow in stated:
            if flow.retries != stated[0][1].retries:
                table.faults.add(row.line, "links retry all flows alike; give one `retries`")


def _holds_figures(cells: Sequence[str]) -> bool:
    """Numbers, perhaps with their units, in most of the cells that are filled."""
    filled = [cell for cell in cells if cell]
    return 2 * sum(bool(_FIGURE.fullmatch(cell)) for cell in filled) > len(filled)


def _cell(cells: list[str], column: int | None) -> str:
    return "" if column is None else cells[column]
