"""Which node sets the price of each interference set under `qwdr-adaptive`, and in what order."""

from qwdr_broker.configuration import PricedSet, Pricing
from qwdr_scenarios.network.conflicts import Members, colouring
from qwdr_scenarios.network.graph import Network


class ConstraintOwners:
    """A set inside another forbids nothing more, so it has no price."""

    def __init__(self, network: Network) -> None:
        self._network = network
        members = [frozenset(elements) for elements in network.sets]
        priced = {
            k
            for k, elements in enumerate(members)
            if elements
            and not any(
                elements < members[j] or (j < k and elements == members[j])
                for j in network.elements[network.sets[k][0]].sets
            )
        }
        self.sets_of = [[k for k in element.sets if k in priced] for element in network.elements]
        self._near = [
            sorted(priced.intersection(network.overlapping[k])) if k in priced else []
            for k in range(len(members))
        ]
        colours = colouring(self._near)
        self.order = sorted(priced, key=lambda k: (colours[k], k))
        self._place = {k: i for i, k in enumerate(self.order)}
        self.owner = {
            k: k if k < len(network.ids) else network.elements[network.sets[k][0]].transmitter
            for k in self.order
        }
        self.owned: list[list[int]] = [[] for _ in network.ids]
        for k, node in self.owner.items():
            self.owned[node].append(k)

    def audience(self, k: int) -> Members:
        owners = self._network.owners(self._network.sets[k], but=self.owner[k])
        return tuple(sorted({*owners, *(self.owner[j] for j in self._near[k])} - {self.owner[k]}))

    def pricing(self, node: int) -> Pricing:
        network = self._network
        own = {k for element in network.owned[node] for k in self.sets_of[element.index]}
        heard = own.union(*(self._near[k] for k in self.owned[node]))
        conflicting = network.conflicting_nodes(node)
        members = network.owners({e for k in self.owned[node] for e in network.sets[k]}, but=node)
        return Pricing(
            sets=tuple(
                PricedSet(
                    set=k,
                    keeper=self.owner[k],
                    audience=self.audience(k) if self.owner[k] == node else (),
                )
                for k in sorted(heard, key=self._place.__getitem__)
            ),
            gradients_to=tuple(sorted({*conflicting, *(self.owner[k] for k in own)} - {node})),
            gradients_from=tuple(sorted({*conflicting, *members})),
        )

    def neighbours(self, node: int) -> set[int]:
        return {priced.keeper for priced in self.pricing(node).sets}
