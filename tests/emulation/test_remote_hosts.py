"""Hosts on a broker. A pair of sockets stands for each device, and the rest is real."""

import contextlib
import json
import random
import signal
import socket
import threading
import time
from dataclasses import replace

import pytest

import qwdr as api
from qwdr.deploy.accounts import _access_list, accounts_for
from qwdr.emulation.packets import MTU
from qwdr.emulation.remote_host import RemoteHost
from qwdr.emulation.tunnel import Tunnel
from qwdr_broker.endpoint import LARGEST
from qwdr_broker.frames import Packets, codec, encode
from qwdr_broker.mqtt import serve
from qwdr_broker.topics import Topics, host_id, worker_id
from qwdr_scenarios.errors import InputError, RunError
from tests.broker.test_rules import with_access_list
from tests.brokers import finish, listening, needs_mosquitto, running_broker, started, wait_for
from tests.commands import qwdr
from tests.emulation.hosts import live_line, packet

A, C, SLOT = "198.18.0.1", "198.18.0.3", 0.05


@contextlib.contextmanager
def host(broker, node, address):
    """Gives the endpoint, with the socket of its `program` and whether the run has `begun`."""
    device, program = socket.socketpair(type=socket.SOCK_SEQPACKET)
    device.setblocking(False)
    program.settimeout(30)
    begun = threading.Event()
    endpoint = RemoteHost(node, address, device.fileno(), Topics(), 60, begun.set)
    endpoint.program, endpoint.begun = program, begun

    def run():
        with contextlib.suppress(InputError, RunError):
            serve(endpoint, broker, 30)

    (thread := threading.Thread(target=run)).start()
    try:
        yield endpoint
    finally:
        endpoint.done = True
        thread.join(30)
        device.close()
        program.close()


def coordinator(folder, broker, *more):
    (folder / "net.json").write_text(json.dumps(live_line("abc", f"{SLOT}s", slots=100_000)))
    options = "--at", "a", "--at", "c", "--broker", broker.url, "--out", "run", "--json"
    return started("coordinator", "net.json", *options, *more, cwd=folder)


def worker(broker, nodes, *more):
    return started("node", *(f"--id={node}" for node in nodes), "--broker", broker.url, *more)


@needs_mosquitto
def test_no_packet_comes_twice_or_early_through_restarts_and_redelivery(tmp_path):
    sent, received = [], []
    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(running_broker(tmp_path, "mosquitto"))
        client, heard = stack.enter_context(listening(broker))
        run = stack.enter_context(coordinator(tmp_path, broker))
        ends, relay = (stack.enter_context(worker(broker, nodes)) for nodes in ("ac", "b"))
        a, c = (stack.enter_context(host(broker, *each)) for each in (("a", A), ("c", C)))
        assert a.begun.wait(60) and c.begun.wait(60)

        def send():
            sent.append((packet(C, number=len(sent)), time.monotonic()))
            a.program.send(sent[-1][0])

        def receive():
            received.append((c.program.recv(MTU), time.monotonic()))

        def reviews():
            ticks = (json.loads(data) for topic, data in heard[:] if topic.endswith("/tick"))
            return [(tick["epoch"], tick["review"]) for tick in ticks]

        def repeated_deliveries():
            """A review that two epochs have played, in which c was given packets."""
            frames = (json.loads(data) for topic, data in heard[:] if topic.endswith("/reports"))
            seen = {
                (f["epoch"], r["review"]) for f in frames for r in f["reports"] if r["deliveries"]
            }
            return len(seen) - len({review for _, review in seen})

        while not repeated_deliveries():  # a kill may fall just after a checkpoint
            assert len(sent) < 60
            for _ in range(3):
                send()
                receive()
            relay.terminate()
            send()  # while the model stands still
            relay.wait()
            relay = stack.enter_context(worker(broker, "b"))
            send()
            receive()
            receive()
        for topic, data in [each for each in heard if "/packets" in each[0]]:
            client.publish(topic, data).wait_for_publish(30)
        send()
        receive()
        closed = sum(review["checkpoint"] for _, review in reviews())
        wait_for(lambda: sum(r["checkpoint"] for _, r in reviews()) > closed + 1, "a checkpoint")
        run.send_signal(signal.SIGTERM)
        summary = json.loads(finish(run)[0])
        for each in (ends, relay):
            finish(each)
        wait_for(lambda: a.done and c.done, "the hosts to be told")
        assert not (a.error or c.error)
    assert [data for data, _ in received] == [data for data, _ in sent]
    assert min(got - left for (_, left), (_, got) in zip(sent, received, strict=True)) >= 2 * SLOT
    real_time = summary["real_time"]
    assert [(t["sent"], t["received"]) for t in real_time["traffic"]] == [(len(sent), len(sent))]
    assert summary["flows"][0]["delivered"] == len(sent) and summary["engine"] == "mqtt"
    assert real_time["late_slots"] and not any(real_time["dropped"].values())
    assert api.replay(tmp_path / "run", engine="memory").verified


