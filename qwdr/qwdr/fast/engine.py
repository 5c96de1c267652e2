"""Drives the kernel from window to window."""

import logging
from bisect import bisect_right
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from qwdr.fast import arrays
from qwdr.fast.air import send
from qwdr.fast.arrays import Log, State
from qwdr.fast.draws import Drawer
from qwdr.fast.kernel import play_reviews
from qwdr.fast.machine_code import Built, address_of, call, described, packed, type_of
from qwdr.fast.planning import Planning, as_arrays, ints
from qwdr.fast.records import Records
from qwdr_broker.messages import QueueState
from qwdr_coordinator.results.recorder import Recorder
from qwdr_coordinator.review_periods import ReviewPeriods
from qwdr_coordinator.window import Checkpoint, Window
from qwdr_node.dataplane.plane import COUNTERS, NONE, UNLIMITED, batches_of, restored, with_room
from qwdr_node.policies.declaration import declaration_of, place_of
from qwdr_node.policies.qwdr.projection import projection_space
from qwdr_node.policies.running import bad_gradient
from qwdr_node.policies.scheduler import Scheduler
from qwdr_node.reach import reached
from qwdr_scenarios.errors import RunError
from qwdr_scenarios.network.graph import Network
from qwdr_scenarios.network.schedules import max_weight_in_order


def run_fast(recorder: Recorder, policy: type[Scheduler], progress: Callable[[int], None]) -> None:
    engine = FastEngine(recorder.network, policy, recorder.start)
    while not recorder.finished:
        recorder.add(engine.play_window())
        progress(recorder.statistics.slot)


