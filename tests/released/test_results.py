"""Every bundled scenario under every policy, against the figures that release 0.1.0 gave."""

import json
from pathlib import Path

import pytest

import qwdr

LINES = (Path(__file__).parent / "formats/results-1.jsonl").read_text().splitlines()
ROWS = [json.loads(line) for line in LINES]


def figures(row, **options):
    found = qwdr.run(row["scenario"], policy=row["policy"], slots=row["slots"], **options)
    control = {kind: [cost.messages, cost.bytes] for kind, cost in found.control.by_kind.items()}
    return row | {"digest": found.digest, "collisions": found.collisions, "control": control}


@pytest.mark.parametrize("policy", sorted({row["policy"] for row in ROWS}))
@pytest.mark.parametrize(("engine", "most_slots"), [("fast", 3000), ("memory", 60)])
def test_digests_and_message_counts(policy, engine, most_slots):
    rows = [row for row in ROWS if row["policy"] == policy and row["slots"] <= most_slots]
    assert [figures(row, engine=engine) for row in rows] == rows
