"""Compiled: counting the control messages that the agents would send."""

from qwdr.fast.arrays import Air


def send(air: Air, kind: int, row: int, entries: int) -> None:
    if air.recipients[row] > 0:
        air.counts[kind, 0] += 1
        air.counts[kind, 1] += entries


def exchange(air: Air, kind: int, nodes: int) -> None:
    """Every node sends its message of this kind."""
    for row in range(kind * nodes, (kind + 1) * nodes):
        send(air, kind, row, air.entries[row])
