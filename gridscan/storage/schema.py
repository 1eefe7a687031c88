"""What a saved dataset must hold, whichever format it is in."""

import datetime
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan.engine.job import Job
from gridscan.engine.kinds import job_from
from gridscan.engine.provenance import FORMAT_VERSION, spec_hash

MISSING_ATTRIBUTE = "gridscan_missing"
# These change how xarray reads stored values, in either format.
DECODING_ATTRIBUTES = ("_FillValue", "missing_value", "scale_factor", "add_offset")
MOST_PADDED_CHARACTERS = 1 << 28  # in one variable, whose texts are all as wide as its longest
_IN_WORDS = {"f": "the efficiency f", "model_sha256": "the fingerprint of the model"}


def skeleton(dataset: xr.Dataset) -> xr.Dataset:
    """The coordinates and attributes alone, with text as strings of any length."""
    bare = dataset.drop_vars(dataset.data_vars).drop_encoding()
    text = (name for name, values in bare.coords.items() if values.dtype.kind == "U")
    return bare.assign_coords({name: bare[name].astype(object) for name in text})


def dated(dataset: xr.Dataset) -> xr.Dataset:
    """With the time before the last line of its history, as CF asks of a file."""
    *earlier, last = dataset.attrs["history"].split("\n")
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    return dataset.assign_attrs(history="\n".join([*earlier, f"{now} {last}"]))


def lower_bounds(dataset: xr.Dataset) -> list[str]:
    """The sequences whose results are only lower bounds."""
    if not {"steps", "exact"} <= dataset.variables.keys():
        return []
    steps, exact = xr.broadcast(dataset.steps, dataset.exact)
    return list(dict.fromkeys(map(str, np.ravel(steps)[~np.ravel(exact).astype(bool)])))


def stored_type(dtype: np.dtype) -> np.dtype:
    return np.dtype(np.int8) if dtype.kind == "b" else dtype


def saved_spec(attributes: Mapping[Any, Any], path: Path) -> dict[str, Any]:
    """The job specification, once the attributes show a dataset that this release can read."""
    version = attributes.get("gridscan_format")
    if version is None:
        raise InputError(f"{path} is not a gridscan dataset: it has no gridscan_format attribute")
    if not isinstance(version, int | np.integer) or version < 1:
        raise InputError(f"{path} is damaged: its gridscan_format is {version!r}")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has the newer format {version}, and this gridscan reads up to format "
            f"{FORMAT_VERSION}; upgrade gridscan"
        )
    try:
        spec = json.loads(attributes["gridscan_job"])
        if spec_hash(spec) == attributes["gridscan_job_sha256"] and "kind" in spec:
            return spec
    except (KeyError, TypeError, ValueError):
        pass
    raise InputError(f"{path} is damaged: its job specification does not match its SHA-256")


def grid_job(attributes: Mapping[Any, Any], path: Path) -> Job | None:
    """The job of a saved dataset, if it has a value at every point of a grid."""
    job = job_from(saved_spec(attributes, path), attributes["gridscan_format"])
    return job if job and job.on_grid else None


def differences(saved: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    """How two job specifications differ, in words."""
    settings = [name for name in {**saved, **wanted} if name not in ("grid", "revision")]
    pairs = [(_IN_WORDS.get(name, name), saved.get(name), wanted.get(name)) for name in settings]
    old_axes, new_axes = saved.get("grid", {}), wanted.get("grid", {})
    pairs += [(name, old_axes.get(name), new_axes.get(name)) for name in {**old_axes, **new_axes}]
    return [
        f"{name} is {short_setting(old)} there and {short_setting(new)} here"
        for name, old, new in pairs
        if old != new
    ]


def short_setting(value: Any) -> str:
    if value is None:
        return "absent"
    text = f"[{','.join(map(str, value))}]" if isinstance(value, list) else str(value)
    return text if len(text) <= 70 else f"{text[:45]}...{text[-20:]}"
