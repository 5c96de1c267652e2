"""Unmodified programs, in namespaces of their own.

A busy machine can only lengthen what they measure, so upper bounds allow for the reported lag.
"""

import json
import os
import pty
import random
import re
import select
import shlex
import signal
import socket
import struct
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import qwdr as library
from tests.commands import QWDR, qwdr
from tests.emulation.hosts import arguments, emulate, live_line, require_hosts
from tests.environment import needs

STORED = ("--out", "run")


def python(code):
    return shlex.join([sys.executable, "-Sc", f"import socket, time\n{code}"])


def assert_replays(folder):
    for engine in ("memory", "fast"):
        assert library.replay(folder / "run", engine=engine).verified


@needs("ping")
def test_a_round_trip_over_three_hops(tmp_path):
    programs = ("d", "true"), ("a", "ping -c 8 -i 0.21 d")
    summary, printed = emulate(tmp_path, live_line(slot="20ms"), *programs, options=STORED)
    trips = [float(each) / 20 for each in re.findall(r"time=([\d.]+) ms", printed)]
    assert len(trips) == 8 and min(trips) >= 6
    assert min(trips) <= 8 + 3 * summary["real_time"]["max_lag_ms"] / 20
    assert [flow["delivered"] for flow in summary["flows"]] == [8, 8, 0]
    assert_replays(tmp_path)
    qwdr("report", "run", cwd=tmp_path)
    qwdr("explain", "run", cwd=tmp_path)


@needs("ping")
def test_ping_sees_a_links_loss(tmp_path):
    scenario = live_line("ab", "1ms", links=[{"from": "a", "to": "b", "rate": 5, "loss": 0.2}])
    programs = ("b", "true"), ("a", "ping -q -c 600 -i 0.002 -l 8 -W 1 b")
    summary, printed = emulate(tmp_path, scenario, *programs)
    received = int(re.search(r"(\d+) received", printed)[1])
    assert received == pytest.approx(summary["flows"][1]["delivered"], abs=10)
    assert received / 600 == pytest.approx(0.8**2, abs=0.09)  # 4.6 standard deviations


@needs("iperf3")
def test_udp_carries_the_capacity(tmp_path):
    scenario = live_line(slot="5ms", live={"protocol": "udp", "rate": 1}, packet_size=1500)
    scenario["links"] = [link | {"rate": "12Mbit/s"} for link in scenario["links"]]
    scenario |= {"policy": "delay-aware", "buffer": 60}
    programs = ("d", "iperf3 -s -1"), ("a", "iperf3 -c d -u -b 12M -l 1472 -t 5 -J >udp.json")
    summary, _ = emulate(tmp_path, scenario, *programs, options=STORED)
    found = json.loads((tmp_path / "udp.json").read_text())["end"]["sum_received"]
    capacity = library.check(scenario).capacity.max_load_factor * 200 * 1472  # bytes a second
    lag = summary["real_time"]["max_lag_ms"] / 1000 / found["seconds"]
    assert found["bytes"] / found["seconds"] == pytest.approx(capacity, rel=0.05 + 3 * lag)
    assert_replays(tmp_path)


def test_a_file_crosses_loss_and_a_rerouting_unchanged(tmp_path):
    (tmp_path / "sent").write_bytes(data := random.Random(1).randbytes(400_000))
    links = [
        {"from": a, "to": b, "rate": 2, "loss": 0.1} for a, b in ("ab", "be", "ac", "cd", "de")
    ]
    scenario = live_line("abcde", "4ms", links=links, routing="dynamic", policy="delay-aware")
    scenario |= {"retries": 1, "events": [{"slot": 150, "node": "b", "state": "down"}]}
    server = "socket.create_server(('', 80)).accept()[0].sendfile(open('sent', 'rb'))"
    client = "open('got', 'wb').write(socket.create_connection(('a', 80)).makefile('rb').read())"
    programs = ("a", python(server) + " && sleep 100"), ("e", python(client))
    summary, _ = emulate(tmp_path, scenario, *programs, options=STORED)
    assert (tmp_path / "got").read_bytes() == data
    assert summary["repairs"] and summary["flows"][0]["dropped"]
    assert [each["status"] for each in summary["real_time"]["programs"]] == [None, 0]
    stored = b"".join(path.read_bytes() for path in (tmp_path / "run").iterdir())
    assert data[:16] not in stored
    assert_replays(tmp_path)


