"""Connects an endpoint to an MQTT broker, and keeps it connected.

Everything is sent at QoS 0: brokers drop queued messages silently at any level, so the endpoints'
own sequence numbers have to repair losses anyway.
"""

import asyncio
import logging
import secrets
import signal
import sys
import threading
import time
from collections.abc import Coroutine, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import aiomqtt

from qwdr_broker.address import BrokerAddress
from qwdr_broker.client import KEEPALIVE, Publications, client_for, first_of, until_dropped
from qwdr_broker.endpoint import Endpoint
from qwdr_broker.refusals import (
    Denial,
    Step,
    denial,
    find_denial,
    find_hang_up,
    holds_small_packets,
    lasting_cause,
    unreachable,
)
from qwdr_scenarios.errors import InputError

log = logging.getLogger("qwdr")
CONNECT_WITHIN = 30.0  # for a broker that is started after its clients
_FILTERS = 8  # in one SUBSCRIBE; AWS IoT allows no more
_STALL = 2.0  # seconds without progress, after which the broker is asked what it denies
_TRUSTED = 60.0  # seconds for which its answer holds
_STEADY = 10.0  # a connection that lasts this long ends the back-off
_T = TypeVar("_T")


def run_loop(main: Coroutine[Any, Any, _T]) -> _T:
    if sys.platform == "win32":  # aiomqtt needs add_reader, which the default loop there lacks
        factory = asyncio.SelectorEventLoop
    else:
        from uvloop import new_event_loop as factory
    with asyncio.Runner(loop_factory=factory) as runner:
        runner.get_loop().set_exception_handler(_unless_disconnected)
        return runner.run(main)


