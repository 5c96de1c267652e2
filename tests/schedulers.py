"""Schedulers as users would write them, kept outside the package."""

import math
from collections.abc import Sequence
from typing import Self

from qwdr.policy import Backpressure, Node, Scheduler, option, publishes


class Aloha(Scheduler):
    chance: float = option(0.2, least=0, most=1)

    def decide(self) -> None:
        if self.random("send") < self.chance:
            self.send()

    rounds = (decide,)


class CopyOfGreedy(Backpressure):
    schedule = "greedy"


def smoothed(old: float, new: float, keep: float = 0.9) -> float:
    return keep * old + (1 - keep) * new


class Station(Node):
    load: float = 0.0
    busiest: bool = False
    granted: int = -1
    plotted = ("load",)

    @publishes("load")
    def measure(self) -> None:
        self.load = smoothed(self.load, self.backlog)

    def compare(self, heard) -> None:
        self.busiest = all(other.load <= self.load for other in heard)

    @publishes("granted")
    def grant(self, heard) -> None:
        self.granted, best = -1, -math.inf
        for offer in heard:
            if offer.bid > best:
                self.granted, best = offer.index, offer.bid


class Handshake(Scheduler):
    """Each node grants the best bid at it. It uses every kind of round, and all of the view."""

    node: Station
    bid: float = -math.inf
    wins: int = 0
    beaten: int = 0
    BONUS = 2.0

    @classmethod
    def review_length(cls, minislot) -> int:
        return 2

    def urgency(self, noise: float) -> float:
        seen = self.age + self.downstream + self.flow_backlog + self.target + self.arrival_rate
        return seen * self.mean_rate * (1 - self.loss) + noise + self.BONUS * self.node.busiest

    @publishes("bid")
    def offer(self) -> None:
        self.bid = self.urgency(self.random("noise", 3)) if self.backlog else -math.inf

    @publishes("bid", "wins")
    def decide(self, heard) -> None:
        if self.node.granted == self.index and any(
            other.index == self.receiver and other.granted == self.index for other in heard
        ):
            self.wins += 1
            self.send_in(0)
            self.send_in(self.wins % 3)

    def count(self, heard: Sequence[Self]) -> None:
        self.beaten = sum(
            other.wins > self.wins for other in heard if other.transmitter != self.receiver
        )

    rounds = (Station.measure, Station.compare, offer, Station.grant, decide, count)
