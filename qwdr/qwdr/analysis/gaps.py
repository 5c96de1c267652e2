"""The spans in which a flow has no path, and the deadlines that they alone put out of reach."""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Literal

import numpy as np

from qwdr.analysis.airtime.states import longest_review
from qwdr.analysis.findings import Finding
from qwdr.analysis.reach import Edges, Reach, TooCostlyError, joined, length, pairs, without
from qwdr_scenarios.errors import some
from qwdr_scenarios.format.fields import Model, omitted_at
from qwdr_scenarios.network.arrivals import ArrivalProcess
from qwdr_scenarios.network.graph import Network

_MOST_SPANS = 1000
_SLOW_CONTROL = 4  # times its mean
_TRIES = 64  # in a gap, at finding packets that no carrier brings in time
_AT_ONCE, _MOST_DRAWS = 2**20, 10**8  # slots of arrivals


class Span(Model):
    start: int
    end: int
    """The first slot after it."""
    seconds: tuple[float, float] | None = omitted_at(None)
    """The same two, if there is a `slot_duration`."""

    @classmethod
    def of(cls, start: int, end: int, duration: float | None) -> "Span":
        seconds = (round(start * duration, 9), round(end * duration, 9)) if duration else None
        return cls(start=start, end=end, seconds=seconds)

    def __str__(self) -> str:
        if self.seconds:
            return "{:,.10g} to {:,.10g} s".format(*self.seconds)
        last = self.end - 1
        return f"slots {self.start:,} to {last:,}" if last > self.start else f"slot {last:,}"


class Gaps(Model):
    """When a source offers traffic, and cannot reach its flow's destination."""

    flow: str
    source: str
    cause: Literal["no path", "route down"]
    """`route down` is for a fixed route or a table's cells, while some other path exists."""
    share: float
    """Of the run's slots."""
    count: int
    spans: tuple[Span, ...]
    """The first thousand."""


def gaps_in(network: Network, reach: Reach) -> tuple[tuple[Gaps, ...], tuple[str, ...]]:
    """With the flows for which the work limit left no room."""
    scenario, found, left_out = network.scenario, [], {}
    for node, f in network.traffic if reach.changes else ():
        try:
            if not (no_route := _while_sending(network, node, f, reach.no_route(node, f))):
                continue
            no_path = _while_sending(network, node, f, reach.no_path(node, f))
        except TooCostlyError:
            left_out[scenario.flows[f].name] = True
            continue
        for cause, edges in (("no path", no_path), ("route down", without(no_route, no_path))):
            spans = (Span.of(*each, scenario.slot_duration) for each in pairs(edges))
            gaps = {
                "flow": scenario.flows[f].name,
                "source": network.ids[node],
                "cause": cause,
                "share": length(edges) / scenario.slots,
                "count": len(edges) // 2,
                "spans": tuple(islice(spans, _MOST_SPANS)),
            }
            found += [Gaps.model_validate(gaps)] if edges else []
    return tuple(found), tuple(left_out)


def _while_sending(network: Network, node: int, f: int, edges: Edges) -> Edges:
    return without(edges, joined(network.traffic[node, f].silences(0, network.scenario.slots)))


def gap_warnings(network: Network, reach: Reach, idle: float) -> Iterator[Finding]:
    """These count the packets of this seed, so a run's own figures bear them out.

    Control adds `idle` slots to a review, on average.
    """
    scenario, draws = network.scenario, _MOST_DRAWS
    if not reach.changes:
        return
    # A review keeps the rates of its first slot, and so may use a link that has just gone.
    held = longest_review(network, 1) - 1 + math.ceil(_SLOW_CONTROL * idle)
    excused = {node.id for node in scenario.nodes if node.excused}
    with suppress(TooCostlyError):
        for f, flow in enumerate(scenario.flows):
            nodes = [network.index[node] for node, _ in flow.origins]
            # A gap stays whole, since a packet waits to its end even if the source stops.
            gaps = {node: reach.no_route(node, f) for node in nodes}
            gaps = {n: edges for n, edges in gaps.items() if _while_sending(network, n, f, edges)}
            if not gaps:
                continue
            onward = reach.onward(f)
            by_route = any(
                _while_sending(network, node, f, without(edges, reach.no_path(node, f)))
                for node, edges in gaps.items()
            )
            fix = "Only a relay, more range or another path can help"
            if by_route:
                fix = "Other paths exist at times, so change the route or make it dynamic"
            never = [n for n in gaps if reach.earliest(onward, (n, f), 0, held) == scenario.slots]
            if never and scenario.moves:
                sources = some((network.ids[node] for node in never), 4)
                message = (
                    f"Flow {flow.name} delivers nothing from {sources}:"
                    f" no {'route' if by_route else 'path'} leads to {flow.named_ends} in this run,"
                    f" even for a packet that waits or is carried. {fix}."
                )
                yield Finding(kind="lost flow", message=message, flow=flow.name)
            counts = (
                flow.deadline
                and not flow.live
                and not (len(never) == len(nodes) and scenario.moves)
            )
            if not counts or excused.intersection(node for node, _ in flow.origins):
                continue
            late = {}
            for node, edges in gaps.items():
                spans = []
                for start, end in pairs(edges):
                    slot, step = start + held, math.ceil((end - start) / _TRIES)
                    while slot < end - flow.deadline_slots:
                        until = reach.earliest(onward, (node, f), slot, held) - flow.deadline_slots
                        spans.append((slot, until))  # since no later packet arrives sooner
                        slot = max(until, slot + step)
                late[node] = without(joined(spans), [-1, scenario.warmup_slots])
            if not any(late.values()) or (draws := draws - len(nodes) * scenario.slots) < 0:
                continue
            if (best := _best_share(network, f, late)) < flow.reliability:
                digits = max(3, 2 + math.ceil(-math.log10(flow.reliability - best)))
                message = (
                    f"Flow {flow.name} cannot deliver {100 * flow.reliability:.8g}% of its packets"
                    f" in time: {'its route is down' if by_route else 'it has no path'} for so long"
                    f" that at most {math.ceil(best * 10**digits) / 10 ** (digits - 2):.{digits}g}%"
                    f" of this run's can meet the deadline, even if they wait or are carried."
                    f" {fix}, or else ease `deadline` or `reliability`."
                )
                yield Finding(kind="deadline", message=message, flow=flow.name)


def _best_share(network: Network, f: int, late: dict[int, Edges]) -> float:
    """`late` has, by source, the slots whose packets cannot be on time."""
    scenario, flow = network.scenario, network.scenario.flows[f]
    first, total, missed = max(0, scenario.warmup_slots - flow.deadline_slots), 0, 0
    for node in (network.index[name] for name, _ in flow.origins):
        arrivals = ArrivalProcess(network.traffic[node, f], scenario.seed)
        edges = np.array(late.get(node, ()), np.int64)
        for start in range(0, scenario.slots, _AT_ONCE):
            counts = arrivals.counts(start, min(_AT_ONCE, scenario.slots - start))
            before = np.append(0, counts.cumsum())[np.clip(edges - start, 0, len(counts))]
            total += int(counts[max(0, first - start) :].sum())
            missed += int(before[1::2].sum() - before[::2].sum())
    return 1 - missed / total if total else 1.0
