"""Giving results the labels of their inputs, and attributes that say what they are."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from gridscan.arrays.labelled import Compute, Ufunc, as_data_array, default_dims, is_labelled
from gridscan.question.question import Question, map_codes
from gridscan.question.settings import describe
from gridscan.question.variables import CAVEAT, FORECAST, STEPS_NAMES

if TYPE_CHECKING:
    import xarray as xr


def like_the_inputs(
    compute: Compute,
    inputs: dict[str, Any],
    question: Question,
    threads: int | None,
    core_input: str | None = None,
) -> dict[str, Any]:
    """The question's variables, as the kind of array that came in."""
    ufunc = Ufunc(
        compute,
        dtypes={name: variable.dtype for name, variable in question.variables.items()},
        threads=threads,
        core_input=core_input,
        stacked=[name for name in question.variables if question.lead(name)],
        new_axis="steps",
        new_length=len(question.sequences.each),
    )
    return {
        name: _labelled(array, name, question) if is_labelled(array) else array
        for name, array in ufunc(inputs).items()
    }


def naming_the_best_steps(question: Question) -> Question:
    """With `best` as the steps, a Dataset also says which they are."""
    if not question.sequences.best:
        return question
    return question.asking([*question.variables, "best_steps", "used_steps"])


def dataset_of(results: dict[str, Any], question: Question) -> "xr.Dataset":
    import xarray as xr

    about = {
        "f": question.f,
        "comment": FORECAST if question.size else CAVEAT,
    } | question.option_spec
    if all(isinstance(values, np.ndarray | np.generic) for values in results.values()):
        plain = {}  # with no labels to align, this takes a quarter of the time
        for name, values in results.items():
            dims = default_dims(values, list(question.lead(name)))
            plain[name] = (dims, values, question.variables[name].attributes())
        dataset = xr.Dataset(plain, question.steps_coordinates(), about)
    else:
        arrays = {name: _labelled(values, name, question) for name, values in results.items()}
        dataset = xr.Dataset(arrays, attrs=about)
        if "steps" not in dataset.coords:
            dataset = dataset.assign_coords(question.steps_coordinates())
    return _with_steps_as_text(dataset, question) if question.sequences.best else dataset


def codes_as_text(codes: "xr.DataArray") -> "xr.DataArray":
    """The sequences that `best_steps` stands for, with empty text where there is no key."""
    flags = zip(codes.flag_values.tolist(), codes.flag_meanings.split(), strict=True)
    names = {code: name for code, name in flags if code > 0}
    decode = functools.partial(map_codes, lambda code: names.get(code, ""), dtype="U12")
    return _decoded(codes, decode, "U12").assign_attrs(describe(codes.long_name))


def _with_steps_as_text(dataset: "xr.Dataset", question: Question) -> "xr.Dataset":
    """Each point has its own sequence, so the coordinates `steps` and `exact` vary with it."""
    used = dataset["used_steps"]
    coordinates = {
        "steps": _decoded(used, question.names_of_codes, "U12"),
        "exact": _decoded(used, question.exactness_of_codes, bool),
    }
    dataset = dataset.assign(best_steps=codes_as_text(dataset["best_steps"]))
    for name, values in coordinates.items():
        dataset.coords[name] = (values.dims, values.data, describe(STEPS_NAMES[name]))
    return dataset.drop_vars("used_steps")


def _decoded(
    codes: "xr.DataArray", decode: Callable[[np.ndarray], np.ndarray], dtype: Any
) -> "xr.DataArray":
    import xarray as xr

    decoded = xr.apply_ufunc(decode, codes, dask="parallelized", output_dtypes=[dtype])
    return decoded.drop_attrs(deep=False)


def _labelled(array: Any, name: str, question: Question) -> Any:
    """A result as a DataArray that says what it is."""
    variable = question.variables[name]
    if not is_labelled(array):
        array = as_data_array(array, list(question.lead(name)))
    array = _without_other_settings(array.assign_attrs(variable.attributes()), question)
    if "steps" in array.dims and not question.sequences.listed:  # it is an axis of the inputs
        return array
    if variable.per_sequence and not question.sequences.best:
        return array.assign_coords(question.steps_coordinates())
    return array.drop_vars(["steps", "exact"], errors="ignore")


def _without_other_settings(array: Any, question: Question) -> Any:
    """Batch that come from a scan carry its settings, which need not be those of this result."""
    for name, value in ({"f": question.f} | question.options).items():
        if name in array.coords and not array[name].ndim and array[name].item() != value:
            array = array.drop_vars(name)
    return array
