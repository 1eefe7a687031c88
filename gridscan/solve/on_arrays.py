"""Answering a question on users' arrays of error rates, with checks of their range."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.broadcasting import COSTLY, QUICK, USUAL, Allocate, Grain, map_points
from gridscan.arrays.checks import Arrays, as_real, warn_of_bad_values
from gridscan.kernels.model.conventions import Coarseness
from gridscan.question.question import Question
from gridscan.question.ranges import coarseness, onto_bounds, out_of_range
from gridscan.question.run_size import RunSize
from gridscan.question.settings import RATE_AXES, Y_NAMES
from gridscan.question.variables import BEST_KNOWN
from gridscan.solve.answer import answer, is_quick
from gridscan.solve.labels import like_the_inputs
from gridscan.solve.points import Points
from gridscan.solve.states import NO_STATE, States

# Takes columns of rates and the arrays to fill. Returns whether some input needs a closer look.
Fill = Callable[[list[np.ndarray], Coarseness, Arrays], bool]


def named_rates(s1: Any, s2: Any, s3: Any, s4: Any, y_errors: Any = None) -> dict[str, Any]:
    rates = {"s1": s1, "s2": s2, "s3": s3, "s4": s4}
    if y_errors is None:
        return rates
    try:
        return rates | dict(zip(Y_NAMES, y_errors, strict=True))
    except (TypeError, ValueError):
        raise InputError("y_errors must be the three rates (s5, s6, s7)") from None


def answer_on_rates(
    question: Question, inputs: dict[str, Any], threads: int | None
) -> dict[str, Any]:
    """The question's variables, as the kind of array that came in.

    The inputs are s1..s4 or s1..s7, or s2..s4 for a threshold, and then each point's `RunSize`.
    """
    return like_the_inputs(functools.partial(_compute, question), inputs, question, threads)


def with_sizes(question: Question, sizes: Arrays) -> Question:
    """For points that each have their own rounds, epsilon and tests."""
    if not sizes:
        return question
    size = RunSize.checked(**sizes)
    return replace(question, size=size) if question.size else question


def _compute(question: Question, inputs: dict[str, Any], threads: int | None) -> Arrays:
    def fill_piece(columns: list[np.ndarray], coarse: Coarseness, out: Arrays) -> bool:
        named = dict(zip(inputs, columns, strict=True))
        s2, s3, s4 = named.pop("s2"), named.pop("s3"), named.pop("s4")
        s1 = named.pop("s1", s2[:0])
        y_errors = tuple(named.pop(name) for name in Y_NAMES if name in named)
        points = Points(s1, s2, s3, s4, coarse, y_errors=y_errors)
        return answer(with_sizes(question, named), points, out)

    return map_rates(fill_piece, question.allocate, inputs, threads, grain_for(question))


def grain_for(question: Question) -> Grain:
    if question.size or not BEST_KNOWN.keys().isdisjoint(question.variables):
        return COSTLY
    return QUICK if is_quick(question, question.variables) else USUAL


def map_rates(
    fill_columns: Fill,
    allocate: Allocate,
    inputs: dict[str, Any],
    threads: int | None,
    grain: Grain = USUAL,
) -> Arrays:
    """`map_points`, with rates that round past a bound put on it, and one warning of the rest.

    Inputs that are not error rates come last.
    """
    arrays = {name: as_real(name, value) for name, value in inputs.items()}
    rates = {name: array for name, array in arrays.items() if name in (*RATE_AXES, *Y_NAMES)}
    coarse, suspect = coarseness(rates), []

    def fill_piece(columns: list[np.ndarray], out: Arrays) -> None:
        if fill_columns(columns, coarse, out):
            bounded = map(onto_bounds, rates, columns, (each.dtype for each in rates.values()))
            suspect.append(fill_columns([*bounded, *columns[len(rates) :]], coarse, out))

    results = map_points(fill_piece, allocate, arrays, threads, grain)
    if any(suspect):
        warn_of_bad_values(out_of_range(rates) + _without_a_state(rates))
    return results


def _without_a_state(rates: Arrays) -> list[str]:
    if len(rates) < 7:
        return []
    spread = dict(zip(rates, np.broadcast_arrays(*rates.values()), strict=True))
    for start in range(0, spread["s1"].size, USUAL.piece):
        part = slice(start, start + USUAL.piece)
        piece = [onto_bounds(name, each.flat[part]) for name, each in spread.items()]
        states = States.from_rates(piece, coarseness(rates))
        if np.any(~states.physical & ~np.isnan(states.q[0])):
            return [NO_STATE]
    return []
