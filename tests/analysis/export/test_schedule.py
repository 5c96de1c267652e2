"""`qwdr schedule`."""

import csv
import io
import itertools
import json
import math
from collections import Counter, defaultdict

import pytest

import qwdr
from qwdr.analysis.export import tsch_sim
from qwdr.views.terminal.analyses import tell_of_schedule
from qwdr_scenarios.network.graph import Network
from tests import commands
from tests.analysis.test_planned_tables import diamond
from tests.networks import line
from tests.node.policies.test_scheduled import table

HOSTILE = ["=1+1", 'b", c', "*/ process.exit(7) //", "</script>é"]
LONG = line(nodes="abcdefgh", arrivals=0.2, policy="planned")


def saved(scenario, folder):
    (folder / "net.json").write_text(json.dumps(scenario))
    return folder / "net.json"


@pytest.mark.parametrize(
    ("channels", "said"), [(16, ""), (2, "not to hear each other"), (1, "not to hear each other")]
)
def test_no_node_is_booked_twice_and_neighbours_differ_in_channel(channels, said):
    found = qwdr.schedule(LONG, channels=channels)
    by_slot = defaultdict(list)
    for cell in found.cells:
        assert 0 <= cell.channel < channels
        by_slot[cell.slot].append(cell)
    assert sorted(by_slot) == list(range(found.frame))
    assert max(map(len, by_slot.values())) > 1
    for a, b in (pair for cells in by_slot.values() for pair in itertools.combinations(cells, 2)):
        hops_apart = abs(ord(a.transmitter) - ord(b.transmitter))
        assert hops_apart > (2 if a.channel == b.channel else 1)
        assert a.channel != b.channel or channels < 16
    counts = Counter(cell.transmitter for cell in found.cells)
    assert min(counts[node] for node in "abcdefg") > 0.2 * found.frame
    assert math.gcd(found.frame, channels) == 1
    assert [said in note for note in found.notes] == [True] * bool(said)


@pytest.mark.parametrize("options", [{}, {"parents": 2, "cells": "fewest"}])
def test_the_verdicts_are_those_of_the_table_that_is_written(tmp_path, options):
    scenario = diamond(channels=4, policy={"name": "planned", **options})
    found = qwdr.schedule(scenario, out=tmp_path / "cells.csv")
    read = scenario | {"policy": "scheduled", "schedule": {"file": str(tmp_path / "cells.csv")}}
    for run in (qwdr.run(each, engine="fast") for each in (read, scenario)):
        assert (run.digest, run.flows) == (found.digest, found.flows)
    assert found.same_as_planned
    assert not qwdr.schedule(scenario, channels=3).same_as_planned
    assert qwdr.schedule(read).cells == found.cells


def test_verdicts_go_to_standard_error(tmp_path):
    done = commands.qwdr("schedule", saved(diamond(slots=200_000), tmp_path))
    assert all(len(row) == 6 for row in csv.reader(io.StringIO(done.stdout)))
    assert ": 3 met, in a run of 200,000 slots on 16 channels." in done.stderr


def test_like_verdicts_share_a_line_and_others_keep_their_reasons(capsys):
    found = qwdr.schedule(diamond(slots=2000))
    flow = found.flows[0]
    assert (flow.verdict, bool(flow.slots_needed)) == ("undecided", True)
    changes = [{"name": f"u{i}", "slots_needed": 5000 + i, "on_time": 1.0} for i in range(30)]
    changes[7]["on_time"] = 0.5
    changes += [{"name": "cut", "cut_off": True, "reason": "It is cut off.", "on_time": 1.0}]
    flows = [flow.model_copy(update=each) for each in changes]
    tell_of_schedule(found.model_copy(update={"flows": flows}), "csv", [])
    answer, cut, merged, size, *_ = capsys.readouterr().err.splitlines()
    assert ": 31 undecided, in a run of 2,000 slots" in answer
    assert cut == "  cut: undecided, 100% on time: It is cut off."
    assert "50% on time at worst (u7)" in merged
    assert merged.endswith("--slots 5029.")
    assert size.startswith("The table is a frame of")


def test_too_few_channels_for_any_plan():
    with pytest.raises(qwdr.InputError, match=r"120.0%.* on 1 channel; with more"):
        qwdr.schedule(line(nodes="abcd", arrivals=0.4), channels=1)


def test_it_says_what_it_assumed_of_another_policy_and_routing():
    flows = [{"name": "f", "source": "a", "destination": "c", "arrivals": {"rate": 0.2}}]
    events = [{"slot": 5, "node": "b", "state": "down"}]
    found = qwdr.schedule(line(policy="sp-bp", routing="dynamic", flows=flows, events=events))
    assert {(c.transmitter, c.receiver) for c in found.cells} == {("a", "b"), ("b", "c")}
    wanted = ["gives each flow its routes", "sp-bp, has no part", "not foresee"]
    assert all(text in note for text, note in zip(wanted, found.notes[:3], strict=True))


def test_the_table_and_the_json_agree_and_names_stay_text(tmp_path):
    file = saved(line(nodes=HOSTILE), tmp_path)
    printed = commands.qwdr_json("schedule", file)
    assert printed["cells"][0].keys() == {"slot", "channel", "from", "to", "flow"}
    rows = list(csv.DictReader(io.StringIO(commands.qwdr("schedule", file).stdout)))
    assert {row["from"] for row in rows} == {"'=1+1", *HOSTILE[1:3]}
    assert [(int(r["slot"]), int(r["channel"]), r["to"], r["flow"] or None) for r in rows] == [
        (c["slot"], c["channel"], c["to"], c["flow"]) for c in printed["cells"]
    ]


