"""The elements and sets that an agent knows, renumbered from 0 in their global order."""

from collections.abc import Sequence

from qwdr_broker.messages import Bid, Gradient
from qwdr_coordinator.configuration.nodes import NodeConfig
from qwdr_node.layout import lay_out
from qwdr_node.order import rotated_rank
from qwdr_node.radio import Radio, Steps, keys


class Neighbourhood:
    """Only the sets of the agent's own elements, and those that it keeps, are known whole."""

    def __init__(self, brief: NodeConfig) -> None:
        self.elements = [known.element for known in brief.known]
        self.rotates = brief.policy.order == "rotate"
        self.owners = [known.owner for known in brief.known]
        self.sets = sorted({k for known in brief.known for k in known.sets})
        self.place = {element: i for i, element in enumerate(self.elements)}
        self.set_place = {k: i for i, k in enumerate(self.sets)}
        sets_of = [[self.set_place[k] for k in known.sets] for known in brief.known]
        self.layout = lay_out(sets_of, len(self.sets))
        first = self.place[brief.outgoing[0].element] if brief.outgoing else 0
        self.own = range(first, first + len(brief.outgoing))
        starts, member = self.layout.member_first, self.layout.member
        self.rivals = {
            e: sorted(
                {r for k in sets_of[e] for r in member[starts[k] : starts[k + 1]]} - {*self.own}
            )
            for e in self.own
        }
        """For each own element, the other nodes' elements with which it shares a set."""

    def in_order(self, slot: int) -> Sequence[int]:
        """The elements, in the order of their steps, claims and ties in the review at `slot`."""
        places = range(len(self.elements))
        if not self.rotates:
            return places
        return sorted(places, key=lambda e: rotated_rank(slot, self.owners[e], self.elements[e]))

    def exchange(
        self,
        radio: Radio,
        kind: type[Gradient | Bid],
        own: Sequence[float],
        to: tuple[int, ...],
        senders: Sequence[int],
    ) -> Steps[list[float]]:
        """Tell a value for each own element, and learn it for the others."""
        values = [0.0] * len(self.elements)
        values[self.own.start : self.own.stop] = own
        radio.send(kind, to, 0, zip((self.elements[e] for e in self.own), own, strict=True))
        for message in (yield keys("gradient" if kind is Gradient else "bid", 0, senders)):
            for element, value in message.entries:
                if element in self.place:
                    values[self.place[element]] = value
        return values
