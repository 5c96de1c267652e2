"""What the compiled kernel works on."""

from typing import Any, NamedTuple

from qwdr_broker.messages import CONTROL_KINDS
from qwdr_scenarios.arrays import Floats, Ints

SCHEDULES = ("own", "qwdr", "qwdr-adaptive", "greedy", "colours", "exact")
OWN, CYCLIC, PRICES, GREEDY, COLOURS, EXACT = range(len(SCHEDULES))
BACKLOG, GRADIENT, BETA_EX, BID, CLAIM, VALUES = range(len(CONTROL_KINDS))
SLOT, REVIEWS, DELIVERIES, LENGTH, STAGE = range(5)  # places in State.progress
STOPPED, NEEDS_ROOM, NEEDS_SCHEDULE, POLICY_FAILED, BAD_GRADIENT = range(5)  # why it returned
ADDRESS, AT_NODE, PUBLISHED = range(3)  # columns of Program.rounds


class Settings(NamedTuple):
    schedule: int
    rotates: bool
    loses_control: bool
    may_collide: bool
    cycles: int
    repeats: int
    colours: int
    k0: float
    least_length: int
    alpha: float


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
    conflict_first: Ints
    conflict: Ints
    conflict_miss: Ints  # by conflict: the column of Draws.misses for that element's claim


class Program(NamedTuple):
    """The policy. Only its own compiled code knows more of a record than its view."""

    gradient: int  # the address of the code for weight × pressure
    rounds: Ints
    columns: Ints  # [round, i]: the words that it publishes
    elements: Ints  # [element, word]
    nodes: Ints
    views: Any  # the same memory, as records
    node_views: Any
    published: Ints
    inbox: Ints
    heard_first: Ints  # [round, hearer]: into `heard`
    heard: Ints  # a publisher
    heard_miss: Ints  # and the column of Draws.misses for its message


class Copies(NamedTuple):
    """The elements and sets that a solver works on.

    Agents that hear everything agree, so one copy of the network stands for them all. Under
    `control_loss` they do not, and each node has its own copy of its neighbourhood.
    """

    element: Ints  # by copy of an element: the original
    own: Ints  # by element: its owner's copy
    order: Ints  # all copies, in the order of their steps
    own_order: Ints  # the owners' copies, likewise
    set_first: Ints  # by node: its first copy of a set
    set: Ints  # by copy of a set: the original
    priced: Ints  # its owner's copy of each priced set, in the order of their updates
    price_from: Ints  # by copy of a set: the copy whose price it starts a review with
    beta_miss: Ints  # by node: its first column of Draws.misses for β_ex messages
    heard: Ints  # by node: how many of those it has had in this review
    rank: Ints
    gradient: Floats
    share: Floats
    price: Floats


class Air(NamedTuple):
    """The control messages. A row is a kind of message from one node, or a set's price."""

    sender: Ints  # by row
    first: Ints  # by row, into `recipient`
    recipient: Ints
    entries: Ints  # by row
    counts: Ints  # [kind, (messages, entries)]


class Draws(NamedTuple):
    """Random draws for the slots from `start`, one row for each directed link or source."""

    start: int
    rates: Ints
    losses: Floats
    arrivals: Ints
    misses: Any  # [slot, message]: whether its recipient misses it. Column 0 is never missed.


class State(NamedTuple):
    """Working space, by element unless it says otherwise."""

    progress: Ints
    room: Ints  # by queue, until the next event
    flow_backlog: Ints  # by flow
    has_target: Ints  # by flow: whether it ever has one
    gradient: Floats
    priority: Floats
    rank: Ints  # the lowest goes first
    slots: Any
    clear: Ints  # the slots in which it does not collide
    ahead: Ints
    ready: Ints


class Log(NamedTuple):
    """The window so far."""

    slots: Ints
    queues: Ints
    deliveries: Ints
