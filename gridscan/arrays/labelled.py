"""Keeping the labels and the laziness of pandas, xarray and Dask inputs."""

import functools
import sys
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays, as_real, in_units, warn_of_unused_threads
from gridscan.arrays.tasks import SameVersion

# Takes the inputs by name and a thread count.
Compute = Callable[[dict[str, Any], int | None], Arrays]

_FROM_PANDAS = "gridscan_from_pandas"  # marks a DataArray whose labels still align as pandas' do


def is_pandas(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def aligned(inputs: dict[str, Any], core_input: str | None) -> tuple[dict[str, Any], list[Any]]:
    """The inputs with their labels in one order, and those labels for each of the last axes.

    As in pandas, a Series runs along the columns of a DataFrame, and a missing label is NaN.
    """
    labels = {
        name: value.axes[:-1] if name == core_input else value.axes
        for name, value in inputs.items()
        if is_pandas(value)
    }
    inputs, axes = dict(inputs), []
    for position in range(-max(map(len, labels.values()), default=0), 0):
        own = {name: each[position] for name, each in labels.items() if len(each) >= -position}
        axes.append(_in_order_of_data_arrays(functools.reduce(_joined, own.values()), inputs))
        for name, index in own.items():
            if not index.equals(axes[-1]):
                inputs[name] = inputs[name].reindex(axes[-1], axis=len(labels[name]) + position)
    return inputs, axes


def _joined(first: Any, second: Any) -> Any:
    if first.equals(second):
        return first
    if not (first.is_unique and second.is_unique):
        raise InputError("the inputs' labels differ and some repeat, so they cannot be paired")
    return first.union(second)


def _in_order_of_data_arrays(index: Any, inputs: dict[str, Any]) -> Any:
    others = (each for value in inputs.values() for each in getattr(value, "indexes", {}).values())
    same = (each for each in others if len(each) == len(index) and index.isin(each).all())
    return next(same, index) if index.is_unique else index


def as_pandas(array: Any, axes: list[Any], name: Any) -> Any:
    pandas = sys.modules["pandas"]
    return pandas.DataFrame(array, *axes) if axes[1:] else pandas.Series(array, *axes, name=name)


def is_labelled(value: Any) -> bool:
    return "xarray" in sys.modules and isinstance(value, sys.modules["xarray"].DataArray)


def _is_dask(value: Any) -> bool:
    return "dask.array" in sys.modules and isinstance(value, sys.modules["dask.array"].Array)


def default_dims(array: Any, lead: list[str]) -> list[str]:
    """`lead`, and then dim_0, dim_1 and so on."""
    return lead + [f"dim_{number}" for number in range(array.ndim - len(lead))]


def as_data_array(array: Any, lead: list[str], axes: list[Any] | None = None) -> Any:
    """With the `default_dims`, and pandas' `axes` along the last."""
    import xarray as xr

    if is_pandas(array):
        array, axes = array.to_numpy(), array.axes
    dims = default_dims(array, lead)
    labels = zip(dims[::-1], (axes or [])[::-1], strict=False)
    return xr.DataArray(array, {dim: (dim, index.to_flat_index()) for dim, index in labels}, dims)


def labelled_like(points: Any, array: np.ndarray, last_dims: tuple[str, ...] = ()) -> Any:
    """An array with the labels of some `points`, if they have any, and with further dimensions."""
    if not is_labelled(points) and not is_pandas(points):
        return array
    import xarray as xr

    like = _as_labelled(points)
    if array.shape[: array.ndim - len(last_dims)] != like.shape:
        raise InputError(f"arrays with no labels must fit the dimensions {like.dims} of the others")
    marks = {_FROM_PANDAS: 1} if last_dims and _FROM_PANDAS in like.attrs else {}
    return xr.DataArray(array, like.coords, (*like.dims, *last_dims), attrs=marks)


def _as_labelled(value: Any) -> Any:
    return as_data_array(value, []).assign_attrs({_FROM_PANDAS: 1}) if is_pandas(value) else value


def without_labels(inputs: dict[str, Any], *, cores: Mapping[str, int]) -> tuple[Any, Any]:
    """The inputs, of which those with labels are now arrays that broadcast; and their points.

    `cores` says how many last axes of an input are no axes of the points. The points are for
    `labelled_like`, and are None if nothing has labels.
    """
    labelled = {n: _as_labelled(v) for n, v in inputs.items() if is_labelled(v) or is_pandas(v)}
    if not labelled:
        return inputs, None
    import xarray as xr

    own_dims = {name: each.ndim - cores.get(name, 0) for name, each in labelled.items()}
    for name, each in labelled.items():  # so that no axis of a core is aligned with any other
        core = each.dims[own_dims[name] :]
        each = each.drop_vars([n for n, c in each.coords.items() if set(c.dims) & set(core)])
        labelled[name] = each.rename({dim: (name, at) for at, dim in enumerate(core)})
    of_pandas = {name: each for name, each in labelled.items() if _FROM_PANDAS in each.attrs}
    try:
        labelled |= _aligned_as_in_pandas(of_pandas, own_dims)
        points = [
            each.isel(dict.fromkeys(each.dims[own_dims[name] :], 0), drop=True)
            for name, each in labelled.items()
        ]
        spread = xr.broadcast(*xr.align(*points, join="exact"))
    except ValueError as error:
        raise InputError(f"the labels of {' and '.join(labelled)} differ: {error}") from None
    dims, coords = spread[0].dims, {n: c for each in spread for n, c in each.coords.items()}
    plain = {
        name: each.variable.set_dims([*dims, *each.dims[own_dims[name] :]]).values
        for name, each in labelled.items()
    }
    marks = {_FROM_PANDAS: 1} if len(of_pandas) == len(labelled) else {}
    blank = np.broadcast_to(False, spread[0].shape)
    return inputs | plain, xr.DataArray(blank, coords, dims, attrs=marks)


def _aligned_as_in_pandas(arrays: dict[str, Any], own_dims: Mapping[str, int]) -> dict[str, Any]:
    """A Series runs along the columns of a DataFrame, and a missing label is NaN."""
    import xarray as xr

    has_a_frame = any(own_dims[name] == 2 for name in arrays)
    placed = [
        each.rename(dim_0="dim_1") if has_a_frame and own_dims[name] == 1 else each
        for name, each in arrays.items()
    ]
    return dict(zip(arrays, xr.align(*placed, join="outer"), strict=True))


@dataclass(frozen=True)
class Ufunc:
    """A function of plain arrays, made to return the same kind of array as it is given."""

    compute: Compute
    dtypes: dict[str, type]
    threads: int | None = None
    core_input: str | None = None  # the input whose last axis is used up
    stacked: Collection[str] = ()  # the results that gain a first axis
    new_axis: str = ""
    new_length: int = 0

    def __call__(self, inputs: dict[str, Any]) -> dict[str, Any]:
        inputs = {name: in_units(value, None, name) for name, value in inputs.items()}
        inputs, axes = aligned(inputs, self.core_input)
        foreign = [name for name, value in inputs.items() if is_labelled(value) or _is_dask(value)]
        if not foreign:
            results = self.compute(inputs, self.threads).items()
            return {name: self._like_pandas(name, array, axes) for name, array in results}
        inputs = {n: value if n in foreign else as_real(n, value) for n, value in inputs.items()}
        lazy = any(_is_dask(each.data if is_labelled(each) else each) for each in inputs.values())
        own = self
        if lazy:  # Dask runs the blocks side by side, so each keeps to one thread
            warn_of_unused_threads(self.threads)
            own = replace(self, threads=1)
        run = self._through_xarray if any(map(is_labelled, inputs.values())) else self._through_dask
        arrays = run(SameVersion(functools.partial(own._on_block, list(inputs))), inputs)
        return dict(zip(self.dtypes, arrays, strict=True))

    def _lead(self, name: str) -> list[str]:
        return [self.new_axis] if name in self.stacked else []

    def _like_pandas(self, name: str, array: np.ndarray, axes: list[Any]) -> Any:
        """Like the inputs that had these `axes`, or a DataArray if it has more than they do."""
        if not axes or tuple(map(len, axes)) != array.shape[-len(axes) :]:
            return array[()]
        if array.ndim == len(axes):
            return as_pandas(array, axes, name)
        return as_data_array(array, self._lead(name), axes).rename(name)

    def _on_block(self, names: list[str], *blocks: np.ndarray) -> Any:
        found = self.compute(dict(zip(names, blocks, strict=True)), self.threads)
        arrays = [np.moveaxis(found[n], 0, -1) if self._lead(n) else found[n] for n in self.dtypes]
        return tuple(arrays) if arrays[1:] else arrays[0]

    @property
    def _dask_options(self) -> dict[str, Any]:
        sizes = {self.new_axis: self.new_length} if self.stacked else {}
        return {"output_sizes": sizes, "allow_rechunk": True}

    def _through_dask(self, function: Any, inputs: dict[str, Any]) -> list[Any]:
        import dask.array

        taken = ",".join("(core)" if name == self.core_input else "()" for name in inputs)
        made = ",".join(f"({''.join(self._lead(name))})" for name in self.dtypes)
        options = self._dask_options | {"output_dtypes": list(self.dtypes.values())}
        results = dask.array.apply_gufunc(function, f"{taken}->{made}", *inputs.values(), **options)
        arrays = zip(self.dtypes, results if len(self.dtypes) > 1 else [results], strict=True)
        return [np.moveaxis(array, -1, 0) if self._lead(name) else array for name, array in arrays]

    def _through_xarray(self, function: Any, inputs: dict[str, Any]) -> list[Any]:
        import xarray as xr

        added = [self.new_axis] if self.stacked else []
        if any(dim in added for value in inputs.values() for dim in getattr(value, "dims", ())):
            raise InputError(
                f"an input already has a dimension {self.new_axis!r}, which the results would add; "
                "rename it, or ask for a single one"
            )
        core = list(getattr(inputs.get(self.core_input or ""), "dims", ["core"]))[-1:]
        results = xr.apply_ufunc(
            function,
            *(
                v.drop_vars(added, errors="ignore") if is_labelled(v) else v
                for v in inputs.values()
            ),
            input_core_dims=[core if name == self.core_input else [] for name in inputs],
            output_core_dims=list(map(self._lead, self.dtypes)),
            dask="parallelized",
            output_dtypes=list(self.dtypes.values()),
            dask_gufunc_kwargs=self._dask_options,
            keep_attrs=True,
        )
        arrays = zip(self.dtypes, results if len(self.dtypes) > 1 else [results], strict=True)
        return [
            a.transpose(*self._lead(n), ...).rename(n).drop_attrs(deep=False) for n, a in arrays
        ]
