"""Whether measured runs yield a key, with which steps, and how much."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays
from gridscan.arrays.tasks import COSTLY, in_tasks
from gridscan.evaluation.answer import answer, answer_with_steps
from gridscan.evaluation.batch import Batch, Pairwise, Points, States, Tagged
from gridscan.evaluation.workload import grain_for
from gridscan.lab.measured import Measurements, pair_name, with_three_bases
from gridscan.question.asking import ask
from gridscan.question.axes import exact_value
from gridscan.question.question import Question
from gridscan.question.settings import Y_NAMES, Axis, check_limits
from gridscan.question.steps import Sequences, Steps
from gridscan.question.variables import (
    FINITE_VARIABLES,
    MIN_B_STEPS,
    OF_THREE_PARTIES,
    POINT_VARIABLES,
)

MAX_RESULTS = 12_000_000
_RUNS_FOR_A_HINT = 100
NEEDS_COUNTS = (
    "for four or more parties B-steps need counts, since pairwise rates do not say which errors "
    "come together; --steps none needs only these"
)
_NEEDS_BC = "a finite key with steps needs Q_BC, since its Z test counts errors by pattern"
_WORST_S4 = "with no Q_BC, results with B-steps are the worst case over every s4; see worst_s4"
_NO_CHEAPER = (
    "the cost is that of correction against the first party, since a cheaper one depends on which "
    "errors come together; that takes counts, or for three parties Q_BC"
)

_UNTAGGED_SHARE = Axis("share of the rounds that are untagged", r"$\Omega$", limits=(0, 1))
_SIGMAS = 2  # which makes each interval one of about 95%


class Group(NamedTuple):
    """Runs whose data have the same form."""

    runs: np.ndarray
    batch: Batch


def ask_of_runs(*, untagged_share: str | None = None, **options: Any) -> Question:
    """`assess` adds the variables that the data allow."""
    share = 1.0 if untagged_share is None else float(exact_value(untagged_share, "untagged_share"))
    check_limits(np.array([share]), "untagged_share", _UNTAGGED_SHARE)
    if share == 1:
        return ask(["has_key"], **options)
    return replace(ask(["has_key"], tagged="bounds", **options), untagged_share=share)


def assess(
    measurements: Measurements,
    question: Question,
    threads: int | None,
    *,
    with_shot_noise: bool = True,
) -> Arrays:
    """Tables of results with a row for each sequence and a column for each run.

    What the user should know of them is added to the notes of the `measurements`.
    """
    run_count = len(measurements.status)
    shape = (question.sequences.results_per_point, run_count)
    if shape[0] * run_count > MAX_RESULTS:
        raise InputError(f"too many runs times sequences; the limit is {MAX_RESULTS:,}")

    question = question.asking(_variable_names(measurements, question))
    found = _answer_for_groups(question, list(_groups(measurements, question)), run_count, threads)
    used_steps = found.pop("used_steps", None)
    results = _steps_columns(question, used_steps) | found
    results |= _three_basis_rates(measurements, question, used_steps, threads)
    if with_shot_noise and has_shots(measurements).any():
        results |= _within_shot_noise(measurements, question, used_steps, threads)
        results["rate_low"] = np.minimum(results["rate_low"], results["rate"])
        results["rate_high"] = np.maximum(results["rate_high"], results["rate"])
    if question.size:
        results["forecast"] = np.ones(run_count, bool)
    if question.sequences.best:
        results["best_steps"] = question.names_of_codes(results["best_steps"])
    if question.searches_all_orders:
        unknown = (results["min_b_steps"] < 0) & _pairwise_only(measurements)
        results["min_b_steps"][unknown] = MIN_B_STEPS.unphysical

    measurements.notes.extend(_notes(measurements, question, results))
    return {name: np.broadcast_to(values, shape) for name, values in results.items()}


def compare_methods(measurements: Measurements, question: Question, threads: int | None) -> Arrays:
    """For each run, the variables of a `question` with no steps of its own, and `reuse_rate`."""
    groups = list(_groups(measurements, question))
    if any(not each.batch.has_patterns and each.batch.parties > 2 for each in groups):
        measurements.notes.append(_NO_CHEAPER)
    if _pairwise_only(measurements).any():
        measurements.notes.append(f"only sequences with no B-step were searched: {NEEDS_COUNTS}")
    found = _answer_for_groups(question, groups, len(measurements.status), threads)
    cheapest = replace(question, correction="joint").asking(["reuse_rate"])
    found |= _answer_for_groups(cheapest, groups, len(measurements.status), threads)
    if has_shots(measurements).any():
        limits = _at_the_limits(measurements, question.asking(["best_known_method"]), None, threads)
        best, *worst = (each["best_known_method"] > 0 for each in limits)
        found["too_few_shots"] = best & ~(worst[0] & worst[1])
    return found


def key_with_other_steps(
    measurements: Measurements,
    question: Question,
    sequences: tuple[Steps, ...],
    measure: str,
    threads: int | None,
) -> np.ndarray:
    """A row for each of the `sequences`, for the first runs. It is 0 where no key is sure."""
    question = replace(question, sequences=Sequences(sequences, listed=True)).asking([measure])
    groups = []
    for runs, batch in _groups(measurements, question):
        # With no s4, each sequence takes a search of its own.
        first = np.arange(len(runs))[: _RUNS_FOR_A_HINT if batch.has_patterns else 3]
        groups.append(Group(runs[first], batch.take(first)))
    found = np.nan_to_num(
        _answer_for_groups(question, groups, len(measurements.status), threads)[measure]
    )
    if has_shots(measurements).any():
        found[_within_shot_noise(measurements, question, None, threads)["too_few_shots"]] = 0
    return found


def statuses(measurements: Measurements, results: Arrays) -> np.ndarray:
    """A table like the results: each run's status, or why one sequence has no result for it."""
    status = np.broadcast_to(measurements.status, results["rate"].shape)
    for cause, where in _gaps(measurements, results).items():
        status = np.where(where, cause, status)
    return status


