"""Options that several commands share, so that each has one name and one meaning.

A dataclass is a group of options, which a command takes as one parameter.
"""

from dataclasses import astuple, dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from qwdr.views.terminal import console
from qwdr_broker.address import LOCAL_BROKERS, BrokerAddress
from qwdr_coordinator.timeouts import Timeouts
from qwdr_scenarios.errors import InputError, printable

if TYPE_CHECKING:
    from qwdr_scenarios.format.schema import Scenario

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
ScheduleFile = Annotated[
    Path | None,
    Option(metavar="FILE", help="Play this table of cells, under policy `scheduled`."),
]
AllowPolicy = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="Allow this plug-in policy to be imported. May be repeated."),
]
Json = Annotated[bool, Option("--json", help="Print the result as JSON, and nothing else.")]
Verbose = Annotated[
    bool,
    Option(
        "--verbose",
        callback=console.set_verbose,
        help="Show the control messages, and each of several notes that are alike.",
    ),
]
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
Cores = Annotated[
    int | None, Option(metavar="N", min=1, help="Worker processes. By default, one for each core.")
]
Out = Annotated[Path | None, Option(metavar="DIR", help="Store the run in this folder.")]
Record = Annotated[bool, Option("--record", help="Store every message too. It needs --out.")]
Optimality = Annotated[
    bool, Option("--optimality", help="Report the schedules' weight as a share of the best.")
]
RequireTargets = Annotated[
    bool, Option("--require-targets", help="Exit with status 3 unless every target is met.")
]
UntilDecided = Annotated[
    bool,
    Option(
        "--until-decided",
        help="Take the slots or seeds that the verdicts need, by default on the fastest engine.",
    ),
]
Budget = Annotated[
    int | None,
    Option(
        metavar="SLOTS",
        help="The most slots, over all its seeds, that --until-decided may give one case. "
        "Default: 100 times as many as at first, and at least a million.",
    ),
]
Watch = Annotated[bool, Option("--watch", help="Serve the live view on --port.")]
Pace = Annotated[
    str | None,
    Option(metavar="TIME", help="The least wall time that a slot takes, such as 200ms or 2s."),
]

_on_broker = partial(Option, rich_help_panel="Broker")
DEFAULT_BROKER = "mqtt://127.0.0.1:1883"
NODE_TIMEOUT, WAIT = Timeouts.deadline, Timeouts.wait
Broker = Annotated[str, _on_broker(metavar="URL", help="mqtt://HOST:PORT or mqtts://…")]
OwnBroker = Annotated[
    str | None,
    _on_broker(
        metavar="URL",
        help="An existing broker, or `mosquitto` or `amqtt` to choose which one is started.",
    ),
]
RunId = Annotated[str | None, _on_broker(metavar="ID", help="Tells runs apart on a shared broker.")]
_seconds, _file = partial(_on_broker, metavar="SECONDS", min=1), partial(_on_broker, metavar="FILE")
NodeTimeout = Annotated[
    float,
    _seconds(
        "--node-timeout",
        "--deadline",
        help="How long a silent node may take to return. Its older name is --deadline.",
    ),
]
Wait = Annotated[float, _seconds(help="How long to wait for the others to start.")]
Host = Annotated[str, Option(metavar="ADDRESS", help="The address to listen on.")]
Port = Annotated[int, Option(metavar="N", min=0, max=65535, help="The port to listen on.")]
OutFile = Annotated[
    Path | None, Option(metavar="FILE", help="The file to write. Default: standard output.")
]


PAIR = "NODE COMMAND"  # the metavar of an option that takes two values
BETWEEN = "\0"  # those values, since no argument can hold it


def pair(flag: str, joined: str) -> tuple[str, str]:
    first, between, second = joined.partition(BETWEEN)
    if not between:
        raise InputError(printable(f"{flag} {first}: add a command after the node, in quotes"))
    return first, second


def changes(settings: list[str] | None) -> dict[str, Any]:
    from qwdr_scenarios.format.overrides import parse_settings  # here, so that help is quick

    return parse_settings(settings or ())


def playing(
    file: Path | None, settings: list[str] | None, *policies: str | None
) -> list[str] | None:
    """The settings for which --schedule is short, and then the others."""
    if file is None:
        return settings
    from qwdr_scenarios.format.overrides import written

    if any(policy not in (None, "scheduled") for policy in policies):
        raise InputError("--schedule is played by policy scheduled; drop it, or drop --policy")
    table = written("schedule", {"file": str(file.absolute())})
    return ["policy.name=scheduled", table, *(settings or ())]


@dataclass
class ScenarioOptions:
    """A scenario, and what to change in it."""

    scenario: ScenarioArgument
    policy: Policy = None
    slots: Slots = None
    seed: Seed = None
    settings: Settings = None

    @property
    def arguments(self) -> dict[str, Any]:
        named = {"policy": self.policy, "slots": self.slots, "seed": self.seed}
        return named | {"settings": changes(self.settings)}

    @property
    def words(self) -> list[str]:
        """As they are typed."""
        named = [("--policy", self.policy), ("--slots", self.slots), ("--seed", self.seed)]
        named += [("--set", setting) for setting in self.settings or ()]
        return [self.scenario, *(str(w) for pair in named if pair[1] is not None for w in pair)]

    def allowed(self, others: list[str] | None) -> list[str]:
        """A policy that is named on the command line may be imported."""
        return [*(others or ()), *filter(None, [self.policy])]

    def load(self) -> "Scenario":
        from qwdr_scenarios.loading import load

        return load(self.scenario, **self.arguments)


@dataclass
class Credentials:
    ca_file: Annotated[Path | None, _file(help="The broker's certificate authority.")] = None
    cert_file: Annotated[Path | None, _file(help="A client certificate.")] = None
    key_file: Annotated[Path | None, _file(help="The client certificate's key.")] = None
    username: Annotated[
        str | None,
        _on_broker(metavar="NAME", help="The account on the broker, or set QWDR_USERNAME."),
    ] = None
    password_file: Annotated[
        Path | None, _file(help="A file with its password, or set QWDR_PASSWORD.")
    ] = None

    def address(self, url: str) -> BrokerAddress:
        return BrokerAddress.parse(url, **vars(self))

    def own_broker(self, broker: str | None) -> BrokerAddress | str | None:
        """An existing broker's address, or else which broker to start."""
        if broker is not None and broker not in LOCAL_BROKERS:
            return self.address(broker)
        if any(astuple(self)):
            raise InputError(
                "certificates and passwords are for an existing broker; add --broker URL"
            )
        return broker
