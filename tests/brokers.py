"""Real brokers and real processes for tests."""

import contextlib
import os
import socket
import subprocess
import time

import paho.mqtt.client as paho
import psutil
import pytest

from qwdr.engines.mqtt.broker import start_broker
from tests.commands import QWDR
from tests.environment import needs

needs_mosquitto = needs("mosquitto")
BOTH_BROKERS = ["amqtt", pytest.param("mosquitto", marks=needs_mosquitto)]


def wait_for(condition, what, within=60):
    give_up = time.monotonic() + within
    while not (found := condition()):
        assert time.monotonic() < give_up, f"waited {within} s for {what}"
        time.sleep(0.02)
    return found


def listens(port):
    with socket.socket() as caller:
        return caller.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def running_broker(scratch, kind=None):
    """Gives the address of a broker on a free loopback port."""
    child, address = start_broker(kind, scratch)
    try:
        yield address
    finally:
        child.stop()


@contextlib.contextmanager
def in_background(*command, **options):
    """A program that is killed at the end if it is still running."""
    with subprocess.Popen(list(map(str, command)), text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def started(*arguments, env=None, **options):
    """`qwdr` in the background."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return in_background(*QWDR, *arguments, env={**os.environ, **(env or {})}, **pipes, **options)


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def finish(process, status=0, within=120):
    """The output and the log of a background command, once it has ended with this status."""
    out, err = process.communicate(timeout=within)
    assert "Traceback" not in err, err
    assert process.returncode == status, out + err
    return out, err


@contextlib.contextmanager
def listening(address, topic="qwdr/#"):
    """Gives a client, and the list of (topic, payload) that it has heard so far."""
    heard, subscribed = [], []
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.username_pw_set(address.username)
    client.on_connect = lambda *_: client.subscribe(topic)
    client.on_subscribe = lambda *_: subscribed.append(True)
    client.on_message = lambda _, __, message: heard.append((message.topic, message.payload))
    client.connect(address.host, address.port)
    client.loop_start()
    try:
        wait_for(lambda: subscribed, "the subscription")
        yield client, heard
    finally:
        client.disconnect()
        client.loop_stop()
