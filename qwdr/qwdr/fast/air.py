"""Compiled: counting the control messages that the agents would send."""

from qwdr.fast.arrays import VALUES, Air


def send(air: Air, kind: int, row: int, entries: int) -> None:
    if air.first[row + 1] > air.first[row]:
        air.counts[kind, 0] += 1
        air.counts[kind, 1] += entries


def exchange(air: Air, phase: int, nodes: int) -> None:
    """Every node sends one message. The phase is its kind, or VALUES plus the round."""
    for row in range(phase * nodes, (phase + 1) * nodes):
        send(air, min(phase, VALUES), row, air.entries[row])
