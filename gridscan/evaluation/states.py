"""Whole states of any number of parties, and the two kernels that take them."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.kernels import any_parties as doubles, wide
from gridscan.kernels.grouping import Grouping, grouping_of, row_of_each_pattern
from gridscan.kernels.plan import Plan
from gridscan.kernels.states import state_tables, worst_pair_errors
from gridscan.paper.conventions import FAINT, NEAR_ONE, ROUNDING, TINY_PHASE_ERROR, Coarseness
from gridscan.question.protocol import Protocol
from gridscan.question.ranges import ALL_DOUBLES
from gridscan.question.variables import VARIABLES, Primitives
from gridscan.simd.memory import scratch

_VALUES_AT_ONCE = 1 << 18
NO_STATE = "no state has these Y error rates s5, s6, s7 together with s1..s4"

_OF_THE_KEY = frozenset({"rate", "net_rate", "has_key", "margin"})
_LOGARITHMS = frozenset({"margin", "log2_gain", "log2_cost"})


def why_unphysical(three: dict[str, float]) -> str:
    """Of the three bit error rates among three parties, by name."""
    *others, most = sorted(three, key=three.__getitem__)
    rest = f"{' + '.join(sorted(others))} = {sum(three[name] for name in others):g}"
    return f"unphysical, since {most} = {three[most]:g} exceeds {rest}"


def single_patterns(q: np.ndarray, parties: int) -> np.ndarray:
    """The table with a row for each pattern, even if some shared one."""
    return q if len(q) == 2 ** (parties - 1) else q[row_of_each_pattern(parties, len(q))]


def worst_pair_error(q: np.ndarray) -> np.ndarray:
    """Between any two parties, from a table with a row for each single pattern."""
    table = np.ascontiguousarray(q).reshape(len(q), -1)
    worst = np.empty(table.shape[1])
    worst_pair_errors(table, worst, scratch(len(q)))
    return worst.reshape(q.shape[1:])


@dataclass(frozen=True)
class States:
    """A column for each point and a row for each pattern; d and x have no rows with two bases.

    Patterns that are equally likely may share a row, as the `grouping` then says.
    """

    s1: np.ndarray
    q: np.ndarray
    d: np.ndarray
    x: np.ndarray
    parties: int

    @classmethod
    def from_patterns(cls, s1: np.ndarray, q: np.ndarray) -> "States":
        return cls(s1, q, q[:0], q[:0], len(q).bit_length())

    @classmethod
    def symmetric(cls, s1: np.ndarray, q: np.ndarray, parties: int) -> "States":
        """With two bases. Row j has the chance of each pattern in which j parties stand apart."""
        return cls(s1, q, q[:0], q[:0], parties)

    @classmethod
    def uniform(cls, s1: np.ndarray, sz: np.ndarray, parties: int) -> "States":
        """With two bases, the error rate sz for every pair, and all error patterns alike."""
        each_error = 2 * sz / 2 ** (parties - 1)
        q = np.array([(1 - 2 * sz) + each_error, each_error])
        return cls(s1, q, q[:0], q[:0], parties)

    @classmethod
    def from_rates(cls, rates: Sequence[np.ndarray], coarse: Coarseness = ALL_DOUBLES) -> "States":
        """Three-party states from s1..s4 or s1..s7."""
        table = np.array(rates, np.float64, order="C")
        q = np.empty((4, table.shape[1]))
        d, x = np.empty((2, 4 if len(table) == 7 else 0, table.shape[1]))
        state_tables(table, coarse, q, d, x)
        return cls(table[0], q, d, x, 3)

    @property
    def known(self) -> bool:
        """Whether Y measurements have left the eavesdropper nothing to choose."""
        return len(self.d) > 0

    @property
    def grouping(self) -> Grouping:
        return grouping_of(self.parties, len(self.q))

    @property
    def single_patterns(self) -> np.ndarray:
        return single_patterns(self.q, self.parties)

    @property
    def chance_of_an_error(self) -> np.ndarray:
        return (self.q[1:] * self.grouping.counts[1:, np.newaxis]).sum(axis=0)

    @property
    def physical(self) -> np.ndarray:
        return ~np.isnan((self.d if self.known else self.q)[0])

    def take(self, points: np.ndarray) -> "States":
        indices = np.flatnonzero(points) if points.dtype == np.bool_ else points
        s1, q, d, x = (part.take(indices, axis=-1) for part in (self.s1, self.q, self.d, self.x))
        return States(s1, q, d, x, self.parties)

    def run_kernels(self, protocol: Protocol, names: Collection[str]) -> Arrays:
        """By the paper's bound: in doubles, and by the wide kernel where those leave a doubt."""
        if self.known:
            return self.run_wide_kernel(protocol)
        return self.settle(protocol, self.run_in_doubles(protocol), names)

    def settle(self, protocol: Protocol, after: Arrays, names: Collection[str]) -> Arrays:
        """The variables `names`, from what doubles have found `after` the steps."""
        plan = Plan.of(protocol.steps.runs, protocol.f, 2 ** (self.parties - 1), ALL_DOUBLES, names)
        results, doubted = results_in_doubles(after, plan, names)
        if doubted.any():
            settled = self.take(doubted).run_wide_kernel(protocol)
            for name, values in results.items():
                values[doubted] = settled[name]
        return results

    def run_wide_kernel(self, protocol: Protocol, *, cancelling: bool = False) -> Arrays:
        """Every variable that depends on the steps, by the paper's bound.

        `cancelling` saves a first try, for points whose gain and cost are known to be close.
        """
        table = self._wide_table(protocol, with_correlations=cancelling)
        results: Arrays = dict(zip(wide.ROWS, table, strict=True))
        if not cancelling:
            rounding = ROUNDING * protocol.steps.power
            cancelled = (results["phase_bias"] > 0.5) & (np.abs(results["rate"]) < rounding)
            if cancelled.any():
                again = self.take(cancelled)
                table[:, cancelled] = again._wide_table(protocol, with_correlations=True)
        results["has_key"] = results["has_key"] > 0
        return results

    def run_in_doubles(self, protocol: Protocol) -> Arrays:
        def run(states: States, out: np.ndarray) -> None:
            s1, q = map(np.ascontiguousarray, (states.s1, states.q))
            grouping = grouping_of(self.parties, len(q), protocol.correction)
            work = scratch(doubles.slots_for(grouping))
            doubles.pattern_rates(s1, q, grouping, protocol.steps.runs, protocol.f, out, work)

        table = self.tabulate(run, len(doubles.ROWS), convolving=_convolves(protocol))
        return dict(zip(doubles.ROWS, table, strict=True))

    def _wide_table(self, protocol: Protocol, *, with_correlations: bool) -> np.ndarray:
        def run(states: States, out: np.ndarray) -> None:
            state = map(np.ascontiguousarray, (states.s1, states.q, states.d, states.x))
            grouping = grouping_of(self.parties, len(states.q), protocol.correction)
            steps = (protocol.steps.runs, protocol.f, with_correlations)
            wide.wide_rates(*state, grouping, *steps, out, scratch(wide.slots_for(grouping)))

        convolving = with_correlations or _convolves(protocol)
        return self.tabulate(run, len(wide.ROWS), convolving=convolving)

    def tabulate(
        self, run: Callable[["States", np.ndarray], None], rows: int, *, convolving: bool = False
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


def _convolves(protocol: Protocol) -> bool:
    """Only a B-step or joint decoding needs to know which errors a P-step brings together."""
    steps = protocol.steps
    return steps.mixed_order or (protocol.correction == "joint" and "P" in steps.letters)


def results_in_doubles(
    after: Arrays, plan: Plan, names: Collection[str]
) -> tuple[Arrays, np.ndarray]:
    """Those of the variables `names` that depend on the steps, and where any is in doubt."""
    gain, cost = after["gain"], after["cost"]
    rate = gain - cost
    formulas = {
        "rate": lambda: rate,
        "has_key": lambda: rate > 0,
        "net_rate": lambda: after["survival"] * np.maximum(rate, 0),
        "margin": lambda: np.log2(gain / cost),
        "log2_gain": lambda: np.log2(gain),
        "log2_cost": lambda: np.log2(cost),
        "phase_error": lambda: (1 - after["phase_bias"]) / 2,
    }
    results = {name: after[name] for name in names if name in after}
    with np.errstate(all="ignore"):  # only at points that are in doubt
        results |= {name: formulas[name]() for name in names if name in formulas}

    doubted = np.zeros(len(rate), bool)
    if not _OF_THE_KEY.isdisjoint(names):
        rounding = np.where(gain > NEAR_ONE, plan.rounding_near_one, plan.rounding)
        doubted |= (np.abs(rate) < rounding * gain) | (np.maximum(gain, cost) < FAINT)
    if not _LOGARITHMS.isdisjoint(names):
        doubted |= np.minimum(gain, cost) < FAINT
    if "phase_error" in names:
        doubted |= results["phase_error"] < TINY_PHASE_ERROR
    return results, doubted


RAISED_BY_A_BETTER_GAIN = frozenset({"log2_gain", "rate", "net_rate", "margin", "has_key"})


def raise_to_gain(log2_gain: np.ndarray, paper: Arrays, out: Arrays) -> None:
    """Improve the paper's results in `out`, given its `log2_cost` and perhaps its `survival`."""
    better = Primitives(
        log2_gain=log2_gain, log2_cost=paper["log2_cost"], survival=paper.get("survival", np.nan)
    )
    with np.errstate(invalid="ignore", under="ignore"):
        for name in RAISED_BY_A_BETTER_GAIN.intersection(out):
            formula = VARIABLES[name].formula if name in VARIABLES else None
            out[name][...] = np.fmax(out[name], formula(better) if formula else log2_gain)
