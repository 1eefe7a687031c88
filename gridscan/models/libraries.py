"""Telling the user's own modules and files from those of Python, libraries and gridscan."""

import os
import sys
import sysconfig
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import ModuleType

PACKAGE = str(Path(__file__).parent.parent) + os.sep
_STANDARD_LIBRARY = sysconfig.get_path("stdlib") + os.sep
_FOLDERS_OF_PACKAGES = {"site-packages", "dist-packages"}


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
