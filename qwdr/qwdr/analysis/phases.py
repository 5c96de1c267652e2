"""What other draws of `phase: random` could change in the flows of a run."""

import math
from collections.abc import Iterator
from dataclasses import replace

from qwdr.analysis.cell_bounds import CellBounds
from qwdr.analysis.clashes import Clash, phase_clashes
from qwdr.analysis.feasibility import against_scenario
from qwdr.analysis.periodic import frame_length, phase_ranges
from qwdr.results.lateness import of_run
from qwdr.results.summary import FlowSummary, Summary, evidence
from qwdr.results.verdicts import PhaseRange, judge
from qwdr_coordinator.statistics import FIELD, Statistics


def allowing_for_phases(
    statistics: Statistics, run: Summary, flows: list[FlowSummary]
) -> Iterator[FlowSummary]:
    flows = list(_with_phases(statistics, flows))
    for f, clash in phase_clashes(statistics.network).items():
        flows[f] = _with_clash(statistics, run, f, flows[f], clash)
    return _beyond_phases(statistics, run, flows)


def _with_phases(statistics: Statistics, flows: list[FlowSummary]) -> Iterator[FlowSummary]:
    network = statistics.network
    targeted = any(flow.has_target for flow in flows)
    ranges = phase_ranges(network.fixed) if targeted else [None] * len(flows)
    frame = (any(ranges) and frame_length(network.fixed)) or 0
    sent, lost = (statistics.by_flow(statistics.counters[:, FIELD[n]]) for n in ("sent", "lost"))
    for f, (flow, found) in enumerate(zip(flows, ranges, strict=True)):
        if found and flow.mean_delay and not flow.deadline:  # no phase spares a packet its hops
            waited = max(0.0, flow.mean_delay - float(sent[f] - lost[f]) / flow.arrived)
            found = found._replace(less=min(found.less, round(waited, 6)))
        if found and flow.lateness and flow.lateness.packets:
            found = found._replace(spared=_spared(statistics, f, flow, found.less, frame))
        changes: dict[str, object] = {"phase_range": found}
        if found and flow.lateness:
            safe = network.scenario.flows[f].deadline_slots - math.ceil(found.more)
            exposed = int(statistics.histograms.of(f)[max(0, safe + 1) :].sum())
            lateness = replace(flow.lateness, exposed=exposed)
            changes |= {
                "lateness": lateness,
                "on_time_ci95": flow.on_time_ci95 and lateness.interval,
            }
        yield flow.model_copy(update=changes) if found else flow


def _with_clash(
    statistics: Statistics, run: Summary, f: int, flow: FlowSummary, clash: Clash
) -> FlowSummary:
    """Other phases could make any of its packets collide, or spare all that did."""
    if not flow.has_target:
        return flow
    changes: dict[str, object] = {"clash": clash.text}
    counts = flow.lateness or flow.losses
    if not counts:  # its links lose nothing, but a collision spends a try
        delivered, dropped = statistics.batch_outcomes[:, f].copy()
        dropped[-1] += flow.stranded
        counts = of_run(delivered, dropped, 0, 1, run.fixed_timeline)
    counts = replace(counts, exposed=counts.packets - counts.late)
    if flow.lateness:
        changes |= {"lateness": counts, "on_time_ci95": flow.on_time_ci95 and counts.interval}
    if flow.target_delay and counts.packets:
        changes |= {"losses": counts, "delivery_ci95": counts.interval}
    less, more, spared = flow.phase_range or PhaseRange(0.0, 0.0)
    if run.collisions:
        less, spared = less + clash.wait, counts.late / max(1, counts.packets)
    changes["phase_range"] = PhaseRange(less, more + clash.wait, spared)
    return flow.model_copy(update=changes)


def _beyond_phases(
    statistics: Statistics, run: Summary, flows: list[FlowSummary]
) -> Iterator[FlowSummary]:
    """With the proof, for a flow that asks for more seeds although none could make it `met`."""
    network = statistics.network
    waiting = {
        f
        for f, flow in enumerate(flows)
        if flow.phase_range and judge(evidence(flow, run)).helped_by == "seeds"
    }
    # No proof was sought for those that had missed by their own figures.
    again = {f: flows[f] for f in waiting if run.flows[f].verdict == "missed"}
    if again:
        opened = tuple(
            flow.model_copy(update={"verdict": "undecided"}) if f in again else flow
            for f, flow in enumerate(run.flows)
        )
        found, _ = against_scenario(statistics, run.model_copy(update={"flows": opened}))
        again = {f: found[f] for f in again}
    bounds = CellBounds(network) if waiting and network.table else None
    for f, flow in enumerate(flows):
        proof = again.get(f, flow).obstacle
        if bounds and f in waiting and not (proof and proof.certain):
            proof = bounds.obstacle(f)
        yield flow.model_copy(update={"obstacle": proof}) if proof and proof.certain else flow


def _spared(statistics: Statistics, f: int, flow: FlowSummary, less: float, frame: int) -> float:
    """The tail of the delays falls, so fewer packets just missed than were just in time."""
    assert flow.lateness
    deadline = statistics.network.scenario.flows[f].deadline_slots
    reach = less and max(math.ceil(less), frame)  # delays bunch a frame apart
    near = int(statistics.histograms.of(f)[max(0, deadline + 1 - int(reach)) :].sum())
    most = 1 - (flow.on_time or 0)
    if not statistics.counters[:, FIELD["collisions"]].any():  # or else phases decide those too
        most -= given_up(statistics, f, flow)
    share = most if 2 * less >= deadline else min(most, near / flow.lateness.packets)
    return round(max(0.0, share), 9)


def given_up(statistics: Statistics, f: int, flow: FlowSummary) -> float:
    """The share of its packets that a link lost at their last try."""
    lost = statistics.by_flow(statistics.counters[:, FIELD["lost"]])[f]
    return float(lost) / max(1, flow.arrived)
