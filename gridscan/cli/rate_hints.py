"""What `gridscan rate` points out on the terminal: the size of a finite key, and better choices."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.cli.rate_answer import first_key
from gridscan.measurements.assessment import ask_of_runs, assess
from gridscan.measurements.measured import Measurements
from gridscan.question.question import Question

_BLOCKS = "AD3..AD32"
_CLEARLY = 1.0001  # times as much


def hints(
    measurements: Measurements, results: Arrays, question: Question, threads: int | None
) -> Iterator[str]:
    if question.size:
        return
    quiet, searched = replace(measurements, notes=[]), question.sequences.best
    without_p = ",".join(name for name in question.sequences.names if "P" not in name)

    def with_other(steps: str, **options: Any) -> Arrays:
        other = ask_of_runs(steps=steps, f=question.f, bases=question.bases, **options)
        return assess(quiet, other, threads, with_shot_noise=False)

    if measurements.patterns is not None and results["has_key"].any():
        yield _first_finite_key(measurements, with_other(without_p or "best", rounds=1))
    if searched:
        blocks = with_other(_BLOCKS)
        yield from _if_better("A block nets more", "--steps {}", "net_rate", results, blocks)
    name = "net_rate" if question.bases == 3 else "three_basis_net_rate"
    steps = f"B0..B{question.max_steps}" if searched else without_p
    if name in results and steps and question.bound == "paper":
        what = "With Y measured, the entropy bound gives more"
        entropy = with_other(steps, bound="entropy")
        yield from _if_better(what, "--bound entropy --steps {}", name, results, entropy)


def _first_finite_key(measurements: Measurements, finite: Arrays) -> str:
    first = first_key(finite["steps"], np.fmin(finite["min_rounds"], np.inf))
    if len(measurements.status) > 1:
        return f"That is asymptotic. The forecast for the best run: {first}"
    shots = sum(measurements.details.get(name, [0])[0] for name in ("z_shots", "x_shots"))
    own = f" This run has {shots:,} shots in Z and X." if shots else ""
    return f"That is asymptotic. The forecast at these rates: {first}{own}"


def _if_better(what: str, options: str, name: str, found: Arrays, other: Arrays) -> Iterator[str]:
    ours, theirs = np.nan_to_num(found[name]).max(axis=0), np.nan_to_num(other[name])
    better = theirs.max(axis=0) > _CLEARLY * ours
    if better.any():
        best = np.unravel_index((theirs * better).argmax(), theirs.shape)
        amount = f"{theirs[best]:.4g} bits per original Z round"
        if len(better) > 1:
            what, amount = f"{what} in {better.sum():,} of the runs", f"up to {amount}"
        elif ours[0] and theirs[best] < 1e3 * ours[0]:
            amount += f", {theirs[best] / ours[0]:.3g} times as much"
        yield f"{what}: {options.format(other['steps'][best])} gives {amount}."
