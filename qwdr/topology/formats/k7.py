"""K7 connectivity traces: a JSON line, then delivery ratios by time, link and channel."""

import re
from collections import defaultdict
from statistics import fmean

from qwdr.topology.model import Topology
from qwdr.topology.settings import Metric
from scenarios.errors import InputError, shown
from scenarios.table import parse_table


def holds(text: str) -> bool:
    return re.match(r"(\{.*\}\s*\n)?\W*datetime\W+src\W+dst\W+channels?\W", text) is not None or (
        re.match(r"\{.*\}\s*\n(?=.*src)(?=.*dst)(?=.*pdr)", text) is not None
    )


def read(text: str, origin: str) -> Topology:
    rows = re.sub(r"\A(\s*)\{.*", r"\1", text)
    table = parse_table(rows, origin, lambda keys: "src" in keys, lambda cells: len(cells) > 2)
    source, target, pdr = table.find("src"), table.find("dst"), table.find("pdr")
    if source is None or target is None or pdr is None:
        raise InputError(
            f"{origin}, line 2: a K7 trace needs the columns src, dst and pdr; add them"
        )
    topology = Topology(origin, "K7 trace", table.faults)
    topology.say(*table.notes)
    topology.metric = ("pdr", Metric.PDR)
    channel = table.find("channel", "channels")
    heard: dict[tuple[str, str], dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    lines: dict[tuple[str, str], int] = {}
    for (line, cells), ratio in zip(table.rows, table.numbers(pdr, optional=True), strict=True):
        ends = (cells[source], cells[target])
        if ratio is None or not all(ends):
            topology.note("Rows with no src, dst or pdr, left out", [f"line {line}"])
        elif not 0 <= ratio <= 1:
            table.faults.add(line, f"pdr: should be from 0 to 1, not {shown(cells[pdr])}")
        else:
            lines.setdefault(ends, line)
            for number in re.findall(r"\d+", "" if channel is None else cells[channel]) or [""]:
                heard[ends][number].append(ratio)
    channels = {number for link in heard.values() for number in link if number} or {""}
    for node in sorted({end for ends in heard for end in ends}, key=lambda n: (len(n), n)):
        topology.add_node(f"node {shown(node)}", node, {})
    for ends, link in heard.items():
        # A row that names no channel speaks for all of them.
        mean = fmean(fmean(link.get(number) or link.get("") or [0]) for number in channels)
        topology.add_link(lines[ends], ends, {"pdr": mean}, directed=True)
    topology.say(
        f"Each direction's pdr is its mean over time and over {len(channels)} channels; a channel "
        "on which it was never heard counts as 0."
    )
    return topology
