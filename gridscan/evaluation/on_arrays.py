"""Answering on users' numbers, arrays and patterns, with their range checked and labels kept."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays, as_real, common_shape, warn_of_bad_values
from gridscan.arrays.labelled import Compute, Ufunc, as_data_array, default_dims, is_labelled
from gridscan.arrays.tasks import QUICK, USUAL, Allocate, Grain, in_tasks, map_points
from gridscan.evaluation.answer import answer
from gridscan.evaluation.batch import Points, States
from gridscan.evaluation.router import run_kernel
from gridscan.evaluation.workload import grain_for
from gridscan.kernels.fast import one_rate
from gridscan.kernels.tile import Plan
from gridscan.paper.conventions import Coarseness
from gridscan.question.asking import ask
from gridscan.question.protocol import Protocol, RunSize
from gridscan.question.question import Question, map_codes
from gridscan.question.settings import (
    ALL_DOUBLES,
    MAX_PARTIES,
    NO_STATE,
    RATE_AXES,
    Y_NAMES,
    coarseness,
    describe,
    onto_bounds,
    out_of_range,
    rounding_of,
)
from gridscan.question.variables import CAVEAT, FORECAST, STEPS_NAMES
from gridscan.simd.lanes import WIDTH

# Takes columns of rates and the arrays to fill. Returns whether some input needs a closer look.
FillFromArrays = Callable[[list[np.ndarray], Coarseness, Arrays], bool]

_SUM_TOLERANCE = 1e-9
_VALUES_AT_ONCE = 1 << 18

_DOUBLES = frozenset((float, np.float64))

if TYPE_CHECKING:
    import dask.array
    import pandas as pd
    import xarray as xr

# Numbers with no labels, for which a function returns a NumPy array or scalar.
Plain: TypeAlias = float | Sequence[float] | NDArray[np.floating] | NDArray[np.integer]
LikeTheInputs: TypeAlias = (
    "NDArray[np.number] | xr.DataArray | pd.Series | pd.DataFrame | dask.array.Array"
)


def named_rates(s1: Any, s2: Any, s3: Any, s4: Any, y_errors: Any = None) -> dict[str, Any]:
    rates = {"s1": s1, "s2": s2, "s3": s3, "s4": s4}
    if y_errors is None:
        return rates
    try:
        return rates | dict(zip(Y_NAMES, y_errors, strict=True))
    except (TypeError, ValueError):
        raise InputError("y_errors must be the three rates (s5, s6, s7)") from None


def answer_on_rates(
    question: Question, inputs: dict[str, Any], threads: int | None
) -> dict[str, Any]:
    """The question's variables, as the kind of array that came in.

    The inputs are s1..s4 or s1..s7, or s2..s4 for a threshold, and then each point's `RunSize`.
    """
    return like_the_inputs(
        functools.partial(_compute_on_rates, question), inputs, question, threads
    )


def named_sizes(rounds: Any, epsilon: Any, x_tests: Any, z_tests: Any) -> dict[str, Any]:
    """Those of a run's sizes that are given, as inputs that broadcast with the error rates."""
    sizes = {"epsilon": epsilon, "x_tests": x_tests, "z_tests": z_tests}
    return {"rounds": rounds} | {name: each for name, each in sizes.items() if each is not None}


def with_sizes(question: Question, sizes: Arrays) -> Question:
    """For points that each have their own rounds, epsilon and tests."""
    if not sizes:
        return question
    size = RunSize.checked(**sizes)
    return replace(question, size=size) if question.size else question


def _compute_on_rates(question: Question, inputs: dict[str, Any], threads: int | None) -> Arrays:
    def fill_piece(columns: list[np.ndarray], coarse: Coarseness, out: Arrays) -> bool:
        named = dict(zip(inputs, columns, strict=True))
        s2, s3, s4 = named.pop("s2"), named.pop("s3"), named.pop("s4")
        s1 = named.pop("s1", s2[:0])
        y_errors = tuple(named.pop(name) for name in Y_NAMES if name in named)
        points = Points(s1, s2, s3, s4, coarse, y_errors=y_errors)
        return answer(with_sizes(question, named), points, out)

    return map_rates(fill_piece, question.allocate, inputs, threads, grain_for(question))


