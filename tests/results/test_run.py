"""Every figure of a run's summary and report, against the run's own packets and messages."""

import math
from statistics import fmean

import pytest
from pytest import approx
from scipy import stats

import qwdr
from qwdr.results.summary import FlowSummary, Summary
from tests.results import formulas
from tests.results.pages import SIGNS, Page, rounded_down, shown
from tests.results.plant import FLOWS, MS, SCENARIO, SLOTS, WARMUP, Recorded, costs
from tests.results.playback import Playback

VERDICTS = {
    "voice": "met",
    "lossy": "missed",
    "slow": "missed",
    "close": "undecided",
    "bulk": None,
    "flood": "unstable",
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return Recorded(tmp_path_factory.mktemp("plant") / "run", SCENARIO, seed=3)


@pytest.fixture(scope="module")
def intervals(run):
    return {name: formulas.run_interval(run.parts[name]) for name in FLOWS if name != "flood"}


@pytest.fixture(scope="module")
def slots_needed(run, intervals):
    """For `close`: twice what would shrink its margin to its distance from the target."""
    mean = run.flows["close"]["mean_delay_with_queued"]
    assert mean > 17
    slots = 2 * SLOTS * ((mean - intervals["close"][0]) / (mean - 17)) ** 2
    step = 10 ** (len(str(int(slots))) - 2)
    return math.ceil(slots / step) * step


@pytest.fixture(scope="module")
def reasons(run, intervals, slots_needed):
    lossy, slow, _, _, flood = list(run.flows.values())[1:]
    low, high = (shown(end * MS) for end in intervals["close"])
    return dict.fromkeys(FLOWS) | {
        "lossy": f"{100 * (1 - lossy['delivery_ratio']):.3g}% of its packets were dropped, "
        "and max_loss allows 1%.",
        "slow": f"Its packets wait {shown(slow['mean_delay_with_queued'] * MS)} ms on average, "
        "queued ones included, against a target of 5 ms.",
        "close": f"The target of 42.5 ms is inside the 95% interval of {low} to {high} ms; "
        f"about {slots_needed:,} slots would decide it.",
        "flood": f"Its backlog keeps growing, and {flood['queued']} packets are queued; "
        "the load is 130% of capacity, so no policy can carry it all.",
    }


@pytest.fixture(scope="module")
def page(run):
    return Page(run.folder)


def test_the_run_can_tell_a_right_figure_from_a_nearly_right_one(run):
    packets, flows = run.played.flows, run.flows
    assert {place for _, place in packets["lossy"].dropped} == {"link"}
    assert {place for _, place in packets["bulk"].dropped} == {"buffer"}
    assert run.played.collisions and all(flow["queued"] for flow in flows.values())
    assert all(flow["p99_delay"] > flow["p95_delay"] for flow in flows.values())
    assert WARMUP not in [review["slot"] for review in run.played.reviews]
    with_warm_up = [delay for _, delay in packets["flood"].delivered]
    assert formulas.percentile(with_warm_up, 95) != flows["flood"]["p95_delay"]
    waits = packets["flood"].waits
    assert min(waits) < flows["flood"]["mean_delay"] < max(waits)
    batches = [formulas.batch_means(run.parts[name]) for name in FLOWS if name != "flood"]
    assert min(map(formulas.lag_one, batches)) < 0 and max(map(formulas.lag_one, batches)) > 0.3
    assert min(map(stats.skew, batches)) < -0.2 and max(map(stats.skew, batches)) > 0.2


@pytest.mark.parametrize("name", FLOWS)
def test_every_figure_of_a_flow(run, intervals, reasons, slots_needed, name):
    # Only `flood` is short of 25 mean delays after its warm-up.
    least = math.ceil(WARMUP + 25 * run.flows[name]["mean_delay_with_queued"])
    expected = run.flows[name] | {
        "verdict": VERDICTS[name],
        "reason": reasons[name],
        "cause": reasons[name].split("; ")[1][:-1] if name == "flood" else None,
        "slots_needed": slots_needed if name == "close" else None,
        "seeds_needed": None,
        "least_slots": least if name == "flood" else 0,
    }
    found = run.summary.flow(name)
    assert found.target_bounds is None  # no event changes a target
    assert (found.obstacle, found.phase_range, found.clash) == (None, None, None)
    apart = {"ci95", "target_bounds", "obstacle", "phase_range", "clash", "losses", "delivery_ci95"}
    assert found.extra is None  # no weight scales a rate
    apart |= {"extra", "outages"}
    # Short streaks may be put down to chance, but none of over 30 slots in this run.
    streaks = expected.pop("outages")
    assert all(each in streaks for each in found.outages)
    assert all(each in found.outages for each in streaks if each["to"] - each["from"] > 30)
    assert {*expected, *apart} == set(FlowSummary.model_fields), "work out the new figure too"
    assert found.model_dump(exclude=apart) == approx(expected)
    if name == "lossy":
        lost, packets = found.losses.late, found.losses.packets
        assert 1 - lost / packets == approx(found.delivery_ratio)
        exact = stats.binomtest(packets - lost, packets).proportion_ci()
        assert found.delivery_ci95[0] <= exact.low  # since it allows for bursts
        assert found.delivery_ci95 == approx(tuple(exact), abs=0.04)
    assert found.ci95 == (approx(intervals[name]) if name in intervals else None)


def test_every_figure_of_the_network(run):
    beside = {"flows", "digest", "wall_seconds", "notes"}
    assert run.summary.model_dump(exclude=beside) == {
        "format": 1,
        "scenario": "plant",
        "policy": "qwdr",
        "engine": "memory",
        "seed": 3,
        "slots": SLOTS,
        "reviews": len(run.played.reviews),
        "finished": True,
        "warmup": WARMUP,
        "slot_duration": MS / 1000,
        "mean_delay": approx(run.mean_delay),
        "collisions": run.played.collisions,
        "optimality": None,
        "repairs": (),
        "fixed_timeline": False,
        "seeds": 1,
        "control": {
            "messages": run.messages,
            "bytes": run.bytes,
            "beta_ex": run.control["beta_ex"]["messages"],
            "by_kind": run.control,
            "transmissions": run.transmissions,
            # Around b: 1 for backlogs, 2 for gradients, 6 for β_ex, 5 for claims, 2 for the total.
            "rounds": 16,
            "airtime": 0,
        },
    }
    assert not run.summary.targets_met
    assert Summary.model_validate_json((run.folder / "summary.json").read_bytes()) == run.summary


def test_the_cost_of_the_bids_and_prices_that_the_adaptive_policy_sends(tmp_path):
    scenario = qwdr.load(SCENARIO, policy="qwdr-adaptive", slots=300)
    summary = qwdr.run(scenario, engine="memory", record=True, out=tmp_path)
    messages = Playback(scenario, tmp_path).messages
    assert any(message.get("prices") for message in messages) and costs(messages)["bid"]["bytes"]
    assert summary.control.model_dump()["by_kind"] == costs(messages)


def test_the_reports_findings(run, page, intervals, reasons, slots_needed):
    assert page.about.startswith("10 nodes · 6 flows · 1,400 slots · seed 3 · memory engine")
    assert page.headline == "1 of 5 delay targets met, 2 missed, 1 undecided; 1 flow unstable"
    assert page.tone == "bad"
    dropped, arrived = (sum(f[key] for f in run.flows.values()) for key in ("dropped", "arrived"))
    assert page.findings["Targets"] == [
        f"flood (unstable): {reasons['flood']}",
        f"lossy (missed): {reasons['lossy']}",
        "The reasons for slow, close are below.",
        "Met: voice.",
        f"{shown(100 * dropped / arrived)}% of packets were dropped.",
    ]
    reach = {n: ends[1] / run.flows[n]["mean_delay_with_queued"] for n, ends in intervals.items()}
    widest = max(reach, key=reach.get)
    assert page.findings["How sure"] == [
        "A verdict needs the whole 95% interval on one side of the target.",
        f"The widest interval reaches {reach[widest] - 1:.0%} above the mean, for {widest}.",
        f"About {slots_needed:,} slots would settle the undecided flows.",
        "An unstable flow's delay grows with the length of the run.",
        "One seed, without its 203 slots of warm-up.",
    ]
    where, _, held, *_ = page.findings["Where it waits"]
    delay = shown(run.flows["flood"]["mean_delay_ms"])
    assert where == f"flood waits longest at i: {delay} of its {delay} ms."
    assert (
        held
        == f"Its longest queue at the end is at i, with {run.flows['flood']['queued']} packets."
    )


def test_the_reports_table_of_flows(run, page, intervals, reasons):
    def row(name):
        flow, verdict = run.flows[name], VERDICTS[name]
        return {
            "mean (ms)": shown(flow["mean_delay_ms"]),
            "95% interval": "–".join(shown(end * MS) for end in intervals.get(name, ())) or "–",
            "p95": shown(flow["p95_delay"] * MS),
            "p99": shown(flow["p99_delay"] * MS),
            "jitter": shown(flow["jitter"] * MS),
            "target (ms)": shown(flow["target_delay"] * MS) if verdict else "–",
            "verdict": f"{SIGNS[verdict]} {verdict}" if verdict else "",
            "offered a slot": shown(flow["offered_rate"]),
            "delivered a slot": shown(flow["throughput"]),
            "delivery ratio": rounded_down(flow["delivery_ratio"]),
        } | {key: f"{flow[key]:,}" for key in ("delivered", "queued", "dropped")}

    assert page.table("p99") == {name: row(name) for name in FLOWS}
    assert page.table("reason") == {
        name: {"verdict": row(name)["verdict"], "reason": reason}
        for name, reason in reasons.items()
        if reason
    }


def test_the_reports_table_of_nodes(run, page):
    played, found = run.played, page.table("busiest nodes")
    assert list(found) == sorted(sorted(played.busy), key=lambda node: -played.busy[node])[:5]
    for node, row in found.items():
        flows = {name for name, (route, _, _) in FLOWS.items() if node in route}
        assert set(row.pop("flows").split(", ")) == flows
        assert row == {
            "busy": f"{played.busy[node] / SLOTS:.0%}",
            "mean backlog (packets)": shown(played.held[node] / SLOTS),
            "packets sent": f"{played.sent[node]:,}",
        }


def test_the_reports_cost_of_control(run, page):
    reviews = len(run.played.reviews)
    delivered = sum(flow["delivered"] for flow in run.flows.values())
    assert page.note("control") == (
        f"A review lasted {shown(SLOTS / reviews)} slots on average. Control would cost "
        f"{shown(run.bytes / delivered)} bytes for each packet delivered. On a radio, a review's "
        f"control needs {shown(run.transmissions / reviews)} transmissions in 16 rounds. It took "
        "no airtime here; control_minislot sets what a round costs. These are lower bounds, since "
        f"control transmissions never clash. {run.played.collisions} transmissions collided."
    )
    kinds = run.control | {"all": {"messages": run.messages, "bytes": run.bytes}}
    assert page.table("kind") == {
        kind.replace("beta", "β"): {
            "messages a review": shown(cost["messages"] / reviews),
            "bytes a review": shown(cost["bytes"] / reviews),
            "messages in all": f"{cost['messages']:,}",
        }
        for kind, cost in kinds.items()
        if cost["messages"]
    }


def test_the_reports_chart_of_delays_against_targets(run, page, intervals):
    def in_ms(key):
        return [flow[key] and flow[key] * MS for flow in run.flows.values()]

    means, p95, targets = page.traces("verdicts")
    assert means["x"] == approx(in_ms("mean_delay_with_queued"))
    assert (p95["x"], targets["x"]) == (in_ms("p95_delay"), in_ms("target_delay"))
    bars = zip(means["x"], means["error_x"]["arrayminus"], means["error_x"]["array"], strict=True)
    for (mean, below, above), (low, high) in zip(bars, intervals.values(), strict=False):
        assert (mean - below, mean + above) == approx((low * MS, high * MS), rel=1e-5)


def test_the_reports_distributions(run, page):
    charts = page.traces("distribution"), page.traces("tail")
    for delays, within, beyond in zip(run.delays.values(), *charts, strict=True):
        seen = sorted(set(delays))
        assert within["x"][1:] == beyond["x"] == [delay * MS for delay in seen]
        up_to = [100 * fmean(delay <= x for delay in delays) for x in seen]
        assert within["y"] == approx([0, *up_to], rel=1e-5)
        assert beyond["y"] == approx([100 - share for share in [0, *up_to[:-1]]], rel=1e-5)
