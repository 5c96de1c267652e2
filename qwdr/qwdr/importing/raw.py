"""A network as its file describes it, faults and all."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pydantic import TypeAdapter, ValidationError

from qwdr.importing import attributes as meaning
from qwdr.importing.attributes import Attributes, as_number
from qwdr.importing.settings import Metric
from qwdr_scenarios import limits
from qwdr_scenarios.errors import Faults, InputError, printable, shown, some
from qwdr_scenarios.files.places import LATITUDE, LONGITUDE, Position, X, Y, Z
from qwdr_scenarios.files.quantities import is_missing
from qwdr_scenarios.files.table import FileTable
from qwdr_scenarios.format.fields import Name

Where = int | str  # a line, or a place such as `links[3]`
_NAME: TypeAdapter[str] = TypeAdapter(Name)
_OF_NODES = {
    *("id", *meaning.LABEL, *meaning.STATUS, *meaning.POINT),
    *(*LATITUDE, *LONGITUDE, *X, *Y, *Z),
}
_RESPELLED = re.compile(r"[.+]|[^\x00-\x7f]")  # a point, an exponent or full-width digits


class Note(NamedTuple):
    """One thing that was done to the input, and to which nodes or links."""

    text: str
    items: tuple[str, ...] = ()

    def __str__(self) -> str:
        listed = f" ({len(self.items)}): {some(self.items, 4)}." if self.items else ""
        return printable(self.text + listed)


@dataclass(slots=True)
class Site:
    id: str
    label: str | None = None
    position: Position | None = None
    geographic: bool = False
    online: bool = True
    battery: str | None = None
    path: list[list[float]] | None = None


@dataclass(slots=True)
class Edge:
    a: str
    b: str
    where: Where
    directed: bool = False
    attributes: Attributes = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.a} {'->' if self.directed else '-'} {self.b}"


class LossSample(NamedTuple):
    time: float
    ratio: float
    """The share of the transmissions then that got through."""
    channel: str = ""


@dataclass(slots=True)
class RawFlow:
    source: str
    destination: str
    rate: float = 1.0
    name: str | None = None
    target: float | str | None = None
    process: str = "poisson"
    route: list[str] | None = None
    rate_stated: bool = False
    unit: str | None = None
    """With one, the `rate` is in that unit and is never rescaled."""


class RawTopology:
    def __init__(self, origin: str, kind: str, faults: Faults | None = None) -> None:
        self.origin = origin
        self.kind = kind
        self.faults = faults or Faults(origin)
        self.sites: dict[str, Site] = {}
        self.edges: list[Edge] = []
        self.demands: list[RawFlow] = []
        self.metric: tuple[str, Metric] | None = None  # a column whose meaning the file states
        self.rate_unit = ""  # of the links' rates, unless they are packets a slot
        self.rows_are_directions = False  # whether a, b and b, a are two halves of one link
        self.rows_are_tries = False  # whether each is one transmission
        self.samples: dict[tuple[str, str], list[LossSample]] = {}  # by link, if they have times
        self.sampled_in_slots = False  # or else in seconds
        self.movement: dict[str, object] | None = None  # the model that draws the paths
        self.channels = 1
        self.channel_ratios: dict[tuple[str, str], dict[int, float]] = {}  # by link and channel
        self.aliases: dict[str, str] = {}  # other names by which a flow may call a node
        self.warnings: list[str] = []  # changes to figures that the user stated
        self.headings: dict[str, str] = {}  # the links' attributes, as a table spells them
        self.used: set[str] = set()  # the links' attributes that had a say
        self.unused: dict[str, None] = {}  # the nodes' attributes that had none
        self._notes: dict[str, list[str]] = {}

    @property
    def moves(self) -> bool:
        return bool(self.movement) or any(site.path for site in self.sites.values())

    @property
    def notes(self) -> list[Note]:
        return [Note(text, tuple(items)) for text, items in self._notes.items()]

    def say(self, *sentences: str) -> None:
        for sentence in sentences:
            self._notes.setdefault(sentence, [])

    def note(self, text: str, items: Iterable[object]) -> None:
        """Record what was done to these items, if there are any."""
        if listed := [str(item) for item in items]:
            self._notes.setdefault(text, []).extend(listed)

    def name(self, where: Where, value: object, role: str = "id") -> str | None:
        """A value as an id. None means that a fault was recorded."""
        if isinstance(value, list) and all(type(part) in (int, str) for part in value):
            value = "_".join(map(str, value))  # networkx names a grid's nodes by tuples
        if value is None or value == "":
            self.faults.add(where, f"the {role} is missing; add it")
            return None
        try:
            return _NAME.validate_python(str(value) if type(value) is float else value)
        except ValidationError:
            fix = "use 1 to 200 characters, with no control characters or line breaks"
            self.faults.add(where, f"{shown(value)} cannot be the {role}; {fix}")
            return None

    def add_node(self, where: Where, given: object, attributes: Attributes) -> str | None:
        node = self.name(where, given)
        if node in self.sites:
            self.note("Nodes listed again, where the first entry was kept", [node])
        elif node is not None:
            label = meaning.first(attributes, *meaning.LABEL)
            label = label[:200] if isinstance(label, str) and label != node else None
            online = meaning.is_online(attributes)
            self.unused |= {
                name: None
                for name, value in attributes.items()
                if name not in _OF_NODES and value != given
            }
            self.add_site(Site(node, label, *meaning.position(attributes), online))
        return node

    def add_site(self, site: Site) -> None:
        if len(self.sites) >= limits.NODES:
            raise InputError(f"{self.origin}: is over the limit of {limits.NODES:,} nodes; cut it")
        self.sites[site.id] = site

    def add_link(
        self, where: Where, ends: tuple[object, object], attributes: Attributes, directed: bool
    ) -> None:
        a, b = self.name(where, ends[0], "source"), self.name(where, ends[1], "target")
        if len(self.edges) >= limits.IMPORTED_LINKS:
            most = limits.IMPORTED_LINKS
            raise InputError(f"{self.origin}: is over the limit of {most:,} links; cut it")
        if a is not None and b is not None:
            self.edges.append(Edge(a, b, where, directed, attributes))

    def add_unlisted_nodes(self) -> None:
        """Give every link's ends a site. That is news only if the file has a list of nodes."""
        ends = dict.fromkeys(end for edge in self.edges for end in (edge.a, edge.b))
        unlisted = [end for end in ends if end not in self.sites]
        if self.sites:
            self.note("Nodes that only links name, added", unlisted)
        for end in unlisted:
            self.add_site(Site(end))

    def rename(self, names: dict[str, str]) -> None:
        for site in self.sites.values():
            site.id = names.get(site.id, site.id)
        self.sites = {site.id: site for site in self.sites.values()}
        for edge in self.edges:
            edge.a, edge.b = names.get(edge.a, edge.a), names.get(edge.b, edge.b)

    def use_labels_as_ids(self) -> None:
        """For formats whose ids are serial numbers, when the labels tell all nodes apart."""
        try:
            names = {site.id: _NAME.validate_python(site.label) for site in self.sites.values()}
        except ValidationError:
            return
        listed = all(edge.a in names and edge.b in names for edge in self.edges)
        if listed and len(set(names.values())) == len(names):
            self.rename(names)
            self.aliases |= names
            for site in self.sites.values():
                site.label = None


def whole_ids(table: FileTable, columns: Sequence[int], topology: RawTopology) -> None:
    """Undo what programs do to a column of integers: 7 becomes 7.0, 7E+00 or, if lost, NaN."""
    cells = {cell for column in columns for cell in table.cells(column) if cell}
    lost = set(filter(is_missing, cells))
    values = {cell: as_number(cell) for cell in cells - lost}
    if all(value is not None and value.is_integer() for value in values.values()):
        plain = {c: str(int(value or 0)) for c, value in values.items() if _RESPELLED.search(c)}
        if len(set(plain.values())) < len(plain):  # then 1.0 and 1.00 are two names
            plain = {}
        topology.note("Ids read as whole numbers", sorted(plain))
    else:
        plain, lost = {}, {cell for cell in lost if cell.startswith("#")}  # Nan is also a town
    for line, row in table.rows if plain or lost else ():
        for column in columns:
            if row[column] in lost:
                table.faults.add(line, f"{row[column]!r} stands where an id was lost; restore it")
            row[column] = plain.get(row[column], row[column])
