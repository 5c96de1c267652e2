"""The scenario format. Checks that span several fields are in `validation`."""

from typing import Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
)

from qwdr_scenarios import limits
from qwdr_scenarios.files.units import Scale, parse_unit
from qwdr_scenarios.format.fields import (
    Chance,
    Coordinate,
    Model,
    Name,
    Positive,
    Seconds,
    Whole,
    omitted_at,
)
from qwdr_scenarios.format.rates import (
    ArrivalChance,
    ArrivalRate,
    LinkRate,
    PacketSize,
    SteadyRate,
    WholeRate,
    carried,
)
from qwdr_scenarios.format.times import Deadline, Delay, Minislot, Phase, Retries

MAX_LOSS, RELIABILITY = 0.01, 0.99
MeanSlots = Annotated[float, Field(ge=1, le=limits.SLOTS)]


def _chosen_by(key: str, default: str) -> Discriminator:
    def choose(value: Any) -> str:
        given = value.get(key, default) if isinstance(value, dict) else getattr(value, key, default)
        return f"<{given}>"  # the brackets set it apart from keys in an error's place

    return Discriminator(choose)


class Trace(Model):
    """One whole number a slot, written out or converted from a file."""

    file: str | None = None
    """A CSV file, relative to the scenario. Loading replaces it with `values`."""
    column: Name | None = None
    """Which column of the file to read, when it has several."""
    unit: Name | None = omitted_at(None)
    """The unit of that column, such as `Mbit/s` or `bytes`, if its heading has none."""
    time_column: Name | None = omitted_at(None)
    """Which column gives each row's time."""
    time_unit: Literal["ns", "us", "ms", "s", "min", "h"] | None = omitted_at(None)
    """The unit of the times, if their heading has none."""
    interval: Seconds | None = omitted_at(None)
    """How long each row lasts, such as `1s`, in a file with no times."""
    rows: Literal["slots", "intervals", "events", "totals"] | None = omitted_at(None)
    """Whether a row is one slot, lasts until the next, happens at its time, or is a sum."""
    values: Annotated[tuple[LinkRate, ...], Field(max_length=limits.TRACE_SLOTS)] = ()
    repeat: bool = False
    """Start again at the end. Without it, a trace must cover the run."""

    def mean(self, start: int, stop: int) -> float:
        """The mean value in the slots from `start` to `stop` - 1."""
        (first, skipped), (last, rest) = (divmod(slot, len(self.values)) for slot in (start, stop))
        laps = (last - first) * sum(self.values)
        return (laps + sum(self.values[:rest]) - sum(self.values[:skipped])) / (stop - start)


class Poisson(Model):
    process: Literal["poisson"] = "poisson"
    rate: ArrivalRate
    """Mean packets a slot, or a rate with a unit, such as `64kbit/s`."""


class Bernoulli(Model):
    process: Literal["bernoulli"]
    rate: ArrivalChance
    """The chance of one packet in a slot."""


class Constant(Model):
    process: Literal["constant"]
    rate: ArrivalRate
    """Packets a slot, evenly spaced."""
    phase: Phase = omitted_at(0.0)
    """How many slots later the packets come, or `random`, which is drawn for each source."""


class OnOff(Model):
    """Poisson arrivals during bursts, and none between them."""

    process: Literal["on-off"]
    rate: ArrivalRate
    """Mean packets a slot, over bursts and silences together."""
    mean_on: MeanSlots
    mean_off: MeanSlots


class ArrivalTrace(Trace):
    process: Literal["trace"]

    @property
    def rate(self) -> float:
        return sum(self.values) / max(1, len(self.values))


Arrivals = Annotated[
    Annotated[Poisson, Tag("<poisson>")]
    | Annotated[Bernoulli, Tag("<bernoulli>")]
    | Annotated[Constant, Tag("<constant>")]
    | Annotated[OnOff, Tag("<on-off>")]
    | Annotated[ArrivalTrace, Tag("<trace>")],
    _chosen_by("process", "poisson"),
]


class Radio(Model):
    """A channel whose rate is floor(bandwidth · ln(1 + γ/noise)), with γ scaled by distance."""

    bandwidth: Positive = 1
    noise: Positive = 1
    path_loss_exponent: Annotated[float, Field(ge=0, le=10)] = 2
    coherence: Annotated[Whole, Field(ge=1, le=limits.SLOTS)] = 1
    """Slots for which one fading draw holds."""


class Rayleigh(Radio):
    model: Literal["rayleigh"] = "rayleigh"


class Rician(Radio):
    model: Literal["rician"]
    k_factor: Annotated[float, Field(ge=0, le=1e6)]
    """Power of the direct path over that of the scattered ones (not in dB)."""


