"""Making a true state or channel of one that is slightly off, without making a key of it.

docs/theory/channels.md gives the reasons.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.paper.ties import ULP
from gridscan.question.ranges import rounding_of

Places = tuple[Any, ...]  # of some points, as an array of positions along each axis

LARGEST_DEFECT = 1e-4  # as a solver or single precision leaves it
EXACT_FORMULAS_DEFECT = 4 * ULP  # what their rounding in doubles leaves
_CLEARLY_NEGATIVE = 32 * ULP
_LEAST_UNCERTAINTY, _LARGEST_UNCERTAINTY = 1e-14, 1e-3
_EXACT_DECIMALS, _MOST_DECIMALS = 3, 14  # a number like 0.125 was not rounded
_MARGIN = 64 * ULP  # by which a state is put inside the separable ones


def _largest_defect(dtype: np.dtype) -> float:
    return max(LARGEST_DEFECT, 64 * rounding_of(dtype))


def as_doubles(matrices: np.ndarray) -> np.ndarray:
    return matrices.astype(np.result_type(matrices, np.float64), copy=False)


def lift_of_states(given: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least multiple of the identity that makes each matrix positive, and its uncertainty.

    `known` marks the matrices whose entries are all finite.
    """
    lift, defect = np.zeros(known.shape), np.zeros(known.shape)
    rho, most = as_doubles(given if known.all() else given[known]), _largest_defect(given.dtype)
    adjoint = rho.swapaxes(-2, -1).conj()
    skew = np.abs(rho - adjoint).max(axis=(-2, -1), initial=0)
    if (skew > most).any():
        raise InputError(
            f"the state is not Hermitian: it differs from its adjoint by {skew.max():.3g}"
        )
    traces = np.trace(rho, axis1=-2, axis2=-1).real
    if (wrong := traces[np.abs(traces - 1) > most]).size:
        raise InputError(f"the state has the trace {wrong[0]:.12g}, and not 1")
    lowest = _negative_eigenvalues((rho + adjoint) / 2 if skew.any() else rho)
    if (lowest < -most).any():
        raise InputError(f"the state is not positive: it has the eigenvalue {lowest.min():.3g}")
    lift[known] = -lowest.ravel()
    defect[known] = np.max([skew, np.abs(traces - 1), -lowest], axis=0).ravel()
    entries = given.reshape(*known.shape, given.shape[-1] ** 2)
    return lift, uncertainty_of(defect, np.moveaxis(entries, -1, 0))


def _negative_eigenvalues(rho: np.ndarray) -> np.ndarray:
    """The lowest of each matrix, or 0 unless it is clearly below that."""
    try:  # which is several times quicker than finding them
        np.linalg.cholesky(rho + _CLEARLY_NEGATIVE / 2 * np.eye(rho.shape[-1]))
    except np.linalg.LinAlgError:
        lowest = np.linalg.eigvalsh(rho)[..., 0]
        return np.where(lowest < -_CLEARLY_NEGATIVE, lowest, 0)
    return np.zeros(rho.shape[:-2])


def trace_defect(diagonal: np.ndarray, overlap: Any, dtype: np.dtype, party: str) -> np.ndarray:
    """How far S, the sum of K†K, is from the identity. `overlap` is its upper right entry."""
    defect = np.fmax(np.abs(diagonal - 1).max(axis=0), np.abs(overlap))
    if (defect > _largest_defect(dtype)).any():
        raise InputError(
            f"the Kraus operators of party {party} do not preserve the trace: the sum of K†K "
            f"over the last axis but two differs from the identity by {np.nanmax(defect):.3g}"
        )
    return defect


def trace_preserving(operators: np.ndarray, diagonal: np.ndarray, overlap: Any) -> np.ndarray:
    """K S^(-1/2), for operators whose own axes come first."""
    first, second = diagonal
    # The square root of a 2 by 2 matrix is S + sqrt(det S), but for a factor.
    root = np.sqrt(first * second - squared(overlap))
    scale = 1 / (root * np.sqrt(first + second + 2 * root))
    left, right = operators[:, :, 0], operators[:, :, 1]
    new_left = (left * (second + root) - right * overlap.conj()) * scale
    new_right = (right * (first + root) - left * overlap) * scale
    return np.stack([new_left, new_right], axis=2)


