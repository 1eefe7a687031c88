"""The sentence with which `gridscan rate` leads: a key or not, how much, and with which steps."""

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.measurements.records import Measurements
from gridscan.protocol.steps import marked


def answer(measurements: Measurements, results: Arrays) -> str:
    keys, failed = results["has_key"], measurements.failed
    best = np.unravel_index(np.where(keys, results["net_rate"], -1).argmax(), keys.shape)
    name, net_rate = results["steps"][best], results["net_rate"][best]
    steps = "no steps" if name == "none" else f"the steps {marked(name, results['exact'][best])}"
    amount = f"{net_rate:.4g} bits per original Z round" if net_rate else "too little for a double"
    if len(failed) > 1:
        most = f" The most is {amount}, with {steps}." if keys.any() else ""
        unused = f" {failed.sum():,} could not be used." if failed.any() else ""
        return f"A key in {keys.any(axis=0).sum():,} of {len(failed):,} runs.{most}{unused}"
    if failed[0]:
        return f"No result: {measurements.status[0]}."
    if keys.any():
        return f"A key with {steps}: {amount}."
    if "best_steps" not in results:
        return f"No key with {'any of these sequences' if len(keys) > 1 else steps}."
    fewest = results["min_b_steps"][0, 0]
    more = f"{fewest} B-steps would give one" if fewest > 0 else "no number of B-steps yields one"
    return f"No key with the sequences searched; {more}."
