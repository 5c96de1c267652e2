"""The table of cells for a scenario, and the scenario in which policy `scheduled` plays it."""

import contextlib
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from qwdr.analysis.planning.lateness import Estimator, Shares
from qwdr.analysis.planning.offsets import Ends, Frame, Medium, TooFewChannelsError, on_channels
from qwdr.analysis.planning.parents import Chooser, drains
from qwdr.analysis.planning.plan import NoPlanError, one_way_note, surge_warning
from qwdr.analysis.planning.senders import Fates, Sender, Way, hops_of, streams_of
from qwdr.analysis.planning.sizing import sized
from qwdr.results.numerals import counted
from qwdr_scenarios.errors import InputError, printable, some
from qwdr_scenarios.format.cells import Cell, CellTable
from qwdr_scenarios.format.schema import PLANNED, SCHEDULED, Flow, Interference, Scenario
from qwdr_scenarios.network.cells import Table
from qwdr_scenarios.network.graph import Network
from qwdr_scenarios.network.topology import Router, on_fixed_routes

CHANNELS = 16  # unless the scenario says
_MOST_CASES = 40_000  # sources × relays that may die
_LISTENING = 20  # the price of a cell to the node with the shortest life; a quiet node's is 2
_MOST_NAMED = 100
_MOST_RESIZED = 300  # links


class Planned(NamedTuple):
    scenario: Scenario
    """It has the table as its `schedule`, under policy `scheduled`."""
    notes: tuple[str, ...]


def as_played(scenario: Scenario) -> Scenario:
    """The scenario that engines run in its place, which is most often itself."""
    return table_for(scenario).scenario if scenario.plans_table else scenario


def table_for(scenario: Scenario) -> Planned:
    """It foresees no failure, so a study of failures tests one table. Raises NoPlanError."""
    options = scenario.policy.options if scenario.policy.name == PLANNED else {}
    plain = {
        "seed": 1,
        "warmup": None,
        "events": tuple(event for event in scenario.events if not event.state),
        "nodes": tuple(node.model_copy(update={"excused": False}) for node in scenario.nodes),
        "policy": type(scenario.policy)(name=PLANNED, options=options),
        "schedule": None,
    }
    fixed = on_fixed_routes(scenario.foreseen.model_copy(update=plain))
    for flow in fixed.flows:
        if len(flow.branches) < len(flow.origins):
            raise NoPlanError(
                f"{scenario.name}: no plan exists, since flow {flow.name} never has a path. Add a "
                "relay, or raise `radio.power`"
            )
    table, notes = _planned(_Same(fixed))
    played = scenario.model_copy(
        update={
            "policy": scenario.policy.model_copy(update={"name": SCHEDULED, "options": {}}),
            "schedule": table,
            "channels": scenario.channels or len(scenario.hopping) or CHANNELS,
        }
    )
    routes = Table(played)
    flows = tuple(routes.routed(flow, ())[0] for flow in played.flows)
    return Planned(played.model_copy(update={"flows": flows}), notes)


