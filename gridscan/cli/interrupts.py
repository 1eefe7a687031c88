"""Stopping at once on Ctrl-C, SIGTERM or a hang-up.

Every output survives `kill -9`, so nothing needs unwinding. Raising an exception instead would wait
for running blocks, and LLVM's callbacks can swallow one during a compilation.
"""

import contextlib
import os
import signal
import sys
from typing import Any

INTERRUPTED = 130
_SHOW_CURSOR = "\x1b[?25h\n"
_advice = ""


def advise_on_interrupt(text: str) -> None:
    global _advice
    _advice = text


def stop_on_signals() -> None:
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, _stop)


def _stop(number: int, frame: Any) -> None:
    with contextlib.suppress(KeyError, AttributeError):  # not yet imported: nothing was written
        sys.modules["gridscan.storage.paths"].discard_in_progress()
    with contextlib.suppress(OSError):
        message = f"gridscan: interrupted by {signal.Signals(number).name}. {_advice}".rstrip()
        os.write(2, f"{_SHOW_CURSOR * os.isatty(2)}{message}\n".encode(errors="replace"))
    if number != signal.SIGTERM:  # a shell leaves its loop only if the command died of the signal
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
    os._exit(INTERRUPTED)
