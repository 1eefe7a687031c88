"""What `gridscan rate` points out on the terminal: the size of a finite key, and `compare`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.cli.rate_answer import first_key
from gridscan.measurements.assessment import ask_of_runs, assess
from gridscan.measurements.measured import Measurements
from gridscan.question.question import Question

_MORE = "Other steps, bounds and corrections may give more; see gridscan compare."


def hints(
    measurements: Measurements, results: Arrays, question: Question, threads: int | None
) -> Iterator[str]:
    if question.size:
        return
    if measurements.patterns is not None and results["has_key"].any():
        without_p = ",".join(name for name in question.sequences.names if "P" not in name)
        finite = ask_of_runs(
            steps=without_p or "best", f=question.f, correction=question.correction, rounds=1
        )
        found = assess(replace(measurements, notes=[]), finite, threads, with_shot_noise=False)
        yield _first_finite_key(measurements, found)
    if question.sequences.best and question.bases == 2 and not measurements.failed.all():
        yield _MORE


def _first_finite_key(measurements: Measurements, finite: Arrays) -> str:
    first = first_key(finite["steps"], np.fmin(finite["min_rounds"], np.inf))
    if len(measurements.status) > 1:
        return f"That is asymptotic. The forecast for the best run: {first}"
    shots = sum(measurements.details.get(name, [0])[0] for name in ("z_shots", "x_shots"))
    own = f" This run has {shots:,} shots in Z and X." if shots else ""
    return f"That is asymptotic. The forecast at these rates: {first}{own}"
