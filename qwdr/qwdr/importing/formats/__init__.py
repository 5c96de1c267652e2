"""One reader for each format, and the choice between them."""

import json
import re
from pathlib import Path
from typing import Any

from qwdr.importing.formats import edgelist, gml, graphml, json_graphs, k7, positions
from qwdr.importing.formats.recognising import Unrecognised, refuse_known
from qwdr.importing.raw import RawTopology, Site
from qwdr.importing.settings import Format, Reading
from qwdr_scenarios.errors import InputError
from qwdr_scenarios.files.text import read_bytes, read_text
from qwdr_scenarios.format.path_files import holds_paths, read_paths
from qwdr_scenarios.format.paths import Movement

_JSON_READERS = {
    Format.NETJSON: json_graphs.read_netjson,
    Format.MESHVIEWER: json_graphs.read_meshviewer,
    Format.NODE_LINK: json_graphs.read_node_link,
}


def _read_movement(text: str, origin: str) -> RawTopology:
    found = read_paths(text, origin, Movement(file=origin))
    topology = RawTopology(origin, found.kind)
    topology.say(*found.notes)
    for node, path in found.paths.items():
        topology.add_site(Site(node, path=[[round(each, 6) for each in point] for point in path]))
    return topology


_TEXT_READERS = {
    Format.MOVEMENT: _read_movement,
    Format.GRAPHML: graphml.read,
    Format.GML: gml.read,
    Format.K7: k7.read,
    Format.POSITIONS: positions.read,
    Format.ADJACENCY: edgelist.read_adjacency,
}


def read_table_text(path: Path, encoding: str | None) -> str:
    return read_text(path, encoding, fix="save it as UTF-8, or name it, as in --encoding cp1252")


def read(path: Path, reading: Reading) -> RawTopology:
    origin = str(path)
    try:
        text = read_table_text(path, reading.encoding)
    except InputError:
        refuse_known(read_bytes(path)[:20].decode("latin-1"), origin)
        raise
    if not text.strip():
        raise InputError(f"{origin}: the file is empty; export it again")
    try:
        return _read(text, origin, reading)
    except Unrecognised:
        refuse_known(text, origin)
        raise


def _read(text: str, origin: str, reading: Reading) -> RawTopology:
    chosen = reading.format or _detect(text, origin)
    if chosen is None or chosen in _JSON_READERS:
        data = _json(text, origin)
        return _JSON_READERS[chosen or _detect_json(data)](data, origin)
    if chosen is not Format.EDGES:
        return _TEXT_READERS[chosen](text, origin)
    if edgelist.holds_chains(text):
        return edgelist.read_chains(text, origin)
    if reading.format is None and positions.holds(text, reading):
        return positions.read(text, origin)
    return edgelist.read(text, origin, certain=reading.format is not None)


def _detect(text: str, origin: str) -> Format | None:
    """The format by its look, whatever the file's name. None stands for any JSON."""
    start = text[:1_000_000].lstrip()
    if k7.holds(start):
        return Format.K7
    if re.match(r"(//.*\n\s*)*(\{\s*([\"'}/]|$)|\[\s*[\[\]{\"\d])", start):
        return None
    if re.match(r"<[?!]|<[\w:]+(\s+[\w:]+=|>\s*<)", start):
        return Format.GRAPHML
    if gml.OPENING.search(start):
        return Format.GML
    if holds_paths(text):
        return Format.MOVEMENT
    refuse_known(start, origin)
    return Format.EDGES  # or another table: its reader asks for evidence


def _json(text: str, origin: str) -> dict[str, Any]:
    try:
        data = json.loads(text, parse_float=str)  # as text, so that the id 1.10 is not 1.1
    except json.JSONDecodeError as error:
        fix = "check the commas, quotes and brackets, and that the file is whole"
        if text.startswith(("//", "/*"), error.pos):
            fix = "JSON has no comments, so remove this one"
        raise InputError(f"{origin}, line {error.lineno}: not JSON ({error.msg}); {fix}") from None
    except RecursionError:
        raise InputError(f"{origin}: is nested too deeply to be a topology; flatten it") from None
    except ValueError:
        raise InputError(f"{origin}: holds a number thousands of digits long; correct it") from None
    return data if isinstance(data, dict) else {"elements": data}


def _detect_json(data: dict[str, Any]) -> Format:
    if data.get("type") in ("NetworkGraph", "NetworkCollection"):
        return Format.NETJSON
    return Format.MESHVIEWER if json_graphs.holds_meshviewer(data) else Format.NODE_LINK