class FastEngine:
    def __init__(
        self,
        network: Network,
        policy: type[Scheduler],
        start: Checkpoint,
        window: int | None = None,
    ) -> None:
        self._network, self._periods = network, ReviewPeriods(network, window)
        self._declared = declaration_of(policy)
        self._planning = planning = Planning(network, self._declared)
        self._records = Records(self._declared, planning.configs, start.agents)
        self._program = self._records.program(*planning.heard())
        self._drawer = Drawer(network, planning.lossy_links, planning.misses, start.slot)
        self._review, self._cut = start.review, 0
        self._space = as_arrays(projection_space(planning.copied_sets))
        losses = [float(network.directed_links[e.link].loss) for e in network.elements]
        self._plane: Any = as_arrays(restored(start.queues, start.slot, losses))
        self._state = self._restored_state(start)
        self._log = Log(
            np.zeros(self._periods.window + 1, np.int64),
            np.zeros((self._periods.window, len(start.queues)), np.int64),
            np.zeros((5, 1024), np.int64),
        )
        self._kernel, self._given = 0, [None]
        self._words = ints(())

    def play_window(self) -> Window:
        """Its arrays are good only until the next call."""
        state, progress, air = self._state, self._state.progress, self._planning.air
        progress[[arrays.REVIEWS, arrays.DELIVERIES]] = air.counts[:] = self._plane.counters[:] = 0
        self._log.slots[0] = progress[arrays.SLOT]
        end = self._periods.window_end(int(progress[arrays.SLOT]))
        while (slot := int(progress[arrays.SLOT])) < end:
            self._play(slot, end)
        reviews, log = int(progress[arrays.REVIEWS]), self._log
        self._review += reviews
        return Window(
            first_review=self._review - reviews,
            slots=log.slots[: reviews + 1],
            queues=log.queues[:reviews],
            deliveries=log.deliveries[:, : progress[arrays.DELIVERIES]],
            counters=self._plane.counters.reshape(-1, COUNTERS),
            control=air.counts,
            weights=self._records.elements["_weight"],
            gradients=state.gradient,
            schedule=state.slots,
            checkpoint=self._checkpoint,
            agents=self._records.states,
        )

    def _play(self, slot: int, end: int) -> None:
        cuts = self._periods.cuts
        if slot >= self._cut:
            self._apply_events(slot)
            self._cut = cuts[bisect_right(cuts, slot)]
        if slot >= self._drawer.horizon:
            self._drawer.move_to(slot)
        outcome = self._call_kernel(min(end, self._cut, self._drawer.horizon))
        if outcome == arrays.NEEDS_ROOM:
            self._make_room()
        elif outcome == arrays.NEEDS_SCHEDULE:
            self._ask_oracle()
        elif outcome != arrays.STOPPED:
            raise self._failure(outcome)

    def _call_kernel(self, stop: int) -> int:
        planning = self._planning
        given: list[Any] = [planning.settings, planning.plan, self._program, planning.sets]
        given += [planning.copies, planning.copied_sets, self._space, planning.air]
        given += [self._drawer.draws, self._state, self._plane, self._log]
        if list(map(id, given)) != list(map(id, self._given)):
            self._given, self._words = given, ints(packed((*given, 0, 0)))
        if not self._kernel:
            arguments = (*given, 0, 0)
            self._kernel = address_of(
                (_sources(), repr(type_of(arguments))), partial(_build, arguments)
            )
        self._words[-2:] = stop, self._cut
        return call(self._kernel, self._words.ctypes.data)

    def _apply_events(self, slot: int) -> None:
        network, plan, views = self._network, self._planning.plan, self._records.elements
        rooms = ints(
            0
            if any(a <= slot < b for a, b in network.timeline.node_outages(name))
            else network.buffer(node) or UNLIMITED
            for node, name in enumerate(network.ids)
        )
        self._state.room[:] = rooms[plan.owner]
        demands = [[d for d in steps if d.slot <= slot][-1] for steps in network.demands]
        views["arrival_rate"] = np.array([demand.rate for demand in demands])[plan.flow]
        views["target"] = np.array([demand.target or 0.0 for demand in demands])[plan.flow]

    def _ask_oracle(self) -> None:
        state, elements, planning = self._state, self._network.elements, self._planning
        order, draws = np.argsort(state.rank).tolist(), self._drawer.draws
        chosen = max_weight_in_order(state.gradient.tolist(), [e.sets for e in elements], order)
        row = arrays.CLAIM * len(self._network.ids) + elements[0].transmitter
        send(planning.air, arrays.CLAIM, row, len(chosen))
        missed = draws.misses[state.progress[arrays.SLOT] - draws.start]
        granted = [e for e in chosen if not missed[planning.miss(elements[e].transmitter, "claim")]]
        state.slots[granted] = (1 << state.progress[arrays.LENGTH]) - 1

    def _failure(self, outcome: int) -> RunError:
        network, progress = self._network, self._state.progress
        if outcome == arrays.BAD_GRADIENT:
            views = self._records.elements
            view = views[np.argmin(np.isfinite(views["gradient"]))]
            node = network.ids[view["transmitter"]]
            return bad_gradient(network.scenario.policy.name, node, view["gradient"])
        stage, declared = progress[arrays.STAGE], self._declared
        place = place_of(declared.cls if stage == NONE else declared.rounds[stage].function)
        return RunError(
            f"{place}: {'`weight` or `pressure`' if stage == NONE else 'it'} raised an exception "
            f"in slot {progress[arrays.SLOT]}; --engine memory shows which, and on what line"
        )

    def _make_room(self) -> None:
        """Free enough batches for a review, and let the log take all that the queues can hold."""
        progress, backlog = self._state.progress, int(self._plane.backlog.sum())
        length = self._periods.length(int(progress[arrays.SLOT]), backlog)
        self._plane = with_room(self._plane, 2 * len(self._network.elements) * length)
        used, batches = int(progress[arrays.DELIVERIES]), len(self._plane.next)
        if self._log.deliveries.shape[1] < used + batches:
            rows = np.empty((5, 2 * used + batches), np.int64)
            rows[:, :used] = self._log.deliveries[:, :used]
            self._log = self._log._replace(deliveries=rows)

    def _restored_state(self, start: Checkpoint) -> State:
        network, copies = self._network, self._planning.copies
        fields: dict[str, Any] = {name: ints([0] * len(network.elements)) for name in State._fields}
        state = State(**fields)._replace(
            progress=ints([start.slot, 0, 0, 0, 0]),
            flow_backlog=ints([0] * len(network.demands)),
            has_target=ints(any(d.target for d in demands) for demands in network.demands),
            gradient=np.zeros(len(network.elements)),
            priority=np.zeros(len(network.elements)),
        )
        self._records.elements["theta"] = [queue.theta for queue in start.queues]
        for e, queue in enumerate(start.queues):
            copies.share[copies.own[e]] = queue.share
            if queue.prices:
                copies.price[self._prices_of(e)] = queue.prices
        return state

    def _prices_of(self, e: int) -> list[int]:
        planning, node = self._planning, self._network.elements[e].transmitter
        return [planning.copy_of_set(node, k) for k in planning.priced_sets_of[e]]

    def _checkpoint(self) -> Checkpoint:
        copies, queues = self._planning.copies, []
        plane = type(self._plane)(*(each.tolist() for each in self._plane))
        priced = self._planning.settings.schedule == arrays.PRICES
        for e, theta in enumerate(self._records.elements["theta"].tolist()):
            share = float(copies.share[copies.own[e]]) if priced else 0.0
            prices = tuple(copies.price[self._prices_of(e)].tolist()) if priced else ()
            queues.append(QueueState(batches_of(plane, e), theta, 0.0, share, prices))
        slot = int(self._state.progress[arrays.SLOT])
        return Checkpoint(self._review, slot, tuple(queues), self._records.states())


@cache
def _sources() -> str:
    return repr(described(reached(play_reviews)))


def _build(arguments: tuple[Any, ...]) -> Built:
    from qwdr.fast.compiler import build_kernel

    text = "compiling the fast engine; this takes about half a minute, and is done only once"
    logging.getLogger("qwdr").info(text)
    return build_kernel(play_reviews, arguments)
