"""How each flow's delays are distributed."""

from xml.etree.ElementTree import Element

import numpy as np

from qwdr.reports.figures import axis, figure, line, values
from qwdr.reports.markup import beside, note, section
from qwdr.reports.runs.results import Results

_MOST_POINTS = 400


def delays_section(results: Results) -> Element | None:
    within, beyond = [], []
    for f, colour in results.featured.items():
        delays, packets = results.histogram(f)
        if not len(delays):
            continue
        kept = np.unique(np.linspace(0, len(delays) - 1, _MOST_POINTS).round().astype(int))
        share = 100 * np.cumsum(packets) / packets.sum()
        name, x = results.flows[f].name, values(delays[kept] * results.scale)
        steps = {"color": colour, "width": 1.8, "shape": "hv"}
        within.append(line(name, [x[0], *x], [0, *share[kept]], colour, line=steps))
        beyond.append(line(name, x, (100 - share + 100 * packets / packets.sum())[kept], colour))
    if not within:
        return None
    across = axis(f"delay ({results.unit})")
    return section(
        "delays",
        "Delay distributions",
        note(
            "Of the packets delivered after the warm-up, for each flow that has a colour. "
            "A target bounds only the mean."
        ),
        beside(
            figure(
                "distribution",
                "Delivered within a delay",
                within,
                340,
                xaxis=across,
                yaxis=axis("packets (%)", range=[0, 102]),
            ),
            figure(
                "tail",
                "The tail: this late or later",
                beyond,
                340,
                xaxis=across,
                yaxis=axis("packets (%, log scale)", type="log", dtick=1, tickformat="~g"),
            ),
        ),
    )
