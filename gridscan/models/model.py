"""A model as it was at the moment when it was scanned."""

from __future__ import annotations

import contextvars
import copy
import functools
import inspect
import os
import pickle
import uuid
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from gridscan._errors import InputError, ModelError
from gridscan.models import source
from gridscan.models.built_in import BuiltIn, built_in, every_built_in
from gridscan.models.fingerprint import PYTHON, contents_of_model, digest_of
from gridscan.models.frozen import Freezer
from gridscan.models.own_files import DataFiles
from gridscan.models.pointwise import ModelFunction, Pointwise, as_noise
from gridscan.noise.noise import Noise
from gridscan.question.settings import BUILT_IN_FINGERPRINT

ModelArguments = Mapping[str, Any]  # for each parameter, a number or an array
Check = Callable[[Noise], None]

_MOST_NAMED = 6  # of the parts that differ


class Model:
    """A frozen function of noise, with what identifies it, and errors that say where it failed.

    The user's own function is never called. Each call borrows a copy that no other is using.
    """

    def __init__(self, given: Any) -> None:
        function = function_of(given)
        self.name = name_of(function)
        self.parameters = list(parameters_of(function))
        self._built_in = function if isinstance(function, BuiltIn) else None
        self.is_built_in = self._built_in is not None
        self.is_pointwise = isinstance(function, Pointwise)
        self.files, self.token = DataFiles(), uuid.uuid4().hex
        self._context = contextvars.copy_context()  # which threads do not inherit
        self._idle_copies: list[ModelFunction] = []
        self.probed: tuple[str, Any] | None = None  # the axes on which it was first tried, and how
        if not self.is_built_in:
            self._freeze(function)

    def _freeze(self, function: ModelFunction) -> None:
        module = getattr(source.innermost(function), "__module__", None) or ""
        with Freezer(home=module.partition(".")[0]) as freezer:
            self._code_and_data, functions = contents_of_model(function, self.name, freezer)
            try:
                self._pickled = freezer.pickled(function)
                self._idle_copies.append(pickle.loads(self._pickled))
            except Exception as error:
                raise source.failure(f"the model {self.name} cannot be copied", error) from error
        self.source = source.text_of(functions)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_context": None, "_idle_copies": None, "probed": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._context = contextvars.Context()
        self._idle_copies, self.files = _on_this_worker(self.token)
        self.files.frozen_at = state["files"].frozen_at
        self.files.digests |= state["files"].digests

    def afresh(self) -> Model:
        """The same model, which has not yet run and so has read no file."""
        model = Model.__new__(Model)
        vars(model).update(vars(self), _idle_copies=[], probed=None, token=uuid.uuid4().hex)
        model.files = DataFiles(self.files.frozen_at)
        return model

    @property
    def parts(self) -> dict[str, str]:
        """The digest of each function, class and variable, and of each file read so far."""
        parts = dict(self._code_and_data)
        for name, digest in list(self.files.digests.items()):
            place = f"the file {os.path.basename(name)}"  # wherever its folder is
            parts[place] = parts.get(place, "") + digest
        return parts

    @property
    def fingerprint(self) -> str:
        return BUILT_IN_FINGERPRINT if self.is_built_in else digest_of(sorted(self.parts.items()))

    @property
    def spec(self) -> dict[str, str]:
        return {"model": self.name, "model_sha256": self.fingerprint}

    def changed(self, how: str) -> ModelError:
        return ModelError(
            f"the model {self.name} has changed: {how}. Values of two models never meet in "
            "one dataset, so restore the model, or compute the job afresh"
        )

    def check_parts(self, parts: Mapping[str, str], saved: Mapping[str, str]) -> None:
        if saved.get(PYTHON) != parts[PYTHON]:
            raise self.changed(
                f"the dataset was begun with Python {saved.get(PYTHON)}, and another version of "
                f"Python, such as this {parts[PYTHON]}, counts as a change"
            )
        edited = [place for place, each in parts.items() if saved.get(place, each) != each]
        if differing := edited or sorted(parts.keys() ^ saved.keys()):
            named = ", ".join(differing[:_MOST_NAMED])
            raise self.changed(f"it differs from that of the dataset in {named}")

    def check_files(self, saved: Mapping[str, str]) -> None:
        """Of those that it read at any point of a saved dataset."""
        if differing := self.files.adopt(saved):
            raise self.changed(f"it differs from that of the dataset in the file {differing[0]}")

    def noise_at(self, values: ModelArguments, *, check: Check = lambda noise: None) -> Noise:
        """For arrays that broadcast. A failure is traced to one point, if one alone fails."""
        try:
            return self._call(values, check)
        except (MemoryError, FileChangedError):
            raise
        except (Exception, SystemExit) as error:
            values, cause = self._narrowed(values, check, error)
            what = f"the model {self.name} failed at {in_words(values)}"
            if self._needs_plain_numbers(values, check):
                what += " (if it takes only plain numbers, wrap it in gridscan.pointwise)"
            raise source.failure(what, cause) from cause

    def _run_a_copy(self, arguments: ModelArguments) -> Noise:
        try:
            function = self._idle_copies.pop()
        except IndexError:
            function = pickle.loads(self._pickled)
        with self.files.watching() as changed:
            noise = as_noise(function(**arguments))
        if changed:
            how = f"the file {changed[0]} is not what it was when the scan was called"
            raise FileChangedError(*self.changed(how).args)
        self._idle_copies.append(function)  # unless it failed, and so may be in any state
        return noise

    def _call(self, values: ModelArguments, check: Check) -> Noise:
        # It gets copies, so that it cannot change an axis.
        arguments = {name: copy.copy(each) for name, each in values.items()}
        if self._built_in:
            noise = self._built_in(**arguments)
        else:
            noise = self._context.copy().run(self._run_a_copy, arguments)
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


class FileChangedError(ModelError):
    """No failure of the model at some point, so there is nothing to trace."""


@functools.lru_cache(maxsize=4)
def _on_this_worker(token: str) -> tuple[list[ModelFunction], DataFiles]:
    """A model arrives again with each block, and goes on with the copies that it had here."""
    return [], DataFiles()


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


def name_of(function: ModelFunction) -> str:
    named = source.innermost(function)
    return getattr(named, "__qualname__", type(named).__qualname__).split(".")[-1]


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