class _Same:
    """A scenario as the key of a cache."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self._text = scenario, scenario.model_dump_json()

    def __hash__(self) -> int:
        return hash(self._text)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and self._text == other._text


@lru_cache(maxsize=8)
def _planned(key: _Same) -> tuple[CellTable, tuple[str, ...]]:
    return _Planner(key.scenario).table()


def _is_free(flow: Flow) -> bool:
    """Whether the table may choose its routes."""
    return all(source.source for source in flow.sources or (flow,))


class _Draft(NamedTuple):
    frame: Frame
    ways: list[Way]
    estimator: Estimator
    shares: Shares

    def in_danger(self) -> set[int]:
        """The flows that too few cells would make miss their targets."""
        found = set()
        for trip in self.estimator.trips:
            stream, estimate = trip.stream, self.estimator.of(trip, self.shares)
            hopeless = self.estimator.dropped(trip) > stream.allowed
            if estimate.excess > 1 and (stream.target or estimate.late > stream.allowed):
                found |= set() if hopeless else {stream.flow}
        return found


class _Planner:
    def __init__(self, scenario: Scenario) -> None:
        self._parents, self._fewest = scenario.policy.plan
        self._said: list[str] = []
        self._channels = len(scenario.hopping) or CHANNELS
        self._scenario = scenario = _on_two_way_links(scenario)
        self._network = Network(scenario.model_copy(update={"interference": Interference()}))
        self._streams, self._fates = streams_of(self._network), Fates(hops_of(self._network))

    def table(self) -> tuple[CellTable, tuple[str, ...]]:
        if self._parents > 1 or self._fewest:
            draft = self._sized(self._chosen_ways())
        else:
            draft = self._on_fixed_routes()
        draft = self._with_own_cells(draft)
        return self._written(draft), tuple(map(printable, (*self._said, *self._notes(draft))))

    def _fixed_way(self, flow: Flow) -> Way:
        hops = {
            (len(route) - i, a, b)
            for route, _ in flow.branches
            for i, (a, b) in enumerate(pairwise(route))
        }
        return {a: Sender(a, (b,)) for _, a, b in sorted(hops, reverse=True)}

    def _on_fixed_routes(self) -> _Draft:
        ways = [self._fixed_way(flow) for flow in self._scenario.flows]
        links = [(link.transmitter, link.receiver) for link in self._network.directed_links]
        try:
            frame = on_channels(self._network, Medium(self._scenario, links, self._channels))
        except TooFewChannelsError as error:
            with contextlib.suppress(NoPlanError):  # where a link need not keep one offset
                return self._sized(ways)
            have = counted(self._channels, "channel")
            text = str(error).replace("no plan exists", "no plan was found")
            raise NoPlanError(f"{text}. That is on {have}; with more, there is a plan") from None
        counts = Counter(cell.link for cell in frame.cells)
        shares = {Sender(a, (b,)): n / frame.length for (a, b), n in counts.items()}
        draft = _Draft(frame, ways, self._estimator(ways), shares)
        # That plan is for the mean delay, and may leave a link too few tries within a deadline.
        if len(links) <= _MOST_RESIZED and (late := draft.in_danger()):
            with contextlib.suppress(NoPlanError):
                if (other := self._sized(ways)).in_danger() < late:
                    return other
        return draft

    def _chosen_ways(self) -> list[Way]:
        """The most flows that have the same destinations share cells. Others have their own."""
        scenario, fates = self._scenario, self._fates
        ways = [self._fixed_way(flow) for flow in scenario.flows]
        groups = defaultdict(list)
        for f, flow in enumerate(scenario.flows):
            if _is_free(flow):
                groups[tuple(sorted(flow.ends))].append(f)
        answered = [(a, b) for (a, b), hop in fates.hops.items() if self._is_answered(a, b)]
        spent = Counter[str]()
        for k, (ends, flows) in enumerate(sorted(groups.items(), key=lambda g: -len(g[1]))):
            streams = [stream for stream in self._streams if stream.flow in flows]
            for links in (answered, fates.hops):
                chooser = Chooser(fates, links, ends, streams, self._parents)
                if all(stream.node in chooser.chosen for stream in streams):
                    break
            if self._fewest:
                chooser.spare_batteries(scenario, spent)
            way = chooser.way()
            spent.update(drains(scenario, fates, streams, way, 0.0))
            for f in flows:
                reached = {s for t in streams if t.flow == f for s in fates.visits(t.node, way)}
                own = f if k else None
                ways[f] = {node: s._replace(flow=own) for node, s in way.items() if s in reached}
        return ways

    def _is_answered(self, a: str, b: str) -> bool:
        return self._fates.hops[a, b].tries == 1 or (b, a) in self._fates.hops

    def _estimator(self, ways: list[Way]) -> Estimator:
        senders = (sender for way in ways for sender in way.values())
        ends = {end for flow in self._scenario.flows for end in flow.ends}
        relays = {p for s in senders for p in s.parents} - ends if self._parents > 1 else set()
        if len(relays) * len(self._streams) > _MOST_CASES:
            raise InputError(
                f"policy.options.parents: {len(self._streams):,} sources times {len(relays):,} "
                f"relays is more than {_MOST_CASES:,}; plan the network in parts, or use 1"
            )
        sizes = self._network.rate_factors
        return Estimator(self._fates, self._streams, ways, sizes, sorted(relays))

    def _sized(self, ways: list[Way]) -> _Draft:
        scenario, estimator = self._scenario, self._estimator(ways)
        medium = Medium(scenario, _links(ways), self._channels)
        drained = Counter[str]()
        for stream in self._streams if self._fewest else ():
            drained.update(drains(scenario, self._fates, [stream], ways[stream.flow], 0.0))
        most = max(drained.values(), default=0) or 1
        prices = {node: _LISTENING * (each / most) ** 4 for node, each in drained.items()}
        sizing, frame = sized(estimator, medium, prices, self._fewest)
        if not frame:
            share, place = sizing.bottleneck
            where = f"node {place}" if isinstance(place, str) else "an interference set"
            when = " once a relay has died" if self._parents > 1 else ""
            more = "" if isinstance(place, str) else ", give more `channels`"
            text = (
                f"{scenario.name}: no plan was found, since the links of {where} need "
                f"{share:.1%} of the slots{when}. Lower the load{more}, or raise these links' rates"
            )
            raise NoPlanError(printable(text))
        return _Draft(frame, ways, estimator, sizing.shares)

    def _with_own_cells(self, draft: _Draft) -> _Draft:
        """A cell serves the packet that came first, however urgent the one behind it is."""
        users = Counter(sender for way in draft.ways for sender in way.values())
        if max(users.values()) == 1:
            return draft
        patience = {s.flow: s.deadline or s.target or float("inf") for s in self._streams}
        longest: dict[Sender, float] = defaultdict(float)
        for f, way in enumerate(draft.ways):
            for sender in way.values():
                longest[sender] = max(longest[sender], patience[f])
        held_up = {
            (f, sender)
            for f, way in enumerate(draft.ways)
            for sender in way.values()
            if longest[sender] > patience[f]
        }
        if not held_up or not (late := draft.in_danger()) & {f for f, _ in held_up}:
            return draft
        ways = [
            {
                n: s._replace(flow=f) if f in late and (f, s) in held_up else s
                for n, s in way.items()
            }
            for f, way in enumerate(draft.ways)
        ]
        with contextlib.suppress(NoPlanError):
            if (other := self._sized(ways)).in_danger() < late:
                return other
        names = some(
            (self._scenario.flows[f].name for f in sorted(late) if ways[f] != draft.ways[f]), 8
        )
        self._said.append(
            f"{names} may be late behind less urgent packets, since a cell serves them in order. "
            "There is no room for enough cells of its own."
        )
        return draft

    def _written(self, draft: _Draft) -> CellTable:
        """A link's cells name its one flow if another would otherwise stray onto them."""
        flows, users = self._scenario.flows, defaultdict(set)
        for f, way in enumerate(draft.ways):
            for link in _links([way]):
                users[link].add(f)

        booked = draft.frame.hopped()

        def table(owners: dict[Ends, int]) -> CellTable:
            cells = (
                {"slot": slot, "channel": offset, "from": link[0], "to": link[1]}
                | ({} if (f := owners.get(link, flow)) is None else {"flow": flows[f].name})
                for slot, offset, link, flow in booked
            )
            return CellTable(frame=draft.frame.length, cells=tuple(map(Cell.model_validate, cells)))

        shared = table({})
        routes = Table(self._scenario.model_copy(update={"schedule": shared}))
        owners = {
            link: min(users[link])
            for f, flow in enumerate(flows)
            for link in (routes.links_of(flow) if _is_free(flow) else ())
            if f not in users[link] and len(users[link]) == 1
        }
        return table(owners) if owners else shared

    def _notes(self, draft: _Draft) -> Iterator[str]:
        network, frame, flows = self._network, draft.frame, self._scenario.flows
        if note := one_way_note(self._scenario, _links(draft.ways)):
            yield note
        if not self._scenario.interference.adds_sets:
            at_once = max(Counter(cell.slot for cell in frame.cells).values())
            if at_once > self._channels:
                yield (
                    f"Up to {at_once} links send at once on {counted(self._channels, 'channel')}. "
                    "Links that share an offset have no link between their nodes, and are assumed "
                    "not to hear each other. In one hall, use `interference: {model: all}`."
                )
        if draft.ways == [self._fixed_way(flow) for flow in flows]:
            counts = Counter(cell.link for cell in frame.cells)
            cells = [counts[link.transmitter, link.receiver] for link in network.directed_links]
            if surge := surge_warning(network, frame.length, cells):
                yield surge
        if self._parents > 1:
            yield from self._notes_on_parents(draft)
        if (self._parents > 1 or self._fewest) and (late := sorted(draft.in_danger())):
            names = some((flows[f].name for f in late), 8)
            yield f"There was no room for all the cells that {names} may need."

    def _notes_on_parents(self, draft: _Draft) -> Iterator[str]:
        lone: dict[bool, dict[str, None]] = defaultdict(dict)
        for flow, way in zip(self._scenario.flows, draft.ways, strict=True):
            for node, sender in way.items():
                if len(set(sender.parents)) == 1:
                    lone[sender.parents[0] in flow.ends][node] = None
        if lone[False]:
            yield (
                f"There is no second way out of {some(sorted(lone[False]), _MOST_NAMED)}, so one "
                "dead relay cuts each off. Add a link, or give a flow its `source` and no `route`."
            )
        if lone[True]:
            yield (
                f"Cells lead from {some(sorted(lone[True]), _MOST_NAMED)} straight to one "
                "destination and to no relay, so only losing that, or the link, cuts each off."
            )
        worst: dict[int, tuple[float, str]] = {}
        for trip, dead in draft.estimator.trips.items():
            lost, stream = draft.estimator.dropped(trip), trip.stream
            cut = any(set(queue.sender.parents) == {dead} for queue in trip.queues)
            if dead and not cut and lost > 0.8 * stream.allowed:
                text = f"{lost:.3%} without {dead}, where {stream.allowed:.3%} is allowed"
                worst[stream.flow] = max(worst.get(stream.flow, (0.0, "")), (lost, text))
        if worst:
            named = (f"{self._scenario.flows[f].name} loses {worst[f][1]}" for f in sorted(worst))
            yield (
                "Cells towards a dead parent spend tries, so by estimate "
                f"{some(named, 8)}. More `retries` would lower that."
            )


def _links(ways: list[Way]) -> list[Ends]:
    senders = (sender for way in ways for sender in way.values())
    return list(dict.fromkeys((s.node, parent) for s in senders for parent in s.parents))


def _on_two_way_links(scenario: Scenario) -> Scenario:
    """Retries need acknowledgements, so a flow avoids one-way links if it can."""
    ways = {ends for link in scenario.links for ends in link.directions}
    answered = tuple(
        link
        for link in scenario.links
        if (link.end, link.start) in ways or not scenario.retries_of(link)
    )
    if len(answered) == len(scenario.links):
        return scenario
    router = Router(scenario.model_copy(update={"links": answered}))

    def rerouted(flow: Flow) -> Flow:
        sources = flow.sources or (flow,)
        routes = (
            router.routes([str(s.source) for s in sources], flow.ends) if _is_free(flow) else {}
        )
        if not routes or not all(routes.values()):
            return flow
        changed = [s.model_copy(update={"route": routes[str(s.source)]}) for s in sources]
        update = {"sources": tuple(changed)} if flow.sources else {"route": changed[0].route}
        return flow.model_copy(update=update)

    return scenario.model_copy(update={"flows": tuple(map(rerouted, scenario.flows))})
