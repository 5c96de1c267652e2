"""What cannot change a network's answer: the names and order of its nodes, or a faster link."""

import copy
import json
import math
import random
import re

import pytest

import qwdr
from tests.model.mixed import mixed

NAMES = ("z", "007", "7", "Ä b", "a-b", "a", "n0")


def written_out(data):
    """With its routes and paths, and no shadowing, since ties and draws follow names and rates."""
    document = qwdr.load(data).document()
    document.pop("movement", None)
    document.get("radio", {}).pop("shadowing", None)
    return document


def renamed(data, rng):
    """Nodes and links are in another order too."""
    names = rng.sample(NAMES, len(data["nodes"]))
    text = re.sub(r'"n(\d)"', lambda found: f'"{names[int(found[1])]}"', json.dumps(data))
    other = json.loads(text)
    for key in ("nodes", "links"):
        rng.shuffle(other[key])
    for link in other["links"]:
        if not link["directed"] and rng.random() < 0.5:
            link["from"], link["to"] = link["to"], link["from"]
    return other


def with_a_faster_link(data, rng):
    """If that link follows the radio, so do all of the radio's."""
    factor, data = rng.choice([1.1, 1.5, 3]), copy.deepcopy(data)
    link = rng.choice(data["links"])
    channel = link.get("channel", {})
    if "radio" in data and not channel and "rate" not in link:
        parts = data["radio"]["rates"]
    else:
        parts = link, channel
        link["gain"] *= factor
    for part in parts:
        for key in part.keys() & {"rate", "good_rate", "bad_rate"}:
            part[key] = factor * float(str(part[key]).removesuffix("/slot"))
    if "values" in channel:
        channel["values"] = [factor * each for each in channel["values"]]
    return data


def bounds(check):
    """On the load factor, with room for the sampling of channels."""
    found = check.capacity
    if found.upper_bound is None:
        return math.inf, math.inf
    doubt = 4 * found.sampling_error + 1e-6 * found.upper_bound
    return found.lower_bound - doubt, found.upper_bound + doubt


@pytest.mark.parametrize("seed", range(12))
def test_names_and_order_do_not_change_the_capacity(seed):
    data = written_out(mixed(seed)) | {"control_minislot": 0}  # which spares `check` a run
    first, second = map(qwdr.check, (data, renamed(data, random.Random(seed))))
    lower, upper = zip(bounds(first), bounds(second), strict=True)
    assert max(lower) <= min(upper)
    assert first.flows == second.flows


@pytest.mark.parametrize("seed", range(12))
def test_names_and_order_reverse_no_verdict(seed):
    """Under the order `scenario`, the first node in the list is meant to have an advantage."""
    data = written_out(mixed(seed, slots=3000))
    data["policy"]["order"] = "rotate"
    other = renamed(data, random.Random(seed))
    first, second = (qwdr.run(each, engine="fast").flows for each in (data, other))
    for one, two in zip(first, second, strict=True):
        assert {one.verdict, two.verdict} not in ({"met", "missed"}, {"met", "unstable"})


@pytest.mark.parametrize("seed", range(12))
def test_a_faster_link_never_lowers_the_capacity(seed):
    data = written_out(mixed(seed)) | {"control_minislot": 0}
    before, after = map(qwdr.check, (data, with_a_faster_link(data, random.Random(seed))))
    assert bounds(after)[1] >= bounds(before)[0]
