"""Sending over a link, which may lose packets."""

from qwdr_broker.messages import Counters
from qwdr_node.dataplane.plane import COUNTERS, NONE, Plane
from qwdr_node.dataplane.queues import remove, sample

LOST, SENT, BUSY_SLOTS = map(Counters._fields.index, ("lost", "sent", "busy_slots"))


def transmit(plane: Plane, e: int, slot: int, draw: float) -> int:
    """Use one slot. Returns how many batches got through, which `plane.out_…` then list.

    `draw` is the link's uniform draw for this slot. It matters only if the link loses packets.
    """
    q = plane.source[e]
    sent = min(plane.backlog[q], plane.rate[e])
    if sent == 0:
        return 0
    lost = lost_packets(sent, plane.loss[e], draw) if plane.loss[e] > 0.0 else 0
    sample(plane, q, slot)
    plane.backlog[q] -= sent
    plane.counters[q * COUNTERS + SENT] += sent
    plane.counters[q * COUNTERS + LOST] += lost
    plane.counters[q * COUNTERS + BUSY_SLOTS] += 1
    done = batches = 0
    while done < sent:
        batch = plane.head[q]
        count = min(plane.packets[batch], sent - done)
        through = survivors(done, count, sent, lost, draw) if lost > 0 else count
        if through > 0:
            plane.out_born[batches], plane.out_packets[batches] = plane.born[batch], through
            batches += 1
        done += count
        plane.packets[batch] -= count
        if plane.packets[batch] == 0:
            remove(plane, q, NONE, batch)
    return batches


def lost_packets(sent: int, chance: float, draw: float) -> int:
    """The binomial quantile at `draw`, from ratios of neighbouring terms so that none overflows."""
    if chance >= 1.0:
        return sent
    odds = chance / (1.0 - chance)
    mode = min(sent, int((sent + 1) * chance))
    total, least, least_term = 1.0, mode, 1.0
    while least > 0 and least_term > 1e-17:
        least_term *= least / ((sent - least + 1) * odds)
        least -= 1
        total += least_term
    most, term = mode, 1.0
    while most < sent and term > 1e-17:
        term *= (sent - most) * odds / (most + 1)
        most += 1
        total += term
    lost, term, left = least, least_term, draw * total - least_term
    while left > 0.0 and lost < most:
        term *= (sent - lost) * odds / (lost + 1)
        lost += 1
        left -= term
    return lost


def survivors(before: int, count: int, sent: int, lost: int, draw: float) -> int:
    """How many of `count` packets get through, when the losses are spread evenly over `sent`."""
    shift = int(draw * 1048576.0 % 1.0 * sent)  # the draw's low bits, so that no place is favoured
    return count - (((before + count) * lost + shift) // sent - (before * lost + shift) // sent)
