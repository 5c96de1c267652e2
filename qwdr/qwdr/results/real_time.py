"""How a run with real programs went, beside what the model made of their packets."""

from collections.abc import Iterator

from qwdr_coordinator.disk import Record
from qwdr_scenarios.errors import some
from qwdr_scenarios.format.schema import Scenario

_LATE_SHARE = 0.01
_LEAST_TIMEOUT = 200.0  # ms, of TCP on Linux
_PADDED = 0.25  # of the bytes that a flow's packets could hold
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
        "network would give. Lengthen `slot_duration`, or use an idle machine."
    )


def notes_on_programs(scenario: Scenario, found: RealTime | None) -> Iterator[str]:
    """For any run of a scenario that has live flows. `found` is None if no program ran."""
    if found:
        yield from _notes_on_traffic(scenario, found)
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


def _notes_on_traffic(scenario: Scenario, found: RealTime) -> Iterator[str]:
    if found.misleading:
        yield timekeeping(found, scenario.slots)
    if dropped := [f"{n:,} {WHY_DROPPED[why]}" for why, n in found.dropped.items() if n]:
        yield f"Packets dropped outside the model: {', '.join(dropped)}."
    if failed := [program for program in found.programs if program.status]:
        ends = (f"`{each.command}` at {each.node} with status {each.status}" for each in failed)
        yield f"These programs failed: {some(ends, 4)}."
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
