"""The registry of peers, which both the benchmarks and the tests of the peers use."""

import functools
import importlib
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

# For each peer, its module and the ending of its functions' names.
PEERS = {
    "NumPy, plain": ("with_numpy", "_whole"),
    "NumPy, threaded": ("with_numpy", ""),
    "JAX": ("with_jax", ""),
    "C": ("with_c", ""),
}
# Those that do one job only.
SPECIALISTS = {
    "SciPy": ("with_scipy", ""),
    "TNO": ("with_tno", ""),
    "QuTiP": ("with_qutip", ""),
    "xarray with flox and Dask": ("with_xarray", ""),
}
SKIPPED: dict[str, str] = {}


@functools.cache
def module_of(peer: str) -> ModuleType | None:
    try:
        return importlib.import_module(f"benchmarks.peers.{(PEERS | SPECIALISTS)[peer][0]}")
    except ImportError as error:
        SKIPPED[peer] = str(error)
        print(f"Skipping the {peer} peer: {error}", file=sys.stderr)
        return None


def calls(job: str, *arguments: Any, among: dict[str, Any] = PEERS) -> dict[str, Callable[[], Any]]:
    """A call for each peer that is installed and can do this job."""
    found: dict[str, Callable[[], Any]] = {}
    for peer, (_, ending) in among.items():
        module = module_of(peer)
        if function := getattr(module, job + ending, None):
            own = list(arguments)
            if job in ("scattered", "rate", "step") and hasattr(module, "prepare"):
                own[1:] = module.prepare(own[1:])  # type: ignore[union-attr]
            found[peer] = functools.partial(function, *own)
    return found
