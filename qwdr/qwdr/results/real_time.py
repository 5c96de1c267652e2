"""How a run with real programs went, beside what the model made of their packets."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from qwdr.results.verdicts import Obstacle, percent
from qwdr_coordinator.disk import Record
from qwdr_scenarios.errors import number, some
from qwdr_scenarios.format.fields import omitted_at
from qwdr_scenarios.format.schema import Flow, Scenario
from qwdr_scenarios.network.graph import Network
from qwdr_scenarios.network.topology import distances_to

_LATE_SHARE = 0.01
_Z = 1.96
_LEAST_TIMEOUT = 200.0  # ms, of TCP on Linux
_PADDED = 0.25  # of the bytes that a flow's packets could hold
_LARGE_PART = 0.5  # of a deadline, a target or a round trip
_LIGHT, _SLOWER = 0.1, 2  # times the busiest flow's packets, and times its delay
WHY_DROPPED = {
    "malformed": "malformed",
    "too_large": "too large",
    "no_host": "for no host",
    "no_route": "for a host with no route to it",
    "overflow": "sent faster than qwdr could take them",
    "in_transit": "lost between a host and the coordinator",
}


class Host(Record):
    node: str
    name: str
    address: str


class Program(Record):
    node: str
    command: str
    status: int | None
    """None if it was stopped, or never started, because the run had ended."""


class LiveTraffic(Record):
    """A flow's IP packets, over the whole run. Each takes one or more of the model's packets."""

    flow: str
    sent: int
    received: int
    bytes: int
    """In those that were sent."""
    split: int
    """Those that were larger than the flow's `packet_size`."""
    received_bytes: int
    slots: int
    """From the first that was sent to the last that was sent or received."""
    overdue: int = 0
    """The whole datagrams that may have come after the flow's deadline, by the wall clock."""
    datagrams: int | None = omitted_at(None)
    """Those that programs sent. Each is one IP packet, unless it was `fragmented`."""
    fragmented: int = omitted_at(0)
    whole: int | None = omitted_at(None)
    """The datagrams of which everything was received."""
    mean_delay: float | None = omitted_at(None)
    """The most that it may be for those, after the warm-up, by the wall clock and in slots."""

    @property
    def on_time(self) -> float:
        return self.delivered - self.overdue / (self.datagrams or self.sent)

    @property
    def delivered(self) -> float:
        return (self.received if self.whole is None else self.whole) / (self.datagrams or self.sent)


class RealTime(Record):
    late_slots: int
    """The slots that were finished more than a slot late."""
    max_lag_ms: float
    misleading: bool
    """Whether that is enough to have changed what the programs did or measured."""
    dropped: dict[str, int]
    """By cause, the IP packets that were dropped outside the model."""
    traffic: tuple[LiveTraffic, ...]
    hosts: tuple[Host, ...]
    programs: tuple[Program, ...] = ()


def misleads(scenario: Scenario, late_slots: int, max_lag_ms: float) -> bool:
    slot_ms = 1000 * (scenario.slot_duration or 0)
    live = [flow for flow in scenario.flows if flow.live]
    share = min([_LATE_SHARE, *(1 - flow.reliability for flow in live if flow.deadline)])
    patience = min([_LEAST_TIMEOUT, *(flow.deadline * slot_ms for flow in live if flow.deadline)])
    return late_slots > share * scenario.slots or (late_slots > 0 and max_lag_ms > patience)


def timekeeping(found: RealTime, slots: int) -> str:
    if not found.late_slots:
        return f"No slot was late; the longest lag was {found.max_lag_ms:.2g} ms."
    text = (
        f"{found.late_slots:,} of {slots:,} slots finished late, by up to "
        f"{found.max_lag_ms:,.1f} ms."
    )
    if not found.misleading:
        return f"{text} That is too little to have misled the programs."
    return (
        f"{text} That is enough to have misled the programs, which saw longer delays than the "
        "network would give, and a few up to a slot shorter. Use an idle machine. A longer "
        "`slot_duration` is easier to keep up with, but changes the answer, since each hop takes "
        "a whole slot."
    )


