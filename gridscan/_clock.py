"""A clock for estimates of the time that is left, which compiling would spoil."""

import contextlib
import time
from collections.abc import Iterator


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
