"""Writing under a temporary name and renaming when whole, so that no output is ever half there."""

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
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import IO

from gridscan.storage.paths import PathLike, check_vacant, output_path

STAGED = re.compile(r"(?s)\.(?P<name>.*)\.(?P<place>[^.]*)\.(?P<pid>\d{1,9})\.[0-9a-f]{8}\.partial")
_NAME_LENGTH = 40  # within a temporary name, which must fit the file system's limit
_ABANDONED_SECONDS = 600  # for a file whose process cannot be asked after
_FLUSH_SECONDS = 0.05
_in_progress: set[Path] = set()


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
def flushing(path: Path) -> Iterator[None]:
    """Keep the disk busy with a growing file, and keep the file from looking abandoned."""
    finished = threading.Event()

    def flush() -> None:
        with open(path, "rb+") as file:
            while not finished.wait(_FLUSH_SECONDS):
                flush_to_disk(file)
                with contextlib.suppress(OSError):
                    if _age(path) > _ABANDONED_SECONDS / 10:
                        os.utime(path)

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