def slot_in_doubt(flow: Flow, mean: float, most: float, target: float) -> Obstacle | None:
    """`most` is the highest likely mean. A steady sender may wait a whole slot every time."""
    highest = most if most <= target else mean  # or else the doubt is the interval's own
    if flow.uncounted_slots and mean <= target < highest + flow.uncounted_slots:
        return Obstacle(
            "Its mean delay may be within a slot of its target, and a program's packet also waits "
            "for its slot to end; shorten `slot_duration`, or let the programs run for longer"
        )
    return None


def late_for_programs(flow: Flow, seen: LiveTraffic) -> Obstacle | None:
    """The model knows neither of this machine's lag, nor which of its packets make one datagram."""
    if seen.on_time < flow.reliability <= seen.delivered:
        return Obstacle(
            f"Its program may have got only {percent(seen.on_time, flow.reliability)} of its "
            f"packets in time, as up to {seen.overdue:,} were handed over late; use an idle machine"
        )
    return _too_few(seen, seen.on_time, flow.reliability, "in time")


def lost_for_programs(flow: Flow, seen: LiveTraffic) -> Obstacle | None:
    is_cut = seen.fragmented or seen.split
    return _too_few(seen, seen.delivered, 1 - flow.max_loss, "whole") if is_cut else None


def _too_few(seen: LiveTraffic, share: float, wanted: float, how: str) -> Obstacle | None:
    what, count = "datagrams" if seen.fragmented else "packets", seen.datagrams or seen.sent
    got = f"{percent(share, wanted)} of its {what} {how}"
    if share >= wanted - 1e-9:
        if not (seen.fragmented or seen.split) or _least_share(share, count) >= wanted:
            return None
        return Obstacle(
            f"Its program got {got}, but {count:,} are too few to show {100 * wanted:.10g}%; "
            "let the programs run for longer"
        )
    why = "counting those in the warm-up or still under way"
    if seen.fragmented:
        why = "as each needs all of its fragments; send smaller datagrams, or lose fewer packets"
    elif seen.split:
        why = "as each needs all of its parts; raise its `packet_size`"
    return Obstacle(f"Its program got only {got}, {why}")


def _least_share(share: float, count: int) -> float:
    """The lower end of Wilson's 95% interval."""
    pull = _Z**2 / count
    margin = math.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return (share + pull / 2 - margin) / (1 + pull)


def slow_for_programs(
    seen: LiveTraffic, margin: float, target: float, slot_ms: float
) -> Obstacle | None:
    """`margin` is how far the model's interval reaches above its mean."""
    if seen.mean_delay is None or seen.mean_delay + margin <= target + 1e-9:
        return None
    why = "this machine handed packets over late; use an idle machine"
    if seen.fragmented or seen.split:
        why = "a datagram waits for the last of its pieces, and for any lag of this machine"
    return Obstacle(
        f"Its program may have seen a mean delay of {number((seen.mean_delay + margin) * slot_ms)} "
        f"ms against a target of {number(target * slot_ms)} ms, as {why}"
    )


def notes_on_programs(scenario: Scenario, found: RealTime | None) -> Iterator[str]:
    """For any run of a scenario that has live flows. `found` is None if no program ran."""
    if found:
        yield from notes_on_traffic(scenario, found)
        return
    if recorded := [f.name for f in scenario.recorded_flows if f.live and f.live.recorded]:
        yield (
            f"The packets of {some(recorded, 4)} keep the slots in which programs once sent them. "
            "A real TCP would adapt to another policy, network or seed, so only `qwdr emulate` "
            "can show what such a change does."
        )
    if unused := [f.name for f in scenario.flows if f.live and f.live.recorded is None]:
        yield (
            f"No program ran, so the packets of {some(unused, 4)} are Poisson arrivals at the "
            "flow's `rate`. `qwdr emulate` runs programs."
        )


