"""The noise at some points, as the router takes it: one `Batch`, in any of four forms."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.kernels.correction import Grouping, grouping_of, row_of_each_pattern
from gridscan.kernels.states import mark_physical, state_tables, worst_pair_errors
from gridscan.paper.conventions import Coarseness
from gridscan.paper.ties import RESIDUE
from gridscan.question.options import Correction
from gridscan.question.settings import ALL_DOUBLES
from gridscan.question.steps import Steps
from gridscan.simd.memory import scratch

EVERYWHERE = slice(None)

_ONE_B_STEP = Steps("B")
_VALUES_AT_ONCE = 1 << 18


class Batch(ABC):
    """Its arrays are contiguous doubles, with the points along their last axis."""

    s1: np.ndarray
    parties: int

    @property
    @abstractmethod
    def physical(self) -> np.ndarray: ...

    @abstractmethod
    def take(self, points: np.ndarray) -> Self: ...

    @abstractmethod
    def states(self, steps: Steps = _ONE_B_STEP) -> States:
        """Whole states that have the same key after these steps, or NaN where none is known."""

    @property
    def known(self) -> bool:
        """Whether Y measurements have left the eavesdropper nothing to choose."""
        return False

    @property
    def has_patterns(self) -> bool:
        """Whether it says which parties' errors come together."""
        return True

    @property
    def four_rates(self) -> Points | None:
        """Itself, if it is just s1 to s4. Those have formulas and searches of their own."""
        return None

    def with_s1(self, s1: np.ndarray) -> Self:
        changed = copy.copy(self)
        changed.s1 = s1
        return changed

    def with_errors_sorted(self) -> Self:
        """With the parties renamed into one order, so that equal results also round alike."""
        return self

    def simplest_forms(self) -> Iterator[tuple[Any, Batch]]:
        """Some of the points and their noise, which is error rates wherever those can say it."""
        yield EVERYWHERE, self

    def witness(self) -> Batch:
        """Noise with at least as much key, and so a quick way to rule a sequence out."""
        return self

    def states_that_fit(self) -> list[States]:
        """No protocol can certify more than any one of these holds."""
        return [self.states()]

    def cheapest_pairs(self) -> np.ndarray:
        """A row of bit error rates for each of the M - 1 pairs that join all most cheaply."""
        parties, q = self.parties, self.states().single_patterns
        differing = grouping_of(parties, len(q), "best_reference").differing
        errors = np.zeros((len(differing), len(self.s1)))
        for pairs, chance in zip(differing.T, q, strict=True):
            errors[pairs > 0] += chance
        between = np.zeros((parties, parties, len(self.s1)))
        between[~np.eye(parties, dtype=bool)] = np.minimum(errors, 1 - errors).clip(0)
        return _minimum_spanning_tree(between)


