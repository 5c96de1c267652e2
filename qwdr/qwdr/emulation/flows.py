"""The scenario that programs run on, and the one that is stored when they have finished."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import permutations, product
from typing import Any

from qwdr.emulation.packets import MTU
from qwdr.engines.job import Job, network_under
from qwdr.results.real_time import Host
from qwdr_node.policies import AnyPolicy, traits_of
from qwdr_scenarios import limits
from qwdr_scenarios.errors import InputError, printable, some
from qwdr_scenarios.format.schema import PLANNED, Scenario
from qwdr_scenarios.loading import load_quietly
from qwdr_scenarios.network.channels import Links, working_rate
from qwdr_scenarios.network.graph import Network
from qwdr_scenarios.network.timeline import most_slots

_LEAST_BUFFER, _BUFFERED_SLOTS = 100, 20
_ACK = 100  # bytes of air, which hold the longest header of TCP and some of the link's own
_EXPECTED = 0.001  # packets a slot of a flow with no `rate`, so that a planner gives it cells


def for_programs(scenario: Scenario, hosts: Sequence[Host], most: int | None = None) -> Scenario:
    """It has a flow between each two hosts, and lasts for `most` slots or as long as it can."""
    if not scenario.slot_duration:
        raise InputError(
            printable(f"{scenario.name}: programs need to know how long a slot lasts; add ")
            + "`slot_duration`, or --set slot_duration=10ms"
        )
    changes: dict[str, Any] = {"packet_size": scenario.packet_size or MTU}
    changes["warmup"] = scenario.warmup or 0  # the programs' start is measured too
    if not scenario.buffer:
        changes["buffer"] = buffer = _default_buffer(scenario)
        _note(f"each queue holds {buffer:,} packets; `buffer` changes that.")
    if scenario.policy.name == PLANNED or scenario.moves:
        changes["planned_slots"] = scenario.horizon
    if scenario.movement:  # there are no paths beyond those that are drawn
        most = most or scenario.horizon
    elif scenario.moves:
        last = max(node.path[-1][0] for node in scenario.nodes if node.path)
        ends = min(math.ceil(last / scenario.slot_duration) + 2, limits.SLOTS)
        changes["planned_slots"] = max(scenario.horizon, ends)
    nodes = {host.node for host in hosts}
    if idle := [
        flow.name
        for flow in scenario.flows
        if flow.live and not nodes >= {flow.origins[0][0], flow.end}
    ]:
        _note(f"{some(idle, 4)} will have no packets, since --at does not name both of its ends.")
    document = scenario.model_copy(update=changes).document()
    for flow, written in zip(scenario.flows, document["flows"], strict=True):
        if flow.live:
            written["arrivals"]["rate"] = flow.live.rate or _EXPECTED
    scenario = _with_flows(document, list(_between(scenario, hosts)))
    return scenario.model_copy(
        update={
            "slots": most or most_slots(scenario),
            "flows": tuple(flow.with_recording(()) for flow in scenario.flows),
        }
    )


def network_on(live: Scenario, job: Job) -> tuple[Network, AnyPolicy]:
    """The network that this job's engine plays, and its policy."""
    if job.engine != "fast" and (live.plays_table or live.plans_table):
        # Agents hand packets over after a whole review, whose length is nothing to a table.
        settings = live.policy.model_copy(update={"min_review": 1, "max_review": 1})
        live = live.model_copy(update={"policy": settings})
    policy = job.check(live, record=False)
    return network_under(live, policy), policy


def as_recorded(
    scenario: Scenario, slots: int, recorded: Mapping[int, Sequence[tuple[int, int]]]
) -> Scenario:
    """It plays the same slots with no programs."""
    flows = (
        flow.with_recording(tuple(each for each in recorded.get(f, ()) if each[0] < slots))
        for f, flow in enumerate(scenario.flows)
    )
    if (warmup := scenario.warmup_slots) >= slots:
        _note(f"the programs ended within the `warmup` of {warmup:,} slots, so there is none.")
    changes = {"slots": slots, "warmup": warmup * (warmup < slots), "flows": tuple(flows)}
    return scenario.model_copy(update=changes)


def _default_buffer(scenario: Scenario) -> int:
    return min(max(_LEAST_BUFFER, round(_BUFFERED_SLOTS * _fastest(scenario))), limits.ARRIVAL_RATE)


def _fastest(scenario: Scenario) -> float:
    links = Links(scenario)
    return max(working_rate(links.directed(*link.directions[0])) for link in scenario.links)


def _between(scenario: Scenario, hosts: Sequence[Host]) -> Iterator[dict[str, Any]]:
    """The flows for the packets that none of the scenario's own would claim."""
    names = {flow.name for flow in scenario.flows}
    covered = {
        (flow.origins[0][0], flow.end)
        for flow in scenario.flows
        if flow.live and not (flow.live.protocol or flow.live.port)
    }
    static = traits_of(scenario.policy.name).static  # where a cell is spent on any packet
    # A policy may favour light flows, and unknown traffic must not outrank those with targets.
    rate = _EXPECTED if static else min(_fastest(scenario) / 4, limits.ARRIVAL_RATE)
    kinds: dict[str, dict[str, Any]] = {"": {}}
    if not static and (scenario.packet_size or MTU) >= 2 * _ACK:
        kinds[" acks"] = {"protocol": "ack"}
    for (a, b), (suffix, keys) in product(permutations(hosts, 2), kinds.items()):
        if (a.node, b.node) not in covered:
            name = f"{a.name}>{b.name}{suffix}"
            while name in names:
                name += "'"
            yield {
                "name": name,
                "source": a.node,
                "destination": b.node,
                "arrivals": {"process": "live", "rate": rate or _EXPECTED, **keys},
                "packet_size": _ACK if keys else None,
                "rate_unit": "packets/s",  # in bits, small ones would seem full
            }


def _with_flows(document: dict[str, Any], flows: list[dict[str, Any]]) -> Scenario:
    def loaded(more: list[dict[str, Any]]) -> Scenario:
        return load_quietly(document | {"flows": [*document["flows"], *more]}, {})

    def routed(some_flows: list[dict[str, Any]]) -> list[dict[str, Any]]:
        try:
            loaded(some_flows)
        except InputError:
            half = len(some_flows) // 2
            return routed(some_flows[:half]) + routed(some_flows[half:]) if half else []
        return some_flows

    try:
        return loaded(flows)
    except InputError:
        kept = routed(flows)
    if lost := [f"{each['source']} to {each['destination']}" for each in flows if each not in kept]:
        pairs = some(dict.fromkeys(lost), 6)
        _note(f"no links or cells lead from {pairs}, so those packets are dropped.")
    return loaded(kept)


def _note(text: str) -> None:
    logging.getLogger("qwdr").warning("note: %s", printable(text))
