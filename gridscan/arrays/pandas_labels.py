"""Pairing pandas Series and DataFrames by label, as ufuncs do."""

import functools
import sys
from typing import Any

from gridscan._errors import InputError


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