@dataclass(eq=False)
class Points(Batch):
    """Error rates of one length; or, if `crossed`, every s1 with every column of (s2, s3, s4).

    Only scattered points of three parties may have `y_errors`. For other numbers of `parties`, the
    three bit error rates are equal and all error patterns are alike.
    """

    s1: np.ndarray
    s2: np.ndarray
    s3: np.ndarray
    s4: np.ndarray
    coarse: Coarseness = ALL_DOUBLES
    crossed: bool = False
    y_errors: tuple[np.ndarray, ...] = ()
    parties: int = 3

    @property
    def rates(self) -> tuple[np.ndarray, ...]:
        return self.s1, self.s2, self.s3, self.s4

    @property
    def pattern_count(self) -> int:
        return 2 ** (self.parties - 1)

    @property
    def known(self) -> bool:
        return bool(self.y_errors)

    @property
    def four_rates(self) -> Points | None:
        return None if self.known else self

    @property
    def physical(self) -> np.ndarray:
        """Of scattered points."""
        if self.known:
            return self.states().physical
        marks = np.empty(len(self.s1), np.bool_)
        mark_physical(self.rates, self.coarse, marks.view(np.int8))
        return marks

    @property
    def has_an_independent_party(self) -> np.ndarray:
        return np.count_nonzero(np.equal([self.s2, self.s3, self.s4], 0.5), axis=0) >= 2

    def grouping(self, correction: Correction) -> Grouping:
        return grouping_of(self.parties, 4 if self.parties == 3 else 2, correction)

    def take(self, columns: np.ndarray, s1: np.ndarray | None = None) -> Points:
        """Some columns as scattered points, with another s1 if given."""
        return Points(
            self.s1[columns] if s1 is None else s1,
            self.s2[columns],
            self.s3[columns],
            self.s4[columns],
            self.coarse,
            y_errors=tuple([rates[columns] for rates in self.y_errors]),
            parties=self.parties,
        )

    def with_errors_sorted(self) -> Points:
        if self.known or len(set(self.coarse[1:])) > 1:  # renaming would change other inputs
            return self
        low, high = np.minimum(self.s2, self.s3), np.maximum(self.s2, self.s3)
        middle = np.maximum(low, np.minimum(high, self.s4))
        return replace(self, s2=np.minimum(low, self.s4), s3=middle, s4=np.maximum(high, self.s4))

    def distinct_columns(self) -> tuple[np.ndarray, np.ndarray]:
        """One column for each (s2, s3, s4) of a grid, and which of those each column equals."""
        values = np.unique(self.rates[1:])
        ranks = [np.searchsorted(values, rates) for rates in self.rates[1:]]
        numbers = np.ravel_multi_index(ranks, (len(values),) * 3)
        _, distinct, copies = np.unique(numbers, return_index=True, return_inverse=True)
        return distinct, copies

    def states(self, steps: Steps = _ONE_B_STEP) -> States:
        if self.parties != 3:
            return States.uniform(self.s1, self.s2, self.parties)
        if self.y_errors:
            return States.from_rates([*self.rates, *self.y_errors], self.coarse)
        # B and C can trade places. In one order they round alike, which the census relies on.
        s2, s3 = np.minimum(self.s2, self.s3), np.maximum(self.s2, self.s3)
        alike = self.coarse[1] == self.coarse[2]
        return States.from_rates((self.s1, s2, s3, self.s4) if alike else self.rates, self.coarse)

    def cheapest_pairs(self) -> np.ndarray:
        lowest = np.sort([self.s2, self.s3, self.s4], axis=0)[:2]
        return lowest if self.parties == 3 else lowest[[0] * (self.parties - 1)]


