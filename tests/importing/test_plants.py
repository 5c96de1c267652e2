"""Batteries, several gateways, and the loss on each channel."""

import pytest

import qwdr
from qwdr.importing import scenario_text
from qwdr.importing.settings import Design
from qwdr_scenarios.errors import InputError
from tests.importing.samples import imported

LINKS = "from;to;PDR %\na;b;90\na;g;80,5\nb;h;70\n"
K7 = '{"channels": [11, 12]}\ndatetime,src,dst,channel,pdr\n' + "".join(
    f"2024-05-01 10:00:00,{row}\n" for row in ("a,g,11,1", "a,g,12,0.5", "g,a,11,0.5", "g,a,12,1")
)


def drafted(folder, flows, links=LINKS, **design):
    (table := folder / "flows.csv").write_text(flows)
    usual = {"slot_duration": "10ms", "destination": "g", "rate": 1}
    draft = imported(folder, links, Design(flows=table, **usual | design), keep_loss=True)
    (written := folder / "plant.yaml").write_text(scenario_text.as_yaml(draft))
    return qwdr.load(written), " ".join(draft.warnings)


@pytest.mark.parametrize(
    ("heading", "cell", "warning"),
    [
        ("battery (mAh)", "2600", ""),
        ("Battery_Ah", "2,6", ""),
        ("capacity", "2 600 mAh", ""),
        ("battery", "2600", "taken as mAh"),
    ],
)
def test_a_battery_is_read_in_its_unit(tmp_path, heading, cell, warning):
    scenario, warned = drafted(tmp_path, f"tag;period (s);{heading}\na;1;{cell}\nb;2;mains\n")
    assert [node.battery for node in scenario.nodes] == [2600, "mains", None, None]
    assert warning in warned if warning else not warned


@pytest.mark.parametrize("heading", ["battery (%)", "battery (V)"])
def test_a_reading_of_a_battery_is_no_capacity(tmp_path, heading):
    scenario, warned = drafted(tmp_path, f"tag;period (s);{heading}\na;1;3\n")
    assert not scenario.counts_energy
    assert heading in warned


def test_two_batteries_for_one_node_are_refused(tmp_path):
    with pytest.raises(InputError, match="line 3: an earlier row"):
        drafted(tmp_path, "tag;period (s);battery (Ah)\na;1;1\na;2;2\n")


def test_no_destination_is_dropped_in_silence(tmp_path):
    flows = "tag;period (s);gateway\na;1;\nb;1;h or g\n"
    scenario, warned = drafted(tmp_path, flows, destination=["g", "h"])
    assert ([flow.ends for flow in scenario.flows], warned) == ([("g", "h"), ("h", "g")], "")
    _, warned = drafted(tmp_path, "tag;period (s);gateway\na;1;g\n", destination=["g", "h"])
    assert "--destination h was not used" in warned
    with pytest.raises(InputError, match="--destination 'x'"):
        drafted(tmp_path, flows, destination=["x", "g"])


def test_each_direction_keeps_each_channels_loss_if_asked(tmp_path):
    flows = "tag,period (s)\na,1\n"
    assert [link.loss for link in drafted(tmp_path, flows, K7)[0].links] == [0.25]
    scenario, _ = drafted(tmp_path, flows, K7, channels="12,11")
    assert [link.loss for link in scenario.links] == [{11: 0, 12: 0.5}, {11: 0.5, 12: 0}]
    assert scenario.channels_used == (12, 11)


@pytest.mark.parametrize("channels", ["3", "11,13", "0", "11,11", "many", ""])
def test_channels_that_cannot_be_used_are_refused(tmp_path, channels):
    with pytest.raises(InputError, match="--channels"):
        drafted(tmp_path, "tag,period (s)\na,1\n", K7, channels=channels)


@pytest.mark.parametrize(
    ("second", "unused"),
    [
        ("2;99", ["deadline", "reliability"]),
        (";99", ["reliability"]),
        ("2;", ["deadline"]),
        (";", []),
    ],
)
def test_an_option_that_no_row_needs_is_not_dropped_in_silence(tmp_path, second, unused):
    flows = f"tag;period (s);deadline (s);reliability (%)\na;1;2;99\nb;1;{second}\n"
    scenario, warned = drafted(tmp_path, flows, deadline="1.5s", reliability="99.5%")
    assert (scenario.flows[0].deadline, scenario.flows[0].reliability) == (200, 0.99)
    assert [n for n in ("deadline", "reliability") if f"--{n} was not used" in warned] == unused
    assert ("remove the column" in warned) == bool(unused)
