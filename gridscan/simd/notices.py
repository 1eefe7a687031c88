"""What users are told about compiling, and a clock that leaves it out."""

import contextlib
import logging
import time
from collections.abc import Iterator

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


class _WorkClock:
    """Seconds, as from `time.monotonic`, that do not pass while a kernel is being compiled."""

    def __init__(self) -> None:
        self._lost = 0.0
        self._stopped_at: float | None = None

    def __call__(self) -> float:
        return self._stopped_at or time.monotonic() - self._lost

    @contextlib.contextmanager
    def stopped(self) -> Iterator[None]:
        self._stopped_at = reading = self()
        try:
            yield
        finally:
            self._lost = time.monotonic() - reading
            self._stopped_at = None


work_clock = _WorkClock()
