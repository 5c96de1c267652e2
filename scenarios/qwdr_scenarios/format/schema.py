"""The scenario format. Checks that span several fields are in `validation`."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, get_args

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue

from qwdr_scenarios import limits
from qwdr_scenarios.files.units import Scale, parse_unit
from qwdr_scenarios.format.arrival_models import ArrivalTrace, Bernoulli, Constant, OnOff, Poisson
from qwdr_scenarios.format.cells import FIRST_CHANNEL, CellTable, Channels, Loss
from qwdr_scenarios.format.channel_models import RateTrace
from qwdr_scenarios.format.conversions import (
    AckLoss,
    ArrivalRate,
    Deadline,
    Delay,
    Minislot,
    Moment,
    PacketSize,
    Retries,
    RunLength,
    SteadyRate,
    converted_for,
)
from qwdr_scenarios.format.coverage import Coverage, Geometry, Recent, Setting
from qwdr_scenarios.format.energy import MAINS, Battery, Energy
from qwdr_scenarios.format.fields import (
    Coordinate,
    Model,
    Name,
    Positive,
    Reliability,
    Seconds,
    Share,
    Whole,
    omitted_at,
)
from qwdr_scenarios.format.live import Address, Live
from qwdr_scenarios.format.markov import Markov
from qwdr_scenarios.format.path_loss import Fixed, Rayleigh, Rician, steady
from qwdr_scenarios.format.paths import Movement, Path
from qwdr_scenarios.format.patterns import pattern_of
from qwdr_scenarios.format.radio import Radio
from qwdr_scenarios.format.radio_channel import RadioChannel

LINK_MODEL = 2
SCHEDULED, PLANNED = "scheduled", "planned"  # the policies that have a table of cells
MAX_LOSS, RELIABILITY = 0.01, 0.99


def _chosen_by(key: str, default: str) -> Discriminator:
    def choose(value: Any) -> str:
        given = value.get(key, default) if isinstance(value, dict) else getattr(value, key, default)
        return f"<{given}>"  # the brackets set it apart from keys in an error's place

    return Discriminator(choose)


Arrivals = Annotated[
    Annotated[Poisson, Tag("<poisson>")]
    | Annotated[Bernoulli, Tag("<bernoulli>")]
    | Annotated[Constant, Tag("<constant>")]
    | Annotated[OnOff, Tag("<on-off>")]
    | Annotated[ArrivalTrace, Tag("<trace>")]
    | Annotated[Live, Tag("<live>")],
    _chosen_by("process", "poisson"),
]


_Written = (
    Annotated[Rayleigh, Tag("<rayleigh>")]
    | Annotated[Rician, Tag("<rician>")]
    | Annotated[Fixed, Tag("<fixed>")]
    | Annotated[Markov, Tag("<markov>")]
    | Annotated[RateTrace, Tag("<trace>")]
)
Channel = Annotated[_Written, _chosen_by("model", "rayleigh")]
LinkChannel = Annotated[
    _Written | Annotated[RadioChannel, Tag("<radio>")], _chosen_by("model", "rayleigh")
]
Buffer = Annotated[Whole, Field(ge=1, le=10**15)]


def kinds(union: Any) -> dict[str, type[Model]]:
    """The classes in `Arrivals` or `Channel`, by the name that a scenario gives each."""
    return {tag.tag[1:-1]: kind for kind, tag in map(get_args, get_args(get_args(union)[0]))}


class Node(Model):
    id: Name
    """Text or an integer, of 1 to 200 characters. Case matters."""
    x: Coordinate | None = None
    """A coordinate, in any one unit. With a `radio`, that is the metre."""
    y: Coordinate | None = None
    """A coordinate, in the same unit."""
    z: Coordinate | None = None
    """The height, which is 0 if it is left out."""
    path: Path | None = None
    """In place of a position: points `[time, x, y]` or `[time, x, y, z]`, in seconds and metres."""
    buffer: Buffer | None = None
    """This node's own value of `buffer`, in place of the scenario's."""
    battery: Battery | None = omitted_at(None)
    """This node's own `battery`, in place of the scenario's, or `mains` for none."""
    address: Address | None = None
    """Its IPv4 address for real programs. By default, node n of the list has 198.18.0.n."""
    excused: bool = omitted_at(False)
    """Keep its drops, and its own sources being cut off, out of verdicts and their shares."""

    @property
    def position(self) -> tuple[float, float, float] | None:
        """When the run starts."""
        if self.path:
            x, y, z, *_ = *self.path[0][1:], self.z or 0.0
            return x, y, z
        return None if self.x is None or self.y is None else (self.x, self.y, self.z or 0.0)

    @property
    def way(self) -> Path:
        """Its path, which is one point if it stands still."""
        if self.path and self.z and len(self.path[0]) == 3:
            return tuple((*point, self.z) for point in self.path)
        return self.path or ((0.0, *(self.position or (0.0, 0.0, 0.0))),)


class Link(Model):
    start: Name = Field(alias="from")
    """The id of one end, which is the transmitter of a directed link."""
    end: Name = Field(alias="to")
    """The id of the other end."""
    directed: bool = False
    """Whether it is one-way. Two directed links can give each direction its own values."""
    rate: SteadyRate | None = None
    """Packets a slot, or a rate with a unit, in place of a channel."""
    gain: Positive = 1
    """A factor on the signal γ."""
    channel: Channel | None = None
    """This link's own channel, in place of the scenario's."""
    loss: Loss = 0.0
    """The chance that a packet sent on this link is lost, or a mapping from channel to that."""
    retries: Retries | None = None
    """This link's own limit on retries, in place of the scenario's."""
    ack_loss: AckLoss | None = None
    """This link's own `ack_loss`, in place of the scenario's."""

    @property
    def directions(self) -> list[tuple[str, str]]:
        forward = (self.start, self.end)
        return [forward] if self.directed else [forward, (self.end, self.start)]


class Source(Model):
    """Where packets enter: a whole `route`, or a `source` from which to find one."""

    route: Annotated[tuple[Name, ...], Field(min_length=2)] | None = None
    """The nodes from source to destination, with no loop."""
    source: Name | None = None
    """In place of `route`: the node at which packets enter."""
    arrivals: Arrivals | None = None
    """The arrival process."""


class Flow(Source):
    name: Name
    """A name that no other flow has."""
    destination: Name | None = None
    """The node at which packets are delivered. A `route` implies it."""
    destinations: Annotated[tuple[Name, ...], Field(min_length=1)] | None = None
    """In place of `destination`: several nodes, any of which will do."""
    sources: Annotated[tuple[Source, ...], Field(min_length=1)] | None = None
    """Several sources whose routes merge. One with no `arrivals` uses the flow's."""
    target_delay: Delay | None = None
    """Mean delay to meet, in slots or as a time such as `40ms`."""
    max_loss: Share = omitted_at(MAX_LOSS)
    """The largest share of packets that may be dropped if `target_delay` is to be met."""
    deadline: Deadline | None = None
    """The longest delay at which a packet is on time. It is dropped once it cannot be."""
    reliability: Reliability = omitted_at(RELIABILITY)
    """The share of packets that must arrive within the deadline, such as 0.99 or `99%`."""
    rate_unit: Name | None = omitted_at(None)
    """The unit in which results show its rates. By default, the one that the scenario uses."""
    packet_size: PacketSize | None = omitted_at(None)
    """The bytes in each of its packets, in place of the scenario's. Smaller ones take less air."""

    @model_validator(mode="wrap")
    @classmethod
    def _in_own_packets(cls, data: Any, validate: Any, info: ValidationInfo) -> Any:
        return converted_for("name", data, validate, info)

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
    def live(self) -> Live | None:
        """Its arrivals, if they come from real programs. It then has one source."""
        return self.arrivals.live if self.arrivals else None

    def with_recording(self, recorded: tuple[tuple[int, int], ...] | None) -> "Flow":
        live = self.live
        return self.model_copy(update={"arrivals": live.with_recording(recorded)}) if live else self

    @property
    def uncounted_slots(self) -> int:
        """The most that its delays leave out: a program's packet waits for its slot to end."""
        return 1 if self.live else 0

    @property
    def deadline_slots(self) -> int:
        """The longest delay, in whole slots, that is on time, or 0 if there is no deadline."""
        return int(self.deadline + 1e-9) - self.uncounted_slots if self.deadline else 0

    @property
    def ends(self) -> tuple[str, ...]:
        """The nodes at which its packets are delivered."""
        return self.destinations or (self.destination or self.branches[0][0][-1],)

    @property
    def end(self) -> str:
        """The first of those."""
        return self.ends[0]

    @property
    def named_ends(self) -> str:
        return " or ".join(map(repr, self.ends))


