"""What a run says of its programs' delays, against what scripted receivers saw."""

import pytest

import qwdr
from qwdr.results.real_time import timekeeping
from tests.emulation.hosts import live_line, packet
from tests.emulation.test_traffic import A, D, Scripted

SLOTS = 8000


def call(loss=0.0, size=60, engine="fast", more=(), **keys):
    """A packet in every eighth slot, over three hops."""
    scenario = live_line(retries=9) | dict(more)
    scenario["flows"][0] |= keys
    for link in scenario["links"]:
        link |= {"rate": 4, "loss": loss}

    def script(slot):
        return [(0, packet(D, size, number=slot))] * (slot % 8 == 0 and slot < SLOTS - 50)

    return Scripted(scenario, "ad", script, engine)


def waits(edge):
    """From the start of the slot in which each was sent to the end of that which delivered it."""
    return [slot + 1 - int.from_bytes(data[24:28]) for slot, _, data in edge.received]


@pytest.mark.parametrize(
    ("deadline", "verdict", "engine"),
    [(4, "missed", "fast"), (5, "missed", "memory"), (5.9, "missed", "fast"), (7, "met", "fast")],
)
def test_the_share_on_time_is_the_receivers(deadline, verdict, engine, tmp_path):
    edge = call(0.15, engine=engine, deadline=deadline, reliability=0.95)
    flow = edge.play(SLOTS, tmp_path).flow("f")
    assert flow.on_time == sum(wait <= deadline for wait in waits(edge)) / flow.arrived
    assert flow.verdict == verdict
    replay = qwdr.replay(tmp_path, engine="memory" if engine == "fast" else "fast")
    assert replay.verified
    assert (replay.flow("f").on_time, replay.flow("f").verdict) == (flow.on_time, verdict)


@pytest.mark.parametrize(("target", "verdict"), [(2.9, "missed"), (3.9, "undecided"), (4, "met")])
def test_a_target_is_met_only_if_the_receiver_sees_that(target, verdict, tmp_path):
    edge = call(target_delay=target)
    flow = edge.play(SLOTS, tmp_path).flow("f")
    assert set(waits(edge)) == {4}
    assert flow.verdict == qwdr.replay(tmp_path).flow("f").verdict == verdict
    assert ("waits for its slot to end" in (flow.reason or "")) == (verdict == "undecided")


def test_a_deadline_of_one_slot_is_refused():
    with pytest.raises(qwdr.InputError, match="at least 2 slots"):
        qwdr.load(live_line(), settings={"flows.f.deadline": "19ms"})


@pytest.mark.parametrize(("lag", "verdict"), [(0.25, "met"), (0.75, "undecided")])
def test_a_lag_of_under_a_slot_can_withhold_met(lag, verdict):
    edge = call(deadline=4.5, reliability=0.95)
    edge.lag = lag
    summary = edge.play(SLOTS)
    flow, (seen,) = summary.flow("f"), summary.real_time.traffic
    assert (flow.on_time, flow.verdict) == (1, verdict)
    assert seen.overdue == sum(wait + lag > 4.5 for wait in waits(edge))
    assert ("after their deadline: f 994 of 994" in " ".join(summary.notes)) == (lag > 0.5)


def test_parts_that_are_on_time_do_not_make_whole_packets_so():
    edge = call(0.02, 400, more={"retries": 0, "packet_size": 100}, deadline=20, reliability=0.9)
    flow = edge.play(SLOTS).flow("f")
    assert len(edge.received) / 994 < 0.9 < flow.on_time_ci95[0]
    assert flow.verdict == "undecided" and "all of its parts" in flow.reason


@pytest.mark.parametrize(
    ("keys", "wanted"),
    [
        ({"deadline": "60ms"}, "40 ms of the 60 ms deadline of f"),
        ({"target_delay": "80ms"}, "40 ms of the 80 ms target of f"),
        ({"deadline": "90ms"}, None),
    ],
)
@pytest.mark.parametrize("routing", ["hops", "dynamic"])
def test_a_note_says_when_slots_take_much_of_a_target(keys, wanted, routing):
    notes = call(more={"routing": routing}, **keys).play(100).notes
    found = [note for note in notes if "depends on `slot_duration`" in note]
    assert [wanted in note for note in found] == [True] * bool(wanted)


@pytest.mark.parametrize("burst", [1, 40])
def test_or_of_a_round_trip_that_queues_do_not_lengthen(burst):
    def script(slot):
        return {0: [(0, packet(D, 1500))] * burst, 200: [(1, packet(A))]}.get(slot, [])

    notes = " ".join(Scripted(live_line(), "ad", script).play(300).notes)
    assert ("80 ms of the 80 ms round trip between a and d" in notes) == (burst == 1)
    assert ("round trip" in notes) == (burst == 1)


def test_the_advice_on_late_slots_gives_its_price():
    found = call().play(100).real_time.model_copy(update={"late_slots": 9, "misleading": True})
    text = timekeeping(found, 100)
    assert "a slot shorter" in text and "changes the answer" in text


@pytest.mark.parametrize("declared", [False, True])
def test_delay_aware_favours_a_light_flow_only_if_it_is_told_the_rate(declared):
    scenario = live_line(slot="2ms", policy="delay-aware", buffer=100)
    if declared:
        arrivals = {"process": "live", "protocol": "icmp", "rate": "5/s"}
        scenario["flows"] += [{"name": "ping", "route": list("dcba"), "arrivals": arrivals}]
    scenario["flows"][0]["arrivals"]["rate"] = 0.25
    in_flight = 30  # a window, as TCP keeps

    def script(slot):
        nonlocal sent
        more = in_flight - sent + sum(host == 1 for _, host, _ in edge.received)
        sent += more
        return [(0, packet(D, 1500))] * more + [(1, packet(A, protocol=1))] * (slot % 100 == 99)

    sent, edge = 0, Scripted(scenario, "ad", script)
    summary = edge.play(3000)
    light, heavy = summary.flow("ping" if declared else "d>a"), summary.flow("f")
    assert (light.mean_delay < heavy.mean_delay / 2) == declared
    assert ("The few packets of d>a" in " ".join(summary.notes)) != declared
