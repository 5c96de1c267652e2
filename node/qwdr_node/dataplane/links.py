"""Packets lost on a link."""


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
