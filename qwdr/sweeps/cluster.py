"""Running points on Dask distributed, whose scheduler repeats the work of a lost worker."""

import asyncio
import logging
import queue
import time
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from qwdr.sweeps.fingerprints import release
from qwdr.sweeps.point import Point, run_point
from qwdr.sweeps.results import Outcome
from scenarios.errors import InputError, RunError

SECONDS_TO_CONNECT = 15.0
SECONDS_WITHOUT_WORKERS = 120.0
_log = logging.getLogger("qwdr")


def _not_about_connections(record: logging.LogRecord) -> bool:
    """Dask logs a traceback for a lost scheduler, which the sweep reports in one line."""
    error = record.exc_info and record.exc_info[1]
    return not isinstance(error, OSError | asyncio.CancelledError)


class ClusterWorkers:
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--cluster needs Dask; install it: pip install 'qwdr[dask]'") from None
        self._address = address
        try:
            self._client = Client(address, timeout=SECONDS_TO_CONNECT, set_as_default=False)
        except (ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"--cluster {address}: {error}; write tcp://HOST:PORT") from None
        except OSError:
            raise RunError(
                f"--cluster {address}: no Dask scheduler answers; start one with `dask scheduler`"
            ) from None
        logging.getLogger("distributed.client").addFilter(_not_about_connections)

    def run(self, points: Sequence[Point]) -> Iterator[tuple[Point, Outcome]]:
        waiting, running = iter(points), dict[Any, Point]()
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        left = len(points)
        while left:
            # Each task carries its scenario, so the scheduler is given only a few ahead.
            for point in islice(waiting, max(0, 4 * self._threads() - len(running))):
                future = self._client.submit(run_point, point, release(), pure=False)
                running[future] = point
                future.add_done_callback(ended.put)
            try:
                done = [ended.get(timeout=1)]
            except queue.Empty:
                continue
            done += [ended.get_nowait() for _ in range(ended.qsize())]
            for future in done:
                if outcome := self._outcome(future):
                    left -= 1
                    yield running.pop(future), outcome
                else:
                    ended.put(future)

    def close(self) -> None:
        self._client.close()
        logging.getLogger("distributed.client").removeFilter(_not_about_connections)

    def _outcome(self, future: Any) -> Outcome | None:
        """None if the result was lost with its worker, and is being computed again."""
        try:
            return Outcome.model_validate_json(future.result(timeout=5))
        except Exception as error:  # Dask passes on whatever ended the task
            if future.status == "error":
                return Outcome(error=f"{type(error).__name__}: {error}")
            if isinstance(error, TimeoutError):
                return None
            raise self._lost() from None

    def _threads(self) -> int:
        """The cluster's threads, once it has any."""
        deadline, told = time.monotonic() + SECONDS_WITHOUT_WORKERS, False
        while time.monotonic() < deadline:
            if self._client.status != "running":
                raise self._lost()
            try:
                threads = self._client.sync(
                    self._client.scheduler.ncores, callback_timeout=SECONDS_TO_CONNECT
                )
            except Exception:  # Dask has several errors for a connection that is gone
                raise self._lost() from None
            if threads:
                return int(sum(threads.values()))
            if not told:
                _log.info("waiting for a worker to join %s", self._address)
                told = True
            time.sleep(0.25)
        raise RunError(
            f"--cluster {self._address}: it has had no worker for {SECONDS_WITHOUT_WORKERS:g} s; "
            f"start one with `dask worker {self._address}`"
        )

    def _lost(self) -> RunError:
        return RunError(f"--cluster {self._address}: the scheduler was lost; start it again")
