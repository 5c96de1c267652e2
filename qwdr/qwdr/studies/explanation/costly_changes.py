"""Changes that have a price: larger buffers, better links, less traffic and looser targets."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from qwdr.results.standing import strained
from qwdr.studies.explanation.changes import MOST_FLOWS, Change, Ladder, Situation, rounded
from qwdr.studies.explanation.diagnosis import blamed_fades
from qwdr_scenarios.errors import number, some
from qwdr_scenarios.files.units import Unit, parse_unit
from qwdr_scenarios.format.overrides import written
from qwdr_scenarios.format.schema import Flow, Scenario
from qwdr_scenarios.network.channels import Links, mean_ack_loss, mean_rate

_MOST_TRIED = 3
_FASTER = (1.25, 1.5, 2, 3, 4, 6, 10)
_GAINS = (2, 4, 10, 30, 100, 1000, 10_000)  # a radio's rate grows only with the logarithm
_MOST_DECIBELS, _FEW_DECIBELS, _MANY_NODES = 20, 6, 100  # more power would link every pair
_KEPT = (0.95, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1)
_LOSS_KEPT = (0.5, 0.25, 0.1, 0)
_SLACK = (1.02, 1.05, 1.1, 1.15, 1.2, 1.3, 1.4, 1.6, 1.8, 2, 2.5, 3, 4, 6, 10)
"""Over what was measured. A policy that adapts to a target does worse once that is eased."""
_MOST_LOSS = 0.5  # a target that allows more is no target


def larger_buffers(now: Situation) -> Iterator[Ladder]:
    full = dict.fromkeys(now.network.index[h.node] for _, h, _ in now.trouble if h.dropped.buffer)
    if sizes := {node: size for node in full if (size := now.network.buffer(node))}:
        where = some((now.network.ids[node] for node in sizes), 3)
        yield [
            Change(
                f"Make the buffers at {where} {factor} times as large",
                [now.setting("nodes", n, "buffer", factor * size) for n, size in sizes.items()],
            )
            for factor in (2, 3, 5, 10, 30)
        ]


def more_power(now: Situation) -> Iterator[Ladder]:
    scenario = now.scenario
    if (radio := scenario.radio) and any(map(scenario.by_radio, scenario.links)):
        most = _FEW_DECIBELS if len(scenario.nodes) > _MANY_NODES else _MOST_DECIBELS
        powers = {more: f"{round(radio.power + more, 2):g}dBm" for more in range(1, most + 1)}
        yield [
            Change(
                f"Raise the radio's power by {more} dB to {power.replace('dBm', ' dBm')}, for a "
                f"range of {number(radio.ranges[-1][0] * radio.stretch(more))} m",
                [written("radio.power", power)],
            )
            for more, power in powers.items()
        ]


def better_links(now: Situation) -> Iterator[Ladder]:
    """Those whose fades are to blame, or that lose packets in bursts, need only be steady.

    Then come those where the failing flows wait, or where a competitor holds their air. Those of
    the `radio` are left to `more_power`, since they have no one rate and need not be listed.
    """

    def listed(links: Iterable[int]) -> list[int]:
        return [i for i in links if not now.scenario.by_radio(now.scenario.links[i])]

    position = {ends: i for i, link in enumerate(now.scenario.links) for ends in link.directions}
    blame: dict[int, float] = defaultdict(float)
    for _, hop, part in now.trouble:
        for end, share in hop.next.items():
            blame[position[hop.node, end]] += part * share
        for holder in hop.air:
            blame[position[holder.transmitter, holder.receiver]] += part * holder.share
    own = listed({position[h.node, end]: None for _, h, _ in now.trouble for end in h.next})
    worst = sorted(listed(blame), key=lambda i: -blame[i])
    lossy = [i for i in own if now.scenario.loss_of(now.scenario.links[i])]
    blamed = (
        each for f in now.failing for each in blamed_fades(now.flows[f], now.summary.flows[f])
    )
    faded = dict.fromkeys(position[hop.node, fades.next] for hop, fades in blamed)
    faded |= {i: None for i in own if now.scenario.channel_of(now.scenario.links[i]).mean_loss}
    if varying := [i for i in listed(faded) if _varies(now, i)]:
        yield [_together([_at_rate(now, i, 1) for i in varying])]
    copying = (position[h.node, end] for _, h, _ in now.trouble if h.copies for end in h.next)
    unheard = [i for i in listed(dict.fromkeys(copying)) if _ack_loss(now, i)]
    for links in _singly_then_together(unheard):
        yield [_together([_better_heard(now, i, kept) for i in links]) for kept in _LOSS_KEPT]
    # A cell is as long as one packet, whatever the link.
    for links in _singly_then_together(() if now.scenario.plays_table else worst):
        yield [_together([_faster(now, i, step) for i in links]) for step in range(len(_FASTER))]
    for links in _singly_then_together(lossy):
        yield [_together([_cleaner(now, i, kept) for i in links]) for kept in _LOSS_KEPT]


def _singly_then_together(links: Sequence[int]) -> list[Sequence[int]]:
    groups = (links[:count] for count in (2, 4, 8) if len(links) > count // 2)
    return [*([i] for i in links[:_MOST_TRIED]), *groups]


def _together(changes: Sequence[Change]) -> Change:
    text = some((change.description for change in changes), 4)
    return Change(f"Improve {text}", [s for change in changes for s in change.settings])


def _faster(now: Situation, i: int, step: int) -> Change:
    link = now.scenario.links[i]
    if not now.scenario.channel_of(link).needs_positions:
        return _at_rate(now, i, _FASTER[step])
    text = f"{link.start}–{link.end} by {10 * math.log10(_GAINS[step]):.0f} dB of gain"
    return Change(text, [now.setting("links", i, "gain", rounded(link.gain * _GAINS[step]))])


def _varies(now: Situation, i: int) -> bool:
    """Whether it is a Markov or a traced link. No setting can take the fading out of a radio."""
    link = now.scenario.links[i]
    channel = link.channel or now.scenario.channel
    return link.rate is None and channel.stated_rate is None and not channel.needs_positions


def _at_rate(now: Situation, i: int, factor: float) -> Change:
    scenario, link = now.scenario, now.scenario.links[i]
    rate = link.rate or mean_rate(Links(scenario).directed(link.start, link.end))
    faster = (rate or 1) * factor
    if unit := _unit_in_bits(scenario, rate or 1):
        size = float(scenario.scale.packets(unit))
        value: object = f"{rounded(faster / size)}{unit.name}"
        old, new = number(rate / size), str(value)
    else:
        value = math.ceil(faster) if rate % 1 == 0 or faster > 10 else f"{rounded(faster)}/slot"
        old, new = number(rate), f"{str(value).removesuffix('/slot')} packets a slot"
    text = f"from {old} to {new}" + ", at a steady rate" * _varies(now, i)
    bursts = bool(scenario.channel_of(link).mean_loss)
    text += " with no bursts of loss" * bursts
    if factor == 1:
        text = f"so that it has no {'bursts of loss' if bursts else 'outages'}, at a steady {new}"
    settings = [now.setting("links", i, "channel", None)] if link.channel else []
    return Change(
        f"{link.start}–{link.end} {text}", [*settings, now.setting("links", i, "rate", value)]
    )


def _unit_in_bits(scenario: Scenario, rate: float) -> Unit | None:
    """For a link of this rate. A loaded scenario keeps its flows' units, but not its links'."""
    if not (scenario.packet_size and scenario.slot_duration):
        return None
    bits = 8 * rate * scenario.packet_size / scenario.slot_duration
    fitting = "Mbit/s" if bits >= 1e6 else "kbit/s" if bits >= 1e3 else "bit/s"
    units = map(parse_unit, (*(flow.rate_unit or "" for flow in scenario.flows), fitting))
    return next(unit for unit in units if unit and unit.in_bits and unit.seconds)


def _cleaner(now: Situation, i: int, kept: float) -> Change:
    link = now.scenario.links[i]
    old = now.scenario.loss_of(link)
    new = rounded(old * kept)
    text = f"{link.start}–{link.end} from {number(100 * old)}% to {number(100 * new)}% loss"
    if not isinstance(link.loss, dict):
        return Change(text, [now.setting("links", i, "loss", new)])
    losses = {channel: rounded(loss * kept) for channel, loss in link.loss.items()}
    return Change(f"{text} over its channels", [now.setting("links", i, "loss", losses)])


def _ack_loss(now: Situation, i: int) -> float:
    links = Links(now.scenario)
    return max(mean_ack_loss(links.directed(*ends)) for ends in now.scenario.links[i].directions)


def _better_heard(now: Situation, i: int, kept: float) -> Change:
    link, old = now.scenario.links[i], _ack_loss(now, i)
    new = rounded(old * kept)
    text = f"from {number(100 * old)}% to {number(100 * new)}% of acknowledgements lost"
    return Change(f"{link.start}–{link.end} {text}", [now.setting("links", i, "ack_loss", new)])


def less_traffic(now: Situation) -> Iterator[Ladder]:
    """In a competitor, or in a flow whose own backlog grows."""
    unstable = [f for f in now.failing if now.summary.flows[f].verdict == "unstable"]
    for f in dict.fromkeys([*now.competitors[:_MOST_TRIED], *unstable[:_MOST_TRIED]]):
        name = now.scenario.flows[f].name
        yield [
            Change(f"Cut the traffic of {name} by {1 - kept:.0%}", list(_thinned(now, f, kept)))
            for kept in _KEPT
        ]


def less_load(now: Situation) -> Iterator[Ladder]:
    if len(now.flows) == 1 and now.summary.flows[0].verdict == "unstable":
        return  # `less_traffic` has tried it
    yield [
        Change(
            f"Cut the traffic of every flow by {1 - kept:.0%}",
            [written("load", rounded(now.scenario.load * kept))],
        )
        for kept in _KEPT
    ]


def _thinned(now: Situation, f: int, kept: float) -> Iterator[str]:
    flow = now.scenario.flows[f]
    for i, event in enumerate(now.scenario.events):
        if event.flow == flow.name and event.rate:
            yield written(f"events.{i}.rate", _rate(now, flow, event.rate * kept))
    if any(arrivals.trace for _, arrivals in flow.origins):
        # A trace has no rate of its own, but an event scales it.
        rate = _rate(now, flow, kept * sum(arrivals.rate for _, arrivals in flow.origins))
        events = [
            e | {"rate": e["rate"] * kept} if e.get("flow") == flow.name and e.get("rate") else e
            for e in now.document["events"]
        ]
        yield written("events", [{"slot": 0, "flow": flow.name, "rate": rate}, *events])
        return
    for key, source in now.parts(f):
        if source.arrivals:
            rate = _rate(now, flow, source.arrivals.rate * kept)
            yield now.setting("flows", f, f"{key}arrivals.rate", rate)


def _rate(now: Situation, flow: Flow, packets: float) -> float | str:
    """In the unit of the flow's results."""
    value = rounded(packets * now.scenario.rate_scale(flow))
    return f"{value}{flow.rate_unit}" if flow.rate_unit else value


