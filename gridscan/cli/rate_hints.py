"""What `gridscan rate` points out on the terminal: choices that would give more key."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.measurements.assessment import Question, assess
from gridscan.measurements.records import Measurements

_BLOCKS = "AD3..AD32"
_CLEARLY = 1.0001  # times as much


def hints(
    measurements: Measurements, results: Arrays, question: Question, threads: int | None
) -> Iterator[str]:
    request, quiet = question.request, replace(measurements, notes=[])

    def with_other(steps: str, bound: str) -> Arrays:
        other = Question.parse(steps, request.f, 0, bound, bases=question.bases)
        return assess(quiet, other, threads)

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