def test_the_configuration_for_tsch_sim(tmp_path):
    arrivals = {"process": "constant", "rate": 0.02}
    scenario = line(nodes=HOSTILE, arrivals=arrivals, retries=3, slot_duration="20ms")
    scenario["links"][0] |= {"loss": 0.25, "directed": True}
    found = qwdr.schedule(scenario, format="tsch-sim", channels=4, out=tmp_path / "sim")
    config = json.loads((tmp_path / "sim/config.json").read_text())
    assert (tmp_path / "sim" / config["SIMULATION_SCRIPT_FILE"]).read_text() == tsch_sim.script()
    assert all(
        f"config.{key}" in tsch_sim.script()
        for key in config.keys() - {"QWDR_NODES"}
        if "QWDR" in key
    )
    name = {node["ID"]: node["NAME"] for node in config["QWDR_NODES"]}
    assert [
        (c["SLOT"], c["CHANNEL_OFFSET"], name[c["FROM_ID"]], name[c["TO_ID"]])
        for c in config["QWDR_CELLS"]
    ] == [(c.slot, c.channel, c.transmitter, c.receiver) for c in found.cells]
    quality = {(c["FROM_ID"], c["TO_ID"]): c["LINK_QUALITY"] for c in config["CONNECTIONS"]}
    assert (quality[1, 2], (2, 1) in quality, len(quality)) == (0.75, False, 5)
    assert config["QWDR_ROUTES"] == [{"ID": i, "TO_ID": 4, "NEXT_ID": i + 1} for i in (1, 2, 3)]
    assert config["QWDR_SOURCES"][0]["APP_PACKET_PERIOD_SEC"] == pytest.approx(0.98)
    assert config["TSCH_SCHEDULE_CONF_DEFAULT_LENGTH"] == found.frame
    assert (config["MAC_MAX_RETRIES"], len(config["MAC_HOPPING_SEQUENCE"])) == (3, 4)
    assert any("no acknowledgement arrives there" in note for note in found.notes)


@pytest.mark.parametrize(("own", "given"), [(1, 3), (7, 7)])
def test_tsch_sim_is_given_the_largest_limit_on_retries(tmp_path, own, given):
    scenario = line(arrivals=0.1, retries=3)
    scenario["links"][0]["retries"] = own
    found = qwdr.schedule(scenario, format="tsch-sim", out=tmp_path / "sim")
    assert json.loads((tmp_path / "sim/config.json").read_text())["MAC_MAX_RETRIES"] == given
    assert any("which is the largest" in note for note in found.notes)


def test_what_tsch_sim_cannot_model_is_said():
    said = " ".join(qwdr.schedule(line(rate=3, buffer=5), format="tsch-sim").notes)
    assert all(text in said for text in ("one packet in a cell", "10 ms", "periodic", "`buffer`"))
    for scenario, channels, words in [
        (line(), 40, "has channels from 11 to 50"),
        (line(slots=500_000), 4, "Node a makes 150,000 packets"),
        (line(nodes="ab", retries=1, ack_loss=0.1), 4, "Set `ack_loss: reverse`"),
    ]:
        notes = qwdr.schedule(scenario, format="tsch-sim", channels=channels).notes
        assert words in " ".join(notes)


def test_tsch_sim_is_given_each_channels_loss_and_each_cells_flows():
    loss, flow = {15: 0.5, 20: 0}, {"destinations": ["g", "h"]}
    scenario = table("0ag 1ah0b 2ba", "a", "b", frame=3, loss=loss, flow=flow, channels=[20, 15])
    config = json.loads(tsch_sim.configuration(Network(qwdr.load(scenario)), "config.js"))
    assert config["MAC_HOPPING_SEQUENCE"] == [20, 15]
    assert config["CONNECTIONS"][0]["LINK_QUALITY"] == {"15": 0.5, "20": 1}
    assert [sorted(cell["FLOWS"]) for cell in config["QWDR_CELLS"]] == [[0, 1], [1], [1]]
    assert config["QWDR_FLOWS"][0]["TO_IDS"] == [3, 4]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--format", "tschsim"], "Did you mean 'tsch-sim'"),
        (["--channels", 0], "from 1 to"),
        (["--out", "kept.js"], "already exists"),
        (["--format", "tsch-sim", "--out", "kept.json"], "kept.js: already exists"),
        (["--format", "tsch-sim", "--out", "kept.js", "--overwrite"], "the script takes that name"),
        (["--format", "tsch-sim", "--out", "net.json", "--overwrite"], "also an input"),
    ],
)
def test_bad_options_lose_nothing(tmp_path, options, said):
    saved(line(), tmp_path)
    (tmp_path / "kept.js").write_text("mine")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    assert said in commands.qwdr("schedule", "net.json", *options, status=2, cwd=tmp_path).stderr
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


@pytest.mark.parametrize(("until", "noted"), [(5100, True), (7000, False)])
def test_a_surge_that_the_plan_cannot_carry_is_noted(until, noted):
    data = line(slots=10_000, policy="planned")
    data["flows"] = [
        {"name": name, "route": list(name), "arrivals": {"rate": rate}}
        for name, rate in (("ab", 0.01), ("cb", 0.5))
    ]
    data["events"] = [
        {"slot": slot, "flow": "ab", "rate": rate} for slot, rate in ((5000, 0.4), (until, 0.01))
    ]
    said = "The plan is too small in slots 5,000 to 5,099: link a → b needs 0.4"
    for notes in (qwdr.schedule(data).notes, qwdr.run(data, engine="fast").notes):
        assert [note[: len(said)] for note in notes] == [said] * noted
