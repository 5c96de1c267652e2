"""What the compiled kernel works on."""

from typing import NamedTuple

from qwdr_broker.messages import CONTROL_KINDS
from qwdr_scenarios.arrays import Floats, Ints

SOLVERS = ("cyclic", "prices", "greedy", "frame", "exact")
CYCLIC, PRICES, GREEDY, FRAME, EXACT = range(len(SOLVERS))
WEIGHTS = ("none", "logistic", "adaptive")
NO_WEIGHTS, LOGISTIC, LEARNED = range(len(WEIGHTS))
BACKLOG, GRADIENT, BETA_EX, BID, CLAIM = range(len(CONTROL_KINDS))
SLOT, REVIEWS, DELIVERIES, LENGTH = range(4)  # places in State.progress
STOPPED, NEEDS_ROOM, NEEDS_SCHEDULE = range(3)  # why the kernel returned


class Settings(NamedTuple):
    solver: int
    weights: int
    adaptive_pressure: bool
    rotates: bool
    cycles: int
    repeats: int
    colours: int
    k0: float
    alpha: float
    a1: float
    a2: float


class Plan(NamedTuple):
    """What never changes. Arrays are by element, unless they say otherwise."""

    owner: Ints
    flow: Ints
    link: Ints
    downstream: Ints  # the queue that its packets join, or NONE at the destination
    colour: Ints
    loss_row: Ints  # into Draws.losses
    sources: Ints  # the queues at which packets arrive
    owned: Ints  # by node: how many elements it has
    priced: Ints  # the priced sets, in the order of their updates
    conflict_first: Ints
    conflict: Ints


class Air(NamedTuple):
    """The control messages. A row is a kind of message from one node, or a set's price."""

    recipients: Ints  # by row: how many
    entries: Ints  # by row
    counts: Ints  # [kind, (messages, entries)]


class Conditions(NamedTuple):
    """What holds until the next event."""

    room: Ints  # by queue
    arrival_rate: Floats  # by flow
    target: Floats  # by flow: 0 for none


class Draws(NamedTuple):
    """Random draws for the slots from `start`, one row for each directed link or source."""

    start: int
    rates: Ints
    losses: Floats
    arrivals: Ints


class State(NamedTuple):
    progress: Ints
    theta: Floats
    share: Floats
    price: Floats  # by set
    # The rest is worked out afresh in each review.
    flow_backlog: Ints
    weight: Floats
    gradient: Floats
    priority: Floats
    rank: Ints  # the lowest goes first
    slots: Ints
    ahead: Ints
    ready: Ints


class Log(NamedTuple):
    """The window so far."""

    slots: Ints
    queues: Ints
    deliveries: Ints
