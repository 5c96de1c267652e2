"""Runs stored by release 0.1.0, whose verdicts ignored dropped and queued packets.

Its folders lack the totals that today's rule needs, so they are worked out from the tables.
"""

import csv
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from qwdr.results.intervals import Shape, widened
from qwdr.results.stored import StoredRun
from qwdr.results.summarising import summarise
from qwdr.results.summary import FlowSummary, Summary
from qwdr_coordinator.disk import read_document
from qwdr_coordinator.statistics import FIELD, MEASURED, PARTS, Measured, Statistics
from qwdr_coordinator.tables import as_text
from qwdr_scenarios.arrays import Ints
from qwdr_scenarios.network.graph import Network

_AS_STORED = {"throughput", "mean_delay", "mean_delay_ms", "p95_delay", "p99_delay", "outages"}


def statistics_state(stored: StoredRun, state: dict[str, Any], network: Network) -> dict[str, Any]:
    """A checkpoint's totals, with any that its release did not keep."""
    if "outcomes" in state:
        return state
    statistics = Statistics(network)
    _count_windows(stored, statistics, until=state["slot"])
    if state["slot"] == network.scenario.slots:
        statistics.count_waits(stored.saved().checkpoint)
    return state | {
        "outcomes": statistics.outcomes.tolist(),
        "batch_outcomes": statistics.batch_outcomes.tolist(),
        "packet_slots": [row[FIELD["packet_slots"]] for row in state["tallies"]],
        "waits": statistics.waits.rows().tolist(),
    }


def judged_today(stored: StoredRun) -> Summary:
    """The stored summary under today's rule, with a note for each verdict that changes."""
    summary = stored.summary
    if summary.flows[0].max_loss is not None or stored.scenario_edited:
        return summary
    statistics = Statistics(Network(stored.scenario))
    _count_windows(stored, statistics, until=summary.slots)
    index = {as_text(flow.name): f for f, flow in enumerate(summary.flows)}
    rows = [
        (index[row["flow"]], int(row["delay"]), int(row["packets"]))
        for row in _rows(stored, "delays.csv")
    ]
    statistics.histograms.add(*np.array(rows, np.int64).reshape(-1, 3).T)
    for f, flow in enumerate(summary.flows):
        _count_totals(statistics, f, flow)
    flows = tuple(
        today.model_copy(update=then.model_dump(include=_AS_STORED))
        for then, today in zip(summary.flows, summarise(statistics, "", 0).flows, strict=True)
    )
    today = summary.model_copy(update={"flows": flows})
    return with_changes(today, summary, today)


def measured_of(stored: StoredRun, network: Network) -> Measured:
    """If the run did not store this, it is worked out from elements.csv, warm-up included."""
    if MEASURED in stored.manifest.files:
        return read_document(Measured, stored.path / MEASURED, "run the scenario again")
    summary, queues = stored.summary, len(network.queues)
    counters, backlog = np.zeros((queues, len(FIELD)), np.int64), np.zeros(queues)
    for element, row in zip(network.routed, _rows(stored, "elements.csv"), strict=False):
        row["busy_slots"] = str(round(float(row["utilisation"]) * summary.slots))
        counters[element.index] = [int(row.get(name, 0)) for name in FIELD]
        backlog[element.index] = float(row["mean_backlog"])
    sent, lost, dropped = (counters[:, FIELD[name]] for name in ("sent", "lost", "dropped"))
    queued = np.zeros(queues, np.int64)
    for f, carriers in network.carriers.items():
        for e in (e for e in carriers if not e.traffic):
            queued[e.index] = (sent - lost)[e.upstream].sum() - sent[e.index] - dropped[e.index]
        # Arrivals were stored only by flow, so its sources share the rest by their backlogs.
        sources = [e.index for e in carriers if e.traffic]
        rest = summary.flows[f].queued - queued[[e.index for e in carriers]].sum()
        queued[sources] = np.round(rest * backlog[sources] / (backlog[sources].sum() or 1))
    return Measured(
        start=0,
        end=summary.slots,
        counters=counters.tolist(),
        packet_slots=(backlog * summary.slots).tolist(),
        carried=[],
        queued=queued.tolist(),
    )


