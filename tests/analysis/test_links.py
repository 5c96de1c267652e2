"""The analysis agrees with runs on slow links, packet sizes, bursts of loss and copies."""

import json

import pytest
from pytest import approx

import qwdr
from qwdr.studies.scheduling import export
from qwdr_scenarios.network.channels import Links
from qwdr_scenarios.network.tries import apart, when_busy, when_idle
from tests.commands import qwdr as command
from tests.networks import line, mesh

SELDOM = {"process": "constant", "rate": 0.01}
BURSTS = {"model": "markov", "good_rate": 1, "bad_loss": 1, "mean_good": 90, "mean_bad": 10}
LONG = BURSTS | {"good_loss": 0.1, "mean_good": 40, "mean_bad": 40}


def run(scenario, policy="greedy", **options):
    return qwdr.run(scenario, engine="fast", policy=policy, **options)


def with_links(scenario, **keys):
    return scenario | {"links": [link | keys for link in scenario["links"]]}


def bursty(channel=BURSTS, nodes="ab", **keys):
    return with_links(line(nodes=nodes, **keys), rate=None, channel=channel)


def star(links, flows, **keys):
    return {
        "slots": 20_000,
        "nodes": [{"id": "hub"}, *({"id": f"s{i}"} for i in range(len(links)))],
        "links": [{"from": f"s{i}", "to": "hub"} | link for i, link in enumerate(links)],
        "flows": [{"name": f"f{i}", "route": [f"s{i}", "hub"]} | f for i, f in enumerate(flows)],
    } | keys


def factor(scenario):
    return qwdr.check(scenario).capacity.max_load_factor


def kinds(scenario):
    return [warning.kind for warning in qwdr.check(scenario).warnings]


@pytest.mark.parametrize("routing", ["hops", "dynamic"])
@pytest.mark.parametrize("sizes", [(1500, 1500, 1500), (200, 1500, 9000)])
@pytest.mark.parametrize("slot", ["100us", "1ms", "25ms"])
def test_a_sets_load_is_the_same_at_any_slot_and_packet_size(slot, sizes, routing):
    flows = [
        {"arrivals": {"rate": f"{rate}Mbit/s"}, "packet_size": size, "target_delay": "5s"}
        | {"route": None, "source": f"s{i}", "destination": "hub"}
        for i, (rate, size) in enumerate(zip((1.2, 1.5, 2), sizes, strict=True))
    ]
    links = [{"rate": f"{rate}Mbit/s"} for rate in (2, 3, 5)]
    scenario = star(links, flows, slot_duration=slot, routing=routing, policy="delay-aware")
    assert (factor(scenario), kinds(scenario)) == (approx(1 / 1.5), ["overload"])


@pytest.mark.parametrize("policy", ["delay-aware", "fifo"])
@pytest.mark.parametrize(
    ("link", "flow", "keys", "most"),
    [
        ({"rate": 0.25}, {}, {}, 0.25),
        ({"rate": 1}, {"packet_size": 400}, {"packet_size": 100}, 0.25),
        ({"rate": 1, "loss": 0.2, "ack_loss": 0.25}, {}, {"retries": "unlimited"}, 0.6),
        ({"channel": BURSTS}, {}, {"retries": "unlimited"}, 0.9),
    ],
)
def test_a_slight_overload_is_never_met(link, flow, keys, most, policy):
    flow = flow | {"arrivals": {"process": "constant", "rate": 0.505 * most}, "target_delay": 5000}
    scenario = star([link, link], [flow, flow], **keys)
    assert factor(scenario) == approx(1 / 1.01)
    assert not run(scenario, policy).targets_met
    assert run(scenario | {"load": 0.5}, policy).targets_met


@pytest.mark.parametrize(
    "scenario",
    [
        with_links(line(), rate=0.3),
        line(rate=2, flow={"packet_size": 700}, packet_size=100),
        with_links(line(retries=2), loss=0.2, ack_loss=0.4),
        with_links(line(nodes="abcd", retries=2, duplicates="forwarded"), loss=0.2, ack_loss=0.4),
        bursty(LONG, retries=1),
        bursty(LONG | {"good_rate": 0.25}, retries=3, ack_loss=0.2),
        bursty(LONG | {"good_rate": 4}, retries=2, ack_loss="reverse"),
    ],
)
def test_a_run_is_stable_just_within_capacity_and_not_beyond(scenario):
    scenario = scenario | {"slots": 300_000}
    most = factor(scenario)
    within, beyond = (run(scenario | {"load": x * most}).flows[0] for x in (0.96, 1.04))
    assert within.queued < 0.004 * within.arrived and beyond.queued > 0.015 * beyond.arrived


