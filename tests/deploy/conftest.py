import pytest

HOSTILE = """\
version: 1
name: "${HOME}: demo"
slots: 300
nodes: [{id: "$x"}, {id: "a: b"}, {id: 节点}, {id: '--"q", #%{wait}'}, {id: host}]
links:
  - {from: "$x", to: "a: b", rate: 3}
  - {from: "a: b", to: 节点, rate: 4}
  - {from: 节点, to: '--"q", #%{wait}', rate: 3}
  - {from: 节点, to: host, rate: 2}
flows:
  - {name: $f, source: "$x", destination: '--"q", #%{wait}', arrivals: {process: trace, file: ../t.csv}}
  - {name: back, source: host, destination: "a: b", arrivals: {process: poisson, rate: 0.2}}
"""  # noqa: E501


@pytest.fixture
def hostile(tmp_path):
    """A scenario with awkward names, no routes, and a trace outside its own folder."""
    (tmp_path / "in").mkdir()
    (tmp_path / "t.csv").write_text("packets\n" + "1\n0\n0\n" * 100)
    (tmp_path / "in" / "odd.yaml").write_text(HOSTILE, encoding="utf-8")
    return tmp_path / "in" / "odd.yaml"
