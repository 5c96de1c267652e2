"""Scenarios that mix every key: the engines agree on them, in whatever units they are written."""

import random

import pytest

import qwdr
from qwdr_scenarios.format.schema import json_schema
from tests.model.mixed import POLICIES, mixed
from tests.model.notation import in_other_units
from tests.networks import results

SEEDS = range(10 * len(POLICIES))
NEVER_MADE = {"Scenario.version": "Its default is its only value."}
SCHEMA = json_schema()


def options_of(schema):
    """The schemas of which a value may follow one."""
    if "$ref" in schema:
        return [SCHEMA["$defs"][schema["$ref"].rpartition("/")[2]]]
    inner = [*schema.get("anyOf", ()), *schema.get("oneOf", ())]
    return [each for option in inner for each in options_of(option)] or [schema]


def words_of(schema):
    """Those that are offered as a choice."""
    options = options_of(schema)
    return [word for each in options for word in each.get("enum", [each.get("const")]) if word]


def all_keys():
    for name, model in (SCHEMA["$defs"] | {"Scenario": SCHEMA}).items():
        for key, schema in model["properties"].items():
            yield from [f"{name}.{key}={word}" for word in words_of(schema)] or [f"{name}.{key}"]


def keys_in(value, schema):
    """A key that has no words to choose from counts only if it leaves its default."""
    for option in options_of(schema):
        if isinstance(value, list) and "items" in option:
            for each in value:
                yield from keys_in(each, option["items"])
        if not isinstance(value, dict) or not (known := option.get("properties")):
            continue
        kinds = [key for key in ("model", "process") if "const" in known.get(key, {})]
        if any(value.get(key, known[key].get("default")) != known[key]["const"] for key in kinds):
            continue
        name = "Scenario" if option is SCHEMA else option["title"]
        for key, each in value.items():
            if each in words_of(known[key]):
                yield f"{name}.{key}={each}"
            elif each != known[key].get("default"):
                yield f"{name}.{key}"
            yield from keys_in(each, known[key])


def test_the_generator_makes_every_key_and_word_of_the_format(tmp_path):
    made = set()
    for seed in SEEDS:
        data = mixed(seed)
        for each in (data, in_other_units(data, random.Random(seed), tmp_path)):
            made.update(keys_in(each, SCHEMA))
    assert set(all_keys()) - made == set(NEVER_MADE), "add them to mixed.py or notation.py"


@pytest.mark.parametrize("seed", SEEDS)
def test_the_engines_agree(seed):
    scenario = qwdr.load(mixed(seed))
    fast, memory = (qwdr.run(scenario, engine=engine) for engine in ("fast", "memory"))
    assert results(fast) == results(memory)
    for flow in fast.flows:
        assert flow.arrived == flow.delivered + flow.dropped + flow.queued


@pytest.mark.parametrize("seed", SEEDS[:45])
def test_units_change_no_result(seed, tmp_path):
    plain = mixed(seed)
    other = in_other_units(plain, random.Random(seed), tmp_path)
    first, second = (results(qwdr.run(each, engine="fast")) for each in (plain, other))
    for flow in (*first["flows"], *second["flows"]):
        del flow["rate_unit"], flow["rate_scale"]
    assert second == first
