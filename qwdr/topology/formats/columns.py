"""What the tables of links, positions and flows have in common."""

from collections.abc import Sequence

from qwdr.topology.attributes import as_number
from qwdr.topology.model import Topology
from scenarios.table import Table

SOURCE = (
    *("source", "from", "src", "tx", "sender", "transmitter", "origin", "start"),
    *("sourceid", "sourcenode", "srcid", "srcnode", "fromid", "fromnode", "fromnodeid"),
    *("von", "quelle", "origen", "origem"),
)
TARGET = (
    *("destination", "target", "to", "dst", "dest", "rx", "receiver", "sink", "end"),
    *("targetid", "targetnode", "dstid", "dstnode", "toid", "tonode", "tonodeid"),
    *("destinationid", "destinationnode", "nach", "ziel", "destino", "cible"),
)


def whole_ids(table: Table, columns: Sequence[int], topology: Topology) -> None:
    """Undo what numpy and pandas do to a column of integers: 7 becomes 7.0 or 7.0e+00."""
    values = {cell: as_number(cell) for c in columns for cell in set(table.cells(c))}
    if all(value is not None and value.is_integer() for value in values.values()):
        plain = {cell: str(int(value or 0)) for cell, value in values.items() if "." in cell}
        if len(set(plain.values())) == len(plain):  # or else 1.0 and 1.00 are two names
            for row in table.rows:
                for c in columns:
                    row.cells[c] = plain.get(row.cells[c], row.cells[c])
            topology.note("Ids read as whole numbers", sorted(plain))
