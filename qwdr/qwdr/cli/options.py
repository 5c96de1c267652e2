"""Options that several commands share, so that each has one name and one meaning."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from qwdr_coordinator.timeouts import Timeouts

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
Engine = Annotated[
    str | None,
    Option(
        metavar="NAME", help="mqtt (agents on a broker), memory (no broker) or fast (compiled)."
    ),
]
Processes = Annotated[
    int, Option(metavar="N", min=1, help="Worker processes that host the agents.")
]
Out = Annotated[Path | None, Option(metavar="DIR", help="Store the run in this folder.")]
Record = Annotated[bool, Option("--record", help="Store every message too. It needs --out.")]
Optimality = Annotated[
    bool, Option("--optimality", help="Report the schedules' weight as a share of the best.")
]
RequireTargets = Annotated[
    bool, Option("--require-targets", help="Exit with status 3 unless every target is met.")
]

_BROKER = "Broker"
DEFAULT_BROKER = "mqtt://127.0.0.1:1883"
DEADLINE, WAIT = Timeouts.deadline, Timeouts.wait
Broker = Annotated[
    str, Option(metavar="URL", help="mqtt://HOST:PORT or mqtts://…", rich_help_panel=_BROKER)
]
OwnBroker = Annotated[
    str | None,
    Option(
        metavar="URL",
        help="An existing broker, or `mosquitto` or `amqtt` to choose which one is started.",
        rich_help_panel=_BROKER,
    ),
]
RunId = Annotated[
    str | None,
    Option(metavar="ID", help="Tells runs apart on a shared broker.", rich_help_panel=_BROKER),
]
Deadline = Annotated[
    float,
    Option(
        metavar="SECONDS",
        min=1,
        help="How long a silent node may take to return.",
        rich_help_panel=_BROKER,
    ),
]
Wait = Annotated[
    float,
    Option(
        metavar="SECONDS",
        min=1,
        help="How long to wait for the others to start.",
        rich_help_panel=_BROKER,
    ),
]
CaFile = Annotated[
    Path | None,
    Option(metavar="FILE", help="The broker's certificate authority.", rich_help_panel=_BROKER),
]
CertFile = Annotated[
    Path | None, Option(metavar="FILE", help="A client certificate.", rich_help_panel=_BROKER)
]
KeyFile = Annotated[
    Path | None, Option(metavar="FILE", help="That certificate's key.", rich_help_panel=_BROKER)
]
Username = Annotated[
    str | None, Option(metavar="NAME", help="Or set QWDR_USERNAME.", rich_help_panel=_BROKER)
]
PasswordFile = Annotated[
    Path | None, Option(metavar="FILE", help="Or set QWDR_PASSWORD.", rich_help_panel=_BROKER)
]
Host = Annotated[str, Option(metavar="ADDRESS", help="The address to listen on.")]
Port = Annotated[int, Option(metavar="N", min=0, max=65535, help="The port to listen on.")]
