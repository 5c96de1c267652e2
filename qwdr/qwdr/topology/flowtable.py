"""Flows from a table with a source and a destination on each row."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from qwdr.topology.formats import read_table_text
from qwdr.topology.formats.columns import SOURCE, TARGET
from qwdr.topology.model import Demand, Topology
from qwdr.topology.traffic import Reach
from qwdr_scenarios import limits
from qwdr_scenarios.errors import InputError, shown, suggest
from qwdr_scenarios.files.numerals import number
from qwdr_scenarios.files.table import Table, parse_table
from qwdr_scenarios.files.units import EXAMPLES, PACKETS, parse_unit
from qwdr_scenarios.format.fields import seconds

_RATE = ("rate", "arrivalrate", "demand", "load", "volume", "traffic", "weight", "lambda")
_DELAY = ("targetdelay", "delaytarget", "delay", "deadline", "maxdelay", "targetdelayms")
_PROCESSES = ("poisson", "bernoulli", "constant")
_TIME = re.compile(r"(.*[\d.,]) ?(s|ms|us|µs|μs)")
_SIZE = ("packetsize", "packetsizebytes", "packetbytes")
_WITH_UNIT = re.compile(r"(.*?[\d.,]) ?((?![eE][-+]?\d)[/a-zA-Z].*)")


@dataclass(slots=True)
class Row(Demand):
    """A flow of the table. With a `unit`, its `rate` is in that unit and is never rescaled."""

    unit: str | None = None
    packet_size: float | None = None


def _is_header(keys: Sequence[str]) -> bool:
    return not {*SOURCE, *TARGET, "route", "path"}.isdisjoint(keys)


def read_flows(
    path: Path, topology: Topology, reach: Reach, encoding: str | None, timed: bool
) -> list[Demand]:
    """`timed` says whether slots have a duration, without which a target cannot be a time."""
    text = read_table_text(path, encoding)
    table = parse_table(text, str(path), _is_header, lambda cells: len(cells) >= 2)
    if len(table.rows) > limits.IMPORTED_FLOWS:
        raise InputError(f"{path}: is over the limit of {limits.IMPORTED_FLOWS:,} flows; cut it")
    topology.say(*(f"{path.name}: {note}" for note in table.notes))
    return _Reader(table, topology, reach, timed).flows()


class _Reader:
    def __init__(self, table: Table, topology: Topology, reach: Reach, timed: bool) -> None:
        self._table, self._reach, self._timed = table, reach, timed
        self._say = topology.say
        self._names = Topology(table.origin, "flows", table.faults)
        labels = Counter(site.label for site in topology.sites.values())
        self._nodes = {s.label: s.id for s in topology.sites.values() if labels[s.label] == 1}
        self._nodes |= {alias: n for alias, n in topology.aliases.items() if n in topology.sites}
        self._nodes |= {node: node for node in topology.sites}
        self._hints = 20  # searching a large network for near names is slow
        self._source, self._destination = table.find(*SOURCE), table.find(*TARGET)
        self._route, self._rate = table.find("route", "path"), table.find(*_RATE)
        self._size, self._unit = table.find(*_SIZE), table.find("unit", "rateunit")
        if self._rate is None:  # as in `rate_kbps`, or `bandwidth (Mbit/s)`
            units = {c: parse_unit(table.unit_as_written(c)) for c in range(table.width)}
            self._rate = next((c for c, unit in units.items() if unit and unit.is_rate), None)
        self._name = table.find("name", "flow", "flowname", "flowid", "id")
        self._process = table.find("process", "arrivals")
        self._delay = table.find(*_DELAY)
        if self._delay is None and table.find("target") != self._destination:
            self._delay = table.find("target")
        if self._route is None and None in (self._source, self._destination):
            raise InputError(
                f"{table.origin}, line {(table.header or table.rows[0]).line}: a column is "
                "missing; flows need a header with `source` and `destination`, or with `route`"
            )
        used = {self._source, self._destination, self._route, self._rate}
        used |= {self._name, self._process, self._delay, self._size, self._unit}
        unused = (table.heading(column) for column in range(table.width) if column not in used)
        topology.note("Columns of the flows table that were not used", unused)
        if self._rate is None:
            topology.say("The flows table has no `rate` column, so all flows have one rate.")
        self._mark = None if self._delay is None else table.decimal_mark(self._delay)

    def flows(self) -> list[Demand]:
        table, names = self._table, set()
        flows: list[Demand] = []
        size = self._packet_size()
        units = [self._take_unit(line, cells, size) for line, cells in table.rows]
        rates = [1.0] * len(table.rows) if self._rate is None else table.numbers(self._rate)
        for (line, cells), rate, unit in zip(table.rows, rates, units, strict=True):
            flow = self._ends(line, cells)
            flow.unit, flow.packet_size = unit, size
            flow.rate, flow.rate_stated = rate or 0.0, self._rate is not None
            if flow.rate < 0:
                table.faults.add(line, f"a rate should be 0 or more, not {rate:g}")
            if name := _cell(cells, self._name):
                flow.name = self._names.name(line, name, "name")
                if flow.name is not None and flow.name in names:
                    table.faults.add(line, f"duplicate name {shown(name)}; give each flow its own")
                names.add(flow.name)
            flow.process = _cell(cells, self._process).lower() or "poisson"
            if flow.process not in _PROCESSES:
                hint = suggest(flow.process, _PROCESSES)
                table.faults.add(line, f"unknown process {shown(flow.process)}. {hint}")
            if self._delay is not None and cells[self._delay]:
                try:
                    flow.target = self._target(cells[self._delay], self._delay)
                except ValueError as error:
                    table.faults.add(line, f"{table.heading(self._delay)}: {error}")
            flows.append(flow)
        table.faults.check()
        return flows

    def _packet_size(self) -> float | None:
        table = self._table
        if self._size is None:
            return None
        if (unit := table.unit_as_written(self._size)) and unit.lower() not in ("b", "bytes"):
            table.faults.add(table.rows[0].line, f"give `packet_size` in bytes, not {shown(unit)}")
        sizes = table.numbers(self._size, optional=True)
        first = next((size for size in sizes if size is not None), None)
        for row, size in zip(table.rows, sizes, strict=True):
            if size is not None and (size != first or not 1e-3 <= size <= 1e12):
                text = "all flows need the same `packet_size`, above 0; change it"
                table.faults.add(row.line, text)
        return first

    def _take_unit(self, line: int, cells: list[str], size: float | None) -> str | None:
        """The unit of a row's rate, which is taken out of the cell so as to leave a number."""
        if self._rate is None:
            return None
        table = self._table
        written = _cell(cells, self._unit) or table.unit_as_written(self._rate)
        if found := _WITH_UNIT.fullmatch(cells[self._rate]):
            cells[self._rate], written = found.groups()
        unit = parse_unit(written)
        if not unit or not unit.is_rate:
            if found or re.search(r"(?i)/|ps$", written):
                table.faults.add(line, f"{shown(written)} is not a unit of rate; use {EXAMPLES}")
            elif written not in ("", "-") and unit != PACKETS:
                self._say(f"{shown(written)} is not a unit of rate, so it was not used.")
            return None
        if unit.seconds and not self._timed:
            fix = "add one, as in --slot-duration 1ms"
            table.faults.add(line, f"a rate in {unit.name} needs a slot length; {fix}")
        if unit.in_bits and not size:
            fix = "add a `packet_size` column"
            table.faults.add(line, f"a rate in {unit.name} needs the bytes in a packet; {fix}")
        return unit.name.removeprefix("packets")

    def _ends(self, line: int, cells: list[str]) -> Row:
        faults = self._table.faults
        source, destination = _cell(cells, self._source), _cell(cells, self._destination)
        written = _cell(cells, self._route)
        steps = re.split(r"-?>|→", written) if re.search("[>→]", written) else written.split()
        route = [self._node(line, step.strip()) for step in steps]
        a = route[0] if route and not source else self._node(line, source)
        b = route[-1] if route and not destination else self._node(line, destination)
        if a and b and all(route):
            gaps = [pair for pair in pairwise(route) if not self._reach.graph.has_edge(*pair)]
            if a == b:
                faults.add(line, "the source is the destination; choose two nodes")
            elif route and ((route[0], route[-1]) != (a, b) or len(set(route)) < len(route)):
                faults.add(line, f"the route must lead from {a!r} to {b!r} with no loop; fix it")
            elif gaps:
                faults.add(line, "no usable link leads from {!r} to {!r}; reroute".format(*gaps[0]))
            elif not self._reach.connects(a, b):
                faults.add(line, f"no path leads from {a!r} to {b!r}; choose other ends")
        return Row(a, b, route=route or None)

    def _node(self, line: int, cell: str) -> str:
        """The id that a cell names, or nothing after a fault."""
        plain = unicodedata.normalize("NFC", cell)
        node = self._nodes.get(plain) or self._nodes.get(re.sub(r"^(\d+)\.0$", r"\1", plain))
        if not cell:
            self._table.faults.add(line, "the source or the destination is empty; name a node")
        elif node is None:
            self._hints -= 1
            hint = suggest(cell[:200], self._reach.graph) if self._hints >= 0 else ""
            self._table.faults.add(line, f"{shown(cell)} is not a node that was kept. {hint}")
        return node or ""

    def _target(self, cell: str, column: int) -> float | str:
        unit = "ms" if self._table.find("targetdelayms") == column else self._table.units[column]
        if written := _TIME.fullmatch(cell):
            cell, unit = written.groups()
        value = number(cell, self._mark if self._mark or "," in cell else ".")
        if not 1e-9 <= value <= 1e15:
            raise ValueError(f"should be more than 0 and at most 1e15, not {value:g}")
        if unit in ("", "-", "slot", "slots"):
            return value
        if seconds(time := f"{value:.12g}{unit}") is None:
            raise ValueError(f"unknown unit {shown(unit)}; use slots, s, ms or us")
        if not self._timed:
            raise ValueError(f"{time} needs a slot length; add one, as in --slot-duration 1ms")
        return time


def _cell(cells: list[str], column: int | None) -> str:
    return "" if column is None else cells[column]
