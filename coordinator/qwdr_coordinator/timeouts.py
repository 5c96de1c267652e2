"""How long the coordinator waits."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Timeouts:
    """In seconds."""

    wait: float = 120.0
    """For all nodes to join."""
    deadline: float = 20.0
    """For a node that has gone silent to return."""
