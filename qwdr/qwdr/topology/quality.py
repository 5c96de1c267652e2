"""From a link's quality to its rate in packets a slot."""

import math
from collections import Counter
from collections.abc import Callable, Sequence

from qwdr.topology.attributes import as_number
from qwdr.topology.model import Edge, Topology
from qwdr.topology.settings import Metric, Reading
from qwdr_scenarios import limits
from qwdr_scenarios.errors import InputError, shown, suggest
from qwdr_scenarios.files.layout import key

COLUMNS = {
    "rate": Metric.RATE,
    "etx": Metric.ETX,
    **dict.fromkeys(("sourcetq", "tq"), Metric.TQ),
    **dict.fromkeys(("pdr", "prr", "deliveryratio", "packetdeliveryratio", "delivery"), Metric.PDR),
    **dict.fromkeys(("lq", "linkquality", "quality"), Metric.PDR),
    **dict.fromkeys(("loss", "packetloss", "lossrate"), Metric.LOSS),
    **dict.fromkeys(("capacity", "bandwidth", "speed", "linkspeedraw"), Metric.SPEED),
}
UNNAMED = ("weight", "cost", "value", "metric")  # could mean anything, so the user must say
# Attributes that name or join, and so measure nothing.
STRUCTURE = {"id", "key", "source", "from", "src", "target", "to", "dst", "destination", "directed"}
# A packet counts once it and its acknowledgement have both got through.
_WAY_BACK = {"sourcetq": "targettq", "lq": "nlq", "linkquality": "neighborlinkquality"}
_SPELLING = {"sourcetq": "source_tq", "targettq": "target_tq"}
_SPEEDS = (Metric.RATE, Metric.SPEED)

Rule = tuple[str, float, Callable[[float], float]]  # in words, the largest value, and as a rate


def rates(topology: Topology, reading: Reading, perfect: int) -> list[float | None]:
    """The rate of each of the topology's edges, before rounding. None is for want of a value."""
    edges, chosen = topology.edges, _choose(topology, reading)
    if reading.keep_loss and (chosen is None or chosen[1] in _SPEEDS):
        raise InputError(
            f"{topology.origin}: --keep-loss found no delivery ratios; name their column, as in "
            "--metric-column NAME --metric pdr"
        )
    if chosen is None:
        return [perfect] * len(edges)
    column, metric = chosen
    values = [_value(topology, edge, column) for edge in edges]
    back = (
        _WAY_BACK.get(column, "")
        if any(_WAY_BACK.get(column) in e.attributes for e in edges)
        else ""
    )
    topology.used |= {column, back}
    returns = [_value(topology, edge, back) if back else None for edge in edges]
    known = [value for value in values + returns if value is not None]
    words, most, rule = _rule(metric, known, perfect)
    spelling = _SPELLING | topology.headings
    twice = f", times the share that {spelling.get(back, back)} gives" if back else ""
    heading = spelling.get(column, column)
    if reading.keep_loss:
        ratio = words.replace(str(perfect), "1", 1).removeprefix("1 × ").format(heading)
        topology.say(f"A link's `loss` is 1 minus its delivery ratio, which is {ratio}{twice}.")
    else:
        topology.say(f"A link's rate is {words.format(heading)}{twice}, in whole packets a slot.")
    found: list[float | None] = []
    for edge, value, other in zip(edges, values, returns, strict=True):
        if wrong := [v for v in (value, other) if v is not None and not 0 <= v <= most]:
            allowed = "0 or more" if most > limits.LINK_RATE else f"from 0 to {most:g}"
            fix = "correct it, or say what the column is with --metric"
            topology.faults.add(
                edge.where, f"{column}: should be {allowed}, not {wrong[0]:g}; {fix}"
            )
        if value is None or wrong:
            found.append(None)
        else:
            found.append(rule(value) * (1 if other is None else rule(other) / perfect))
    if metric is Metric.ETX:
        low = (e for e, value in zip(edges, values, strict=True) if value and value < 1)
        topology.note("Links with an ETX below 1, given the full rate", low)
    return found


