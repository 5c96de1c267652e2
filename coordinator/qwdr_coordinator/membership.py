"""Which worker hosts each node, and whether a newcomer is a restart or a duplicate."""

from dataclasses import dataclass

from qwdr_broker.endpoint import printable
from qwdr_broker.frames import Status
from qwdr_scenarios.errors import some, suggest
from qwdr_scenarios.network.graph import Network

SILENCE = 2.5  # seconds after which a worker's nodes may be taken over
_OVERLAP = 1.0  # a holder heard this long after a newcomer is surely alive beside it
_MOST_NEWCOMERS = 10_000


@dataclass
class Member:
    worker: str
    nodes: list[int]
    status: Status
    heard: float
    ready: bool = False  # it has confirmed the current epoch
    copies: int = 0  # of this epoch's Setup, sent so far
    next_copy: float = 0.0
    malformed_before: int = 0  # its count when the first copy was sent

    @property
    def account(self) -> str:
        return printable(self.status.account[:100])

    @property
    def malformed(self) -> int:
        return self.status.counters.get("malformed", 0)


class Refusal(Exception):
    """A worker may not join."""


class Membership:
    def __init__(self, network: Network) -> None:
        self._network = network
        self.members: dict[str, Member] = {}
        self.host: dict[int, Member] = {}
        self._newcomers: dict[str, float] = {}

    @property
    def complete(self) -> bool:
        return len(self.host) == len(self._network.ids)

    @property
    def reads_parts(self) -> bool:
        return all(member.status.parts for member in self.members.values())

    def absent(self, now: float, silence: float = SILENCE) -> list[int]:
        """Nodes that have not joined, or have been silent for this long."""
        return [
            node
            for node in range(len(self._network.ids))
            if node not in self.host or now - self.host[node].heard > silence
        ]

    def names(self, nodes: list[int], most: int = 20) -> str:
        return f"node{'s' * (len(nodes) > 1)} {some((self._network.ids[n] for n in nodes), most)}"

    def admit(self, worker: str, status: Status, now: float) -> Member | None:
        """The new member, or None while it is unclear whether its nodes' holder is alive."""
        index = self._network.index
        for name in status.nodes:
            if name not in index:
                hint = suggest(name[:200], index)
                raise Refusal(f"--id {name[:200]!r}: the scenario has no such node. {hint}")
        nodes = sorted({index[name] for name in status.nodes})
        holders = {self.host[n].worker: self.host[n] for n in nodes if n in self.host}
        alive = [m for m in holders.values() if now - m.heard <= SILENCE and not m.status.leaving]
        if alive:
            if len(self._newcomers) > _MOST_NEWCOMERS:
                self._newcomers.clear()
            since = self._newcomers.setdefault(status.incarnation, now)
            for holder in alive:
                if holder.heard > since + _OVERLAP:
                    taken = self.names(sorted(set(nodes) & set(holder.nodes)))
                    raise Refusal(
                        f"another agent already runs {taken}; stop it, or use another --run-id"
                    )
            return None
        for holder in holders.values():
            del self.members[holder.worker]
            for node in holder.nodes:
                del self.host[node]
        member = self.members[worker] = Member(worker, nodes, status, now)
        self.host.update(dict.fromkeys(nodes, member))
        return member
