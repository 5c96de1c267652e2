"""Checks that span several fields of a scenario."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from qwdr_scenarios import limits
from qwdr_scenarios.errors import Place, Problem, some, suggest
from qwdr_scenarios.files.units import EXAMPLES, NEEDS_SLOT, parse_unit
from qwdr_scenarios.format.processes import Process
from qwdr_scenarios.format.schema import (
    PLAN_OPTIONS,
    PLANNED,
    RELIABILITY,
    SCHEDULED,
    Arrivals,
    Event,
    Flow,
    Scenario,
    Source,
)

Problems = Iterator[Problem]
EMPTY_TRACE = "a trace needs a `file` or `values`"


def problems(scenario: Scenario) -> list[Problem]:
    return list(_Checker(scenario).everything())


def sources_of(flow: Flow, place: Place) -> list[tuple[Place, Source]]:
    if flow.sources is None:
        return [(place, flow)]
    return [((*place, "sources", i), source) for i, source in enumerate(flow.sources)]


def dynamic_size(scenario: Scenario) -> Problems:
    flows = sum(map(scenario.is_dynamic, scenario.flows))
    directed = {ends for link in scenario.links for ends in link.directions}
    links = max(len(directed), len(scenario.nodes))
    factor = limits.MOVING_FACTOR if scenario.moves else 1
    most, elements = factor * limits.DYNAMIC_LINKS, factor * limits.DYNAMIC_ELEMENTS
    if flows and (links > most or links * flows > elements):
        key, what, fix = "routing", "`dynamic`", ", or use `airtime`"
        if scenario.moves:
            fix = ", or shorten the run, so that fewer pairs come within range"
        if scenario.plays_table:
            key, what, fix = "schedule", "one that gives flows a choice of cells", ""
        yield Problem(
            (key,),
            f"{what} takes up to {most:,} directed links (or nodes), and "
            f"{elements:,} for those times the flows with no route. Here they "
            f"are {links:,} and {flows:,}; give some flows a `route`{fix}",
        )


def merge_problems(scenario: Scenario) -> Problems:
    """Once every route is known: each flow's routes must form one tree."""
    for f, flow in enumerate(scenario.flows):
        onward: dict[str, str] = {}
        starts: set[str] = set()
        for place, source in sources_of(flow, ("flows", f)):
            route = source.route or (str(source.source),)
            if route[0] in starts:
                yield Problem(
                    place, f"{route[0]!r} is already a source of this flow; merge the two"
                )
            starts.add(route[0])
            for a, b in pairwise(route):
                if onward.setdefault(a, b) != b:
                    text = (
                        f"the flow's routes part at {a!r}; once they meet they must stay together"
                    )
                    yield Problem(place, text)
                    break


def notes_on_acks(scenario: Scenario) -> Iterator[str]:
    ways = {ends for link in scenario.links for ends in link.directions}
    lossy = [link for link in scenario.links if scenario.ack_loss_of(link)]
    if lossy and not any(map(scenario.retries_of, lossy)):
        yield "`ack_loss` has no effect without `retries`, since no packet is ever sent again."
    elif one_way := [
        f"{link.start} → {link.end}"
        for link in lossy
        if scenario.ack_loss_of(link) == "reverse" and (link.end, link.start) not in ways
    ]:
        yield (
            f"no link leads back from {some(one_way, 4)}. Under `ack_loss: reverse`, no "
            "acknowledgement arrives there, and every packet uses all its retries."
        )


def notes_on_channels(scenario: Scenario) -> Iterator[str]:
    hopping, name = scenario.hopping, scenario.policy.name
    if len(scenario.channels_used) < len(hopping):
        yield (
            f"policy {name} has no table of cells, so it uses only channel {hopping[0]} of the "
            f"scenario's {len(hopping)}. Policies `planned` and `scheduled` hop over them all."
        )
    if scenario.schedule and not scenario.plays_table:
        yield f"policy {name} does not use the `schedule`; --policy {SCHEDULED} plays it."


