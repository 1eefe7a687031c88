"""What users are told about compiling."""

import logging

COMPILING = "compiling kernels for this CPU, which takes some seconds; later runs will reuse them"
NOT_KEPT = (
    "the compiled kernels cannot be saved, so every run will compile them again; set "
    "NUMBA_CACHE_DIR to a folder that you can write to"
)

# Unless a program sets up logging, Python prints warnings to standard error as they are.
_LOG = logging.getLogger("gridscan")
_told: set[str] = set()


def tell_once(message: str) -> None:
    if message not in _told:
        _told.add(message)
        _LOG.warning("gridscan: %s", message)


def withhold(message: str) -> None:
    _told.add(message)
