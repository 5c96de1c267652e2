"""One directed link in a run: its channel model, with its outages, loss and retries.

Every engine reads a link's rates and losses from `ChannelProcess`.
"""

import math
from functools import cached_property
from typing import TypeVar

import numpy as np

from qwdr_scenarios import limits
from qwdr_scenarios.arrays import Floats, Ints
from qwdr_scenarios.draws import Stream
from qwdr_scenarios.format.channel_models import Chances, Unrounded
from qwdr_scenarios.format.fields import Model, omitted_at
from qwdr_scenarios.format.schema import (
    Link,
    LinkChannel,
    Node,
    Scenario,
)

Outages = tuple[tuple[int, int], ...]  # (first slot down, first slot up again)
UNLIMITED = 2**62  # as a limit on retries, packets or slots
_Rates = TypeVar("_Rates", bound=Ints | Floats)


class Hopping(Model):
    """The loss that a link meets in each of its cells, as they hop over the channels."""

    frame: int
    cells: tuple[tuple[int, int], ...]
    """(slot, channel offset)."""
    losses: tuple[float, ...]
    """In the order of the hopping sequence."""

    def chances(self) -> Chances:
        offsets, losses = np.zeros(self.frame, np.int64), np.array(self.losses)
        for slot, offset in self.cells:
            offsets[slot] = offset % len(losses)

        def of_slots(start: int, count: int) -> Floats:
            slots = np.arange(start, start + count)
            return np.asarray(losses[(slots + offsets[slots % self.frame]) % len(losses)])

        return of_slots

    @property
    def mean(self) -> float:
        step = math.gcd(self.frame, len(self.losses))
        met = [
            n for slot, offset in self.cells for n in self.losses[(slot + offset) % step :: step]
        ]
        return math.fsum(met) / len(met)


class DirectedLink(Model):
    """One direction of a link."""

    transmitter: str
    receiver: str
    channel: LinkChannel
    scale: float
    """The link's gain over its path loss."""
    loss: float
    """Under `hopping`, this is the mean."""
    outages: Outages = ()
    retries: int = omitted_at(0)
    ack_loss: float = omitted_at(0.0)
    """It is 0 without retries, since it then has no effect."""
    back: "DirectedLink | None" = omitted_at(None)
    """The way back, if acknowledgements are lost as its packets are, in place of `ack_loss`."""
    fractional: bool = omitted_at(False)
    """Whether its steady rate has a fraction. A node that would drop that refuses this key."""
    hopping: Hopping | None = omitted_at(None)
    blind: bool = omitted_at(False)
    """Whether it sends in its cells when it is down too, and so spends its tries."""

    @property
    def loses_acks(self) -> bool:
        return bool(self.ack_loss or self.back)

    def stream(self, seed: int, purpose: str = "channel") -> Stream:
        return Stream(seed, purpose, self.transmitter, self.receiver)