def _repeats(names: Sequence[str | None], section: str, key: str) -> Problems:
    seen: set[str | None] = set()
    for i, name in enumerate(names):
        if name and name in seen:
            yield Problem((section, i, key), f"duplicate {key} {name!r}; give each its own")
        seen.add(name)


class _Checker:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._nodes = {node.id: node for node in scenario.nodes}
        self._flows = {flow.name: flow for flow in scenario.flows}
        self._directed_links = {ends for link in scenario.links for ends in link.directions}
        self._has_sizes = any(flow.packet_size for flow in scenario.flows)
        self._hints = 20  # searching a large network for near names is slow

    def everything(self) -> Problems:
        scenario = self._scenario
        if scenario.warmup_slots >= scenario.slots:
            yield Problem(("warmup",), f"leaves no slot to measure; set it below {scenario.slots}")
        if scenario.policy.min_review > scenario.policy.max_review:
            yield Problem(("policy", "max_review"), "is below `min_review`; raise it")
        if scenario.counts_energy and not scenario.slot_duration:
            own = (("nodes", i, "battery") for i, node in enumerate(scenario.nodes) if node.battery)
            key = ("energy" if scenario.energy else "battery",)
            yield Problem(next(own, key), NEEDS_SLOT)
        for name, known in PLAN_OPTIONS.items() if scenario.policy.name == PLANNED else ():
            if (value := scenario.policy.options.get(name, known[0])) not in known:
                given = repr(value) if isinstance(value, str) else f"{value:g}"
                text = f"{given} is not known; give {known[0]} or {known[1]}"
                yield Problem(("policy", "options", name), text)
        yield from _repeats([node.id for node in scenario.nodes], "nodes", "id")
        yield from _repeats([flow.name for flow in scenario.flows], "flows", "name")
        yield from _repeats([node.address for node in scenario.nodes], "nodes", "address")
        yield from self._positions()
        yield from self._trace(scenario.channel, ("channel",))
        yield from self._links()
        yield from self._interference()
        yield from self._channels()
        if not self._scenario.plays_table:  # where the cells decide which flows have a choice
            yield from dynamic_size(self._scenario)
        for f, flow in enumerate(scenario.flows):
            yield from self._flow(flow, ("flows", f))
        for i, event in enumerate(scenario.events):
            yield from self._event(event, ("events", i))

    def _known(self, node: str | None, place: Place) -> Problems:
        if node is not None and node not in self._nodes:
            self._hints -= 1
            hint = suggest(node, self._nodes) if self._hints >= 0 else ""
            yield Problem(place, f"{node!r} is not under `nodes`. {hint}")

    def _linked(self, a: str, b: str, place: Place) -> Problems:
        if (a, b) not in self._directed_links and (b, a) not in self._directed_links:
            yield Problem(place, f"there is no link between {a!r} and {b!r}; add it to `links`")

    def _positions(self) -> Problems:
        taken: dict[tuple[float, ...], str] = {}
        may_share = self._scenario.radio is not None
        for i, node in enumerate(self._scenario.nodes):
            if node.position is None:
                if (node.x, node.y, node.z) != (None, None, None):
                    yield Problem(("nodes", i), "a position needs both `x` and `y`")
                elif self._scenario.interference.range is not None:
                    yield Problem(("nodes", i), "interference by range needs `x` and `y` here")
            elif may_share or node.path:
                continue
            elif (other := taken.setdefault(node.position, node.id)) != node.id:
                text = f"nodes {other!r} and {node.id!r} are at the same position; move one"
                yield Problem(("nodes", i), text)

    def _links(self) -> Problems:
        seen: set[tuple[str, str]] = set()
        if not self._scenario.links:
            yield Problem(("links",), "there are none; list at least one, or add a `radio`")
        for i, link in enumerate(self._scenario.links):
            place = ("links", i)
            yield from self._known(link.start, (*place, "from"))
            yield from self._known(link.end, (*place, "to"))
            yield from self._trace(link.channel, (*place, "channel"))
            if link.start == link.end:
                yield Problem(place, f"links {link.start!r} to itself; remove it")
            elif seen.intersection(link.directions):
                text = f"duplicate link between {link.start!r} and {link.end!r}; remove one"
                yield Problem(place, f"{text}, or mark both `directed: true`")
            seen.update(link.directions)
            if link.rate is not None and link.channel is not None:
                yield Problem(place, "has both `rate` and `channel`; keep one")
            by_radio = self._scenario.by_radio(link)
            if by_radio or self._scenario.channel_of(link).needs_positions:
                for node in filter(None, map(self._nodes.get, (link.start, link.end))):
                    if node.position is None:
                        text = f"node {node.id!r} has no position; give it `x` and `y`"
                        yield Problem(place, f"{text}, or give this link a `rate`")
                    elif len(node.path or ()) > 1 and not by_radio:
                        text = f"node {node.id!r} moves, and only a `radio` follows that; add one"
                        yield Problem(place, f"{text}, or give this link a `rate`")

    def _interference(self) -> Problems:
        interference = self._scenario.interference
        if (interference.model == "range") != (interference.range is not None):
            yield Problem(("interference",), "`model: range` and `range` go together; give both")
        for i, links in enumerate(interference.sets):
            for j, (a, b) in enumerate(links):
                yield from self._linked(a, b, ("interference", "sets", i, j))

    def _channels(self) -> Problems:
        scenario, hopping = self._scenario, self._scenario.hopping
        if scenario.policy.name == SCHEDULED and not scenario.schedule:
            fix = "add one, or give a file with --schedule"
            yield Problem(("policy",), f"policy {SCHEDULED} needs a `schedule`; {fix}")
        if isinstance(scenario.channels, int) and len(hopping) < scenario.channels:
            text = f"the links give a `loss` for only {len(hopping)} channels"
            yield Problem(("channels",), f"{text}; give the others, or lower this")
        for i, link in enumerate(scenario.links):
            if isinstance(link.loss, dict) and (lacking := set(hopping) - link.loss.keys()):
                text = f"has no value for channel {some(map(str, sorted(lacking)), 4)}"
                yield Problem(("links", i, "loss"), f"{text}; add it, or change `channels`")

    def _flow(self, flow: Flow, flow_place: Place) -> Problems:
        yield from self._known(flow.destination, (*flow_place, "destination"))
        for i, node in enumerate(flow.destinations or ()):
            yield from self._known(node, (*flow_place, "destinations", i))
        if flow.destination and flow.destinations:
            yield Problem(flow_place, "has both `destination` and `destinations`; keep one")
        yield from self._arrivals(flow.arrivals, (*flow_place, "arrivals"))
        yield from self._rate_unit(flow, (*flow_place, "rate_unit"))
        if not (flow.packet_size or self._scenario.packet_size) and self._has_sizes:
            text = (
                "other flows have a `packet_size`; give this one its own, or give the top level one"
            )
            yield Problem(flow_place, text)
        if flow.deadline is None and flow.reliability != RELIABILITY:
            yield Problem((*flow_place, "reliability"), "needs a `deadline` beside it")
        if flow.deadline and not flow.deadline_slots:
            text = "a live flow's packet waits for its slot to end, so it needs at least 2 slots"
            yield Problem((*flow_place, "deadline"), f"{text}; raise it, or shorten the slots")
        if flow.sources and (flow.route or flow.source):
            yield Problem(flow_place, "with `sources`, move `route` or `source` into that list")
        is_live = any(arrivals.live for _, arrivals in flow.origins)
        if is_live and (flow.sources or len(flow.destinations or ()) > 1):
            text = "a live flow has one `source` and one `destination`; write a flow for each pair"
            yield Problem(flow_place, text)
        ends = named = flow.ends if flow.destination or flow.destinations else ()
        for place, source in sources_of(flow, flow_place):
            yield from self._known(source.source, (*place, "source"))
            if source is not flow:
                yield from self._arrivals(source.arrivals, (*place, "arrivals"))
            if not (source.arrivals or flow.arrivals):
                yield Problem(place, "needs `arrivals`, such as {process: poisson, rate: 0.5}")
            if source.route:
                ends = ends or source.route[-1:]
                yield from self._route(source.route, (*place, "route"))
                start = source.source or source.route[0]
                reached = next((node for node in source.route if node in ends), None)
                if (source.route[0], source.route[-1]) != (start, reached):
                    end = " or ".join(map(repr, ends))
                    text = f"must lead from {start!r} to the flow's destination, {end}"
                    yield Problem((*place, "route"), text)
            elif not (source.source and named):
                yield Problem(place, "needs a `route`, or a `source` and the flow's `destination`")
            elif source.source in named:
                yield Problem(place, "the source is the destination; choose two nodes")

    def _rate_unit(self, flow: Flow, place: Place) -> Problems:
        if (written := flow.rate_unit) is None:
            return
        if not (unit := parse_unit(written)) or not unit.is_rate:
            yield Problem(place, f"{written!r} is not a unit of rate; write one like {EXAMPLES}")
            return
        try:
            self._scenario.scale_of(flow).packets(unit)
        except ValueError as error:
            yield Problem(place, f"{written} {error}")

    def _route(self, route: Sequence[str], place: Place) -> Problems:
        seen: set[str] = set()
        for i, node in enumerate(route):
            yield from self._known(node, (*place, i))
            if node in seen:
                yield Problem((*place, i), f"the route visits {node!r} twice; remove the loop")
            seen.add(node)
        for a, b in pairwise(route):
            if (
                a != b
                and a in self._nodes
                and b in self._nodes
                and (a, b) not in self._directed_links
            ):
                text = (
                    f"there is no link from {a!r} to {b!r}; add it to `links` or change the route"
                )
                yield Problem(place, text)

    def _arrivals(self, arrivals: Arrivals | None, place: Place) -> Problems:
        yield from self._trace(arrivals, place)
        if arrivals is not None:
            yield from self._peak(arrivals, arrivals.rate, place)

    def _peak(self, arrivals: Arrivals, rate: float, place: Place) -> Problems:
        peak = rate * self._scenario.load * arrivals.peak_factor
        if peak > limits.ARRIVAL_RATE:
            text = f"peaks at {peak:g} packets a slot and the limit is {limits.ARRIVAL_RATE:g}"
            yield Problem(place, f"{text}; lower it, or count larger packets")

    def _trace(self, process: Process | None, place: Place) -> Problems:
        if not process or not (trace := process.trace):
            return
        if not trace.values:
            yield Problem(place, EMPTY_TRACE)
        elif len(trace.values) < self._scenario.slots and not trace.repeat:
            text = f"the trace covers {len(trace.values)} of the run's {self._scenario.slots} slots"
            yield Problem(place, f"{text}; shorten the run or add `repeat: true`")

    def _event(self, event: Event, place: Place) -> Problems:
        changes_flow = event.rate is not None or event.target_delay is not None
        if [event.node, event.link, event.flow].count(None) != 2:
            yield Problem(place, "name exactly one of `node`, `link` and `flow`")
        elif event.flow is None:
            if event.state is None or changes_flow:
                yield Problem(
                    place, "a node or link event takes `state: down` or `state: up` alone"
                )
            yield from self._known(event.node, (*place, "node"))
            if event.link:
                yield from self._linked(*event.link, (*place, "link"))
        elif event.flow not in self._flows:
            hint = suggest(event.flow, self._flows)
            yield Problem((*place, "flow"), f"{event.flow!r} is not under `flows`. {hint}")
        elif event.state or not changes_flow:
            yield Problem(place, "a flow event takes `rate`, `target_delay` or both")
        elif event.rate is not None:
            flow = self._flows[event.flow]
            for source in flow.sources or (flow,):
                if arrivals := source.arrivals or flow.arrivals:
                    yield from self._peak(arrivals, event.rate, (*place, "rate"))
