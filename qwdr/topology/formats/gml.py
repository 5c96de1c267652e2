"""GML, as the Internet Topology Zoo, networkx, igraph and yEd write it."""

import re

import networkx

from qwdr.topology.attributes import flatten
from qwdr.topology.model import Topology
from scenarios.errors import InputError, printable

OPENING = re.compile(r'^(?:Creator "[^"\n]*")?[ \t]*graph\s*\[', re.MULTILINE)
# networkx reads 1e-3 as 1 and a key `e`, unless it has a point.
_STRING_OR_EXPONENT = re.compile(r'"[^"]*"|(?<=\s)([-+]?\d+)([eE][-+]?\d+)(?=[\s\]])')


def read(text: str, origin: str) -> Topology:
    graph = _parse(text, origin)
    topology = Topology(origin, "GML")
    for i, (node, attributes) in enumerate(graph.nodes(data=True), 1):
        topology.add_node(f"node {i}", node, flatten(attributes))
    for a, b, attributes in graph.edges(data=True):
        topology.add_link(f"edge {a} {b}", (a, b), flatten(attributes), graph.is_directed())
    topology.use_labels_as_ids()
    return topology


def _parse(text: str, origin: str) -> "networkx.MultiGraph":
    text = _STRING_OR_EXPONENT.sub(lambda m: f"{m[1]}.0{m[2]}" if m[1] else m[0], text)
    # Many files have parallel edges and do not say so. A second `multigraph` does no harm.
    text = OPENING.sub(lambda found: f"{found[0]} multigraph 1 ", text, count=1)
    try:
        return networkx.parse_gml(text, label=None)
    except RecursionError:
        raise InputError(f"{origin}: is nested too deeply to be a topology; flatten it") from None
    except networkx.NetworkXError as error:
        reason = str(error)
    except (AttributeError, IndexError, KeyError, TypeError, ValueError):
        reason = "a node, edge or string is malformed"  # networkx trusts the shape of these
    where = origin
    if at := re.search(r" at \((\d+), \d+\)$", reason):
        where, reason = f"{origin}, line {at[1]}", reason[: at.start()]
    mend = "check the brackets, quotes and ids, and that the file is whole"
    raise InputError(f"{where}: not GML ({printable(reason[:100])}); {mend}")
