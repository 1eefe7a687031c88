"""The decorators that compile gridscan's formulas and kernels, and the array types they take."""

import contextlib
import functools
import gc
import importlib
import inspect
import threading
from collections.abc import Callable, Iterator
from typing import Annotated, Any, TypeVar, cast, get_args

import numba
import numpy as np
from numba import types
from numba.core.codegen import get_host_cpu_features

from gridscan._clock import work_clock
from gridscan._errors import InputError
from gridscan.simd.cache import COMPILED_SOURCES, PACKAGE, KernelCache
from gridscan.simd.formulas import Pipeline, for_kernels

Function = TypeVar("Function", bound=Callable[..., Any])

Vector = Annotated[np.ndarray, types.Array(types.float64, 1, "C", readonly=True)]
Table = Annotated[np.ndarray, types.Array(types.float64, 2, "C", readonly=True)]
WholeVector = Annotated[np.ndarray, types.Array(types.int64, 1, "C", readonly=True)]
WholeTable = Annotated[np.ndarray, types.Array(types.int64, 2, "C", readonly=True)]
ShortTable = Annotated[np.ndarray, types.Array(types.int16, 2, "C", readonly=True)]
VectorOut = Annotated[np.ndarray, types.float64[::1]]
BytesOut = Annotated[np.ndarray, types.int8[::1]]
ShortsOut = Annotated[np.ndarray, types.int16[::1]]
WholeVectorOut = Annotated[np.ndarray, types.int64[::1]]
WholeTableOut = Annotated[np.ndarray, types.int64[:, ::1]]
# These may be a range of columns of a larger table; the elements of a row must be adjacent.
TableOut = Annotated[np.ndarray, types.float64[:, :]]
ByteTableOut = Annotated[np.ndarray, types.int8[:, :]]

_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean}

# No fastmath: NaN must survive, and results must not depend on how LLVM orders a sum.
# No reference counting: kernels allocate nothing, and counting would be most of a short loop.
_OPTIONS: dict[str, Any] = {
    "nopython": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
_COMPILING = threading.Lock()  # Numba, too, compiles one function at a time

KERNELS: list["Kernel"] = []  # of all the modules that have been imported


def cpu_features() -> list[str]:
    """What Numba may use, like +avx2. NUMBA_CPU_FEATURES overrides what this CPU has."""
    chosen = numba.config.CPU_FEATURES
    return (get_host_cpu_features() if chosen is None else chosen).split(",")


def formula(function: Function) -> Function:
    """Compile a function for use inside kernels, inlined wherever it is called."""
    return cast(Function, for_kernels(function, _OPTIONS | {"forceinline": True}))


def routine(function: Function) -> Function:
    """Compile a function for use inside kernels that is too large to be worth inlining."""
    return cast(Function, for_kernels(function, _OPTIONS))


class Kernel:
    """An entry point from Python, compiled at its first call for the annotated types only."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._dispatcher: Any = None
        functools.update_wrapper(self, function)
        KERNELS.append(self)

    def __call__(self, *arguments: Any) -> Any:
        # Numba converts the arrays in a plain tuple to the declared layout, but not in a named one.
        plain = [tuple(each) if isinstance(each, tuple) else each for each in arguments]
        return self.compiled()(*plain)

    def compiled(self) -> Any:
        """The Numba dispatcher, compiled or loaded from the cache if need be."""
        if self._dispatcher is None:
            with _COMPILING, work_clock.stopped(), _no_garbage_collection():
                self._dispatcher = self._dispatcher or self._compile()
        return self._dispatcher

    @property
    def folder(self) -> str | None:
        """Where the compiled kernel is kept, if anywhere."""
        return self.compiled()._cache.folder

    def _compile(self) -> Any:
        if numba.config.DISABLE_JIT:
            raise InputError(
                "NUMBA_DISABLE_JIT is set, but gridscan's kernels run only when compiled; unset it"
            )
        parameters = inspect.signature(self._function).parameters.values()
        dispatcher = numba.jit(nogil=True, pipeline_class=Pipeline, **_OPTIONS)(self._function)
        dispatcher._cache = KernelCache(self._function)
        dispatcher.compile(tuple(_numba_type(each.annotation) for each in parameters))
        dispatcher.disable_compile()
        return dispatcher


def compile_all() -> list[str | None]:
    """For each kernel, the folder in which it is kept, or None if it could not be saved."""
    for source in COMPILED_SOURCES:
        if source.stem != "__init__":
            module = source.relative_to(PACKAGE.parent).with_suffix("")
            importlib.import_module(".".join(module.parts))
    return [kernel.folder for kernel in KERNELS]


@contextlib.contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Numba makes millions of objects that last, and Python would search them again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _numba_type(annotation: Any) -> Any:
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    if hasattr(annotation, "_fields"):
        fields = [_numba_type(field) for field in annotation.__annotations__.values()]
        return types.BaseTuple.from_types(fields)
    return get_args(annotation)[1]
