"""The options and the output that `qwdr import` and `qwdr generate` share."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from qwdr.cli import console
from qwdr.topology.saving import save
from qwdr.topology.settings import InterferenceModel
from qwdr_scenarios.errors import InputError, printable

if TYPE_CHECKING:
    from qwdr.topology.drafting import Draft

_TRAFFIC, _RADIO = "Traffic", "Links"

Out = Annotated[
    Path | None,
    Option(metavar="SCENARIO", help="The YAML or .json file to write. Default: standard output."),
]
Flows = Annotated[
    str | None,
    Option(
        metavar="N|FILE",
        help="A number of random flows, or a CSV table of flows.",
        rich_help_panel=_TRAFFIC,
    ),
]
Load = Annotated[
    float | None,
    Option(
        metavar="SHARE",
        help="Scale the flows to this share of capacity.",
        show_default="0.5",
        rich_help_panel=_TRAFFIC,
    ),
]
KeepRates = Annotated[
    bool,
    Option(
        "--keep-rates",
        help="Take the flows' rates as packets a slot, unscaled.",
        rich_help_panel=_TRAFFIC,
    ),
]
MaxHops = Annotated[
    int | None,
    Option(metavar="N", help="The longest route of a random flow.", rich_help_panel=_TRAFFIC),
]
Rate = Annotated[
    int, Option(metavar="N", help="Packets a slot on a perfect link.", rich_help_panel=_RADIO)
]
Fading = Annotated[
    bool,
    Option("--fading", help="Rayleigh channels in place of fixed rates.", rich_help_panel=_RADIO),
]
Interference = Annotated[
    InterferenceModel, Option(help="Which links cannot be busy together.", rich_help_panel=_RADIO)
]
Slots = Annotated[int, Option(metavar="N", help="The length of the run.")]
Seed = Annotated[int, Option(metavar="N", help="The seed of random choices, and of the run.")]
SlotDuration = Annotated[
    str | None, Option(metavar="TIME", help="The length of a slot, such as 1ms.")
]


def flows_of(given: str | None) -> int | Path | None:
    if given is None:
        return None
    return int(given) if re.fullmatch(r"-?\d{1,30}", given) else Path(given)


def load_of(load: float | None, keep_rates: bool) -> float | None:
    if keep_rates and load is not None:
        raise InputError("--load scales the rates that --keep-rates keeps; give one of them")
    return None if keep_rates else 0.5 if load is None else load


def check_json(as_json: bool, out: Path | None) -> None:
    if as_json and out is None:
        raise InputError("--json prints the report, so the scenario needs a file; add --out")


def deliver(draft: "Draft", out: Path | None, as_json: bool) -> None:
    from qwdr.topology import writing

    wants_json = out is not None and out.suffix.lower() == ".json"
    save(writing.as_json(draft) if wants_json else writing.as_yaml(draft), out)
    counts = {section: len(draft.data[section]) for section in ("nodes", "links", "flows")}
    if as_json:
        notes = [note._asdict() for note in draft.notes]
        report = {"out": str(out), "title": draft.title, **counts, "notes": notes}
        console.print_json(report | {"warnings": draft.warnings})
    else:
        for line in (draft.title, *(f"- {note}" for note in draft.notes)):
            tell(line)
        if out:
            sizes = ", ".join(f"{section}: {count}" for section, count in counts.items())
            tell(f"Wrote {out} ({sizes}).")
    for warning in draft.warnings:
        console.err.print(f"warning: {warning}", style="yellow", soft_wrap=True)


def tell(line: str) -> None:
    console.err.print(printable(line), soft_wrap=True)
