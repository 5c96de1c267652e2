"""Why packets did not get through while nodes moved: no path, a fixed route, load or repair.

The first two are exact. The others are judged from the load and the links of that time.
"""

from bisect import bisect_left
from collections.abc import Sequence
from functools import cached_property

from qwdr.analysis.moments import Load, loads_in
from qwdr.analysis.reach import Edges, Reach, TooCostlyError, joined, length, pairs, without
from qwdr.results.standing import is_failing
from qwdr.results.summary import FlowSummary
from qwdr.studies.explanation.explanation import Hop, OutageCauses
from qwdr_scenarios.network.graph import Network

_IN_FLIGHT = 32  # slots before a link goes, in which a packet may be born that it strands
_CONGESTED = 0.8  # of capacity


class Outages:
    def __init__(self, network: Network) -> None:
        self._network, self._reach = network, Reach(network)

    def causes(self, f: int, flow: FlowSummary, hops: Sequence[Hop]) -> OutageCauses | None:
        """None if nodes stand still, the flow had no outage, or links change too often."""
        if not (self._network.scenario.moves and flow.outages):
            return None
        try:
            return self._causes(f, joined((o["from"], o["to"]) for o in flow.outages), hops)
        except TooCostlyError:
            return None

    def _causes(self, f: int, left: Edges, hops: Sequence[Hop]) -> OutageCauses:
        network, reach = self._network, self._reach
        flow = network.scenario.flows[f]
        sources = [network.index[node] for node, _ in flow.origins]
        lead = _IN_FLIGHT + 2 * network.scenario.policy.min_review
        lead = min(flow.deadline_slots, lead) if flow.deadline else lead

        def take(edges: Edges) -> int:
            nonlocal left
            before, left = left, without(left, edges)
            return length(before) - length(left)

        def beginning_at(slots: list[int]) -> Edges:
            """What is left of each outage, if it begins near one of these."""
            return joined(
                (start, end)
                for start, end in pairs(left)
                if bisect_left(slots, start - lead) < bisect_left(slots, start + lead + 1)
            )

        no_path, no_route = (
            joined(span for node in sources for span in pairs(find(node, f)))
            for find in (reach.no_path, reach.no_route)
        )
        cut, down = take(no_path), take(no_route)
        down += take(joined((a - lead, a) for a in no_route[::2] if a not in no_path[::2]))
        cut += take(joined((a - lead, a) for a in no_path[::2]))
        congested, calm = self._by_load(flow.name) if left else ([], [])
        congestion = take(congested)
        recovery, repair = take(beginning_at(no_route[1::2])), 0
        if left and reach.is_free(f) and not self._fades:
            used = ((network.index[h.node], network.index[end]) for h in hops for end in h.next)
            breaks = sorted(slot for ends in used for slot in reach.up.get(ends, [])[1::2])
            after = beginning_at(breaks)
            repair = take(without(after, without(after, calm)))
        return OutageCauses(
            no_path=cut,
            route_down=down,
            congestion=congestion,
            recovery=recovery,
            repair=repair,
            other=length(left),
        )

    @cached_property
    def _fades(self) -> bool:
        """A link then fails before it goes, and a late packet says nothing of routing."""
        return any(link.channel.is_random for link in self._network.directed_links)

    def congested_share(self, flow: FlowSummary) -> float:
        """An overload may drop packets here and there, and so cause no outage."""
        scenario = self._network.scenario
        if not (scenario.moves and is_failing(flow)):
            return 0.0
        return length(self._by_load(flow.name)[0]) / scenario.slots

    @cached_property
    def _loads(self) -> list[tuple[Load, tuple[int, int]]]:
        parts, loads, _ = loads_in(self._network, _CONGESTED)
        return [(load, (part.start, part.stop)) for part, load in zip(parts, loads, strict=True)]

    def _by_load(self, name: str) -> tuple[Edges, Edges]:
        """When the flow is known to meet congestion, and when there is known to be none."""

        def is_congested(load: Load) -> bool:
            places = load.capacity.bottlenecks if load.capacity else ()
            return load.least >= _CONGESTED and any(name in each.flows for each in places)

        return (
            joined(span for load, span in self._loads if is_congested(load)),
            joined(span for load, span in self._loads if load.most < _CONGESTED),
        )
