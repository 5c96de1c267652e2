"""`qwdr import` and `qwdr generate`, with the options and the output that they share."""

import re
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from qwdr.cli.options import Json, Overwrite
from qwdr.importing.settings import (
    Design,
    Format,
    GraphShape,
    InterferenceModel,
    Metric,
    Reading,
    Repeats,
    RoutingChoice,
)
from qwdr.saving import check_free, save
from qwdr.views.terminal import console
from qwdr_scenarios.errors import InputError

if TYPE_CHECKING:
    from qwdr.importing.drafting import Draft

_traffic = partial(Option, rich_help_panel="Traffic")
_links = partial(Option, rich_help_panel="Links")
_radio = partial(Option, rich_help_panel="The radio of nodes that move")


@dataclass
class Drafting:
    """What to add to a topology, and where the scenario goes."""

    out: Annotated[
        Path | None,
        Option(
            metavar="SCENARIO", help="The YAML or .json file to write. Default: standard output."
        ),
    ] = None
    flows: Annotated[
        str | None,
        _traffic(metavar="N|FILE", help="A number of random flows, or a CSV table of flows."),
    ] = None
    load: Annotated[
        float | None,
        _traffic(
            metavar="SHARE", help="Scale the flows to this share of capacity.", show_default="0.5"
        ),
    ] = None
    keep_rates: Annotated[
        bool, _traffic("--keep-rates", help="Take the flows' rates as packets a slot, unscaled.")
    ] = False
    max_hops: Annotated[
        int | None, _traffic(metavar="N", help="The longest route of a random flow.")
    ] = None
    destination: Annotated[
        list[str] | None,
        _traffic(
            metavar="NODE",
            help="Where the table's flows end, if it does not say. Repeat it for a choice.",
        ),
    ] = None
    deadline: Annotated[
        str | None, _traffic(metavar="TIME", help="For flows with none: slots, or such as 500ms.")
    ] = None
    reliability: Annotated[
        str | None,
        _traffic(metavar="SHARE", help="The share to meet a deadline.", show_default="99%"),
    ] = None
    routing: Annotated[
        RoutingChoice | None, _traffic(help="How flows with no route find their way.")
    ] = None
    rate: Annotated[
        int | None,
        _links(metavar="N", help="Packets a slot on a perfect link.", show_default="100"),
    ] = None
    retries: Annotated[
        str | None, _links(metavar="N|unlimited", help="How often a lost packet is sent again.")
    ] = None
    fading: Annotated[
        bool, _links("--fading", help="Rayleigh channels in place of fixed rates.")
    ] = False
    interference: Annotated[
        InterferenceModel, _links(help="Which links cannot be busy together.")
    ] = Design.interference
    channels: Annotated[
        str | None,
        _links(metavar="N|LIST", help="Channels to hop over: a count, or such as 15,25,26,20."),
    ] = None
    power: Annotated[
        str | None, _radio(metavar="POWER", help="What each node transmits.", show_default="0dBm")
    ] = None
    frequency: Annotated[
        str | None, _radio(metavar="HERTZ", help="Such as 868MHz.", show_default="2.4GHz")
    ] = None
    sensitivity: Annotated[
        list[str] | None,
        _radio(
            metavar="POWER=RATE",
            help="Such as -90dBm=250kbit/s. Repeat it for each rate.",
            show_default="-90dBm=1",
        ),
    ] = None
    path_loss_exponent: Annotated[
        float | None, _radio(metavar="N", help="Free space has 2.", show_default="2")
    ] = None
    slots: Annotated[
        int | None,
        Option(metavar="N", help="The length of the run.", show_default="10000, or a file's paths"),
    ] = None
    seed: Annotated[
        int, Option(metavar="N", help="The seed of random choices, and of the run.")
    ] = Design.seed
    slot_duration: Annotated[
        str | None, Option(metavar="TIME", help="The length of a slot, such as 1ms.")
    ] = None
    packet_size: Annotated[
        float | None, Option(metavar="BYTES", help="A packet's size, for rates in bits or bytes.")
    ] = None
    overwrite: Overwrite = False
    json: Json = False

    def design(self, *inputs: Path | None, usual_rate: int = Design.rate) -> Design:
        """Refuses bad options before any work is done. `inputs` must not be overwritten."""
        if self.keep_rates and self.load is not None:
            raise InputError("--load scales the rates that --keep-rates keeps; give one of them")
        given = {field.name: getattr(self, field.name) for field in fields(Design)}
        given["destination"] = self.destination or None
        given["sensitivity"] = self.sensitivity or None
        if self.flows is not None:
            given["flows"] = (int if re.fullmatch(r"-?\d{1,30}", self.flows) else Path)(self.flows)
        if self.load is None and not self.keep_rates:
            given["load"] = Design.load
        if self.rate is None:
            given["rate"] = usual_rate
        design = Design(**given)
        if self.json and self.out is None:
            raise InputError("--json prints the report, so the scenario needs a file; add --out")
        check_free(self.out, self.overwrite, *inputs, design.flow_table)
        return design


