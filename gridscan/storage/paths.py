"""Users' paths, and writing to them under a temporary name so that no output is ever half there."""

import contextlib
import errno
import functools
import hashlib
import os
import re
import secrets
import shutil
import socket
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import IO, Any

from gridscan._errors import InputError
from gridscan.question.keywords import PathLike

FIGURE_ENDINGS = (".png", ".svg", ".pdf")

# With one slash, since Path drops the other; and two letters, since one is a Windows drive.
_URL = re.compile(r"(\w+::)*[A-Za-z][A-Za-z0-9+.-]+:(?=/)")

STAGED = re.compile(r"(?s)\.(?P<name>.*)\.(?P<place>[^.]*)\.(?P<pid>\d{1,9})\.[0-9a-f]{8}\.partial")
_NAME_LENGTH = 40  # within a temporary name, which must fit the file system's limit
_ABANDONED_SECONDS = 600  # for a file whose process cannot be asked after
_FLUSH_SECONDS = 0.05
_in_progress: set[Path] = set()


def local_path(path: PathLike) -> Path:
    """The path with `~` expanded. Every path that a user gives comes through here."""
    text = os.path.expanduser(path)
    if (scheme := _URL.match(text)) and not os.path.isdir(scheme[0]):
        raise InputError(f"{path} is a URL, and gridscan uses only local or mounted files")
    return Path(text)


def anchored(path: PathLike | None) -> Any:
    """The path as it is meant now, before a user's model can change the working folder."""
    return path and local_path(path).absolute()


def resolved(path: PathLike) -> Path:
    """An absolute path, through any link."""
    return Path(os.path.realpath(local_path(path)))


def existing(path: PathLike) -> Path:
    location = local_path(path)
    if not location.exists():
        raise InputError(f"{path} does not exist")
    if not location.is_dir() and not location.is_file():
        raise InputError(f"{path} is not a plain file")
    return location


def output_path(path: PathLike) -> Path:
    """A resolved path at which an output can be created."""
    location = resolved(path)
    if not location.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {location.parent}")
    return location


def check_apart(source: PathLike, target: PathLike) -> None:
    """Refuse an output that is its input, holds it or lies in it, under whatever names."""
    for inner, outer in ((source, target), (target, source)):
        for place in (resolved(inner), *resolved(inner).parents):
            with contextlib.suppress(OSError):  # one of them does not exist
                if place.samefile(resolved(outer)):
                    raise InputError(
                        f"writing {target} would replace the input {source}, or put it onto "
                        "itself; choose an output apart from it"
                    )


