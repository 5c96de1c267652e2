"""A node judges its own links, from the rates that it finds and the acknowledgements that it hears.

Only links that can fade for long are watched. Where those fades are bursts of loss, an idle link
shows nothing, so the node probes it. These are plain functions over lists or arrays.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from qwdr_broker.configuration import NodeConfig
from qwdr_broker.messages import RoutingTable
from qwdr_node.queues import Numbers, Plane, Reals
from qwdr_node.review.observe import levels
from qwdr_node.review.observe.choices import Choices
from qwdr_node.review.observe.levels import BAND, LEAST_RUN, LEVEL, RUN, ZERO, observe
from qwdr_scenarios.network.channels import UNLIMITED, mean_ack_loss
from qwdr_scenarios.network.lengths import LONGEST, least_loss

# Places in a link's state. The first four are copies, which are right only in a checkpoint.
LENGTH, PENALTY, TRIED, ACKED, LAST_TRY, RATE = range(6)
SHARE = RATE + levels.SIZE
SIZE = SHARE + levels.SIZE
SAME, NEW_LENGTH, FAILED_OR_RETURNED = range(3)
ENOUGH = 1.1  # the factor by which a length must change to be announced
SLOW_PROBES, QUICK_PROBES = 16, 4  # slots between them, on an idle link that is well or poor
_RARE, _NO_LIMIT = 1e-5, 1e9
_MOST_TRIES = 1024  # beyond which a link is taken to drop nothing


class Sensors(NamedTuple):
    first: Sequence[int]  # by node, into the rest
    # By watched link
    element: Sequence[int]
    neighbour: Sequence[int]  # its place in `Tables`
    bursts: Sequence[int]  # whether acknowledgements are watched, as well as the rate
    unit: Sequence[float]
    drop_price: Sequence[float]  # these two are as in `Watch`
    best_share: Sequence[float]  # of its transmissions that are acknowledged, between bursts
    ack_share: Sequence[float]  # of those that get through, likewise
    rare_run: Sequence[float]  # of misses, likewise
    state: Reals
    probing: Numbers  # whether it is probed in this review
    silent: Numbers  # the reviews of an outage that are yet to be added to its run


def sensors_of(
    configs: Sequence[NodeConfig],
    places: Sequence[dict[int, int]],
    saved: Sequence[RoutingTable | None],
    plane: Plane,
    choices: Choices,
) -> Sensors:
    """Lists, for one node or for all. `places` has each node's shared elements by receiver.

    What was saved of a link is put back into the plane and the choices.
    """
    own: Any = Sensors(*(list[Any]() for _ in Sensors._fields))
    own.first.append(0)
    place = 0
    for config, elements, table in zip(configs, places, saved, strict=True):
        links = {out.receiver: out.hop for out in config.outgoing}
        kept = iter(table.links if table else ())
        for neighbour in config.routing.neighbours if config.routing else ():
            if watch := neighbour.watch:
                e, link = elements[neighbour.node], links[neighbour.node]
                acks = 1 - (least_loss(link.back) if link.back else mean_ack_loss(link))
                best = (1 - least_loss(link)) * acks
                reals = watch.unit, watch.drop_price, best, acks, _rare_run(1 - best)
                _add_link(own, (e, place, int(watch.bursts), *map(float, reals)))
                copies = [choices.length[e], choices.penalty[e], 0, 0, 0]
                fresh = (
                    *copies,
                    *levels.first_state(watch.rate, watch.first),
                    *levels.first_state(best),
                )
                own.state.extend(map(float, values := next(kept, fresh)))
                choices.length[e], choices.penalty[e] = int(values[LENGTH]), int(values[PENALTY])
                plane.tried[e], plane.acked[e] = int(values[TRIED]), int(values[ACKED])
            place += 1
        own.first.append(len(own.element))
    if not own.element:  # one that is never used, so that each array keeps its type
        _add_link(own, (0, 0, 0, *[0.0] * 5))
        own.state.append(0.0)
    return Sensors(*own)


def _add_link(own: Any, values: Sequence[float]) -> None:
    """`values` are its fields from `element` to `rare_run`."""
    for field, value in zip(own[1:-3], values, strict=True):
        field.append(value)
    own.probing.append(0)
    own.silent.append(0)


def _rare_run(miss: float) -> int:
    run, chance = 0, 1.0
    while run < LEAST_RUN or (chance > _RARE and run < _MOST_TRIES):
        run, chance = run + 1, chance * miss
    return run


def saved_links(
    own: Sensors, node: int, plane: Plane, choices: Choices
) -> tuple[tuple[float, ...], ...]:
    found = []
    for w in range(own.first[node], own.first[node + 1]):
        e = own.element[w]
        _count_silence(own, w)
        copies = choices.length[e], choices.penalty[e], plane.tried[e], plane.acked[e]
        found.append(tuple(map(float, (*copies, *own.state[w * SIZE + LAST_TRY : (w + 1) * SIZE]))))
    return tuple(found)


def judge_links(
    own: Sensors, node: int, failed: Numbers, plane: Plane, choices: Choices, slot: int
) -> tuple[int, int]:
    """Returns the greatest change among the node's links, and how many of them it probes.

    `failed` is as in `Tables`. The ends of such a link know why it is silent, and learn nothing.
    """
    change, probes, state = SAME, 0, own.state
    for w in range(own.first[node], own.first[node + 1]):
        e, at, own.probing[w] = own.element[w], w * SIZE, 0
        if failed[own.neighbour[w]]:
            continue
        # Most links of a moving network are down, and their state is then not worth fetching.
        if choices.length[e] == UNLIMITED and plane.rate[e] == 0.0 and not own.bursts[w]:
            own.silent[w] += 1
            continue
        _count_silence(own, w)
        moved = observe(state, at + RATE, plane.rate[e], _NO_LIMIT)
        if own.bursts[w]:
            if plane.tried[e]:
                # What it learned of fading in the last burst must not hide the next.
                enough = _NO_LIMIT if _is_poor(own, w) else own.rare_run[w]
                moved |= observe(state, at + SHARE, plane.acked[e] / plane.tried[e], enough)
                state[at + LAST_TRY] = float(slot)
            if plane.rate[e] > 0.0 and _needs_probe(own, w, slot):
                own.probing[w], probes = 1, probes + 1
        plane.tried[e] = plane.acked[e] = 0
        if moved:
            change = max(change, _set_length(own, w, plane.retries[e], choices))
    return change, probes


def _count_silence(own: Sensors, w: int) -> None:
    if own.silent[w]:
        own.state[w * SIZE + RATE + RUN] += own.silent[w]
        own.silent[w] = 0


def _is_poor(own: Sensors, w: int) -> bool:
    return own.state[w * SIZE + SHARE + LEVEL] < 0.75 * own.best_share[w]


def _needs_probe(own: Sensors, w: int, slot: int) -> bool:
    at = w * SIZE
    share, last = own.state[at + SHARE + LEVEL], int(own.state[at + LAST_TRY])
    if share > 0.0 and own.state[at + SHARE + BAND] == ZERO:
        return True  # a miss is followed up at once
    period = QUICK_PROBES if _is_poor(own, w) else SLOW_PROBES
    return slot // period > last // period  # so that one message serves all of a node's links


def _set_length(own: Sensors, w: int, retries: int, choices: Choices) -> int:
    e, at = own.element[w], w * SIZE
    share = min(own.state[at + SHARE + LEVEL], own.best_share[w])
    goodput, length, penalty = own.state[at + RATE + LEVEL] * share, UNLIMITED, 0
    if goodput > 0.0:
        dropped = own.drop_price[w] if retries < _MOST_TRIES else 0.0
        for _ in range(retries + 1 if dropped else 0):
            dropped *= 1.0 - share / own.ack_share[w]
        penalty = int(min(dropped, LONGEST))
        length = max(int(min(own.unit[w] / goodput, LONGEST) + 0.5), 1) + penalty
    if length < ENOUGH * choices.length[e] and choices.length[e] < ENOUGH * length:
        return SAME
    change = FAILED_OR_RETURNED if max(length, choices.length[e]) == UNLIMITED else NEW_LENGTH
    choices.length[e], choices.penalty[e] = length, penalty
    return change
