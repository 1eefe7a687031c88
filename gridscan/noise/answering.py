"""Answering a question on the noise at some points, by the quickest kernel that takes it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays
from gridscan.evaluation.answer import answer
from gridscan.evaluation.noise_threshold import has_key_or_limit
from gridscan.evaluation.points import Points
from gridscan.evaluation.router import Inputs, copy_into, values_of
from gridscan.evaluation.states import States, worst_pair_error
from gridscan.extensions.tagged import Tagged
from gridscan.paper.cases import ABOVE_IN_CASE
from gridscan.paper.conventions import Coarseness
from gridscan.paper.ties import RESIDUE
from gridscan.question.protocol import Protocol
from gridscan.question.question import Question
from gridscan.question.ranges import ALL_DOUBLES, onto_bounds
from gridscan.question.settings import Y_NAMES
from gridscan.question.variables import NOISE_VARIABLES, OF_THREE_PARTIES

_EVERYWHERE = slice(None)
_CASE_OF_THOSE_ABOVE = 1 + np.argsort(np.dot(ABOVE_IN_CASE, [4, 2, 1]))


class Columns(NamedTuple):
    """The noise at some points, as contiguous arrays with the points on their last axis.

    It has either the three bit error `rates`, or the table `q` of the patterns.
    """

    s1: np.ndarray
    rates: tuple[np.ndarray, ...] = ()
    q: np.ndarray | None = None
    d: np.ndarray | None = None  # with three bases
    coincidences: np.ndarray | None = None
    untagged_share: np.ndarray | None = None  # if some rounds are tagged
    r: np.ndarray | None = None  # the patterns of the untagged rounds, if they are known
    parties: int | None = None  # if patterns that are equally likely may share a row
    inverted_x: Any = False
    inverted_z: Any = 0
    coarse: Coarseness = ALL_DOUBLES

    def onto_bounds(self) -> "Columns":
        """With the rates that have rounded past 0 or 1/2 put back."""
        s1, *rates = (onto_bounds("s1", each) for each in (self.s1, *self.rates))
        return self._replace(s1=s1, rates=tuple(rates))

    def points(self) -> Points:
        s2, s3, s4 = self.rates
        return Points(self.s1, s2, s3, s4, self.coarse)

    def groups(self) -> Iterator[tuple[Any, Inputs]]:
        """Some of the points and their inputs. The fast kernel takes no rate above 1/2."""
        if self.q is None:
            yield _EVERYWHERE, self._with_tags(self.points(), None)
            return
        q, r = self._states(self.q), None if self.r is None else self._states(self.r)
        if q.parties > 3 or (q.parties == 2 and q.known):
            yield _EVERYWHERE, self._with_tags(q, r)
            return

        points, beyond = _as_points(q)
        untagged = None
        if r is not None:
            untagged, untagged_beyond = _as_points(r)
            beyond |= untagged_beyond
        quick = self._with_tags(points, untagged)
        if not beyond.any():
            yield _EVERYWHERE, quick
            return
        for chosen, inputs in ((beyond, self._with_tags(q, r)), (~beyond, quick)):
            if len(numbers := np.flatnonzero(chosen)):
                yield numbers, inputs.take(numbers)

    def _states(self, table: np.ndarray) -> States:
        states = States.symmetric(self.s1, table, self.parties or len(table).bit_length())
        return states if self.d is None else replace(states, d=self.d, x=(table - self.d) / 2)

    def _with_tags(self, all_rounds: Points | States, untagged: Points | States | None) -> Inputs:
        if self.untagged_share is None:
            return all_rounds
        tables = () if self.q is None or self.r is None else (self.q, self.r)
        return Tagged(all_rounds, self.untagged_share, untagged, tables)


def _as_points(states: States) -> tuple[Points, np.ndarray]:
    """Of two or three parties, with where a rate is above 1/2 by more than its rounding."""
    s2, s3, s4 = rates = bit_error_rates(states.q)
    highest = s2 if states.parties == 2 else np.maximum(np.maximum(s2, s3), s4)
    if (highest > 0.5).any():
        s2, s3, s4 = (np.minimum(each, 0.5) for each in rates)
    y_errors = y_error_rates(states.s1, states.d) if states.known else ()
    points = Points(states.s1, s2, s3, s4, y_errors=y_errors, parties=states.parties)
    return points, highest > 0.5 + RESIDUE


def bit_error_rates(q: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """s2, s3 and s4. For two parties, all are their one rate."""
    if len(q) == 2:
        return q[1], q[1], q[1]
    return q[1] + q[3], q[2] + q[3], q[1] + q[2]


def y_error_rates(s1: np.ndarray, d: np.ndarray) -> tuple[np.ndarray, ...]:
    return tuple((s1 + biases).clip(0, 1) for biases in (d[3] + d[1], d[3] + d[2], d[1] + d[2]))


def answer_on_noise(question: Question, noise: Columns, out: Arrays) -> bool:
    """Fill `out`. Returns whether some error rate is out of its range."""
    own = {name: array for name, array in out.items() if name in NOISE_VARIABLES}
    rest = {name: array for name, array in out.items() if name not in own}
    per_round = "key_per_round" if question.counts_rounds else "net_rate"
    if "key_per_pulse" in own and per_round not in rest:
        question = question.asking([*question.variables, per_round])
        rest |= question.allocate(noise.s1.shape, [per_round])

    doubtful = _answer_in_groups(question, noise, rest)
    if doubtful and noise.q is None:
        noise = noise.onto_bounds()
        doubtful = _answer_in_groups(question, noise, rest)
    if "key_per_pulse" in own:
        own["key_per_pulse"][...] = noise.coincidences * rest[per_round]
    if own:
        copy_into(own, _observed(noise, with_pair_error="pair_error" in own))
    return doubtful


def _answer_in_groups(question: Question, noise: Columns, out: Arrays) -> bool:
    doubtful = False
    for points, inputs in noise.groups():
        if points is _EVERYWHERE:
            return answer(question, inputs, out)
        part = question.allocate(points.shape, out)
        if isinstance(inputs, States) and not part.keys().isdisjoint(OF_THREE_PARTIES):
            copy_into(part, _worst_attack(inputs))
        of_the_attack = OF_THREE_PARTIES if isinstance(inputs, States) else ()
        own = replace(question, size=question.size and question.size.take(points))
        doubtful |= answer(own, inputs, {n: a for n, a in part.items() if n not in of_the_attack})
        for name, values in part.items():
            out[name][..., points] = values
    return doubtful


def _worst_attack(states: States) -> Arrays:
    """The case and the Y error rates of three parties, even with a bit error rate above 1/2."""
    q, bias = states.q, 1 - 2 * states.s1
    under_water = np.cumsum([np.zeros_like(bias), *np.sort(q, axis=0)[:3]], axis=0)
    level = ((bias - under_water) / np.arange(4, 0, -1)[:, np.newaxis]).max(axis=0)
    above = q[[3, 1, 2]] > level + RESIDUE
    y_errors = y_error_rates(states.s1, states.d if states.known else np.minimum(q, level))
    case = _CASE_OF_THOSE_ABOVE[np.dot([4, 2, 1], above)]
    return {"case": case, **dict(zip(Y_NAMES, y_errors, strict=True))}


def _observed(noise: Columns, *, with_pair_error: bool) -> Arrays:
    physical = noise.points().physical if noise.q is None else ~np.isnan(noise.q[0])
    found = {"s1": noise.s1, "untagged_share": np.ones(1)}
    for name in ("coincidences", "untagged_share"):
        if getattr(noise, name) is not None:
            found[name] = getattr(noise, name)
    if with_pair_error and noise.q is None:
        found["pair_error"] = np.maximum(np.maximum(*noise.rates[:2]), noise.rates[2])
    elif with_pair_error and noise.q is not None:
        found["pair_error"] = worst_pair_error(noise.q)
    found = {name: np.where(physical, values, np.nan) for name, values in found.items()}
    inverted_z = np.where(physical, noise.inverted_z, NOISE_VARIABLES["inverted_z"].unphysical)
    return found | {"inverted_x": noise.inverted_x, "inverted_z": inverted_z}


def values_on_noise(protocol: Protocol, noise: Columns, names: Sequence[str]) -> Arrays:
    """For one sequence, of noise that is known to be in range."""
    out: Arrays = {}
    for points, inputs in noise.groups():
        if points is _EVERYWHERE:
            return values_of(protocol, inputs, names)
        for name, values in values_of(protocol.take(points), inputs, names).items():
            out.setdefault(name, np.empty(len(noise.s1), values.dtype))[points] = values
    return out


def has_key_on_noise(protocol: Protocol, noise: Columns) -> tuple[np.ndarray, np.ndarray]:
    """Where there is a key, and where the noise is physical. The steps may be `Binf`."""
    if noise.q is None:
        noise = noise.onto_bounds()
    elif protocol.steps.endless:
        errors = worst_pair_error(noise.q)
        if (beyond := errors[errors > 0.5 + RESIDUE]).size:
            raise InputError(
                f"two parties differ in {beyond[0]:.6g} of the rounds, and the limit Binf is "
                "proved only up to 1/2; list some numbers of B-steps instead"
            )
    keyed, physical = np.empty((2, len(noise.s1)), bool)
    for points, inputs in noise.groups():
        keyed[points], physical[points] = has_key_or_limit(protocol, inputs), inputs.physical
    return keyed, physical