@dataclass(eq=False)
class States(Batch):
    """A row for each pattern: its chance q, and with three bases its bias d and phase errors x.

    Patterns that are equally likely may share a row, as the `grouping` then says.
    """

    s1: np.ndarray
    q: np.ndarray
    d: np.ndarray
    x: np.ndarray
    parties: int

    @classmethod
    def from_patterns(cls, s1: np.ndarray, q: np.ndarray, parties: int | None = None) -> States:
        """With `parties`, row j may have the chance of each pattern in which j stand apart."""
        return cls(s1, q, q[:0], q[:0], parties or len(q).bit_length())

    @classmethod
    def uniform(cls, s1: np.ndarray, sz: np.ndarray, parties: int) -> States:
        """With two bases, the error rate sz for every pair, and all error patterns alike."""
        each_error = 2 * sz / 2 ** (parties - 1)
        q = np.array([(1 - 2 * sz) + each_error, each_error])
        return cls(s1, q, q[:0], q[:0], parties)

    @classmethod
    def from_rates(cls, rates: Sequence[np.ndarray], coarse: Coarseness = ALL_DOUBLES) -> States:
        """Three-party states from s1..s4 or s1..s7."""
        table = np.array(rates, np.float64, order="C")
        q = np.empty((4, table.shape[1]))
        d, x = np.empty((2, 4 if len(table) == 7 else 0, table.shape[1]))
        state_tables(table, coarse, q, d, x)
        return cls(table[0], q, d, x, 3)

    @property
    def known(self) -> bool:
        return len(self.d) > 0

    @property
    def grouping(self) -> Grouping:
        return grouping_of(self.parties, len(self.q))

    @property
    def single_patterns(self) -> np.ndarray:
        """The chances with a row for each pattern, even if some share one."""
        if len(self.q) == 2 ** (self.parties - 1):
            return self.q
        return self.q[row_of_each_pattern(self.parties, len(self.q))]

    @property
    def chance_of_an_error(self) -> np.ndarray:
        return (self.q[1:] * self.grouping.counts[1:, np.newaxis]).sum(axis=0)

    @property
    def physical(self) -> np.ndarray:
        return ~np.isnan((self.d if self.known else self.q)[0])

    def take(self, points: np.ndarray) -> States:
        indices = np.flatnonzero(points) if points.dtype == np.bool_ else points
        s1, q, d, x = (part.take(indices, axis=-1) for part in (self.s1, self.q, self.d, self.x))
        return States(s1, q, d, x, self.parties)

    def states(self, steps: Steps = _ONE_B_STEP) -> States:
        return self

    def simplest_forms(self) -> Iterator[tuple[Any, Batch]]:
        if self.parties > 3 or (self.parties == 2 and self.known):
            return super().simplest_forms()
        return _split(self, *self.as_rates())

    def as_rates(self) -> tuple[Points, np.ndarray]:
        """Of two or three parties, with where a rate is above 1/2 by more than its rounding."""
        s2, s3, s4 = rates = bit_error_rates(self.q)
        highest = s2 if self.parties == 2 else np.maximum(np.maximum(s2, s3), s4)
        if (highest > 0.5).any():
            s2, s3, s4 = (np.minimum(each, 0.5) for each in rates)
        y_errors = y_error_rates(self.s1, self.d) if self.known else ()
        points = Points(self.s1, s2, s3, s4, y_errors=y_errors, parties=self.parties)
        return points, highest > 0.5 + RESIDUE

    def tabulate(
        self, run: Callable[[States, np.ndarray], None], rows: int, *, convolving: bool = False
    ) -> np.ndarray:
        """The table that a kernel fills for the physical points, with NaN for the others.

        Rows that go by weight cannot be convolved, so for that each pattern gets its own.
        """
        table = np.empty((rows, len(self.s1)))
        if not (physical := self.physical).all():
            table[:, ~physical] = np.nan
            table[:, physical] = self.take(physical).tabulate(run, rows, convolving=convolving)
        elif convolving and 2 < len(self.q) < 2 ** (self.parties - 1):
            row = row_of_each_pattern(self.parties, len(self.q))
            at_once = _VALUES_AT_ONCE // len(row)
            for start in range(0, len(self.s1), at_once):
                part = slice(start, start + at_once)
                q, d, x = (
                    each[row, part] if len(each) else each for each in (self.q, self.d, self.x)
                )
                run(States(self.s1[part], q, d, x, self.parties), table[:, part])
        else:
            run(self, table)
        return table


@dataclass(eq=False)
class Pairwise(Batch):
    """Runs of which only the error rates against the first party are known, a row for each other.

    Without B-steps the rate needs no more, since each party's errors then go their own way.
    """

    s1: np.ndarray
    errors: np.ndarray

    def __post_init__(self) -> None:
        self.parties = len(self.errors) + 1

    @property
    def has_patterns(self) -> bool:
        return False

    @property
    def physical(self) -> np.ndarray:
        return np.ones(len(self.s1), bool)

    def take(self, points: np.ndarray) -> Pairwise:
        return Pairwise(self.s1[points], self.errors[:, points])

    def states(self, steps: Steps = _ONE_B_STEP) -> States:
        """Of the first party and the worst other one."""
        worst = self.errors.max(axis=0)
        if self.parties > 2 and steps.power > 1:
            worst = np.full_like(worst, np.nan)
        return States.from_patterns(self.s1, np.array([1 - worst, worst]))

    def witness(self) -> Batch:
        return self.states_that_fit()[-1] if self.parties == 3 else self

    def states_that_fit(self) -> list[States]:
        independent = self.states(Steps())  # as if the others' errors did not depend on theirs
        if self.parties != 3:
            return [independent]
        s2, s3 = self.errors
        with_the_largest_s4 = np.array([1 - s2 - s3, s2, s3, np.zeros_like(s2)])
        return [independent, States.from_patterns(self.s1, with_the_largest_s4)]

    def cheapest_pairs(self) -> np.ndarray:
        return self.errors