def test_forwarded_copies_count_under_dynamic_routing():
    scenario = with_links(mesh(["sa", "ad"], 0.1, retries=2, duplicates="forwarded"), ack_loss=0.5)
    found = qwdr.check(scenario).capacity
    assert (found.max_load_factor, found.lost_share) == (approx(10 / (1.75 + 1.75**2), rel=1e-3), 0)


@pytest.mark.parametrize("retries", [0, 3, "unlimited"])
def test_bursts_with_no_memory_are_independent_losses(retries):
    channel = BURSTS | {"bad_loss": 0.7, "good_loss": 0.1, "mean_good": 4, "mean_bad": 4 / 3}
    scenario = qwdr.load(bursty(channel, retries=retries, ack_loss="reverse"))
    link = Links(scenario).directed("a", "b")
    assert when_busy(link) == approx(apart(link)) and when_idle(link) == approx(apart(link))


def test_check_says_what_bursts_deliver_and_warns_without_a_proof():
    flow = {"deadline": 100, "reliability": 0.999}
    scenario = bursty(arrivals=SELDOM, flow=flow, retries=7, policy="planned")
    assert qwdr.check(scenario).flows[0].delivery == approx(1 - 0.1 * 0.9**7)
    assert kinds(scenario) == ["bursts"]


@pytest.mark.parametrize(("rate", "links"), [(0.25, 1), (1, 6)])
def test_retries_further_apart_outlast_more_bursts(rate, links):
    link = {"channel": BURSTS | {"good_rate": rate}}
    flow = {"arrivals": SELDOM | {"rate": 0.005}, "deadline": 200, "reliability": 0.97}
    scenario = star([link] * links, [flow] * links, retries=7, policy="tdma", slots=1_000_000)
    expected, found = qwdr.check(scenario).flows[0].delivery, run(scenario, "tdma").flows[0]
    assert expected > 0.97 and found.on_time == approx(expected, abs=0.005)
    assert found.verdict == "met"


def test_what_backing_off_could_carry_is_not_ruled_out():
    flow = {"arrivals": {"rate": 0.47}}
    scenario = star([{"channel": BURSTS}] * 2, [flow] * 2, retries="unlimited")
    found = qwdr.check(scenario)
    assert found.capacity.blind_bound == approx(0.9 / 0.94)
    assert found.capacity.upper_bound == approx(0.99 / 0.94, rel=0.005)
    assert "unless a policy learns" in found.warnings[0].message


def test_copies_that_expire_are_no_overload():
    flow, arrivals = {"deadline": 10}, {"process": "constant", "rate": 0.5}
    scenario = line(nodes="ab", arrivals=arrivals, flow=flow, retries="unlimited", ack_loss=0.9)
    scenario["slots"] = 20_000
    (warning,) = qwdr.check(scenario).warnings
    assert warning.kind == "near capacity" and "only if deadlines drop" in warning.message
    assert run(scenario).flows[0].verdict == "met"


@pytest.mark.parametrize("key", ["target_delay", "deadline"])
@pytest.mark.parametrize("dynamic", [False, True])
@pytest.mark.parametrize(("rate", "size", "least"), [(0.25, 100, 8), (0.4, 100, 6), (2, 900, 10)])
def test_the_least_delay_counts_the_slots_of_a_packet(rate, size, least, dynamic, key):
    scenario = mesh(["sa", "ad"], SELDOM) if dynamic else line(arrivals=SELDOM)
    scenario = with_links(scenario, rate=rate) | {"packet_size": 100, "slots": 4000}
    scenario["flows"][0] |= {"packet_size": size, key: least}
    assert qwdr.check(scenario).flows[0].least_delay == least
    assert run(scenario, "delay-aware").flows[0].mean_delay == least
    assert kinds(scenario) == []
    scenario["flows"][0][key] = least - 1
    assert f"{least} slots to send" in qwdr.check(scenario).warnings[0].message


