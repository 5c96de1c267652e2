"""The likely cause of a verdict other than `met`, and what a run's length leaves out."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from qwdr.analysis.feasibility import against_scenario
from qwdr.analysis.periodic import in_phase
from qwdr.analysis.phases import allowing_for_phases, given_up
from qwdr.analysis.planning.plan import one_way_note, plan_to_run, surge_warning
from qwdr.analysis.planning.table import table_for
from qwdr.analysis.reach import follows_movement
from qwdr.results.intervals import stands_out
from qwdr.results.summary import FlowSummary, Summary, judged
from qwdr_coordinator.statistics import FIELD, PARTS, Statistics
from qwdr_scenarios.arrays import Floats, Ints
from qwdr_scenarios.errors import some
from qwdr_scenarios.format.schema import Scenario
from qwdr_scenarios.network.channels import mean_rate
from qwdr_scenarios.network.graph import Network
from qwdr_scenarios.network.timeline import passing_events, traces

QUICK_ELEMENTS = 250  # beyond this, the capacity can take longer than a run or a report
_BEHIND = 2.0  # How many times longer a queue must wait than a queue ahead of it.
_ROOM = 0.75  # The most of an even share of slots that a queue may need, if rotating is to help.
_MUCH_CONTROL = 0.1
_RANDOM_PHASE = "`phase: random` in their arrivals spreads them out"
_DEFAULT = "The warm-up is a tenth of the run unless you set `warmup`."


def diagnose(statistics: Statistics, summary: Summary) -> Summary:
    if not summary.finished:
        return summary
    network = statistics.network
    flows, notes = against_scenario(statistics, summary)
    flows = [judged(flow, summary) for flow in allowing_for_phases(statistics, summary, flows)]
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

    control = None
    if (share := summary.control.airtime) >= _MUCH_CONTROL:
        control = f"the likely cause is control, which took {share:.0%} of the airtime"

    def explained(f: int, flow: FlowSummary) -> FlowSummary:
        cause = flow.cause
        if flow.verdict == "unstable" and not flow.stranded:
            cause = cause or _against_capacity(network, accident(f) or control)
        elif flow.verdict != "met" and (flow.mean_delay or 0) > (flow.target_delay or np.inf):
            cause = accident(f)
        elif flow.verdict == "missed" and flow.deadline and not (cause or flow.obstacle):
            lost = given_up(statistics, f, flow)
            text = f"links lost {100 * lost:.3g}% of them, with no `retries` left"
            cause = text if 2 * lost > 1 - (flow.on_time or 0) else None
        return judged(flow.model_copy(update={"cause": cause}), summary) if cause else flow

    notes += [
        f"The constant sources of {some((summary.flows[f].name for f in group), 8)} are in phase: "
        f"they fire in the same slots, and compete. Unless that is meant, {_RANDOM_PHASE}."
        for group in groups
    ]
    notes += length_notes(statistics)
    if network.traits.planned:
        plan, overload = plan_to_run(network)
        if warning := overload or surge_warning(network, plan.length, list(map(len, plan.cells))):
            notes.append(warning)
        used = ((link.transmitter, link.receiver) for link in network.directed_links)
        if note := one_way_note(network.scenario, used):
            notes.append(f"{note} With `channels`, the plan avoids such links where it can.")
    elif network.stated.plans_table:
        notes += table_for(network.stated).notes
    found = tuple(explained(f, flow) for f, flow in enumerate(flows))
    return summary.model_copy(update={"flows": found, "notes": (*summary.notes, *notes)})


def _against_capacity(network: Network, accident: str | None) -> str:
    if follows_movement(network):
        return "`qwdr check` says when it has no path, and when the load exceeds capacity"
    if network.table:
        return "`qwdr check` names the link whose cells are fullest"
    bounds = None
    if len(network.elements) <= QUICK_ELEMENTS:
        # Neither the seed nor the policy's name changes capacity, so a sweep's runs share it.
        # Under `weight_scales_rate` the name does, since a plug-in may give weight to any flow.
        scales = network.scenario.policy.weight_scales_rate
        exclude: Any = {"seed": True} | ({} if scales else {"policy": {"name"}})
        bounds = _load_factors(network.scenario.model_dump_json(exclude=exclude))
    if bounds and 0 < bounds[1] < 1:
        share = "at least " * (bounds[0] < 0.999 * bounds[1]) + f"{1 / bounds[1]:.0%}"
        return f"the load is {share} of capacity, so no policy can carry it all"
    if bounds and 0 < bounds[2] < 1:
        return f"the load is {1 / bounds[2]:.0%} of capacity, for senders that ignore bursts"
    short = accident or "the run may be too short for the queues to settle, or the policy too weak"
    if bounds and bounds[0] > 1:
        return f"the load is within capacity (at most {1 / bounds[0]:.0%} of it), so {short}"
    return f"if `qwdr check` finds the load within capacity, {short}"


@lru_cache(maxsize=8)
def _load_factors(scenario_json: str) -> tuple[float, float, float] | None:
    """The lower, upper and blind bounds on the load factor, as things are when the run ends."""
    from qwdr.analysis.airtime.varying import carried_load_factor

    scenario = Scenario.model_validate_json(scenario_json)
    if (carried := carried_load_factor(Network(scenario))) > 1:
        return carried, math.inf, math.inf
    try:
        from qwdr.analysis.capacity import capacity
    except ImportError:  # the containers have no SciPy
        return None
    found = capacity(scenario, slot=scenario.slots - 1 if scenario.events else None)
    if found.lower_bound is None or found.upper_bound is None:
        return None
    doubt = 2 * found.sampling_error
    return (
        found.lower_bound - doubt,
        found.upper_bound + doubt,
        (found.blind_bound or math.inf) + doubt,
    )


def behind_in_order(network: Network, flow: int, waits: Floats) -> int | None:
    """A flow whose earlier place in the order is the likely cause of this flow's delay, if any.

    `waits` is each element's measured mean wait in slots, which is not finite or is 0 where the
    element sent nothing.
    """
    settings = network.scenario.policy
    if not network.traits.claims_in_order or settings.order == "rotate":
        return None
    slowest = max(network.carriers[flow], key=lambda e: np.nan_to_num(waits[e.index]))
    own, conflicting = slowest.index, np.array(network.conflicts[slowest.index], np.int64)

    def occupied(elements: Ints | list[int]) -> Floats:
        """How often each queue holds a packet, judged from its mean backlog by Little's law.

        Under such a policy it then takes a whole slot, however few packets it has.
        """
        backlog = network.offered[elements] * np.nan_to_num(waits[elements], posinf=0.0)
        return np.asarray(1 - np.exp(-backlog), np.float64)

    quicker = conflicting[(conflicting < own) & (_BEHIND * waits[conflicting] < waits[own])]
    ahead = quicker[~np.isin(quicker, [e.index for e in network.carriers[flow]])]
    if 2 * occupied(ahead).sum() <= occupied(conflicting).sum():
        return None  # Rotating would put as many competitors ahead of it as behind it.
    others = max(occupied([e for e in network.sets[k] if e != own]).sum() for k in slowest.sets)
    if network.offered[own] / network.rate_factors[flow] * (1 + others) >= _ROOM * mean_rate(
        network.directed_links[slowest.link]
    ):
        return None  # An even share of the slots would not carry its traffic either.
    return network.elements[int(ahead[occupied(ahead).argmax()])].flow


def length_notes(statistics: Statistics) -> Iterator[str]:
    scenario = statistics.network.scenario
    warmup, passing = scenario.warmup_slots, passing_events(scenario)
    if scenario.warmup is None and passing and min(passing) < warmup:
        yield (
            f"The event at slot {min(passing):,} falls in the warm-up, so the verdicts leave out "
            f"what it does before slot {warmup:,}. {_DEFAULT}"
        )
    elif scenario.warmup is None and traces(scenario) and (worse := list(_worse(statistics))):
        yield (
            f"A trace has an outage or a surge in the warm-up, so the verdicts leave out what it "
            f"does to {some(worse, 8)} before slot {warmup:,}. {_DEFAULT}"
        )
    if late := [event.slot for event in scenario.events if event.slot >= scenario.slots]:
        yield (
            f"The run ends before the event at slot {min(late):,}, so that and any later ones "
            "never happen. Raise `slots` to include them."
        )


def _worse(statistics: Statistics) -> Iterator[str]:
    """The flows that lost or queued far more in the default warm-up than after it."""
    dropped, first = statistics.dropped(statistics.counters), slice(PARTS // 10)
    for f, flow in enumerate(statistics.network.scenario.flows):
        later, arrived = int(statistics.outcomes[1, f]), statistics.part_arrived[f]
        # The warm-up is a ninth of the rest, so this is over four times its share of the drops.
        if dropped[f] - later > later / 2 + 3 or stands_out(
            statistics.part_backlog[f], arrived, statistics.part_slots, first
        ):
            yield flow.name
