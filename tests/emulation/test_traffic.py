"""From packets to arrivals and back, with scripted hosts in place of programs."""

import random

import pytest

import qwdr
from qwdr.emulation import traffic as traffic_module
from qwdr.emulation.addresses import hosts_of
from qwdr.emulation.flows import for_programs, network_on
from qwdr.emulation.packets import Classifier
from qwdr.emulation.recording import results_of
from qwdr.emulation.traffic import Traffic
from qwdr.emulation.wall_clock import WallClock
from qwdr.engines.job import Job
from qwdr.engines.simulation import new_engine
from qwdr.results.real_time import misleads
from qwdr_coordinator.window import Checkpoint
from tests.emulation.hosts import live_line, packet
from tests.networks import flight, random_scenario

A, D = "198.18.0.1", "198.18.0.4"


class Scripted:
    """An edge whose hosts send `script(slot)`, as pairs of a host and a packet.

    They send `waited` slots before one begins, and get packets `lag` slots after one ends.
    """

    lag = waited = 0

    def __init__(self, scenario, nodes, script, engine="fast"):
        loaded = qwdr.load(scenario)
        self.hosts, self.job, self._script = hosts_of(loaded, nodes), Job(engine), script
        network, policy = network_on(for_programs(loaded, self.hosts), self.job)
        self.live, self.traffic = network.stated, Traffic(network, self.hosts)
        self._engine = new_engine(engine, network, policy, Checkpoint.empty(network), edge=self)
        self.received, self.most_held, self._slot = [], 0, -1

    def arrivals(self, slot):
        assert slot == self._slot + 1
        self._slot = slot
        for sender, data in self._script(slot):
            self.traffic.accept(sender, data, slot, slot - self.waited)
        self.most_held = max(self.most_held, self.traffic.held_bytes)
        return self.traffic.arrivals(slot)

    def deliver(self, deliveries, slots):
        released = self.traffic.release(deliveries, self._slot + 1 + self.lag)
        self.received += [(self._slot, *each) for each in released]

    def play(self, slots, out=None):
        while self.traffic.slot < min(slots, self.live.slots):
            self.traffic.close(self._engine.play_window(min(self.traffic.slot + 10, slots)))
        return results_of(self.live, self.job, self.traffic, WallClock(1), self.hosts, out=out)


@pytest.mark.parametrize("seed", range(24))
def test_any_run_replays_on_the_other_engines(seed, tmp_path):
    rng = random.Random(seed)
    scenario = random_scenario(rng, faults=True, extended=True, radios=True, moving=seed % 3 == 1)
    scenario = qwdr.load(scenario, settings={"slot_duration": "100ms", "load": scenario.load / 2})
    nodes = [node.id for node in rng.sample(scenario.nodes, 2)]

    def script(slot):
        for _ in range(rng.choice((0, 0, 1, 3))):
            yield (sender := rng.randrange(2)), packet(edge.hosts[1 - sender].address)

    engine, other = rng.sample(("fast", "memory"), 2)
    edge = Scripted(scenario, nodes, script, engine)
    summary = edge.play(rng.choice((15, 40, 70)), tmp_path)
    assert int(summary.digest, 16) == edge.traffic.digest
    assert qwdr.replay(tmp_path, engine="mqtt" if seed == 0 else other).verified


@pytest.mark.parametrize("engine", ["fast", "memory"])
@pytest.mark.parametrize(
    "policy", ["fifo", "delay-aware", "tdma", "planned", {"name": "planned", "cells": "all"}]
)
def test_a_packet_is_handed_over_in_the_slot_that_delivers_it(policy, engine):
    def script(slot):
        return [(0, packet(D, number=slot))] * (slot % 17 == 0 and slot < 16 * 17)

    edge = Scripted(live_line(policy=policy), "ad", script, engine)
    flow = edge.play(16 * 17).flow("f")
    delays = [slot - int.from_bytes(data[24:28]) for slot, _, data in edge.received]
    assert len(delays) == flow.delivered == 16
    assert sum(delays) / 16 == flow.mean_delay >= 3
    assert {host for _, host, _ in edge.received} == {1}


def test_programs_outlast_the_scenarios_slots_on_a_flight():
    scenario = flight(slots=10, slot_duration="1s")
    scenario["flows"][0] |= {"deadline": 2, "arrivals": {"process": "live"}}
    edge = Scripted(scenario, ["base", "drone"], lambda slot: [(1, packet(A, number=slot))])
    edge.play(120)
    sent = [int.from_bytes(data[24:28]) for _, _, data in edge.received]
    assert set(range(30)) <= set(sent) and set(range(73, 118)) <= set(sent)
    assert not set(range(32, 67)) & set(sent)  # out of range from 31.4 s to 68.6 s


def test_the_fast_engine_hands_over_within_a_long_review():
    scenario = live_line("ab", policy={"name": "sp-bp", "min_review": 20})
    edge = Scripted(scenario, "ab", lambda slot: [(0, packet("198.18.0.2"))] * 5 * (slot == 19))
    edge.play(60)
    assert [slot for slot, _, _ in edge.received] == [20, 21, 22, 23, 24]


