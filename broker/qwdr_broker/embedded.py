"""Brokers on this machine: amqtt, which comes with the package, and Mosquitto's configuration."""

import asyncio
import logging
import os
import re
import socket
from pathlib import Path

from qwdr_scenarios.errors import InputError

log = logging.getLogger("qwdr")
MOSQUITTO_CONF = Path(__file__).with_name("mosquitto.conf")


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def mosquitto_conf(port: int) -> str:
    text = MOSQUITTO_CONF.read_text(encoding="utf-8")
    # As root it would change user, and so lose the signal that ends it with its parent.
    stay_root = "user root\n" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    return stay_root + re.sub(r"(?m)^listener .*", f"listener {port} 127.0.0.1", text)


async def serve_amqtt(host: str, port: int) -> None:
    """Run an open broker until cancelled."""
    from amqtt.broker import Broker
    from amqtt.errors import BrokerError

    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    anonymous = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    listener = {"type": "tcp", "bind": f"[{host}]:{port}" if ":" in host else f"{host}:{port}"}
    broker = Broker({"listeners": {"default": listener}, "plugins": anonymous})
    try:
        await broker.start()
    except BrokerError as error:
        raise InputError(
            f"cannot listen on {host} port {port}: {error.__cause__ or error}; try another --port"
        ) from None
    log.info("broker listening on mqtt://%s", listener["bind"])
    await asyncio.Event().wait()
