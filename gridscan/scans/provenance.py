"""What a dataset records of the job that made it: in attributes, coordinates and its encoding."""

import hashlib
import json
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gridscan._version import FORMAT, REVISION, VERSION
from gridscan.arrays.checks import Arrays
from gridscan.question.options import OPTIONS, PAPERS_METHOD
from gridscan.question.settings import BUILT_IN_FINGERPRINT, OWN_PREFIX, describe
from gridscan.question.variables import CAVEAT, CHOICES, FINITE_VARIABLES, FORECAST
from gridscan.scans.blocks import Blocks

Spec = dict[str, Any]  # all that determines a dataset's values, fit for JSON
Functions = Mapping[str, Any]  # the frozen code that a job runs, by the keyword that names each

# Readers of any dataset rely on these, so they cannot give way to a parameter.
RESERVED = ("steps", "exact", "missing", "remarks", "pattern", "ledger")
LAYOUT_ATTRIBUTE = "gridscan_layout"
_NOT_SETTINGS = (
    "kind",
    "grid",
    "steps",
    "variables",
    "dtype",
    "rates_sha256",
    "parameters",
    "loss_profile",
    "revision",
    "design",
    "meanings",
    # Of a summary or a census:
    *("of", "of_sha256", "where", "where_sha256", "by", "bins", "top", "bottom", "partial"),
)
_FINGERPRINTS = ("model_sha256", "of_sha256", "where_sha256")
SETTING_NAMES = {
    "f": "error-correction efficiency",
    **{name: option.long_name for name, option in OPTIONS.items()},
    "bases": "number of bases",
    "parties": "number of parties",
    "noise": "model of the noise",
    "y_errors": "measured Y error rates s5, s6 and s7",
    "rounds": "number of sifted rounds",
    "epsilon": "security parameter",
    "min_rate": "least rate that counts as a key, in bits for each pulse or round",
    "source": "kind of source",
    "extra_distance": "further length of each arm, in km",
    "tagged": "what is known of the untagged rounds",
    "model": "name of the model",
    "model_sha256": "fingerprint of the model",
    "design_sha256": "fingerprint of the design's table",
    "along": "parameter in which the threshold is found",
    "along_axis": "values of that parameter that bracket the threshold",
}

_KEY = "gridscan_origin"  # in a Dataset's encoding


def spec_text(spec: Spec) -> str:
    return json.dumps(spec, sort_keys=True, separators=(",", ":"))


def spec_hash(spec: Spec) -> str:
    return hashlib.sha256(spec_text(spec).encode()).hexdigest()


def job_keywords(spec: Spec) -> Spec:
    """What made the job, as it is given again."""
    return {name: each for name, each in spec.items() if name not in ("kind", "revision")}


def without_fingerprint(spec: Spec) -> Spec:
    return {name: each for name, each in spec.items() if name not in _FINGERPRINTS}


def is_current(spec: Spec) -> bool:
    """Whether today's formulas computed it."""
    return spec.get("revision") == REVISION


def model_needed(spec: Spec) -> str | None:
    """How to name the user's own model, if the job is of one."""
    is_their_own = spec.get("model_sha256", BUILT_IN_FINGERPRINT) != BUILT_IN_FINGERPRINT
    return f"FILE.py:{spec['model']}" if is_their_own else None


def code_needed(spec: Spec) -> dict[str, str]:
    """The same for all of the user's functions, by the keyword that takes each."""
    needed = {"model": model} if (model := model_needed(spec)) else {}
    return needed | {n: f"FILE.py:{spec[n]}" for n in ("of", "where") if f"{n}_sha256" in spec}


def name_in_dataset(name: str, parameters: Iterable[str]) -> str:
    """One of gridscan's own names gets a prefix if one of the model's `parameters` has it too.

    Case does not count, since some file systems cannot tell `F` from `f`.
    """
    is_taken = name.casefold() in map(str.casefold, parameters)
    return OWN_PREFIX + name if is_taken else name


def history_line(command: str) -> str:
    return f"{' '.join(command.splitlines())} (gridscan {VERSION})"


