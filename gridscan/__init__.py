"""Key rates and error thresholds for conference key agreement with two-way steps.

Every result is asymptotic and assumes identical, independent rounds. The names in `__all__` are the
public interface; the subpackages are private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from gridscan._errors import IncompleteError, InputError
from gridscan._version import VERSION as __version__

if TYPE_CHECKING:
    from gridscan.engine.census import census
    from gridscan.engine.grid import Grid
    from gridscan.engine.scan import scan, surface
    from gridscan.measurements.reading import read_measurements
    from gridscan.protocol.conference import conference_rate
    from gridscan.protocol.functions import (
        best_steps,
        classify,
        evaluate,
        key_rate,
        phase_threshold,
        worst_case,
    )
    from gridscan.protocol.maps import b_step, p_step
    from gridscan.protocol.thresholds import threshold
    from gridscan.report.plotting import plot, plot_cases, plot_rate, plot_thresholds
    from gridscan.storage.conversion import convert
    from gridscan.storage.reading import open_dataset
    from gridscan.storage.writing import write_scan, write_surface

# Imported on first use, so that `gridscan --help` does not wait for Numba and xarray.
_HOMES = {
    "engine.census": ["census"],
    "engine.grid": ["Grid"],
    "engine.scan": ["scan", "surface"],
    "measurements.reading": ["read_measurements"],
    "protocol.conference": ["conference_rate"],
    "protocol.functions": [
        "best_steps",
        "classify",
        "evaluate",
        "key_rate",
        "phase_threshold",
        "worst_case",
    ],
    "protocol.maps": ["b_step", "p_step"],
    "protocol.thresholds": ["threshold"],
    "report.plotting": ["plot", "plot_cases", "plot_rate", "plot_thresholds"],
    "storage.reading": ["open_dataset"],
    "storage.conversion": ["convert"],
    "storage.writing": ["write_scan", "write_surface"],
}

__all__ = [
    "Grid", "IncompleteError", "InputError", "__version__", "b_step", "best_steps", "census",
    "classify", "conference_rate", "convert", "evaluate", "key_rate", "open_dataset", "p_step",
    "phase_threshold", "plot", "plot_cases", "plot_rate", "plot_thresholds", "read_measurements",
    "scan", "surface", "threshold", "worst_case", "write_scan", "write_surface",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"gridscan.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'gridscan' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
