"""Density matrices and Kraus operators as plain arrays, from whichever library made them."""

import importlib
import sys
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import as_complex
from gridscan.arrays.labelled import is_labelled
from gridscan.noise.physics import LARGEST_DEFECT
from gridscan.question.settings import MAX_PARTIES

BIT_ORDERS = ("left-to-right", "qiskit")
KRAUS_DIMS = ("kraus_operator", "kraus_row", "kraus_column")

_LIBRARIES = ("qutip", "qiskit", "qiskit_aer", "cirq")
_MOST_OPERATORS = 4  # that a channel on one qubit needs


def density_matrices(rho: Any, bit_order: str) -> tuple[Any, str]:
    """With the order of their qubits, which for a library's object is that library's."""
    if bit_order not in BIT_ORDERS:
        raise InputError(f"unknown bit_order {bit_order!r}; choose from {', '.join(BIT_ORDERS)}")
    libraries: set[str] = set()

    def plain(entry: Any) -> Any:
        if _is_a_list(entry):
            return [plain(each) for each in entry]
        libraries.add(library := _library_of(entry))
        return _matrix_of(entry) if library else entry

    states = as_complex("the state", plain(rho))
    if len(libraries) > 1:
        raise InputError("the states come from different libraries, whose orders of qubits differ")
    if "qutip" in libraries and bit_order == "qiskit":
        raise InputError("a Qobj has QuTiP's own order of qubits, so leave out bit_order")
    sides = [2**parties for parties in range(2, MAX_PARTIES + 1)]
    if states.ndim < 2 or states.shape[-1] != states.shape[-2] or states.shape[-1] not in sides:
        raise InputError(
            f"a state of M qubits, from 2 to {MAX_PARTIES}, is a density matrix of the shape "
            f"(..., 2^M, 2^M), not {states.shape}"
        )
    return rho if is_labelled(rho) else states, "qiskit" if "qiskit" in libraries else bit_order


def kraus_operators(channel: Any, name: str) -> Any:
    """Of the shape (..., k, 2, 2). None is no noise, and one matrix is the only operator."""

    def plain(entry: Any) -> Any:
        if _is_a_list(entry):
            return [plain(each) for each in entry]
        return _operators_of(entry, name) if _library_of(entry) else entry

    operators = np.eye(2) if channel is None else as_complex(name, plain(channel))
    if operators.shape[-2:] != (2, 2) or operators.shape[-3:-2] == (0,):
        raise InputError(
            f"{name} must be Kraus operators of the shape (..., k, 2, 2), not {operators.shape}"
        )
    if operators.ndim == 2:
        return operators[np.newaxis]
    return channel if is_labelled(channel) else operators


def _is_a_list(entry: Any) -> bool:
    is_of_objects = isinstance(entry, np.ndarray) and entry.dtype == object and entry.ndim > 0
    return isinstance(entry, list | tuple) or is_of_objects


def _library_of(entry: Any) -> str:
    packages = {each.__module__.partition(".")[0] for each in type(entry).__mro__}
    return next((name for name in _LIBRARIES if name in packages), "")


def _matrix_of(state: Any) -> np.ndarray:
    if _library_of(state) == "qutip":
        dimensions, is_pure = state.dims[0], state.isket
    elif hasattr(state, "probabilities") and hasattr(state, "data"):
        dimensions, is_pure = list(state.dims()), state.data.ndim == 1
    else:
        raise InputError(
            f"expected a matrix, a DensityMatrix or a Statevector, not {type(state).__name__}"
        )
    if len(dimensions) > 1 and any(each != 2 for each in dimensions):
        raise InputError(f"a state must be one of qubits, but its dimensions are {dimensions}")
    if len(dimensions) > MAX_PARTIES:
        raise InputError(f"the state has {len(dimensions)} qubits, and the limit is {MAX_PARTIES}")
    values = as_complex("the state", state.full() if hasattr(state, "full") else state.data)
    return np.outer(values, values.conj()) if is_pure else values


def _operators_of(entry: Any, name: str) -> Any:
    """One matrix, or a channel's operators. With at least four, a list of those is one array."""
    library, kind = _library_of(entry), type(entry).__name__
    if library == "qutip" and not entry.issuper:
        return entry.full()
    if library == "qiskit" and kind in ("Operator", "Pauli"):
        return entry.to_matrix()
    try:
        if library == "cirq":
            operators = sys.modules["cirq"].kraus(entry)
        elif kind == "Kraus" and isinstance(entry.data, list):
            operators = entry.data
        elif library == "qutip":
            operators = _from_choi(sys.modules["qutip"].to_choi(entry).full())
        else:
            operators = _from_choi(importlib.import_module("qiskit.quantum_info").Choi(entry).data)
    except Exception as error:  # each library has its own
        raise InputError(f"{name}, a {kind}, is no channel on one qubit: {error}") from None
    return [*operators, *[0 * operators[0]] * (_MOST_OPERATORS - len(operators))]


def _from_choi(choi: np.ndarray) -> np.ndarray:
    """Not by the libraries, which take no map that a solver has left slightly negative."""
    if choi.shape != (4, 4):
        raise ValueError(f"its Choi matrix has the shape {choi.shape}")
    weights, vectors = np.linalg.eigh((choi + choi.conj().T) / 2)
    if max(-weights[0], np.abs(choi - choi.conj().T).max()) > LARGEST_DEFECT:
        raise ValueError("it is not completely positive")
    return (vectors * np.sqrt(weights.clip(0))).T.reshape(4, 2, 2).swapaxes(1, 2)