def map_rates(
    fill_columns: FillFromArrays,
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
        if fill_columns(columns, coarse, out):
            bounded = map(onto_bounds, rates, columns, (each.dtype for each in rates.values()))
            suspect.append(fill_columns([*bounded, *columns[len(rates) :]], coarse, out))

    results = map_points(fill_piece, allocate, arrays, threads, grain)
    if any(suspect):
        warn_of_bad_values(out_of_range(rates) + _without_a_state(rates))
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


def answer_on_patterns(
    question: Question, inputs: dict[str, Any], threads: int | None
) -> dict[str, Any]:
    """Any inputs after `s1` and `patterns` are each point's `RunSize`."""
    patterns = inputs["patterns"]
    shape = patterns.shape if hasattr(patterns, "shape") else as_real("patterns", patterns).shape
    check_pattern_count(shape)
    compute = functools.partial(_compute_on_patterns, question)
    return like_the_inputs(compute, inputs, question, threads, core_input="patterns")


def check_pattern_count(shape: tuple[int, ...]) -> None:
    if not shape or shape[-1] not in [2**others for others in range(1, MAX_PARTIES)]:
        raise InputError(
            f"the last axis of patterns must have length 2^(M-1) for M from 2 to {MAX_PARTIES} "
            f"parties, but the shape is {shape}"
        )


def _compute_on_patterns(question: Question, inputs: dict[str, Any], threads: int | None) -> Arrays:
    sizes = {name: as_real(name, value) for name, value in inputs.items()}
    s1, patterns = sizes.pop("s1"), sizes.pop("patterns")
    shapes = {name: values.shape for name, values in sizes.items()}
    shape = common_shape({"s1": s1.shape, "patterns": patterns.shape[:-1]} | shapes)
    point_count, pattern_count = math.prod(shape), patterns.shape[-1]
    flat, causes = question.allocate((point_count,)), set[str]()

    def task(part: slice) -> None:
        chances = _some_points(patterns, shape, part, pattern_count)
        states = _checked_states(_some_points(s1, shape, part), chances, causes)
        own_sizes = {
            name: _some_points(values, shape, part).astype(np.float64)
            for name, values in sizes.items()
        }
        out = {name: array[..., part] for name, array in flat.items()}
        answer(with_sizes(question, own_sizes), states, out)

    at_once = _VALUES_AT_ONCE // pattern_count
    in_tasks(task, point_count, Grain(max(at_once // 4, WIDTH), at_once), threads)
    warn_of_bad_values(out_of_range({"s1": s1}) + sorted(causes))
    return {name: array.reshape(array.shape[:-1] + shape) for name, array in flat.items()}


def _some_points(values: np.ndarray, shape: tuple[int, ...], part: slice, *core: int) -> np.ndarray:
    """Part of the flattened points of `shape`, each of which may have a `core` axis."""
    spread = np.broadcast_to(values, (*shape, *core))
    if len(shape) <= 1 or spread.flags.c_contiguous:
        return spread.reshape(-1, *core)[part]
    return spread[np.unravel_index(np.arange(part.start, part.stop), shape)]


def _checked_states(s1: np.ndarray, patterns: np.ndarray, causes: set[str]) -> States:
    q = checked_patterns(patterns.T, causes)
    if not (s1.min() >= 0 and s1.max() <= 0.5):
        s1 = onto_bounds("s1", s1)
        q = np.where((s1 >= 0) & (s1 <= 0.5), q, np.nan)
    return States.from_patterns(np.ascontiguousarray(s1, np.float64), q)


def checked_patterns(table: np.ndarray, causes: set[str], name: str = "patterns") -> np.ndarray:
    """With a row for each pattern, and NaN at the points of no state, whose `causes` are noted."""
    tolerance = max(_SUM_TOLERANCE, 8 * rounding_of(table.dtype))
    q = np.ascontiguousarray(table, np.float64)
    in_range = q.min(initial=0) >= 0 and q.max(initial=0) <= 1
    if in_range and np.abs(q.sum(axis=0) - 1).max(initial=0) <= tolerance:  # the usual case
        return q

    q = onto_bounds("patterns", table)
    negative = ~(q >= 0).all(axis=0)
    unnormalised = ~negative & (np.abs(np.abs(q).sum(axis=0) - 1) > tolerance)
    if negative.any():
        causes.add(f"{name} has a negative or NaN chance")
    if unnormalised.any():
        causes.add(f"{name} does not sum to 1")
    return np.where(negative | unnormalised, np.nan, q)


def plain_rate(rates: tuple[Any, ...], steps: Any, f: Any) -> Any:
    """The rate of four floats or four short vectors, with no more machinery than those need.

    It is for optimisers' loops, and is None for all that is unusual or deserves a warning.
    """
    if type(steps) is not str or not isinstance(f, float | int):
        return None
    s1, s2, s3, s4 = rates
    kinds = {type(s1), type(s2), type(s3), type(s4)}
    if kinds <= _DOUBLES and (asked := _one_sequence(steps, f)):
        rate = one_rate.compiled()(s1, s2, s3, s4, asked.plan)
        return np.float64(rate) if rate == rate else None
    if kinds == {np.ndarray} and _are_short_vectors(rates) and (asked := _one_sequence(steps, f)):
        out = {"rate": np.empty(len(s1))}
        return None if run_kernel(asked.protocol, Points(*rates), out) else out["rate"]
    return None


def _are_short_vectors(arrays: tuple[np.ndarray, ...]) -> bool:
    shape = arrays[0].shape
    if len(shape) != 1 or not 0 < shape[0] <= QUICK.task:
        return False
    return all(each.shape == shape and each.dtype == float and each.flags.carray for each in arrays)


class _OneSequence(NamedTuple):
    protocol: Protocol
    plan: tuple[Any, ...]


@functools.lru_cache
def _one_sequence(steps: str, f: float) -> _OneSequence | None:
    question = ask("rate", steps=steps, f=f)
    if question.sequences.listed or question.sequences.best:
        return None
    (protocol,) = question.protocols
    plan = Plan.of(protocol.steps.runs, protocol.f, 4, ALL_DOUBLES, ["rate"])
    return _OneSequence(protocol, tuple(plan))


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
    """Inputs that come from a scan carry its settings, which need not be those of this result."""
    for name, value in ({"f": question.f} | question.options).items():
        if name in array.coords and not array[name].ndim and array[name].item() != value:
            array = array.drop_vars(name)
    return array
