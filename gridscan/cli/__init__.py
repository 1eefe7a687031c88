"""The command line. Commands import what they need when they run, so that --help is quick."""

import gc
import sys

from gridscan.cli.interrupts import stop_on_signals

_OBJECTS_BETWEEN_COLLECTIONS = 200_000  # Python's 700 cost a fifth of the time of the imports


def main() -> None:
    stop_on_signals()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    if not any(word.startswith("--model") for word in sys.argv):
        # Only a user's model can need SciPy, but Numba and Dask load much of it if it is there.
        sys.modules.setdefault("scipy", None)  # type: ignore[arg-type]
    from gridscan.cli.app import run

    status = run(sys.argv[1:])
    gc.freeze()  # or Python would spend up to a second collecting garbage on its way out
    sys.exit(status)
