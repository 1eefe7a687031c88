"""The error rates and settings along which a dataset can vary, with their ranges and limits."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import LARGEST_COUNT
from gridscan.paper.ties import RESIDUE

PARTY_LETTERS = "ABCDEFGHIJKL"
MAX_PARTIES = len(PARTY_LETTERS)
MAX_ROUNDS = LARGEST_COUNT
DEFAULT_EPSILON = 1e-10
BUILT_IN_FINGERPRINT = "built in"  # the setting model_sha256 of a model that gridscan brings
OWN_PREFIX = "gridscan_"  # of a setting or a variable whose name a model's parameter has
Y_NAMES = ("s5", "s6", "s7")
_TYPICAL_BIT_ERROR = 0.15  # there is both key and no key nearby
_WITHOUT_DECIBELS = {"dB": "1", "dB/km": "km-1"}

ALL_DOUBLES: tuple[float, ...] = (0.0,) * 7
NO_STATE = "no state has these Y error rates s5, s6, s7 together with s1..s4"


def describe(long_name: str, units: str = "1") -> dict[str, Any]:
    return {"long_name": long_name, "units": units}


@dataclass(frozen=True)
class Axis:
    long_name: str
    symbol: str
    units: str = "1"
    upright: bool = False  # whether it goes up the page
    across: bool = False  # whether it comes first in a figure, wherever it is in the dataset
    typical: float | None = None  # where a figure holds it if nobody says; by default, half-way
    limits: tuple[float, float] = (-math.inf, math.inf)
    whole: bool = False

    @property
    def units_after_a_number(self) -> str:
        return "" if self.units == "1" else f" {self.units}"

    def attributes(self) -> dict[str, Any]:
        """CF takes its units from UDUNITS, which has no decibel, so that goes in the name."""
        if "dB" in self.units:
            return describe(f"{self.long_name}, in {self.units}", _WITHOUT_DECIBELS[self.units])
        return describe(self.long_name, self.units)


RATE_AXES = {
    "s1": Axis("phase error rate", "$s_1$", upright=True),
    "s2": Axis("bit error rate A-B", "$s_2$", typical=_TYPICAL_BIT_ERROR),
    "s3": Axis("bit error rate A-C", "$s_3$", typical=_TYPICAL_BIT_ERROR),
    "s4": Axis("bit error rate B-C", "$s_4$", typical=_TYPICAL_BIT_ERROR),
    "sz": Axis("bit error rate of every pair", "$s_Z$", typical=_TYPICAL_BIT_ERROR),
}
# Given several values, each of these becomes an axis before those of the error rates.
SETTING_AXES = {
    "parties": Axis("number of parties", "$M$", limits=(2, MAX_PARTIES), whole=True),
    "f": Axis("error-correction efficiency", "$f$", typical=1.0, limits=(1, 1e6)),
    "rounds": Axis("number of sifted rounds", "$R$", typical=MAX_ROUNDS, limits=(1, MAX_ROUNDS)),
    "epsilon": Axis(
        "security parameter", r"$\varepsilon$", typical=DEFAULT_EPSILON, limits=(1e-30, 0.99)
    ),
}


def beyond_limits(name: str, meaning: Axis, shown: str) -> InputError:
    lowest, highest = meaning.limits
    kind = "a whole number" if meaning.whole else "a number"
    return InputError(
        f"{name}, the {meaning.long_name}, must be {kind} from {lowest:,.10g} to "
        f"{highest:,.10g}{meaning.units_after_a_number}, not {shown}"
    )


def check_limits(values: np.ndarray, name: str, meaning: Axis) -> None:
    lowest, highest = meaning.limits
    fits = (values >= lowest) & (values <= highest)
    if meaning.whole:
        fits &= values == values.round()
    if fits.all():
        return
    first = values[~fits][0]
    is_a_share = highest <= 1 and name != "epsilon"
    if is_a_share and highest < first <= 100 * highest:
        raise beyond_limits(name, meaning, f"{first:.15g}; write {first:g}% if that is meant")
    raise beyond_limits(name, meaning, f"{first:.15g}")


def of_party(name: str, party: int) -> str:
    """What a parameter is called where one party has its own."""
    return f"{name}_{PARTY_LETTERS[party].lower()}"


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
