"""What an element's policy is shown of the data plane. Agents call it, and `fast` compiles it."""

from typing import Any

from qwdr_node.dataplane.plane import NONE, Plane


def look(view: Any, plane: Plane, e: int, slot: int, length: int) -> None:
    q = plane.source[e]
    view.slot, view.length = slot, length
    view.backlog, view.rate = plane.backlog[q], plane.rate[e]
    view.age = 0 if plane.head[q] == NONE else slot - plane.born[plane.head[q]]
