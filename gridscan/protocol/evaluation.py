"""Evaluating a request on users' arrays, with checks of their range and labels on the results."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridscan.arrays.broadcasting import USUAL, Allocate, Grain, map_points
from gridscan.arrays.checks import Arrays, as_real, warn
from gridscan.arrays.labelled import Compute, Ufunc, as_data_array, default_dims, is_labelled
from gridscan.kernels.model.conventions import Coarseness
from gridscan.protocol.ranges import coarseness, onto_bounds, out_of_range
from gridscan.protocol.request import Request
from gridscan.protocol.states import NO_STATE, States
from gridscan.protocol.variables import CAVEAT, FORECAST, RATE_AXES, Y_NAMES, steps_coordinates

# Takes columns of rates and the arrays to fill. Returns whether some input needs a closer look.
Fill = Callable[[list[np.ndarray], Coarseness, Arrays], bool]


def map_rates(
    fill: Fill,
    allocate: Allocate,
    inputs: dict[str, Any],
    threads: int | None,
    grain: Grain = USUAL,
) -> Arrays:
    """`map_points`, with rates that round past a bound put on it, and one warning of the rest.

    Inputs that are not error rates come last.
    """
    arrays = {name: as_real(name, value) for name, value in inputs.items()}
    rates = {name: array for name, array in arrays.items() if name in (*RATE_AXES, *Y_NAMES)}
    coarse, suspect = coarseness(rates), []

    def fill_piece(columns: list[np.ndarray], out: Arrays) -> None:
        if fill(columns, coarse, out):
            bounded = map(onto_bounds, rates, columns, (each.dtype for each in rates.values()))
            suspect.append(fill([*bounded, *columns[len(rates) :]], coarse, out))

    results = map_points(fill_piece, allocate, arrays, threads, grain)
    if any(suspect):
        warn(out_of_range(rates) + _without_a_state(rates))
    return results


def _without_a_state(rates: Arrays) -> list[str]:
    if len(rates) < 7:
        return []
    spread = dict(zip(rates, np.broadcast_arrays(*rates.values()), strict=True))
    for start in range(0, spread["s1"].size, USUAL.piece):
        part = slice(start, start + USUAL.piece)
        piece = [onto_bounds(name, each.flat[part]) for name, each in spread.items()]
        states = States.from_rates(piece, coarseness(rates))
        if np.any(~states.physical & ~np.isnan(states.q[0])):
            return [NO_STATE]
    return []


def apply_request(
    compute: Compute,
    inputs: dict[str, Any],
    request: Request,
    threads: int | None,
    core_input: str | None = None,
) -> dict[str, Any]:
    """The request's variables, as the kind of array that came in; DataArrays say what they are."""
    dtypes = {name: variable.dtype for name, variable in request.variables.items()}
    stacked, count = list(filter(request.lead, dtypes)), len(request.sequences.each)
    results = Ufunc(compute, dtypes, threads, core_input, stacked, "steps", count)(inputs)
    named = (name for name, array in results.items() if is_labelled(array))
    return results | {n: label(results[n], n, request, known_state="s5" in inputs) for n in named}


def as_dataset(results: dict[str, Any], request: Request, *, known_state: bool = False) -> Any:
    import xarray as xr

    about = {"f": request.f, "comment": FORECAST if request.size else CAVEAT} | request.spec
    coordinates = steps_coordinates(request.sequences, known_state=known_state)
    if all(isinstance(each, np.ndarray | np.generic) for each in results.values()):
        plain = {  # with no labels to align, this takes a quarter of the time
            n: (default_dims(each, list(request.lead(n))), each, request.variables[n].attributes())
            for n, each in results.items()
        }
        return xr.Dataset(plain, coordinates, about)
    arrays = {n: label(each, n, request, known_state=known_state) for n, each in results.items()}
    dataset = xr.Dataset(arrays, attrs=about)
    return dataset if "steps" in dataset.coords else dataset.assign_coords(coordinates)


def label(array: Any, name: str, request: Request, *, known_state: bool) -> Any:
    """A result as a DataArray that says what it is."""
    variable = request.variables[name]
    array = array if is_labelled(array) else as_data_array(array, list(request.lead(name)))
    array = _without_other_settings(array.assign_attrs(variable.attributes()), request)
    inherited = "steps" in array.dims and not request.sequences.listed
    if variable.per_sequence and not inherited:
        return array.assign_coords(steps_coordinates(request.sequences, known_state=known_state))
    return array if inherited else array.drop_vars(["steps", "exact"], errors="ignore")


def _without_other_settings(array: Any, request: Request) -> Any:
    """Inputs that come from a scan carry its settings, which need not be those of this result."""
    own = {"f": request.f, "bound": "paper"} | request.spec
    inherited = {
        name: array[name].item()
        for name in own
        if array.coords.get(name, array).ndim == 0 and name in array.coords
    }
    return array.drop_vars([name for name, value in inherited.items() if value != own[name]])
