"""SciPy's constrained optimiser on the entropy bound, with exact gradients, a point at a time."""

import numpy as np
import scipy
from scipy.optimize import minimize

from benchmarks.peers import formulas

VERSION = scipy.__version__


def _rate(length: int, s1: float, *bit_errors: float) -> float:
    errors, _ = formulas.patterns(np, *bit_errors)
    q = np.array([1 - sum(errors), *errors])
    weights = q**length / (q**length).sum()

    def log_gain(x: np.ndarray) -> tuple[float, np.ndarray]:
        gain = weights @ formulas.gain(np, x**length)
        slopes = weights * np.arctanh(x**length) * length * x ** (length - 1) / formulas.LN2
        return np.log(gain), slopes / gain

    total = {"type": "eq", "fun": lambda x: x @ q - (1 - 2 * s1), "jac": lambda x: q}
    options = {"jac": True, "method": "SLSQP", "constraints": total, "options": {"ftol": 1e-13}}
    found = minimize(log_gain, np.full(4, 1 - 2 * s1), bounds=[(1e-9, 1 - 1e-15)] * 4, **options)
    return np.exp(found.fun) - formulas.cost(np, tuple(weights[1:]))


def few_entropies(length: int, *rates: np.ndarray) -> np.ndarray:
    return np.array([_rate(length, *point) for point in zip(*rates, strict=True)])
