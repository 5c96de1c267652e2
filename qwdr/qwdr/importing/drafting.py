"""From a topology to a scenario whose flows offer a chosen share of capacity."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import ROUND_DOWN, Context
from pathlib import Path
from typing import Any

from qwdr.analysis.capacity import capacity
from qwdr.importing import formats, moving
from qwdr.importing.channel_losses import by_channel
from qwdr.importing.flowtable import FlowRow, read_flows
from qwdr.importing.raw import Note, RawFlow, RawTopology, Site
from qwdr.importing.settings import Design, Format, InterferenceModel, Reading, RoutingChoice
from qwdr.importing.tidying import RatedLink, tidy
from qwdr.importing.traffic import Reach, own_demands, random_flows
from qwdr_scenarios import limits
from qwdr_scenarios.errors import InputError, printable
from qwdr_scenarios.files.units import parse_unit
from qwdr_scenarios.format.conversions import SLOWEST
from qwdr_scenarios.format.schema import PLANNED, Link, Scenario
from qwdr_scenarios.loading import load
from qwdr_scenarios.network.channels import mean_rate
from qwdr_scenarios.network.graph import Network

_USUAL_FLOWS = 8
_USUAL_SLOT, _USUAL_PACKET = "1ms", 1500
_MOST_FADING_LINKS = 300  # beyond this, capacity over channel states takes many seconds
_SLIGHT_LOSS = 0.01
Data = dict[str, Any]


@dataclass(frozen=True)
class Draft:
    title: str
    notes: list[Note]
    data: Data
    """What to write: no defaults, and no routes that loading would find."""
    labels: dict[str, str]
    scenario: Scenario
    warnings: tuple[str, ...] = ()


def draft(
    name: str,
    title: str,
    topology: RawTopology,
    links: list[RatedLink],
    design: Design,
    *,
    reach: float | None = None,
    encoding: str | None = None,
) -> Draft:
    """`reach` is the radio range, which sets the scale of a fading channel."""
    if design.has_radio and not topology.moves:
        raise InputError(
            "--power, --frequency, --sensitivity and --path-loss-exponent are for nodes that move; "
            "drop them, or add a `radio` to the scenario afterwards"
        )
    demands = _demands(topology, links, design, encoding)
    data: Data = {"version": 1, "name": printable(name)[:200].strip() or "scenario"}
    length = moving.duration(design) if topology.moves else design.length
    data |= {"slots": length, "seed": design.seed}
    data |= _slot_and_packet(topology, demands, design)
    defaults = design.defaults()
    flows = _flows(demands, defaults, data.get("packet_size"))
    timed = any("deadline" in flow for flow in flows)
    if "reliability" in defaults and not timed:
        raise InputError("--reliability needs a deadline; add --deadline, or a `deadline` column")
    topology.warnings += _unused(demands, defaults)
    newer = timed or design.routing is RoutingChoice.DYNAMIC
    data["policy"] = {"name": "delay-aware" if newer else "qwdr-adaptive"}
    if channels := design.hopping():
        data["channels"] = channels
        if design.routing is not RoutingChoice.DYNAMIC:
            data["policy"] = {"name": PLANNED}
            topology.say(f"The policy is {PLANNED}, since only a table of cells hops.")
    data |= _retries(topology, links, demands, defaults.get("retries"), timed)
    if design.fading and reach is not None:
        noise = float(f"{reach**-2:.6g}")
        data["channel"] = {"model": "rayleigh", "bandwidth": design.rate, "noise": noise}
    if design.interference != InterferenceModel.NODE:
        data["interference"] = {"model": str(design.interference)}
    # The quickest path may have more hops than a flow was allowed.
    if design.routing:
        data["routing"] = str(design.routing)
    elif len({(link.rate, link.loss) for link in links}) > 1 and design.max_hops is None:
        data["routing"] = "airtime"
    if topology.moves:
        data["radio"] = moving.radio_keys(design)
    if topology.movement:
        data["movement"] = topology.movement
    data["nodes"] = [
        {"id": site.id, **_place(site)} | ({"battery": site.battery} if site.battery else {})
        for site in topology.sites.values()
    ]
    if not topology.moves:
        written = [_link(link, design.fading, topology.rate_unit) for link in links]
        data["links"] = by_channel(written, topology, channels)
    data["flows"] = flows
    scenario = _scale(data, design.load, topology, any(demand.rate_stated for demand in demands))
    labels = {site.id: site.label for site in topology.sites.values() if site.label}
    return Draft(printable(title), topology.notes, data, labels, scenario, tuple(topology.warnings))


def _place(site: Site) -> Data:
    """A node that stays still gets coordinates, which `--set` can then change."""
    if site.path and any(point[1:] != site.path[0][1:] for point in site.path):
        return {"path": site.path}
    return dict(zip("xyz", site.path[0][1:] if site.path else site.position or (), strict=False))


def _demands(
    topology: RawTopology, links: list[RatedLink], design: Design, encoding: str | None
) -> list[RawFlow]:
    reach = Reach(topology.sites, links)
    if topology.demands and design.flows is not None:
        topology.say(f"The file's {len(topology.demands)} demands were not used, given --flows.")
    if isinstance(design.flows, Path):
        topology.say(f"The flows are from {design.flows.name}.")
        demands = read_flows(design.flows, topology, reach, encoding, design)
    elif topology.demands and design.flows is None:
        topology.say("The flows are the file's demands.")
        demands = own_demands(topology, reach)
    else:
        count = design.flows or min(_USUAL_FLOWS, len(topology.sites) // 2)
        near = f", at most {design.max_hops} hops apart" if design.max_hops else ""
        topology.say(f"The flows have one rate and random ends{near} (--flows {count}).")
        return random_flows(reach, count, design.max_hops, design.seed)
    if design.max_hops is not None:
        raise InputError("--max-hops applies to random flows; drop it, or give --flows N")
    return demands


def _slot_and_packet(topology: RawTopology, demands: list[RawFlow], design: Design) -> Data:
    """The lengths that were given, and usual ones where a unit needs them."""
    sizes = {d.packet_size for d in demands if isinstance(d, FlowRow) and d.packet_size}
    size, slot = design.packet_size or max(sizes, default=None), design.slot_duration
    if sizes - {size}:
        topology.say(
            f"A link's rate in packets counts those of {size:g} bytes (--packet-size), and each "
            "flow's own size scales it."
        )
    names = {topology.rate_unit, *(demand.unit or "" for demand in demands)}
    units = [unit for name in names if (unit := parse_unit(name))]
    guesses = []
    if slot is None and any(unit.seconds for unit in units):
        slot = _USUAL_SLOT
        guesses.append(f"slots of {slot} (--slot-duration)")
    if size is None and any(unit.in_bits for unit in units):
        size = _USUAL_PACKET
        guesses.append(f"packets of {size} bytes (--packet-size)")
    if guesses:
        topology.warnings.append(f"The rates' units were converted with {' and '.join(guesses)}.")
    given = {"slot_duration": slot, "packet_size": size and (size if size % 1 else int(size))}
    return {name: value for name, value in given.items() if value}


def _retries(
    topology: RawTopology,
    links: list[RatedLink],
    demands: list[RawFlow],
    given: object,
    timed: bool,
) -> Data:
    """The table's limit, or else the option's."""
    stated = [d.retries for d in demands if isinstance(d, FlowRow) and d.retries is not None]
    if stated and given not in (None, stated[0]):
        raise InputError(
            f"--retries {given}: the table of flows says {stated[0]}; keep one of them"
        )
    retries, lossy = stated[0] if stated else given, any(link.loss for link in links)
    if lossy and retries is None:
        topology.say("A lost packet is not sent again, unless --retries is given.")
    elif not lossy and retries:
        topology.warnings.append(
            "The retries have no effect, because no link has a `loss`. "
            "`qwdr import --keep-loss` takes it from the links' delivery ratios."
        )
    elif not lossy and timed and len({link.rate for link in links}) > 1:
        topology.say("No link loses packets. For deadlines on lossy links, use --keep-loss.")
    return {"retries": retries} if retries else {}


def _link(link: RatedLink, fading: bool, unit: str) -> Data:
    written: Data = {"from": link.a, "to": link.b}
    if link.directed:
        written["directed"] = True
    if not fading:
        written["rate"] = f"{link.rate:.12g}{unit}" if unit else link.rate
    elif link.gain != 1:
        written["gain"] = link.gain
    if link.bursts:
        rate = written.pop("rate")
        written["channel"] = {"model": "markov", "good_rate": rate, **link.bursts._asdict()}
    elif link.loss:
        written["loss"] = link.loss
    return written


def _unused(demands: list[RawFlow], defaults: Data) -> Iterator[str]:
    """The options that stand for empty cells, where the table leaves none empty."""
    rows = [each for each in demands if isinstance(each, FlowRow)]
    timed = [row for row in rows if row.deadline or "deadline" in defaults]
    for name, among, which in (("deadline", rows, ""), ("reliability", timed, " with a deadline")):
        if name in defaults and among and all(getattr(row, name) for row in among):
            yield (
                f"--{name} was not used, since every row{which * (len(among) < len(rows))} has its "
                "own. To override them, empty those cells or remove the column."
            )


def _flows(demands: list[RawFlow], defaults: Data, size: float | None) -> list[Data]:
    taken = {demand.name for demand in demands}
    flows = []
    for number, demand in enumerate(demands, 1):
        name = demand.name or f"f{number}"
        while demand.name is None and name in taken:
            name += "_"
        flow: Data = {"name": name}
        if demand.route:
            flow["route"] = demand.route
        elif isinstance(demand, FlowRow) and demand.destinations[1:]:
            flow |= {"source": demand.source, "destinations": list(demand.destinations)}
        else:
            flow |= {"source": demand.source, "destination": demand.destination}
        flow["arrivals"] = {"process": demand.process, "rate": demand.rate}
        if demand.unit:
            flow["arrivals"]["rate"] = f"{demand.rate:.12g}{demand.unit}"
        if demand.target is not None:
            flow["target_delay"] = demand.target
        row = demand if isinstance(demand, FlowRow) else FlowRow(demand.source, demand.destination)
        if (own := row.packet_size) and own != size:
            flow["packet_size"] = own if own % 1 else int(own)
        if row.phase:
            flow["arrivals"]["phase"] = row.phase
        if deadline := row.deadline or defaults.get("deadline"):
            flow["deadline"] = deadline
            if reliability := row.reliability or defaults.get("reliability"):
                flow["reliability"] = reliability
        flows.append(flow)
    return flows


def _scale(data: Data, share: float | None, topology: RawTopology, stated: bool) -> Scenario:
    """Set the flows' rates in `data`, and load it. `stated` is whether the user gave them."""
    arrivals = [flow["arrivals"] for flow in data["flows"]]
    with_units = [isinstance(process["rate"], str) for process in arrivals]
    if any(with_units):
        topology.say("The flows keep their own rates, because those have units.")
        if share not in (None, Design.load):
            topology.warnings.append(
                "--load was not applied, because rates with units are never rescaled. To scale"
                " them in a run, set `load` in the scenario."
            )
        if bare := with_units.count(False):
            text = f"Rates with no unit ({bare} of {len(arrivals)}) were kept as packets a slot."
            topology.warnings.append(text)
        return load(data)
    if share is None:
        topology.say("The flows keep their own rates, in packets a slot.")
        return load(data)
    top = max(process["rate"] for process in arrivals) or 1
    for process in arrivals:
        process["rate"] /= top  # a file's own units could be over the limit on rates
    scenario = load(data)
    room, exact = _load_factor(scenario)
    if not room:
        raise InputError(
            f"{topology.origin}: the flows cannot be scaled, as their rates are all 0 or a link "
            "carries nothing; give a flow a rate, or raise --rate"
        )
    factor = share * room
    if factor > limits.ARRIVAL_RATE:
        most = limits.ARRIVAL_RATE
        raise InputError(f"a flow would pass the limit of {most:,} packets a slot; lower --load")
    flows = []
    for flow, process in zip(scenario.flows, arrivals, strict=True):
        most_carried = process["rate"] * room if share <= 1 else math.inf
        process["rate"] = _rounded(process["rate"] * factor, most_carried)
        assert flow.arrivals is not None
        if process["rate"] > flow.arrivals.most_rate:
            text = f"flow {flow.name!r} would need {process['rate']} packets a slot"
            text += f", and {flow.arrivals.process} gives at most {flow.arrivals.most_rate:g}"
            raise InputError(f"{text}; lower --load or --rate")
        scaled = flow.arrivals.model_copy(update={"rate": process["rate"]})
        flows.append(flow.model_copy(update={"arrivals": scaled}))
    of = "capacity" if exact else "a lower bound on capacity"
    if scenario.radio:
        of = "what the radio's slowest rate carries on any path"
    topology.say(f"Arrival rates were scaled to {100 * share:g}% of {of}.")
    if stated and (change := f"{factor / top:.4g}") != "1":
        topology.warnings.append(
            f"The stated rates were multiplied by {change}, so the largest is now {factor:.4g}"
            f" packets a slot, not {top:g}. To run them as they are, use --keep-rates."
        )
    return scenario.model_copy(update={"flows": tuple(flows)})  # saves routing them again