TALK = """
line, start = socket.socket(type=socket.SOCK_DGRAM), time.time()
for i in range(150):
    time.sleep(max(0, start + 1.5 + 0.02 * i - time.time()))
    line.sendto(b'%-172f' % time.time(), ('farm', 5004))
time.sleep(0.5)"""
LISTEN = """
(line := socket.socket(type=socket.SOCK_DGRAM)).bind(('', 5004))
while True:
    sent = float(line.recv(200))
    print(time.time() - sent, flush=True)"""


@needs("iperf3")
@pytest.mark.parametrize("policy", ["fifo", "delay-aware"])
def test_a_call_beside_downloads(tmp_path, policy):
    programs = [
        ("gateway", "iperf3 -s"),
        ("farm", python(LISTEN) + " >delays"),
        ("farm", "iperf3 -c gateway -R -P 8 -t 4"),
        ("gateway", python(TALK)),
    ]
    village = library.load("village", policy=policy).document()
    summary, _ = emulate(tmp_path, village, *programs, options=STORED)
    call, heard = summary["flows"][0], (tmp_path / "delays").read_text().split()
    assert (call["arrived"], call["delivered"]) == (150, len(heard))
    assert call["verdict"] == "missed" if policy == "fifo" else len(heard) >= 0.95 * 150
    if heard:
        extra = 1000 * sum(map(float, heard)) / len(heard) - call["mean_delay_ms"]
        assert -2 <= extra <= 2 + 3 * summary["real_time"]["max_lag_ms"]  # a slot is 2 ms
    assert_replays(tmp_path)


def test_a_host_has_its_own_names_and_no_way_out(tmp_path):
    scenario = live_line(["a", "my relay", "7"])
    scenario["nodes"][2]["address"] = "10.1.2.3"
    code = """
print(socket.gethostname(), [name for _, name in socket.if_nameindex()])
print(socket.gethostbyname('my-relay'), socket.gethostbyname('node-7'))
print([line.split()[1] for line in open('/proc/net/route')][1:])
socket.socket(type=socket.SOCK_DGRAM).sendto(b'secret', ('10.1.2.3', 9))
socket.socket(type=socket.SOCK_DGRAM).sendto(b'', ('198.18.0.77', 9))"""
    programs = ("my relay", "echo '[red]hello'"), ("7", "exit 3"), ("a", python(code))
    summary, printed = emulate(tmp_path, scenario, *programs, options=("--pcap", "all.pcap"))
    assert "a ['lo', 'qwdr0']\n198.18.0.2 10.1.2.3\n['0302010A', '000012C6']" in printed
    assert "my-relay| [red]hello" in printed
    assert summary["real_time"]["dropped"]["no_host"] == 1
    assert "`exit 3` at 7 with status 3" in " ".join(summary["notes"])
    capture = (tmp_path / "all.pcap").read_bytes()
    assert struct.unpack_from("=I", capture, 32) == (34,) and capture[68:74] == b"secret"


def machine():
    files = ("/etc/hosts", "/etc/nsswitch.conf")
    mounts = Path("/proc/self/mountinfo").read_text()
    ours = ["qwdr" in text for text in (mounts, str(socket.if_nameindex()))]
    return [Path(name).read_text() for name in files], socket.gethostname(), ours


def started(folder, *options):
    require_hosts()
    programs = ("a", "trap '' TERM; setsid sleep 60 & wait"), ("d", "echo up; exec sleep 60")
    words = [*QWDR, *arguments(folder, live_line(), *programs), *options]
    process = subprocess.Popen(words, cwd=folder, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE)
    assert process.stdout.readline() == b"up\n"
    return process, psutil.Process(process.pid).children(recursive=True)


def assert_gone(processes):
    deadline = time.monotonic() + 20
    while alive := [p for p in psutil.wait_procs(processes, 0.1)[1] if not is_zombie(p)]:
        assert time.monotonic() < deadline, alive


