"""What a saved dataset says of itself, which is all that opening it needs, and how it differs."""

import datetime
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan._version import FORMAT
from gridscan.models.design import Design
from gridscan.question.axes import parameter_axis
from gridscan.scans.blocks import Blocks
from gridscan.scans.provenance import (
    LAYOUT_ATTRIBUTE,
    SETTING_NAMES,
    Spec,
    name_in_dataset,
    setting_coordinates,
    spec_hash,
)
from gridscan.storage import older
from gridscan.summaries.merging import in_points, partial_coordinates

# These change how xarray reads stored values, in either format.
DECODING_ATTRIBUTES = ("_FillValue", "missing_value", "scale_factor", "add_offset")
MOST_PADDED_CHARACTERS = 1 << 28  # in one variable, whose texts are all as wide as its longest
_IN_WORDS = {
    "f": "the efficiency f",
    "model_sha256": "the fingerprint of the model",
    "design_sha256": "the fingerprint of the table",
    "of_sha256": "the fingerprint of the function that is summarised",
    "where_sha256": "the fingerprint of the function that chooses the points",
}

Held = Mapping[str, tuple[tuple[str, ...], str]]  # the dimensions and the type of each variable

EDITED_ATTRIBUTE = "gridscan_edited"
UNVERIFIED_ATTRIBUTE = "gridscan_unverified"


class Stored(NamedTuple):
    dims: tuple[str, ...]
    dtype: str
    missing: int = -1

    @property
    def fill(self) -> Any:
        """What other programs read in place of a lost chunk. It never shows a key."""
        return {"b": False, "f": -np.inf}.get(np.dtype(self.dtype).kind, self.missing)


class Description(NamedTuple):
    """Of a dataset that has a value at every point of a grid."""

    spec: Spec
    variables: Mapping[str, Stored]
    exact: Any = None  # the values of that coordinate

    @classmethod
    def of(cls, attributes: Mapping[Any, Any], held: Held, path: Path) -> "Description | None":
        """None if the dataset lies on no grid.

        Formats 1 to 4 record no layout, so the variables that they `held` are taken for it.
        """
        spec = saved_spec(attributes, path)
        if LAYOUT_ATTRIBUTE not in attributes:
            variables = {name: Stored(*each) for name, each in held.items()}
            return cls(spec, variables) if variables and spec["kind"] in older.ON_A_GRID else None
        try:
            layout = json.loads(attributes[LAYOUT_ATTRIBUTE])
            variables = {
                name: Stored(
                    tuple(each["dims"]), np.dtype(each["dtype"]).name, each.get("missing", -1)
                )
                for name, each in layout["variables"].items()
            }
            return cls(spec, variables, layout["exact"])
        except (KeyError, TypeError, ValueError, AttributeError):
            raise InputError(f"{path} is damaged: its {LAYOUT_ATTRIBUTE} cannot be read") from None

    @property
    def axes(self) -> list[str]:
        leading = ("steps", *self.spec.get("partial", {}).get("leading", ()))
        return [dim for dim in next(iter(self.variables.values())).dims if dim not in leading]

    @property
    def is_partial(self) -> bool:
        """Whether it has the results of each block of a summary or a census, to be merged."""
        return "partial" in self.spec

    def in_points(self, blocks: Blocks) -> Blocks:
        return in_points(blocks, self.axes, self.spec)

    def settings(self) -> dict[str, Any]:
        """As scalar coordinates. One that is an axis has the text of its values."""
        named = setting_coordinates(older.settings_left_out(self.spec) | self.spec)
        parameters = self.spec.get("parameters", ())
        return {name_in_dataset(name, parameters): each for name, each in named.items()}

    def coordinates(self, dataset: xr.Dataset) -> dict[str, np.ndarray]:
        """The values that each coordinate of the `dataset` should have."""
        expected = {name: values for name, (_, values, _) in self.settings().items()}
        expected |= {name: np.array(text) for name, text in self.spec["grid"].items()}
        for name, values in expected.items():
            is_of_numbers = name in dataset.variables and dataset[name].dtype.kind in "fiu"
            if values.dtype.kind == "U" and is_of_numbers:
                values = parameter_axis(values.item(), "of an axis")
            expected[name] = values.reshape(-1) if name in self.axes else values.squeeze()
        expected |= partial_coordinates(self.spec)
        if self.spec.get("steps", "best") != "best":
            expected["steps"] = np.array(self.spec["steps"])
        return expected | ({} if self.exact is None else {"exact": np.array(self.exact)})


