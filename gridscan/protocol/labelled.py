"""Keeping the labels and the laziness of pandas, xarray and Dask inputs."""

import functools
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.protocol.elementwise import Arrays, as_real
from gridscan.protocol.frames import aligned, as_pandas, is_pandas
from gridscan.protocol.request import Request
from gridscan.protocol.same_version import SameVersion
from gridscan.protocol.variables import VARIABLES, attributes, steps_coordinates

# Takes the inputs by name and a thread count; a `steps` axis comes first in what it returns.
Compute = Callable[[dict[str, Any], int | None], Arrays]


def is_labelled(value: Any) -> bool:
    return "xarray" in sys.modules and isinstance(value, sys.modules["xarray"].DataArray)


def _is_dask(value: Any) -> bool:
    return "dask.array" in sys.modules and isinstance(value, sys.modules["dask.array"].Array)


def apply(
    compute: Compute,
    inputs: dict[str, Any],
    dtypes: dict[str, type],
    *,
    steps_axis: dict[str, int] | None = None,
    threads: int | None = None,
    core_input: str | None = None,
) -> dict[str, Any]:
    """Call `compute` and return the same kind of array as came in.

    `steps_axis` gives the length of that axis for the results that have one. `compute` uses up the
    last axis of `core_input`.
    """
    (inputs, axes), lengths = aligned(inputs, core_input), steps_axis or {}
    if not any(is_labelled(value) or _is_dask(value) for value in inputs.values()):
        results = compute(inputs, threads)
        return {name: _with_axes(results[name], axes, name, name in lengths) for name in results}
    values: list[Any] = [
        v if is_labelled(v) or _is_dask(v) else as_real(n, v) for n, v in inputs.items()
    ]
    lazy = any(_is_dask(value.data if is_labelled(value) else value) for value in values)
    # Dask runs the blocks side by side, so each keeps to one thread.
    on_block = functools.partial(
        _on_block, compute, [*inputs], [*dtypes], lengths, 1 if lazy else threads
    )
    cores = [
        [value.dims[-1] if is_labelled(value) else "pattern"] if name == core_input else []
        for name, value in zip(inputs, values, strict=True)
    ]
    run = _through_xarray if any(map(is_labelled, values)) else _through_dask
    return dict(
        zip(dtypes, run(SameVersion(on_block), values, cores, dtypes, lengths), strict=True)
    )


def _with_axes(array: np.ndarray, axes: list[Any], name: str, has_steps: bool) -> Any:
    """Like the pandas inputs that had these `axes`, or a DataArray if it has more than they do."""
    if not axes or tuple(map(len, axes)) != array.shape[-len(axes) :]:
        return array[()]
    if array.ndim == len(axes):
        return as_pandas(array, axes, name)
    return _as_data_array(array, axes, has_steps).rename(name)


def _as_data_array(array: Any, axes: list[Any], has_steps: bool) -> Any:
    import xarray as xr

    dims = ["steps"] * has_steps + [f"dim_{i}" for i in range(array.ndim - has_steps)]
    labels = zip(dims[::-1], axes[::-1], strict=False)
    coords = {dim: (dim, index.to_flat_index()) for dim, index in labels}
    return xr.DataArray(array.to_numpy() if is_pandas(array) else array, coords, dims)


def _on_block(
    compute: Compute,
    names: list[str],
    outputs: list[str],
    lengths: dict[str, int],
    threads: int | None,
    *blocks: np.ndarray,
) -> Any:
    found = compute(dict(zip(names, blocks, strict=True)), threads)
    arrays = tuple(np.moveaxis(found[n], 0, -1) if n in lengths else found[n] for n in outputs)
    return arrays if len(arrays) > 1 else arrays[0]


def _output_sizes(lengths: dict[str, int]) -> dict[str, int]:
    return {"steps": max(lengths.values())} if lengths else {}


def _through_dask(
    function: Any,
    values: list[Any],
    cores: list[list[Any]],
    dtypes: dict[str, type],
    lengths: dict[str, int],
) -> list[Any]:
    import dask.array

    taken = ",".join("(pattern)" if core else "()" for core in cores)
    made = ",".join("(steps)" if name in lengths else "()" for name in dtypes)
    results = dask.array.apply_gufunc(
        function,
        f"{taken}->{made}",
        *values,
        output_dtypes=list(dtypes.values()),
        output_sizes=_output_sizes(lengths),
        allow_rechunk=True,
    )
    arrays = zip(dtypes, results if len(dtypes) > 1 else [results], strict=True)
    return [np.moveaxis(array, -1, 0) if name in lengths else array for name, array in arrays]


def _through_xarray(
    function: Any,
    values: list[Any],
    cores: list[list[Any]],
    dtypes: dict[str, type],
    lengths: dict[str, int],
) -> list[Any]:
    import xarray as xr

    if lengths and any("steps" in getattr(value, "dims", ()) for value in values):
        raise InputError("an input already has a dimension 'steps'; rename it or give one sequence")
    results = xr.apply_ufunc(
        function,
        *(
            v.drop_vars("steps", errors="ignore") if lengths and is_labelled(v) else v
            for v in values
        ),
        input_core_dims=cores,
        output_core_dims=[["steps"] if name in lengths else [] for name in dtypes],
        dask="parallelized",
        output_dtypes=list(dtypes.values()),
        dask_gufunc_kwargs={
            "output_sizes": _output_sizes(lengths),
            "allow_rechunk": True,
        },
        keep_attrs=True,
    )
    arrays = zip(dtypes, results if len(dtypes) > 1 else [results], strict=True)
    return [
        (array.transpose("steps", ...) if name in lengths else array)
        .rename(name)
        .drop_attrs(deep=False)
        for name, array in arrays
    ]


def apply_request(
    compute: Compute,
    inputs: dict[str, Any],
    request: Request,
    threads: int | None,
    core_input: str | None = None,
) -> dict[str, Any]:
    """`apply` for the variables of a request; DataArrays get their attributes and coordinates."""
    count = len(request.sequences.each)
    results = apply(
        compute,
        inputs,
        {name: VARIABLES[name].dtype for name in request.variables},
        steps_axis={name: count for name in request.variables if request.has_steps_axis(name)},
        threads=threads,
        core_input=core_input,
    )
    return {
        name: label(array, name, request, known_state="s5" in inputs)
        if is_labelled(array)
        else array
        for name, array in results.items()
    }


def label(array: Any, name: str, request: Request, *, known_state: bool) -> Any:
    """A result as a DataArray that says what it is."""
    if not is_labelled(array):
        axes = array.axes if is_pandas(array) else []
        array = _as_data_array(array, axes, request.has_steps_axis(name))
    array = array.assign_attrs(attributes(name, request.max_steps))
    inherited = "steps" in array.dims and not request.sequences.listed
    if VARIABLES[name].per_sequence and not inherited:
        return array.assign_coords(steps_coordinates(request.sequences, known_state=known_state))
    return array if inherited else array.drop_vars(["steps", "exact"], errors="ignore")
