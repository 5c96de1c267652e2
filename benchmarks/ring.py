"""The yardstick: a message passed round a ring of bare aiomqtt clients in one process."""

import asyncio
import time
from contextlib import AsyncExitStack

import aiomqtt

from qwdr_broker.address import BrokerAddress
from qwdr_broker.client import client_for

CLIENTS, HOPS = 15, 3000


async def seconds_per_hop(address: BrokerAddress) -> float:
    async def relay(client: aiomqtt.Client, onward: str) -> None:
        async for message in client.messages:
            if (hops := int(message.payload)) == HOPS:
                return
            await client.publish(onward, hops + 1)

    async with asyncio.timeout(120), AsyncExitStack() as stack:
        relays = []
        for i in range(CLIENTS):
            client = await stack.enter_async_context(client_for(address, f"ring-{i}"))
            await client.subscribe(f"ring/{i}")
            relays.append(asyncio.create_task(relay(client, f"ring/{(i + 1) % CLIENTS}")))
        began = time.perf_counter()
        await client.publish("ring/0", 0)
        await asyncio.wait(relays, return_when=asyncio.FIRST_COMPLETED)
        taken = time.perf_counter() - began
        for task in relays:
            task.cancel()
    return taken / HOPS
