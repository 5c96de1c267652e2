"""The choices that importing and generating offer."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from qwdr_scenarios import limits
from qwdr_scenarios.errors import InputError, printable


class Format(StrEnum):
    NETJSON = "netjson"
    MESHVIEWER = "meshviewer"
    NODE_LINK = "node-link"
    GRAPHML = "graphml"
    GML = "gml"
    K7 = "k7"
    EDGES = "edges"
    POSITIONS = "positions"
    ADJACENCY = "adjacency"
    MOVEMENT = "movement"


class Repeats(StrEnum):
    BEST = "best"
    MEAN = "mean"


class Metric(StrEnum):
    ETX = "etx"
    TQ = "tq"
    PDR = "pdr"
    LOSS = "loss"
    RATE = "rate"
    SPEED = "speed"
    NONE = "none"


class GraphShape(StrEnum):
    LINE = "line"
    RING = "ring"
    GRID = "grid"
    TREE = "tree"
    RANDOM = "random"
    WAYPOINT = "waypoint"


class InterferenceModel(StrEnum):
    NODE = "node"
    TWO_HOP = "two-hop"
    ALL = "all"


class RoutingChoice(StrEnum):
    HOPS = "hops"
    AIRTIME = "airtime"
    DYNAMIC = "dynamic"


def within(option: str, value: float | None, least: float, most: float) -> None:
    if value is not None and not least <= value <= most:
        raise InputError(f"{option} {value}: choose a value from {least:,} to {most:,}")


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How to read a topology file, and what to keep of it."""

    format: Format | None = None
    encoding: str | None = None
    metric: Metric | None = None
    metric_column: str | None = None
    directed: bool = False
    positions: Path | None = None
    range: float | None = None
    keep_offline: bool = False
    keep_wired: bool = False
    largest_part: bool = False
    repeats: Repeats | None = None
    keep_loss: bool = False
    """A link's quality becomes its `loss`, and not a lower rate."""
    fit_bursts: bool = False
    """Its loss becomes a `markov` channel, where its samples allow. This needs `keep_loss`."""

    def __post_init__(self) -> None:
        if self.keep_loss and (
            self.range or self.metric in (Metric.RATE, Metric.SPEED, Metric.NONE)
        ):
            other = "--range" if self.range else f"--metric {self.metric}"
            raise InputError(f"--keep-loss needs delivery ratios, and {other} gives none; drop one")
        within("--range", self.range, 1e-9, 10**12)


@dataclass(frozen=True, kw_only=True)
class Design:
    """What to add to a topology to make it a scenario."""

    flows: int | Path | None = None
    """A number of random flows, or a table. The default is the file's demands."""
    load: float | None = 0.5
    """The share of capacity to offer. None keeps the flows' own rates."""
    max_hops: int | None = None
    rate: int = 100
    """Packets a slot on a perfect link."""
    fading: bool = False
    interference: InterferenceModel = InterferenceModel.NODE
    slots: int | None = None
    """By default, enough for any paths, or else 10,000."""
    seed: int = 1
    slot_duration: str | None = None
    packet_size: float | None = None
    routing: RoutingChoice | None = None
    """By default, `airtime` where links differ."""
    retries: str | None = None
    deadline: str | None = None
    reliability: str | None = None
    destination: str | Sequence[str] | None = None
    """This and the three before it stand for cells that a table of flows leaves out."""
    channels: str | None = None
    power: str | None = None
    frequency: str | None = None
    sensitivity: Sequence[str] | None = None
    """Each with its rate, as in `-90dBm=250kbit/s`."""
    path_loss_exponent: float | None = None

    @property
    def length(self) -> int:
        return self.slots or 10_000

    @property
    def has_radio(self) -> bool:
        return any((self.power, self.frequency, self.sensitivity, self.path_loss_exponent))

    @property
    def destinations(self) -> list[str]:
        given = self.destination
        return [given] if isinstance(given, str) else list(given or ())

    def hopping(self) -> int | list[int] | None:
        """The scenario's `channels`."""
        if self.channels is None:
            return None
        words = re.split(r"[\s,]+", self.channels.strip("[] ").removesuffix(","))
        found = [int(word) for word in words if re.fullmatch(r"[0-9]{1,9}", word)]
        is_count = len(words) == 1 and self.channels.strip() == words[0]
        size = sum(found) if is_count else len(found)
        if len(set(found)) < len(words) or not 1 <= size <= limits.CHANNELS:
            raise InputError(
                f"--channels {printable(self.channels)}: give a count from 1 to "
                f"{limits.CHANNELS:,}, or different channels such as 15,25,26,20"
            )
        return size if is_count else found

    def defaults(self, without: str = "") -> dict[str, float | str]:
        """Those of `retries`, `deadline` and `reliability` that were given, as scenario values."""
        from qwdr.importing import flow_values

        readers: dict[str, Callable[[str], float | str]] = {
            "retries": flow_values.retries,
            "deadline": lambda text: flow_values.deadline(text, "", None, self.slot_duration),
            "reliability": flow_values.reliability,
        }
        found = {}
        for name, read in readers.items():
            try:
                if name != without and (text := getattr(self, name)) is not None:
                    found[name] = read(text.strip())
            except ValueError as error:
                raise InputError(f"--{name} {printable(text)}: {error}") from None
        return found

    @property
    def flow_table(self) -> Path | None:
        return self.flows if isinstance(self.flows, Path) else None

    def __post_init__(self) -> None:
        from qwdr_scenarios.format.fields import seconds  # here, so that `--help` loads no pydantic

        if self.slot_duration is not None and not seconds(self.slot_duration):
            raise InputError(f"--slot-duration {self.slot_duration}: write a time, such as 1ms")
        if isinstance(self.flows, int):
            within("--flows", self.flows, 1, limits.IMPORTED_FLOWS)
        if self.destination is not None and self.flow_table is None:
            raise InputError("--destination is for the rows of a table; add --flows FILE")
        # A time needs a slot length, and one is yet to be assumed if the nodes move.
        self.defaults(without="" if self.slot_duration else "deadline")
        self.hopping()
        within("--packet-size", self.packet_size, 1e-3, 10**12)
        within("--load", self.load, 1e-6, 100)
        within("--max-hops", self.max_hops, 1, limits.NODES)
        within("--rate", self.rate, 1, limits.ARRIVAL_RATE)
        within("--slots", self.slots, 1, limits.SLOTS)
        within("--seed", self.seed, 0, 2**63 - 1)
