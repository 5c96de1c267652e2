"""The flows for which random phases decide how often a table's cells collide."""

import math
from collections import defaultdict
from typing import NamedTuple

from qwdr.analysis.cell_loads import slots_of
from qwdr.analysis.targets import slots_to_send
from qwdr_scenarios.network.channels import mean_attempts
from qwdr_scenarios.network.graph import Element, Network


class Clash(NamedTuple):
    text: str
    """Names one of the flow's cells, and one with which it clashes."""
    wait: float
    """About how many slots its packets would wait if all such cells collided."""


def phase_clashes(network: Network) -> dict[int, Clash]:
    """By flow. Sources that meet in a cell once can meet there in every period of the run.

    One random phase on either side is enough, since it decides which cells its packets take.
    """
    table, scenario = network.table, network.scenario
    drawn = {f for (_, f), t in network.traffic.items() if t.arrivals.periodic_phase == "random"}
    if not table or not drawn or not any(table.clashes):
        return {}
    users: dict[int, dict[int, Element]] = defaultdict(dict)  # by cell, and then by flow
    for f, flow in enumerate(scenario.flows):
        for e in network.carriers[f] or network.choices[f]:
            outages = network.timeline.node_outages(network.ids[e.transmitter])
            if any(
                since <= scenario.warmup_slots and end >= scenario.slots for since, end in outages
            ):
                continue
            for c in table.of_link[network.ids[e.transmitter], network.ids[e.receiver]]:
                if table.cells[c].flow in (None, flow.name):
                    users[c][f] = e
    rates: dict[int, float] = defaultdict(float)
    for (_, f), traffic in network.traffic.items():
        rates[f] += traffic.mean_rate(0, scenario.slots)
    texts: dict[int, str] = {}
    clashing: dict[tuple[int, int], list[int]] = defaultdict(list)  # by flow and element
    for c, flows in sorted(users.items()):
        others = (d for d in table.clashes[c] if d in users and drawn & {*flows, *users[d]})
        if (d := next(others, None)) is not None:
            own, other = table.cells[c], table.cells[d]
            text = f"its cell {own.start} → {own.end} in slot {own.slot} clashes with"
            for f, e in flows.items():
                texts.setdefault(f, f"{text} {other.start} → {other.end}")
                clashing[f, e.index].append(c)
    waits: dict[int, float] = defaultdict(float)
    for (f, index), cells in clashing.items():
        sharing = sum(rates[g] for g in {g for c in cells for g in users[c]})
        waits[f] += _wait(network, network.elements[index], f, len(cells), sharing)
    return {f: Clash(text, round(min(waits[f], scenario.slots), 6)) for f, text in texts.items()}


def _wait(network: Network, element: Element, f: int, clashing: int, rate: float) -> float:
    """A packet leaves by a cell that does not clash, or when it has no try left."""
    assert network.table
    link, cells = network.directed_links[element.link], len(slots_of(network, element, f))
    frames = (link.retries + 1) / cells
    if cells > clashing:
        frames = min(frames, mean_attempts(link) / (cells - clashing))
    slots = frames * network.table.frame * slots_to_send(network, element, f)
    return slots / (1 - rate * slots) if rate * slots < 1 else math.inf
