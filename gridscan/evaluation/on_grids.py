"""Answering a question on a grid, with as little work at each point as the variables allow.

The last two axes of every array are s1 and the columns of (s2, s3, s4). Keys lie at the low end of
each column, so the rest of it needs no search. All results are those of `answer` at each point.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridscan import extensions
from gridscan.arrays.checks import Arrays
from gridscan.evaluation.answer import answer, answer_for_each_sequence
from gridscan.evaluation.batch import Points
from gridscan.evaluation.s1_threshold import ACCURACY, ascending, count_keys, limit_of_b_steps
from gridscan.evaluation.workload import is_quick, optimises_each_threshold
from gridscan.kernels.census import Ascending, fill_stretches
from gridscan.question.protocol import INVERSION, LIMIT, Protocol, can_take
from gridscan.question.question import Question
from gridscan.question.steps import MOST_B_STEPS, Steps, parse_steps
from gridscan.question.variables import COMPARISONS, MIN_B_STEPS, SEARCH_VARIABLES
from gridscan.simd.lanes import WIDTH

_SPREAD_POINTS = 1 << 16  # how much of a grid is laid out as scattered points at a time
_SEARCHED_POINTS = 1 << 20  # the same where only the points near a key are
_FEWEST_ROWS = 8  # with fewer, a column's threshold costs more than its points
# Rounding can decide a key only closer than this to a threshold, so for at most one row.
_LEAST_SPACING = 10 * ACCURACY


class Rows(NamedTuple):
    """The s1 axis in ascending order, and the row that each of its positions has in the arrays."""

    s1: Ascending
    order: np.ndarray


def answer_on_grid(question: Question, grid: Points, out: Arrays) -> None:
    if question.purpose == "thresholds":
        _answer_surface(question, grid, out)
        return
    gains_by_columns = question.searches_all_orders or out.keys() & {"has_key", "min_b_steps"}
    if gains_by_columns and (rows := rows_for_thresholds(question, grid.s1)):
        out = _answer_by_columns(question, grid, rows, out)
    if not out:
        return
    by_the_paper = replace(question, bound="paper")
    corners = any(protocol.gain_by == "corner" for protocol in question.protocols)
    if corners or not is_quick(by_the_paper, out) or len(grid.s2) < WIDTH:
        _answer_as_scattered_points(question, grid, out)
        return
    answer_for_each_sequence(by_the_paper, grid, out)
    for protocol, part in question.parts(out):
        if protocol.gain_by == "entropy" and protocol.steps.power > 1:
            extensions.entropy_bound.raise_on_a_grid(protocol, grid, part)


def rows_for_thresholds(question: Question, s1: np.ndarray) -> Rows | None:
    """None unless each column's threshold is a sure and a quick way to tell where its keys end."""
    protocol = question.protocol_of_search
    is_invertible = all(can_take(each, protocol) for each in (INVERSION, LIMIT))
    if not is_invertible or question.bases != 2 or len(s1) < _FEWEST_ROWS:
        return None
    rows = Rows(ascending(s1), np.argsort(s1))
    return rows if np.diff(rows.s1.values).min() >= _LEAST_SPACING else None


def has_its_keys_lowest(question: Question) -> bool:
    """Whether `count_keys` says of each sequence just where it has a key."""
    corners = any(protocol.gain_by == "corner" for protocol in question.protocols)
    return not (question.counts_rounds or question.sequences.best or corners)


def _answer_surface(question: Question, grid: Points, out: Arrays) -> None:
    """Where each threshold takes a search, B and C trading places need only one between them."""
    if not optimises_each_threshold(question):
        answer(question, grid, out)
        return
    mirrored = replace(grid, s2=np.minimum(grid.s2, grid.s3), s3=np.maximum(grid.s2, grid.s3))
    distinct, copies = mirrored.distinct_columns()
    found = question.allocate(distinct.shape, out)
    answer(question, mirrored.take(distinct, grid.s1), found)
    for name, values in found.items():
        out[name][...] = values[..., copies]


def _answer_by_columns(question: Question, grid: Points, rows: Rows, out: Arrays) -> Arrays:
    """Fill what depends on where the key ends, and return the other arrays."""
    rest = dict(out)
    compared = {name: rest.pop(name) for name in out if name in COMPARISONS}
    if "min_b_steps" in out:
        _fill_fewest_b_steps(question.protocol_of_search, grid, rows, rest.pop("min_b_steps"))
    # Whether a corner is certified can come and go along s1, and so then can a key.
    if question.searches_all_orders and question.bound != "best":
        names = list(rest) if question.sequences.best else SEARCH_VARIABLES.keys() & rest.keys()
        _fill_search(question, grid, rows, {name: rest.pop(name) for name in names})
    if "has_key" in rest and has_its_keys_lowest(question):
        for protocol, part in question.parts({"has_key": rest.pop("has_key")}):
            _fill_has_key(protocol, grid, rows, part["has_key"])
    return rest | compared