@pytest.mark.parametrize("burst", [1, 20])
def test_a_large_packet_needs_all_its_parts(burst):
    link = {"from": "a", "to": "b", "rate": 100, "loss": 0.1}
    scenario = live_line("ab", packet_size=100, links=[link])

    def script(slot):
        return [(0, packet("198.18.0.2", 1000, number=slot))] * burst * (slot % (3 * burst) == 0)

    summary = (edge := Scripted(scenario, "ab", script)).play(12000)
    (counted,) = summary.real_time.traffic
    assert summary.flow("f").arrived == 10 * counted.sent == 40000
    assert len(edge.received) / counted.sent == pytest.approx(0.9**10, abs=0.04)
    assert f"f {len(edge.received):,} of 4,000" in " ".join(summary.notes)


def test_a_flood_holds_little_and_costs_no_queued_packet_its_payload(monkeypatch):
    monkeypatch.setattr(traffic_module, "_SWEEP_AFTER", 10**6)
    events = [{"slot": s, "link": ["c", "d"], "state": to} for s, to in ((5, "down"), (500, "up"))]
    flood = [(0, packet(D, 1500))] * 200
    edge = Scripted(live_line(events=events, buffer=50), "ad", lambda slot: flood * (slot < 500))
    flow = edge.play(900).flow("f")
    assert (flow.arrived, flow.queued) == (100_000, 0)
    assert len(edge.received) == flow.delivered >= 50
    assert edge.most_held < 3 * 10**6


def test_past_the_bound_packets_are_counted_and_dropped(monkeypatch):
    monkeypatch.setattr(traffic_module, "MOST_BYTES", 10**5)
    edge = Scripted(live_line(buffer=10**6), "ad", lambda slot: [(0, packet(D, 1500))] * 100)
    summary = edge.play(20)
    assert edge.most_held < 10**5 + 2000
    assert summary.real_time.dropped["overflow"] + summary.flow("f").arrived == 2000


def segment(size, header, flags):
    data = packet(D, size, protocol=6)
    return data[:32] + bytes([header * 4, flags]) + data[34:]


def test_the_narrowest_flow_claims_a_packet():
    flows = [
        {"name": name, "source": "a", "destination": "d", "arrivals": {"process": "live", **keys}}
        for name, keys in {
            "udp": {"protocol": "udp"},
            "call": {"protocol": "udp", "port": 5004},
            "web": {"port": 80},
        }.items()
    ]
    scenario = qwdr.load(live_line() | {"flows": flows})
    live = for_programs(scenario, hosts := hosts_of(scenario, "ad"))
    classifier, good = Classifier(live, hosts), packet(D)
    for sender, data, wanted in [
        (0, good, "udp"),
        (0, packet(D, ports=(9, 5004)), "call"),
        (0, packet(D, ports=(5004, 9), number=7, fragment=0x2000), "call"),
        (0, packet(D, number=7, fragment=185), "call"),
        (0, packet(D, ports=(5004, 9), number=8, fragment=185), "udp"),
        (0, packet(D, ports=(80, 9)), "web"),
        (0, packet(D, protocol=6, ports=(9, 5004)), "a>d"),
        (0, packet(D, protocol=1, ports=(80, 80)), "a>d"),
        (1, packet(A, ports=(9, 5004)), "d>a"),
        (0, segment(52, 32, 0x10), "a>d acks"),
        (0, segment(53, 32, 0x10), "a>d"),
        (0, segment(1500, 60, 0x10), "a>d"),
        (0, segment(52, 32, 0x11), "a>d"),  # it ends the connection
        (0, packet("198.18.0.2"), "no_host"),
        (0, packet(A), "no_host"),
        (0, packet(D, 1501), "too_large"),
        *((0, bad, "malformed") for bad in (b"", good[:19], good[:-1], b"\x41" + good[1:])),
    ]:
        found = classifier.flow_of(sender, data)
        assert (found if isinstance(found, str) else live.flows[found].name) == wanted


def test_a_one_way_network_still_carries_the_other_way(caplog):
    scenario = live_line("ab", links=[{"from": "a", "to": "b", "rate": 1, "directed": True}])
    both = [(0, packet("198.18.0.2")), (1, packet(A))]
    summary = Scripted(scenario, "ab", lambda slot: both * (slot == 0)).play(10)
    assert (summary.flow("f").delivered, summary.real_time.dropped["no_route"]) == (1, 1)
    assert "no links or cells lead from b to a" in caplog.text


def test_another_policy_keeps_the_arrivals_and_says_so(tmp_path):
    Scripted(live_line(load=3), "ad", lambda slot: [(0, packet(D))] * (slot < 7)).play(50, tmp_path)
    replay = qwdr.replay(tmp_path, policy="sp-bp")
    assert replay.flow("f").arrived == 7
    assert "A real TCP would adapt" in replay.notes[0]
    assert replay.real_time is None and replay.original.real_time.late_slots == 0


