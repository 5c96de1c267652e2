"""A run's results."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

from broker.messages import CONTROL_KINDS, ENTRY_BYTES, HEADER_BYTES
from coordinator import statistics
from coordinator.ledger import FIELD, Ledger

Verdict = Literal["met", "missed", "undecided", "unstable"]


class _Figures(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True, defer_build=True)


class FlowSummary(_Figures):
    """Counts cover the whole run. Delays are in slots, and leave out the warm-up."""

    name: str
    arrived: int
    delivered: int
    queued: int
    dropped: int
    """At full buffers, at nodes that were down, and on lossy links."""
    throughput: float | None
    """Packets delivered in a slot, after warm-up."""
    mean_delay: float | None
    ci95: tuple[float, float] | None
    p95_delay: int | None
    p99_delay: int | None
    target_delay: float | None
    verdict: Verdict | None
    mean_delay_ms: float | None = None


class Cost(_Figures):
    messages: int
    bytes: int


class ControlSummary(_Figures):
    messages: int
    beta_ex: int
    bytes: int
    by_kind: dict[str, Cost]


class Summary(_Figures):
    format: int = 1
    scenario: str
    policy: str
    engine: str
    seed: int
    slots: int
    """The slots that were run: fewer than planned unless `finished`."""
    reviews: int
    digest: str
    wall_seconds: float
    finished: bool
    warmup: int
    slot_duration: float | None
    mean_delay: float | None
    """Over all flows' packets."""
    flows: tuple[FlowSummary, ...]
    control: ControlSummary
    collisions: int
    optimality: float | None
    """The schedules' weight as a share of the best, when that was asked for."""

    @property
    def targets_met(self) -> bool:
        return all(flow.verdict == "met" for flow in self.flows if flow.target_delay)

    def flow(self, name: str) -> FlowSummary:
        return {flow.name: flow for flow in self.flows}[name]


def summarise(ledger: Ledger, engine: str, wall_seconds: float) -> Summary:
    scenario = ledger.network.scenario
    costs = {
        kind: Cost(messages=messages, bytes=messages * HEADER_BYTES + entries * ENTRY_BYTES[kind])
        for kind, (messages, entries) in zip(CONTROL_KINDS, ledger.control.tolist(), strict=True)
    }
    packets = int(ledger.batch_packets.sum())
    share, samples = ledger.optimality or (0.0, 0.0)
    return Summary(
        scenario=scenario.name,
        policy=scenario.policy.name,
        engine=engine,
        seed=scenario.seed,
        slots=ledger.slot,
        reviews=ledger.reviews,
        digest=f"{ledger.digest:016x}",
        wall_seconds=round(wall_seconds, 3),
        finished=ledger.slot == scenario.slots,
        warmup=scenario.warmup_slots,
        slot_duration=scenario.slot_duration,
        mean_delay=float(ledger.batch_delay.sum()) / packets if packets else None,
        flows=tuple(_flows(ledger)),
        control=ControlSummary(
            messages=sum(cost.messages for cost in costs.values()),
            beta_ex=costs["beta_ex"].messages,
            bytes=sum(cost.bytes for cost in costs.values()),
            by_kind=costs,
        ),
        collisions=int(ledger.tallies[:, FIELD["collisions"]].sum()),
        optimality=share / samples if samples else None,
    )


def _flows(ledger: Ledger) -> list[FlowSummary]:
    scenario = ledger.network.scenario
    measured = ledger.slot - scenario.warmup_slots
    arrived = ledger.by_flow(ledger.tallies[:, FIELD["arrived"]])
    dropped = ledger.by_flow(ledger.tallies[:, FIELD["dropped"]] + ledger.tallies[:, FIELD["lost"]])
    queued = ledger.by_flow(ledger.queues)
    flows = []
    for f, flow in enumerate(scenario.flows):
        delays, packets = ledger.batch_delay[f], ledger.batch_packets[f]
        mean = float(delays.sum() / packets.sum()) if packets.any() else None
        unstable = statistics.keeps_growing(
            ledger.part_backlog[f], ledger.part_arrived[f], ledger.part_slots
        )
        # A growing queue has no mean to estimate, and an unfinished run has empty batches.
        steady = not unstable and ledger.slot == scenario.slots
        ci95 = statistics.interval(delays, packets, measured) if steady else None
        target = ledger.network.demands[f][-1].target
        duration = scenario.slot_duration
        flows.append(
            FlowSummary(
                name=flow.name,
                arrived=int(arrived[f]),
                delivered=int(ledger.delivered[f]),
                queued=int(queued[f]),
                dropped=int(dropped[f]),
                throughput=int(packets.sum()) / measured if measured > 0 else None,
                mean_delay=mean,
                ci95=ci95,
                p95_delay=statistics.percentile(ledger.histograms.of(f), 95),
                p99_delay=statistics.percentile(ledger.histograms.of(f), 99),
                target_delay=target,
                verdict="unstable" if unstable else _verdict(ci95, target),
                mean_delay_ms=mean * duration * 1000 if mean and duration else None,
            )
        )
    return flows


def _verdict(ci95: tuple[float, float] | None, target: float | None) -> Verdict | None:
    if target is None:
        return None
    if ci95 is None:
        return "undecided"
    return "met" if ci95[1] <= target else "missed" if ci95[0] > target else "undecided"