def unanswered(measurements: Measurements, results: Arrays) -> list[str]:
    """Why some sequence has no result for a run that is sound."""
    return [cause for cause, where in _gaps(measurements, results).items() if where.any()]


def _variable_names(measurements: Measurements, question: Question) -> list[str]:
    names = [*FINITE_VARIABLES, *POINT_VARIABLES] if question.size else [*POINT_VARIABLES]
    if "s4" not in measurements.rates or question.tagged:
        names = [name for name in names if name not in OF_THREE_PARTIES]
    if measurements.lacks_s4.any() or (
        "s3" in measurements.rates and "s4" not in measurements.rates
    ):
        names.append("worst_s4")
    if question.sequences.best:
        names += ["used_steps", "best_steps"]
    if question.searches_all_orders:
        names += ["best_net_rate", "min_b_steps"]
    return [*names, "exact_here"]


def _groups(measurements: Measurements, question: Question) -> Iterator[Group]:
    """The usable runs, by their number of parties. One with a rate over 1/2 gets no key."""
    rates = {name: np.minimum(values, 0.5) for name, values in measurements.rates.items()}
    s1 = np.where(measurements.over_half, 0.5, rates["s1"])
    parties = np.where(measurements.failed, 0, measurements.details["parties"])
    has_s4 = (parties == 3) & ~measurements.lacks_s4
    for count, all_pairs in itertools.product(
        np.unique(parties[parties > 0]).tolist(), (True, False)
    ):
        if not len(runs := np.flatnonzero((parties == count) & (has_s4 == all_pairs))):
            continue
        batch: Batch
        if all_pairs:
            y_errors = tuple(measurements.rates[name] for name in Y_NAMES if question.bases == 3)
            batch = Points(s1, rates["s2"], rates["s3"], rates["s4"], y_errors=y_errors)
        elif measurements.patterns is not None:
            batch = States.from_patterns(s1, measurements.patterns.T[: 2 ** (count - 1)])
        else:
            errors = [rates[pair_name(0, other, count)] for other in range(1, count)]
            batch = Pairwise(s1, np.array(errors))
        yield Group(runs, batch.take(runs))


