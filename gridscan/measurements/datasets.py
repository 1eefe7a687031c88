"""Measurements, with or without their results, as an xarray Dataset."""

import hashlib
import re
import unicodedata
from typing import Any

import numpy as np
import xarray as xr

from gridscan.arrays.checks import Arrays
from gridscan.engine.provenance import with_provenance
from gridscan.measurements.assessment import unanswered
from gridscan.measurements.columns import run_columns
from gridscan.measurements.meanings import attributes_of
from gridscan.measurements.measured import Measurements, unique_name
from gridscan.question.question import Question
from gridscan.question.settings import describe
from gridscan.question.variables import STEPS_NAMES, VARIABLES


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
    variables: dict[str, Any] = {n: ("run", values, attributes_of(n)) for n, values in own.items()}
    if measurements.patterns is not None:
        variables["patterns"] = (
            ("run", "pattern"),
            measurements.patterns,
            attributes_of("patterns"),
        )
    for title, values in labels.items():
        legal = _legal_in_netcdf(title) if results else title
        taken = {*variables, *labels, *(results or {})}
        name = legal if legal == title else unique_name(legal, taken)
        variables[name] = ("run", values, describe(title))
    attributes = {"notes": dict.fromkeys(measurements.notes), "read_as": measurements.read_as}
    texts = {name: "\n".join(lines) for name, lines in attributes.items() if lines}
    return xr.Dataset(variables, attrs=texts)


def results_dataset(
    measurements: Measurements, results: Arrays, question: Question, command: str
) -> xr.Dataset:
    dataset, sequences = as_dataset(measurements, results), question.sequences
    for name, table in results.items():
        if name in STEPS_NAMES and not sequences.best:  # which are coordinates
            continue
        if sequences.listed and VARIABLES.get(name, VARIABLES["rate"]).per_sequence:
            dataset[name] = (("steps", "run"), table, attributes_of(name))
        else:
            dataset[name] = ("run", table[0], attributes_of(name))
    dataset["has_key"].attrs = question.variables["has_key"].attributes()
    dataset.coords.update(question.steps_coordinates())
    if causes := unanswered(measurements, results):
        dataset.attrs["notes"] = "\n".join([dataset.attrs.get("notes", ""), *causes]).strip()
    return with_provenance(dataset, _spec(measurements, question), command)


def _spec(measurements: Measurements, question: Question) -> dict[str, Any]:
    inputs = [*measurements.rates.values(), measurements.patterns]
    digest = hashlib.sha256(b"".join(np.asarray(a).tobytes() for a in inputs if a is not None))
    spec = {
        "kind": "measurements",
        "rates_sha256": digest.hexdigest(),
        "f": question.f,
        "bases": question.bases,
        "steps": question.sequences.names,
    }
    if question.sequences.best:
        spec |= {"steps": "best", "max_steps": question.max_steps}
    return spec | question.method_spec | (question.size.spec if question.size else {})
