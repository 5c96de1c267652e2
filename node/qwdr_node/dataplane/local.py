"""A (node, flow) queue, and the packets that pass through it in a review."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from qwdr_broker.messages import Counters, QueueState
from qwdr_coordinator.configuration.nodes import Outgoing
from qwdr_node.dataplane.links import lost_packets, survivors
from qwdr_scenarios.network.arrivals import ArrivalProcess
from qwdr_scenarios.network.channels import ChannelProcess
from qwdr_scenarios.network.draws import Reader

Run = tuple[int, int, int]  # (slot sent, slot of arrival in the network, packets)


@dataclass(slots=True)
class QueueView:
    """What a policy sees of one queue at the start of a review."""

    backlog: int = 0
    """Packets in this queue."""
    downstream: int = 0
    """Packets of the same flow at the next node: 0 at the destination."""
    flow_backlog: int = 0
    """Packets of the flow in the whole network. It is 0 unless the flow has a target."""
    rate: int = 0
    """Packets that the link carries in a slot of this review."""
    length: int = 1
    """Slots in this review."""
    arrival_rate: float = 0.0
    """The flow's mean arrivals in a slot."""
    target: float = 0.0
    """The flow's target delay in slots, or 0 if it has none."""
    theta: float = 0.0
    """The logarithm of the adaptive weight. It lasts between reviews."""
    memory: float = 0.0
    """A number for the policy's own use. It lasts between reviews, and through a restart."""
    share: float = 0.0
    """Where the solver of `qwdr-adaptive` left the element. It lasts between reviews."""
    prices: tuple[float, ...] = ()
    """And where it left the element's priced sets."""


class Queue:
    """First in, first out. Packets that arrived in one slot are held as one run."""

    def __init__(self, plan: Outgoing, seed: int, buffer: int | None, state: QueueState) -> None:
        self.plan = plan
        self.view = QueueView(
            theta=state.theta, memory=state.memory, share=state.share, prices=state.prices
        )
        self.backlog = sum(count for _, count in state.runs)
        self._runs = deque([born, count] for born, count in state.runs)
        self._buffer = self._room = buffer or 2**62
        channel = ChannelProcess(plan.hop, seed)
        self._rates, self._loss_draws = Reader(channel.rates), Reader(channel.loss_draws)
        self._arrivals = plan.traffic and Reader(ArrivalProcess(plan.traffic, seed).counts)
        self._rate = 0
        self._reset_tally()

    def begin(self, slot: int, length: int, down: bool) -> None:
        """Bring the view up to date. A node that is down loses what it holds and what arrives."""
        self._room = 0 if down else self._buffer
        if down:
            self._dropped += self.backlog
            self.backlog = 0
            self._runs.clear()
        view = self.view
        self._rate = view.rate = self._rates.read(slot, 1)[0]
        view.backlog, view.length = self.backlog, length
        for demand in self.plan.demands:
            if demand.slot <= slot:
                view.arrival_rate, view.target = demand.rate, demand.target or 0.0

    def serve(
        self, start: int, length: int, slots: int, clashes: int, inflow: Sequence[Run]
    ) -> list[Run]:
        """Play the review's slots, given what comes in. Returns what reaches the receiver."""
        outflow: list[Run] = []
        arrivals = self._arrivals.read(start, length) if self._arrivals else None
        self._collisions += clashes.bit_count()
        slots &= ~clashes
        taken = 0
        for offset in range(length):
            slot = start + offset
            if slots >> offset & 1 and self.backlog and self._rate:
                self._send(slot, outflow)
            while taken < len(inflow) and inflow[taken][0] == slot:
                self._join(inflow[taken][1], inflow[taken][2])
                taken += 1
            if arrivals and arrivals[offset]:
                self._arrived += arrivals[offset]
                self._join(slot, arrivals[offset])
            self._packet_slots += self.backlog
        return outflow

    def state(self) -> QueueState:
        runs = tuple((born, count) for born, count in self._runs)
        view = self.view
        return QueueState(runs, view.theta, float(view.memory), view.share, view.prices)

    def take_tally(self) -> Counters:
        tally = Counters(
            self._arrived,
            self._dropped,
            self._lost,
            self._sent,
            self._busy_slots,
            self._collisions,
            self._packet_slots,
        )
        self._reset_tally()
        return tally

    def _reset_tally(self) -> None:
        self._arrived = self._dropped = self._lost = self._sent = 0
        self._busy_slots = self._collisions = self._packet_slots = 0

    def _join(self, born: int, count: int) -> None:
        fitting = min(count, self._room - self.backlog)
        self._dropped += count - fitting
        self.backlog += fitting
        if self._runs and self._runs[-1][0] == born:
            self._runs[-1][1] += fitting
        elif fitting:
            self._runs.append([born, fitting])

    def _send(self, slot: int, outflow: list[Run]) -> None:
        sent = min(self.backlog, self._rate)
        lost, draw = 0, 0.0
        if self.plan.hop.loss:
            draw = self._loss_draws.read(slot, 1)[0]
            lost = lost_packets(sent, self.plan.hop.loss, draw)
        self.backlog -= sent
        self._sent += sent
        self._lost += lost
        self._busy_slots += 1
        done = 0
        while done < sent:
            head = self._runs[0]
            count = min(head[1], sent - done)
            through = survivors(done, count, sent, lost, draw) if lost else count
            if through:
                outflow.append((slot, head[0], through))
            done += count
            head[1] -= count
            if not head[1]:
                self._runs.popleft()
