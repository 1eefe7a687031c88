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

    def with_other(steps: str, bound: str, size: Size | None = None) -> Arrays:
        return assess(
            quiet, Question.parse(steps, request.f, 0, bound, question.bases, size), threads
        )

    if request.size:
        return
    if measurements.patterns is not None and results["has_key"].any():
        own = ",".join(name for name in request.sequences.names if "P" not in name)
        finite = with_other(own if own and not question.search else "best", "paper", Size(rounds=1))
        first = first_key(finite["steps"], np.fmin(finite["min_rounds"], np.inf))
        shots = sum(measurements.details.get(name, [0])[0] for name in ("z_shots", "x_shots"))
        one_run = len(measurements.status) == 1
        yield (
            f"That is asymptotic. A finite key's forecast at {'these' if one_run else 'the best'} "
            f"rates: {first}" + f" This run has {shots:,} shots." * bool(one_run and shots)
        )
    if question.search:
        blocks = with_other(_BLOCKS, "paper")
        yield from _if_better("A block nets more", "--steps {}", "net_rate", results, blocks)
    name = "net_rate" if question.bases == 3 else "three_basis_net_rate"
    asked = [f"B0..B{request.max_steps}"] if question.search else request.sequences.names
    steps = ",".join(each for each in asked if "P" not in each)
    if name in results and steps and not request.sequences.entropy:
        what, options = (
            "With Y measured, the entropy bound gives more",
            "--bound entropy --steps {}",
        )
        yield from _if_better(what, options, name, results, with_other(steps, "entropy"))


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
