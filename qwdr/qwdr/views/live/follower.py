"""The live view of a run with real programs, which has no broker and no time to spare.

A process of its own is sent the arrivals, plays them on a second engine, and serves the page. So a
browser can never make a slot late.
"""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from queue import Empty, SimpleQueue
from select import select
from typing import Any

from qwdr.engines.edge import Arrival, Delivery
from qwdr.engines.job import Job, network_under
from qwdr.engines.simulation import new_engine
from qwdr.results.summarising import summarise
from qwdr.results.telemetry import Telemetry
from qwdr.views.live.listener import Listener
from qwdr.views.live.server import serving_page
from qwdr_broker.endpoint import HEARTBEAT
from qwdr_broker.frames import encode
from qwdr_coordinator.session import State
from qwdr_coordinator.statistics import FIELD, Statistics
from qwdr_coordinator.window import Checkpoint, Window
from qwdr_scenarios.errors import InputError, RunError
from qwdr_scenarios.format.schema import Scenario

_TO_START, _TO_END = 60.0, 10.0  # seconds
_RUN = "emulate"


@contextmanager
def following(
    port: int, announce: Callable[[str], None], scenario: Scenario, job: Job
) -> Iterator[Callable[[int, Sequence[Arrival]], None]]:
    """Gives a function that takes each window's end and arrivals, and never waits."""
    command = [sys.executable, "-Pm", "qwdr.views.live.follower"]
    with subprocess.Popen(command, 0, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdin and process.stdout
        pipe, unsent = process.stdin.fileno(), bytearray()

        def send(*message: object) -> None:
            unsent.extend(json.dumps(message).encode() + b"\n")
            try:
                del unsent[: os.write(pipe, unsent)]
            except BlockingIOError:
                pass
            except BrokenPipeError:
                unsent.clear()

        try:
            send(port, job.engine, list(job.allowed), sys.path, scenario.document())
            if not select([process.stdout], [], [], _TO_START)[0]:
                raise RunError(f"the live view did not start within {_TO_START:g} s")
            answer = json.loads(process.stdout.readline() or '{"error": "the live view failed"}')
            if "error" in answer:
                raise InputError(answer["error"])
            announce(answer["url"])
            os.set_blocking(pipe, False)
            yield send
        finally:
            process.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_TO_END)
            process.kill()


class _Follower:
    def __init__(self, scenario: Scenario, job: Job, listener: Listener) -> None:
        policy = job.check(scenario, record=False)
        network = network_under(scenario, policy)
        self._engine = new_engine(job.engine, network, policy, Checkpoint.empty(network), edge=self)
        self._statistics, self._listener = Statistics(network), listener
        self._telemetry = Telemetry(self._statistics, partial(summarise, self._statistics, "", 0))
        self._sent: dict[int, list[Arrival]] = defaultdict(list)
        self._window: Window | None = None
        self._began = self._shown = time.monotonic()
        listener.receive(listener.topics.outline, encode(self._telemetry.outline(_RUN)), 0.0)

    def arrivals(self, slot: int) -> Sequence[Arrival]:
        return self._sent.pop(slot, ())

    def deliver(self, deliveries: Iterable[Delivery], slots: range) -> None:
        self._telemetry.note_deliveries(deliveries)

    def play(self, end: int, arrivals: Iterable[Arrival]) -> None:
        for each in arrivals:
            self._sent[each[1]].append(each)
        self._window = self._engine.play_window(end)
        self._statistics.add(self._window)

    def show(self, state: State) -> None:
        if (now := time.monotonic()) < self._shown + HEARTBEAT and state != "finished":
            return
        progress, statistics = self._telemetry.after(_RUN, state, self._window), self._statistics
        offered = statistics.by_flow(statistics.counters[:, FIELD["arrived"]]).tolist()
        # A verdict needs the run's length, which only the programs' end will give.
        flows = tuple(
            replace(flow, offered_rate=count / max(1, statistics.slot), verdict=None, reason=None)
            for flow, count in zip(progress.flows, offered, strict=True)
        )
        payload, self._shown = encode(replace(progress, flows=flows)), now
        self._listener.receive(self._listener.topics.progress, payload, now - self._began)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the run decides when this ends
    os.nice(10)
    port, engine, allowed, sys.path[:], document = json.loads(sys.stdin.readline())
    windows, listener = SimpleQueue[Any](), Listener(_RUN)

    def read() -> None:
        for line in sys.stdin:
            if line.endswith("\n"):
                windows.put(json.loads(line))
        windows.put(None)

    threading.Thread(target=read, daemon=True).start()
    try:
        follower = _Follower(Scenario.model_validate(document), Job(engine, allowed), listener)
        with serving_page(listener, "", "127.0.0.1", port) as url:
            print(json.dumps({"url": url}), flush=True)
            _follow(follower, windows)
    except InputError as error:
        print(json.dumps({"error": str(error)}), flush=True)


def _follow(follower: _Follower, windows: "SimpleQueue[Any]") -> None:
    state: State = "waiting"
    while state != "finished":
        with suppress(Empty):
            if window := windows.get(timeout=HEARTBEAT):
                follower.play(*window)
            state = "running" if window else "finished"
        follower.show(state)


if __name__ == "__main__":
    main()