def test_a_recording_is_neither_extended_by_seeds_nor_a_proof_of_a_fix(tmp_path):
    scenario = live_line("ab", links=[{"from": "a", "to": "b", "rate": 1, "loss": 0.01}])
    scenario["flows"][0]["deadline"] = 5
    sent = [(0, packet("198.18.0.2"))]
    Scripted(scenario, "ab", lambda slot: sent * (slot % 2)).play(100, tmp_path / "short")
    longer = qwdr.run(tmp_path / "short/scenario.json", until_decided=True)
    assert longer.seeds == 1 and longer.flow("f").reason.endswith("programs run for longer.")
    assert qwdr.check(tmp_path / "short/scenario.json").flows[0].rate == 0.5
    scenario["flows"][0]["reliability"] = 0.9
    Scripted(scenario, "ab", lambda slot: sent * (slot % 4)).play(3000, tmp_path / "over")
    fixes = qwdr.explain(tmp_path / "over", processes=1).fixes
    assert fixes and all(not f.confirmed and f.command.startswith("qwdr emulate") for f in fixes)


@pytest.mark.parametrize("engine", ["fast", "memory"])
def test_a_window_is_cut_to_what_the_engine_can_hold(engine):
    scenario = qwdr.load(live_line(slots=300, live={"rate": 1}))
    network, policy = network_on(scenario, Job(engine))
    playing = new_engine(engine, network, policy, Checkpoint.empty(network))
    assert playing.play_window(300).slots.tolist() == list(range(11))


def test_with_no_programs_a_live_flow_has_its_expected_rate():
    summary = qwdr.run(live_line(live={"rate": 0.2}), engine="fast", slots=20000)
    assert summary.flow("f").arrived == pytest.approx(4000, rel=0.05)
    assert "No program ran" in summary.notes[0]


def test_every_host_has_a_name_and_an_address_of_its_own():
    ids = ["a b", "a-b", "7", "A-B", "localhost", "$(x)", "東"]
    scenario = live_line(ids)
    scenario["nodes"][6]["address"] = A
    hosts = hosts_of(qwdr.load(scenario), ids)
    names = ["a-b-3", "a-b", "node-7", "A-B-2", "localhost-2", "x", "node"]
    assert [host.name for host in hosts] == names
    assert len({host.address for host in hosts}) == 7 and hosts[6].address == A


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"nodes.a.address": "10.0.0.256"}, "not the IPv4 address of a host"),
        ({"nodes.a.address": "127.0.0.2"}, "not the IPv4 address of a host"),
        ({"nodes.a.address": "10.0.0.1", "nodes.b.address": "10.0.0.1"}, "duplicate address"),
        ({"flows.f.arrivals.port": 70000}, "65535"),
        ({"flows.f.arrivals.port": 1, "flows.f.arrivals.protocol": "icmp"}, "no ports"),
        ({"flows.f.arrivals.recorded": [[2, 1], [2, 1]]}, "each slot once"),
        ({"flows.f.source": None, "flows.f.sources": [{"source": "a"}]}, "a flow for each pair"),
    ],
)
def test_mistakes(settings, message):
    with pytest.raises(qwdr.InputError, match=message):
        qwdr.load(live_line(), settings=settings)


def test_lateness_is_counted_from_the_end_of_each_slot():
    now = [0.0]
    clock = WallClock(0.01, lambda: now[0])
    now[0] = 0.0195
    clock.finished(range(1))
    assert (clock.late_slots, clock.slot_for(0)) == (0, 0)
    now[0] = 0.055
    assert clock.slot_for(1) == 5  # and not in the past, where it would arrive too soon
    clock.finished(range(1, 5))
    assert (clock.late_slots, clock.max_lag) == (3, pytest.approx(0.035))


@pytest.mark.parametrize(
    ("flow", "late", "lag", "misled"),
    [
        ({}, 10, 150, False),
        ({}, 11, 15, True),
        ({}, 10, 250, True),
        ({"deadline": "50ms"}, 5, 60, True),
        ({"deadline": "50ms", "reliability": 0.999}, 2, 15, True),
    ],
)
def test_when_late_slots_mislead(flow, late, lag, misled):
    scenario = live_line(slots=1000)
    scenario["flows"][0] |= flow
    assert misleads(qwdr.load(scenario), late, lag) == misled


@pytest.mark.parametrize("engine", ["fast", "memory"])
def test_packets_that_are_delivered_in_one_slot_keep_their_order(engine):
    sent = [packet(D, number=n) for n in range(90)]
    scenario = live_line("abcd")
    for link in scenario["links"]:
        link["rate"] = 7  # so that a slot's deliveries were born in several slots
    edge = Scripted(scenario, "ad", lambda t: [(0, p) for p in sent[3 * t : 3 * t + 3]], engine)
    edge.play(100)
    assert [data for _, _, data in edge.received] == sent
