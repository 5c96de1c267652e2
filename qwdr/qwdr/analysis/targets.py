"""Targets, deadlines and limits on loss that can be proved to be out of reach."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from heapq import nsmallest
from typing import NamedTuple

import numpy as np

from qwdr.analysis.findings import Finding
from qwdr.analysis.reach import moves
from qwdr_scenarios import limits
from qwdr_scenarios.errors import some
from qwdr_scenarios.format.fields import Model, omitted_at
from qwdr_scenarios.network.channels import delivered_share, least_slots_at
from qwdr_scenarios.network.graph import Element, Network
from qwdr_scenarios.network.topology import distances_to
from qwdr_scenarios.network.tries import loses_in_bursts, loss_range

_COUNTED_RETRIES = 64  # More are taken as unlimited, which can only raise a chance.
_WORK = 50_000_000  # links × tries × slots, over all flows
_STEP = 1500  # what a slot costs in itself, in the same unit
_MEMORY = 5_000_000  # chances that are kept at once
_ROUNDING = 1e-9
_LONGEST_WINDOW = 2000  # slots


def peak_rate(network: Network, element: Element, flow: int) -> float:
    """The most packets of a flow that an element can send in a slot."""
    rate = network.directed_links[element.link].channel.peak_rate
    scaled = int(min(rate, limits.LINK_RATE) * network.scenario.policy.most_scaling)
    return max(rate, scaled) * network.rate_factors[flow]


def slots_to_send(network: Network, element: Element, flow: int) -> int:
    return least_slots_at(peak_rate(network, element, flow))


def least_losses(network: Network) -> list[float]:
    """By link, of one try. Tries might be timed to meet no burst of loss, and no bad channel."""
    scenario = network.scenario
    channels = scenario.channels_used
    best = {
        ends: {"loss": min(link.loss[each] for each in channels)}
        for link in scenario.links
        if isinstance(link.loss, dict)
        for ends in link.directions
    }
    return [
        loss_range(link.model_copy(update=best.get((link.transmitter, link.receiver))))[0]
        for link in network.directed_links
    ]


class DeliveryBounds:
    """The best chance that a packet has of arriving, if it has the network to itself.

    It is found by dynamic programming over the slots left and the tries made on the present hop.
    """

    def __init__(self, network: Network) -> None:
        self._network, self._left, self._losses = network, _WORK, least_losses(network)
        self._shared = [e for e in network.elements if e.shared]
        self._known: dict[object, dict[int, float] | None] = {}

    def of_flow(self, flow: int, slots: float = math.inf) -> float | None:
        """No policy delivers a larger share within `slots`. None if that is too costly to find."""
        network, scenario = self._network, self._network.scenario
        end = network.ends[flow]
        if scenario.is_dynamic(scenario.flows[flow]):
            if (key := (end, slots, network.rate_factors[flow])) not in self._known:
                self._known[key] = self._by_node(self._shared, flow, slots)
            found = self._known[key]
        else:
            found = self._by_node(network.carriers[flow], flow, slots)
        nodes = [network.index[node] for node, _ in scenario.flows[flow].origins]
        span = scenario.warmup_slots, scenario.slots
        rates = [network.traffic[node, flow].mean_rate(*span) for node in nodes]
        if found is None or not any(rates):
            return None
        return float(np.average([found.get(node, 0.0) for node in nodes], weights=rates))

    def _by_node(
        self, elements: Sequence[Element], flow: int, slots: float
    ) -> dict[int, float] | None:
        network, end = self._network, self._network.ends[flow]
        if not elements:
            return {}
        links = [network.directed_links[e.link] for e in elements]
        ends = np.array([(e.transmitter, e.receiver) for e in elements])
        nodes, numbered = np.unique(ends, return_inverse=True)
        tails, heads = numbered.reshape(-1, 2).T
        loss = np.array([self._losses[e.link] for e in elements])
        retries = np.array([link.retries for link in links], float)
        counted = (retries <= _COUNTED_RETRIES) & (loss > 0)
        tries = np.arange(int(retries[counted].max(initial=0)) + 1)[:, None]
        again, tries_then = loss * (tries < retries), np.minimum(tries + counted, len(tries) - 1)
        lasts = np.ones(len(links), np.int64)
        if slots < math.inf:
            # A retry may begin in what the try before it left of a slot.
            times = np.array([1 / peak_rate(network, e, flow) for e in elements])
            whole = np.where(again[0] > 0, np.floor(times + 1e-6), np.ceil(times - 1e-6))
            lasts = np.clip(whole, 1, slots + 1).astype(np.int64)
        chance, longest = np.tile(np.isin(nodes, end) * 1.0, (len(tries), 1)), int(lasts.max())
        if longest * chance.size > _MEMORY:
            return None
        # By the slots left, round a ring. Nothing arrives with fewer than none.
        past, elapsed, changed = np.zeros((longest, *chance.shape)), 0, 0
        while elapsed < slots and elapsed - changed < longest:
            self._left -= again.size + _STEP
            if self._left < 0:
                return None
            past[elapsed % longest], elapsed = chance, elapsed + 1
            then = (elapsed - lasts) % longest
            sent = (1 - loss) * past[then, 0, heads] + again * past[then, tries_then, tails]
            better = chance.copy()
            np.maximum.at(better, (tries, tails), sent)
            chance, changed = better, changed if (better == chance).all() else elapsed
        return dict(zip(nodes.tolist(), chance[0].tolist(), strict=True))


class FlowCheck(Model):
    name: str
    rate: float
    """Packets a slot from all sources over the run, after `load` and before any event."""
    hops: float
    """The hop count, weighted by each source's traffic. No mean delay can be lower.

    It is 0 if no source ever has a path."""
    target_delay: float | None
    rate_unit: str | None = None
    rate_scale: float = 1.0
    """One packet a slot in `rate_unit`."""
    least_delay: float | None = omitted_at(None)
    """In place of `hops`, if a packet needs several slots on some link."""
    delivery: float | None = omitted_at(None)
    """If its links lose in bursts: the share that arrives at a light load. It is no bound."""


def flow_check(network: Network, f: int) -> FlowCheck:
    flow = network.scenario.flows[f]
    rates = [each.mean_at(each.rate, 0, network.scenario.slots) for _, each in flow.origins]
    rate = sum(rates)
    hops = _least(network, f, rates, lambda element: 1)
    slow = any(peak_rate(network, e, f) < 1 for e in network.carriers[f] or _slowest(network))
    least = _least(network, f, rates, lambda e: slots_to_send(network, e, f)) if slow else hops
    return FlowCheck(
        name=flow.name,
        rate=rate * network.scenario.load,
        hops=hops,
        least_delay=least if least > hops else None,
        target_delay=flow.target_delay,
        rate_unit=flow.rate_unit,
        rate_scale=network.scenario.rate_scale(flow),
    )


@lru_cache(maxsize=1)
def _slowest(network: Network) -> list[Element]:
    """One element, if there is any, which serves for all the dynamic flows."""
    return nsmallest(1, network.elements, key=lambda e: peak_rate(network, e, 0))


def _least(network: Network, f: int, rates: list[float], slots: Callable[[Element], int]) -> float:
    """The least mean delay, if a packet spends these slots on each hop."""
    flow, links = network.scenario.flows[f], network.directed_links
    if network.scenario.is_dynamic(flow):
        into: list[dict[int, int]] = [{} for _ in network.ids]
        for e in filter(lambda e: e.shared, network.elements):
            into[e.receiver][e.transmitter] = slots(e)
        fewest = distances_to(network.ends[f], into)
        counts = [fewest[n] for node, _ in flow.origins if (n := network.index[node]) in fewest]
        chosen = any(delivered_share(link) < 1 or moves(link) for link in links)
    else:
        at = {network.ids[e.transmitter]: slots(e) for e in network.carriers[f]}
        counts = [sum(at[node] for node in route[:-1]) for route, _ in flow.branches]
        used = (links[e.link] for e in network.carriers[f])
        chosen = any(loses_in_bursts(link) or link.hopping or moves(link) for link in used)
    if chosen or len(counts) < len(rates):  # the policy or the paths decide whose packets are lost
        return min(counts, default=0)
    # Delay is measured on delivered packets, so a lossy route counts for less.
    weights = [
        (own if any(rates) else 1) * survival
        for own, survival in zip(rates, _survival(network, f), strict=True)
    ]
    if not (total := sum(weights)):
        return min(counts)
    return round(sum(w * n for w, n in zip(weights, counts, strict=True)) / total, 9)


def _survival(network: Network, f: int) -> Iterator[float]:
    """For each of a flow's sources, the share of its packets that no link loses."""
    flow, links = network.scenario.flows[f], network.directed_links
    if network.scenario.is_dynamic(flow):
        yield from [1.0] * len(flow.origins)
    through = {
        network.ids[e.transmitter]: delivered_share(links[e.link]) for e in network.carriers[f]
    }
    for route, _ in flow.branches:
        yield math.prod(through[node] for node in route[:-1])


