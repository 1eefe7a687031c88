"""The command line. Commands import what they need when they run, so that --help is quick."""

import sys

from gridscan.cli.interrupts import stop_on_signals


def main() -> None:
    stop_on_signals()
    from gridscan.cli.app import run

    sys.exit(run(sys.argv[1:]))