def check_vacant(path: Path, overwrite: bool) -> None:
    """Refuse to write a file where something is in the way."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} exists and is not a plain file")
    if path.exists() and not overwrite:
        raise InputError(f"{path} already exists; choose another name or pass --overwrite")


def check_netcdf_path(path: Path) -> None:
    """The C library reads a backslash as a separator, and takes only UTF-8."""
    if any(re.search(r"[\\\ud800-\udfff]", part) for part in path.parts[1:]):
        raise InputError(
            f"the netCDF library cannot use {path}, a path with a backslash or with bytes that "
            "are not UTF-8; rename it"
        )


def ending_of(path: PathLike, allowed: tuple[str, ...]) -> str:
    if (ending := local_path(path).suffix.lower()) not in allowed:
        raise InputError(
            f"cannot tell the format of {path}; end its name with {' or '.join(allowed)}"
        )
    return ending


def check_output(path: PathLike, allowed: tuple[str, ...], overwrite: bool) -> str:
    """Refuse a file that could not be written, before any work is done. Returns its ending."""
    ending = ending_of(path, allowed)
    check_vacant(output_path(path), overwrite)
    if ending == ".nc":
        check_netcdf_path(output_path(path))
    return ending


def _short(name: str) -> str:
    if len(name) <= _NAME_LENGTH:
        return name
    return f"{name[: _NAME_LENGTH - 12]}-{hashlib.sha256(os.fsencode(name)).hexdigest()[:12]}"


@functools.cache
def _place(pid: int) -> str:
    """Names the processes among which ids mean the same. Containers may share a host name."""
    facts = [socket.gethostname()]
    with contextlib.suppress(OSError):
        facts += [Path("/proc/sys/kernel/random/boot_id").read_text()]
        facts += [os.readlink("/proc/self/ns/pid")]
        if os.readlink("/proc/self") != str(pid):  # /proc shows another namespace's processes
            facts += [secrets.token_hex()]
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:12]


@contextlib.contextmanager
def staged(folder: Path, name: str) -> Iterator[Path]:
    """A temporary path in `folder`. Whatever is still there afterwards is removed."""
    pid = os.getpid()
    path = folder / f".{_short(name)}.{_place(pid)}.{pid}.{secrets.token_hex(4)}.partial"
    _in_progress.add(path)
    try:
        yield path
    finally:
        _remove(path)
        _in_progress.discard(path)


@contextlib.contextmanager
def new_file(path: PathLike, overwrite: bool) -> Iterator[Path]:
    """A temporary path to write to, which takes the final name if the block succeeds."""
    final = output_path(path)
    check_vacant(final, overwrite)
    remove_abandoned(final.parent, final.name)
    with staged(final.parent, final.name) as temporary:
        yield temporary
        with open(temporary, "rb+") as file:
            flush_to_disk(file)  # or a crash could leave the final name on zeros
        if overwrite:
            with contextlib.suppress(OSError):
                shutil.copymode(final, temporary)
            temporary.replace(final)
        else:
            _rename_unless_taken(temporary, final)


def flush_to_disk(file: IO[bytes]) -> None:
    file.flush()
    try:
        os.fsync(file.fileno())
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):  # it has no way to
            raise


@contextlib.contextmanager
def _repeating(action: Callable[[], None], seconds: float) -> Iterator[None]:
    finished = threading.Event()

    def repeat() -> None:
        while not finished.wait(seconds):
            action()

    with ThreadPoolExecutor(1) as pool:
        repeater = pool.submit(repeat)
        try:
            yield
        finally:
            finished.set()
        repeater.result()


def keeping_fresh() -> contextlib.AbstractContextManager[None]:
    """Keep this process's temporary files from looking abandoned during a long computation."""

    def touch() -> None:
        for path in list(_in_progress):
            with contextlib.suppress(OSError):
                os.utime(path)

    return _repeating(touch, _ABANDONED_SECONDS / 10)


@contextlib.contextmanager
def flushing(path: Path) -> Iterator[None]:
    """Keep the disk busy with a growing file. The system reports a failed write only once."""
    with open(path, "rb+") as file, _repeating(lambda: flush_to_disk(file), _FLUSH_SECONDS):
        yield


def _rename_unless_taken(temporary: Path, final: Path) -> None:
    try:
        os.link(temporary, final)  # unlike a rename, fails if another job got there first
    except OSError:  # or there are no hard links, which each file system reports in its own way
        check_vacant(final, overwrite=False)
        temporary.rename(final)


def remove_abandoned(folder: Path, name: str | None = None) -> None:
    """Remove what killed runs left of one output, or of all, sparing what live ones write."""
    with contextlib.suppress(OSError):
        for path in folder.iterdir():
            parts = STAGED.fullmatch(path.name)
            ours = parts and (name is None or parts["name"] == _short(name))
            if parts and ours and _abandoned(path, parts["place"], int(parts["pid"])):
                _remove(path)


def _age(path: Path) -> float:
    return time.time() - path.stat().st_mtime


def _abandoned(path: Path, place: str, pid: int) -> bool:
    import psutil

    try:
        if place != _place(os.getpid()):
            return _age(path) > _ABANDONED_SECONDS
        if pid == os.getpid():  # which an earlier run may have had too
            return path not in _in_progress
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
    except (psutil.Error, OSError):
        return False


def discard_in_progress() -> None:
    """Remove this process's temporary files, before it exits without unwinding."""
    for path in list(_in_progress):
        _remove(path)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with contextlib.suppress(OSError):
            path.unlink()
