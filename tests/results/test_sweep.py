"""Every column of a sweep's table, and its report, against the packets of the same runs."""

import csv
from statistics import fmean

import pytest
from pyarrow import parquet
from pytest import approx
from scipy import stats

import qwdr
from tests.results import formulas
from tests.results.pages import SIGNS, Page, rounded_down, shown
from tests.results.plant import FLOWS, MS, SLOTS, STABLE, WARMUP, Recorded

POLICIES, SEEDS = ("qwdr", "greedy"), (1, 2, 3)
NAMES = [flow["name"] for flow in STABLE["flows"]]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plant") / "sweep"
    qwdr.compare(STABLE, policies=POLICIES, seeds=len(SEEDS), processes=1, out=folder)
    return folder


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    return {
        policy: [
            Recorded(tmp_path_factory.mktemp("plant") / "run", STABLE, policy=policy, seed=seed)
            for seed in SEEDS
        ]
        for policy in POLICIES
    }


@pytest.fixture(scope="module")
def rows(runs):
    return {(p, name): expected_row(p, name, runs[p]) for p in POLICIES for name in NAMES}


@pytest.fixture(scope="module")
def page(folder):
    return Page(folder)


def verdict_and_reason(flow, mean, low, high):
    target, lost = flow["target_delay"], 1 - flow["delivery_ratio"]
    if target is None:
        return None, None
    if lost > 0.01:
        return "missed", f"{100 * lost:.3g}% of its packets were dropped, and max_loss allows 1%."
    if low > target:
        waits = f"Its packets wait {shown(mean * MS)} ms on average, queued ones included"
        return "missed", f"{waits}, against a target of {shown(target * MS)} ms."
    if high <= target:
        return "met", None
    ends = f"{shown(low * MS)} to {shown(high * MS)} ms"
    return (
        "undecided",
        f"The target of {shown(target * MS)} ms is inside the 95% interval of {ends}",
    )


def network_trend(run):
    flows = run.flows.values()
    return fmean([flow["delay_trend"] for flow in flows], [flow["delivered"] for flow in flows])


def expected_row(policy, name, runs):
    def each(key):
        return [run.flows[name][key] for run in runs]

    def alone(run):
        flow = run.flows[name]
        ends = formulas.run_interval(run.parts[name])
        return verdict_and_reason(flow, flow["mean_delay_with_queued"], *ends)[0]

    keys = ("mean_delay_with_queued", "delay_sd", "delay_skewness", "delay_trend")
    ends = formulas.seeds_interval(*map(each, keys))
    ratio, least, most = formulas.student(each("delivery_ratio"))
    samples = {key: each(key) for key in ("p95_delay", "p99_delay", "jitter", "throughput")} | {
        "drop_rate": [d / a for d, a in zip(each("dropped"), each("arrived"), strict=True)],
        "network_delay": [run.mean_delay for run in runs],
        "messages_per_slot": [run.messages / SLOTS for run in runs],
        "bytes_per_slot": [run.bytes / SLOTS for run in runs],
        "collisions_per_slot": [run.played.collisions / SLOTS for run in runs],
        "airtime": [0] * len(runs),
        "transmissions_per_slot": [run.transmissions / SLOTS for run in runs],
        "rounds": [run.summary.control.rounds for run in runs],
    }
    estimates = {key: formulas.student(values) for key, values in samples.items()} | {
        "mean_delay": (fmean(each("mean_delay")), *ends),
        "delivery_ratio": (ratio, least, min(1, most)),
        "on_time": (None, None, None),
    }
    mean, low, high = estimates["network_delay"]
    estimates["network_delay"] = mean, low, high + max(0, fmean(map(network_trend, runs)))
    row = {
        "scenario": "plant",
        "policy": policy,
        "load": 1,
        "flow": name,
        "seeds": len(SEEDS),
        "slots_run": SLOTS,
        "target_delay": FLOWS[name][2],
        "seeds_met": [alone(run) for run in runs].count("met"),
        "seeds_unstable": 0,
        "seeds_cut_off": 0,
        "deadline": None,
        "reliability": None,
        "offered_rate": FLOWS[name][1],
        "rate_unit": None,
        "rate_scale": 1,
        "queued": fmean(each("queued")),
        "mean_delay_with_queued": fmean(each("mean_delay_with_queued")),
    }
    for key, values in estimates.items():
        row |= zip((key, f"{key}_low", f"{key}_high"), values, strict=True)
    row["verdict"], row["reason"] = verdict_and_reason(row, fmean(each(keys[0])), *ends)
    return row


def with_verdict(rows, policy, verdict):
    return [name for name in NAMES if rows[policy, name]["verdict"] == verdict]


def test_the_sweep_has_every_case(rows, runs):
    assert {row["verdict"] for row in rows.values()} == {"met", "missed", "undecided", None}
    trends = [fmean(run.flows[name]["delay_trend"] for run in runs[p]) for p, name in rows]
    assert min(trends) < -0.1 and max(trends) > 0.1


