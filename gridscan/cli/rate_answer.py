"""The sentence with which `gridscan rate` leads: a key or not, how much, and with which steps."""

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.measurements.assessment import statuses
from gridscan.measurements.measured import OK, Measurements
from gridscan.question.options import IN_WORDS
from gridscan.question.question import Question
from gridscan.question.run_size import RunSize
from gridscan.question.settings import MAX_ROUNDS
from gridscan.question.steps import marked
from gridscan.question.variables import MIN_B_STEPS


def headline(measurements: Measurements, results: Arrays, question: Question) -> str:
    if question.size:
        sentence = _forecast_answer(measurements, results, question.size)
    else:
        sentence = _asymptotic_answer(measurements, results)
    if question.bound != "paper":
        sentence += f" By the {IN_WORDS[question.bound]}."
    if question.correction != "first":
        sentence += f" Error correction: {IN_WORDS[question.correction]}."
    return sentence


def _asymptotic_answer(measurements: Measurements, results: Arrays) -> str:
    status = statuses(measurements, results)
    failed = (status != OK).all(axis=0)
    unsure = results.get("too_few_shots", np.zeros_like(results["has_key"]))
    keys = results["has_key"] & ~unsure
    if len(failed) > 1:
        return _of_several_runs(results, keys, unsure, failed)
    if failed[0]:
        return f"No result: {status[0, 0]}."
    if keys.any():
        steps, amount = _the_most(results, keys)
        return f"A key with {steps}: {amount}."
    if (unsure & results["has_key"]).any():
        return _too_few_shots(results)
    no_key = _no_key(results, status)
    return f"{no_key} {_too_few_shots(results)}" if unsure.any() else no_key


def _of_several_runs(
    results: Arrays, keys: np.ndarray, unsure: np.ndarray, failed: np.ndarray
) -> str:
    with_key = keys.any(axis=0)
    sentences = [f"A key in {with_key.sum():,} of {len(failed):,} runs."]
    if keys.any():
        steps, amount = _the_most(results, keys)
        sentences.append(f"The most is {amount}, with {steps}.")
    if undecided := (unsure.any(axis=0) & ~with_key).sum():
        too_few = f"In {undecided:,} of the runs the shots are too few to tell; see rate_low."
        sentences = [*sentences, too_few] if keys.any() else [too_few, "No other has a key."]
    if failed.any():
        sentences.append(f"{failed.sum():,} could not be used.")
    return " ".join(sentences)


def _the_most(results: Arrays, keys: np.ndarray) -> tuple[str, str]:
    """The steps that give the highest net rate, and that rate, in words."""
    best = np.unravel_index(np.where(keys, results["net_rate"], -1).argmax(), keys.shape)
    name, net_rate = results["steps"][best], results["net_rate"][best]
    if "worst_s4" in results and not np.isnan(results["worst_s4"][best]):
        steps = f"{steps_in_words(name, results['exact'][best])}, at the worst s4"
    else:
        steps = steps_in_words(name, results["exact_here"][best])
    return (
        steps,
        f"{net_rate:.4g} bits per original Z round" if net_rate else "too little for a double",
    )


def _too_few_shots(results: Arrays) -> str:
    """Of one run."""
    row = np.where(results["too_few_shots"], results["rate"], -np.inf).argmax()
    low, high = results["rate_low"][row, 0], results["rate_high"][row, 0]
    return (
        f"The shots are too few to tell: with {steps_in_words(results['steps'][row, 0])}, the "
        f"counts allow any rate from {low:.3g} to {high:.3g} bits per surviving round."
    )


def _no_key(results: Arrays, status: np.ndarray) -> str:
    """Of one run."""
    if "best_steps" in results:
        fewest = results["min_b_steps"][0, 0]
        if fewest == MIN_B_STEPS.unphysical:
            return "No key without B-steps, and those need counts."
        more = (
            f"{fewest} B-steps would give one" if fewest > 0 else "no number of B-steps yields one"
        )
        return f"No key with the sequences searched; {more}."
    if len(status) == 1:
        return f"No key with {_the_most(results, results['has_key'])[0]}."
    computed = " that could be computed" if (status != OK).any() else ""
    return f"No key with any of these sequences{computed}."


def _forecast_answer(measurements: Measurements, results: Arrays, size: RunSize) -> str:
    lengths, needed = np.nan_to_num(results["key_length"]), np.fmin(results["min_rounds"], np.inf)
    status = statuses(measurements, results)
    failed, rounds = (status != OK).all(axis=0), f"from {size.rounds:,.0f} rounds"
    if failed.all():
        return f"No result: {status[0, 0]}."
    best = np.unravel_index(lengths.argmax(), lengths.shape)
    most = f"{lengths[best]:,.0f} bits, with {steps_in_words(results['steps'][best])}"
    if len(failed) > 1:
        keyed = f"a key {rounds} in {lengths.any(axis=0).sum():,} of {len(failed):,} runs"
        longest = f" The longest has {most}." if lengths.any() else ""
        return f"The forecast is {keyed}.{longest}"
    if lengths.any() and "too_few_shots" in results and results["too_few_shots"][best]:
        return f"{_too_few_shots(results)} At the observed rates, the forecast {rounds} is {most}."
    if lengths.any():
        return f"The forecast {rounds} is a key of {most}."
    return f"The forecast {rounds} is no key: {first_key(results['steps'], needed)}"


def first_key(steps: np.ndarray, needed: np.ndarray) -> str:
    """Of tables of sequences and of the fewest rounds that each needs."""
    best = np.unravel_index(needed.argmin(), needed.shape)
    if needed[best] == np.inf:
        return f"not even {MAX_ROUNDS:g} rounds would give one with these steps."
    return f"the first bit takes {needed[best]:,.0f} rounds, with {steps_in_words(steps[best])}."


def steps_in_words(name: str, exact: bool = True) -> str:
    return "no steps" if name == "none" else f"the steps {marked(name, exact)}"