class Links:
    """A scenario's links, by direction."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._nodes = scenario, {node.id: node for node in scenario.nodes}
        self._links = {ends: link for link in scenario.links for ends in link.directions}
        self._channels = scenario.channels_used
        self._cells: dict[tuple[str, str], list[tuple[int, int]]] = {}
        for cell in scenario.schedule.cells if scenario.schedule and scenario.plays_table else ():
            self._cells.setdefault((cell.start, cell.end), []).append((cell.slot, cell.channel))

    def directed(self, transmitter: str, receiver: str, outages: Outages = ()) -> DirectedLink:
        scenario, link = self._scenario, self._links[transmitter, receiver]
        a, b = self._nodes[transmitter], self._nodes[receiver]
        cells, lost = self._cells.get((transmitter, receiver), []), scenario.ack_loss_of(link)
        found = self._without_acks(link, a, b, outages, cells)
        if not (lost and found.retries):
            return found
        if lost == "reverse" and (other := self._links.get((receiver, transmitter))):
            back = self._without_acks(other, b, a, (), cells)  # on the channel of the packet
            varies = back.channel.mean_loss or back.hopping
            return found.model_copy(update={"back": back} if varies else {"ack_loss": back.loss})
        return found.model_copy(update={"ack_loss": 1.0 if lost == "reverse" else lost})

    def _without_acks(
        self, link: Link, start: Node, end: Node, outages: Outages, cells: list[tuple[int, int]]
    ) -> DirectedLink:
        scenario, hopping = self._scenario, None
        channel, scale, retries = scenario.channel_of(link), link.gain, scenario.retries_of(link)
        if start.position and end.position:
            scale /= channel.path_loss(max(math.dist(start.position, end.position), 1e-20))
        if cells and scenario.schedule and isinstance(link.loss, dict):
            losses = scenario.losses_of(link, self._channels)
            hopping = Hopping(frame=scenario.schedule.frame, cells=tuple(cells), losses=losses)
        return DirectedLink(
            transmitter=start.id,
            receiver=end.id,
            channel=channel,
            scale=scale,
            loss=hopping.mean if hopping else scenario.loss_of(link, self._channels),
            outages=outages,
            retries=UNLIMITED if retries == "unlimited" else retries,
            fractional=bool((channel.stated_rate or 0) % 1),
            hopping=hopping,
            blind=bool(cells),
        )


class ChannelProcess:
    def __init__(self, link: DirectedLink, seed: int) -> None:
        self._link, self._seed = link, seed
        self._while_up = link.channel.sampler(link, seed)

    def rates(self, start: int, count: int) -> Ints | Floats:
        """The rate μ that a review would find in each of `count` slots from `start`."""
        rates = self._with_outages(self._while_up(start, count), start)
        return np.where(rates, rates, self._in_vain) if self._link.blind else rates

    def holds_until(self, slot: int) -> int:
        """The first later slot whose rate may differ from this one's."""
        events = (each for outage in self._link.outages for each in outage if each > slot)
        return min([self._link.channel.holds_until(slot), *events])

    @cached_property
    def _in_vain(self) -> float:
        """The rate at which a blind link sends while it is down. A mean would count outages."""
        return min(self._link.channel.peak_rate, 1.0) or 1.0

    def unrounded(self, start: int, count: int) -> Floats:
        """The same rates, before they are rounded down."""
        return self._with_outages(self._unrounded(start, count), start)

    @cached_property
    def _unrounded(self) -> Unrounded:
        return self._link.channel.unrounded(self._link, self._seed)

    def _with_outages(self, rates: _Rates, start: int) -> _Rates:
        for down, up in self._link.outages:
            rates[max(0, down - start) : max(0, up - start)] = 0
        return rates

    @cached_property
    def losses(self) -> tuple[float | Chances, ...]:
        """The chance that a packet is lost and a uniform draw, then the same for its ack.

        Each is given by slot, or is one number if it never changes or is not needed.
        """
        link, seed = self._link, self._seed
        ack = _chances(link.back, seed) if link.back else float(link.ack_loss)
        found: list[float | Chances] = []
        for chance, purpose in (
            (self._with_vain_tries(_chances(link, seed)), "loss"),
            (ack, "ack"),
        ):
            found += chance, link.stream(seed, purpose).uniform if chance else 0.0
        return tuple(found)

    def _with_vain_tries(self, chance: float | Chances) -> float | Chances:
        link = self._link
        if not link.blind or (link.channel.stated_rate and not link.outages):
            return chance
        rates = link.channel.sampler(link, self._seed)  # its own, so that a chain is read forwards

        def chances(start: int, count: int) -> Floats:
            works = self._with_outages(rates(start, count), start) > 0
            return np.where(works, chance(start, count) if callable(chance) else chance, 1.0)

        return chances


def _chances(link: DirectedLink, seed: int) -> float | Chances:
    of_state, of_hops = link.channel.losses(link, seed), link.hopping and link.hopping.chances()
    if not of_state:
        return of_hops or float(link.loss)

    def both(start: int, count: int) -> Floats:
        own = of_hops(start, count) if of_hops else link.loss
        return 1 - (1 - own) * (1 - of_state(start, count))

    return both


def mean_loss(link: DirectedLink) -> float:
    """The share of its transmissions that a busy link loses."""
    return link.loss + (1 - link.loss) * link.channel.mean_loss


def mean_ack_loss(link: DirectedLink) -> float:
    return mean_loss(link.back) if link.back else link.ack_loss


def delivered_share(link: DirectedLink) -> float:
    """The chance that a packet gets across, if its tries are independent. `tries` has bursts."""
    return 1 - mean_loss(link) ** (link.retries + 1)


def mean_attempts(link: DirectedLink) -> float:
    """Likewise, how often it is sent, with copies. If it is never acknowledged, that is capped."""
    fails = mean_loss(link) + (1 - mean_loss(link)) * mean_ack_loss(link)
    if not link.retries or fails == 1:
        return min(link.retries, limits.RETRIES) + 1.0
    return (1 - fails ** (link.retries + 1)) / (1 - fails)


def least_slots_at(rate: float) -> int:
    """The slots that a link must hold to send one packet."""
    return max(1, math.ceil(1 / rate - 1e-6))


def goodput(link: DirectedLink, rate: float | None = None) -> float:
    """The packets that a busy link gets across and has acknowledged in a slot, at its mean rate."""
    return (
        (mean_rate(link) if rate is None else rate)
        * (1 - mean_loss(link))
        * (1 - mean_ack_loss(link))
    )


def working_rate(link: DirectedLink) -> float:
    return link.channel.working_rate(link)


def mean_rate(link: DirectedLink) -> float:
    """The expected rate of a working link. The scenario's seed does not change it."""
    return link.channel.mean(link)
