"""What `gridscan rate` points out on the terminal: the size of a finite key, and better choices."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.cli.rate_answer import first_key
from gridscan.measurements.assessment import Question, assess
from gridscan.measurements.records import Measurements
from gridscan.protocol.finite import Size

_BLOCKS = "AD3..AD32"
_CLEARLY = 1.0001  # times as much


def hints(
    measurements: Measurements, results: Arrays, question: Question, threads: int | None
) -> Iterator[str]:
    request, quiet = question.request, replace(measurements, notes=[])
    if request.size:
        return
    without_p = ",".join(name for name in request.sequences.names if "P" not in name)

    def with_other(steps: str, bound: str, size: Size | None = None) -> Arrays:
        other = Question.parse(steps, request.f, 0, bound, question.bases, size)
        return assess(quiet, other, threads)

    if measurements.patterns is not None and results["has_key"].any():
        steps = "best" if question.search else without_p or "best"
        yield _first_finite_key(measurements, with_other(steps, "paper", Size(rounds=1)))
    if question.search:
        blocks = with_other(_BLOCKS, "paper")
        yield from _if_better("A block nets more", "--steps {}", "net_rate", results, blocks)
    name = "net_rate" if question.bases == 3 else "three_basis_net_rate"
    steps = f"B0..B{request.max_steps}" if question.search else without_p
    if name in results and steps and not request.sequences.entropy:
        what, entropy = (
            "With Y measured, the entropy bound gives more",
            with_other(steps, "entropy"),
        )
        yield from _if_better(what, "--bound entropy --steps {}", name, results, entropy)


def _first_finite_key(measurements: Measurements, finite: Arrays) -> str:
    first = first_key(finite["steps"], np.fmin(finite["min_rounds"], np.inf))
    if len(measurements.status) > 1:
        return f"That is asymptotic. The forecast for the best run: {first}"
    shots = sum(measurements.details.get(name, [0])[0] for name in ("z_shots", "x_shots"))
    own = f" This run has {shots:,} shots in Z and X." * bool(shots)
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
