"""Whether a run's survivors and leak fit its own tests. This only warns; it never adds to a key."""

import math
from collections.abc import Iterator

import numpy as np

from gridscan.question.protocol import Protocol
from gridscan.solve.real_run import RealRun, binary_entropy
from gridscan.solve.router import values_of
from gridscan.solve.states import States

_SIGMAS = 5
_UNSEEN_ERRORS = 15  # so many errors go unseen by a test about as rarely as a five-sigma event
_LOWEST_ERROR_RATIO = 0.01  # of the entropies of bit and phase errors, in any usual experiment


def doubts_about(run: RealRun) -> Iterator[str]:
    """Counts that are possible, but too far from what the tests lead one to expect."""
    least_leak = 0.0
    if any(run.z_counts):
        survival, bit_error, (share, spread) = _from_z_tests(run)
        expected, fewest, most = _survivors(run, *survival)
        if not fewest <= run.survivors <= most:
            yield (
                f"the Z tests suggest about {expected:,.0f} survivors, and hardly fewer than "
                f"{fewest:,.0f} or more than {most:,.0f}; the key is secure only if "
                f"{run.survivors:,} is the true count"
            )
        least_leak = _least_leak(run.survivors, *bit_error)
        least_leak *= share * math.exp(-spread)
    elif worst := max(run.pair_errors, default=0):
        errors_seen = worst * run.z_tests
        spread = _SIGMAS / math.sqrt(errors_seen) if errors_seen else 0.0
        least_leak = _least_leak(run.survivors, worst, spread)
        if run.correction != "first":  # at best, all parties have the worst one's errors
            least_leak /= run.parties - 1

    condition = "the key is secure only if no more than the stated leak was sent"
    if run.leak + 1 < least_leak:
        yield f"the Z tests suggest a leak of {least_leak:,.0f} bits or more; {condition}"
    elif run.leak < _least_usual_leak(run):
        yield (
            f"a leak of {run.leak:g} bits corrects hardly any error in {run.survivors:,} "
            f"survivors. It is the number of bits sent in all, and not the efficiency f; "
            f"{condition}"
        )


def _from_z_tests(run: RealRun) -> list[tuple[float, float]]:
    """The survival, the final bit error, and the share of the paper's cost that the run has.

    Each comes with how far its logarithm may plausibly be off.
    The sampling error is the jackknife's, from what one more test of each pattern would change.
    """
    counts = np.array(run.z_counts, np.float64)
    tables = np.column_stack([counts, counts[:, np.newaxis] + np.eye(len(counts))])
    states = States.from_patterns(np.zeros(len(counts) + 1), tables / tables.sum(axis=0))
    after = values_of(Protocol(run.steps), states, ["survival", "bit_error", "log2_cost"])
    own = values_of(Protocol(run.steps, correction=run.correction), states, ["log2_cost"])
    with np.errstate(invalid="ignore"):  # with no errors, neither costs anything
        after["share"] = np.nan_to_num(np.exp2(own["log2_cost"] - after["log2_cost"]), nan=1)
    estimates = []
    for name in ("survival", "bit_error", "share"):
        with np.errstate(divide="ignore", invalid="ignore"):  # an estimate of 0 is taken as it is
            changes = np.nan_to_num(np.log(after[name][1:] / after[name][0]), posinf=0, neginf=0)
        spread = _SIGMAS * math.sqrt(counts @ changes**2) + _UNSEEN_ERRORS * np.abs(changes).max()
        estimates.append((after[name][0], min(spread, 600)))
    return estimates


def _survivors(run: RealRun, survival: float, spread: float) -> tuple[float, float, float]:
    """The expected number, and the fewest and the most that are plausible."""

    def scatter(share: float) -> float:
        blocks_failing = max(1 - share * run.steps.power, 0)
        return _SIGMAS * math.sqrt(share * run.key_rounds * blocks_failing) + _SIGMAS

    low, high = survival * math.exp(-spread), min(survival * math.exp(spread), 1 / run.steps.power)
    fewest, most = low * run.key_rounds - scatter(low), high * run.key_rounds + scatter(high)
    return survival * run.key_rounds, max(fewest, 0), most


def _least_leak(survivors: int, bit_error: float, spread: float) -> float:
    """Shannon's limit for the fewest errors that the survivors may plausibly have."""
    errors = survivors * bit_error * math.exp(-spread)
    fewest_errors = max(errors - _SIGMAS * math.sqrt(errors), 0)
    return survivors * binary_entropy(fewest_errors / max(survivors, 1))


def _least_usual_leak(run: RealRun) -> float:
    """With no steps the Z tests are optional, and without them only the X tests show any noise."""
    if any(run.z_counts):
        return 0.0
    to_locate_one_error = math.log2(run.survivors + 1)
    phase_entropy = binary_entropy(min(run.x_errors / run.x_tests, 0.5))
    return max(to_locate_one_error, _LOWEST_ERROR_RATIO * phase_entropy * run.survivors)
