"""Compiled: the packets' movements in a review."""

from qwdr.fast.arrays import (
    ARRIVED,
    BUSY_SLOTS,
    DELIVERIES,
    DROPPED,
    FREE_RUN,
    FREE_RUNS,
    LOST,
    PACKET_SLOTS,
    REVIEWS,
    SENT,
    Conditions,
    Draws,
    Log,
    Plan,
    Pool,
    State,
)
from qwdr_node.dataplane.links import lost_packets, survivors


def play_slot(
    plan: Plan,
    now: Conditions,
    draws: Draws,
    state: State,
    pool: Pool,
    log: Log,
    slot: int,
    bit: int,
) -> None:
    # No node sends and receives in one slot, so packets can join their next queue at once.
    for e in range(len(state.slots)):
        if state.slots[e] & bit and state.backlog[e] > 0 and state.rate[e] > 0:
            send(plan, now, draws, state, pool, log, e, slot)
    for i in range(len(plan.sources)):
        count = draws.arrivals[i, slot - draws.start]
        if count > 0:
            state.tallies[plan.sources[i], ARRIVED] += count
            join(now, state, pool, plan.sources[i], slot, count)
    for e in range(len(state.slots)):
        state.tallies[e, PACKET_SLOTS] += state.backlog[e]


def send(
    plan: Plan, now: Conditions, draws: Draws, state: State, pool: Pool, log: Log, e: int, slot: int
) -> None:
    sent = min(state.backlog[e], state.rate[e])
    lost, draw = 0, 0.0
    if plan.loss[e] > 0.0:
        draw = draws.losses[plan.loss_row[e], slot - draws.start]
        lost = lost_packets(sent, plan.loss[e], draw)
    state.backlog[e] -= sent
    state.tallies[e, SENT] += sent
    state.tallies[e, LOST] += lost
    state.tallies[e, BUSY_SLOTS] += 1
    done = 0
    while done < sent:
        run = state.head[e]
        born, count = pool.born[run], min(pool.packets[run], sent - done)
        through = survivors(done, count, sent, lost, draw) if lost > 0 else count
        done += count
        pool.packets[run] -= count
        if pool.packets[run] == 0:
            free_head(state, pool, e)
        if plan.downstream[e] >= 0:
            join(now, state, pool, plan.downstream[e], born, through)
        elif through > 0:
            row = state.counters[DELIVERIES]
            log.deliveries[0, row] = state.counters[REVIEWS]
            log.deliveries[1, row] = plan.flow[e]
            log.deliveries[2, row] = slot
            log.deliveries[3, row] = slot - born
            log.deliveries[4, row] = through
            state.counters[DELIVERIES] += 1


def join(now: Conditions, state: State, pool: Pool, e: int, born: int, count: int) -> None:
    fitting = min(count, now.room[e] - state.backlog[e])
    state.tallies[e, DROPPED] += count - fitting
    state.backlog[e] += fitting
    if state.head[e] >= 0 and pool.born[state.tail[e]] == born:
        pool.packets[state.tail[e]] += fitting
    elif fitting > 0:
        run = state.counters[FREE_RUN]
        state.counters[FREE_RUN] = pool.next[run]
        state.counters[FREE_RUNS] -= 1
        pool.born[run], pool.packets[run], pool.next[run] = born, fitting, -1
        if state.head[e] >= 0:
            pool.next[state.tail[e]] = run
        else:
            state.head[e] = run
        state.tail[e] = run


def free_head(state: State, pool: Pool, e: int) -> None:
    run = state.head[e]
    state.head[e] = pool.next[run]
    pool.next[run] = state.counters[FREE_RUN]
    state.counters[FREE_RUN] = run
    state.counters[FREE_RUNS] += 1


def discard(state: State, pool: Pool, e: int) -> None:
    state.tallies[e, DROPPED] += state.backlog[e]
    state.backlog[e] = 0
    while state.head[e] >= 0:
        free_head(state, pool, e)
