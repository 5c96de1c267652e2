"""aiomqtt's client, set up as all of our connections are."""

import asyncio
import logging
import socket
from typing import Any

import aiomqtt

from qwdr_broker.address import BrokerAddress

KEEPALIVE = 5  # seconds
_quiet = logging.getLogger("qwdr-mqtt")  # aiomqtt's own lines would repeat ours
_quiet.disabled = True


class _Client(aiomqtt.Client):
    def _on_disconnect(self, *arguments: Any, **options: Any) -> None:
        """aiomqtt would wait out its timeout for a broker that has already hung up."""
        super()._on_disconnect(*arguments, **options)
        self._loop.call_soon_threadsafe(self._stop_waiting)

    def _stop_waiting(self) -> None:
        if not self._connected.done():
            self._connected.set_exception(aiomqtt.MqttError("it hung up"))


def client_for(
    address: BrokerAddress,
    name: str,
    protocol: aiomqtt.ProtocolVersion = aiomqtt.ProtocolVersion.V311,
) -> aiomqtt.Client:
    return _Client(
        address.host,
        address.port,
        username=address.username,
        password=address.password,
        identifier=f"qwdr-{name}",
        protocol=protocol,
        tls_context=address.tls_context(),
        keepalive=KEEPALIVE,
        timeout=KEEPALIVE,
        logger=_quiet,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )


async def until_dropped(client: aiomqtt.Client) -> None:
    """Raises MqttError when the connection ends."""
    async for _ in client.messages:
        pass


async def first_of(*jobs: Any) -> None:
    """Run coroutines until one ends, and raise what it raised."""
    tasks = list(map(asyncio.create_task, jobs))
    try:
        ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in ended:
        task.result()