class Interference(Model):
    model: Literal["node", "two-hop", "range", "all"] = "node"
    """Which interference sets there are besides each node's own."""
    range: Positive | None = None
    """For model `range`: nodes this close cannot be busy on different links at once."""
    sets: tuple[tuple[tuple[Name, Name], ...], ...] = ()
    """Further sets, each a list of links [a, b] of which one may be busy at a time."""

    @property
    def adds_sets(self) -> bool:
        return self.model != "node" or bool(self.sets)


RELEASED_OPTIONS = {"delay-aware": {"give_way": 0.0}}
"""By policy, the options that release 0.2.0 lacked, with the values that give its results."""


PLAN_OPTIONS: dict[str, tuple[float | str, ...]] = {"parents": (1, 2), "cells": ("all", "fewest")}


def with_plan_options(policy: Any) -> Any:
    """The options of `planned` may also stand beside its name."""
    if not isinstance(policy, dict) or not isinstance(policy.get("options", {}), dict):
        return policy
    beside = {key: policy[key] for key in PLAN_OPTIONS if key in policy}
    rest = {key: value for key, value in policy.items() if key not in beside}
    return rest | {"options": policy.get("options", {}) | beside} if beside else policy


class PolicySettings(Model):
    name: Name = "qwdr"
    """A built-in policy, or a plug-in, which is imported only with `--allow-policy`."""
    k0: Annotated[float, Field(ge=0, le=1000)] = 0.01
    """A review lasts ceil(max(1, ln(1 + `k0` · total backlog))) slots."""
    alpha: Annotated[float, Field(gt=0, le=1e6)] = 1e-4
    """The gradient step of `qwdr`."""
    min_review: Annotated[int, Field(ge=1, le=limits.REVIEW)] = omitted_at(1)
    """The fewest data slots in a review, unless an event or the run's end cuts it short."""
    max_review: Annotated[int, Field(ge=1, le=limits.REVIEW)] = omitted_at(limits.REVIEW)
    """The greatest length of a review in slots, whatever the policy would choose."""
    cycles: Annotated[int, Field(ge=1, le=1000)] | None = None
    """Passes of the solver in each review. Each policy has its own default."""
    repeats: Annotated[int, Field(ge=1, le=1000)] = 10
    """Passes over the violated sets when a step of `qwdr` violates several."""
    a1: Annotated[float, Field(ge=0, le=1e6)] = 0.2
    """The most that the logistic weight of a flow with a target rises above 1."""
    a2: Annotated[float, Field(ge=0, le=1e6)] = 2
    """How steeply that weight rises as the flow's backlog passes λ · target."""
    weights: Literal["none", "logistic", "adaptive"] | None = None
    """How targets weight a queue's priority. Each policy has its own default."""
    weight_scales_rate: bool = omitted_at(False)
    """Whether a logistic weight also multiplies the link's rate, by at most 1 + `a1`."""
    pressure: Literal["backpressure", "adaptive"] | None = None
    """How a queue's length sets its priority. Each policy has its own default."""
    order: Literal["scenario", "colour", "rotate"] = "scenario"
    """The order in which transmitters update. With `rotate`, none is always first."""
    options: dict[str, Annotated[float | str, Field(union_mode="left_to_right")]] = Field(
        default_factory=dict
    )
    """Values, by name, for the options that the policy declares."""

    @model_validator(mode="before")
    @classmethod
    def _with_plan_options(cls, data: Any) -> Any:
        return with_plan_options(data)

    @property
    def plan(self) -> tuple[int, bool]:
        """For policy `planned`: a node's parents, and whether it gets the fewest cells."""
        return int(self.options.get("parents", 1)), self.options.get("cells") == "fewest"

    @property
    def most_scaling(self) -> float:
        """The largest factor by which a weight may multiply a link's rate."""
        return 1.0 + self.a1 * self.weight_scales_rate


