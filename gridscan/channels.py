"""Channels on one qubit, as the Kraus operators that `Noise.from_channels` takes.

Each function takes an array of strengths, and returns an array of the shape ``(..., k, 2, 2)``: for
each strength, k operators.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridscan._errors import InputError
from gridscan.arrays.checks import as_real, common_shape
from gridscan.arrays.labelled import labelled_like, without_labels
from gridscan.noise.operators import KRAUS_DIMS, kraus_operators

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["amplitude_damping", "bit_flip", "dephasing", "depolarising", "then"]

Operators: TypeAlias = "NDArray[np.inexact] | xr.DataArray"

_I, _X, _Z = np.eye(2), np.array([[0.0, 1.0], [1.0, 0.0]]), np.diag([1.0, -1.0])
_XZ = _X @ _Z  # Y but for a phase, which no state shows, so that the operators stay real
_ROUNDING = 1e-15


def depolarising(strength: ArrayLike) -> Operators:
    """Replace the qubit by the maximally mixed state.

    Parameters
    ----------
    strength : array_like
        The probability of that, from 0 to 1. Each of X, Y and Z then has a quarter of it.

    Returns
    -------
    numpy.ndarray or xarray.DataArray
        Four Kraus operators for each strength, with any labels that the strengths have.

    Raises
    ------
    InputError
        If a strength is outside its range.

    Examples
    --------
    >>> depolarising([0.1, 0.2, 0.3]).shape
    (3, 4, 2, 2)
    """
    quarter = _probability(strength, "depolarising") / 4
    operators = _mixture([_I, _X, _XZ, _Z], [1 - 3 * quarter, quarter, quarter, quarter])
    return labelled_like(strength, operators, KRAUS_DIMS)


def dephasing(strength: ArrayLike) -> Operators:
    """Flip the qubit's phase, by Z.

    Parameters
    ----------
    strength : array_like
        The probability of that, from 0 to 1. At 1/2 no coherence is left.

    Returns
    -------
    numpy.ndarray or xarray.DataArray
        Two Kraus operators for each strength, with any labels that the strengths have.

    Raises
    ------
    InputError
        If a strength is outside its range.

    Examples
    --------
    >>> dephasing(0.25)[1].tolist()
    [[0.5, 0.0], [0.0, -0.5]]
    """
    chance = _probability(strength, "dephasing")
    return labelled_like(strength, _mixture([_I, _Z], [1 - chance, chance]), KRAUS_DIMS)


def bit_flip(strength: ArrayLike) -> Operators:
    """Flip the qubit's bit, by X.

    Parameters
    ----------
    strength : array_like
        The probability of that, from 0 to 1.

    Returns
    -------
    numpy.ndarray or xarray.DataArray
        Two Kraus operators for each strength, with any labels that the strengths have.

    Raises
    ------
    InputError
        If a strength is outside its range.

    Examples
    --------
    >>> bit_flip(0.25)[1].tolist()
    [[0.0, 0.5], [0.5, 0.0]]
    """
    chance = _probability(strength, "bit_flip")
    return labelled_like(strength, _mixture([_I, _X], [1 - chance, chance]), KRAUS_DIMS)


def amplitude_damping(strength: ArrayLike) -> Operators:
    """Let the state 1 decay to the state 0.

    Parameters
    ----------
    strength : array_like
        The probability of that, from 0 to 1.

    Returns
    -------
    numpy.ndarray or xarray.DataArray
        Two Kraus operators for each strength, with any labels that the strengths have.

    Raises
    ------
    InputError
        If a strength is outside its range.

    Examples
    --------
    >>> amplitude_damping(0.36).tolist()
    [[[1.0, 0.0], [0.0, 0.8]], [[0.0, 0.6], [0.0, 0.0]]]
    """
    decay = _probability(strength, "amplitude_damping")
    operators = np.zeros((2, 2, 2, *decay.shape))
    operators[0, 0, 0] = 1
    operators[0, 1, 1] = np.sqrt(1 - decay)
    operators[1, 0, 1] = np.sqrt(decay)
    return labelled_like(strength, _with_strengths_first(operators), KRAUS_DIMS)


def then(first: ArrayLike | None, second: ArrayLike | None) -> Operators:
    """Apply one channel after another.

    Parameters
    ----------
    first, second : array_like or None
        Kraus operators of the shape ``(..., k, 2, 2)``, or None for no noise. The leading axes
        broadcast, or are aligned by their labels.

    Returns
    -------
    numpy.ndarray or xarray.DataArray
        The product of each operator of the second with each of the first.

    Raises
    ------
    InputError
        If either has another shape, or if they do not broadcast.

    Examples
    --------
    >>> then(amplitude_damping([0.1, 0.2, 0.3]), dephasing(0.05)).shape
    (3, 4, 2, 2)
    """
    given = {"first": kraus_operators(first, "first"), "second": kraus_operators(second, "second")}
    plain, labels = without_labels(given, cores=dict.fromkeys(given, len(KRAUS_DIMS)))
    earlier, later = plain.values()
    shape = common_shape({"first": earlier.shape[:-3], "second": later.shape[:-3]})
    earlier, later = earlier[..., np.newaxis, :, :, :], later[..., np.newaxis, :, :]
    # Not by matmul, whose rounding can depend on the size of the arrays.
    products = later[..., :1] * earlier[..., :1, :] + later[..., 1:] * earlier[..., 1:, :]
    products = products.reshape(*shape, products.shape[-4] * products.shape[-3], 2, 2)
    return labelled_like(labels, products, KRAUS_DIMS)


def _probability(strength: ArrayLike, channel: str) -> np.ndarray:
    values = as_real("strength", strength).astype(np.float64)
    if (outside := values[(values < -_ROUNDING) | (values > 1 + _ROUNDING)]).size:
        raise InputError(f"the strength of {channel} must be from 0 to 1, not {outside[0]:.15g}")
    return values.clip(0, 1)


def _mixture(unitaries: Sequence[np.ndarray], chances: Sequence[np.ndarray]) -> np.ndarray:
    pairs = zip(unitaries, chances, strict=True)
    operators = [np.multiply.outer(unitary, np.sqrt(chance)) for unitary, chance in pairs]
    return _with_strengths_first(np.array(operators))


def _with_strengths_first(operators: np.ndarray) -> np.ndarray:
    """A view, in which one entry's values for all strengths stay together in memory."""
    return np.moveaxis(operators, (0, 1, 2), (-3, -2, -1))
