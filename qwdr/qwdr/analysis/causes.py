"""The likely cause, in the scenario, of a verdict other than `met`."""

import math
from functools import lru_cache

import numpy as np

from qwdr.analysis.accidents import behind_in_order, in_phase
from qwdr.analysis.duration import length_notes
from qwdr_coordinator.results.statistics import FIELD, Statistics
from qwdr_coordinator.results.summary import FlowSummary, Summary
from qwdr_coordinator.results.verdicts import with_cause
from qwdr_scenarios.errors import some
from qwdr_scenarios.format.schema import Scenario
from qwdr_scenarios.network.graph import Network
from qwdr_scenarios.network.planning.plan import plan_to_run, surge_warning

QUICK_ELEMENTS = 250  # beyond this, the capacity can take longer than a run or a report
_RANDOM_PHASE = "`phase: random` in their arrivals spreads them out"


def diagnose(statistics: Statistics, summary: Summary) -> Summary:
    if not summary.finished:
        return summary
    network = statistics.network
    groups = in_phase(network.fixed)
    together = {flow for group in groups for flow in group}
    waits = statistics.packet_slots / np.maximum(statistics.counters[:, FIELD["sent"]], 1)

    def accident(f: int) -> str | None:
        if f in together:
            return f"the likely cause is constant sources that fire in phase, and {_RANDOM_PHASE}"
        if not network.dynamic and (ahead := behind_in_order(network, f, waits)) is not None:
            return (
                f"the order of the nodes and flows in the file is the likely cause, since "
                f"{summary.flows[ahead].name} always claims its slots first, and "
                "`--set policy.order=rotate` lets them take turns"
            )
        return None

    def explained(f: int, flow: FlowSummary) -> FlowSummary:
        cause = None
        if flow.verdict == "unstable" and not flow.stranded:
            cause = _against_capacity(network, accident(f))
        elif flow.verdict != "met" and (flow.mean_delay or 0) > (flow.target_delay or np.inf):
            cause = accident(f)
        return flow.model_copy(update={"cause": cause, "reason": with_cause(flow.reason, cause)})

    notes = [
        f"The constant sources of {some((summary.flows[f].name for f in group), 8)} are in phase: "
        f"they fire in the same slots, and compete. Unless that is meant, {_RANDOM_PHASE}."
        for group in groups
    ]
    notes += length_notes(network.scenario, summary)
    if network.traits.planned:
        plan, overload = plan_to_run(network)
        if warning := overload or surge_warning(network, plan.length, list(map(len, plan.cells))):
            notes.append(warning)
    flows = tuple(explained(f, flow) for f, flow in enumerate(summary.flows))
    return summary.model_copy(update={"flows": flows, "notes": (*summary.notes, *notes)})


def _against_capacity(network: Network, accident: str | None) -> str:
    bounds = None
    if len(network.elements) <= QUICK_ELEMENTS:
        # Neither the seed nor the policy's name changes capacity, so a sweep's runs share it.
        bounds = _load_factors(
            network.scenario.model_dump_json(exclude={"seed": True, "policy": {"name"}})
        )
    if bounds and 0 < bounds[1] < 1:
        return f"the load is {1 / bounds[1]:.0%} of capacity, so no policy can carry it all"
    short = accident or "the run may be too short for the queues to settle, or the policy too weak"
    if bounds and bounds[0] > 1:
        return f"the load is within capacity (at most {1 / bounds[0]:.0%} of it), so {short}"
    return f"if `qwdr check` finds the load within capacity, {short}"


@lru_cache(maxsize=8)
def _load_factors(scenario_json: str) -> tuple[float, float] | None:
    """Bounds on the largest load factor, under the conditions at the end of the run."""
    from qwdr.analysis.airtime.estimate import carried_load_factor

    scenario = Scenario.model_validate_json(scenario_json)
    if (carried := carried_load_factor(Network(scenario))) > 1:
        return carried, math.inf
    try:
        from qwdr.analysis.capacity import capacity
    except ImportError:  # the containers have no SciPy
        return None
    found = capacity(scenario, slot=scenario.slots - 1 if scenario.events else None)
    if found.lower_bound is None or found.upper_bound is None:
        return None
    doubt = 2 * found.sampling_error
    return found.lower_bound - doubt, found.upper_bound + doubt
