"""NumPy in two forms: plain, and on cache-sized pieces shared among all cores."""

import functools
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from benchmarks.peers import formulas
from gridscan.arrays.allocation import thread_count

_PIECE = 1 << 15
_GOLDEN, _SECTIONS = (3 - 5**0.5) / 2, 28  # which bring the key within 1e-9 of its best


def on_threads(task: Callable[[Any], None], items: Iterable[Any]) -> None:
    with ThreadPoolExecutor(thread_count(None)) as pool:
        list(pool.map(task, items))


def pieces(count: int, length: int = _PIECE) -> list[slice]:
    return [slice(start, start + length) for start in range(0, count, length)]


def scattered(steps: str, *rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    case, rate = np.empty(len(rates[0]), np.int8), np.empty(len(rates[0]))

    def task(part: slice) -> None:
        case[part], rate[part] = formulas.case_and_rate(np, steps, *(each[part] for each in rates))

    on_threads(task, pieces(len(rate)))
    return case, rate


def scattered_whole(steps: str, *rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As NumPy is usually written: whole arrays, and so one core."""
    return formulas.case_and_rate(np, steps, *rates)


def grid(steps: str, axis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    size = len(axis)
    case, rate = np.empty((size,) * 4, np.int8), np.empty((size,) * 4)
    s1, height = axis[:, None, None], max(_PIECE // size**2, 1)

    def task(index: int) -> None:
        for top in range(0, size, height):
            where = (slice(None), index, slice(top, top + height))
            s3 = axis[top : top + height, None]
            case[where], rate[where] = formulas.case_and_rate(np, steps, s1, axis[index], s3, axis)

    on_threads(task, range(size))
    return case, rate


def grid_whole(steps: str, axis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As NumPy is usually written, but in slabs of s2 so that the temporaries fit in memory."""
    size = len(axis)
    case, rate = np.empty((size,) * 4, np.int8), np.empty((size,) * 4)
    for index, s2 in enumerate(axis):
        results = formulas.case_and_rate(np, steps, axis[:, None, None], s2, axis[:, None], axis)
        case[:, index], rate[:, index] = results
    return case, rate


def search_whole(max_steps: int, *rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return search(max_steps, *rates, piece=len(rates[0]))


def search(
    max_steps: int, *rates: np.ndarray, piece: int = _PIECE
) -> tuple[np.ndarray, np.ndarray]:
    """The sequence search, with shared prefixes and the same three bounds as gridscan."""
    codes, best = np.zeros(len(rates[0]), np.int16), np.zeros(len(rates[0]))

    def offer(code: int, points: np.ndarray, bias: Any, error: Any, survival: Any) -> None:
        so_far = best[points]
        hopeful = np.flatnonzero(survival * (bias * bias - 4 * error * (1 - error)) > so_far)
        rate = formulas.gain(np, bias[hopeful]) - formulas.entropy(np, error[hopeful])
        net = survival[hopeful] * rate
        better = net > so_far[hopeful]
        codes[points[hopeful[better]]], best[points[hopeful[better]]] = code, net[better]

    def visit(code: int, points: np.ndarray, bias: Any, q: Any, survival: Any) -> None:
        error = q[0] + np.maximum(q[1], q[2])
        offer(code, points, bias, error, survival)
        if code.bit_length() > max_steps:
            return
        extremes = functools.reduce(np.maximum, q) + functools.reduce(np.minimum, q)
        alive = (survival > 2 * best[points]) & (bias > 2 * (1 - 1e-10) * extremes)
        if not alive.all():
            points, bias, error, survival = (
                points[alive],
                bias[alive],
                error[alive],
                survival[alive],
            )
            q = tuple(each[alive] for each in q)
        after_bias, after_q, passing = formulas.one_b_step(np, bias, q)
        visit(2 * code, points, after_bias, after_q, survival * (0.5 * passing))
        if code.bit_length() < max_steps:
            visit(2 * code + 1, points, *formulas.p_step(bias, q), survival * (1 / 3))
        else:
            bias, error = bias * (1.5 - 0.5 * bias * bias), error * (3 + error * (4 * error - 6))
            offer(2 * code + 1, points, bias, error, survival * (1 / 3))

    def task(part: slice) -> None:
        s1, *bit_errors = (each[part] for each in rates)
        q, _ = formulas.patterns(np, *bit_errors)
        visit(1, np.arange(len(s1)) + part.start, 1 - 2 * s1, q, np.ones(len(s1)))

    on_threads(task, pieces(len(best), piece))
    return codes, best


def pairs_whole(brightness: float | None, distance: np.ndarray) -> np.ndarray:
    """The key per pulse of a pair source; with no brightness, after a golden-section search."""
    t = formulas.EFFICIENCY * 10 ** (distance * (-formulas.DB_PER_KM / 10))
    if brightness:
        return np.maximum(formulas.pair_key(np, t, brightness)[0], 0)

    def merit(log_lam: np.ndarray) -> np.ndarray:
        key, error = formulas.pair_key(np, t, np.exp(log_lam))
        return np.where(key > 0, key, -error)

    far, near = np.full(len(t), np.log(1e-4)), np.zeros(len(t))
    best = near + _GOLDEN * (far - near)
    value = merit(best)
    for _ in range(_SECTIONS):
        trial = best + _GOLDEN * (far - best)
        wins = (found := merit(trial)) > value
        far, near = np.where(wins, far, near), np.where(wins, best, trial)
        best, value = np.where(wins, trial, best), np.maximum(found, value)
    return np.maximum(value, 0)


def pairs(brightness: float | None, distance: np.ndarray) -> np.ndarray:
    out = np.empty(len(distance))

    def task(part: slice) -> None:
        out[part] = pairs_whole(brightness, distance[part])

    on_threads(task, pieces(len(out)))
    return out