def _fill_has_key(protocol: Protocol, grid: Points, rows: Rows, out: np.ndarray) -> None:
    keys, _ = count_keys(protocol, grid, rows.s1)
    narrow = np.min_scalar_type(len(rows.order))  # NumPy compares small types many times faster
    positions = np.argsort(rows.order).astype(narrow)
    np.less(positions[:, np.newaxis], keys.astype(narrow), out=out)


def _fill_fewest_b_steps(protocol: Protocol, grid: Points, rows: Rows, out: np.ndarray) -> None:
    limit = limit_of_b_steps(protocol, grid)
    out[...] = np.array([MIN_B_STEPS.unphysical, MIN_B_STEPS.no_key], np.int8).take(limit >= 0)
    columns = np.flatnonzero(limit >= 0)
    done = np.zeros(len(columns), np.intp)
    within_limit = np.searchsorted(rows.s1.values, limit[columns] + ACCURACY)
    for count in range(MOST_B_STEPS + 1):
        going_on = np.flatnonzero(done < within_limit)
        if not len(going_on):
            break
        columns, done, within_limit = columns[going_on], done[going_on], within_limit[going_on]
        b_steps = replace(protocol, steps=Steps("B" * count))
        keys, _ = count_keys(b_steps, grid.take(columns, grid.s1), rows.s1)
        reached = np.clip(keys.astype(np.intp), done, within_limit)
        fill_stretches(count, columns, done, reached, rows.order, out)
        done = reached


def _fill_search(question: Question, grid: Points, rows: Rows, out: Arrays) -> None:
    """Search each column up to the limit of B-steps, and beyond it for as long as keys go on."""
    if not out:
        return
    limit = limit_of_b_steps(question.protocol_of_search, grid)
    _fill_as_with_no_key(question, grid, ~np.isnan(limit), out)
    physical, height = np.flatnonzero(limit >= 0), len(rows.order)
    width = max(_SEARCHED_POINTS // height, 1)
    with_codes = question.asking([*out, "best_steps"])
    for left in range(0, len(physical), width):
        columns = physical[left : left + width]
        start, more = np.zeros(len(columns), np.intp), 1
        stop = np.searchsorted(rows.s1.values, limit[columns] + ACCURACY)
        while len(columns):
            stop = np.minimum(stop + more, height)
            which, positions = _stretches(start, stop)
            found = with_codes.allocate(positions.shape)
            answer(with_codes, grid.take(columns[which], rows.s1.values[positions]), found)
            for name, array in out.items():
                array[rows.order[positions], columns[which]] = found[name]
            last = np.cumsum(stop - start) - 1
            going_on = (found["best_steps"][last] > 0) & (stop < height)
            columns, start, stop, more = columns[going_on], stop[going_on], stop[going_on], 2 * more


def _fill_as_with_no_key(
    question: Question, grid: Points, physical: np.ndarray, out: Arrays
) -> None:
    """Where no sequence gives a key, the search's variables are 0 and the others have no steps."""
    others = {name: array for name, array in out.items() if name not in SEARCH_VARIABLES}
    answer_on_grid(replace(question, sequences=parse_steps("none")).asking(others), grid, others)
    for name in out.keys() - others.keys():
        out[name][...] = np.where(physical, 0, SEARCH_VARIABLES[name].unphysical).astype(
            out[name].dtype
        )


def _stretches(start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every position in some ranges, and the number of the range that it belongs to."""
    lengths = stop - start
    which = np.repeat(np.arange(len(lengths)), lengths)
    return which, np.arange(len(which)) + (stop - np.cumsum(lengths))[which]


def _answer_as_scattered_points(question: Question, grid: Points, out: Arrays) -> None:
    physical = grid.take(np.arange(len(grid.s2)), np.zeros(len(grid.s2))).physical
    if not physical.all():
        for name, array in out.items():
            array[...] = question.variables[name].unphysical
    physical_columns = np.flatnonzero(physical)
    for left in range(0, len(physical_columns), _SPREAD_POINTS):
        columns = physical_columns[left : left + _SPREAD_POINTS]
        height, one_row = _SPREAD_POINTS // len(columns), grid.take(columns, grid.s1)
        for top in range(0, len(grid.s1), height):
            s1 = grid.s1[top : top + height]
            s2, s3, s4 = (np.tile(rates, len(s1)) for rates in one_row.rates[1:])
            y_errors = tuple(np.full_like(s2, rate) for rate in question.y_errors or ())
            points = Points(
                np.repeat(s1, len(columns)), s2, s3, s4, y_errors=y_errors, parties=grid.parties
            )
            part = question.allocate(points.s1.shape, out)
            answer(question, points, part)
            for name, values in part.items():
                in_rows = values.reshape(*values.shape[:-1], len(s1), len(columns))
                out[name][..., top : top + height, columns] = in_rows
