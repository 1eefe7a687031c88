"""A user's function as it was at the moment when it was given, and what identifies it."""

from __future__ import annotations

import contextvars
import functools
import os
import pickle
import uuid
from collections.abc import Callable, Mapping
from typing import Any, Self

from gridscan._errors import ModelError
from gridscan.models import source
from gridscan.models.fingerprint import PYTHON, contents_of_model, digest_of
from gridscan.models.frozen import Freezer
from gridscan.models.own_files import DataFiles

AnyFunction = Callable[..., Any]

_MOST_NAMED = 6  # of the parts that differ


class FrozenFunction:
    """The user's own function is never called. Each call borrows a copy that no other is using."""

    noun = "function"

    def __init__(self, function: AnyFunction) -> None:
        self.name = name_of(function)
        self.files, self.token = DataFiles(), uuid.uuid4().hex
        self._context = contextvars.copy_context()  # which threads do not inherit
        self._idle_copies: list[AnyFunction] = []
        self._freeze(function)

    @property
    def called(self) -> str:
        return f"the {self.noun} {self.name}"

    def _freeze(self, function: AnyFunction) -> None:
        module = getattr(source.innermost(function), "__module__", None) or ""
        with Freezer(home=module.partition(".")[0]) as freezer:
            self._code_and_data, functions = contents_of_model(function, self.called, freezer)
            try:
                self._pickled = freezer.pickled(function)
                self._idle_copies.append(pickle.loads(self._pickled))
            except Exception as error:
                raise source.failure(f"{self.called} cannot be copied", error) from error
        self.source = source.text_of(functions)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_context": None, "_idle_copies": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._context = contextvars.Context()
        self._idle_copies, self.files = _on_this_worker(self.token)
        self.files.frozen_at = state["files"].frozen_at
        self.files.digests |= state["files"].digests

    def afresh(self) -> Self:
        """The same function, which has not yet run and so has read no file."""
        again = object.__new__(type(self))
        vars(again).update(vars(self), _idle_copies=[], token=uuid.uuid4().hex)
        again.files = DataFiles(self.files.frozen_at)
        return again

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
        return digest_of(sorted(self.parts.items()))

    def changed(self, how: str) -> ModelError:
        return ModelError(
            f"{self.called} has changed: {how}. Values of two {self.noun}s never meet in one "
            f"dataset, so restore the {self.noun}, or compute the job afresh"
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

    def run(self, call: Callable[[AnyFunction], Any]) -> Any:
        """What `call` makes of a copy of the function."""
        return self._context.copy().run(self._run_a_copy, call)

    def _run_a_copy(self, call: Callable[[AnyFunction], Any]) -> Any:
        try:
            function = self._idle_copies.pop()
        except IndexError:
            function = pickle.loads(self._pickled)
        with self.files.watching() as changed:
            result = call(function)
        if changed:
            how = f"the file {changed[0]} is not what it was when the scan was called"
            raise FileChangedError(*self.changed(how).args)
        self._idle_copies.append(function)  # unless it failed, and so may be in any state
        return result


class FileChangedError(ModelError):
    """No failure of the function at some point, so there is nothing to trace."""


@functools.lru_cache(maxsize=8)
def _on_this_worker(token: str) -> tuple[list[AnyFunction], DataFiles]:
    """A function arrives again with each block, and goes on with the copies that it had here."""
    return [], DataFiles()


def name_of(function: AnyFunction) -> str:
    named = source.innermost(function)
    return getattr(named, "__qualname__", type(named).__qualname__).split(".")[-1]
