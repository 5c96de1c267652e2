"""Finding out what a broker refuses, by doing it again, a step at a time, on a second connection.

Only frames that were sent already are used, and every party ignores a duplicate.
"""

import asyncio
import contextlib
import secrets
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import aiomqtt

from qwdr_broker.address import BrokerAddress
from qwdr_broker.client import KEEPALIVE, client_for, first_of, until_dropped
from qwdr_broker.parts import LARGEST

_NOT_AUTHORISED = 0x87
_UNUSED = "qwdr/unused"  # to unsubscribe from it is a round trip that needs no right
_HELD = 0.03  # seconds; a delayed acknowledgement takes 40 ms or more


@dataclass(frozen=True)
class Step:
    topic: str
    payload: bytes | None = None
    """None for a subscription."""


@dataclass(frozen=True)
class Denial:
    topic: str
    text: str


def denial(address: BrokerAddress, step: Step, how: str) -> Denial:
    verb, right = ("subscribes to", "read") if step.payload is None else ("publishes on", "write")
    return Denial(
        step.topic,
        f"the broker at {address.url} {how} when {address.account} {verb} {step.topic}; check "
        f"the account and --run-id, or let it {right} that topic in the broker's access list",
    )


async def find_denial(address: BrokerAddress, steps: Sequence[Step]) -> Denial | None:
    """A publication that is dropped silently. MQTT 5 at QoS 1 tells of it, where that is spoken."""
    codes: list[int] = []
    with contextlib.suppress(aiomqtt.MqttError):
        name = secrets.token_hex(8)
        async with client_for(address, name, protocol=aiomqtt.ProtocolVersion.V5) as client:

            def note(paho: Any, data: Any, mid: int, code: Any, properties: Any) -> None:
                codes.append(code.value)  # aiomqtt discards it
                client._on_publish(paho, data, mid, code, properties)

            client._client.on_publish = note
            for step in steps:
                await client.publish(step.topic, step.payload, qos=1)
                if _NOT_AUTHORISED in codes:
                    break
    if _NOT_AUTHORISED not in codes:
        return None
    return denial(address, steps[codes.index(_NOT_AUTHORISED)], "answers 'not authorised'")


async def find_hang_up(address: BrokerAddress, steps: Sequence[Step]) -> Denial | None:
    """A step at which the broker hangs up, twice, so that a restart is not taken for a refusal."""
    try:
        step = await _first_fatal(address, steps)
        if not step or not await _first_fatal(address, [step]):
            return None
        if not step.payload or await _first_fatal(address, [Step(step.topic, b"{}")]):
            return denial(address, step, "hangs up")
    except aiomqtt.MqttError:
        return None
    fix = "raise its limit on packets (max_packet_size in Mosquitto)"
    if len(step.payload) > LARGEST:
        fix += ", or upgrade the nodes or coordinator of qwdr 0.1.0, which cannot read parts"
    else:
        fix += " to 131072 bytes"
    return Denial(
        step.topic,
        f"the broker at {address.url} hangs up when {address.account} publishes "
        f"{len(step.payload):,} bytes on {step.topic}; {fix}",
    )


async def _first_fatal(address: BrokerAddress, steps: Sequence[Step]) -> Step | None:
    """Raises MqttError if the connection fails for another reason."""
    async with client_for(address, secrets.token_hex(8)) as client:

        async def take(step: Step | None) -> None:
            if step and step.payload is None:
                await client.subscribe(step.topic)
            elif step:
                await client.publish(step.topic, step.payload)
            await client.unsubscribe(_UNUSED)
            await asyncio.sleep(0.05)  # a broker may answer that before it has judged the step

        for step in (None, *steps):
            try:
                await first_of(take(step), until_dropped(client))
            except aiomqtt.MqttError as error:
                if step is None or "timed out" in str(error):
                    raise
                return step
    return None


async def holds_small_packets(client: aiomqtt.Client) -> bool:
    """Whether the broker uses Nagle's algorithm, which holds the second of two quick answers."""
    paho, answers = client._client, asyncio.Queue[float]()
    usual, connection = paho.on_unsubscribe, paho.socket()
    paho.on_unsubscribe = lambda *_: answers.put_nowait(time.monotonic())
    held = prompt = 0
    with contextlib.suppress(OSError):  # a timeout is one
        while connection and held < 4 and prompt < 3:
            # In one segment, or the second request would acknowledge the first answer.
            connection.send(_unsubscribe(65534) + _unsubscribe(65535))
            async with asyncio.timeout(KEEPALIVE):
                first, second = await answers.get(), await answers.get()
            held, prompt = held + (second - first > _HELD), prompt + (second - first <= _HELD)
    paho.on_unsubscribe = usual
    return held == 4


def _unsubscribe(packet_id: int) -> bytes:
    body = packet_id.to_bytes(2) + len(_UNUSED).to_bytes(2) + _UNUSED.encode()
    return bytes([0xA2, len(body)]) + body
