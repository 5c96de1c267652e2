"""Drives the kernel from window to window."""

from bisect import bisect_right
from collections.abc import Callable
from typing import Any

import numpy as np

from qwdr.fast import arrays
from qwdr.fast.arrays import Log, Pool, State
from qwdr.fast.draws import Drawer
from qwdr.fast.kernel import compiled
from qwdr.fast.planning import Planning, ints
from qwdr_broker.messages import Counters, QueueState
from qwdr_coordinator.results.recorder import Recorder
from qwdr_coordinator.review_periods import ReviewPeriods
from qwdr_coordinator.window import Checkpoint, Window
from qwdr_node.policies.qwdr.projection import Projection, projection_space
from qwdr_scenarios.network.graph import Network
from qwdr_scenarios.network.schedules import max_weight_in_order


def run_fast(recorder: Recorder, progress: Callable[[int], None]) -> None:
    engine = FastEngine(recorder.network, recorder.start)
    while not recorder.finished:
        recorder.add(engine.play_window())
        progress(recorder.statistics.slot)


class FastEngine:
    def __init__(self, network: Network, start: Checkpoint) -> None:
        self._network, self._periods, self._planning = (
            network,
            ReviewPeriods(network),
            Planning(network),
        )
        self._drawer = Drawer(network, self._planning.lossy_hops, start.slot)
        self._review = start.review
        self._cut = 0
        working: list[Any] = [np.array(each) for each in projection_space(self._planning.sets)]
        self._space = Projection(*working)
        self._state = self._empty_state()
        self._log = Log(
            np.zeros(self._periods.window + 1, np.int64),
            np.zeros((self._periods.window, len(network.elements)), np.int64),
            np.zeros((5, 1024), np.int64),
        )
        self._pool: Pool
        self._restore(start)

    def play_window(self) -> Window:
        """Its arrays are good only until the next call."""
        state, counters = self._state, self._state.counters
        counters[[arrays.REVIEWS, arrays.DELIVERIES, arrays.BETA_ENTRIES, arrays.CLAIMS]] = 0
        state.tallies[:] = 0
        self._log.slots[0] = counters[arrays.SLOT]
        end = self._periods.window_end(int(counters[arrays.SLOT]))
        while (slot := int(counters[arrays.SLOT])) < end:
            self._play(slot, end)
        reviews, log = int(counters[arrays.REVIEWS]), self._log
        self._review += reviews
        return Window(
            first_review=self._review - reviews,
            slots=log.slots[: reviews + 1],
            queues=log.queues[:reviews],
            deliveries=log.deliveries[:, : counters[arrays.DELIVERIES]],
            counters=state.tallies,
            control=self._planning.control(
                reviews, *counters[[arrays.BETA_ENTRIES, arrays.CLAIMS]]
            ),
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
            *(self._conditions, self._drawer.draws, self._state, self._pool, self._log),
            *(min(end, self._cut, self._drawer.horizon), self._cut),
        )
        if outcome == arrays.NEEDS_ROOM:
            self._make_room()
        elif outcome == arrays.NEEDS_SCHEDULE:
            state, elements = self._state, self._network.elements
            order = np.argsort(state.rank).tolist()
            chosen = max_weight_in_order(state.gradient.tolist(), [e.sets for e in elements], order)
            state.slots[:] = 0
            state.slots[chosen] = (1 << state.counters[arrays.LENGTH]) - 1
            state.counters[arrays.CLAIMS] += len(chosen)

    def _make_room(self) -> None:
        """Grow the pool if it is half used, and let the log take all that the pool can hold."""
        counters, size = self._state.counters, len(self._pool.next)
        backlog, slot = int(self._state.backlog.sum()), int(counters[arrays.SLOT])
        needed = 2 * len(self._network.elements) * self._periods.length(slot, backlog)
        if counters[arrays.FREE_RUNS] < needed:
            more = size // 2 + 2 * needed
            self._pool = Pool(*(np.pad(each, (0, more)) for each in self._pool))
            self._pool.next[size:] = np.arange(size + 1, size + more + 1)
            self._pool.next[-1] = counters[arrays.FREE_RUN]
            counters[arrays.FREE_RUN] = size
            counters[arrays.FREE_RUNS] += more
        used = int(counters[arrays.DELIVERIES])
        if self._log.deliveries.shape[1] < used + len(self._pool.next):
            rows = np.empty((5, 2 * used + len(self._pool.next)), np.int64)
            rows[:, :used] = self._log.deliveries[:, :used]
            self._log = self._log._replace(deliveries=rows)

    def _empty_state(self) -> State:
        network = self._network
        sizes = dict.fromkeys(State._fields, len(network.elements)) | {
            "counters": arrays.LENGTH + 1,
            "price": len(network.sets),
            "busy": len(network.sets),
            "flow_backlog": len(network.scenario.flows),
        }
        reals = ("theta", "share", "price", "weight", "gradient", "priority")
        fields: dict[str, Any] = {
            name: np.zeros(size, np.float64 if name in reals else np.int64)
            for name, size in sizes.items()
        }
        fields["tallies"] = np.zeros((len(network.elements), len(Counters._fields)), np.int64)
        return State(**fields)

    def _restore(self, start: Checkpoint) -> None:
        state = self._state
        runs = [run for queue in start.queues for run in queue.runs]
        following = np.arange(1, len(runs) + 1)
        self._pool = Pool(ints(born for born, _ in runs), ints(n for _, n in runs), following)
        state.counters[[arrays.SLOT, arrays.FREE_RUN]] = start.slot, -1
        first = 0
        for e, queue in enumerate(start.queues):
            state.head[e] = first if queue.runs else -1
            first += len(queue.runs)
            if queue.runs:
                state.tail[e], following[first - 1] = first - 1, -1
            state.backlog[e] = sum(count for _, count in queue.runs)
            state.theta[e], state.share[e] = queue.theta, queue.share
            if queue.prices:
                state.price[self._planning.priced_sets_of[e]] = queue.prices

    def _checkpoint(self) -> Checkpoint:
        state, queues = self._state, []
        born, packets, following = (each.tolist() for each in self._pool)
        priced = self._planning.settings.solver == arrays.PRICES
        for e, run in enumerate(state.head.tolist()):
            runs = []
            while run >= 0:
                runs.append((born[run], packets[run]))
                run = following[run]
            prices = state.price[self._planning.priced_sets_of[e]].tolist() if priced else ()
            theta, share = float(state.theta[e]), float(state.share[e])
            queues.append(QueueState(tuple(runs), theta, 0.0, share, tuple(prices)))
        return Checkpoint(self._review, int(state.counters[arrays.SLOT]), tuple(queues))
