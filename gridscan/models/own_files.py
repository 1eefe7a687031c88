"""Telling the user's own modules and files from any others, and the files that a model reads."""

import contextlib
import functools
import hashlib
import os
import sys
import sysconfig
import time
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import ModuleType
from typing import Any

PACKAGE = str(Path(__file__).parent.parent) + os.sep
_STANDARD_LIBRARY = sysconfig.get_path("stdlib") + os.sep
_FOLDERS_OF_PACKAGES = {"site-packages", "dist-packages"}

_STARTING_A_PROGRAM = frozenset({"subprocess.Popen", "os.system", "os.posix_spawn", "os.spawn"})
_OF_THE_SYSTEM = ("/proc/", "/sys/", "/etc/", "/usr/lib", "/usr/share/")
# These open code and caches, and do so only the first time in each process.
_READING_CODE = ("importlib._bootstrap", "linecache", "numba.")
_SETTLED_NANOSECONDS = 3 * 10**9  # a file system's clock may not tell quicker edits apart


def is_installed(path: str) -> bool:
    in_packages = not _FOLDERS_OF_PACKAGES.isdisjoint(path.split(os.sep))
    return in_packages or path.startswith((PACKAGE, _STANDARD_LIBRARY))


def import_name(module: ModuleType) -> str:
    """Empty if it was not imported. A compiled module may call itself something else."""
    if sys.modules.get(module.__name__) is module:
        return module.__name__
    return next((name for name, each in list(sys.modules.items()) if each is module), "")


def is_the_users(module: ModuleType, home: str) -> bool:
    """`home` names the package that the model is in, which counts even if it is installed."""
    package = import_name(module).partition(".")[0]
    if package in ("", "__main__"):  # no other process could import it
        return True
    place = _place_of(module) or _place_of(sys.modules.get(package, module))
    if not place:
        return package not in sys.stdlib_module_names and module.__spec__ is None
    if place.endswith(tuple(EXTENSION_SUFFIXES)) or place.startswith(PACKAGE):
        return False
    return not is_installed(place) or (package == home and package not in sys.stdlib_module_names)


def _place_of(module: ModuleType) -> str:
    """Its file, or the folder of a package that has none."""
    return vars(module).get("__file__") or next(iter(vars(module).get("__path__", ())), "")


@dataclass
class _Call:
    read: dict[str, str] = field(default_factory=dict)  # the full path of each, by its given name
    written: set[str] = field(default_factory=set)
    started_a_program: bool = False


_CALLS: ContextVar[tuple[_Call, ...]] = ContextVar("calls", default=())  # a model may scan another


@dataclass
class DataFiles:
    """The digest of each file, under the name by which the model opens it."""

    frozen_at: int = field(default_factory=time.time_ns)
    digests: dict[str, str] = field(default_factory=dict)
    may_be_written: bool = False  # whether the model has written any, or started a program

    @contextlib.contextmanager
    def watching(self) -> Iterator[list[str]]:
        """Around a call of the model. The list then has the files that it found changed."""
        _listen()
        call, changed = _Call(), list[str]()
        token = _CALLS.set((*_CALLS.get(), call))
        try:
            yield changed
        finally:
            _CALLS.reset(token)
        if call.written or call.started_a_program:
            self.may_be_written = True
        for name, path in call.read.items():
            if path not in call.written and not self._is_as_it_was(name, path):
                changed.append(name)

    def _is_as_it_was(self, name: str, path: str) -> bool:
        if (digest := digest_of_file(path)) is None:
            return name not in self.digests
        if name not in self.digests and self.frozen_at < os.stat(path).st_mtime_ns < time.time_ns():
            return False
        return self.digests.setdefault(name, digest) == digest

    def adopt(self, earlier: Mapping[str, str]) -> list[str]:
        """Take over the files that were read for a saved dataset. Returns those that differ."""
        present = {name: digest for name in earlier if (digest := digest_of_file(name))}
        self.digests |= {name: earlier[name] for name in earlier.keys() - self.digests.keys()}
        return [name for name, digest in present.items() if digest != earlier[name]]


def digest_of_file(path: str) -> str | None:
    """None unless it is a plain file that can be read."""
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return None
    status = os.stat(path)
    stamp = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    is_settled = time.time_ns() - status.st_ctime_ns > _SETTLED_NANOSECONDS
    return _remembered_digest(path, stamp) if is_settled else _digest(path)


def _digest(path: str) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


@functools.lru_cache(maxsize=4096)
def _remembered_digest(path: str, stamp: tuple[int, ...]) -> str:
    return _digest(path)


@functools.cache
def _listen() -> None:
    """Only once a user's model runs, since Python cannot remove the hook again."""
    sys.addaudithook(_note)


def _note(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and (calls := _CALLS.get()):
        _note_file(calls, arguments[0], flags=arguments[2])
    elif event in _STARTING_A_PROGRAM and not _is_reading_code():
        for call in _CALLS.get():
            call.started_a_program = True


def _note_file(calls: tuple[_Call, ...], given: Any, *, flags: int) -> None:
    if isinstance(given, int):  # a file that is open already
        return
    name = os.fsdecode(given)
    path = os.path.abspath(name)
    if is_installed(path) or path.startswith(_OF_THE_SYSTEM) or _is_reading_code():
        return
    for call in calls:
        if flags & (os.O_WRONLY | os.O_CREAT):
            call.written.add(path)
        elif not call.started_a_program:  # or else it may be that program's output
            call.read[name] = path


def _is_reading_code() -> bool:
    frame: Any = sys._getframe()
    while frame and frame.f_globals.get("__name__") != "gridscan.models.function":
        if str(frame.f_globals.get("__name__")).startswith(_READING_CODE):
            return True
        frame = frame.f_back
    return False
