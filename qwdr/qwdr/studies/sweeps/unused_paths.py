"""Naming the varied paths that change nothing, so that equal rows are not taken for a finding.

A path has no effect if cells that differ in it alone always have the same signature. Before the
runs, a signature is the network that the engines would be given. After them, it is what they did.
"""

import logging
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence

from qwdr.engines.job import network_for
from qwdr.studies.sweeps.grid import CellSetup
from qwdr.studies.sweeps.point import fingerprint
from qwdr.studies.sweeps.sweep import Outcome, PlannedCell, Value
from qwdr_scenarios.format.schema import Scenario
from qwdr_scenarios.loading import UNUSED_CHANNEL, is_unused_channel
from qwdr_scenarios.network.channels import DirectedLink, mean_loss

_log = logging.getLogger("qwdr")
_Signed = tuple[str, Mapping[str, Value], Hashable]  # a policy, the cell's values, its signature


def note_unused(setups: Sequence[CellSetup]) -> list[str]:
    """Log and return the paths whose values all give the same network."""
    if not setups[0].values:
        return []
    signed = [
        (s.scenario.policy.name, {"load": s.scenario.load, **s.values}, _effective(s))
        for s in setups
    ]
    unused = list(_without_effect(setups[0].values, signed))
    for path in unused:
        idle = all(is_unused_channel(setup.scenario, path) for setup in setups)
        why = UNUSED_CHANNEL if idle else "all its values give the flows the same network"
        if path.startswith("policy."):
            why = "none of these policies reads it"
        _log.warning("note: --vary %s has no effect: %s.", path, why)
    return unused


def note_unchanged(
    setups: Sequence[CellSetup],
    cells: Iterable[PlannedCell],
    outcomes: Mapping[str, Outcome],
    noted: Collection[str],
) -> None:
    """Log the further paths whose values all gave the same runs, judged by the same terms."""
    paths = [path for path in setups[0].values if path not in noted]
    if not paths:
        return
    terms = {(s.scenario.policy.name, *s.values.values()): _terms(s.scenario) for s in setups}
    signed: list[_Signed] = []
    for cell in cells:
        runs = [
            (run.seed, run.digest, run.control.model_dump_json())
            for run in cell.summaries(outcomes)
        ]
        # A cell with no finished run is like no other.
        signature = terms[cell.policy, *cell.values.values()], tuple(runs or cell.points)
        signed.append((cell.policy, {"load": cell.load, **cell.values}, signature))
    for path in _without_effect(paths, signed):
        _log.warning("note: --vary %s had no effect: all its values gave the same runs.", path)


def _without_effect(paths: Iterable[str], cells: Sequence[_Signed]) -> Iterator[str]:
    for path in paths:
        alike = defaultdict(list)
        for policy, values, signature in cells:
            others = tuple(value for other, value in values.items() if other != path)
            alike[policy, others].append(signature)
        compared = [set(signatures) for signatures in alike.values() if len(signatures) > 1]
        if compared and all(len(signatures) == 1 for signatures in compared):
            yield path


def _effective(setup: CellSetup) -> str:
    """A hash of the scenario, with its nodes, links and channels as the flows meet them."""
    scenario = setup.scenario
    network = network_for(scenario, setup.allowed)
    links = [link.model_dump(mode="json", exclude=_idle(link)) for link in network.directed_links]
    # Distances depend on the links that no route uses too.
    lengths = sorted(network.topology.lengths.items()) if network.traits.distances else None
    typical = network.topology.typical_rate if lengths else None
    buffers = [network.buffer(e.transmitter) for e in network.elements]
    resolved = {"nodes", "links", "channel", "interference", "routing", "buffer", "retries"}
    resolved.add("ack_loss")
    if not any(link.loses_acks for link in network.directed_links):
        resolved.add("duplicates")
    rest = scenario.model_dump(mode="json", exclude=resolved)
    return fingerprint(rest, network.ids, network.sets, links, buffers, lengths, typical)


def _idle(link: DirectedLink) -> set[str]:
    """The fields that make no difference to this link."""
    repeats = mean_loss(link) or link.loses_acks
    mattering = {"scale": link.channel.needs_positions, "retries": repeats}
    return {field for field, matters in mattering.items() if not matters}


def _terms(scenario: Scenario) -> str:
    """A hash of what can change a verdict or a figure without moving any packet."""
    traffic = {"route", "source", "sources", "destination", "arrivals"}
    flows = [flow.model_dump(mode="json", exclude=traffic) for flow in scenario.flows]
    targets = [(e.slot, e.flow, e.target_delay) for e in scenario.events if e.target_delay]
    return fingerprint(flows, targets, scenario.warmup_slots, scenario.slot_duration)