def notes_on_traffic(scenario: Scenario, found: RealTime) -> Iterator[str]:
    if found.misleading:
        yield timekeeping(found, scenario.slots)
    if overdue := [
        f"{t.flow} {t.overdue:,} of {t.datagrams or t.sent:,}" for t in found.traffic if t.overdue
    ]:
        yield (
            "These packets were on time in the model, but this machine may have handed them over "
            f"after their deadline: {some(overdue, 4)}."
        )
    if dropped := [f"{n:,} {WHY_DROPPED[why]}" for why, n in found.dropped.items() if n]:
        yield f"Packets dropped outside the model: {', '.join(dropped)}."
    if failed := [program for program in found.programs if program.status]:
        ends = (f"`{each.command}` at {each.node} with status {each.status}" for each in failed)
        yield f"These programs failed: {some(ends, 4)}."
    if cut := [
        f"{t.flow} {t.whole:,} of {t.datagrams:,} ({percent(t.delivered)})"
        for t in found.traffic
        if t.fragmented
    ]:
        yield (
            "IP fragmented the datagrams that were larger than the MTU. Each needs all of its "
            f"fragments, and the flows' figures count fragments. Arrived whole: {some(cut, 4)}."
        )
    sizes = {flow.name: flow.packet_size or scenario.packet_size or 0 for flow in scenario.flows}
    if split := [f"{t.flow} {t.received:,} of {t.sent:,}" for t in found.traffic if t.split]:
        yield (
            "An IP packet that is larger than its flow's `packet_size` needs all of its parts, "
            f"and the flows' figures count parts. Whole IP packets received: {some(split, 4)}."
        )
    total = sum(each.sent for each in found.traffic)
    if padded := [
        f"{each.flow} ({each.bytes / each.sent:.0f} of {sizes[each.flow]:g} bytes)"
        for each in found.traffic
        if each.sent > max(100, total / 10) and each.bytes < _PADDED * each.sent * sizes[each.flow]
    ]:
        yield (
            f"The small packets of {some(padded, 4)} each took the air of a whole packet. "
            "To charge them less, declare a live flow with a smaller `packet_size`."
        )


def notes_on_delays(
    network: Network, found: RealTime, means: Sequence[float | None]
) -> Iterator[str]:
    """`means` has each flow's mean delay in slots."""
    flows, slot_ms = network.scenario.flows, 1000 * (network.scenario.slot_duration or 0)
    sent = {each.flow: each.sent for each in found.traffic}
    used = sorted(
        (f for f, flow in enumerate(flows) if flow.name in sent), key=lambda f: -sent[flows[f].name]
    )
    if parts := [
        f"{number(least * slot_ms)} ms of the {number(whole * slot_ms)} ms {what}"
        for least, whole, what in _taken_by_slots(network, used, means)
        if least >= _LARGE_PART * whole
    ]:
        yield (
            "Each hop takes a whole slot, and a packet also waits for its slot to end. That alone "
            f"takes up to {some(parts, 4)}, so the answer depends on `slot_duration`."
        )
    if not (used and (usual := means[used[0]])):
        return
    heavy, long = flows[used[0]].name, max(_SLOWER * usual, _LEAST_TIMEOUT / slot_ms)
    if starved := [
        f"{flows[f].name} ({number(mean * slot_ms)} ms)"
        for f in used
        if not (flows[f].deadline or flows[f].target_delay)
        and sent[flows[f].name] < _LIGHT * sent[heavy]
        and (mean := means[f] or 0) > long
    ]:
        yield (
            f"The few packets of {some(starved, 4)} waited far longer than the many of {heavy} "
            f"({number(usual * slot_ms)} ms). For `delay-aware` to favour such traffic, declare a "
            "live flow for it in each direction, with its true `rate`."
        )


def _taken_by_slots(
    network: Network, used: Sequence[int], means: Sequence[float | None]
) -> Iterator[tuple[int, float, str]]:
    """Slots on an idle network, and what they are part of. `used` has the busiest flow first."""
    flows, busiest = network.scenario.flows, dict[tuple[str, str], int]()
    into: dict[int, dict[int, int]] = defaultdict(dict)
    for transmitter, receiver in network.topology.lengths:
        into[receiver][transmitter] = 1

    def hops(f: int) -> int:
        if branches := flows[f].branches:
            return len(branches[0][0]) - 1
        return distances_to(network.ends[f], into).get(network.index[flows[f].origins[0][0]], 0)

    for f in used:
        flow = flows[f]
        busiest.setdefault((flow.origins[0][0], flow.end), f)
        for what, limit in (("deadline", flow.deadline), ("target", flow.target_delay)):
            if limit:
                yield hops(f) + flow.uncounted_slots, limit, f"{what} of {flow.name}"
    for (a, b), f in busiest.items():
        if a < b and (back := busiest.get((b, a))) is not None:
            out, home = means[f], means[back]
            if out and home:  # the request and the answer each wait for a slot to end
                yield hops(f) + hops(back) + 2, out + home + 2, f"round trip between {a} and {b}"