def is_zombie(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@needs("setsid")
def test_kill_9_leaves_nothing_behind(tmp_path):
    before = machine()
    process, children = started(tmp_path)
    with process:
        assert [child.name() for child in children].count("sleep") >= 1
        assert machine() == before
        process.kill()
    assert_gone(children)
    assert machine() == before
    assert [path.name for path in tmp_path.iterdir()] == ["net.json"]


def test_a_stall_is_reported_and_ctrl_c_gives_results(tmp_path):
    process, children = started(tmp_path, *STORED)
    with process:
        process.send_signal(signal.SIGSTOP)
        time.sleep(0.5)
        process.send_signal(signal.SIGCONT)
        time.sleep(0.3)
        process.send_signal(signal.SIGINT)
        printed = " ".join(process.communicate(timeout=60)[0].decode().split())
    summary = library.StoredRun(tmp_path / "run").summary
    assert process.returncode == 0 and "enough to have misled the programs" in printed
    assert summary.real_time.late_slots >= 1 and summary.real_time.max_lag_ms > 480
    assert_gone(children)


@needs("setpriv", "ping")
def test_it_needs_no_privileges(tmp_path):
    require_hosts()
    without = ["setpriv", "--bounding-set=-sys_admin,-net_admin,-net_raw"] * (os.geteuid() == 0)
    programs = ("d", "true"), ("a", "ping -c 1 d && cat /proc/self/uid_map")
    words = [*without, *QWDR, *arguments(tmp_path, live_line(), *programs)]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, timeout=150)
    assert re.search(rf"1 received.* 0 +{os.geteuid()} +1\n", done.stdout, re.S), done.stderr


@needs("unshare", "setpriv")
@pytest.mark.parametrize(
    ("setup", "message"),
    [
        ("mount -t tmpfs none /dev/net; exec", "/dev/net/tun cannot be opened"),
        (
            "echo 0 >/proc/sys/user/max_user_namespaces; exec setpriv --bounding-set=-sys_admin",
            "may not make namespaces",
        ),
    ],
)
def test_one_message_says_what_is_missing(tmp_path, setup, message):
    require_hosts()
    words = [*QWDR, *arguments(tmp_path, live_line(), ("a", "true"), ("d", "true")), *STORED]
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c", f"{setup} {shlex.join(words)}"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=150)
    assert (done.returncode, done.stderr.count(message)) == (2, 1), done.stderr
    assert "Traceback" not in done.stderr and not (tmp_path / "run").exists()


@needs("setsid")
def test_a_shell_has_the_terminal(tmp_path):
    require_hosts()
    ours, theirs = pty.openpty()
    words = ["setsid", "--ctty", *QWDR, *arguments(tmp_path, live_line()), "--shell", "b"]
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    with subprocess.Popen(words, cwd=tmp_path, env=os.environ | {"SHELL": "sh"}, **streams) as run:
        os.write(ours, b"echo on-$(uname -n); exit\n")
        printed = b""
        while b"digest" not in printed:
            assert select.select([ours], [], [], 120)[0], printed
            printed += os.read(ours, 4096)
        assert b"on-b" in printed and run.wait(60) == 0
    os.close(ours), os.close(theirs)


def test_slots_end_the_run(tmp_path):
    summary, printed = emulate(tmp_path, live_line(), ("a", "sleep 60"), options=("--slots", 35))
    assert summary["slots"] == 35 and "stopped at slot 35" in printed


def test_a_missing_program_fails_the_command(tmp_path):
    _, printed = emulate(tmp_path, live_line(), ("a", "no-such-program"), status=1)
    assert "`no-such-program` could not be run" in printed


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "name a program"),
        (["--at", "e", "true"], "has no such node"),
        (["--at", "a", " "], "give a shell command"),
        (["--at", "a", "true", "--engine", "mqtt"], "use fast or memory"),
        (["--at", "a", "true", "--set", "slot_duration=null"], "how long a slot lasts"),
        (["--at", "a", "true", "--pcap", "net.json"], "already exists"),
        (["--at", "a", "touch ran", "--out", "."], "already holds other files"),
    ],
)
def test_bad_input(tmp_path, words, message):
    require_hosts()
    done = qwdr(*arguments(tmp_path, live_line()), *words, status=2, cwd=tmp_path)
    assert message in done.stderr and not (tmp_path / "ran").exists()


def test_other_systems_are_told_why_not(monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    with pytest.raises(library.InputError, match="Linux"):
        library.emulate(live_line(), [("a", "true")])


@pytest.mark.parametrize("engine", ["memory", "fast"])
def test_a_packet_that_is_queued_when_the_programs_end_still_arrives(tmp_path, engine):
    back = {"slot": 60, "link": ["a", "b"], "state": "up"}
    scenario = live_line("ab", events=[back | {"slot": 0, "state": "down"}, back])
    send = python("socket.socket(type=socket.SOCK_DGRAM).sendto(b'x', ('b', 9))")
    options = ["--engine", engine]
    summary, _ = emulate(tmp_path, scenario, ("b", "true"), ("a", send), options=options)
    assert summary["flows"][0]["delivered"] == 1
