"""Making a true state or channel of one that is slightly off, without making a key of it.

docs/theory/channels.md gives the reasons.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.kernels.model.conventions import ULP
from gridscan.question.ranges import rounding_of

LARGEST_DEFECT = 1e-4  # as a solver or single precision leaves it
_OF_EXACT_FORMULAS = 4 * ULP  # the defect that their rounding in doubles leaves
_CLEARLY_NEGATIVE = 32 * ULP
_LEAST_UNCERTAINTY, _LARGEST_UNCERTAINTY = 1e-14, 1e-3
_DECIMALS = range(14, 3, -1)
_MARGIN = 64 * ULP  # by which a state is put inside the separable ones


def _largest_defect(dtype: np.dtype) -> float:
    return max(LARGEST_DEFECT, 64 * rounding_of(dtype))


def in_doubles(matrices: np.ndarray) -> np.ndarray:
    return matrices.astype(np.result_type(matrices, np.float64), copy=False)


def lift_of_states(given: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least multiple of the identity that makes each matrix positive, and its uncertainty."""
    known = np.isfinite(given).all(axis=(-2, -1))
    lift, defect = np.zeros(known.shape), np.zeros(known.shape)
    rho, most = in_doubles(given[known]), _largest_defect(given.dtype)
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
    lift[known], defect[known] = -lowest, np.max([skew, np.abs(traces - 1), -lowest], axis=0)
    entries = given.reshape(*known.shape, given.shape[-1] ** 2)
    return lift, _uncertainty(defect, np.moveaxis(entries, -1, 0))


def _negative_eigenvalues(rho: np.ndarray) -> np.ndarray:
    """The lowest of each matrix, or 0 unless it is clearly below that."""
    try:  # which is several times quicker than finding them
        np.linalg.cholesky(rho + _CLEARLY_NEGATIVE / 2 * np.eye(rho.shape[-1]))
    except np.linalg.LinAlgError:
        lowest = np.linalg.eigvalsh(rho)[:, 0]
        return np.where(lowest < -_CLEARLY_NEGATIVE, lowest, 0)
    return np.zeros(len(rho))


def trace_preserving(given: np.ndarray, party: str) -> tuple[np.ndarray, np.ndarray]:
    """K S^(-1/2) for S = sum of K†K, and its uncertainty. The operators' axes come first."""
    operators = in_doubles(given)
    rows = [row for operator in operators for row in operator]
    diagonal: Any = sum(map(squared, rows))
    overlap: Any = sum(left.conj() * right for left, right in rows)
    first, second = diagonal
    defect = np.fmax(np.fmax(np.abs(first - 1), np.abs(second - 1)), np.abs(overlap))
    if np.any(defect > _largest_defect(given.dtype)):
        raise InputError(
            f"the Kraus operators of party {party} do not preserve the trace: the sum of K†K "
            f"over the last axis but two differs from the identity by {np.nanmax(defect):.3g}"
        )
    if np.any(is_off := defect > _OF_EXACT_FORMULAS):
        # The square root of a 2 by 2 matrix is S + sqrt(det S), but for a factor.
        root = np.sqrt(first * second - squared(overlap))
        scale = 1 / (root * np.sqrt(first + second + 2 * root))
        left, right = operators[:, :, 0], operators[:, :, 1]
        new_left = (left * (second + root) - right * overlap.conj()) * scale
        new_right = (right * (first + root) - left * overlap) * scale
        operators = np.where(is_off, np.stack([new_left, new_right], axis=2), operators)
    return operators, _uncertainty(defect, given.reshape(4 * len(given), *given.shape[3:]))


def squared(amplitude: np.ndarray) -> np.ndarray:
    if amplitude.dtype.kind == "c":
        return amplitude.real**2 + amplitude.imag**2
    return amplitude**2


def _uncertainty(defect: Any, entries: np.ndarray) -> Any:
    """Of the chances and biases, from matrices whose `entries` lie along the first axis."""
    defect = np.fmax(defect, rounding_of(entries.dtype))
    # A defect is only a sample of the errors, and may be a low one.
    generous = np.maximum(np.minimum(np.sqrt(defect), _LARGEST_UNCERTAINTY), 10 * defect)
    return np.where(defect > _OF_EXACT_FORMULAS, generous, 0) + 10 * _last_decimal(entries)


def _last_decimal(entries: np.ndarray) -> np.ndarray:
    """Its place, if they all end within 4 to 14 decimals. Such rounding may leave no defect."""

    def end_within(values: np.ndarray, decimals: int) -> np.ndarray:
        return (values.round(decimals) == values).all(axis=0)

    entries, places = in_doubles(entries), np.zeros(entries.shape[1:])
    is_rounded = end_within(entries, _DECIMALS[0]) & ~end_within(entries, _DECIMALS[-1] - 1)
    if is_rounded.any():
        rounded, own = entries[:, is_rounded], np.zeros(())
        for decimals in _DECIMALS:
            own = np.where(end_within(rounded, decimals), 10.0**-decimals, own)
        places[is_rounded] = own
    return places


def nearly_separable(
    s1: np.ndarray, q: np.ndarray, biases_at: Callable[[np.ndarray], np.ndarray], uncertainty: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Where only errors within the `uncertainty` could make a key, and biases there that make none.

    A separable state is close to a key only if it has no bias, or two likeliest patterns.
    """
    uncertainty = np.maximum(uncertainty, _LEAST_UNCERTAINTY)
    at_risk = np.array(np.abs(s1 - 0.5) <= uncertainty)
    if np.any(q[0] <= 0.5 + 2 * uncertainty):
        at_risk |= (q >= q.max(axis=0) - 3 * uncertainty).sum(axis=0) > 1
    if not at_risk.any():
        return at_risk, np.empty((len(q), 0))

    q, d = q[:, at_risk], biases_at(at_risk)
    allowed = np.broadcast_to(uncertainty, at_risk.shape)[at_risk]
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
    at_risk[at_risk.copy()] = found
    return at_risk, d[:, found]