def with_changes(summary: Summary, stored: Summary, today: Summary) -> Summary:
    """`summary`, with a note on each flow whose stored verdict is not today's."""
    notes = [
        verdict_note(then.name, then.verdict, now.verdict)
        for then, now in zip(stored.flows, today.flows, strict=True)
        if then.verdict != now.verdict
    ]
    return summary.model_copy(update={"notes": (*summary.notes, *notes)})


def verdict_note(what: str, then: str | None, now: str | None) -> str:
    was, becomes = (verdict or "no verdict" for verdict in (then, now))
    return f"The stored verdict on {what} is {was}, but today's rule gives {becomes}."


def completed(flow: FlowSummary, slots: int) -> FlowSummary:
    """A sweep's point has no tables, so what it lacks is estimated from its summary alone."""
    if flow.max_loss is not None:
        return flow
    mean, sent = flow.mean_delay or 0.0, flow.delivered + flow.dropped
    waits, queued = _spread_waits(flow, slots)
    queued = queued * (waits > mean)
    counted = flow.delivered + int(queued.sum())
    shape = Shape(mean, 2.0)  # of an exponential delay, as near capacity
    ci95 = flow.ci95 and (flow.ci95[0], mean + widened(flow.ci95[1] - mean, shape))
    with_queued = (
        (mean * flow.delivered + waits @ queued.astype(float)) / counted if counted else None
    )
    return flow.model_copy(
        update={
            "ci95": ci95 and (ci95[0], ci95[1] + (with_queued or mean) - mean),
            "least_slots": 0 if flow.ci95 else 2 * slots,
            "offered_rate": flow.arrived / slots,
            "delivery_ratio": flow.delivered / sent if sent else None,
            "mean_delay_with_queued": with_queued,
            "delay_sd": shape.sd,
            "delay_skewness": shape.skewness,
        }
    )


def _spread_waits(flow: FlowSummary, slots: int) -> tuple[Ints, Ints]:
    """Waits and their packets, if the queues hold the last packets of an even stream."""
    longest = max(1, round(flow.queued * slots / max(1, flow.arrived)))
    ends = np.linspace(0, flow.queued, longest + 1).round().astype(np.int64)
    return np.arange(1, longest + 1), np.diff(ends)


def _count_totals(statistics: Statistics, f: int, flow: FlowSummary) -> None:
    """Only a flow's totals were stored, so they are all placed at its first source."""
    source = min(statistics.network.carriers[f], key=lambda element: element.height).index
    statistics.counters[source, [FIELD["arrived"], FIELD["dropped"]]] = flow.arrived, flow.dropped
    statistics.delivered[f], statistics.queues[source] = flow.delivered, flow.queued
    if flow.queued and statistics.slot == statistics.network.scenario.slots:
        waits, packets = _spread_waits(flow, statistics.slot)
        statistics.waits.add(np.full(len(waits), f), waits, packets)


def _count_windows(stored: StoredRun, statistics: Statistics, until: int) -> None:
    scenario = statistics.network.scenario
    warmup, rows = scenario.warmup_slots, _rows(stored, "flows.csv")
    while statistics.slot < until and (window := list(islice(rows, len(scenario.flows)))):
        end, slots, arrived, delivered, dropped, backlog, delay = np.array(
            [[row[name] or 0 for name in row if name not in ("flow", "weight")] for row in window],
            float,
        ).T
        start, statistics.slot = statistics.slot, int(end[0])
        part = start * PARTS // scenario.slots
        statistics.part_slots[part] += statistics.slot - start
        statistics.part_backlog[:, part] += backlog * slots
        statistics.part_arrived[:, part] += arrived.astype(np.int64)
        # A window that spans the end of the warm-up counts whole, so that no drop is missed.
        if statistics.slot > warmup:
            batch = max(0, start - warmup) * PARTS // (scenario.slots - warmup)
            statistics.batch_packets[:, batch] += delivered.astype(np.int64)
            statistics.batch_delay[:, batch] += delivered * delay
            outcomes = np.array([delivered, dropped], np.int64)
            statistics.outcomes += outcomes
            statistics.batch_outcomes[:, :, batch] += outcomes


def _rows(stored: StoredRun, name: str) -> Iterator[dict[str, str]]:
    with (stored.path / name).open(encoding="utf-8", newline="") as file:
        yield from csv.DictReader(file)