def _unless_disconnected(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """When a connection drops, aiomqtt may still watch its socket, or leave an error unread."""
    if not isinstance(context.get("exception"), OSError | aiomqtt.MqttError):
        loop.default_exception_handler(context)


def probe(address: BrokerAddress) -> None:
    """Raise InputError unless the broker lets us in."""

    async def connect() -> None:
        try:
            async with client_for(address, secrets.token_hex(8)):
                pass
        except aiomqtt.MqttError as error:
            raise lasting_cause(address, error) or unreachable(address, error) from None

    with ThreadPoolExecutor(1) as thread:  # the caller's thread may have a loop running
        thread.submit(run_loop, connect()).result()


def serve(endpoint: Endpoint, address: BrokerAddress, connect_within: float) -> None:
    """Drive the endpoint to its end. Raises its error, or KeyboardInterrupt after a signal."""
    run_loop(Driver(endpoint, address, connect_within).run())
    if endpoint.error:
        raise endpoint.error


class Driver:
    def __init__(self, endpoint: Endpoint, address: BrokerAddress, connect_within: float) -> None:
        self._endpoint, self._address, self._connect_within = endpoint, address, connect_within
        self._subscribed: set[str] = set()
        self._seen, self._now = time.monotonic(), 0.0
        self._interrupted = False
        # Never published, since whoever knows a client's name can evict it from the broker.
        self._name = secrets.token_hex(8)
        self._ever_connected = False
        self._connected_at: float | None = None
        self._failures = self._drops = 0  # in a row: attempts to connect, and brief connections
        self._subscribing: list[str] = []
        self._published: dict[str, tuple[float, bytes]] = {}  # the latest on each topic, and when
        self._tried: dict[str, float] = {}
        self._trial: asyncio.Task[Denial | None] | None = None
        self._denied: set[str] = set()
        endpoint.account = address.account

    async def run(self) -> None:
        if sys.platform != "win32" and threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                asyncio.get_running_loop().add_signal_handler(number, self._interrupt)
        try:
            while not self._endpoint.done:
                try:
                    await self._connection()
                except aiomqtt.MqttError as error:
                    if not self._ever_connected:
                        await self._give_up_if_hopeless(error)
                    await self._pause(self._lost(error))
        finally:
            if self._trial:  # cancelled while it connects, aiomqtt leaves a traceback at exit
                await asyncio.wait([self._trial], timeout=0.5)
                self._trial.cancel()
        if self._interrupted:
            raise KeyboardInterrupt

    def _interrupt(self) -> None:
        self._interrupted = True
        self._endpoint.interrupt(self._clock())
        self._endpoint.done |= not self._ever_connected

    def _clock(self) -> float:
        """Time for which this process was paused or busy is not held against the others."""
        seen = time.monotonic()
        most = KEEPALIVE + 1.0 if self._endpoint.offline else 1.0
        self._now += min(seen - self._seen, most)
        self._seen = seen
        return self._now

    async def _give_up_if_hopeless(self, error: aiomqtt.MqttError) -> None:
        if cause := await asyncio.to_thread(lasting_cause, self._address, error):
            raise cause from None
        if self._clock() > self._connect_within:
            raise unreachable(self._address, error) from None

    def _lost(self, error: aiomqtt.MqttError) -> float:
        """Returns how long to wait before the next attempt."""
        endpoint, began = self._endpoint, self._connected_at
        was_online, self._connected_at = not endpoint.offline, None
        endpoint.offline = f"the broker at {self._address.url} is out of reach ({error})"
        if began is None:
            self._failures += 1
        else:
            self._failures = 0
            self._drops = 1 + self._drops * (self._clock() - began < _STEADY)
            steps = [*map(Step, self._subscribing), *self._latest(began)]
            if steps and not self._trial and not endpoint.done:
                self._trial = asyncio.create_task(find_hang_up(self._address, steps))
        if was_online and not endpoint.done and self._drops <= 1:
            log.warning("%s; trying again", endpoint.offline)
        elif began is not None and self._drops >= 8 and self._drops.bit_count() == 1:
            log.warning("the broker has hung up %d times in a row; trying again", self._drops)
        if began is None:
            return min(0.05 * 2.0 ** min(self._failures, 8), 0.5)
        return min(0.025 * 2.0 ** min(self._drops, 8), 5.0)

    async def _pause(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while not self._endpoint.done and time.monotonic() < end:
            await asyncio.sleep(0.05)
            if self._ever_connected:
                self._endpoint.tick(self._clock())
                self._endpoint.drain()

    def _latest(self, since: float) -> Iterator[Step]:
        """What was published since then, and may be why the endpoint has not moved on."""
        endpoint = self._endpoint
        for topic, (sent, payload) in self._published.items():
            # The endpoint finds out for itself whether these get through.
            optional = topic in endpoint.dispensable and len(payload) > endpoint.largest
            if sent >= max(since, endpoint.advanced - 1) and not optional:
                yield Step(topic, payload)

    def _investigate(self, now: float) -> None:
        """Act on a trial that has ended, or start one if the endpoint is stalled."""
        if self._trial and self._trial.done():
            found, self._trial = self._trial.result(), None
            if found:
                self._deny(found)
        elif not self._trial and now - self._endpoint.advanced > _STALL:
            steps = [
                step
                for step in self._latest(0.0)
                if now >= self._tried.get(step.topic, -_TRUSTED) + _TRUSTED
                and len(step.payload or b"") <= self._endpoint.largest
            ]
            if steps:
                self._tried.update((step.topic, now) for step in steps)
                self._trial = asyncio.create_task(find_denial(self._address, steps))

    def _deny(self, found: Denial) -> None:
        self._denied.add(found.topic)
        self._published.pop(found.topic, None)
        self._tried.clear()  # the trial stopped here, and there may be more
        self._drops = min(self._drops, 1)
        if found.topic in self._endpoint.dispensable:
            log.warning("%s: %s", self._endpoint.if_denied, found.text)
        elif not self._endpoint.done:
            self._endpoint.fail(InputError(found.text), self._clock())

    async def _connection(self) -> None:
        endpoint = self._endpoint
        client = client_for(self._address, self._name)
        link = Publications(client)
        async with client:
            if self._ever_connected:
                endpoint.counters["reconnections"] += 1
                if self._drops <= 1:
                    log.info("connected to the broker again")
            elif endpoint.checks_broker:
                await first_of(self._warn_of_nagle(client), until_dropped(client))
            self._ever_connected, self._subscribed, self._subscribing = True, set(), []
            self._connected_at = self._clock()
            endpoint.greet(self._connected_at)
            endpoint.offline = None
            exchange = self._exchange(client, link)
            with _woken_by(endpoint.reads, link):
                await first_of(exchange, _wake_often(link, endpoint), until_dropped(client))

    async def _warn_of_nagle(self, client: aiomqtt.Client) -> None:
        if await holds_small_packets(client):
            log.warning(
                "the broker at %s holds small packets back (Nagle's algorithm), which makes a run "
                "many times slower; in Mosquitto's configuration, add `set_tcp_nodelay true`",
                self._address.url,
            )

    async def _exchange(self, client: aiomqtt.Client, link: Publications) -> None:
        endpoint, next_tick, ticked = self._endpoint, 0.0, False
        self._investigate(self._clock())
        await self._flush(client, link)
        while not endpoint.done:
            if ticked:  # polling alone would never let the loop's other tasks run
                await asyncio.sleep(0)
            if not (link.inbox or (endpoint.awaits_echo and link.poll())):
                await self._wait(link)
            self._receive(link)
            if ticked := (now := self._clock()) >= next_tick:
                next_tick = now + endpoint.ticks_every / 2
                endpoint.tick(now)
                self._investigate(now)
            await self._flush(client, link)
        await self._flush(client, link)  # an interruption may have left a last status to send

    async def _wait(self, link: Publications) -> None:
        """Until there is more to do than to answer publications.

        Where each node has a process, most of a run goes on waking them with cold caches. So a
        publication is answered in the socket's own callback, and those that cannot move the
        endpoint on are read together with the next that can, or at the next tick.
        """
        endpoint, failures = self._endpoint, list[Exception]()

        def answer() -> None:
            try:
                self._receive(link)
                if endpoint.subscriptions == self._subscribed:
                    self._publish(link)
                    if not (endpoint.done or endpoint.awaits_echo or link.is_full):
                        link.awaited = endpoint.awaited_topics()
                        return
            except Exception as error:  # which aiomqtt would take for a lost connection
                failures.append(error)
            link.on_arrival, link.awaited = link.arrived.set, ()
            link.arrived.set()

        if awaited := endpoint.awaited_topics():  # any other endpoint does better to poll
            link.on_arrival, link.awaited = answer, awaited
        try:
            await link.arrived.wait()
        finally:
            link.on_arrival, link.awaited = link.arrived.set, ()
        link.arrived.clear()
        link.catch_up()
        if failures:
            raise failures[0]

    def _receive(self, link: Publications) -> None:
        endpoint, now = self._endpoint, self._clock()
        while link.inbox:  # read all that waits first, so that batches are full
            topic, payload, retained = link.inbox.popleft()
            if retained:
                endpoint.ignore("retained", topic)
            else:
                endpoint.receive(topic, payload, now)

    async def _flush(self, client: aiomqtt.Client, link: Publications) -> None:
        if self._subscribed != self._endpoint.subscriptions:
            wanted = set(self._endpoint.subscriptions)
            for topics in _few_at_a_time(wanted - self._subscribed - self._denied):
                await self._subscribe(client, topics)
            for topics in _few_at_a_time(self._subscribed - wanted):
                await client.unsubscribe(topics)
            self._subscribed = wanted
        self._publish(link)
        await link.flushed()

    def _publish(self, link: Publications) -> None:
        for topic, payload in self._endpoint.drain():
            if topic not in self._denied:
                self._remember(topic, payload)
                link.publish(topic, payload)

    def _remember(self, topic: str, payload: bytes) -> None:
        """Of a burst on one topic, the longest is kept, since that is the one to be refused."""
        sent, before = self._published.get(topic, (-1.0, b""))
        if sent != self._now or len(payload) >= len(before):
            self._published[topic] = self._now, payload

    async def _subscribe(self, client: aiomqtt.Client, topics: list[str]) -> None:
        self._subscribing = topics
        codes: Sequence[Any] = await client.subscribe([(topic, 0) for topic in topics])
        self._subscribing = []
        for topic, code in zip(topics, codes, strict=False):
            if getattr(code, "value", code) >= 0x80:  # aiomqtt does not raise
                self._deny(denial(self._address, Step(topic), "refuses"))


def _few_at_a_time(topics: set[str]) -> list[list[str]]:
    ordered = sorted(topics)
    return [ordered[start : start + _FILTERS] for start in range(0, len(ordered), _FILTERS)]


@contextmanager
def _woken_by(descriptor: int | None, link: Publications) -> Iterator[None]:
    if descriptor is not None:
        asyncio.get_running_loop().add_reader(descriptor, link.arrived.set)
    try:
        yield
    finally:
        if descriptor is not None:
            asyncio.get_running_loop().remove_reader(descriptor)


async def _wake_often(link: Publications, endpoint: Endpoint) -> None:
    while True:
        await asyncio.sleep(endpoint.ticks_every)
        link.arrived.set()
