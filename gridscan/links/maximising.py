"""The line search one step at a time, for a function that only Python can evaluate."""

from collections.abc import Callable

import numpy as np

from gridscan.simd.compiler import Kernel, Vector, VectorOut
from gridscan.simd.lanes import WIDTH, any_lane, broadcast, where
from gridscan.simd.line_search import (
    Search,
    Trial,
    proposal,
    start_search,
    unfinished,
    update_bracket,
)
from gridscan.simd.memory import load, scratch, slots_of, store

SLOTS_PER_SEARCH = len(Search._fields) + 3 * (len(Trial._fields) - 1)


@Kernel
def next_trials(
    low: float,
    high: float,
    tolerance: float,
    first: bool,
    x: VectorOut,
    values: Vector,
    work: VectorOut,
) -> bool:
    """Take the `values` at `x`, and put in `x` the next trials, or the best where none is needed.

    `work` keeps the searches between calls. Returns whether any is unfinished.
    """
    zero, going = broadcast(0.0), False
    searches, close = (
        slots_of(work, 0, start_search(zero, zero, Trial(zero, zero))),
        zero + tolerance,
    )
    for group, start in enumerate(range(0, len(x), WIDTH)):
        trial = Trial(load(x, start), load(values, start))
        if first:
            search = start_search(zero + low, zero + high, trial)
        else:
            search = update_bracket(searches[group], trial, unfinished(searches[group], close))
        searches[group], active = search, unfinished(search, close)
        store(x, start, where(active, proposal(search, close), search.best.x))
        going |= any_lane(active)
    return going


def peak(
    merit: Callable[[np.ndarray], np.ndarray],
    guess: np.ndarray,
    low: float,
    high: float,
    tolerance: float,
) -> np.ndarray:
    """Where the merit is highest, which is never worse than at the `guess`."""
    trials, work = guess.copy(), scratch(SLOTS_PER_SEARCH * (len(guess) // WIDTH + 1))
    first = unfinished = True
    while unfinished:
        unfinished = next_trials(low, high, tolerance, first, trials, merit(trials), work)
        first = False
    return trials
