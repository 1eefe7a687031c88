"""Measurements, with or without their results, as an xarray Dataset."""

import hashlib
import re
import unicodedata
from typing import Any

import numpy as np
import xarray as xr

from gridscan.arrays.checks import Arrays
from gridscan.engine.provenance import with_provenance
from gridscan.measurements.assessment import Question, unanswered
from gridscan.measurements.columns import run_columns
from gridscan.measurements.records import Measurements, unique_name
from gridscan.protocol.variables import (
    RATE_AXES,
    STEPS_NAMES,
    VARIABLES,
    describe,
    steps_coordinates,
)

_MEANINGS = STEPS_NAMES | {
    "row": "row of the table",
    "status": "ok, or what is wrong with the run",
    "parties": "number of parties",
    "bit_order": "qiskit if the first party is rightmost in an outcome, or left-to-right",
    "z_shots": "shots with every party in Z",
    "x_shots": "shots with every party in X",
    "best_reference": "party whose worst bit error rate against another is lowest",
    "forecast": "whether the key length is a forecast",
    "sY": "YY error rate",
    "patterns": "chance of each Z-error pattern",
    "best_steps": "sequence that gives the most key; empty where there is no key",
}


def _attributes(name: str) -> dict[str, Any]:
    if name in _MEANINGS:
        return describe(_MEANINGS[name])
    if name in VARIABLES:
        return VARIABLES[name].attributes()
    if name in RATE_AXES:
        return describe(RATE_AXES[name].long_name)
    if name.endswith("_stderr"):
        return describe(f"standard error of {name.removesuffix('_stderr')}")
    if name.endswith("_measured"):
        return describe(f"measured {VARIABLES[name[:2]].long_name}")
    if name.startswith("Q_"):
        return describe(f"bit error rate {name[2]}-{name[3]}")
    plain = VARIABLES[name.removeprefix("three_basis_")]
    return describe(f"{plain.long_name}, with three bases", plain.units)


def _legal_in_netcdf(title: str) -> str:
    """The library composes accents, and the file has names of its own for widths and checksums."""
    name = unicodedata.normalize("NFC", title)[:60]
    name = re.sub(r"[^\w .+@()%-]|^\W|\s$", "_", name)
    return (
        f"input_{name}" if re.fullmatch(r"(string|chunks)\d+|gridscan_.*|_nc4_.*", name) else name
    )


def as_dataset(measurements: Measurements, results: Arrays | None = None) -> xr.Dataset:
    """With `results`, a Dataset to be saved, whose names are all legal in netCDF."""
    labels, own = run_columns(measurements, results or {})
    variables: dict[str, Any] = {n: ("run", values, _attributes(n)) for n, values in own.items()}
    if measurements.patterns is not None:
        variables["patterns"] = (("run", "pattern"), measurements.patterns, _attributes("patterns"))
    for title, values in labels.items():
        legal = _legal_in_netcdf(title) if results else title
        taken = {*variables, *labels, *(results or {})}
        name = legal if legal == title else unique_name(legal, taken)
        variables[name] = ("run", values, describe(title))
    notes = {"notes": "\n".join(dict.fromkeys(measurements.notes))} if measurements.notes else {}
    return xr.Dataset(variables, attrs=notes)


def results_dataset(
    measurements: Measurements, results: Arrays, question: Question, command: str
) -> xr.Dataset:
    dataset, request, bases = as_dataset(measurements, results), question.request, question.bases
    for name, table in results.items():
        if question.search or name not in ("steps", "exact"):
            by_steps = (
                request.sequences.listed and VARIABLES.get(name, VARIABLES["rate"]).per_sequence
            )
            dims, values = (("steps", "run"), table) if by_steps else (("run",), table[0])
            dataset[name] = (dims, values, _attributes(name))
    if causes := unanswered(measurements, results):
        dataset.attrs["notes"] = "\n".join([dataset.attrs.get("notes", ""), *causes]).strip()
    if not question.search:
        dataset.coords.update(steps_coordinates(request.sequences, known_state=bases == 3))
    inputs = [*measurements.rates.values(), measurements.patterns]
    digest = hashlib.sha256(b"".join(np.asarray(a).tobytes() for a in inputs if a is not None))
    spec = {"kind": "measurements", "rates_sha256": digest.hexdigest(), "f": request.f}
    spec |= {"bases": bases, "steps": request.sequences.names} | request.spec
    if question.search:
        spec |= {"steps": "best", "max_steps": request.max_steps}
    if request.size:
        spec |= request.size.spec
        dataset.has_key.attrs = describe("whether the forecast is of at least one bit")
    return with_provenance(dataset, spec, command)