def test_every_column_of_the_table(folder, rows):
    table = parquet.read_table(folder / "table.parquet").to_pylist()
    with (folder / "table.csv").open(encoding="utf-8", newline="") as file:
        assert list(csv.DictReader(file)) == [
            {key: "" if value is None else str(value) for key, value in row.items()}
            for row in table
        ]
    for found, expected in zip(table, rows.values(), strict=True):
        # What follows a semicolon is advice, which test_rule.py and test_seeds.py check.
        found["reason"] = found["reason"] and found["reason"].split(";")[0]
        if found["flow"] == "lossy":  # whose interval is the verdict's, from counts of packets
            ratio = found["delivery_ratio"]
            packets = len(SEEDS) * (SLOTS - WARMUP) * found["throughput"] / ratio
            binomial = 1.96 * (ratio * (1 - ratio) / packets) ** 0.5
            for end in ("delivery_ratio_low", "delivery_ratio_high"):
                assert 0.9 * binomial < abs(found[end] - ratio) < 3 * binomial
                found[end] = expected[end]
        assert found == approx(expected)


def test_the_reports_findings(page, rows, runs):
    met = {policy: len(with_verdict(rows, policy, "met")) for policy in POLICIES}
    assert met["greedy"] > met["qwdr"]
    delay = shown(rows["greedy", "voice"]["network_delay"] * MS)
    assert page.headline == (
        f"greedy does best: {met['greedy']} of 4 targets met, mean delay {delay} ms"
    )
    assert page.about.startswith("10 nodes · 5 flows · 1,400 slots · 2 cases × 3 seeds")
    assert page.findings["Targets"] == [
        "greedy: lossy, slow missed.",
        "qwdr: lossy, slow missed; close undecided.",
    ]
    gaps = [(a.mean_delay - b.mean_delay) * MS for a, b in zip(*runs.values(), strict=True)]
    half = stats.t.ppf(0.975, len(gaps) - 1) * stats.sem(gaps)
    assert page.findings["How sure"] == [
        "Intervals are 95%, across 3 seeds that every policy shares.",
        f"qwdr has {shown(fmean(gaps))} ± {shown(half)} ms more delay than greedy.",
        "1 verdict undecided; --until-decided takes the seeds or slots that they need.",
    ]
    assert page.findings["Bottleneck"] == [
        "Node g, carrying bulk, close.",
        f"No policy can carry a load above {shown(1 / (0.6 / 2 + 0.9 / 2))}.",
        "lossy fails most often: in 2 of 2 cases.",
    ]


@pytest.mark.parametrize("policy", POLICIES)
def test_the_reports_tables(page, rows, policy):
    flows = [rows[policy, name] for name in NAMES]

    def with_margin(key, scale):
        mean, high = flows[0][key] * scale, flows[0][f"{key}_high"] * scale
        return f"{shown(mean)} ± {float(f'{high - mean:.2g}'):g}"

    assert page.table("targets met")[policy] == {
        "targets met": f"✗ {len(with_verdict(rows, policy, 'met'))} of 4",
        "mean delay (ms)": with_margin("network_delay", MS),
        "messages a slot": with_margin("messages_per_slot", 1),
    }
    assert page.table("seeds")[policy] == {
        "seeds": "3",
        "offered a slot": shown(sum(flow["offered_rate"] for flow in flows)),
        "delivered a slot": shown(sum(flow["throughput"] for flow in flows)),
        "worst delivery ratio": rounded_down(min(flow["delivery_ratio"] for flow in flows)),
        "queued at the end": shown(sum(flow["queued"] for flow in flows)),
    } | {
        flow["flow"]: f"{SIGNS.get(flow['verdict'], '')} {shown(flow['mean_delay'] * MS)}".strip()
        for flow in flows
    }
    told = page.table("reason")
    for flow in flows:
        reason = told.get(f"{flow['flow']}, {policy}", {}).get("reason")
        assert (reason and reason.split(";")[0]) == flow["reason"]


@pytest.mark.parametrize(
    ("figure", "name", "key", "scale"),
    [
        ("delay", "voice", "network_delay", MS),
        ("messages", "voice", "messages_per_slot", 1),
        ("bytes", "voice", "bytes_per_slot", 1),
        ("collisions", "voice", "collisions_per_slot", 1),
        *((f"flow-{f}", name, "mean_delay", MS) for f, name in enumerate(NAMES, 1)),
    ],
)
def test_the_reports_charts(page, rows, figure, name, key, scale):
    traces = {trace["name"]: trace for trace in page.traces(figure)}
    for policy in POLICIES:
        bars = traces[policy]["error_x"]
        (mean,), (below,), (above,) = traces[policy]["x"], bars["arrayminus"], bars["array"]
        expected = [rows[policy, name][key + end] * scale for end in ("_low", "", "_high")]
        assert [mean - below, mean, mean + above] == approx(expected, rel=1e-4, abs=1e-5)
