"""Writing under a temporary name and renaming when whole, so that no output is ever half there."""

import contextlib
import errno
import os
import re
import secrets
import shutil
import socket
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil

from gridscan._errors import InputError

PathLike = str | os.PathLike[str]
FIGURE_ENDINGS = (".png", ".svg", ".pdf")

_HOST = re.sub("[^A-Za-z0-9-]", "-", socket.gethostname())[:40]
_STAGED = re.compile(r"\.(?P<name>.*)\.(?P<host>[^.]*)\.(?P<pid>\d{1,9})\.[0-9a-f]{8}\.partial")
_NAME_LENGTH = (
    40  # of the final name within a temporary one, which must fit the file system's limit
)
_ABANDONED_SECONDS = 600  # for another machine's file, whose process cannot be asked after
_FLUSH_SECONDS = 0.05
_in_progress: set[Path] = set()


def output_path(path: PathLike) -> Path:
    """An absolute path, through any link, at which an output can be created."""
    resolved = Path(path).expanduser().resolve()
    if not resolved.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {resolved.parent}")
    return resolved


def check_vacant(path: Path, overwrite: bool) -> None:
    """Refuse to write a file where something is in the way."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} exists and is not a plain file")
    if path.exists() and not overwrite:
        raise InputError(f"{path} already exists; choose another name or pass --overwrite")


def ending_of(path: PathLike, allowed: tuple[str, ...]) -> str:
    if (ending := Path(path).suffix.lower()) not in allowed:
        raise InputError(
            f"cannot tell the format of {path}; end its name with {' or '.join(allowed)}"
        )
    return ending


def check_output(path: PathLike, allowed: tuple[str, ...], overwrite: bool) -> str:
    """Refuse a file that could not be written, before any work is done. Returns its ending."""
    ending = ending_of(path, allowed)
    check_vacant(output_path(path), overwrite)
    return ending


@contextlib.contextmanager
def staged(folder: Path, name: str) -> Iterator[Path]:
    """A temporary path in `folder`. Whatever is still there afterwards is removed."""
    path = folder / f".{name[:_NAME_LENGTH]}.{_HOST}.{os.getpid()}.{secrets.token_hex(4)}.partial"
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
            os.fsync(file.fileno())  # or a crash could leave the final name on zeros
        if overwrite:
            temporary.replace(final)
        else:
            _rename_unless_taken(temporary, final)


@contextlib.contextmanager
def flushing(path: Path) -> Iterator[None]:
    """Keep the disk busy with a growing file, so that the last flush has little left to do."""
    finished = threading.Event()

    def flush() -> None:
        with open(path, "rb+") as file:
            while not finished.wait(_FLUSH_SECONDS):
                os.fsync(file.fileno())

    with ThreadPoolExecutor(1) as pool:
        flusher = pool.submit(flush)
        try:
            yield
        finally:
            finished.set()
        flusher.result()  # the system reports a failed write only once


def _rename_unless_taken(temporary: Path, final: Path) -> None:
    try:
        os.link(temporary, final)  # unlike a rename, fails if another job got there first
    except OSError as error:
        check_vacant(final, overwrite=False)
        if error.errno not in (errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS):
            raise
        temporary.rename(final)  # on a file system with no hard links


def remove_abandoned(folder: Path, name: str | None = None) -> None:
    """Remove what killed runs left of one output, or of all, sparing what live ones write."""
    with contextlib.suppress(OSError):
        for path in folder.iterdir():
            parts = _STAGED.fullmatch(path.name)
            ours = parts and (name is None or parts["name"] == name[:_NAME_LENGTH])
            if parts and ours and _abandoned(path, parts["host"], int(parts["pid"])):
                _remove(path)


def _abandoned(path: Path, host: str, pid: int) -> bool:
    try:
        if host != _HOST:
            return time.time() - path.stat().st_mtime > _ABANDONED_SECONDS
        if pid == os.getpid():  # in a container, each run may get the same id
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
