"""A small scenario to vary, and ways to damage a file."""

import pytest
from hypothesis import strategies as st

from qwdr_scenarios.errors import InputError
from qwdr_scenarios.loading import load

LINE = """\
slots: 100
channel: {model: rayleigh, bandwidth: 4}
nodes:
  - {id: a, x: 0, y: 0}
  - {id: b, x: 0.3, y: 0}
  - {id: c}
links:
  - {from: a, to: b}
  - {from: b, to: c, rate: 5}
flows:
  - name: voice
    route: [a, b, c]
    arrivals: {process: poisson, rate: 0.8}
    target_delay: 12
"""


def write(folder, content, name="s.yaml"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def refusal(function, *arguments, **options):
    with pytest.raises(InputError) as caught:
        function(*arguments, **options)
    return str(caught.value)


def network(links, flows, nodes=None, **rest):
    """A scenario from links such as "ab" or ("ab", {...}), and routes such as "abc" or flows."""
    links = [(link, {"rate": 1}) if isinstance(link, str) else link for link in links]
    flows = [{"route": list(flow)} if isinstance(flow, str) else flow for flow in flows]
    nodes = nodes or sorted({node for ends, _ in links for node in ends})
    return load(
        {
            "slots": 100,
            "nodes": [node if isinstance(node, dict) else {"id": node} for node in nodes],
            "links": [{"from": a, "to": b, **more} for (a, b), more in links],
            "flows": [{"name": f"f{i}", "arrivals": {"rate": 1}, **f} for i, f in enumerate(flows)],
            **rest,
        }
    )


_SPLINTERS = [
    *(bytes([byte]) for byte in b"\0\t\n\r \"'#%&*,-.:;<>[]{}|\x1b\xff"),
    *(b"nan", b"1e999", b"-1", b"0", b"null", b"true", b"[]", b"{}", b"9" * 400, b"1e-320"),
    *(b"\\ud800", b"\xc2\xb2", b"\xe2\x80\xa8", b"<<: ", b"*a", b"\xd9\xa3"),
]


@st.composite
def damaged(draw, sample):
    """The sample with a few pieces cut out, repeated or replaced, and perhaps its end lost."""
    data = sample if isinstance(sample, bytes) else sample.encode()
    random = draw(st.randoms(use_true_random=True))
    for _ in range(random.randint(1, 3)):
        start = random.randrange(len(data) + 1)
        stop = start + random.choice([0, 1, 1, 2, 5, 20])
        piece = random.choice([b"", data[start:stop] * 2, *random.sample(_SPLINTERS, 3)])
        data = data[:start] + piece + data[stop:]
    return data[: random.randrange(len(data) + 1)] if random.random() < 0.1 else data
