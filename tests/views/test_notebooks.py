"""Results in a notebook, and in a pipe."""

import os
import subprocess
from xml.etree import ElementTree

import pytest

import qwdr
from tests.commands import QWDR
from tests.views.networks import FLOWS, TITLE, hostile


def cells(result):
    table = ElementTree.fromstring(result._repr_html_())
    assert {each.tag for each in table.iter()} == {
        "table",
        "caption",
        "thead",
        "tbody",
        "tr",
        "th",
        "td",
    }
    assert table.find("caption").text.startswith(TITLE)
    names, *rows = ([cell.text for cell in row] for row in table.iter("tr"))
    return [dict(zip(names, row, strict=True)) for row in rows]


def test_a_summary_is_a_table_and_a_frame():
    summary = qwdr.run(hostile(), engine="memory")
    rows, frame = cells(summary), summary.to_frame().set_index("flow")
    assert [(row["flow"], row["verdict"]) for row in rows] == [
        (FLOWS[0], "met"),
        (FLOWS[1], "missed"),
    ]
    assert "on_time" not in rows[0]
    for flow in summary.flows:
        found = frame.loc[flow.name]
        assert (found.mean_delay, found.mean_delay_high) == (flow.mean_delay, flow.ci95[1])


def test_a_sweep_is_a_table_and_a_frame():
    sweep = qwdr.compare(hostile(), policies=["greedy"], engine="memory", seeds=1, processes=1)
    assert [(row["policy"], row["flow"]) for row in cells(sweep)] == [("greedy", f) for f in FLOWS]
    assert list(sweep.to_frame().mean_delay) == [row["mean_delay"] for row in sweep.rows]


RUN = ["run", "demo", "--engine", "memory", "--slots", "20", "--require-targets"]


@pytest.mark.parametrize(("arguments", "status"), [(["schema"], 0), (["--help"], 0), (RUN, 3)])
def test_a_reader_that_leaves_early_changes_nothing(arguments, status):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as pipe:
        done = subprocess.run(
            [*QWDR, *arguments], stdout=pipe, stderr=subprocess.PIPE, text=True, timeout=60
        )
    assert done.returncode == status
    assert done.stderr.startswith("targets not met") if status else not done.stderr
    assert len(done.stderr.splitlines()) <= 1
