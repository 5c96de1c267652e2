"""A fix that costs battery life or second parents is not free."""

from types import SimpleNamespace

import pytest

import qwdr
from qwdr.studies.explanation.changes import Change
from qwdr.studies.explanation.explaining import _fix, _notes, examine
from qwdr.studies.explanation.fix_search import Found
from qwdr.studies.explanation.free_changes import other_policies
from tests.node.policies.test_scheduled import table


def situation(cells):
    flow = {"deadline": 20, "reliability": 0.9}
    more = {"frame": 41, "slot_duration": "10ms", "channels": 4, "arrivals": {"rate": 0.005}}
    data = table(cells, "a", flow=flow, **more)
    for node in data["nodes"]:
        node |= {} if node["id"] == "g" else {"battery": "2600mAh"}
    return examine(data, (), None, policy=None, slots=None, settings=None)


def fix_for(now, change):
    after = qwdr.run(now.given.load(change.settings), engine="fast")
    return _fix(now, Found("policy", change, after), frozenset())


@pytest.mark.parametrize(("cells", "parents"), [("0ar 1rg", False), ("0ar 1rg 2as 3sg", True)])
def test_a_new_plan_says_what_it_costs(cells, parents):
    now = situation(cells)
    like, plain = (fix_for(now, change) for [change] in other_policies(now))
    after = qwdr.run(now.given.load(plain.set), engine="fast")
    then, days = (f"{run.shortest_lived.battery_days:,.0f}" for run in (now.summary, after))
    assert not plain.free and f"battery life from {then} to {days}" in plain.description
    assert ("leaves a with no second parent" in plain.description) == parents
    assert ("policy.options.parents=2" in like.set) == parents
    assert "policy.options.cells=fewest" in like.set and "no second parent" not in like.description
    found = [Found("policy", Change("Plan", plain.set), after)]
    [note] = _notes(now, found, SimpleNamespace(timed_out=False, too_long=False, outcomes={}), 1)
    assert "--set policy.options.cells=fewest" in note


def test_a_change_that_costs_neither_is_free():
    assert fix_for(situation("0ar 1rg 2as 3sg"), Change("Retry", ["retries=1"])).free
