"""Measurements and their results side by side: as rows, or as an xarray Dataset."""

import hashlib
import re
import unicodedata
from typing import TYPE_CHECKING, Any

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.lab.assessment import statuses, unanswered
from gridscan.lab.measured import Measurements, unique_name
from gridscan.question.options import OPTIONS
from gridscan.question.question import Question
from gridscan.question.settings import RATE_AXES, SETTING_AXES, describe
from gridscan.question.variables import STEPS_NAMES, VARIABLES

if TYPE_CHECKING:  # a table on the terminal should not wait for it
    import xarray as xr

_MEANINGS = STEPS_NAMES | {
    "row": "row of the table",
    "status": "ok, or what is wrong with the run",
    "parties": "number of parties",
    "bit_order": "qiskit if the first party is rightmost in an outcome, or left-to-right",
    "z_shots": "shots with every party in Z",
    "x_shots": "shots with every party in X",
    "best_reference": "party whose worst bit error rate against another is lowest",
    "forecast": "whether the key length is a forecast",
    "rate_low": "rate at the worse end of the counts' 95% intervals, in bits",
    "rate_high": "rate at the better end of the counts' 95% intervals, in bits",
    "too_few_shots": "whether the counts allow both a key and no key",
    "sY": "YY error rate",
    "version": "release of gridscan",
    "patterns": "chance of each Z-error pattern",
    "best_steps": "sequence that gives the most key among those tried; empty where there is no key",
}

_DOUBTS_IN_A_ROW = 5
_RESERVED = ("patterns", "pattern", "read_as", "doubt")


def attributes_of(name: str) -> dict[str, Any]:
    if name in _MEANINGS:
        return describe(_MEANINGS[name])
    if declared := (RATE_AXES | SETTING_AXES | OPTIONS).get(name):
        return describe(declared.long_name)
    if name in VARIABLES:
        return VARIABLES[name].attributes()
    if name.endswith("_stderr"):
        return describe(f"standard error of {name.removesuffix('_stderr')}")
    if name.endswith("_measured"):
        return describe(f"measured {VARIABLES[name[:2]].long_name}")
    if name.startswith("Q_"):
        return describe(f"bit error rate {name[2]}-{name[3]}")
    plain = VARIABLES[name.removeprefix("three_basis_")]
    return describe(f"{plain.long_name}, with three bases", plain.units)


def meaning_of(name: str) -> str:
    """In words, with the units."""
    attributes = attributes_of(re.sub("^(gridscan_)+", "", name))
    return attributes["long_name"] + (", in bits" if attributes["units"] == "bit" else "")


def run_columns(measurements: Measurements, results: Arrays) -> tuple[Arrays, Arrays]:
    """The carried text, and everything else that there is one of for each run."""
    own = measurements.rates | measurements.details | {"status": measurements.status}
    if results:  # where s5..s7 are the eavesdropper's choice
        own = {re.sub("^s[567]", r"\g<0>_measured", name): values for name, values in own.items()}
    labels: Arrays = {}
    for name, values in measurements.labels.items():
        taken = {*own, *results, *labels, *_RESERVED}
        labels[unique_name(f"input_{name}" if name in taken else name, taken)] = values
    return labels, own


def result_rows(measurements: Measurements, results: Arrays) -> Arrays:
    """Columns with a row for each run and sequence, a run's sequences together."""
    labels, own = run_columns(measurements, results)
    repeats = len(results["steps"])
    del own["status"]
    columns = {name: np.repeat(values, repeats) for name, values in (labels | own).items()}
    columns |= {name: values.T.ravel() for name, values in results.items()}
    columns |= reading_columns(measurements, repeats=repeats)
    return columns | {"status": statuses(measurements, results).T.ravel()}


def reading_columns(measurements: Measurements, *, repeats: int) -> Arrays:
    """How the file was read, and any doubts of that, with some rows for each run."""
    columns, run_count = {}, len(measurements.status)
    if measurements.read_as:
        read_as = np.broadcast_to(np.array(measurements.read_as, object), run_count)
        columns["read_as"] = np.repeat(read_as, repeats)
    if doubts := measurements.doubts:
        columns["doubt"] = np.full(
            run_count * repeats, ". ".join(doubts[:_DOUBTS_IN_A_ROW]), object
        )
    return columns


def _legal_in_netcdf(title: str) -> str:
    """The library composes accents, and the file has names of its own for widths and checksums."""
    name = unicodedata.normalize("NFC", title)[:60]
    name = re.sub(r"[^\w .+@()%-]|^\W|\s$", "_", name)
    return (
        f"input_{name}" if re.fullmatch(r"(string|chunks)\d+|gridscan_.*|_nc4_.*", name) else name
    )


def as_dataset(measurements: Measurements, results: Arrays | None = None) -> "xr.Dataset":
    """With `results`, a Dataset to be saved, whose names are all legal in netCDF."""
    import xarray as xr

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
) -> "xr.Dataset":
    from gridscan.scans.provenance import with_provenance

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
    if question.tagged:
        spec["untagged_share"] = question.untagged_share
    return spec | question.option_spec | (question.size.spec if question.size else {})
