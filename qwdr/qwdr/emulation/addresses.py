"""The address and the name by which programs know each node."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from ipaddress import IPv4Network

from qwdr.results.real_time import Host
from qwdr_scenarios.errors import InputError, printable, suggest
from qwdr_scenarios.format.schema import Scenario

# RFC 2544 sets this block aside for tests, so no real network has it. It holds the most nodes.
POOL = IPv4Network("198.18.0.0/15")
MOST_HOSTS = 64  # since each ordered pair of them is a flow
_LONGEST_NAME = 56  # which leaves room for a suffix in the 63 bytes of a label


def hosts_of(scenario: Scenario, nodes: Sequence[str]) -> list[Host]:
    """Those nodes, each once and in the scenario's order."""
    ids = [node.id for node in scenario.nodes]
    wanted = dict.fromkeys(unicodedata.normalize("NFC", node) for node in nodes)
    for node in wanted:
        if node not in ids:
            fault = f"--at {node}: {scenario.name} has no such node. {suggest(node, ids)}"
            raise InputError(printable(fault))
    if len(wanted) > MOST_HOSTS:
        raise InputError(f"--at names {len(wanted)} nodes, and the limit is {MOST_HOSTS}")
    addresses = dict(zip(ids, _addresses(scenario), strict=True))
    chosen = [node for node in ids if node in wanted]
    names, taken = {}, {"localhost"}
    for node in sorted(chosen, key=lambda node: _as_name(node) != node):  # a sound id is kept
        name, count = _as_name(node), 1
        while name.lower() in taken:
            name = f"{_as_name(node)}-{(count := count + 1)}"
        names[node] = name
        taken.add(name.lower())
    return [Host(node=node, name=names[node], address=addresses[node]) for node in chosen]


def _addresses(scenario: Scenario) -> Iterator[str]:
    given = {node.address for node in scenario.nodes}
    spare = (str(POOL[n]) for n in range(POOL.num_addresses - 2, 0, -1))
    for n, node in enumerate(scenario.nodes, 1):
        address = node.address or str(POOL[n])
        while not node.address and address in given:
            address = next(spare)
        yield address


def _as_name(node: str) -> str:
    name = re.sub(r"[^A-Za-z0-9_]+", "-", node)[:_LONGEST_NAME].strip("-")
    # A resolver reads a number as an address.
    return f"node-{name}".strip("-") if re.fullmatch(r"\d*|0[xX][0-9a-fA-F]*", name) else name
