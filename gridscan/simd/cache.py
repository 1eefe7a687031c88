"""A disk cache for compiled kernels that cannot go stale, collide or stop a job.

Numba keys its cache on the kernel's own file, so an edit to a shared formula goes unseen, and its
index can mix up entries when machines of different kinds write at once. Here the file name carries
a digest of every kernel source and of the CPU. All writers of one name then write the same code,
which Numba's atomic rename makes safe without a lock.
"""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching
from numba.core.registry import cpu_target


@functools.cache
def _fingerprint() -> str:
    machine = cpu_target.target_context.codegen().magic_tuple()
    digest = hashlib.sha256(repr((numba.__version__, machine)).encode())
    package = Path(__file__).parent.parent
    for source in sorted([*package.glob("simd/*.py"), *package.glob("kernels/**/*.py")]):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


class _FingerprintedFiles(caching.CompileResultCacheImpl):
    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"{super().get_filename_base(fullname, abiflags)}.{_fingerprint()}"


class _KernelCache(caching.FunctionCache):
    _impl_class = _FingerprintedFiles

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # Numba would first load all that its compiler needs, which is a third of a short run.
            return self._load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything; compiling again cures it
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk only costs the next run a compilation
            super().save_overload(sig, data)


def cache_for(function: Callable[..., Any]) -> Any:
    """The cache of one kernel, or one that stores nothing when no folder is writable."""
    try:
        return _KernelCache(function)
    except (RuntimeError, OSError):
        return caching.NullCache()
