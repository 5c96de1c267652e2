"""What the compiled kernel works on."""

from typing import NamedTuple

from qwdr_scenarios.network.draws import Floats, Ints

CYCLIC, PRICES, GREEDY, FRAME, ORACLE = range(5)  # Settings.solver
NO_WEIGHTS, LOGISTIC, LEARNED = range(3)  # Settings.weights
# Places in State.counters
SLOT, REVIEWS, DELIVERIES, FREE_RUN, FREE_RUNS, BETA_ENTRIES, CLAIMS, LENGTH = range(8)
ARRIVED, DROPPED, LOST, SENT, BUSY_SLOTS, _COLLISIONS, PACKET_SLOTS = range(7)  # as in Counters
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
    hop: Ints
    downstream: Ints  # -1 at the destination
    colour: Ints
    loss: Floats
    loss_row: Ints  # into Draws.losses
    sources: Ints  # the elements at which packets arrive
    owned: Ints  # by node: how many elements it has
    heard: Ints  # by node: 1 if it has interferers
    priced: Ints  # the priced sets, in turn order
    rival_first: Ints
    rival: Ints


class Conditions(NamedTuple):
    """What holds until the next event."""

    room: Ints  # by element: 0 while its node is down
    arrival_rate: Floats  # by flow
    target: Floats  # by flow: 0 for none


class Draws(NamedTuple):
    """Random draws for the slots from `start`, one row for each hop or source."""

    start: int
    rates: Ints
    losses: Floats
    arrivals: Ints


class State(NamedTuple):
    counters: Ints
    backlog: Ints
    head: Ints  # a queue's oldest run in the pool, or -1
    tail: Ints
    theta: Floats
    share: Floats
    price: Floats  # by set
    tallies: Ints
    # The rest is worked out afresh in each review.
    flow_backlog: Ints
    rate: Ints
    weight: Floats
    gradient: Floats
    priority: Floats
    rank: Ints  # the lowest goes first
    slots: Ints
    busy: Ints  # by set
    ahead: Ints
    ready: Ints


class Pool(NamedTuple):
    """Runs of packets, linked into queues and a free list."""

    born: Ints
    packets: Ints
    next: Ints


class Log(NamedTuple):
    """The window so far."""

    slots: Ints
    queues: Ints
    deliveries: Ints