@needs_mosquitto
def test_under_the_access_list_hosts_talk_and_viewers_see_no_payload(tmp_path):
    acl = _access_list(accounts_for("abc", ["a,b,c"], "ac"), Topics())
    users = host_id("a"), host_id("c"), "viewer", "coordinator"
    with contextlib.ExitStack() as stack:
        at_a, at_c, viewer, hub = stack.enter_context(with_access_list(tmp_path, acl, users))
        (_, seen), (_, overheard) = (stack.enter_context(listening(x)) for x in (viewer, at_a))
        run = stack.enter_context(
            coordinator(tmp_path, hub, "--username=coordinator", "--slots=30")
        )
        stack.enter_context(worker(hub, "abc", "--username", worker_id("abc")))
        with host(at_a, "a", C) as mistaken:
            wait_for(lambda: mistaken.done, "the refusal")
        assert f"--address {A}" in str(mistaken.error)
        a, c = stack.enter_context(host(at_a, "a", A)), stack.enter_context(host(at_c, "c", C))
        assert a.begun.wait(60)
        for data in (b"junk", packet(C, MTU + 1), packet(C, MTU)):
            a.program.send(data)
        assert c.program.recv(2 * MTU) == packet(C, MTU)
        summary = json.loads(finish(run)[0])
    dropped = {why: n for why, n in summary["real_time"]["dropped"].items() if n}
    assert (summary["slots"], dropped) == (30, {"malformed": 1, "too_large": 1})
    assert seen and not [topic for topic, _ in seen if "packets" in topic]
    assert {topic for topic, _ in overheard if "packets" in topic} == {Topics().to_host(users[0])}


def test_the_coordinator_names_a_host_that_does_not_join(tmp_path):
    with (
        running_broker(tmp_path) as broker,
        host(broker, "a", A),
        host(broker, "b", A) as unwanted,
        worker(broker, "abc"),
        coordinator(tmp_path, broker, "--wait", 3) as run,
    ):
        assert f"no host joined at c ({C}) within 3 s" in finish(run, 1)[1]
        assert "--at does not name this node" in str(unwanted.error)


@pytest.mark.parametrize("seed", range(5))
def test_a_tunnel_keeps_order_and_counts_all_that_it_misses(seed):
    rng, near, far = random.Random(seed), Tunnel("x", "y", A), Tunnel("y", "x", A)
    packets = [n.to_bytes(2) * rng.choice((1, 2, MTU // 2)) for n in range(600)]
    frames = [f for start in range(0, 600, 100) for f in near.frames(packets[start : start + 100])]
    assert max(len(encode(frame)) for frame in frames) <= LARGEST
    come = [each for frame in frames for each in [frame] * rng.choice((0, 1, 1, 2))]
    come.insert(rng.randrange(len(come)), come.pop())
    come.insert(0, replace(frames[-1], receiver="earlier"))
    read = (codec(Packets).validate_json(encode(frame)) for frame in (*come, *near.frames()))
    taken = [each for frame in read for each in far.take(frame)]
    assert taken == sorted(set(taken) & set(packets))
    assert 0 < len(taken) == len(packets) - far.lost


@pytest.mark.parametrize("data", [["A"], ["AA=A"], ["é==="], ["AAAA\n"], ["AAAA" * 502], [""] * 49])
def test_unsound_or_oversized_packets_are_not_read(data):
    frame = {"sender": "x", "receiver": "y", "address": A, "first": 0}
    codec(Packets).validate_json(json.dumps(frame | {"data": ["AAA=", "AA=="]}))
    with pytest.raises(ValueError, match="data"):
        codec(Packets).validate_json(json.dumps(frame | {"data": data}))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("compose demo --at 77", "has no such node"),
        ("compose demo --at 1 --set slot_duration=null", "add `slot_duration`"),
        ("compose demo --at 1 --record", "--record does not go with --at"),
        ("coordinator demo --at 1 --pace 1s", "--pace does not go with --at"),
        ("credentials demo --list --at 77", "no such node"),
        ("host --id 1 --address farm", "give an IPv4 address"),
    ],
)
def test_bad_options_are_refused(words, message):
    assert message in qwdr(*words.split(), status=2).stderr