def held_by(dataset: xr.Dataset) -> Held:
    arrays = dataset.drop_vars("missing", errors="ignore").data_vars.items()
    return {str(name): (tuple(map(str, each.dims)), each.dtype.name) for name, each in arrays}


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


def saved_spec(attributes: Mapping[Any, Any], path: Path) -> dict[str, Any]:
    """The job specification, once the attributes show a dataset that this release can read."""
    version = attributes.get("gridscan_format")
    if version is None:
        raise InputError(f"{path} is not a gridscan dataset: it has no gridscan_format attribute")
    if not isinstance(version, int | np.integer) or version < 1:
        raise InputError(f"{path} is damaged: its gridscan_format is {version!r}")
    if version > FORMAT:
        raise InputError(
            f"{path} has the newer format {version}, and this gridscan reads up to format "
            f"{FORMAT}; upgrade gridscan"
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
    settings = [name for name in {**saved, **wanted} if name not in ("grid", "revision", "partial")]
    pairs = [(_IN_WORDS.get(name, name), saved.get(name), wanted.get(name)) for name in settings]
    old_axes, new_axes = saved.get("grid", {}), wanted.get("grid", {})
    pairs += [(name, old_axes.get(name), new_axes.get(name)) for name in {**old_axes, **new_axes}]
    found = [
        f"{name} is {short_setting(old)} there and {short_setting(new)} here"
        for name, old, new in pairs
        if old != new
    ]
    is_cut_otherwise = saved.get("partial") != wanted.get("partial")
    return found or (["it is cut into other blocks"] if is_cut_otherwise else [])


def short_setting(value: Any) -> str:
    if value is None:
        return "absent"
    text = f"[{','.join(map(str, value))}]" if isinstance(value, list) else str(value)
    return text if len(text) <= 70 else f"{text[:45]}...{text[-20:]}"


class Edits(NamedTuple):
    """Each entry says in words what differs from the job."""

    foreign: list[str]  # points or settings that are not the job's
    removed: list[str]
    added: list[str]
    is_a_copy: bool = False  # by another program, which may have changed any value

    @property
    def leave_the_job_whole(self) -> bool:
        return not self.foreign and not self.removed

    @property
    def changes(self) -> list[str]:
        return self.foreign + self.removed + self.added

    @property
    def text(self) -> str:
        copied = ["it is an unverified copy by another program"] if self.is_a_copy else []
        return "; ".join(self.changes + copied)


def edits_to(dataset: xr.Dataset, description: Description | None) -> Edits:
    edits = Edits([], [], [])
    if description is None:
        return edits
    variables, coordinates = dataset.variables, description.coordinates(dataset)
    for name, expected in coordinates.items():
        if name not in variables:
            if expected.ndim:
                edits.foreign.append(f"it has no coordinate {name}")
        elif not np.isin(saved := variables[name].values, expected).all():
            edits.foreign.append(f"{name} has values that are not its job's")
        elif not np.array_equal(saved, expected):
            repeats = name in dataset.dims and len(np.unique(saved)) < saved.size
            found = edits.foreign if repeats else edits.removed
            found.append(f"{name} was {'repeated' if repeats else 'cut or reordered'}")
    spec = description.spec
    if "design" in spec and edits.leave_the_job_whole and not Design.saved_in(dataset.coords, spec):
        edits.foreign.append("its table of settings is not its job's")
    for name in SETTING_NAMES:
        if name in dataset.coords and name not in (*coordinates, *spec.get("parameters", ())):
            edits.foreign.append(f"its job has no setting {name}")
    for name, stored in description.variables.items():
        if name not in variables:
            edits.removed.append(f"{name} was removed")
        elif not all(dim in stored.dims and dim in coordinates for dim in variables[name].dims):
            edits.foreign.append(f"{name} has a dimension that its job has not")
        elif variables[name].dims != stored.dims and not edits.removed:
            edits.removed.append(f"the dimensions of {name} were changed")
        elif variables[name].dtype != stored.dtype:
            edits.removed.append(f"{name} was turned into {variables[name].dtype}")
    added = (name for name in dataset.data_vars if name not in (*description.variables, "missing"))
    edits.added.extend(f"{name} was added" for name in added)
    return edits
