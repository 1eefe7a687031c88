"""Measurements and their results side by side, under names that cannot clash."""

import re

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.measurements.assessment import statuses
from gridscan.measurements.measured import Measurements, unique_name

_DOUBTS_IN_A_ROW = 5
_RESERVED = ("patterns", "pattern", "read_as", "doubt")


def run_columns(measurements: Measurements, results: Arrays) -> tuple[Arrays, Arrays]:
    """The carried text, and everything else that there is one of for each run."""
    own = measurements.rates | measurements.details | {"status": measurements.status}
    if results:  # where s5..s7 are the eavesdropper's choice
        own = {re.sub("^s[567]", r"\g<0>_measured", name): values for name, values in own.items()}
    labels: Arrays = {}
    for name, values in measurements.labels.items():
        taken = {*own, *results, *labels, *_RESERVED}
        labels[unique_name(f"input_{name}" if name in taken else name, taken)] = values
    return labels, own


def result_rows(measurements: Measurements, results: Arrays) -> Arrays:
    """Columns with a row for each run and sequence, a run's sequences together."""
    labels, own = run_columns(measurements, results)
    repeats = len(results["steps"])
    del own["status"]
    columns = {name: np.repeat(values, repeats) for name, values in (labels | own).items()}
    columns |= {name: values.T.ravel() for name, values in results.items()}
    columns |= reading_columns(measurements, repeats=repeats)
    return columns | {"status": statuses(measurements, results).T.ravel()}


def reading_columns(measurements: Measurements, *, repeats: int) -> Arrays:
    """How the file was read, and any doubts of that, with some rows for each run."""
    columns, run_count = {}, len(measurements.status)
    if measurements.read_as:
        read_as = np.broadcast_to(np.array(measurements.read_as, object), run_count)
        columns["read_as"] = np.repeat(read_as, repeats)
    if doubts := measurements.doubts:
        columns["doubt"] = np.full(
            run_count * repeats, ". ".join(doubts[:_DOUBTS_IN_A_ROW]), object
        )
    return columns
