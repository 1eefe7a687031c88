"""The highest net rate that any method here proves, and the relay that is one of those methods."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.evaluation.points import Points
from gridscan.evaluation.router import Inputs, values_of
from gridscan.evaluation.s1_threshold import ACCURACY
from gridscan.extensions.best_steps import Best, distance_beyond_the_limit, search
from gridscan.extensions.ceiling import upper_bound
from gridscan.extensions.tagged import Tagged
from gridscan.extensions.unknown_s4 import Pairwise
from gridscan.kernels.grouping import grouping_of
from gridscan.question.question import Question
from gridscan.question.routes import COMPARISON, must_take
from gridscan.question.steps import LONGEST_SEARCHED_BLOCK, RELAY, REUSE, long_runs, parse_steps

_OF_THE_SEARCH = ("best_steps", "best_net_rate")


def compare(question: Question, inputs: Inputs, names: Collection[str]) -> Arrays:
    """At least those of the `COMPARISONS` that are among `names`, at scattered points."""
    must_take(COMPARISON, question.protocol_of_search)
    ceiling = upper_bound(inputs)
    results = {"upper_bound": ceiling}
    if set(names) == {"upper_bound"}:
        return results

    # No other bound gives more gain than this one, and no other correction costs less.
    question = replace(
        question,
        sequences=parse_steps("none"),
        bound="best",
        correction="joint",
        size=None,
        max_block=LONGEST_SEARCHED_BLOCK,
    ).asking(_OF_THE_SEARCH)
    entangled = np.flatnonzero(ceiling > 0)
    relay_rate, relay_has_key = _relay(question, inputs.take(entangled))
    results["relay_rate"] = np.where(np.isnan(ceiling), np.nan, 0.0)
    results["relay_rate"][entangled] = relay_rate
    if {"best_known_rate", "best_known_method"}.isdisjoint(names):
        return results

    best = _best_direct_method(question, inputs)
    if inputs.parties > 2:
        best.offer(entangled, RELAY, relay_rate, relay_has_key)
    return results | {"best_known_rate": best.net_rate, "best_known_method": best.method}


def _relay(question: Question, inputs: Inputs) -> tuple[np.ndarray, np.ndarray]:
    """The net rate, and whether there is a key. Each pair gets rounds in inverse to its rate."""
    errors = errors_along_the_best_tree(inputs)
    # On a grid the same two rates come again and again. As one number, they sort quickly.
    pairs, positions = np.unique((inputs.s1 + 1j * errors).ravel(), return_inverse=True)
    s1, error = pairs.real.copy(), pairs.imag.copy()
    two_parties = Points(s1, error, error, error, parties=2)
    best = _best_direct_method(replace(question, correction="first"), two_parties)
    net_rates = best.net_rate[positions].reshape(errors.shape)
    with np.errstate(divide="ignore", over="ignore"):
        rounds_per_bit = (1 / net_rates).cumsum(axis=0)[-1]  # in one order, however many points
    keyed = (best.method[positions] > 0).reshape(errors.shape)
    return 1 / rounds_per_bit, np.logical_and.reduce(keyed)


def _best_direct_method(question: Question, inputs: Inputs) -> Best:
    """Of all orders of up to `max_steps` steps, all blocks, longer runs of B-steps, and reuse."""
    found = search(question, inputs, _OF_THE_SEARCH)
    best, protocol = Best(found["best_steps"], found["best_net_rate"]), question.protocol_of_search
    within_limit = distance_beyond_the_limit(protocol, inputs) < ACCURACY
    points = np.flatnonzero(inputs.physical & within_limit)
    best.try_in_turn(protocol, long_runs(question.max_steps), inputs, points)
    reuse_rate = values_of(protocol, inputs, ["reuse_rate"])["reuse_rate"]
    best.offer(np.arange(len(reuse_rate)), REUSE, reuse_rate, reuse_rate > 0)
    return best


def errors_along_the_best_tree(inputs: Inputs) -> np.ndarray:
    """A row of bit error rates for each of the M - 1 pairs that join all parties most cheaply."""
    assert not isinstance(inputs, Tagged)
    if isinstance(inputs, Pairwise):
        return inputs.errors
    if isinstance(inputs, Points):
        lowest = np.sort([inputs.s2, inputs.s3, inputs.s4], axis=0)[:2]
        return lowest if inputs.parties == 3 else lowest[[0] * (inputs.parties - 1)]

    parties, q = inputs.parties, inputs.single_patterns
    differing = grouping_of(parties, len(q), "best_reference").differing
    errors = np.zeros((len(differing), len(inputs.s1)))
    for pairs, chance in zip(differing.T, q, strict=True):
        errors[pairs > 0] += chance
    between = np.zeros((parties, parties, len(inputs.s1)))
    between[~np.eye(parties, dtype=bool)] = np.minimum(errors, 1 - errors).clip(0)
    return _minimum_spanning_tree(between)


def _minimum_spanning_tree(between: np.ndarray) -> np.ndarray:
    """Prim's algorithm, for a matrix at each point along the last axis."""
    points, edges = np.arange(between.shape[-1]), []
    joined = np.zeros(between.shape[1:], bool)
    joined[0], distance = True, between[0]
    for _ in range(len(between) - 1):
        nearest = np.where(joined, np.inf, distance).argmin(axis=0)
        edges.append(distance[nearest, points])
        joined[nearest, points] = True
        distance = np.minimum(distance, between[nearest, :, points].T)
    return np.array(edges)
