"""`qwdr init`, `qwdr schema` and `qwdr scenarios`."""

from pathlib import Path

from qwdr_scenarios.format.schema import json_schema
from qwdr_scenarios.loading import bundled, load
from tests.commands import qwdr, qwdr_json


def test_the_published_schema_is_current(golden):
    published = Path(__file__).parents[2] / "docs" / "scenario.schema.json"
    golden(published, qwdr("schema").stdout)


def test_the_schema_describes_what_people_write():
    schema = json_schema()
    link = schema["$defs"]["Link"]
    assert link["required"] == ["from", "to"] and link["additionalProperties"] is False
    assert {"type": "integer"} in link["properties"]["from"]["anyOf"]
    assert schema["properties"]["slots"]["anyOf"][0]["minimum"] == 1


def test_init_writes_a_scenario_and_spares_an_existing_file(tmp_path):
    qwdr("init", cwd=tmp_path)
    path = tmp_path / "scenario.yaml"
    assert load(path).flows[0].target_delay == 10
    path.write_text(path.read_text().replace("# events", "events").replace("#   -", "  -"))
    assert "--overwrite" in qwdr("init", path, status=2).stderr
    assert len(load(path).events) == 2


def test_scenarios_are_listed_with_descriptions():
    listed = {row["name"]: row["description"] for row in qwdr_json("scenarios")}
    assert listed.keys() == bundled().keys() >= {"paper", "voice-beside-bulk", "sensor-tree"}
    assert all(text.endswith(".") for text in listed.values())
    assert listed["sensor-tree"] in qwdr("scenarios").stdout


def test_a_scenario_is_printed_as_it_is():
    assert qwdr("scenarios", "demo").stdout == bundled()["demo"].read_text()
    assert "Did you mean 'demo'?" in qwdr("scenarios", "dem", status=2).stderr


def test_help_shows_no_value_for_a_flag():
    shown = qwdr("run", "--help").stdout + qwdr(status=2, process=True).stdout
    assert "--overwrite" in shown and "--version" in shown and "bool" not in shown.lower()
