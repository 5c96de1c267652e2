"""A scenario's events, turned into what holds at each slot."""

from collections import defaultdict
from collections.abc import Sequence

from qwdr_scenarios import limits
from qwdr_scenarios.format.fields import Model
from qwdr_scenarios.format.processes import Trace
from qwdr_scenarios.format.schema import Event, Flow, Scenario
from qwdr_scenarios.network.channels import Outages


class Demand(Model):
    """A flow's total arrival rate and its target, from `slot` on."""

    slot: int
    rate: float
    target: float | None


def is_down(outages: Outages, slot: int) -> bool:
    return any(since <= slot < until for since, until in outages)


def demand_at(demands: Sequence[Demand], slot: int) -> Demand:
    return next(demand for demand in reversed(demands) if demand.slot <= slot)


def depends_on_length(scenario: Scenario) -> bool:
    """Whether a longer run would measure other conditions than this one does.

    Events, traces, paths and recordings are placed by slot. So a longer run gives them less weight,
    and its default warm-up, a tenth of the run, may leave them out altogether.
    """
    return (
        any(event.slot >= max(1, scenario.warmup_slots) for event in scenario.events)
        or bool(scenario.moves or scenario.recorded_flows)
        or (scenario.warmup is None and bool(passing_events(scenario)))
        or any(not each.repeat or len(each.values) > scenario.slots for each in traces(scenario))
    )


def most_slots(scenario: Scenario) -> int:
    """The longest run that the scenario's traces cover."""
    ends = (len(trace.values) for trace in traces(scenario) if not trace.repeat)
    return min(ends, default=limits.SLOTS)


def traces(scenario: Scenario) -> list[Trace]:
    processes = [arrivals for flow in scenario.flows for _, arrivals in flow.origins]
    channels = [
        link.channel or scenario.channel
        for link in scenario.links
        if link.rate is None and not scenario.by_radio(link)
    ]
    return [each.trace for each in (*processes, *channels) if each.trace]


def passing_events(scenario: Scenario) -> list[int]:
    """The slots of the events during the run whose effect a later one replaces."""

    def subject(event: Event) -> tuple[str | None, frozenset[str], str | None]:
        return event.node, frozenset(event.link or ()), event.flow

    last = {subject(e): e.slot for e in sorted(scenario.events, key=lambda e: e.slot)}
    return [e.slot for e in scenario.events if 0 < e.slot < last[subject(e)]]


class Timeline:
    def __init__(self, scenario: Scenario) -> None:
        self._load = scenario.load
        self._events: dict[tuple[str, ...], list[Event]] = defaultdict(list)
        inside = [event for event in scenario.events if event.slot < scenario.slots]
        for event in sorted(inside, key=lambda event: event.slot):
            if event.link:
                self._events["link", *sorted(event.link)].append(event)
            elif event.node:
                self._events["node", event.node].append(event)
            elif event.flow:
                self._events["flow", event.flow].append(event)
        self.slots = sorted({event.slot for event in inside})
        self.changes = sorted({event.slot for event in inside if event.state})
        """The slots at which a node or a link fails or returns."""

    def node_outages(self, node: str) -> Outages:
        return self._outages("node", node)

    def link_outages(self, a: str, b: str) -> Outages:
        return self._outages("link", *sorted((a, b))) + self.node_outages(a) + self.node_outages(b)

    def demands(self, flow: Flow) -> tuple[Demand, ...]:
        rate = self._load * _total_rate(flow)
        target = flow.target_delay
        steps = {0: Demand(slot=0, rate=rate, target=target)}
        for event in self._events.get(("flow", flow.name), ()):
            rate = rate if event.rate is None else self._load * event.rate
            target = event.target_delay or target
            steps[event.slot] = Demand(slot=event.slot, rate=rate, target=target)
        return tuple(steps.values())

    def source_rates(self, flow: Flow, written: float) -> tuple[tuple[int, float], ...]:
        """A source keeps its share of the flow's rate when an event changes that."""
        total = _total_rate(flow)
        share = written / total if total else 1 / len(flow.origins)
        steps = {0: self._load * written}
        for event in self._events.get(("flow", flow.name), ()):
            if event.rate is not None:
                steps[event.slot] = self._load * event.rate * share
        return tuple(steps.items())

    def _outages(self, *key: str) -> Outages:
        outages, since = [], None
        for event in self._events.get(key, ()):
            if event.state == "down" and since is None:
                since = event.slot
            elif event.state == "up" and since is not None:
                outages.append((since, event.slot))
                since = None
        return tuple(outages if since is None else [*outages, (since, limits.SLOTS)])


def _total_rate(flow: Flow) -> float:
    total = 0.0
    for _, arrivals in flow.origins:  # not sum(), whose rounding changed in Python 3.12
        total += arrivals.rate
    return total