def _rounded(rate: float, most: float) -> float:
    """To four figures, and downwards if the nearest would be over `most`."""
    nearest = float(f"{rate:.4g}")
    if nearest <= most * (1 + 1e-12):
        return nearest
    return float(Context(prec=4, rounding=ROUND_DOWN).create_decimal(rate))


def _load_factor(scenario: Scenario) -> tuple[float, bool]:
    """How far the arrival rates can safely grow, and whether that is exact."""
    if scenario.radio:
        return moving.sure_load_factor(scenario), False
    if (
        not scenario.channel_of(scenario.links[0]).needs_positions
        or len(used := Network(scenario).directed_links) <= _MOST_FADING_LINKS
    ):
        room = capacity(scenario)
        if room.fixed_routes and (room.lost_share or 0) > _SLIGHT_LOSS:
            return room.fixed_routes.max_load_factor or 0, False  # not by way of losing packets
        return room.max_load_factor or 0, room.method == "exact"
    # A schedule that ignores the fading gets each link's mean rate, so that is a lower bound.
    steady = tuple(
        Link.model_validate(
            {
                "from": link.transmitter,
                "to": link.receiver,
                "directed": True,
                "rate": rate if (rate := mean_rate(link)) >= SLOWEST else 0,
            }
        )
        for link in used
    )
    # Unused links still matter, because they make nodes neighbours.
    unused = tuple(link.model_copy(update={"rate": 0}) for link in scenario.links)
    room = capacity(scenario.model_copy(update={"links": unused + steady}))
    return room.max_load_factor or 0, False


