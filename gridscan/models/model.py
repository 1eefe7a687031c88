"""A model as it was at the moment when it was scanned."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any, Self

import numpy as np

from gridscan._errors import InputError
from gridscan.models import source
from gridscan.models.built_in import BuiltIn, built_in, every_built_in
from gridscan.models.design import ROW, Design
from gridscan.models.function import FileChangedError, FrozenFunction, name_of
from gridscan.models.pointwise import ModelFunction, Pointwise, as_noise
from gridscan.noise.noise import Noise
from gridscan.question.settings import BUILT_IN_FINGERPRINT

ModelArguments = Mapping[str, Any]  # for each parameter, a number or an array
Check = Callable[[Noise], None]


class Model(FrozenFunction):
    """A frozen function of noise, with errors that say where it failed."""

    noun = "model"
    design: Design | None = None  # with one, it takes a `row` in place of the design's columns

    def __init__(self, given: Any) -> None:
        function = function_of(given)
        self.parameters = list(parameters_of(function))
        self._built_in = function if isinstance(function, BuiltIn) else None
        self.is_built_in = self._built_in is not None
        self.is_pointwise = isinstance(function, Pointwise)
        self.probed: tuple[Any, Any] | None = None  # the axes on which it was first tried, and how
        super().__init__(function)

    def _freeze(self, function: ModelFunction) -> None:
        if not self.is_built_in:
            super()._freeze(function)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"probed": None}

    def afresh(self) -> Self:
        model = super().afresh()
        model.probed = None
        return model

    def for_design(self, design: Design | None) -> Self:
        if design is None:
            return self
        model = self.afresh()
        model.design = design
        return model

    def place_of(self, values: ModelArguments) -> str:
        """In words. A single row of a design is given with its setting."""
        if self.design and np.size(values[ROW]) == 1:
            values = {ROW: values[ROW]} | self.design.arguments_at(values)
        return in_words(values)

    @property
    def fingerprint(self) -> str:
        return BUILT_IN_FINGERPRINT if self.is_built_in else super().fingerprint

    @property
    def spec(self) -> dict[str, str]:
        return {"model": self.name, "model_sha256": self.fingerprint}

    def noise_at(self, values: ModelArguments, *, check: Check = lambda noise: None) -> Noise:
        """For arrays that broadcast. A failure is traced to one point, if one alone fails."""
        try:
            return self._call(values, check)
        except (MemoryError, FileChangedError):
            raise
        except (Exception, SystemExit) as error:
            values, cause = self._narrowed(values, check, error)
            what = f"the model {self.name} failed at {self.place_of(values)}"
            if self._needs_plain_numbers(values, check):
                what += " (if it takes only plain numbers, wrap it in gridscan.pointwise)"
            raise source.failure(what, cause) from cause

    def _call(self, values: ModelArguments, check: Check) -> Noise:
        # It gets copies, so that it cannot change an axis.
        arguments = {name: copy.copy(each) for name, each in values.items()}
        if self.design:
            arguments = self.design.arguments_at(arguments)
        if self._built_in:
            noise = self._built_in(**arguments)
        else:
            noise = self.run(lambda function: as_noise(function(**arguments)))
        shape = shape_of(values)
        lengths = zip(noise.shape[::-1], shape[::-1], strict=False)
        if len(noise.shape) > len(shape) or any(own not in (1, full) for own, full in lengths):
            raise InputError(
                f"its noise has the shape {noise.shape}, but its parameters have the shape {shape}"
            )
        check(noise)
        return noise

    def _error_at(self, values: ModelArguments, check: Check) -> BaseException | None:
        try:
            self._call(values, check)
        except (Exception, SystemExit) as error:
            return error
        return None

    def _narrowed(
        self, values: ModelArguments, check: Check, error: BaseException
    ) -> tuple[ModelArguments, BaseException]:
        """Halve the points for as long as one half still fails."""
        shape = shape_of(values)
        if max(shape, default=1) > 1:
            axis = next(axis for axis, length in enumerate(shape) if length > 1)
            for half in (slice(shape[axis] // 2), slice(shape[axis] // 2, None)):
                fewer = part_of(values, (slice(None),) * axis + (half,))
                if again := self._error_at(fewer, check):
                    return self._narrowed(fewer, check, again)
        return values, error

    def _needs_plain_numbers(self, values: ModelArguments, check: Check) -> bool:
        if self.is_pointwise or self.is_built_in:
            return False
        plain = {name: np.ravel(each)[0].item() for name, each in values.items()}
        return self._error_at(values, check) is not None and self._error_at(plain, check) is None


def function_of(model: Any) -> ModelFunction:
    if isinstance(model, str) and ":" not in model:
        if not (named := built_in(model)):
            raise InputError(
                f"unknown model {model!r}; write FILE.py:NAME or MODULE:NAME, or choose from "
                f"{', '.join(every_built_in())}"
            )
        return named
    function = source.load(model) if isinstance(model, str) else model
    if not callable(function):
        raise InputError(f"a model is a function that returns noise, not {type(function).__name__}")
    return function


def parameters_of(function: ModelFunction) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters
    except (TypeError, ValueError):
        raise InputError(
            f"the model {name_of(function)} does not say what its parameters are"
        ) from None


def check_parameters(function: ModelFunction, names: Collection[str]) -> None:
    """`parties` is left out, since it may still come as a setting."""
    kinds, parameters = inspect.Parameter, parameters_of(function)
    by_keyword = {
        name: parameter
        for name, parameter in parameters.items()
        if parameter.kind in (kinds.POSITIONAL_OR_KEYWORD, kinds.KEYWORD_ONLY)
    }
    takes_any = any(each.kind is kinds.VAR_KEYWORD for each in parameters.values())
    for name in [] if takes_any else names:
        if name not in by_keyword:
            raise InputError(
                f"the model {name_of(function)} has no parameter {name!r}; by keyword it takes "
                f"{', '.join(by_keyword) or 'none'}"
            )
    needed = [name for name, each in by_keyword.items() if each.default is kinds.empty]
    if lacking := [name for name in needed if name not in (*names, "parties")]:
        raise InputError(
            f"the model {name_of(function)} needs {', '.join(lacking)}; give each an axis or one "
            "value"
        )


def shape_of(values: ModelArguments) -> tuple[int, ...]:
    return np.broadcast_shapes(*map(np.shape, values.values()))


def part_of(values: ModelArguments, region: tuple[slice, ...]) -> ModelArguments:
    """Of arrays that have equally many axes, and numbers."""

    def cut(array: np.ndarray) -> np.ndarray:
        lengths = zip(region, array.shape, strict=False)
        return array[tuple(part if length > 1 else slice(None) for part, length in lengths)]

    return {n: cut(each) if isinstance(each, np.ndarray) else each for n, each in values.items()}


def in_words(values: ModelArguments) -> str:
    words = []
    for name, each in values.items():
        ends = (np.min(each).item(), np.max(each).item())
        low, high = (str(end) if isinstance(end, int) else f"{end:.15g}" for end in ends)
        words.append(f"{name}={low}" if low == high else f"{name} from {low} to {high}")
    return ", ".join(words)