def deliver(draft: "Draft", out: Path | None, as_json: bool) -> None:
    from qwdr.importing import scenario_text

    wants_json = out is not None and out.suffix.lower() == ".json"
    save(scenario_text.as_json(draft) if wants_json else scenario_text.as_yaml(draft), out)
    counts = {
        section: len(getattr(draft.scenario, section)) for section in ("nodes", "links", "flows")
    }
    if as_json:
        notes = [note._asdict() for note in draft.notes]
        report = {"out": str(out), "title": draft.title, **counts, "notes": notes}
        console.print_json(report | {"warnings": draft.warnings})
    else:
        for line in (draft.title, *(f"- {note}" for note in draft.notes)):
            console.tell(line)
        if out:
            sizes = ", ".join(f"{section}: {count}" for section, count in counts.items())
            console.tell(f"Wrote {out} ({sizes}).")
    for warning in draft.warnings:
        console.err.print(f"warning: {warning}", style="yellow", soft_wrap=True)


def _file(*flags: str, help: str, metavar: str | None = None) -> object:
    return Option(*flags, help=help, metavar=metavar, rich_help_panel="Reading the file")


def import_(
    file: Annotated[Path, Argument(metavar="FILE", help="A topology file, which may be gzipped.")],
    format: Annotated[Format | None, _file(help="Read it as this, without detecting.")] = None,
    encoding: Annotated[
        str | None, _file(metavar="NAME", help="A code page, such as cp1252 or gbk.")
    ] = None,
    metric: Annotated[Metric | None, _file(help="What the links' numbers measure.")] = None,
    metric_column: Annotated[
        str | None, _file(metavar="NAME", help="The column or attribute that holds them.")
    ] = None,
    keep_loss: Annotated[
        bool, _file("--keep-loss", help="Keep delivery ratios as `loss`, on links of rate 1.")
    ] = False,
    fit_bursts: Annotated[
        bool, _file("--fit-bursts", help="As --keep-loss, and fit bursts of loss to timed samples.")
    ] = False,
    repeats: Annotated[
        Repeats | None, _file(help="Of a link listed again, keep the best rate or the mean.")
    ] = None,
    directed: Annotated[bool, _file("--directed", help="Every listed link is one-way.")] = False,
    positions: Annotated[
        Path | None, _file(metavar="FILE", help="A table of the nodes' positions.")
    ] = None,
    range: Annotated[
        float | None,
        _file(
            metavar="DISTANCE", help="Link nodes this close: metres, for latitude and longitude."
        ),
    ] = None,
    keep_offline: Annotated[
        bool, _file("--keep-offline", help="Keep offline nodes and links.")
    ] = False,
    keep_wired: Annotated[bool, _file("--keep-wired", help="Keep cable and VPN links.")] = False,
    largest_part: Annotated[
        bool, _file("--largest-part", help="Keep only the largest connected part.")
    ] = False,
    *,
    drafting: Drafting,
) -> None:
    """Turn a topology file into a scenario.

    Reads NetJSON, meshviewer and node-link JSON, GraphML, GML, K7, edge lists and positions,
    and movement from ns-2 files and tables of waypoints.
    """
    reading = Reading(
        format=format,
        encoding=encoding,
        metric=metric,
        metric_column=metric_column,
        repeats=repeats,
        keep_loss=keep_loss or fit_bursts,
        fit_bursts=fit_bursts,
        directed=directed,
        positions=positions,
        range=range,
        keep_offline=keep_offline,
        keep_wired=keep_wired,
        largest_part=largest_part,
    )
    design = drafting.design(file, positions, usual_rate=1 if reading.keep_loss else Design.rate)

    from qwdr.importing.drafting import import_topology

    deliver(import_topology(file, reading, design), drafting.out, drafting.json)


def generate(
    kind: Annotated[
        GraphShape, Argument(metavar="KIND", help="line, ring, grid, tree, random or waypoint.")
    ],
    nodes: Annotated[int, Option(metavar="N", help="The number of nodes.")] = 16,
    degree: Annotated[
        float, Option(metavar="N", help="Mean neighbours in a random network, away from its edge.")
    ] = 8,
    branching: Annotated[int, Option(metavar="N", help="Children of each node of a tree.")] = 2,
    area: Annotated[
        str | None,
        Option(
            metavar="METRES",
            help="For waypoints: a side, or WIDTH,DEPTH.",
            show_default="from --degree",
        ),
    ] = None,
    speed: Annotated[
        str | None,
        Option(metavar="M/S", help="For waypoints: one, or LEAST,MOST.", show_default="1,10"),
    ] = None,
    pause: Annotated[
        str | None, Option(metavar="SECONDS", help="At each waypoint: one, or LEAST,MOST.")
    ] = None,
    *,
    drafting: Drafting,
) -> None:
    """Write a scenario on a line, ring, grid, tree or random geometric graph, or on waypoints."""
    design = drafting.design()

    from qwdr.importing.generating import generate_draft

    draft = generate_draft(
        kind, nodes, design, degree=degree, branching=branching, area=area, speed=speed, pause=pause
    )
    deliver(draft, drafting.out, drafting.json)
