"""The error rates and settings along which a dataset can vary, with their limits."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import LARGEST_COUNT

PARTY_LETTERS = "ABCDEFGHIJKL"
MAX_PARTIES = len(PARTY_LETTERS)
MAX_ROUNDS = LARGEST_COUNT
DEFAULT_EPSILON = 1e-10
BUILT_IN_FINGERPRINT = "built in"  # the setting model_sha256 of a model that gridscan brings
Y_NAMES = ("s5", "s6", "s7")
_TYPICAL_BIT_ERROR = 0.15  # there is both key and no key nearby
_WITHOUT_DECIBELS = {"dB": "1", "dB/km": "km-1"}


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