def _answer_for_groups(
    question: Question,
    groups: list[Group],
    run_count: int,
    threads: int | None,
    used_steps: np.ndarray | None = None,
) -> Arrays:
    """For every run. What a run does not have keeps the value of an unphysical point."""
    results = question.allocate((run_count,))
    for name, values in results.items():
        values[...] = question.variables[name].unphysical

    for group in groups:
        has_s4 = isinstance(group.batch, Points)
        lacking = [] if has_s4 else [*OF_THREE_PARTIES]
        lacking += ["worst_s4"] if group.batch.has_patterns else []
        out = {name: values for name, values in results.items() if name not in lacking}
        task = functools.partial(_answer_for_part, question, group, used_steps, out)
        grain = grain_for(question) if has_s4 else COSTLY
        in_tasks(task, len(group.runs), grain, threads)
    return results


def _answer_for_part(
    question: Question, group: Group, used_steps: np.ndarray | None, out: Arrays, part: slice
) -> None:
    runs, observed = group.runs[part], group.batch.take(np.arange(part.start, part.stop))
    share = question.untagged_share
    batch: Batch = observed if share is None else Tagged(observed, np.full(len(runs), share))
    found = question.allocate(runs.shape, out)
    if used_steps is None:
        answer(question, batch, found)
    else:
        answer_with_steps(question, batch, used_steps[runs], found)
    for name, values in found.items():
        out[name][..., runs] = values


def _steps_columns(question: Question, used_steps: np.ndarray | None) -> Arrays:
    if used_steps is not None:
        names = question.names_of_codes(used_steps).astype(object)
        return {"steps": names, "exact": question.exactness_of_codes(used_steps)}
    each = question.sequences.each
    return {
        "steps": np.array([[str(steps)] for steps in each], object),
        "exact": np.array([[question.is_exact(steps)] for steps in each]),
    }


def _three_basis_rates(
    measurements: Measurements,
    question: Question,
    used_steps: np.ndarray | None,
    threads: int | None,
) -> Arrays:
    """To stand beside the two-basis rates, for runs that have Y error rates too."""
    groups = []
    for seven, fits_a_state in with_three_bases(measurements.rates):
        s1, s2, s3, s4, *y_errors = seven.values()
        runs = np.flatnonzero(fits_a_state & ~measurements.failed)
        groups.append(Group(runs, Points(s1, s2, s3, s4, y_errors=tuple(y_errors)).take(runs)))
    if question.bases == 3 or question.tagged or not groups:
        return {}
    question = question.asking(["rate", "net_rate"])
    found = _answer_for_groups(question, groups, len(measurements.status), threads, used_steps)
    return {f"three_basis_{name}": values for name, values in found.items()}


def _within_shot_noise(
    measurements: Measurements,
    question: Question,
    used_steps: np.ndarray | None,
    threads: int | None,
) -> Arrays:
    """The range of asymptotic rates that the counts allow, and whether it has both signs."""
    question = replace(question, size=None).asking(["rate", "has_key"])
    best, *worst = _at_the_limits(measurements, question, used_steps, threads)
    surely_a_key = worst[0]["has_key"] & worst[1]["has_key"]
    return {
        "rate_low": np.minimum(worst[0]["rate"], worst[1]["rate"]),
        "rate_high": best["rate"],
        "too_few_shots": best["has_key"] & ~surely_a_key,
    }


def _at_the_limits(
    measurements: Measurements,
    question: Question,
    used_steps: np.ndarray | None,
    threads: int | None,
) -> list[Arrays]:
    """The answers for the best state that each run's counts allow, and for the two worst."""
    parties = np.where(has_shots(measurements), measurements.details["parties"], 0)
    groups: list[list[Group]] = [[], [], []]
    for count in np.unique(parties[parties > 0]).tolist():
        runs = np.flatnonzero(parties == count)
        for same_limit, states in zip(
            groups, states_at_the_limits(measurements, runs, count), strict=True
        ):
            same_limit.append(Group(runs, states))
    return [
        _answer_for_groups(question, each, len(parties), threads, used_steps) for each in groups
    ]


