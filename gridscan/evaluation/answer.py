"""Answering a whole question: for each of its sequences, or for each point's best."""

from collections.abc import Iterable

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.evaluation.points import Points
from gridscan.evaluation.router import Inputs, copy_into, fill, fits_the_fast_kernel
from gridscan.evaluation.s1_threshold import fill_s1_thresholds
from gridscan.extensions.best_known import compare
from gridscan.extensions.best_steps import search
from gridscan.question.question import Question
from gridscan.question.steps import Steps
from gridscan.question.variables import COMPARISONS, SEARCH_VARIABLES

_OF_THE_SEARCH = frozenset({*SEARCH_VARIABLES, "min_b_steps", "used_steps"})


def answer(question: Question, inputs: Inputs, out: Arrays) -> bool:
    """Fill `out` at scattered points. Returns whether some input deserves a warning."""
    if isinstance(inputs, Points) and "s1_max" in out:
        return _answer_thresholds(question, inputs, out)

    if compared := out.keys() & COMPARISONS.keys():
        copy_into(out, compare(question, inputs, compared))
        out = {name: array for name, array in out.items() if name not in compared}
    rest = {name: array for name, array in out.items() if name not in _OF_THE_SEARCH}
    if question.sequences.best or len(rest) < len(out):
        found = search(question, inputs, out)
        copy_into(out, found)
        if question.sequences.best:
            return answer_with_steps(question, inputs, found["used_steps"], rest)
    return answer_for_each_sequence(question, inputs, rest)


def answer_for_each_sequence(question: Question, inputs: Inputs, out: Arrays) -> bool:
    doubtful = False
    for row, (protocol, part) in enumerate(question.parts(out)):
        if part or row == 0:
            doubtful |= fill(protocol, inputs, part)
    return doubtful


def answer_with_steps(question: Question, inputs: Inputs, codes: np.ndarray, out: Arrays) -> bool:
    """Fill `out` at scattered points, each with the sequence that its code stands for."""
    doubtful = False
    for code in np.unique(codes).tolist():
        points = np.flatnonzero(codes == code)
        protocol = question.protocol(question.steps_with_code(code)).take(points)
        part = question.allocate(points.shape, out)
        doubtful |= fill(protocol, inputs.take(points), part)
        for name, values in part.items():
            out[name][points] = values
    return doubtful


def is_quick(question: Question, names: Iterable[str]) -> bool:
    """Whether these variables take only nanoseconds a point."""
    plain = question.bases == 2 and not question.sequences.best
    return plain and fits_the_fast_kernel(question.protocol(Steps()), names)


def _answer_thresholds(question: Question, points: Points, out: Arrays) -> bool:
    doubtful = False
    for protocol, part in question.parts(out):
        doubtful |= fill_s1_thresholds(protocol, points, part["s1_max"])
    return doubtful