class Event(Model):
    """From `slot` on, a node or link has this `state`, or a flow has this rate or target."""

    slot: Moment
    """The first slot in which the change holds, or a time."""
    node: Name | None = None
    """The node whose `state` changes."""
    link: tuple[Name, Name] | None = None
    """The two ends of the link whose `state` changes, in both directions."""
    flow: Name | None = None
    """The flow whose `rate`, `target_delay` or both change."""
    state: Literal["down", "up"] | None = None
    """Whether the node or link works from now on."""
    rate: ArrivalRate | None = None
    """The flow's total mean rate. Its sources keep their proportions."""
    target_delay: Delay | None = None
    """The flow's new target."""

    @model_validator(mode="wrap")
    @classmethod
    def _in_the_flows_packets(cls, data: Any, validate: Any, info: ValidationInfo) -> Any:
        return converted_for("flow", data, validate, info)


_geometries, _coverages = Recent[Geometry](), Recent[Coverage]()


def _named(value: object) -> object:
    return {"name": value} if isinstance(value, str) else value


class Scenario(Model):
    """A network, its traffic and the policy that controls it."""

    version: Annotated[int, Field(ge=1, le=1)] = 1
    """The version of this format."""
    name: Name = "scenario"
    """The name in results. A scenario that is read from a file defaults to the file's name."""
    slots: RunLength
    """The length of the run, in slots or as a time such as `480s` or `8min`."""
    warmup: Whole | None = None
    """Slots left out of the statistics. The default is a tenth of the run, or 0 if nodes move."""
    seed: Annotated[Whole, Field(lt=2**63)] = 1
    """With the scenario, it fixes every random draw."""
    slot_duration: Seconds | None = None
    """A time in `s`, `ms` or `us`, or bare seconds. With it, results show milliseconds."""
    packet_size: PacketSize | None = omitted_at(None)
    """The bytes in a packet, by which rates in bits are converted. Links count such packets."""
    load: Annotated[float, Field(ge=0, le=1e6)] = 1
    """A factor on every arrival rate, including those of traces and events."""
    policy: Annotated[
        PolicySettings, BeforeValidator(_named, json_schema_input_type=PolicySettings | str)
    ] = Field(default_factory=PolicySettings)
    """A policy's name, or its name and settings. The default is `qwdr`."""
    channel: Channel = Field(default_factory=Rayleigh)
    """The channel of links with no `rate` or `channel` of their own. The default is Rayleigh."""
    radio: Radio | None = None
    """In place of `channel`: a radio, from which links and their rates follow by distance."""
    movement: Movement | None = None
    """A file of paths, or a model that draws them."""
    interference: Interference = Field(default_factory=Interference)
    """Which links cannot be busy together. By default, those that share a node."""
    channels: Channels | None = None
    """The number of radio channels, or their hopping sequence as a list."""
    schedule: CellTable | None = None
    """The table of cells that policy `scheduled` plays."""
    routing: Literal["hops", "airtime", "dynamic"] = "hops"
    """For flows with no route: fewest hops, least airtime, or a choice at each hop."""
    retries: Retries = omitted_at(0)
    """How often a lost packet is sent again on one hop."""
    ack_loss: AckLoss = omitted_at(0)
    """The chance that an acknowledgement is lost, or `reverse` for the loss of the way back."""
    duplicates: Literal["dropped", "forwarded"] = omitted_at("dropped")
    """What a node does with the copy of a packet that it has already received."""
    buffer: Buffer | None = None
    """Packets that each (node, flow) queue can hold. The default is no limit."""
    control_loss: Share = 0
    """The chance that an agent misses a β_ex, a schedule claim or published values."""
    control_minislot: Minislot = omitted_at(0.0)
    """How long one control transmission takes: a share of a slot, or a time."""
    energy: Energy | None = omitted_at(None)
    """What a radio draws. With this or a `battery`, results give each node's current."""
    battery: Battery | None = omitted_at(None)
    """What each node's battery holds, such as `2600mAh`."""
    nodes: Annotated[tuple[Node, ...], Field(max_length=limits.NODES)] = Field(
        (), validate_default=True
    )
    """The nodes, at least two with any that a movement file adds."""
    links: tuple[Link, ...] = ()
    """The links, at least one unless there is a `radio`."""
    flows: Annotated[tuple[Flow, ...], Field(min_length=1)]
    """The flows, at least one."""
    events: tuple[Event, ...] = ()
    """Changes during the run."""
    planned_slots: Annotated[Whole, Field(ge=1, le=limits.SLOTS)] | None = None
    """The length that plans and paths are made for, if not `slots`. `qwdr emulate` sets it."""
    link_model: Literal[1, 2] = omitted_at(LINK_MODEL)
    """Leave it out. Opening a run that an earlier release stored sets it to 1, where it matters."""

    @field_validator("nodes")
    @classmethod
    def _at_least_two(cls, nodes: tuple[Node, ...], info: ValidationInfo) -> tuple[Node, ...]:
        if len(nodes) < 2 and "movement" in info.data:  # a faulty one reports itself
            movement = info.data["movement"]
            if not (movement and movement.file):
                raise ValueError("needs at least 2 entries; add some")
        return nodes

    @property
    def warmup_slots(self) -> int:
        return self.slots // 10 if self.warmup is None else self.warmup

    @property
    def scale(self) -> Scale:
        return Scale.of(self.slot_duration, self.packet_size)

    @property
    def horizon(self) -> int:
        return self.planned_slots or self.slots

    @property
    def moves(self) -> bool:
        return any(len(node.path or ()) > 1 for node in self.nodes)

    @property
    def draws_geometry(self) -> bool:
        """Whether each seed has other paths or shadows, which then hold for its whole run."""
        return bool(self.movement or (self.radio and self.radio.shadowing))

    @property
    def geometry(self) -> Geometry:
        def made() -> Geometry:
            ids, ways = zip(*((node.id, node.way) for node in self.nodes), strict=True)
            return Geometry(Setting(ids, ways, self.slot_duration or 1.0, self.horizon))

        return _geometries.get((self.nodes, self.slot_duration, self.horizon), made)

    @property
    def coverage(self) -> Coverage:
        """For a scenario with a `radio`."""
        radio, geometry = self.radio, self.geometry
        assert radio
        seed = self.seed if radio.shadowing else 0
        return _coverages.get((geometry, radio, seed), lambda: Coverage(geometry, radio, seed))

    @property
    def links_by_range(self) -> bool:
        return bool(
            self.radio and (self.radio.links or ("listed" if self.links else "all")) == "all"
        )

    def by_radio(self, link: Link) -> bool:
        return self.radio is not None and link.rate is None and link.channel is None

    @property
    def recorded_flows(self) -> list[Flow]:
        return [flow for flow in self.flows if flow.live and flow.live.recorded is not None]

    @property
    def foreseen(self) -> "Scenario":
        """What a planner knows beforehand, which is not what programs will send or for how long."""
        if not (self.planned_slots or self.recorded_flows):
            return self
        flows = tuple(flow.with_recording(None) for flow in self.flows)
        known = {"flows": flows, "slots": self.horizon, "planned_slots": None}
        return self.model_copy(update=known)

    def is_dynamic(self, flow: Flow) -> bool:
        """Whether the flow may use any link. If one source has a route, all get fixed routes."""
        return (self.routing == "dynamic" or self.plays_table) and not flow.branches

    @property
    def plays_table(self) -> bool:
        return self.policy.name == SCHEDULED and self.schedule is not None

    @property
    def plans_table(self) -> bool:
        """Whether policy `planned` makes a table, which is then played as under `scheduled`."""
        if self.policy.name != PLANNED:
            return False
        return bool(self.hopping) or not PLAN_OPTIONS.keys().isdisjoint(self.policy.options)

    @property
    def hopping(self) -> tuple[int, ...]:
        """The channels in order. A count takes the lowest of those that links' losses name."""
        if isinstance(self.channels, tuple):
            return self.channels
        named = {c for link in self.links if isinstance(link.loss, dict) for c in link.loss}
        usual = range(FIRST_CHANNEL, FIRST_CHANNEL + (self.channels or 0))
        return tuple((sorted(named) or usual)[: self.channels])

    @property
    def channels_used(self) -> tuple[int, ...]:
        """Only a table of cells hops. Other policies stay on the first channel."""
        return self.hopping if self.policy.name in (SCHEDULED, PLANNED) else self.hopping[:1]

    def loss_of(self, link: Link, channels: Sequence[int] = ()) -> float:
        """Its mean over the channels. A caller with many links can pass `channels_used`."""
        losses = self.losses_of(link, channels)
        return math.fsum(losses) / len(losses)

    def losses_of(self, link: Link, channels: Sequence[int] = ()) -> tuple[float, ...]:
        """By channel, or one for all of them."""
        own = link.loss
        found = [own[c] for c in channels or self.channels_used] if isinstance(own, dict) else [own]
        more = self.radio.loss if self.radio and self.by_radio(link) else 0.0
        return tuple(each + more * (1 - each) for each in found)

    @property
    def counts_energy(self) -> bool:
        return bool(self.energy or self.battery) or any(node.battery for node in self.nodes)

    def battery_of(self, node: Node) -> float | None:
        """In mAh."""
        held = node.battery or self.battery
        return None if held == MAINS else held

    def rate_scale(self, flow: Flow) -> float:
        """One packet a slot, in the flow's `rate_unit`."""
        unit = parse_unit(flow.rate_unit or "")
        return float(1 / self.scale_of(flow).packets(unit)) if unit else 1.0

    def scale_of(self, flow: Flow) -> Scale:
        return Scale.of(self.slot_duration, flow.packet_size or self.packet_size)

    def rate_factor(self, flow: Flow) -> float:
        """How many of the flow's packets take the air of one that links count."""
        return self.packet_size / flow.packet_size if flow.packet_size and self.packet_size else 1.0

    def retries_of(self, link: Link) -> Retries:
        return self.retries if link.retries is None else link.retries

    def ack_loss_of(self, link: Link) -> AckLoss:
        return self.ack_loss if link.ack_loss is None else link.ack_loss

    def channel_of(self, link: Link) -> Channel | RadioChannel:
        if self.by_radio(link):
            return self.coverage.channel(link.start, link.end, link.gain)
        channel = link.channel or self.channel if link.rate is None else steady(link.rate)
        rate = channel.stated_rate or 0
        return pattern_of(rate) if rate % 1 and self.link_model < LINK_MODEL else channel

    def document(self) -> dict[str, Any]:
        """Plain data that loads as this scenario, with every default written out."""
        return self.model_dump(mode="json", exclude_none=True)


_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False  # it would only repeat the key

    def generate_inner(self, schema: Any) -> JsonSchemaValue:
        # A bound that follows a validator comes out under pydantic's name for it.
        found = super().generate_inner(schema)
        return {_BOUNDS.get(word, word): value for word, value in found.items()}


def json_schema() -> dict[str, Any]:
    generated = Scenario.model_json_schema(schema_generator=_Generator)
    return {"$schema": _Generator.schema_dialect, **generated, "title": "qwdr scenario"}
