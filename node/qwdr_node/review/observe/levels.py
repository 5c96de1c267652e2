"""The level of something that a node observes: a link's rate, or its share of acknowledgements.

A moving average follows slow changes. A run of values beyond twice or half the level is a step, and
a run of zeros is an outage. How long a run must be is learned from the fades that have passed, so
that fast fading is averaged and not followed. Time is counted in observations.

A level's state is `SIZE` floats in a flat list, from the place `at`.
"""

from qwdr_node.queues import Reals

LEVEL, MEAN, VARIANCE = 0, 1, 2  # The level is the mean as last reported, or 0 in an outage.
STEP, STEP_SUM = 3, 4  # the run of values far from the level, which is negative below it
USUAL, BAND, RUN, RUN_BEFORE = 5, 6, 7, 8  # a slower average, and runs in one band around it
FAST, FADE = 9, 10  # the share of fades that were fast, and their mean length
SIZE = 11
ZERO, LOW, NORMAL, HIGH = 0.0, 1.0, 2.0, 3.0  # values of BAND

LEAST_RUN = 4.0  # that makes a step, on a link with no fast fading
# A fade is fast if it or the spell before it is brief, or if the two together are.
BRIEF, BRIEF_CYCLE = 8.0, 32.0
CALM = 32.0  # Fast fading is forgotten after a normal spell as long as so many of its fades.


def first_state(usual: float, first: float | None = None) -> list[float]:
    level = usual if first is None else first
    return [
        level,
        level,
        0.0,
        0.0,
        0.0,
        level or usual,
        NORMAL if level else ZERO,
        BRIEF,
        BRIEF,
        0.0,
        1.0,
    ]


def observe(state: Reals, at: int, value: float, enough: float) -> bool:
    """Take in one value. Returns whether the level changed. A run of `enough` is always a step."""
    level = state[at + LEVEL]
    if level == 0.0 and value == 0.0:
        state[at + RUN] += 1.0
        return False
    # Fades of mean length m seldom last 16 (m − 1) longer than the least.
    fast = min(max(4.0 * state[at + FAST] - 2.0, 0.0), 1.0)  # from a half to three quarters
    needed = min(LEAST_RUN + 16.0 * fast * (state[at + FADE] - 1.0), enough)
    _measure_fades(state, at, value, needed)
    side = 1.0 if value > 2.0 * level else -1.0 if value < 0.5 * level else 0.0
    if side * state[at + STEP] <= 0.0:
        state[at + STEP] = state[at + STEP_SUM] = 0.0
    state[at + STEP] += side
    state[at + STEP_SUM] += value
    run = side * state[at + STEP]
    if run >= needed or level == 0.0:
        # One value after an outage proves little, so it counts for a part of a run.
        state[at + LEVEL] = state[at + MEAN] = state[at + STEP_SUM] / max(run, LEAST_RUN)
        state[at + VARIANCE] = state[at + STEP_SUM] * state[at + STEP_SUM] / (run * run)
        state[at + STEP] = 0.0
        return True
    weight, error = 0.125 / needed, value - state[at + MEAN]
    mean = state[at + MEAN] = state[at + MEAN] + weight * error
    # The floor keeps it from subnormal numbers, which are slow.
    variance = max((1.0 - weight) * (state[at + VARIANCE] + weight * error * error), 1e-30)
    state[at + VARIANCE] = variance
    if 4.0 * (mean - level) * (mean - level) > variance or not 0.5 * level < mean < 2.0 * level:
        state[at + LEVEL] = mean
        return True
    return False


def _measure_fades(state: Reals, at: int, value: float, needed: float) -> None:
    usual, run = state[at + USUAL], state[at + RUN]
    state[at + USUAL] = usual + (value - usual) / 128.0
    band = LOW if value < 0.5 * usual else HIGH if value > 2.0 * usual else NORMAL
    band = band if value > 0.0 else ZERO
    if band == state[at + BAND]:
        state[at + RUN] = run + 1.0
        if band == NORMAL and run > CALM * (state[at + FADE] + 1.0):
            state[at + FAST] = 0.0
        return
    if state[at + BAND] != NORMAL:
        before = state[at + RUN_BEFORE]
        brief = 1.0 if min(run, before) < BRIEF or run + before < BRIEF_CYCLE else 0.0
        state[at + FAST] += (brief - state[at + FAST]) / 12.0
        peak = state[at + BAND] == HIGH and run < state[at + FADE]  # says nothing of the fades
        if brief and not peak and run <= 4.0 * needed:  # a longer one was an outage
            state[at + FADE] += (run - state[at + FADE]) / 16.0
    state[at + BAND], state[at + RUN], state[at + RUN_BEFORE] = band, 1.0, run