def out_of_reach(network: Network) -> Iterator[Finding]:
    """The targets that no policy can meet on these routes."""
    yield from _flow_warnings(
        network, (flow_check(network, f) for f in range(len(network.demands)))
    )
    yield from _unreachable(network)


def _flow_warnings(network: Network, flows: Iterable[FlowCheck]) -> Iterator[Finding]:
    for f, flow in enumerate(flows):
        if not any(_survival(network, f)):
            message = f"Flow {flow.name} delivers nothing: a link on its way has `loss: 1`."
            yield Finding(kind="lost flow", message=message, flow=flow.name)
        previous, least = None, flow.least_delay or flow.hops
        for demand in network.demands[f]:
            if demand.target and demand.target != previous and demand.target < least:
                since = f" from slot {demand.slot}" if demand.slot else ""
                mean = " on average" * (len(network.scenario.flows[f].origins) > 1)
                why = (
                    f"its hop count is {least:.4g}{mean}, and each hop takes at least one slot."
                    " Raise the target or shorten the route."
                )
                if flow.least_delay:
                    why = (
                        f"its links need at least {least:.4g} slots{mean} to send one of its"
                        " packets. Raise the target or their rates."
                    )
                message = (
                    f"Flow {flow.name} cannot meet its target delay of {demand.target:g}{since}:"
                    f" {why}"
                )
                yield Finding(kind="target", message=message, flow=flow.name)
            previous = demand.target


