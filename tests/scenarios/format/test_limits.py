import gzip

import pytest

from qwdr_scenarios import limits
from qwdr_scenarios.loading import load
from tests.scenarios.format.traces import read_trace
from tests.scenarios.samples import LINE, refusal, write


def test_a_large_file_is_refused(tmp_path):
    with (path := tmp_path / "large.yaml").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    assert "size limit of 64 MiB" in refusal(load, path)


def test_unpacking_stops_at_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 2**20)
    assert "limit of 1 MiB" in refusal(load, write(tmp_path, gzip.compress(b" " * 2**21)))


def test_cut_gzip_data_is_refused(tmp_path):
    assert "cut short" in refusal(load, write(tmp_path, gzip.compress(LINE.encode())[:-9]))


@pytest.mark.parametrize("opening", ["name: ", '{"name": '])
@pytest.mark.parametrize("depth", [40, 100_000])
def test_deep_nesting_is_refused(tmp_path, opening, depth):
    text = opening + "[" * depth + "]" * depth + "}" * opening.count("{")
    assert "nested over 32 levels" in refusal(load, write(tmp_path, text))


def test_aliases_cannot_multiply_without_bound(tmp_path):
    levels = [f"k{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 9)}]" for i in range(1, 12)]
    text = "\n".join(["k0: &a0 [x]", *levels])
    assert "aliases expand" in refusal(load, write(tmp_path, text))


def test_an_alias_cannot_hold_itself(tmp_path):
    assert "no complete &a" in refusal(load, write(tmp_path, "nodes: &a [*a]"))


def test_too_many_nodes_are_refused():
    nodes = [{"id": i} for i in range(limits.NODES + 1)]
    assert "at most 100,000" in refusal(load, "demo", settings={"nodes": nodes})


@pytest.mark.parametrize(
    "settings",
    [
        {"flows.F6.arrivals.rate": 2e6},
        {"load": 1e6},
        {"flows.F6.arrivals": {"process": "on-off", "rate": 1e5, "mean_on": 1, "mean_off": 99}},
    ],
)
def test_the_peak_arrival_rate_is_bounded(settings):
    assert "1e+06" in refusal(load, "demo", settings=settings)


@pytest.mark.parametrize("limit", ["TRACE_SLOTS", "TABLE_LINES", "TABLE_CELLS", "LINE_CHARACTERS"])
def test_a_long_trace_is_refused(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 10)
    assert "limit of 10" in refusal(read_trace, write(tmp_path, "# a long comment\n" + "1\n" * 11))


def test_a_far_slot_is_refused_before_the_gap_is_filled(tmp_path):
    assert "line 3" in refusal(read_trace, write(tmp_path, "slot,packets\n0,1\n9000000000,1\n"))
