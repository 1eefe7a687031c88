"""What a dataset records of the job that made it: attributes, and a coordinate for each setting."""

import hashlib
import json
import shlex
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from gridscan._version import FORMATS, VERSION, format_since
from gridscan.models.built_in import BUILT_IN_FINGERPRINT
from gridscan.question.links import INFINITELY_MANY_DECOYS, SOURCES
from gridscan.question.options import OPTIONS, PAPERS_METHOD
from gridscan.question.settings import describe
from gridscan.question.variables import CAVEAT, FORECAST

Spec = dict[str, Any]  # all that determines a dataset's values, fit for JSON

OWN_PREFIX = "gridscan_"  # of a setting or a variable whose name a model's parameter has
FORMAT_VERSION = max(FORMATS.values())  # the newest; see `format_of`
# What each kind of job could hold in release 1.0.0, beside its steps and one value of f.
_FORMAT_1 = {
    "scan": {"grid", "variables", "max_steps", "y_errors"},
    "surface": {"grid"},
    "census": {"grid"},
    "threshold": {"parties", "noise", "bases"},
    "measurements": {"rates_sha256", "bases", "max_steps"},
}
# The settings that release 1.1.0 added. Any later one is an option, or came with 1.3.0.
_FORMAT_2 = {
    "dtype", "parties", "rounds", "epsilon", "x_tests", "z_tests", "source", "extra_distance",
    "attenuation", "extra_loss", "detector_efficiency", "dark_count", "misalignment",
    "source_noise", "brightness", "pulses", "pulse_rate",
}  # fmt: skip
_NOT_SETTINGS = (
    "kind",
    "grid",
    "steps",
    "variables",
    "dtype",
    "rates_sha256",
    "parameters",
    "loss_profile",
)
SETTING_NAMES = {
    "f": "error-correction efficiency",
    **{name: option.long_name for name, option in OPTIONS.items()},
    "bases": "number of bases",
    "parties": "number of parties",
    "noise": "model of the noise",
    "y_errors": "measured Y error rates s5, s6 and s7",
    "rounds": "number of sifted rounds",
    "epsilon": "security parameter",
    "source": "kind of source",
    "extra_distance": "further length of each arm, in km",
    "tagged": "what is known of the untagged rounds",
    "model": "name of the model",
    "model_sha256": "fingerprint of the model",
    "along": "parameter in which the threshold is found",
    "along_axis": "values of that parameter that bracket the threshold",
    "revision": "revision of the formulas",
}


def spec_text(spec: Spec) -> str:
    return json.dumps(spec, sort_keys=True, separators=(",", ":"))


def spec_hash(spec: Spec) -> str:
    return hashlib.sha256(spec_text(spec).encode()).hexdigest()


def without_fingerprint(spec: Spec) -> Spec:
    return {name: each for name, each in spec.items() if name != "model_sha256"}


def format_of(spec: Spec, releases_needed: Iterable[str] = ()) -> int:
    """The oldest format whose release understands the job in full, so that it can still open it."""
    releases = ["1.0.0", *releases_needed]
    for name in spec.keys() - {"kind", "steps", "f"} - _FORMAT_1.get(spec["kind"], set()):
        if name in OPTIONS:
            option, values = OPTIONS[name], np.atleast_1d(spec[name]).tolist()
            releases.append(option.since)
            releases += [option.choices[each].since for each in values if option.choices]
        elif name == "revision":
            releases.append("1.2.0")
        else:
            releases.append("1.1.0" if name in {*_FORMAT_2, "grid"} else "1.3.0")
    if spec.get("model_sha256", BUILT_IN_FINGERPRINT) != BUILT_IN_FINGERPRINT:
        releases.append("1.4.0")
    if "source" in spec:
        releases.append(SOURCES[spec["source"]].since)
    if spec["kind"] not in _FORMAT_1 or "AD" in str(spec.get("steps")):
        releases.append("1.1.0")
    if not isinstance(spec.get("f"), float):  # but an axis
        releases.append("1.1.0")
    if spec["kind"] == "scan" and spec["steps"] == "best":
        releases.append("1.2.0")
    return max(map(format_since, releases))


def command_line(command: str, options: Spec, *more: Any) -> str:
    """With each setting as its option on the command line."""
    words = ["gridscan", *command.split()]
    for name, value in options.items():
        values = list(map(str, np.atleast_1d(value).tolist()))
        words.append("--efficiency" if name == "f" else f"--{name.replace('_', '-')}")
        words += values if name == "y_errors" else [",".join(values)]
    return shlex.join([*words, *more])


def history_line(command: str) -> str:
    return f"{' '.join(command.splitlines())} (gridscan {VERSION})"


def caveat_for(spec: Spec) -> str:
    caveats = [FORECAST, CAVEAT] if "epsilon" in spec else [CAVEAT]
    return " ".join([*caveats, INFINITELY_MANY_DECOYS] if is_of_weak_pulses(spec) else caveats)


def is_of_weak_pulses(spec: Spec) -> bool:
    """Whether it is a link of such a source, or a sweep of that source's built-in model."""
    is_built_in = spec.get("model_sha256") == BUILT_IN_FINGERPRINT
    source = SOURCES.get(spec["model"] if is_built_in else spec.get("source", ""))
    return source is not None and source.is_tagged


def provenance(spec: Spec, command: str, releases_needed: Iterable[str] = ()) -> dict[str, Any]:
    """The global attributes of every gridscan dataset."""
    return {
        "title": f"gridscan {spec['kind']}",
        "Conventions": "CF-1.11",
        "history": history_line(command),
        "comment": caveat_for(spec),
        "gridscan_format": format_of(spec, releases_needed),
        "gridscan_version": VERSION,
        "gridscan_command": command,
        "gridscan_job": spec_text(spec),
        "gridscan_job_sha256": spec_hash(spec),
    }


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
