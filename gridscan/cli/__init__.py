"""The command line. Commands import what they need when they run, so that --help is quick."""

import gc
import sys

from gridscan.cli.interrupts import stop_on_signals


def main() -> None:
    stop_on_signals()
    from gridscan.cli.app import run

    status = run(sys.argv[1:])
    gc.freeze()  # or Python would spend up to a second collecting garbage on its way out
    sys.exit(status)
