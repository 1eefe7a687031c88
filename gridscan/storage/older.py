"""All that is particular to the datasets of formats 1 to 4, which open but are never added to."""

import functools
import operator
from collections.abc import Collection

import numpy as np
import xarray as xr

from gridscan.question.settings import OWN_PREFIX
from gridscan.scans.provenance import Spec, is_current
from gridscan.storage.chunks import lazy_values

ON_A_GRID = ("scan", "surface", "link")
OUTDATED_ATTRIBUTE = "gridscan_outdated"
WITHOUT_CHECKSUMS = ("1.0.0", "1.1.0")  # the releases whose netCDF files have none of gridscan's
# On each variable of a store, and of any copy of it. It begins with the value of a missing block.
MISSING_ATTRIBUTE = "gridscan_missing"
_TRUTH_VALUES = ("has_key", "best_exact", "exact_here", "inverted_x")


def settings_left_out(spec: Spec) -> Spec:
    """The defaults that were not recorded. xarray needs them to join old and new datasets."""
    if is_current(spec):
        return {}
    left_out: Spec = {"bound": "paper", "correction": "first"}
    if spec["kind"] != "link":
        return left_out | {"parties": 3}
    return left_out | ({"emission": 1.0} if spec["source"] == "ghz" else {})


def fault_of(spec: Spec, variables: Collection[str]) -> str:
    """What was wrong with these values and has been corrected since, if anything."""
    # Release 1.2.0 corrected the first two, and gave those jobs their first revision number.
    is_uncorrected = "revision" not in spec and "model" not in spec
    if is_uncorrected and spec.get("source") == "pairs":
        return "the pair source's error rate lacked the factor 1 - Y0"
    if is_uncorrected and "rounds" in spec and "has_key" in variables:
        return "has_key ignored the number of rounds"
    if "key_per_pass" in variables:
        return "key_per_pass was only an asymptotic rate times the pulses, and so is no key"
    return ""


def with_truth_values(dataset: xr.Dataset) -> xr.Dataset:
    """A store kept them as integers, with -1 for a missing block."""
    restored = dataset.copy()
    for name, saved in dataset.data_vars.variables.items():
        if str(name).removeprefix(OWN_PREFIX) in _TRUTH_VALUES and saved.dtype == np.int8:
            variable = restored.variables[name]
            if saved.chunks:
                variable.data = saved.data > 0
            else:
                variable.data = lazy_values(functools.partial(_is_true, saved), saved.shape, bool)
    return restored


def _is_true(saved: xr.Variable, key: tuple[object, ...]) -> np.ndarray:
    return np.asarray(saved[key].values > 0)


def marks_of_gaps(copy: xr.Dataset) -> dict[str, float]:
    """For each variable that was copied from a store, what its missing blocks hold."""
    texts = {str(name): each.attrs.get(MISSING_ATTRIBUTE) for name, each in copy.items()}
    return {name: float(text.split()[0]) for name, text in texts.items() if text}


def with_gaps_marked(copy: xr.Dataset) -> tuple[xr.Dataset, xr.Variable]:
    """A copy of a half-done store with NaN for its missing floats, and where those are."""
    copy = copy.chunk("auto")
    gaps = {name: copy[name] == mark for name, mark in marks_of_gaps(copy).items()}
    floats = {n: copy[n].where(~gaps[n]) for n in gaps if copy[n].dtype.kind == "f"}
    each = (gap.any(gap.sizes.keys() & {"steps"}).variable for gap in gaps.values())
    return copy.assign(floats), functools.reduce(operator.or_, each)
