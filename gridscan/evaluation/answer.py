"""Answering a whole question: for each of its sequences, or for each point's best."""

import numpy as np

from gridscan import extensions
from gridscan.arrays.checks import Arrays
from gridscan.evaluation.batch import Batch
from gridscan.evaluation.paper_bound import copy_into
from gridscan.evaluation.router import fill, fill_some
from gridscan.evaluation.s1_threshold import fill_s1_thresholds
from gridscan.evaluation.targets import fill_s1_thresholds_by_search, needs_a_search
from gridscan.question.question import Question
from gridscan.question.variables import COMPARISONS, SEARCH_VARIABLES

_OF_THE_SEARCH = frozenset({*SEARCH_VARIABLES, "min_b_steps", "used_steps"})


def answer(question: Question, batch: Batch, out: Arrays) -> bool:
    """Fill `out` at scattered points. Returns whether some input deserves a warning."""
    if (
        question.purpose == "thresholds"
        and needs_a_search(question)
        and (rates := batch.four_rates)
    ):
        fill_s1_thresholds_by_search(
            answer, question, rates, question.allocate(rates.s2.shape) | out
        )
        return False
    if compared := out.keys() & COMPARISONS.keys():
        copy_into(out, extensions.best_known.compare(question, batch, compared))
        out = {name: array for name, array in out.items() if name not in compared}
    rest = {name: array for name, array in out.items() if name not in _OF_THE_SEARCH}
    if question.sequences.best or len(rest) < len(out):
        found = extensions.best_steps.search(question, batch, out)
        copy_into(out, found)
        if question.sequences.best:
            return answer_with_steps(question, batch, found["used_steps"], rest)
    return answer_for_each_sequence(question, batch, rest)


def answer_for_each_sequence(question: Question, batch: Batch, out: Arrays) -> bool:
    doubtful = False
    for row, (protocol, part) in enumerate(question.parts(out)):
        if "s1_max" in part and (rates := batch.four_rates):
            doubtful |= fill_s1_thresholds(protocol, rates, part["s1_max"])
        elif part or row == 0:
            doubtful |= fill(protocol, batch, part)
    return doubtful


def answer_with_steps(question: Question, batch: Batch, codes: np.ndarray, out: Arrays) -> bool:
    """Fill `out` at scattered points, each with the sequence that its code stands for."""
    doubtful = False
    for code in np.unique(codes).tolist():
        points = np.flatnonzero(codes == code)
        protocol = question.protocol(question.steps_with_code(code))
        doubtful |= fill_some(fill, protocol, batch.take(points), points, out)
    return doubtful