class Fixed(Radio):
    """No fading: the rate is `rate`, or else follows from the distance."""

    model: Literal["fixed"]
    rate: SteadyRate | None = None


class Markov(Model):
    """A good and a bad state, each lasting a geometric number of slots."""

    model: Literal["markov"]
    good_rate: WholeRate
    bad_rate: WholeRate = 0
    mean_good: MeanSlots
    mean_bad: MeanSlots


class RateTrace(Trace):
    model: Literal["trace"]


Channel = Annotated[
    Annotated[Rayleigh, Tag("<rayleigh>")]
    | Annotated[Rician, Tag("<rician>")]
    | Annotated[Fixed, Tag("<fixed>")]
    | Annotated[Markov, Tag("<markov>")]
    | Annotated[RateTrace, Tag("<trace>")],
    _chosen_by("model", "rayleigh"),
]
Buffer = Annotated[Whole, Field(ge=1, le=10**15)]


def needs_positions(channel: Channel) -> bool:
    return isinstance(channel, Radio) and getattr(channel, "rate", None) is None


class Node(Model):
    id: Name
    x: Coordinate | None = None
    y: Coordinate | None = None
    z: Coordinate | None = None
    buffer: Buffer | None = None
    """Packets that each of this node's flow queues can hold."""

    @property
    def position(self) -> tuple[float, float, float] | None:
        return None if self.x is None or self.y is None else (self.x, self.y, self.z or 0.0)


class Link(Model):
    start: Name = Field(alias="from")
    end: Name = Field(alias="to")
    directed: bool = False
    rate: SteadyRate | None = None
    """A whole number of packets a slot, or a rate with a unit, in place of a channel."""
    gain: Positive = 1
    channel: Channel | None = None
    """This link's own channel, in place of the scenario's."""
    loss: Chance = 0
    """The chance that a packet sent on this link is lost."""
    retries: Retries | None = None
    """This link's own limit, in place of the scenario's."""

    @property
    def directions(self) -> list[tuple[str, str]]:
        forward = (self.start, self.end)
        return [forward] if self.directed else [forward, (self.end, self.start)]


class Source(Model):
    """Where packets enter: a whole `route`, or a `source` from which to find one."""

    route: Annotated[tuple[Name, ...], Field(min_length=2)] | None = None
    source: Name | None = None
    arrivals: Arrivals | None = None


class Flow(Source):
    name: Name
    destination: Name | None = None
    sources: Annotated[tuple[Source, ...], Field(min_length=1)] | None = None
    """Several sources whose routes merge. One with no `arrivals` uses the flow's."""
    target_delay: Delay | None = None
    """Mean delay to meet, in slots or as a time such as `40ms`."""
    max_loss: Chance = omitted_at(MAX_LOSS)
    """The largest share of packets that may be dropped if `target_delay` is to be met."""
    deadline: Deadline | None = None
    """The longest delay at which a packet is on time. It is dropped once it cannot be."""
    reliability: Annotated[float, Field(gt=0, le=1)] = omitted_at(RELIABILITY)
    """The share of packets that must arrive within the deadline."""
    rate_unit: Name | None = omitted_at(None)
    """The unit in which results show its rates. By default, the one that the scenario uses."""

    @property
    def branches(self) -> list[tuple[tuple[str, ...], Arrivals]]:
        """Each source's route and arrivals, once the scenario is loaded."""
        found = [(s.route, s.arrivals or self.arrivals) for s in self.sources or (self,)]
        return [(route, arrivals) for route, arrivals in found if route and arrivals]

    @property
    def origins(self) -> list[tuple[str, Arrivals]]:
        """Each source's node and arrivals, whether or not it has a route."""
        found = [
            (s.route[0] if s.route else s.source, s.arrivals or self.arrivals)
            for s in self.sources or (self,)
        ]
        return [(node, arrivals) for node, arrivals in found if node and arrivals]

    @property
    def end(self) -> str:
        return self.destination or self.branches[0][0][-1]


class Interference(Model):
    model: Literal["node", "two-hop", "range"] = "node"
    range: Positive | None = None
    """Nodes this close cannot be busy on different links at once."""
    sets: tuple[tuple[tuple[Name, Name], ...], ...] = ()
    """Further sets, each a list of links [a, b] of which one may be busy at a time."""


