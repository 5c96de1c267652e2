"""What a run says of its programs' delays, against what scripted receivers saw."""

import pytest

import qwdr
from qwdr.emulation.wall_clock import WallClock
from qwdr.results.real_time import slot_in_doubt, timekeeping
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


def fragments(number, count=9):
    more = [0x2000] * (count - 1) + [0]
    return [(0, packet(D, 1500, number=number, fragment=m | 185 * i)) for i, m in enumerate(more)]


def video(loss, rate=20, **keys):
    """A datagram of nine fragments in every twentieth slot."""
    scenario = live_line()
    scenario["flows"][0] |= keys
    for link in scenario["links"]:
        link |= {"rate": rate, "loss": loss}
    return Scripted(scenario, "ad", lambda t: fragments(t) * (t % 20 == 0 and t < SLOTS - 50))


def assert_withheld_again(folder, flow):
    explained = qwdr.explain(folder, processes=1)
    for again in (qwdr.replay(folder), explained.summary):
        assert (again.flow("f").verdict, again.flow("f").reason) == ("undecided", flow.reason)
        assert set(qwdr.StoredRun(folder).summary.notes[:1]) <= set(again.notes)
        assert "today's rule" not in " ".join(again.notes)
    assert explained.failing == ("f",) and not explained.fixes


@pytest.mark.parametrize(
    "keys", [{"deadline": 20, "reliability": 0.95}, {"target_delay": 20, "max_loss": 0.05}]
)
@pytest.mark.parametrize(("loss", "verdict"), [(0.0003, "met"), (0.006, "undecided")])
def test_a_datagram_needs_all_of_its_fragments(keys, loss, verdict, tmp_path):
    summary = (edge := video(loss, **keys)).play(SLOTS, tmp_path)
    got = [data[4:6] for _, _, data in edge.received]
    whole, flow = sum(got.count(each) == 9 for each in set(got)), summary.flow("f")
    assert f"Arrived whole: f {whole} of 398" in " ".join(summary.notes)
    assert flow.delivery_ratio > 0.97 and flow.verdict == verdict
    assert (whole / 398 < 0.95) == (verdict == "undecided")
    if verdict == "undecided":
        assert "all of its fragments" in flow.reason
        assert_withheld_again(tmp_path, flow)


def test_few_datagrams_prove_little_however_many_their_fragments():
    flow = video(0, deadline=20, reliability=0.992).play(SLOTS).flow("f")
    assert flow.verdict == "undecided" and "398 are too few" in flow.reason


@pytest.mark.parametrize(("spare", "verdict"), [(-0.5, "undecided"), (1, "met")])
def test_a_datagram_waits_for_its_last_fragment(spare, verdict):
    (edge := video(0, rate=2)).play(SLOTS)
    ends = {int.from_bytes(data[4:6]): slot + 1 for slot, _, data in edge.received}
    mean = sum(end - sent for sent, end in ends.items()) / len(ends)
    summary = video(0, rate=2, target_delay=mean + spare, max_loss=0.1).play(SLOTS)
    assert summary.real_time.traffic[0].mean_delay == pytest.approx(mean)
    assert summary.flow("f").ci95[1] + 1 < mean + spare and summary.flow("f").verdict == verdict


@pytest.mark.parametrize("keys", [{"deadline": 10, "reliability": 0.95}, {"target_delay": 10}])
@pytest.mark.parametrize("where", ["lag", "waited"])
@pytest.mark.parametrize(("slots", "verdict"), [(5, "met"), (7, "undecided")])
def test_lag_at_either_end_withholds_met(keys, where, slots, verdict, tmp_path):
    setattr(edge := call(**keys), where, slots)
    flow = edge.play(SLOTS, tmp_path).flow("f")
    assert flow.verdict == verdict
    if verdict == "undecided":
        assert flow.reason.endswith("use an idle machine.")
        assert_withheld_again(tmp_path, flow)
        assert qwdr.replay(tmp_path, settings={"buffer": 99}).flow("f").verdict == "met"


def test_packets_that_are_read_after_a_stall_may_be_as_old_as_it():
    times = [1, 2, 102, 103, 105, 106, *range(107, 115)]
    clock = WallClock(1, iter([0, *times]).__next__)
    assert [clock.look() for _ in times] == [1, 2, *[2] * 9, 112, 113, 114]


def test_a_short_recording_offers_the_fix_that_it_cannot_confirm(tmp_path):
    scenario = live_line("ab", buffer=100)
    arrivals = {"process": "live", "protocol": "icmp", "rate": 0.02}
    light = {"name": "call", "route": ["a", "b"], "arrivals": arrivals, "target_delay": 32}
    scenario["flows"][0]["arrivals"]["rate"] = 0.9
    scenario["flows"].append(light)

    def script(slot):
        sent = [packet("198.18.0.2")] * 45 * (slot % 50 == 0)
        return [(0, each) for each in sent + [packet("198.18.0.2", protocol=1)] * (slot % 50 == 2)]

    assert Scripted(scenario, "ab", script).play(750, tmp_path).flow("call").mean_delay > 40
    better = qwdr.replay(tmp_path, policy="delay-aware").flow("call")
    assert better.verdict == "undecided" and better.mean_delay < 30
    best = qwdr.explain(tmp_path, processes=1).fixes[0]
    assert best.kind == "policy" and not (best.failing or best.confirmed or best.targets_met)
    assert best.flows[1].verdict == "undecided"
    assert best.description.endswith("too short to confirm that for call")


@pytest.mark.parametrize(
    ("mean", "most", "doubted"),
    [(10, 23, False), (10, 19.5, True), (19.5, 23, True), (10, 19, False)],
)
def test_a_wide_interval_is_not_blamed_on_the_slot(mean, most, doubted):
    assert bool(slot_in_doubt(qwdr.load(live_line()).flows[0], mean, most, 20)) == doubted