def import_topology(
    path: Path, reading: Reading | None = None, design: Design | None = None
) -> Draft:
    """Read any supported file. Raises InputError, which lists the file's problems."""
    reading, design = reading or Reading(), design or Design()
    topology = formats.read(path, reading)
    name = Path(path.name.removesuffix(".gz")).stem
    if topology.moves:
        moving.refuse_link_options(reading, str(path))
        design = moving.completed(design, topology, reading.encoding)
        title = f"Imported from {path.name} ({topology.kind}), with {len(topology.sites)} nodes."
        links = moving.ever_linked(topology, design)
        return draft(name, title, topology, links, design, encoding=reading.encoding)
    if design.fading and reading.range is None:
        raise InputError("--fading needs --range, which sets the scale of the path loss")
    topology.add_unlisted_nodes()
    found = f"{len(topology.sites)} nodes and {len(topology.edges)} links"
    if reading.positions is not None:
        table = Reading(format=Format.POSITIONS, encoding=reading.encoding)
        _add_positions(topology, formats.read(reading.positions, table))
    links = tidy(topology, reading, design.rate, design.slot_duration)
    title = f"Imported from {path.name} ({topology.kind}), which lists {found}."
    return draft(
        name, title, topology, links, design, reach=reading.range, encoding=reading.encoding
    )


def _add_positions(topology: RawTopology, table: RawTopology) -> None:
    table.faults.check()
    topology.say(*(f"{Path(table.origin).name}: {note}" for note in table.notes))
    strangers = []
    for row in table.sites.values():
        site = topology.sites.get(row.id) or topology.sites.get(topology.aliases.get(row.id, ""))
        if site is None:
            strangers.append(row.id)
        else:
            site.position, site.geographic = row.position, row.geographic
            site.label, site.online = site.label or row.label, site.online and row.online
    if len(strangers) == len(table.sites):
        raise InputError(f"{table.origin}: names no node of {topology.origin}; check its id column")
    topology.unused |= table.unused
    topology.note("Positions of nodes that the network does not have, left out", strangers)
