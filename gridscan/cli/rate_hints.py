"""What `gridscan rate` points out on the terminal: better steps, and the size of a finite key."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.cli.rate_answer import first_key, steps_in_words
from gridscan.measurements.assessment import ask_of_runs, assess, key_with_other_steps
from gridscan.measurements.measured import Measurements
from gridscan.question.question import Question
from gridscan.question.steps import LONGEST_SEARCHED_BLOCK, candidates

CLEARLY_MORE = 1.1  # times the key, for other steps to be worth a word
_MORE = "Other steps, bounds and corrections may give more; see gridscan compare."


def hints(
    measurements: Measurements, results: Arrays, question: Question, threads: int | None
) -> Iterator[str]:
    yield from better_steps(measurements, results, question, threads)
    if question.size:
        return
    if measurements.patterns is not None and results["has_key"].any():
        without_p = ",".join(name for name in question.sequences.names if "P" not in name)
        options = question.option_spec | {"bound": "paper", "max_steps": None, "max_block": None}
        finite = ask_of_runs(steps=without_p or "best", f=question.f, rounds=1, **options)
        found = assess(replace(measurements, notes=[]), finite, threads, with_shot_noise=False)
        yield _first_finite_key(measurements, found)
    if question.sequences.best and question.bases == 2 and not measurements.failed.all():
        yield _MORE


def better_steps(
    measurements: Measurements, results: Arrays, question: Question, threads: int | None
) -> Iterator[str]:
    """One line, if B-steps alone or a block would give clearly more than was asked for."""
    if question.size and question.sequences.best:
        return
    measure = "key_length" if question.size else "net_rate"
    plain = candidates(None if question.size else LONGEST_SEARCHED_BLOCK)
    others = key_with_other_steps(measurements, question, plain, measure, threads)
    own = np.nan_to_num(results[measure]).max(axis=0)
    gains = others.max(axis=0) - CLEARLY_MORE * own
    if gains.max() <= 0:
        return
    run = gains.argmax()
    steps, more = plain[others[:, run].argmax()], others[:, run].max()
    amounts = f"net {more:.3g}, and not {own[run]:.3g}"
    if question.size:
        amounts = f"have {more:,.0f} bits, and not {own[run]:,.0f}"
    subject = "you" if len(own) == 1 else "one run"
    search = "--steps best"
    if steps.block and not question.size:
        search += f" --max-block {LONGEST_SEARCHED_BLOCK}"
    if question.bound == "entropy":  # with which there is no search
        search += " --bound best"
    yield f"With {steps_in_words(str(steps))} {subject} would {amounts}; see {search}."


def _first_finite_key(measurements: Measurements, finite: Arrays) -> str:
    first = first_key(finite["steps"], np.fmin(finite["min_rounds"], np.inf))
    if len(measurements.status) > 1:
        return f"That is asymptotic. The forecast for the best run: {first}"
    shots = sum(measurements.details.get(name, [0])[0] for name in ("z_shots", "x_shots"))
    own = f" This run has {shots:,} shots in Z and X." if shots else ""
    return f"That is asymptotic. The forecast at these rates: {first}{own}"