def test_a_slow_link_has_time_for_few_retries():
    flow = {"deadline": 11, "reliability": 0.8}
    scenario = line(nodes="ab", rate=0.25, arrivals=SELDOM, flow=flow, retries=5)
    assert "at most 75%" in qwdr.check(with_links(scenario, loss=0.5)).warnings[0].message


def test_flows_that_fifo_sends_in_one_slot_are_not_ruled_out():
    scenario = line(nodes="ab", rate=2, arrivals=SELDOM, flow={"deadline": 1}, slots=100_000)
    scenario["flows"].append(scenario["flows"][0] | {"name": "g"})
    assert "deadline" not in kinds(scenario) and run(scenario, "fifo").targets_met


@pytest.mark.parametrize(
    ("link", "flow", "keys"),
    [
        ({"rate": 0.125}, {}, {}),
        ({"rate": 1}, {"packet_size": 800}, {"packet_size": 100}),
        ({"rate": 1, "ack_loss": 0.875}, {}, {"retries": "unlimited"}),
        ({"channel": BURSTS | {"mean_good": 2, "mean_bad": 14}}, {}, {"retries": "unlimited"}),
    ],
)
def test_a_plan_gives_a_costly_link_enough_cells(link, flow, keys):
    arrivals = {"arrivals": {"rate": 0.09}}
    scenario = star([link, {"rate": 1}], [arrivals | flow, arrivals], slots=100_000, **keys)
    plan = qwdr.schedule(scenario)
    assert sum(cell.transmitter == "s0" for cell in plan.cells) / plan.frame > 0.09 * 8
    assert all(each.queued < 100 for each in run(scenario, "planned").flows)


def test_a_plan_allows_for_the_cells_of_one_slow_packet():
    flows = [{"arrivals": SELDOM | {"rate": 0.002}, "deadline": 20}, {"arrivals": {"rate": 0.1}}]
    scenario = star([{"rate": 0.1}, {"rate": 1}], flows, slots=400_000)
    assert run(scenario, "planned").flows[0].verdict == "met"


def test_the_export_says_what_it_leaves_out():
    keys = {"retries": 2, "ack_loss": 0.1, "duplicates": "forwarded", "packet_size": 100}
    found = export(
        bursty(arrivals=SELDOM, flow={"packet_size": 50}, **keys), "tsch-sim", 16, None, False, {}
    )
    notes = " ".join(found.schedule.notes)
    assert all(word in notes for word in ("its bursts", "`ack_loss", "`packet_size`", "`duplic"))
    assert "rate: 1" not in notes
    assert [each["LINK_QUALITY"] for each in json.loads(found.text)["CONNECTIONS"]] == [0.9, 0.9]


def test_an_interval_for_loss_allows_for_a_burst_that_was_not_seen():
    channel = BURSTS | {"mean_good": 1900, "mean_bad": 100}
    scenario = bursty(channel, arrivals=0.3, flow={"target_delay": 9}, slots=25_000, retries=3)
    ends = [run(scenario, seed=seed).flows[0].delivery_ci95 for seed in range(20)]
    truth = run(scenario, slots=5_000_000).flows[0].delivery_ratio
    assert sum(low <= truth <= high for low, high in ends) >= 18


def test_the_terminal_shows_copies_and_delivery_under_bursts(tmp_path):
    path = tmp_path / "bursts.json"
    path.write_text(json.dumps(bursty(arrivals=SELDOM, retries=7, ack_loss=0.5, slots=1000)))
    assert "f: 95.2%" in command("check", path).stdout
    assert "Copies sent after lost acknowledgements: f " in command("run", path).stdout


def test_jitter_and_copies():
    scenario = with_links(line(arrivals=0.05, retries=3, slots=20_000), rate=0.5, ack_loss=0.2)
    flow = run(scenario).flows[0]
    assert flow.jitter == flow.p99_delay - 4 > 0
    assert flow.copies / flow.delivered == approx(2 * (0.2 + 0.2**2 + 0.2**3), rel=0.15)
    assert run(line(arrivals=SELDOM, slots=1000)).flows[0].jitter == 0
    assert run(with_links(line(flow={"deadline": 9}), loss=0.1)).flows[0].jitter is None
    swept = qwdr.sweep(scenario | {"policy": "greedy"}, seeds=2)
    assert swept.rows[0]["jitter"] == approx(swept.rows[0]["p99_delay"] - 4)
