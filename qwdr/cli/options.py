"""Options that several commands share, so that each has one name and one meaning."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

ScenarioArgument = Annotated[
    str, Argument(metavar="SCENARIO", help="A YAML or JSON file, or a bundled name.")
]
RunArgument = Annotated[Path, Argument(metavar="DIR", help="A stored run's folder.")]
Policy = Annotated[
    str | None, Option(metavar="NAME", help="A built-in policy, an entry point or module:Class.")
]
Slots = Annotated[int | None, Option(metavar="N", help="The length of the run.")]
Seed = Annotated[int | None, Option(metavar="N", help="The seed of every random draw.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="PATH=VALUE", help="Change a scenario value. May be repeated."),
]
AllowPolicy = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="Allow this plug-in policy to be imported. May be repeated."),
]
Json = Annotated[bool, Option("--json", help="Print the result as JSON, and nothing else.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what --out already holds.")]
