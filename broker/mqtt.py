"""Connects an endpoint to an MQTT broker, and keeps it connected.

Everything is sent at QoS 0: brokers drop queued messages silently at any level, so the endpoints'
own sequence numbers have to repair losses anyway.
"""

import asyncio
import logging
import secrets
import signal
import socket
import sys
import threading
import time
from collections import deque
from collections.abc import Coroutine
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import aiomqtt

from broker.address import BrokerAddress
from broker.endpoint import Endpoint
from scenarios.errors import InputError

log = logging.getLogger("qwdr")
KEEPALIVE = 5  # seconds
CONNECT_WITHIN = 30.0  # for a broker that is started after its clients
_TICK = 0.02
_NOT_LET_IN = (4, 5, 134, 135)  # CONNACK codes: bad user name or password, and not authorised
_T = TypeVar("_T")
_quiet = logging.getLogger("qwdr-mqtt")  # aiomqtt's own lines would repeat ours
_quiet.disabled = True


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


def client_for(
    address: BrokerAddress, name: str, queue: type[asyncio.Queue[aiomqtt.Message]] | None = None
) -> aiomqtt.Client:
    return aiomqtt.Client(
        address.host,
        address.port,
        username=address.username,
        password=address.password,
        identifier=f"qwdr-{name}",
        tls_context=address.tls_context(),
        keepalive=KEEPALIVE,
        timeout=KEEPALIVE,
        logger=_quiet,
        queue_type=queue,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )


def unreachable(address: BrokerAddress, error: aiomqtt.MqttError) -> InputError:
    if _is_refusal(error):
        mend = "check QWDR_USERNAME, and QWDR_PASSWORD or --password-file"
    elif "CERTIFICATE" in str(error):
        mend = "give its certificate authority with --ca-file, and use the name in its certificate"
    elif "Operation timed out" in str(error):  # how aiomqtt reports a broker that hangs up
        mend = "it may want a --cert-file that it trusts" if address.tls else "it may want mqtts://"
    else:
        mend = "check the address, or start one with `qwdr broker`"
    return InputError(f"cannot connect to the broker at {address.url}: {error}; {mend}")


def probe(address: BrokerAddress) -> None:
    """Raise InputError unless the broker lets us in."""

    async def connect() -> None:
        try:
            async with client_for(address, secrets.token_hex(8)):
                pass
        except aiomqtt.MqttError as error:
            raise unreachable(address, error) from None

    with ThreadPoolExecutor(1) as thread:  # the caller's thread may have a loop running
        thread.submit(run_loop, connect()).result()


def _is_refusal(error: aiomqtt.MqttError) -> bool:
    code = getattr(error, "rc", None)
    return getattr(code, "value", code) in _NOT_LET_IN and "Connect" in type(error).__name__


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

    async def run(self) -> None:
        if sys.platform != "win32" and threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                asyncio.get_running_loop().add_signal_handler(number, self._interrupt)
        pause = 0.05
        while not self._endpoint.done:
            try:
                await self._connection()
            except aiomqtt.MqttError as error:
                pause = self._lost(error, pause)
                await asyncio.sleep(pause)
                if self._ever_connected:
                    self._endpoint.tick(self._clock())
                    self._endpoint.drain()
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

    def _lost(self, error: aiomqtt.MqttError, pause: float) -> float:
        """Returns how long to wait before the next attempt."""
        endpoint, url = self._endpoint, self._address.url
        was_online = not endpoint.offline
        endpoint.offline = f"the broker at {url} is out of reach ({error})"
        if not self._ever_connected:
            hopeless = _is_refusal(error) or "CERTIFICATE" in str(error)
            if hopeless or self._clock() > self._connect_within:
                raise unreachable(self._address, error) from None
        if was_online and not endpoint.done:
            log.warning("%s; trying again", endpoint.offline)
        return 0.05 if was_online else min(2 * pause, 0.5)

    async def _connection(self) -> None:
        endpoint = self._endpoint
        inbox: deque[aiomqtt.Message] = deque()
        wake = asyncio.Event()

        # `client.messages` makes a task for each message, which costs a third of a hop.
        class Diverted(asyncio.Queue[aiomqtt.Message]):
            def put_nowait(self, item: aiomqtt.Message) -> None:
                inbox.append(item)
                wake.set()

        async with client_for(self._address, self._name, Diverted) as client:
            if self._ever_connected:
                endpoint.counters["reconnections"] += 1
                log.info("connected to the broker again")
            self._ever_connected, self._subscribed = True, set()
            endpoint.greet(self._clock())
            endpoint.offline = None
            jobs = (self._exchange(client, inbox, wake), _wake_often(wake), _until_dropped(client))
            tasks = list(map(asyncio.create_task, jobs))
            try:
                ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)
            for task in ended:
                task.result()

    async def _exchange(
        self, client: aiomqtt.Client, inbox: deque[aiomqtt.Message], wake: asyncio.Event
    ) -> None:
        endpoint, next_tick = self._endpoint, 0.0
        await self._flush(client)
        while not endpoint.done:
            await wake.wait()
            wake.clear()
            while inbox:  # read all that waits first, so that batches are full
                message = inbox.popleft()
                if message.retain:
                    endpoint.ignore("retained", message.topic.value)
                else:
                    endpoint.receive(message.topic.value, message.payload, self._clock())
            if (now := self._clock()) >= next_tick:
                next_tick = now + _TICK / 2
                endpoint.tick(now)
            await self._flush(client)
        await self._flush(client)  # an interruption may have left a farewell

    async def _flush(self, client: aiomqtt.Client) -> None:
        if self._subscribed != self._endpoint.subscriptions:
            wanted = set(self._endpoint.subscriptions)
            if new := wanted - self._subscribed:
                await client.subscribe([(topic, 0) for topic in sorted(new)])
            if old := self._subscribed - wanted:
                await client.unsubscribe(sorted(old))
            self._subscribed = wanted
        for topic, payload in self._endpoint.drain():
            await _publish(client, topic, payload)


async def _publish(client: aiomqtt.Client, topic: str, payload: bytes) -> None:
    """Write at once, through the paho client inside.

    aiomqtt's `publish` waits for the socket, and then for a confirmation, in three turns of the
    loop. That is a quarter of a review's time, and at QoS 0 it confirms nothing.
    """
    paho = client._client
    paho.on_publish = paho.on_socket_register_write = None
    status = paho.publish(topic, payload).rc
    while not status and paho.want_write():  # the socket is full; its keepalive is the deadline
        await asyncio.sleep(0.001)
        status = paho.loop_write()
    if status:
        raise aiomqtt.MqttCodeError(status, "Could not publish message")


async def _wake_often(wake: asyncio.Event) -> None:
    while True:
        await asyncio.sleep(_TICK)
        wake.set()


async def _until_dropped(client: aiomqtt.Client) -> None:
    """With its queue diverted, all that the client's iterator can do is raise."""
    await anext(client.messages)