def looser_targets(now: Situation, keep_deadline: bool) -> Iterator[Ladder]:
    """A flow with a deadline is given either more time, or a lower reliability.

    A target that is in doubt only because the run is short is left alone.
    """
    flows = [(f, now.summary.flows[f]) for f in now.failing]
    eased = [f for f, flow in flows if flow.verdict != "unstable" and strained(flow)]
    is_late = any("lateness" in strained(now.summary.flows[f]) for f in eased)
    if len(eased) > MOST_FLOWS or (keep_deadline and not is_late):
        return
    steps = (
        [each for f in eased for each in _eased(now, f, slack, keep_deadline)] for slack in _SLACK
    )
    yield [
        Change(
            f"Accept {some((change.description for change in step), 3)}",
            [setting for change in step for setting in change.settings],
        )
        for step in steps
        if step
    ]


def _eased(now: Situation, f: int, slack: float, keep_deadline: bool) -> Iterator[Change]:
    flow = now.summary.flows[f]
    past = strained(flow)

    def change(key: str, value: float | str, text: str) -> Change:
        return Change(f"{text} for {flow.name}", [now.setting("flows", f, key, value)])

    least = flow.target_bounds.met if flow.target_bounds else flow.target_delay
    if "delay" in past and least is not None and flow.ci95 and slack * flow.ci95[1] > least:
        value, text = _time(now, slack * flow.ci95[1] + now.scenario.flows[f].uncounted_slots)
        found = change("target_delay", value, f"a mean delay of {text}")
        later = [
            f"events.{i}.target_delay={value}"
            for i, event in enumerate(now.scenario.events)
            if event.flow == flow.name and event.target_delay
        ]
        first = found.settings if flow.target_bounds or not later else ()
        yield found._replace(settings=[*first, *later])
    loss = rounded(slack * (1 - (flow.delivery_ratio or 0.0)), 2, up=True)
    if "loss" in past and (flow.max_loss or 0.0) < loss <= _MOST_LOSS:
        yield change("max_loss", loss, f"a loss of {100 * loss:g}%")
    if "lateness" in past and flow.deadline and flow.on_time_ci95 and flow.reliability:
        late = rounded(slack * (1 - flow.on_time_ci95[0]), 2, up=True)
        if late > 1 - flow.reliability and not keep_deadline:
            value, text = _time(now, slack * flow.deadline)
            yield change("deadline", value, f"a deadline of {text}")
        elif 1 - flow.reliability < late <= _MOST_LOSS:
            yield change("reliability", round(1 - late, 12), f"{100 * (1 - late):.10g}% on time")


def _time(now: Situation, slots: float) -> tuple[float | str, str]:
    """As a value, and in words."""
    if duration := now.scenario.slot_duration:
        time = rounded(slots * duration * 1000, up=True)
        return f"{time}ms", f"{time:,} ms"
    time = rounded(slots, up=True)
    return time, f"{time:,} slots"
