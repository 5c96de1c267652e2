"""What each node's radio did after the warm-up, and what that draws from its battery."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qwdr_coordinator.statistics import FIELD, Measured, Statistics
from qwdr_scenarios.arrays import Floats
from qwdr_scenarios.format.energy import Energy, battery_days
from qwdr_scenarios.network.conflicts import colouring
from qwdr_scenarios.network.graph import Network
from qwdr_scenarios.network.timeline import is_down


def node_energy(statistics: Statistics) -> list[dict[str, Any]]:
    """By node, those fields of its summary. They are empty if the scenario does not ask."""
    network, scenario = statistics.network, statistics.network.scenario
    if not (scenario.counts_energy and scenario.slot_duration and statistics.slot):
        return [{} for _ in network.ids]
    measured, energy = statistics.measured(), scenario.energy or Energy()
    if measured.start == measured.end:  # an unfinished run, just at the end of its warm-up
        return [{} for _ in network.ids]
    outages = [network.timeline.node_outages(node) for node in network.ids]
    slots = measured.end - measured.start
    down = (
        sum(max(0, min(until, measured.end) - max(since, measured.start)) for since, until in each)
        for each in outages
    )
    up = 1 - np.fromiter(down, float) / slots
    transmit, receive = _data(network, measured) / slots
    in_vain = None if (cells := _cells(network)) is None else up * cells - receive
    told, heard = _control(statistics, slots, up, np.maximum(0, up - transmit - receive))
    transmit, receive = transmit + told, receive + heard
    free = up - transmit - receive
    listen = np.maximum(0, free if in_vain is None else np.minimum(free, in_vain)).round(12)
    found = []
    for n, node in enumerate(scenario.nodes):
        shares = {"transmit": transmit[n], "receive": receive[n], "listen": listen[n]}
        while_up = {name: share / (up[n] or 1) for name, share in shares.items()}
        current = float(up[n] * energy.current(**while_up, seconds=scenario.slot_duration))
        dead = is_down(outages[n], measured.end - 1)
        days = None if dead else battery_days(scenario.battery_of(node), current)
        found.append(
            {f"{name}_share": float(share) for name, share in shares.items()}
            | {"mean_current_ua": current, "battery_days": days, "down": dead}
        )
    return found


def energy_notes(statistics: Statistics) -> Iterator[str]:
    if statistics.transmitted.any() and not statistics.network.scenario.control_minislot:
        yield (
            "In the currents, each control transmission takes a whole free slot. To make it "
            "shorter, set `control_minislot`."
        )


def _control(statistics: Statistics, slots: int, up: Floats, free: Floats) -> tuple[Floats, Floats]:
    """By node, the shares of slots spent sending and hearing control. They fit in the `free`."""
    network = statistics.network
    told = statistics.transmitted * (network.scenario.control_minislot or 1) / slots
    heard = up * [told[[*neighbours]].sum() for neighbours in network.linked]
    fitting = np.minimum(1, free / np.maximum(told + heard, 1e-300))
    return told * fitting, heard * fitting


def _data(network: Network, measured: Measured) -> Floats:
    """[(transmitting, receiving), node], in slots."""
    rows = [(e.index, measured.counters[e.index]) for e in network.routed]
    rows += [(element, counts) for element, _, *counts in measured.carried]
    totals = np.zeros((len(network.directed_links), len(FIELD)))
    for element, counts in rows:
        totals[network.elements[element].link] += counts
    ends = {e.link: (e.transmitter, e.receiver) for e in network.elements}
    found = np.zeros((2, len(network.ids)))
    for link, (transmitter, receiver) in ends.items():
        count = dict(zip(FIELD, totals[link].tolist(), strict=True))
        busy, sent = count["busy_slots"], count["sent"]
        # A table's collisions are already among its busy slots and its losses.
        found[0, transmitter] += busy + (0 if network.table else count["collisions"])
        # A slot is one of listening in vain only if all of its packets are lost.
        loss = (count["lost"] + count["retried"]) / (sent or 1)
        found[1, receiver] += busy * (1 - loss ** max(1, (sent + count["copies"]) / (busy or 1)))
    return found


def _cells(network: Network) -> Floats | None:
    """By node, the share of slots in which a cell leads to it. None if there is no frame."""
    if network.table:
        frame = network.table.frame
        cells = {(network.index[cell.end], cell.slot) for cell in network.table.cells}
    elif plan := network.plan:
        frame = plan.length
        cells = {(e.receiver, slot) for e in network.elements for slot in plan.cells[e.link]}
    elif network.traits.static:
        colours = colouring(network.conflicts)
        frame, cells = max(colours) + 1, {(e.receiver, colours[e.index]) for e in network.elements}
    else:
        return None
    return np.bincount([node for node, _ in cells], minlength=len(network.ids)) / frame
