"""The design of the experiment: how long each run lasts, and what each group's coins say in it.

A run is a stretch of days for which the plan and every coin stand. All of this is a function of
the secret seed, so workers agree without talking, and a customer cannot foresee a test.
"""

from collections.abc import Sequence

import numpy as np

from stream_pricer.model.randomness import Keys, Purpose, arrival_keys, mix, uniforms
from stream_pricer.model.sets import Floats, Ints

# The least and the most days. The first are short, since nothing is known until a test has turned.
FIRST_RUNS = ((3, 3), (3, 4), (5, 7), (7, 10), (8, 14))
LATER_RUNS = (14, 24)  # long enough for borrowed sales to be missed, and few changes to resent
TURNS = 0.75  # the chance that a test turns round for the next run, so that some last for weeks
_CERTAIN_TURNS = 2
_CYCLE = 10  # runs, in which each of as many groups has one draw from each tenth


def _keys(names: Sequence[str], seed: int, counters: Ints) -> Keys:
    """(names, counters)"""
    return mix(arrival_keys(names, seed)[:, None] ^ mix(counters.astype(np.uint64) + np.uint64(1)))


def run_days(seed: int, run: int) -> int:
    least, most = FIRST_RUNS[run] if run < len(FIRST_RUNS) else LATER_RUNS
    draw = uniforms(arrival_keys([f"length of run {run}"], seed), Purpose.NUDGE)[0]
    return least + int(draw * (most - least + 1))


def signs(seed: int, run: int, deck: str, count: int) -> Floats:
    """(count,): 1 for a test upward, and -1 for one downward.

    Groups go opposite ways two by two. So a busy week for the whole shop looks like neither, and a
    new group moves no other's price.
    """
    runs = np.arange(run // _CYCLE * _CYCLE, run + 1)
    twos = [f"{deck} {two}" for two in range(-(-count // 2))]
    chances = np.where(runs % _CYCLE == 0, 0.5, np.where(runs <= _CERTAIN_TURNS, 1.0, TURNS))
    turns = (uniforms(_keys(twos, seed, runs), Purpose.NUDGE) < chances).sum(axis=1)
    places = np.arange(count)
    return np.where((turns[places // 2] + places) % 2, 1.0, -1.0)


def holdout_draws(seed: int, run: int, deck: str, count: int) -> Floats:
    """(count,) uniform numbers, from a random Latin square.

    So each run holds out about the same share of the groups, and each group has its turn.
    """
    cycle, turn = divmod(run, _CYCLE)
    tens = -(-count // _CYCLE)
    names = [f"{deck} {ten} {cycle} {part}" for ten in range(tens) for part in ("row", "col", "in")]
    keys = _keys(names, seed, np.arange(_CYCLE)).reshape(tens, 3, _CYCLE)
    tenths = (keys[:, 0].argsort() + keys[:, 1].argsort()[:, turn, None]) % _CYCLE
    within = uniforms(keys[:, 2, turn, None], Purpose.HOLDOUT)
    draws: Floats = ((tenths + within) / _CYCLE).ravel()[:count]
    return draws
