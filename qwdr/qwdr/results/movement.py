"""What a reader of any result should know about a network of radios, or one that moves."""

from collections.abc import Iterator

import numpy as np

from qwdr_scenarios.errors import number, some
from qwdr_scenarios.format.channel_models import FAST_FADE
from qwdr_scenarios.format.schema import Scenario
from qwdr_scenarios.network.channels import DirectedLink
from qwdr_scenarios.network.timeline import is_down

_OF_A_LEG = 0.25  # for which two nodes on random waypoints may stay apart
_OFTEN = 5  # gaps in a trace, after which one more like them is no failure


def is_up(link: DirectedLink, slot: int) -> bool:
    """Whether events, distance and any trace let it send in that slot."""
    trace = link.channel.trace
    rate = trace.values[slot % len(trace.values)] if trace else link.channel.most_in(slot)
    return bool(rate) and not is_down(link.outages, slot)


def stays_down(link: DirectedLink, last: int) -> bool:
    """Whether it is down when a run ends with this slot.

    A trace must have been at 0 for longer than a fade, and must neither repeat nor often be so.
    """
    trace = link.channel.trace
    if is_up(link, last):
        return False
    if not trace or is_down(link.outages, last):
        return True
    if last >= len(trace.values):
        return False
    gaps = np.diff(np.flatnonzero(trace.values[: last + 1]), prepend=-1, append=last + 1) - 1
    return bool(gaps[-1] > FAST_FADE and (2 * gaps[:-1] >= gaps[-1]).sum() < _OFTEN)


def unseen_spell(scenario: Scenario) -> float:
    """The share of a run for which paths or shadowing that no seed drew could cut a flow off."""
    slots = 0.0
    if scenario.movement:
        slots = _OF_A_LEG * scenario.movement.mean_cycle / (scenario.slot_duration or 1)
    elif scenario.radio and scenario.radio.shadowing:
        shadows = scenario.geometry.longest_way() / scenario.radio.shadowing_distance
        slots = scenario.slots / max(1.0, shadows)
    return min(1.0, slots / max(1, scenario.slots - scenario.warmup_slots))


def notes_on_movement(scenario: Scenario) -> Iterator[str]:
    shares_air = scenario.interference.adds_sets or scenario.hopping or len(scenario.nodes) < 4
    if scenario.radio and not shares_air:
        yield (
            "Only links that share a node exclude each other, as if each had its own channel. "
            "For radios on one channel, add `interference: {model: all}`, or `model: range`."
        )
    if not (scenario.moves and (duration := scenario.slot_duration)):
        return
    if fixed := [flow.name for flow in scenario.flows if not scenario.is_dynamic(flow)]:
        fix = "`routing: dynamic` lets a flow with no `route` follow the links"
        if scenario.radio and not scenario.plays_table:
            yield f"Nodes move, but the route of {some(fixed, 4)} is fixed for the run; {fix}."
    model = scenario.interference.model
    if model == "range" or (model == "two-hop" and scenario.radio):
        yield (
            "Links that interfere at any time are kept apart for the whole run. That is cautious: "
            "the real network may carry more."
        )
    last = max(node.path[-1][0] for node in scenario.nodes if node.path)
    if not scenario.movement and last > (scenario.slots + 1) * duration:
        yield (
            f"The run ends at {number(scenario.slots * duration)} s, and the paths go on until "
            f"{number(last)} s. {round(last / duration):,} slots would cover them."
        )
    if scenario.warmup_slots:
        seconds = number(scenario.warmup_slots * duration)
        yield f"`warmup` leaves the first {seconds} s of movement out of the verdicts."
