"""The range of each error rate, and how much rounding its type allows for."""

from collections.abc import Mapping

import numpy as np

from gridscan.paper.ties import RESIDUE
from gridscan.question.settings import Y_NAMES

ALL_DOUBLES: tuple[float, ...] = (0.0,) * 7
NO_STATE = "no state has these Y error rates s5, s6, s7 together with s1..s4"


def upper_bound(name: str) -> float:
    """The Y error rates of a physical state can pass 1/2; the eavesdropper's best often do."""
    return 1.0 if name in (*Y_NAMES, "patterns") else 0.5


def rounding_of(dtype: np.dtype) -> float:
    """The relative rounding of a type narrower than a double, so that its ties are still ties."""
    is_narrow = dtype.kind in "fc" and np.finfo(dtype).bits < 64
    return float(np.finfo(dtype).eps) / 2 if is_narrow else 0.0


def coarseness(rates: Mapping[str, np.ndarray]) -> tuple[float, ...]:
    names = (f"s{number}" for number in range(1, 8))
    return tuple(rounding_of(rates[name].dtype) if name in rates else 0.0 for name in names)


def onto_bounds(name: str, values: np.ndarray, dtype: np.dtype | None = None) -> np.ndarray:
    """Doubles, with those within the rounding of their original `dtype` put on their bound."""
    slack, doubles = RESIDUE + 2 * rounding_of(dtype or values.dtype), values.astype(np.float64)
    near = (doubles >= -slack) & (doubles <= upper_bound(name) + slack)
    return np.where(near, doubles.clip(0, upper_bound(name)), doubles)


def out_of_range(rates: Mapping[str, np.ndarray]) -> list[str]:
    causes = []
    for name, given in rates.items():
        bad = onto_bounds(name, given[~((given >= 0) & (given <= upper_bound(name)))])
        if (bad := bad[~((bad >= 0) & (bad <= upper_bound(name)))]).size:
            more = f" and {bad.size - 1:,} more" if bad.size > 1 else ""
            causes.append(f"{name} is outside [0, {upper_bound(name):g}] ({bad[0]:.15g}{more})")
    return causes