class PolicySettings(Model):
    name: Name = "qwdr"
    k0: Annotated[float, Field(ge=0, le=1000)] = 0.01
    """How fast reviews lengthen with the total backlog."""
    alpha: Annotated[float, Field(gt=0, le=1e6)] = 1e-4
    """The gradient step of `qwdr`."""
    min_review: Annotated[int, Field(ge=1, le=limits.REVIEW)] = omitted_at(1)
    """The least length of a review in slots, over which the cost of control is spread."""
    cycles: Annotated[int, Field(ge=1, le=1000)] | None = None
    """Passes of the solver in each review. Each policy has its own default."""
    repeats: Annotated[int, Field(ge=1, le=1000)] = 10
    """Passes over the violated sets when a step of `qwdr` violates several."""
    a1: Annotated[float, Field(ge=0, le=1e6)] = 0.2
    a2: Annotated[float, Field(ge=0, le=1e6)] = 2
    weights: Literal["none", "logistic", "adaptive"] | None = None
    pressure: Literal["backpressure", "adaptive"] | None = None
    order: Literal["scenario", "colour", "rotate"] = "scenario"
    """The order in which transmitters update. With `rotate`, none is always first."""
    options: dict[str, Annotated[float | str, Field(union_mode="left_to_right")]] = Field(
        default_factory=dict
    )
    """Free settings for a plug-in policy."""


class Event(Model):
    """From `slot` on, a node or link has this `state`, or a flow has this rate or target."""

    slot: Whole
    node: Name | None = None
    link: tuple[Name, Name] | None = None
    flow: Name | None = None
    state: Literal["down", "up"] | None = None
    rate: ArrivalRate | None = None
    target_delay: Delay | None = None


def _named(value: object) -> object:
    return {"name": value} if isinstance(value, str) else value


class Scenario(Model):
    """A network, its traffic and the policy that controls it."""

    version: Annotated[int, Field(ge=1, le=1)] = 1
    name: Name = "scenario"
    slots: Annotated[Whole, Field(ge=1, le=limits.SLOTS)]
    warmup: Whole | None = None
    """Slots left out of the statistics. The default is a tenth of the run."""
    seed: Annotated[Whole, Field(lt=2**63)] = 1
    slot_duration: Seconds | None = None
    """The length of a slot, such as `1ms`. A bare number is in seconds."""
    packet_size: PacketSize | None = omitted_at(None)
    """The bytes in a packet, by which rates in bits or bytes are converted."""
    load: Annotated[float, Field(ge=0, le=1e6)] = 1
    """A factor on every arrival rate."""
    policy: Annotated[
        PolicySettings, BeforeValidator(_named, json_schema_input_type=PolicySettings | str)
    ] = Field(default_factory=PolicySettings)
    channel: Channel = Field(default_factory=Rayleigh)
    interference: Interference = Field(default_factory=Interference)
    routing: Literal["hops", "airtime", "dynamic"] = "hops"
    """For flows with no route: what their shortest path minimises, or that any link may be used."""
    retries: Retries = omitted_at(0)
    """How often a lost packet is sent again on one hop."""
    buffer: Buffer | None = None
    """Packets that each (node, flow) queue can hold. The default is no limit."""
    control_loss: Chance = 0
    """The chance that an agent misses a β_ex or a schedule claim."""
    control_minislot: Minislot = omitted_at(0.0)
    """How long one control transmission takes: a share of a slot, or a time."""
    nodes: Annotated[tuple[Node, ...], Field(min_length=2, max_length=limits.NODES)]
    links: Annotated[tuple[Link, ...], Field(min_length=1)]
    flows: Annotated[tuple[Flow, ...], Field(min_length=1)]
    events: tuple[Event, ...] = ()

    @property
    def warmup_slots(self) -> int:
        return self.slots // 10 if self.warmup is None else self.warmup

    @property
    def scale(self) -> Scale:
        return Scale.of(self.slot_duration, self.packet_size)

    def is_dynamic(self, flow: Flow) -> bool:
        """Whether the flow may use any link. If one source has a route, all get fixed routes."""
        return self.routing == "dynamic" and not flow.branches

    def rate_scale(self, flow: Flow) -> float:
        """One packet a slot, in the flow's `rate_unit`."""
        unit = parse_unit(flow.rate_unit or "")
        return float(1 / self.scale.packets(unit)) if unit else 1.0

    def channel_of(self, link: Link) -> Channel:
        channel, rate = link.channel or self.channel, link.rate
        if rate is None and isinstance(channel, Fixed):
            rate = channel.rate
        if rate is not None and rate % 1:  # Agents know only whole rates.
            return RateTrace.model_construct(model="trace", values=carried(rate), repeat=True)
        return channel if link.rate is None else Fixed(model="fixed", rate=link.rate)

    def document(self) -> dict[str, Any]:
        """Plain data that loads as this scenario, with every default written out."""
        return self.model_dump(mode="json", exclude_none=True)
