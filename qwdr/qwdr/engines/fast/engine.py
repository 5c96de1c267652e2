"""Drives the kernel from window to window."""

import logging
from bisect import bisect_right
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from qwdr.contents import Contents
from qwdr.engines.edge import Edge
from qwdr.engines.fast import kernel
from qwdr.engines.fast.kernel import DATA, DEBT, END, EVENT, HELD, KNOWN, REVIEWS, SLOT, STEP
from qwdr.engines.fast.machine_code import Built, address_of, call, packed, type_of
from qwdr.engines.fast.routines import compiled_routines
from qwdr.engines.fast.transmitters import AirTransmitters
from qwdr_broker.messages import Counters
from qwdr_coordinator.configuration import Configurator
from qwdr_coordinator.review_periods import ReviewPeriods
from qwdr_coordinator.window import COUNTED, Checkpoint, Window
from qwdr_node.indices import NONE, ints, zeros
from qwdr_node.planes import saved
from qwdr_node.policies import AnyPolicy, schedule_configurations
from qwdr_node.policies.declaration import declaration_of, place_of
from qwdr_node.policies.records import RecordArrays
from qwdr_node.policies.rounds import bad_gradient, program_of
from qwdr_node.queues import COUNTERS, with_room
from qwdr_node.review.draw_blocks import Drawer
from qwdr_node.review.medium import medium_arrays
from qwdr_node.review.move import find_rooms, move_arrays, new_batches, whole_plane
from qwdr_node.review.observe.choices import all_choices
from qwdr_node.review.observe.observer import observe_arrays, show_demands
from qwdr_node.review.observe.routing import (
    NOTICED,
    REROUTED,
    routing_arrays,
    show_events,
    with_tables,
)
from qwdr_node.review.schedule import CompiledSchedule, element_arrays
from qwdr_node.schedules.base import BaseSchedule
from qwdr_node.whole_network import WholeNetwork
from qwdr_scenarios.arrays import Ints
from qwdr_scenarios.errors import BeyondCompiledError, RunError
from qwdr_scenarios.network.graph import Network

_USED = list(map(Counters._fields.index, ("sent", "busy_slots", "collisions", "copies")))
_NOTICE = "compiling the fast engine; this takes about ten seconds, and is done only once"


