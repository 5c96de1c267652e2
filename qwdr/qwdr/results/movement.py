"""What a reader of any result should know about a network of radios, or one that moves."""

from collections.abc import Iterator

from qwdr_scenarios.errors import number, some
from qwdr_scenarios.format.schema import Scenario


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