def _unreachable(network: Network) -> Iterator[Finding]:
    bounds, warned = DeliveryBounds(network), set()
    for f, flow in enumerate(network.scenario.flows):
        if flow.deadline and (why := _beyond_reach(network, bounds, f)):
            warned.add(f)
            message = (
                f"Flow {flow.name} cannot deliver {_percent(flow.reliability)} of its packets"
                f" within {flow.deadline_slots:,} slots: {why}"
            )
            yield Finding(kind="deadline", message=message, flow=flow.name)
        best = bounds.of_flow(f) if flow.target_delay else None
        if best and 1 - best > flow.max_loss + _ROUNDING:  # 0 has a warning of its own
            message = (
                f"Flow {flow.name} cannot meet its target delay: links lose at least"
                f" {100 * (1 - best):.4g}% of its packets, after retries, and `max_loss` allows"
                f" {_percent(flow.max_loss)}. Raise `retries` or `max_loss`."
            )
            yield Finding(kind="target", message=message, flow=flow.name)
    for node, batch in _batches(network):
        if warned.isdisjoint(each.flow for each in batch) and (found := _crowded(network, batch)):
            why, names = found
            warned.update(each.flow for each in batch)
            message = f"Node {network.ids[node]} cannot meet the deadlines of {why}"
            yield Finding(kind="deadline", message=message, flows=names)


def _percent(share: float) -> str:
    return f"{100 * share:.8g}%"


