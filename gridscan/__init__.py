"""Key rates and error thresholds for conference key agreement with two-way steps.

Rates are asymptotic and assume identical, independent rounds; key lengths are finite and allow
general attacks. The names in `__all__` are the public interface; the subpackages are private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from gridscan._errors import IncompleteError, InputError
from gridscan._version import VERSION as __version__

if TYPE_CHECKING:
    from gridscan._saving import write_link, write_scan, write_surface
    from gridscan.engine.census_job import census
    from gridscan.engine.grid import Grid
    from gridscan.engine.link_functions import link, reach
    from gridscan.engine.scan_job import scan
    from gridscan.engine.surface_job import surface
    from gridscan.figures.plotting import plot, plot_cases, plot_rate, plot_thresholds
    from gridscan.measurements.files import read_measurements
    from gridscan.protocol.finite_keys import conference_key, finite_key
    from gridscan.protocol.many_parties import conference_rate
    from gridscan.protocol.noise_threshold import threshold
    from gridscan.protocol.real_run import key_from_run
    from gridscan.protocol.step_maps import b_step, p_step
    from gridscan.protocol.three_parties import (
        best_steps,
        classify,
        evaluate,
        key_rate,
        phase_threshold,
        worst_case,
    )
    from gridscan.storage.conversion import convert
    from gridscan.storage.opening import open_dataset

# Imported on first use, so that `gridscan --help` does not wait for Numba and xarray.
_HOMES = {
    "engine.census_job": ["census"],
    "engine.grid": ["Grid"],
    "engine.link_functions": ["link", "reach"],
    "engine.scan_job": ["scan"],
    "engine.surface_job": ["surface"],
    "measurements.files": ["read_measurements"],
    "protocol.many_parties": ["conference_rate"],
    "protocol.three_parties": [
        "best_steps", "classify", "evaluate", "key_rate", "phase_threshold", "worst_case",
    ],
    "protocol.finite_keys": ["conference_key", "finite_key"],
    "protocol.real_run": ["key_from_run"],
    "protocol.step_maps": ["b_step", "p_step"],
    "protocol.noise_threshold": ["threshold"],
    "figures.plotting": ["plot", "plot_cases", "plot_rate", "plot_thresholds"],
    "storage.opening": ["open_dataset"],
    "storage.conversion": ["convert"],
    "_saving": ["write_link", "write_scan", "write_surface"],
}  # fmt: skip

__all__ = [
    "Grid", "IncompleteError", "InputError", "__version__", "b_step", "best_steps", "census",
    "classify", "conference_key", "conference_rate", "convert", "evaluate", "finite_key",
    "key_from_run", "key_rate", "link", "open_dataset", "p_step", "phase_threshold", "plot",
    "plot_cases", "plot_rate", "plot_thresholds", "reach", "read_measurements", "scan", "surface",
    "threshold", "worst_case", "write_link", "write_scan", "write_surface",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"gridscan.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'gridscan' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