@dataclass(eq=False)
class Tagged(Batch):
    """Rounds of which only a `share` is secret. Its `s1` is that of those untagged rounds.

    If their patterns are not known, `share` is a lower bound and `s1` an upper bound.
    """

    all_rounds: Batch
    share: np.ndarray
    untagged: Batch | None = None
    tables: tuple[States, ...] = ()  # both of those as they were given, if that was as patterns

    def __post_init__(self) -> None:
        self.s1, self.parties = self.all_rounds.s1, self.all_rounds.parties

    @property
    def physical(self) -> np.ndarray:
        return self.all_rounds.physical

    def take(self, points: np.ndarray) -> Tagged:
        untagged = self.untagged and self.untagged.take(points)
        tables = tuple(each.take(points) for each in self.tables)
        return Tagged(self.all_rounds.take(points), self.share[points], untagged, tables)

    def states(self, steps: Steps = _ONE_B_STEP) -> States:
        raise AssertionError("the rules refuse whatever needs one state")

    def simplest_forms(self) -> Iterator[tuple[Any, Batch]]:
        if self.parties > 3 or self.all_rounds.four_rates:
            return super().simplest_forms()
        all_rounds, beyond = self.all_rounds.states().as_rates()
        rates = replace(self, all_rounds=all_rounds)
        if self.untagged:
            rates.untagged, untagged_beyond = self.untagged.states().as_rates()
            beyond |= untagged_beyond
        return _split(self, rates, beyond)


def batch_of(arrays: Arrays, parties: int, coarse: Coarseness = ALL_DOUBLES) -> Batch:
    """From s1 to s4, or from s1 and the tables q and perhaps d; and any `untagged_share` and r."""
    rounds: Batch
    if "q" not in arrays:
        rounds = Points(arrays["s1"], arrays["s2"], arrays["s3"], arrays["s4"], coarse)
    elif "d" in arrays:
        q, d = arrays["q"], arrays["d"]
        rounds = States(arrays["s1"], q, d, (q - d) / 2, parties)
    else:
        rounds = States.from_patterns(arrays["s1"], arrays["q"], parties)
    if "r" in arrays:
        untagged = States.from_patterns(arrays["s1"], arrays["r"], parties)
        return Tagged(rounds, arrays["untagged_share"], untagged, (rounds.states(), untagged))
    return Tagged(rounds, arrays["untagged_share"]) if "untagged_share" in arrays else rounds


def _split(whole: Batch, rates: Batch, beyond_half: np.ndarray) -> Iterator[tuple[Any, Batch]]:
    if not beyond_half.any():
        yield EVERYWHERE, rates
        return
    for chosen, batch in ((beyond_half, whole), (~beyond_half, rates)):
        if len(points := np.flatnonzero(chosen)):
            yield points, batch.take(points)


def bit_error_rates(q: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """s2, s3 and s4. For two parties, all are their one rate."""
    if len(q) == 2:
        return q[1], q[1], q[1]
    return q[1] + q[3], q[2] + q[3], q[1] + q[2]


def y_error_rates(s1: np.ndarray, d: np.ndarray) -> tuple[np.ndarray, ...]:
    return tuple((s1 + biases).clip(0, 1) for biases in (d[3] + d[1], d[3] + d[2], d[1] + d[2]))


def worst_pair_error(q: np.ndarray) -> np.ndarray:
    """Between any two parties, from a table with a row for each single pattern."""
    table = np.ascontiguousarray(q).reshape(len(q), -1)
    worst = np.empty(table.shape[1])
    worst_pair_errors(table, worst, scratch(len(q)))
    return worst.reshape(q.shape[1:])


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
