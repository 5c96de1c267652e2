"""Which packets of a burst the relay hands over, on a clock that never makes it wait."""

import socket
from collections import Counter
from contextlib import closing
from types import SimpleNamespace

import pytest

import qwdr
from qwdr.emulation.addresses import hosts_of
from qwdr.emulation.flows import for_programs, network_on
from qwdr.emulation.recording import results_of
from qwdr.emulation.relay import Relay
from qwdr.emulation.traffic import Traffic
from qwdr.emulation.wall_clock import WallClock
from qwdr.engines.job import Job
from qwdr.engines.simulation import new_engine
from qwdr_coordinator.window import Checkpoint
from tests.emulation.hosts import live_line, packet

BURSTS, APART = 400, 20


def lost_by_place(nodes, rate, loss, engine="fast", deadline=None, **more):
    scenario = live_line(nodes, **more)
    scenario["flows"][0]["deadline"] = deadline
    for link in scenario["links"]:
        link |= {"rate": rate, "loss": loss}
    hosts, job = hosts_of(loaded := qwdr.load(scenario), nodes[0] + nodes[-1]), Job(engine)
    network, policy = network_on(for_programs(loaded, hosts), job)
    traffic, got, now = Traffic(network, hosts), [], [0]
    (near, far), clock = socket.socketpair(type=socket.SOCK_DGRAM), WallClock(1, lambda: now[0])

    class Bursts(Relay):
        def arrivals(self, slot):
            now[0] = slot + 1
            for n in range(5 * (slot % APART == 0)):
                traffic.accept(0, packet(hosts[1].address, number=slot + n), slot, slot)
            return super().arrivals(slot)

    def capture(data):
        got.append(int.from_bytes(far.recv(2000)[24:28]))

    ends = SimpleNamespace(devices=[near.fileno()] * 2, links=[])
    with near, far, closing(Bursts(ends, traffic, 1, capture)) as relay:
        relay.clock = clock
        playing = new_engine(engine, network, policy, Checkpoint.empty(network), edge=relay)
        for end in range(50, BURSTS * APART + 1, 50):
            relay.play(playing.play_window, end)
    summary = results_of(network.stated, job, traffic, clock, hosts)  # which checks the digest
    assert got == sorted(set(got)) and len(got) == summary.flow("f").delivered
    places = Counter(number % APART for number in got)
    return [BURSTS - places[n] for n in range(5)]


@pytest.mark.parametrize(
    ("nodes", "rate", "engine"),
    [("ab", 1, "fast"), ("ab", 2, "memory"), ("ab", 9, "fast"), ("abc", 2, "fast")],
)
def test_random_loss_spares_no_place_in_a_burst(nodes, rate, engine):
    lost = lost_by_place(nodes, rate, 0.1, engine)
    wanted = BURSTS * (1 - 0.9 ** (len(nodes) - 1))
    assert lost == pytest.approx([wanted] * 5, abs=3 * wanted**0.5)


@pytest.mark.parametrize("limit", [{"buffer": 3}, {"deadline": 4}])
def test_a_full_buffer_and_a_deadline_still_take_the_last(limit):
    lost = lost_by_place("ab", 1, 0.1, **limit)
    assert lost[3:] == [BURSTS] * 2
    assert lost[:3] == pytest.approx([40] * 3, abs=19)