def _notes(measurements: Measurements, question: Question, results: Arrays) -> Iterator[str]:
    if question.tagged and list(with_three_bases(measurements.rates)):
        yield "the Y error rates are not used, since with tagged rounds only two bases are proved"
    if "worst_s4" in results:
        has_b_steps = not np.isnan(results["worst_s4"]).all()
        if has_b_steps or question.searches_all_orders:
            yield _WORST_S4
    no_patterns = measurements.lacks_s4 | _pairwise_only(measurements)
    if question.correction != "first" and no_patterns.any():
        yield _NO_CHEAPER
    if question.sequences.best and _pairwise_only(measurements).any():
        yield f"only sequences with no B-step were searched: {NEEDS_COUNTS}"


def _gaps(measurements: Measurements, results: Arrays) -> Arrays:
    no_rate = np.isnan(results["rate"])
    no_length = np.isnan(results.get("key_length", results["rate"]))
    return {NEEDS_COUNTS: no_rate & _pairwise_only(measurements), _NEEDS_BC: no_length & ~no_rate}


def _pairwise_only(measurements: Measurements) -> np.ndarray:
    many = (measurements.details["parties"] > 3) & ~measurements.failed
    return many & (measurements.patterns is None)


def has_shots(measurements: Measurements) -> np.ndarray:
    """The runs for which the shots in both Z and X are known."""
    none = np.zeros(len(measurements.status))
    z_shots, x_shots = (measurements.details.get(name, none) for name in ("z_shots", "x_shots"))
    return (z_shots > 0) & (x_shots > 0) & ~measurements.failed


def states_at_the_limits(
    measurements: Measurements, runs: np.ndarray, parties: int
) -> list[States]:
    """First with the fewest errors that the counts allow, and then two with the most.

    What limits a key is the worst party's error rate. The errors that may have gone unseen are
    given once to that party's commonest pattern, and once to the pattern in which all differ from
    the first, since either may cost more after B-steps.
    """
    assert measurements.patterns is not None
    q = measurements.patterns[runs, : 2 ** (parties - 1)].T
    differs = np.arange(len(q)) >> np.arange(parties - 1)[:, np.newaxis] & 1
    errors = differs @ q
    worst = errors.max(axis=0)
    commonest = (differs[errors.argmax(axis=0)].T * (q + 1)).argmax(axis=0)

    least_s1, most_s1 = _interval(
        measurements.rates["s1"][runs], measurements.details["x_shots"][runs]
    )
    least, most = _interval(worst, measurements.details["z_shots"][runs])
    fewer = 1 - np.divide(least, worst, out=np.ones_like(worst), where=worst > 0)
    more = np.maximum(most - worst, 0) / (1 - worst)
    return [
        States.from_patterns(least_s1, _mixed(q, 0, fewer)),
        States.from_patterns(most_s1, _mixed(q, commonest, more)),
        States.from_patterns(most_s1, _mixed(q, len(q) - 1, more)),
    ]


def _interval(rate: np.ndarray, shots: np.ndarray) -> np.ndarray:
    """Wilson's, which has a width even if no error was seen. No rate goes beyond 1/2."""
    weight = _SIGMAS**2 / shots
    half_width = np.sqrt(weight * rate * (1 - rate) + weight**2 / 4)
    ends = np.array([rate + weight / 2 - half_width, rate + weight / 2 + half_width])
    return (ends / (1 + weight)).clip(0, 0.5)


def _mixed(q: np.ndarray, pattern: int | np.ndarray, share: np.ndarray) -> np.ndarray:
    """With a `share` of all rounds moved to one pattern."""
    mixed = q * (1 - share)
    mixed[pattern, np.arange(q.shape[1])] += share
    return mixed
