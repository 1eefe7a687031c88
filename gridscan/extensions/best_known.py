"""The highest net rate that any method here proves, and the relay that is one of those methods."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.evaluation.batch import Batch, Points
from gridscan.evaluation.router import values_of
from gridscan.evaluation.s1_threshold import ACCURACY
from gridscan.extensions.best_steps import Best, distance_beyond_the_limit, search
from gridscan.extensions.ceiling import upper_bound
from gridscan.question.protocol import COMPARISON, must_take
from gridscan.question.question import Question
from gridscan.question.steps import LONGEST_SEARCHED_BLOCK, RELAY, REUSE, long_runs, parse_steps

_OF_THE_SEARCH = ("best_steps", "best_net_rate")


def compare(question: Question, batch: Batch, names: Collection[str]) -> Arrays:
    """At least those of the `COMPARISONS` that are among `names`, at scattered points."""
    must_take(COMPARISON, question.protocol_of_search)
    ceiling = upper_bound(batch)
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
    relay_rate, relay_has_key = _relay(question, batch.take(entangled))
    results["relay_rate"] = np.where(np.isnan(ceiling), np.nan, 0.0)
    results["relay_rate"][entangled] = relay_rate
    if {"best_known_rate", "best_known_method"}.isdisjoint(names):
        return results

    best = _best_direct_method(question, batch)
    if batch.parties > 2:
        best.offer(entangled, RELAY, relay_rate, relay_has_key)
    return results | {"best_known_rate": best.net_rate, "best_known_method": best.method}


def _relay(question: Question, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    """The net rate, and whether there is a key. Each pair gets rounds in inverse to its rate."""
    errors = batch.cheapest_pairs()
    # On a grid the same two rates come again and again. As one number, they sort quickly.
    pairs, positions = np.unique((batch.s1 + 1j * errors).ravel(), return_inverse=True)
    s1, error = pairs.real.copy(), pairs.imag.copy()
    two_parties = Points(s1, error, error, error, parties=2)
    best = _best_direct_method(replace(question, correction="first"), two_parties)
    net_rates = best.net_rate[positions].reshape(errors.shape)
    with np.errstate(divide="ignore", over="ignore"):
        rounds_per_bit = (1 / net_rates).cumsum(axis=0)[-1]  # in one order, however many points
    keyed = (best.method[positions] > 0).reshape(errors.shape)
    return 1 / rounds_per_bit, np.logical_and.reduce(keyed)


def _best_direct_method(question: Question, batch: Batch) -> Best:
    """Of all orders of up to `max_steps` steps, all blocks, longer runs of B-steps, and reuse."""
    found = search(question, batch, _OF_THE_SEARCH)
    best, protocol = Best(found["best_steps"], found["best_net_rate"]), question.protocol_of_search
    within_limit = distance_beyond_the_limit(protocol, batch) < ACCURACY
    points = np.flatnonzero(batch.physical & within_limit)
    best.try_in_turn(protocol, long_runs(question.max_steps), batch, points)
    reuse_rate = values_of(protocol, batch, ["reuse_rate"])["reuse_rate"]
    best.offer(np.arange(len(reuse_rate)), REUSE, reuse_rate, reuse_rate > 0)
    return best
