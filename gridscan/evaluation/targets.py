"""Thresholds that no formula gives: for a target rate, or for each point's best steps."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.evaluation.batch import Batch, Points
from gridscan.evaluation.root_finding import bisect, close_in, evenly
from gridscan.evaluation.s1_threshold import ACCURACY, limit_of_b_steps
from gridscan.question.question import Question

Answer = Callable[[Question, Batch, Arrays], bool]

_RESOLUTION = ACCURACY / 2


def needs_a_search(question: Question) -> bool:
    return bool(question.min_rate) or question.sequences.best


def at_points(question: Question, *, per_pulse: bool = False) -> tuple[Question, str]:
    """What a search for a threshold asks at each of its trials, and the variable that decides."""
    name = "has_key"
    if question.min_rate:
        per_round = "key_per_round" if question.counts_rounds else "net_rate"
        name = "key_per_pulse" if per_pulse else per_round
    names = [name, "best_steps"] if question.sequences.best else [name]
    return replace(question, purpose="rates", min_rate=None).asking(names), name


def meets_target(question: Question, deciding: np.ndarray) -> np.ndarray:
    return deciding >= question.min_rate if question.min_rate else deciding


def fill_s1_thresholds_by_search(
    answer: Answer, question: Question, points: Points, out: Arrays
) -> None:
    """Each is a value at which the target was met, or else 0. The points' own s1 is ignored."""
    for row, own in enumerate(question.one_by_one()):
        thresholds = out["s1_max"][row] if question.sequences.listed else out["s1_max"]
        thresholds[...] = _thresholds(answer, own, points)
    if "best_steps" in out:
        asked, _ = at_points(question)
        answer(
            asked, points.with_s1(np.nan_to_num(out["s1_max"])), {"best_steps": out["best_steps"]}
        )
        out["best_steps"][out["s1_max"] == 0] = 0  # a key may be there, but below the target


def _thresholds(answer: Answer, question: Question, points: Points) -> np.ndarray:
    asked, name = at_points(question)
    points = points.with_s1(np.zeros(len(points.s2)))
    thresholds, columns = np.where(points.physical, 0.0, np.nan), np.flatnonzero(points.physical)

    def probe(searches: np.ndarray, s1: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = asked.allocate(s1.shape, [name])
        answer(asked, points.take(columns[searches], s1), found)
        # Where there is no key, the rate says nothing of how far off the target is.
        margin = np.where(found[name] > 0, found[name] - (question.min_rate or np.nan), np.nan)
        return meets_target(question, found[name]), margin

    columns = columns[probe(np.arange(len(columns)), np.zeros(len(columns)))[0]]
    low, high = np.zeros(len(columns)), np.full(len(columns), 0.5)
    limit = limit_of_b_steps(question.protocol_of_search, points.take(columns))
    if question.min_rate:
        guesses = [limit / 2, limit / 4]
        low, high = close_in(
            probe, with_key=low, without_key=high, guesses=guesses, resolution=lambda _: _RESOLUTION
        )
    highest = bisect(
        lambda searches, s1: probe(searches, s1)[0],
        with_key=low,
        without_key=high,
        between=evenly(resolution=_RESOLUTION),
        guesses=[limit],
    )
    thresholds[columns] = np.maximum(highest, np.finfo(float).tiny)
    return thresholds