class FastEngine:
    def __init__(
        self, network: Network, policy: AnyPolicy, start: Checkpoint, edge: Edge | None = None
    ) -> None:
        """The policy must be one that can be compiled."""
        self._network, self._periods = network, (periods := ReviewPeriods(network))
        self._declared = declared = declaration_of(policy)
        self._whole = whole = _whole_network(network)
        own, dynamic = start.queues[: len(network.elements)], start.queues[len(network.elements) :]
        self._records = RecordArrays(declared, whole.configs, own, start.agents)
        self._program = program_of(declared, whole, self._records, compiled_routines(declared))
        self._plane = whole_plane(whole, start.queues, start.slot)
        self._choices: Any = all_choices(whole, self._plane, dynamic, start.agents)
        self._routing = routing_arrays(whole, start.agents, self._plane, self._choices)
        observed = observe_arrays(whole, declared, self._routing)
        self._elements = element_arrays(whole, self._plane)
        self._schedule_arrays = declared.schedule.arrays(whole, own)
        medium = self._medium = medium_arrays(whole, declared.schedule.may_collide)
        self._air, self._drawer = whole.air(declared.cls.quiet), Drawer(whole, start.slot)
        counts = network.scenario.counts_energy
        self._transmitters = AirTransmitters(whole, periods, self._air) if counts else None
        self._moves = move_arrays(whole, self._drawer.channels)
        self._progress = zeros(EVENT + 1)
        self._progress[[SLOT, DEBT]] = start.slot, start.debt
        self._progress[KNOWN] = start.slot if edge else network.scenario.slots
        self._edge, self._source_of = edge, {f: i for i, (_, f) in enumerate(network.traffic)}
        lengths = periods.least_length, periods.most_length
        timing = kernel.Timing(
            float(periods.k0), *lengths, periods.minislot, *periods.gathering, self._progress
        )
        self._log = kernel.Log(
            slots=zeros(periods.window + 1),
            queues=np.zeros((periods.window, len(network.routed)), np.int64),
            held=np.zeros((3, 0), np.int64),
            routing=zeros(periods.window),
            air=zeros(4),
        )
        self._fixed: list[Any] = [timing, whole.graph, self._program, observed, self._routing]
        self._fixed += [self._choices, self._elements, self._compiled_schedule(), medium, self._air]
        self._kernel, self._words = 0, ints(())
        self._given, self._packed = dict[int, Any](), dict[int, Ints]()  # by argument
        self._review, self._cut = start.review, 0

    def play_window(self, end: int) -> Window:
        progress, air = self._progress, self._air
        end = min(end, self._periods.window_end(int(progress[SLOT])))  # the log holds no more
        counters = self._plane.counters.reshape(-1, COUNTERS)[: len(self._plane.backlog)]
        progress[[REVIEWS, HELD]] = 0
        air.counts[:] = self._log.air[:] = self._moves.delivered[:] = counters[:] = 0
        self._log.slots[0] = progress[SLOT]
        while (slot := int(progress[SLOT])) < end or progress[STEP]:
            counted = self._log.air[COUNTED]
            self._play(slot, end)  # which stops at any event
            if self._transmitters:
                self._transmitters.read(self._log.air[COUNTED] - counted, slot)
        reviews, log = int(progress[REVIEWS]), self._log
        self._review += reviews
        served = self._plane.account != NONE
        return Window(
            first_review=self._review - reviews,
            slots=log.slots[: reviews + 1],
            queues=log.queues[:reviews],
            held=log.held[:, : progress[HELD]],
            deliveries=self._moves.deliveries[:, : self._moves.delivered[0]],
            counters=counters,
            carried=self._take_carried(),
            control=air.counts,
            air=log.air,
            transmitted=self._transmitters.take() if self._transmitters else 0,
            rerouted=np.flatnonzero(log.routing[:reviews] & REROUTED).tolist(),
            noticed=np.flatnonzero(log.routing[:reviews] & NOTICED).tolist(),
            flows=np.where(served, self._records.elements["flow"], self._whole.graph.flow),
            weights=self._records.elements["_weight"],
            gradients=self._elements.gradient,
            schedule=self._elements.slots,
            checkpoint=self._checkpoint,
            agents=self._records.states,
        )

    def _compiled_schedule(self) -> CompiledSchedule:
        schedule = self._declared.schedule
        arguments = self._schedule_arrays, self._elements, self._air, 0, 0
        address, words = _compiled(schedule.loop, arguments), ints(packed(arguments))
        return CompiledSchedule(address, words, searches=schedule.search != BaseSchedule.search)

    def _play(self, slot: int, end: int) -> None:
        cuts, progress = self._periods.cuts, self._progress
        if slot >= self._drawer.horizon:
            self._drawer.move_to(slot)
        if progress[STEP] == kernel.BETWEEN_REVIEWS and slot >= self._cut:
            find_rooms(self._whole, self._moves, slot)
            show_demands(self._whole, self._program, self._choices, slot)
            show_events(self._whole, self._routing, slot)
            progress[EVENT], self._cut = 1, cuts[bisect_right(cuts, slot)]
        delivered = int(self._moves.delivered[0])
        outcome = self._call_kernel(min(end, self._cut, self._drawer.horizon))
        if self._edge and progress[SLOT] > slot:
            rows = self._moves.deliveries[1:, delivered : self._moves.delivered[0]]
            self._edge.deliver(rows.T.tolist(), range(slot, slot + 1))
        if outcome == kernel.NEEDS_ARRIVALS and self._edge:
            draws = self._drawer.draws
            for flow, sent, packets in self._edge.arrivals(int(progress[SLOT])):
                draws.arrivals[self._source_of[flow], sent - draws.start] = packets
            progress[KNOWN] += 1
        elif outcome == kernel.NEEDS_ROOM:
            self._make_room()
        elif outcome == kernel.NEEDS_SEARCH:
            search, length = self._declared.schedule.search, int(progress[END] - progress[DATA])
            search(self._network, self._schedule_arrays, self._elements, self._air, length)
        elif outcome != kernel.STOPPED:
            raise self._failure(outcome)

    def _call_kernel(self, stop: int) -> int:
        given = [*self._fixed, self._moves, self._drawer.draws, self._plane, self._log]
        if changed := [i for i, each in enumerate(given) if each is not self._given.get(i)]:
            for i in changed:
                self._given[i], self._packed[i] = given[i], ints(packed(given[i]))
            self._words = np.concatenate([*self._packed.values(), zeros(2)])
        self._kernel = self._kernel or _compiled(kernel.play_reviews, (*given, 0, 0), _NOTICE)
        self._words[-2:] = stop, self._cut
        return call(self._kernel, self._words.ctypes.data)

    def _make_room(self) -> None:
        """Free enough batches for the next slots, and let the logs take all that they can hold."""
        moves, log = self._moves, self._log
        new = int(new_batches(self._moves, self._plane))
        self._plane = with_room(self._plane, 2 * new)
        self._moves = _widened(moves, "deliveries", moves.delivered[0], new)
        self._log = _widened(log, "held", self._progress[HELD], len(self._plane.backlog))

    def _take_carried(self) -> Ints:
        flows, rows = self._choices.flow, self._plane.counters.reshape(-1, COUNTERS)
        if not len(flows):
            return np.empty((0, 2 + COUNTERS), np.int64)
        rows = rows[len(self._plane.backlog) :]
        elements = np.flatnonzero(self._medium.used | bool(self._network.table))
        used = (elements[:, None] * len(flows) + np.arange(len(flows))).ravel()
        used, self._medium.used[:] = used[rows[used][:, _USED].any(axis=1)], 0
        carried = np.empty((len(used), 2 + COUNTERS), np.int64)
        if len(used):
            carried[:, 0], carried[:, 1] = used // len(flows), flows[used % len(flows)]
            carried[:, 2:], rows[used] = rows[used], 0
        return carried

    def _failure(self, outcome: int) -> RunError:
        network, progress = self._network, self._progress
        if outcome == kernel.BAD_GRADIENT:
            views = self._records.elements
            view = views[np.argmin(np.isfinite(views["gradient"]))]
            node = network.ids[view["transmitter"]]
            return bad_gradient(network.scenario.policy.name, node, view["gradient"])
        if outcome == kernel.SCHEDULE_FAILED:
            place = place_of(self._declared.schedule)
            return BeyondCompiledError(f"{place}: in slot {progress[SLOT]}, it raised an exception")
        r, declared = self._program.running[0], self._declared
        place = place_of(declared.cls if r == NONE else declared.rounds[r].function)
        return BeyondCompiledError(
            f"{place}: in slot {progress[SLOT]}, "
            f"{'`weight` or `pressure`' if r == NONE else 'it'} raised an exception or made a "
            "number that compiled code cannot hold, such as an integer of more than 64 bits"
        )

    def _checkpoint(self) -> Checkpoint:
        plane, schedule = self._plane._replace(counters=ints(())), self._declared.schedule
        plane = type(plane)(*(each.tolist() for each in plane))
        queues = [
            saved(plane, e, theta=theta, **schedule.kept_in(self._schedule_arrays, e))
            for e, theta in enumerate(self._records.elements["theta"].tolist())
        ]
        thetas = enumerate(self._choices.theta.tolist(), len(queues))
        queues += [saved(plane, q, theta=theta) for q, theta in thetas]
        slot, debt = self._progress[[SLOT, DEBT]].tolist()
        agents = with_tables(self._routing, plane, self._choices, self._records.states())
        return Checkpoint(self._review, slot, tuple(queues), agents, debt)


def _whole_network(network: Network) -> WholeNetwork:
    cut, nodes = Configurator(network, schedule_configurations(network)), range(len(network.ids))
    configs = list(map(cut.config, nodes))
    return WholeNetwork(network, configs, map(cut.relays, nodes), cut.schedules)


def _widened(arrays: Any, name: str, used: int, more: int) -> Any:
    """The same named tuple if that field has `more` free columns, or else one in which it has."""
    if (rows := getattr(arrays, name)).shape[1] >= used + more:
        return arrays
    return arrays._replace(**{name: np.pad(rows, ((0, 0), (0, used + 2 * more + 1024)))})


def _compiled(loop: Callable[..., Any], arguments: tuple[Any, ...], notice: str = "") -> int:
    def build() -> Built:
        from qwdr.engines.fast.compiler import build_kernel

        if notice:
            logging.getLogger("qwdr").info(notice)
        return build_kernel(loop, arguments)

    return address_of(Contents(_source_of(loop), repr(type_of(arguments))), build)


@cache
def _source_of(loop: Callable[..., Any]) -> str:
    return Contents(loop).digest
