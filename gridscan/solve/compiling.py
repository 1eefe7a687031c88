"""Compiling every kernel ahead of its first use."""

import importlib
import pkgutil

from gridscan import kernels
from gridscan.simd.compiler import KERNELS


def compile_all() -> list[str | None]:
    """For each kernel, the folder in which it is kept, or None if it could not be saved."""
    for module in pkgutil.walk_packages(kernels.__path__, f"{kernels.__name__}."):
        importlib.import_module(module.name)
    return [kernel.folder for kernel in KERNELS]