def _beyond_reach(network: Network, bounds: DeliveryBounds, f: int) -> str | None:
    flow = network.scenario.flows[f]
    best = bounds.of_flow(f, flow.deadline_slots)
    if best is None or best >= flow.reliability - _ROUNDING:
        return None
    ever = bounds.of_flow(f)
    if not ever and not flow_check(network, f).hops:
        return "it never has a path. Add a relay, or give the radio more range."
    if ever and not best:
        if least := flow_check(network, f).least_delay:
            return f"its links need {least:.4g} slots to send one. Raise `deadline` or their rates."
        return "it has more hops than that, and each takes a slot. Raise `deadline`."
    fix = "`deadline`"
    if ever is not None and ever < flow.reliability - _ROUNDING:
        fix = "`retries`" + " or the radio's range" * network.scenario.moves
    # Enough digits to tell the two shares apart.
    digits = max(4, 3 + math.ceil(-math.log10(flow.reliability - best)))
    return (
        f"even with the network to itself, at most {100 * best:.{digits}g}% get through in time."
        f" Raise {fix}, or lower `reliability`."
    )


class _Packet(NamedTuple):
    """One that must cross a link at some node. `success` is the best chance of one try."""

    reliability: float
    slots: int
    success: float
    flow: int


def _batches(network: Network) -> Iterator[tuple[int, list[_Packet]]]:
    """Packets with deadlines that always arrive in one slot and all need one node's radio."""
    scenario, into = network.scenario, defaultdict(list)
    for e in network.elements:
        if e.shared:
            into[e.receiver].append(e)
    batches, taken, losses = defaultdict(list), set[object](), least_losses(network)
    for (_, f), traffic in network.traffic.items():
        flow, phase, (_, rate) = (
            scenario.flows[f],
            traffic.arrivals.periodic_phase,
            traffic.rates[0],
        )
        if phase in (None, "random") or not 0 < rate <= 1:
            continue
        if not flow.deadline or len(flow.origins) > 1 or len(traffic.rates) > 1:
            continue
        hops, (end, *others) = network.carriers[f], network.ends[f]
        if others and not hops:  # then no one node need receive it
            continue
        places = {e.transmitter: [e] for e in hops} | {e.receiver: [e] for e in hops}
        for node, ways in (places or {end: into[end]}).items():
            # `fifo` lets the flows of a fast link share a slot, so only one of them counts.
            shared = {(node, rate, phase, e.link) for e in ways if peak_rate(network, e, f) > 1}
            success = max((1 - losses[e.link] for e in ways), default=0.0)
            if success and flow.deadline_slots <= _LONGEST_WINDOW and taken.isdisjoint(shared):
                packet = _Packet(flow.reliability, flow.deadline_slots, success, f)
                batches[node, rate, phase].append(packet)
                taken |= shared
    for (node, _, _), batch in batches.items():
        if len(batch) > 1:
            yield node, sorted(batch, reverse=True)


def _crowded(network: Network, batch: list[_Packet]) -> tuple[str, tuple[str, ...]] | None:
    """Hou, Borkar and Kumar's test, on the most demanding flows first.

    A share q on time takes q/p tries a packet on average. But the node is idle once all the
    packets have crossed, and of no use to them after the last deadline.
    """
    done = np.zeros(max(packet.slots for packet in batch))  # the chance of ending after t tries
    done[0], needed, window = 1.0, 0.0, 0
    for count, packet in enumerate(batch, 1):
        tries = packet.success * (1 - packet.success) ** np.arange(len(done))
        done = np.convolve(done, [0, *tries])[: len(done)]
        needed, window = needed + packet.reliability / packet.success, max(window, packet.slots)
        usable = float((1 - done[:window].cumsum()).sum())
        if needed > usable * (1 + _ROUNDING):
            names = tuple(network.scenario.flows[each.flow].name for each in batch[:count])
            return (
                f"{some(names, 6)} together. Their packets arrive in the same slot, and need"
                f" {needed:.4g} transmissions there on average, of which at most {usable:.4g} can"
                " be made in time. Give them different phases, or ease a `deadline` or a"
                " `reliability`."
            ), names
    return None
