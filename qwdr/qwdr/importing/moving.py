"""Scenarios whose nodes move, and whose links follow from a radio."""

import math
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from qwdr.importing.flowtable import largest_packet
from qwdr.importing.raw import RawTopology
from qwdr.importing.settings import Design, Reading, RoutingChoice
from qwdr.importing.tidying import RatedLink
from qwdr_scenarios.errors import InputError, number, printable
from qwdr_scenarios.files.units import parse_rate
from qwdr_scenarios.format.conversions import Context
from qwdr_scenarios.format.fields import seconds
from qwdr_scenarios.format.mistakes import reworded
from qwdr_scenarios.format.movement import with_movement
from qwdr_scenarios.format.radio import Radio
from qwdr_scenarios.format.schema import Scenario

Data = dict[str, Any]
_USUAL: Data = {
    "power": "0dBm",
    "frequency": "2.4GHz",
    "sensitivity": ["-90dBm=1"],
    "path_loss_exponent": 2,
    "slot_duration": "10ms",
}
_USUAL_PACKET = 1500
_OPTIONS = {"rates": "sensitivity", "radio": "power", "movement": "area"}


def completed(design: Design, topology: RawTopology, encoding: str | None = None) -> Design:
    """With a whole radio, and slots that cover the paths. Each default is said aloud."""
    if design.rate != Design.rate:
        raise InputError(
            "--rate: a radio's rate goes with its sensitivity; write it as in "
            "--sensitivity=-90dBm=250kbit/s"
        )
    if design.max_hops is not None:
        raise InputError("--max-hops: hops change as nodes move; drop it")
    usual = {name: value for name, value in _USUAL.items() if getattr(design, name) is None}
    rates = (parse_rate(each.partition("=")[2]) for each in design.sensitivity or ())
    if design.packet_size is None and any(rate and rate[1].in_bits for rate in rates):
        table = design.flow_table
        if table and (size := largest_packet(table, encoding, topology.warnings)):
            design = replace(design, packet_size=size)
        else:
            usual["packet_size"] = _USUAL_PACKET
    if usual:
        given = (
            f"--{name.replace('_', '-')} {value[0] if isinstance(value, list) else value}"
            for name, value in usual.items()
        )
        topology.warnings.append(f"These were assumed, and change the results: {', '.join(given)}.")
    design = replace(design, routing=design.routing or RoutingChoice.DYNAMIC, **usual)
    last = max((site.path[-1][0] for site in topology.sites.values() if site.path), default=0)
    slot = float(seconds(design.slot_duration) or 1)
    if design.slots is None and last:
        design = replace(design, slots=math.ceil(round(last / slot, 6)))
    if last:
        run = number(design.length * slot)
        topology.say(f"The paths last {number(last)} s, and the run {run} s (--slots).")
    return design


def duration(design: Design) -> str:
    """The run's length as a time, so that it covers the same paths with slots of any length."""
    return f"{(design.length * (seconds(design.slot_duration) or Decimal(1))).normalize():f}s"


def refuse_link_options(reading: Reading, origin: str) -> None:
    plain = Reading(format=reading.format, encoding=reading.encoding)
    for name, value in vars(reading).items():
        if value != getattr(plain, name):
            text = f"{origin} holds paths, whose links follow from --power and --sensitivity"
            raise InputError(f"--{name.replace('_', '-')}: {text}; drop it")


def radio_keys(design: Design) -> Data:
    rates = []
    for each in design.sensitivity or ():
        power, _, rate = each.partition("=")
        if not rate:
            text = "give its rate too, as in -90dBm=250kbit/s, or -90dBm=1 for a packet a slot"
            raise InputError(f"--sensitivity {printable(each)}: {text}")
        rates.append({"sensitivity": power.strip(), "rate": rate.strip()})
    keys: Data = {"power": design.power, "frequency": design.frequency}
    keys |= {"path_loss_exponent": design.path_loss_exponent, "rates": rates}
    return keys | ({"fading": "rayleigh"} if design.fading else {})


def _sketch(design: Design, keys: Data) -> Scenario:
    """A scenario with no real traffic yet. Its faults are those of the options."""
    flow = {"name": "f", "source": "a", "destination": "b", "arrivals": {"rate": 0}}
    data = {
        "name": "sketch",
        "slots": design.length,
        "seed": design.seed,
        "nodes": [{"id": "a"}, {"id": "b"}],
    }
    data |= {"slot_duration": design.slot_duration, "packet_size": design.packet_size}
    data |= {"radio": radio_keys(design), "flows": [flow]} | keys
    try:
        return Scenario.model_validate(data, context=Context.given(data))
    except ValidationError as error:
        rows = []
        for place, text in reworded(error):
            name = str(place[:2][-1])
            rows.append(printable(f"--{_OPTIONS.get(name, name).replace('_', '-')}: {text}"))
        raise InputError("\n".join(dict.fromkeys(rows))) from None


def radio_of(design: Design) -> Radio:
    radio = _sketch(design, {}).radio
    assert radio is not None
    return radio


def ever_linked(topology: RawTopology, design: Design) -> list[RatedLink]:
    """The pairs that come within range at some time, between which flows can be chosen."""
    nodes = [{"id": site.id, "path": site.path} for site in topology.sites.values()]
    if len(nodes) < 2:
        fix = "add another, such as a base station that has only a starting position"
        raise InputError(f"{topology.origin}: has one node, and a network needs two; {fix}")
    sketch = _sketch(design, {"nodes": nodes, "movement": topology.movement})
    scenario, problems = with_movement(sketch, Path(), [])
    if problems:
        raise InputError("\n".join(f"{topology.origin}: {p.place[0]}: {p.text}" for p in problems))
    ranges = ", ".join(
        f"{number(metres)} m at {number(rate)}" for metres, rate in radio_of(design).ranges
    )
    topology.say(f"The radio's range, at each rate in packets a slot, is {ranges}.")
    return [RatedLink(link.start, link.end, 1) for link in scenario.links]


def sure_load_factor(scenario: Scenario) -> float:
    """How far the rates can grow and still fit at the slowest rate, whichever paths there are.

    A node is busy at most twice for a packet, and by Shannon's bound on edge colouring a schedule
    then needs three turns. Under wider interference, every hop may need its own.
    """
    assert scenario.radio is not None
    turns = len(scenario.nodes) - 1
    if scenario.interference.model == "node":
        turns = min(turns, 3)
    offered = sum(
        arrivals.rate / scenario.rate_factor(flow)
        for flow in scenario.flows
        for _, arrivals in flow.origins
    )
    slowest = scenario.radio.ranges[-1][1]
    return slowest / (turns * offered) if offered else 0