def _choose(topology: Topology, reading: Reading) -> tuple[str, Metric] | None:
    edges, metric = topology.edges, reading.metric
    present = Counter(name for edge in edges for name in edge.attributes)
    if metric is Metric.NONE:
        topology.say("Link quality was ignored, as asked, so every link has the full rate.")
        return None
    if reading.metric_column is not None:
        column = key(reading.metric_column)
        if column not in present:
            hint = suggest(column, present)
            raise InputError(f"{topology.origin}: no link has {reading.metric_column!r}. {hint}")
        if (metric := metric or COLUMNS.get(column)) is None:
            raise InputError(f"--metric-column {column}: say what it measures, as in --metric etx")
        return column, metric
    unnamed = [column for column in UNNAMED if column in present]
    if metric is not None:
        named = [column for column in COLUMNS if column in present]
        if fitting := [c for c in named if COLUMNS[c] is metric] + unnamed + named:
            return fitting[0], metric
        raise InputError(f"{topology.origin}: no {metric} found; name it with --metric-column")
    if topology.metric and topology.metric[0] in present:
        return topology.metric
    for column, meaning in COLUMNS.items():
        if reading.keep_loss and meaning in _SPEEDS:
            continue
        if column in present and _is_usable(column, meaning, edges):
            return column, meaning
    numeric = dict.fromkeys(
        name
        for edge in edges
        for name, value in edge.attributes.items()
        if name not in STRUCTURE and as_number(value) is not None
    )
    if unused := unnamed + [column for column in COLUMNS if column in present] + list(numeric):
        option = "--metric" if unnamed else "--metric-column and --metric"
        topology.say(
            "No attribute is known to give a link's quality, so each has the full rate. "
            f"To use one such as {shown(unused[0])}, say what it measures with {option}."
        )
    else:
        topology.say("The links state no quality, so each has the full rate.")
    return None


def _is_usable(column: str, meaning: Metric, edges: Sequence[Edge]) -> bool:
    if meaning is Metric.SPEED:  # often given for a few links only, or as text such as "10 Gbps"
        speeds = [as_number(edge.attributes.get(column)) for edge in edges]
        return None not in speeds and any(speeds)
    # Zigbee's `linkquality` repeats its LQI, which is no share of packets.
    return column != "linkquality" or any(
        edge.attributes.get(column) != edge.attributes.get("lqi") for edge in edges
    )


def _value(topology: Topology, edge: Edge, column: str) -> float | None:
    given = edge.attributes.get(column)
    value = math.inf if given == "INFINITE" else as_number(given)  # OLSR's word for a dead link
    if given is not None and value is None:
        reason = given if isinstance(given, ValueError) else f"{shown(given)} is not a number"
        fix = "" if isinstance(given, ValueError) else "; correct it, or use --metric none"
        topology.faults.add(edge.where, f"{column}: {reason}{fix}")
    return value


def _rule(metric: Metric, values: Sequence[float], perfect: int) -> Rule:
    # The scale follows most values, so that one slip is reported and does not change the rest.
    live = [value for value in values if value]  # 0 is a dead link on every scale
    large = 2 * sum(value > 1 for value in live) > len(live)
    whole = all(value.is_integer() for value in values)
    if metric is Metric.RATE and whole:
        return "its {}", limits.LINK_RATE, float
    if metric in _SPEEDS:
        top = max((value for value in values if 0 < value <= 1e30), default=1)
        words = f"{perfect} × {{}} / {top:g}, and at least 1"
        return words, 1e30, lambda value: value and max(1, perfect * value / top)
    # batadv-vis and graph.json give 255 / TQ, which reads like an ETX.
    inverse = metric is Metric.TQ and not whole and 1 <= min(live) < 2
    if metric is Metric.ETX or inverse:
        return f"{perfect} / {{}}", math.inf, lambda value: value and perfect / max(1, value)
    full = (255 if metric is Metric.TQ else 100) if large else 1
    share = f"{{}} / {full}" if large else "{}"
    if metric is Metric.LOSS:
        return f"{perfect} × (1 - {share})", full, lambda value: perfect * (1 - value / full)
    return f"{perfect} × {share}", full, lambda value: perfect * value / full
