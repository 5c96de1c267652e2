"""Shares that are written as percentages."""

import pytest

import qwdr
from tests.networks import line

PATHS = ["flows.f.reliability", "flows.f.max_loss", "links.a-b.loss", "control_loss"]


def loaded(path, value):
    return qwdr.load(line(flow={"deadline": 9}), settings={path: value})


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize(("text", "share"), [("99%", 0.99), ("99.9 %", 0.999), ("100%", 1)])
def test_a_percentage_is_its_share(path, text, share):
    assert loaded(path, text) == loaded(path, share)


@pytest.mark.parametrize(
    ("text", "words"),
    [("101%", "at most 100%"), ("0%", "more than 0"), ("99", "at most 1"), ("%", "a number")],
)
def test_a_bad_reliability_is_refused(text, words):
    with pytest.raises(qwdr.InputError, match=f"reliability: should be {words}"):
        loaded(PATHS[0], text)
