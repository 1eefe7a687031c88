"""What a saved dataset must hold, whichever format it is in."""

import datetime
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan.engine.job import FORMAT_VERSION, Job, spec_hash
from gridscan.engine.scan import assemble
from gridscan.protocol.variables import VARIABLES

GRID_KINDS = ("scan", "surface")
MISSING_ATTRIBUTE = "gridscan_missing"


def template(job: Job, command: str) -> xr.Dataset:
    """The job's Dataset with placeholders for values, which take no memory."""
    request = job.request
    arrays: dict[str, np.ndarray] = {
        name: np.broadcast_to(
            np.zeros((), VARIABLES[name].dtype), request.shape_of(name, job.shape)
        )
        for name in request.variables
    }
    return assemble(job, arrays, command)


def skeleton(dataset: xr.Dataset) -> xr.Dataset:
    """The coordinates and attributes alone, with text as strings of any length."""
    bare = dataset.drop_vars(dataset.data_vars).drop_encoding()
    return bare.assign_coords(steps=bare.steps.astype(object))


def dated(dataset: xr.Dataset) -> xr.Dataset:
    """With the time before the last line of its history, as CF asks of a file."""
    *earlier, last = dataset.attrs["history"].split("\n")
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    return dataset.assign_attrs(history="\n".join([*earlier, f"{now} {last}"]))


def missing_value(name: str, dtype: np.dtype) -> float:
    """What a store's block that was never written reads as: a value that no result can have."""
    if dtype.kind == "f":
        return float(np.finfo(dtype).min) if name == "margin" else -np.inf
    return -9 if name in ("best_steps", "min_b_steps") else -1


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


def differences(saved: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    """How two job specifications differ, in words."""
    old, new = ({**spec, **spec.get("grid", {})} for spec in (saved, wanted))
    return [
        f"{'the efficiency f' if key == 'f' else key} is {_brief(old.get(key))} there "
        f"and {_brief(new.get(key))} here"
        for key in {**old, **new}
        if key != "grid" and old.get(key) != new.get(key)
    ]


def _brief(value: Any) -> str:
    if value is None:
        return "absent"
    text = f"[{','.join(map(str, value))}]" if isinstance(value, list) else str(value)
    return text if len(text) <= 70 else f"{text[:45]}...{text[-20:]}"
