"""Drives the kernel from window to window."""

from bisect import bisect_right
from collections.abc import Callable
from typing import Any

import numpy as np

from qwdr.fast import arrays
from qwdr.fast.air import send
from qwdr.fast.arrays import Log, State
from qwdr.fast.draws import Drawer
from qwdr.fast.kernel import compiled
from qwdr.fast.planning import Planning, as_arrays
from qwdr_broker.messages import QueueState
from qwdr_coordinator.results.recorder import Recorder
from qwdr_coordinator.review_periods import ReviewPeriods
from qwdr_coordinator.window import Checkpoint, Window
from qwdr_node.dataplane.plane import COUNTERS, batches_of, restored, with_room
from qwdr_node.policies.qwdr.projection import projection_space
from qwdr_scenarios.network.graph import Network
from qwdr_scenarios.network.schedules import max_weight_in_order


def run_fast(recorder: Recorder, progress: Callable[[int], None]) -> None:
    engine = FastEngine(recorder.network, recorder.start)
    while not recorder.finished:
        recorder.add(engine.play_window())
        progress(recorder.statistics.slot)


class FastEngine:
    def __init__(self, network: Network, start: Checkpoint) -> None:
        self._network, self._periods = network, ReviewPeriods(network)
        self._planning = planning = Planning(network)
        self._drawer = Drawer(network, planning.lossy_links, start.slot)
        self._review, self._cut = start.review, 0
        self._space = as_arrays(projection_space(planning.sets))
        losses = [float(network.directed_links[e.link].loss) for e in network.elements]
        self._plane: Any = as_arrays(restored(start.queues, start.slot, losses))
        self._state = self._restored_state(start)
        self._log = Log(
            np.zeros(self._periods.window + 1, np.int64),
            np.zeros((self._periods.window, len(start.queues)), np.int64),
            np.zeros((5, 1024), np.int64),
        )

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
            weights=state.weight,
            gradients=state.gradient,
            schedule=state.slots,
            checkpoint=self._checkpoint,
        )

    def _play(self, slot: int, end: int) -> None:
        planning, cuts = self._planning, self._periods.cuts
        if slot >= self._cut:
            self._conditions = planning.conditions(slot)
            self._cut = cuts[bisect_right(cuts, slot)]
        if slot >= self._drawer.horizon:
            self._drawer.move_to(slot)
        outcome = compiled()(
            *(planning.settings, planning.plan, planning.sets, planning.priced, self._space),
            *(
                planning.air,
                self._conditions,
                self._drawer.draws,
                self._state,
                self._plane,
                self._log,
            ),
            *(min(end, self._cut, self._drawer.horizon), self._cut),
        )
        if outcome == arrays.NEEDS_ROOM:
            self._make_room()
        elif outcome == arrays.NEEDS_SCHEDULE:
            state, elements = self._state, self._network.elements
            order = np.argsort(state.rank).tolist()
            chosen = max_weight_in_order(state.gradient.tolist(), [e.sets for e in elements], order)
            state.slots[chosen] = (1 << state.progress[arrays.LENGTH]) - 1
            row = arrays.CLAIM * len(self._network.ids) + elements[0].transmitter
            send(planning.air, arrays.CLAIM, row, len(chosen))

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
        network = self._network
        sizes = dict.fromkeys(State._fields, len(network.elements)) | {
            "progress": arrays.LENGTH + 1,
            "price": len(network.sets),
            "flow_backlog": len(network.scenario.flows),
        }
        reals = ("theta", "share", "price", "weight", "gradient", "priority")
        fields: dict[str, Any] = {
            name: np.zeros(size, np.float64 if name in reals else np.int64)
            for name, size in sizes.items()
        }
        state = State(**fields)
        state.progress[arrays.SLOT] = start.slot
        for e, queue in enumerate(start.queues):
            state.theta[e], state.share[e] = queue.theta, queue.share
            if queue.prices:
                state.price[self._planning.priced_sets_of[e]] = queue.prices
        return state

    def _checkpoint(self) -> Checkpoint:
        state, queues = self._state, []
        plane = type(self._plane)(*(each.tolist() for each in self._plane))
        priced = self._planning.settings.solver == arrays.PRICES
        for e, sets in enumerate(self._planning.priced_sets_of):
            prices = tuple(state.price[sets].tolist()) if priced else ()
            theta, share = float(state.theta[e]), float(state.share[e])
            queues.append(QueueState(batches_of(plane, e), theta, 0.0, share, prices))
        return Checkpoint(self._review, int(state.progress[arrays.SLOT]), tuple(queues))