def squared(amplitude: np.ndarray) -> np.ndarray:
    if amplitude.dtype.kind == "c":
        return amplitude.real**2 + amplitude.imag**2
    return amplitude**2


def uncertainty_of(defect: Any, entries: np.ndarray) -> Any:
    """Of the chances and biases, from matrices whose `entries` lie along the first axis."""
    defect, of_decimals = np.fmax(defect, rounding_of(entries.dtype)), 10 * _last_decimal(entries)
    if not (defect > EXACT_FORMULAS_DEFECT).any():
        return of_decimals
    # A defect is only a sample of the errors, and may be a low one.
    generous = np.maximum(np.minimum(np.sqrt(defect), _LARGEST_UNCERTAINTY), 10 * defect)
    return np.where(defect > EXACT_FORMULAS_DEFECT, generous, 0) + of_decimals


def _last_decimal(entries: np.ndarray) -> Any:
    """Its place, if they all end within 4 to 14 decimals. Such rounding may leave no defect."""

    def end_within(values: np.ndarray, decimals: int) -> np.ndarray:
        scale = 10.0**decimals
        return (np.rint(values * scale) / scale == values).all(axis=0)

    shape, flat = entries.shape[1:], entries.reshape(len(entries), math.prod(entries.shape[1:]))
    # The first entry alone spares most points the rest.
    points = np.flatnonzero(end_within(flat[:1].real, _MOST_DECIMALS))
    parts = as_doubles(flat.take(points, axis=1))
    parts = np.vstack([parts.real, parts.imag]) if parts.dtype.kind == "c" else parts
    is_rounded = end_within(parts, _MOST_DECIMALS) & ~end_within(parts, _EXACT_DECIMALS)
    if not is_rounded.any():
        return 0.0
    places, points, parts = np.zeros(flat.shape[1]), points[is_rounded], parts[:, is_rounded]
    for decimals in range(_MOST_DECIMALS, _EXACT_DECIMALS, -1):
        places[points[end_within(parts, decimals)]] = 10.0**-decimals
    return places.reshape(shape)


def nearly_separable(
    s1: np.ndarray, q: np.ndarray, biases_at: Callable[[Places], np.ndarray], uncertainty: Any
) -> tuple[Places, np.ndarray] | None:
    """Where only errors within the `uncertainty` could make a key, and biases there that make none.

    A separable state is close to a key only if it has no bias, or two likeliest patterns.
    """
    uncertainty = np.maximum(uncertainty, _LEAST_UNCERTAINTY)
    shape = np.broadcast_shapes(s1.shape, q.shape[1:], uncertainty.shape)
    at_risk = (s1 >= 0.5 - uncertainty) & (s1 <= 0.5 + uncertainty)
    if np.any(q[0] <= 0.5 + 2 * uncertainty):
        near_the_top = q >= q.max(axis=0) - 3 * uncertainty
        at_risk = at_risk | (near_the_top.sum(axis=0, dtype=np.int16) > 1)
    if not at_risk.any():
        return None

    places: Places = np.unravel_index(np.flatnonzero(np.broadcast_to(at_risk, shape)), shape)
    q, d = np.broadcast_to(q, (len(q), *shape))[:, *places], biases_at(places)
    allowed = np.broadcast_to(uncertainty, shape)[places]
    patterns, points, top = np.arange(len(q)), np.arange(len(allowed)), q.argmax(axis=0)
    # A cut is the pattern of the parties on one side. Most fail for the likeliest pattern alone.
    may_fit = np.abs(d[top, points]) <= q[patterns[:, np.newaxis] ^ top, points] + allowed
    found = np.zeros(len(points), bool)
    for cut in 1 + np.flatnonzero(may_fit[1:].any(axis=1)):
        tried = np.flatnonzero(may_fit[cut] & ~found)
        most = np.minimum(q[:, tried], q[:, tried][patterns ^ cut])
        fits = (np.abs(d[:, tried]) - most).clip(0).cumsum(axis=0)[-1] <= allowed[tried]
        inside = most[:, fits] * (1 - _MARGIN)
        d[:, tried[fits]], found[tried[fits]] = d[:, tried[fits]].clip(-inside, inside), True
        if found.all():
            break
    return (tuple(along[found] for along in places), d[:, found]) if found.any() else None
