"""The sentence with which `gridscan rate` leads: a key or not, how much, and with which steps."""

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.measurements.assessment import statuses
from gridscan.measurements.records import OK, Measurements
from gridscan.question.run_size import RunSize
from gridscan.question.settings import MAX_ROUNDS
from gridscan.question.steps import marked
from gridscan.question.variables import MIN_B_STEPS


def asymptotic_answer(measurements: Measurements, results: Arrays) -> str:
    keys, status = results["has_key"], statuses(measurements, results)
    failed = (status != OK).all(axis=0)
    best = np.unravel_index(np.where(keys, results["net_rate"], -1).argmax(), keys.shape)
    name, net_rate = results["steps"][best], results["net_rate"][best]
    steps = steps_in_words(name, results["exact_here"][best])
    amount = f"{net_rate:.4g} bits per original Z round" if net_rate else "too little for a double"
    if "worst_s4" in results and "B" in name:
        steps += ", at the worst s4"
    if len(failed) > 1:
        most = f" The most is {amount}, with {steps}." if keys.any() else ""
        unused = f" {failed.sum():,} could not be used." if failed.any() else ""
        return f"A key in {keys.any(axis=0).sum():,} of {len(failed):,} runs.{most}{unused}"
    if failed[0]:
        return f"No result: {status[0, 0]}."
    if keys.any():
        return f"A key with {steps}: {amount}."
    if "best_steps" not in results:
        several = "any of these sequences"
        if (status != OK).any():
            several += " that could be computed"
        return f"No key with {several if len(keys) > 1 else steps}."
    if (fewest := results["min_b_steps"][0, 0]) == MIN_B_STEPS.unphysical:
        return "No key without B-steps, and those need counts."
    more = f"{fewest} B-steps would give one" if fewest > 0 else "no number of B-steps yields one"
    return f"No key with the sequences searched; {more}."


def forecast_answer(measurements: Measurements, results: Arrays, size: RunSize) -> str:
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
