"""The B- and P-steps as maps on all seven error rates."""

import functools
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays
from gridscan.arrays.labelled import Ufunc, as_pandas, is_labelled, is_pandas
from gridscan.evaluation.on_arrays import map_rates
from gridscan.evaluation.states import States
from gridscan.kernels.states import rates_after_b, rates_after_p
from gridscan.paper.conventions import Coarseness

_NAMES = tuple(f"s{index}" for index in range(1, 8))


def after_one_step(letter: str, s: Any, threads: int | None) -> Any:
    """In the form in which the seven rates were given."""
    if is_pandas(s):
        by_row = s.shape[-1] == 7
        values = after_one_step(letter, s.to_numpy().T if by_row else s.to_numpy(), threads)
        return as_pandas(values.T if by_row else values, s.axes, getattr(s, "name", None))
    shape = getattr(s, "shape", None)
    axis = -1 if shape and shape[0] != 7 else 0
    if (shape[axis] if shape else len(s) if isinstance(s, list | tuple) else 0) != 7:
        raise InputError("a step takes the seven rates s1..s7, as a list or along an array's axis")
    rates = [s[..., index] if axis else s[index] for index in range(7)]
    if is_labelled(s):
        rates = [rate.drop_vars(s.dims[axis], errors="ignore") for rate in rates]
    inputs = dict(zip(_NAMES, rates, strict=True))
    compute = functools.partial(_compute, letter)
    after = [*Ufunc(compute, dict.fromkeys(_NAMES, np.float64), threads)(inputs).values()]
    if shape is None:
        return tuple(after)
    if is_labelled(s):
        return s.copy(data=np.stack([rate.data for rate in after], axis))
    return np.stack(after, axis)


def _compute(letter: str, inputs: dict[str, Any], threads: int | None) -> Arrays:
    def fill(columns: list[np.ndarray], coarse: Coarseness, out: Arrays) -> bool:
        states = States.from_rates(columns, coarse)
        if letter == "B":
            rates_after_b(np.where(states.physical, states.q, np.nan), states.x, out["rates"])
        else:
            rates_after_p(np.where(states.physical, columns, np.nan), out["rates"])
        return not states.physical.all()

    after = map_rates(fill, lambda shape: {"rates": np.empty((7, *shape))}, inputs, threads)
    return {name: after["rates"][index, ...] for index, name in enumerate(_NAMES)}