def caveat_for(spec: Spec, assumes: str = "", variables: Collection[str] = ()) -> str:
    """Of these variables, or else of the job's. Only a scan can have both kinds of result."""
    if "epsilon" not in spec:
        return f"{CAVEAT} {assumes}".strip()
    forecasts = {*FINITE_VARIABLES, "key_per_pulse"}
    forecasts |= {"has_key"} if "rounds" in spec else set()
    forecasts |= {"best_steps"} if "rounds" in spec and spec["steps"] == "best" else set()
    names = {name.removeprefix(OWN_PREFIX) for name in variables or spec.get("variables", ())}
    asymptotic = (names - forecasts) & CHOICES.keys() if "variables" in spec else set()
    sentences = [FORECAST] if not names or names - asymptotic else []
    return " ".join([*sentences, *([CAVEAT] if asymptotic else []), assumes]).strip()


def provenance(spec: Spec, command: str, assumes: str = "") -> dict[str, Any]:
    """The global attributes of every gridscan dataset."""
    spec = spec | {"revision": REVISION}
    return {
        "title": f"gridscan {spec['kind']}",
        "Conventions": "CF-1.11",
        "history": history_line(command),
        "comment": caveat_for(spec, assumes),
        "gridscan_format": FORMAT,
        "gridscan_version": VERSION,
        "gridscan_command": command,
        "gridscan_job": spec_text(spec),
        "gridscan_job_sha256": spec_hash(spec),
    }


def with_layout(dataset: xr.Dataset, missing: Mapping[str, int]) -> xr.Dataset:
    """With what a reader must know of the variables on a grid, and cannot tell from the job's JSON.

    `missing` has what whole numbers read as where they are not yet computed.
    """
    variables: dict[Any, dict[str, Any]] = {}
    for name, array in dataset.data_vars.variables.items():
        variables[name] = {"dims": array.dims, "dtype": array.dtype.name}
        if array.dtype.kind == "i":
            variables[name]["missing"] = missing[str(name)]
    exact = dataset.exact.values.tolist() if "exact" in dataset.coords else None
    dataset.attrs[LAYOUT_ATTRIBUTE] = json.dumps({"variables": variables, "exact": exact})
    return dataset


def setting_coordinates(spec: Spec) -> dict[str, Any]:
    """A scalar coordinate for each setting, so that xarray sees when two datasets differ in one."""
    coordinates = {}
    for name, value in spec.items():
        if name in _NOT_SETTINGS:
            continue
        single = ",".join(map(str, value)) if isinstance(value, list) else value
        coordinates[name] = ((), np.array(single), describe(SETTING_NAMES.get(name, name)))
    return coordinates


def with_provenance(dataset: xr.Dataset, spec: Spec, command: str) -> xr.Dataset:
    """For results that lie on no grid. A setting that the dataset already shows is kept."""
    settings = setting_coordinates(PAPERS_METHOD | spec)
    absent = {name: each for name, each in settings.items() if name not in dataset.variables}
    return dataset.assign_coords(absent).assign_attrs(provenance(spec, command))


class MissingBlocks(NamedTuple):
    blocks: Blocks
    numbers: np.ndarray
    damaged: np.ndarray  # those of them that were once complete

    def numbers_at(self, positions: list[np.ndarray]) -> np.ndarray:
        """The block of each combination of some positions along the axes."""
        places = (
            each // length for each, length in zip(positions, self.blocks.chunks, strict=True)
        )
        return np.asarray(np.ravel_multi_index(np.ix_(*places), self.blocks.counts))


class History(NamedTuple):
    graphs: dict[str, str]  # Dask's name for each variable, which any operation on it changes
    saved: bool
    missing: MissingBlocks | None


def note_origin(dataset: xr.Dataset, *, saved: bool, missing: MissingBlocks | None = None) -> None:
    """Of a Dataset whose lazy variables are just those of its job."""
    graphs = {str(name): array.data.name for name, array in dataset.items() if array.chunks}
    dataset.encoding[_KEY] = History(graphs, saved, missing)


def untouched_origin(dataset: xr.Dataset, axes: Arrays) -> History | None:
    """None if any variable or axis has been changed, or was never the job's."""
    origin = dataset.encoding.get(_KEY)
    if not isinstance(origin, History):
        return None
    graphs = {str(name): getattr(array.data, "name", "") for name, array in dataset.items()}
    same_axes = all(np.array_equal(dataset.get(name, ()), each) for name, each in axes.items())
    return origin if same_axes and graphs.items() <= origin.graphs.items() else None
