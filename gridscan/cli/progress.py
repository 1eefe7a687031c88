"""Progress on standard error: a bar on a terminal, and a plain line now and then in a log."""

import contextlib
import datetime
import sys
from collections.abc import Callable, Iterator

from gridscan.cli.output import tell
from gridscan.simd.notices import COMPILING, withhold, work_clock

_FIRST_LINE_SECONDS = 2.0
_LONGEST_GAP_SECONDS = 60.0


@contextlib.contextmanager
def reporting(label: str, quiet: bool) -> Iterator[Callable[[int, int], None] | None]:
    if quiet:
        withhold(COMPILING)
        yield None
    elif not sys.stderr.isatty():
        yield _Lines(label)
    else:
        from rich.console import Console
        from rich.progress import Progress

        bar = Progress(
            console=Console(stderr=True), transient=True, redirect_stdout=False, get_time=work_clock
        )
        with bar:
            task = bar.add_task(label, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)


class _Lines:
    """The gaps between lines grow, so a short job shows life and a long one has a short log."""

    def __init__(self, label: str) -> None:
        self.label, self.started, self.due = label, work_clock(), _FIRST_LINE_SECONDS

    def __call__(self, done: int, total: int) -> None:
        if not done:
            self.started = work_clock()
            return
        elapsed = max(work_clock() - self.started, 1e-6)
        if elapsed >= self.due or done == total:
            self.due = elapsed + min(elapsed, _LONGEST_GAP_SECONDS)
            left = datetime.timedelta(seconds=round(elapsed * (total - done) / done))
            tell(
                f"{self.label} {done * 100 // total}%: {done:,} of {total:,} points, "
                f"{done / elapsed:.3g} points/s, {left} left"
            )
