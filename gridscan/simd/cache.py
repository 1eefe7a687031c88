"""A disk cache for compiled kernels that cannot go stale, collide or stop a job.

Numba keys its cache on the kernel's own file, so an edit to a shared formula goes unseen, and its
index can mix up entries when machines of different kinds write at once. Here the file name carries
a digest of every kernel source, of the compiler and of the CPU. All writers of one name then write
the same code, which Numba's atomic rename makes safe without a lock.
"""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching
from numba.core.registry import cpu_target

from gridscan.simd import notices

_COMPILER_SETTINGS = ("OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "BOUNDSCHECK", "DEBUGINFO_DEFAULT")
PACKAGE = Path(__file__).parent.parent
_SHARED = ("simd", "paper", "kernels")
_DECORATOR = re.compile(rb"\n@(formula|routine|Kernel)")


def _is_compiled(source: Path) -> bool:
    """Whether a file has formulas or kernels, or lies where those take their constants from."""
    with contextlib.suppress(FileNotFoundError):  # in the middle of an upgrade
        return source.parent.name in _SHARED or bool(_DECORATOR.search(source.read_bytes()))
    return False


COMPILED_SOURCES = sorted(filter(_is_compiled, PACKAGE.rglob("*.py")))


def _digest_of_sources() -> bytes:
    digest = hashlib.sha256()
    for source in COMPILED_SOURCES:
        with contextlib.suppress(FileNotFoundError):
            digest.update(source.read_bytes())
    return digest.digest()


_SOURCES_AT_IMPORT = _digest_of_sources()  # before any kernel's, since they all import this module


@functools.cache
def _fingerprint() -> str:
    machine = cpu_target.target_context.codegen().magic_tuple()
    settings = [getattr(numba.config, name) for name in _COMPILER_SETTINGS]
    compiler = (numba.__version__, llvmlite.__version__, machine, settings)
    return hashlib.sha256(repr(compiler).encode() + _SOURCES_AT_IMPORT).hexdigest()[:16]


class _FingerprintedFiles(caching.CompileResultCacheImpl):
    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"{super().get_filename_base(fullname, abiflags)}.{_fingerprint()}"


class _Writable(caching.FunctionCache):
    _impl_class = _FingerprintedFiles


class _ReadableFolder:
    """Numba passes over a folder that it cannot write to, such as one in a container image."""

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> Any:
        if numba.config.CACHE_DIR:
            return caching.UserProvidedCacheLocator(function, file)
        return caching.InTreeCacheLocator(function, file)


class _ReadableFiles(_FingerprintedFiles):
    _locator_classes = (_ReadableFolder,)


class _Readable(caching.FunctionCache):
    _impl_class = _ReadableFiles


class KernelCache(caching.NullCache):
    """The cache of one kernel. `folder` is where the kernel is kept, once it is."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.folder: str | None = None
        self._readable: Any = None
        self._writable: Any = None
        if _digest_of_sources() != _SOURCES_AT_IMPORT:
            return  # upgraded during this run, so what was imported may be of either version
        with contextlib.suppress(RuntimeError, OSError):
            self._readable = _Readable(function)
        with contextlib.suppress(RuntimeError, OSError):
            self._writable = _Writable(function)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        for cache in filter(None, (self._readable, self._writable)):
            try:
                # `load_overload` would first load all that Numba's compiler needs, which is a
                # third of a short run.
                kernel = cache._load_overload(sig, target_context)
            except Exception:  # unpickling a damaged file can raise anything
                with contextlib.suppress(OSError):
                    cache.flush()
                continue
            if kernel:
                self.folder = cache.cache_path
                return kernel
        notices.tell_once(notices.COMPILING)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        if self._writable:
            with contextlib.suppress(OSError):  # a full disk only costs the next run a compilation
                self._writable.save_overload(sig, data)
                self.folder = self._writable.cache_path
        if not self.folder:
            notices.tell_once(notices.NOT_KEPT)
