"""Node ids that are given on the command line."""

import unicodedata
from collections.abc import Collection, Iterable

from qwdr_scenarios.errors import InputError, suggest


def known_nodes(ids: Collection[str], given: Iterable[str], option: str) -> list[str]:
    """The given ids as the scenario spells them."""
    nodes = [unicodedata.normalize("NFC", name) for name in given]
    for node in nodes:
        if node not in ids:
            raise InputError(
                f"{option} {node!r}: the scenario has no such node. {suggest(node, ids)}"
            )
    return nodes
