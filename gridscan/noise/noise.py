"""The noise of 2 to 12 parties, from error rates, patterns, states or channels."""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays, as_real, common_shape, in_units
from gridscan.arrays.labelled import labelled_like, without_labels
from gridscan.evaluation.batch import States, bit_error_rates, worst_pair_error, y_error_rates
from gridscan.evaluation.on_arrays import (
    check_pattern_count,
    checked_patterns,
    dataset_of,
    like_the_inputs,
    named_sizes,
    naming_the_best_steps,
)
from gridscan.noise.operators import KRAUS_DIMS, density_matrices, kraus_operators
from gridscan.noise.physics import Measured, measure_channels, measure_state
from gridscan.noise.points import (
    FOUR_RATES,
    IF_NOT_GIVEN,
    TABLES,
    at_points,
    check_answerable,
    compute_on_noise,
    spread_table,
    tagging_of,
    within_bounds,
)
from gridscan.paper.ties import RESIDUE
from gridscan.question.asking import AT_EACH_POINT, Names, ask, usual_variables
from gridscan.question.docstrings import public
from gridscan.question.options import Search
from gridscan.question.settings import (
    MAX_PARTIES,
    PARTY_LETTERS,
    Y_NAMES,
    coarseness,
    onto_bounds,
    out_of_range,
    rounding_of,
)
from gridscan.question.steps import StepsLike

if TYPE_CHECKING:
    import xarray as xr


class Noise:
    """The noise that 2 to 12 parties share, at one point or at arrays of them.

    It can also be made `from_rates`, `from_state` or `from_channels`. The arguments broadcast, and
    the labels of a DataArray or a Series pass on to the results of `evaluate`.

    Parameters
    ----------
    s1 : array_like
        Phase error rate, which is the QBER of the X parity, from 0 to 0.5.
    patterns : array_like
        Chances of the Z-error patterns along the last axis, which sum to 1. For M parties there are
        2^(M-1). Bit i of the index is set when party i+2 differs from party 1.
    coincidences : array_like, optional
        Sifted rounds for each pulse, from 0 to 1. With them there is a `key_per_pulse`.
    untagged_share : array_like, default 1
        The share of the Z rounds that are secret, such as those in which a laser sent one photon.
        The eavesdropper may know the bits of all the others. If it is below 1, `s1` is the phase
        error rate of the untagged rounds, and the steps are B-steps or a block.
    untagged_patterns : array_like, optional
        The patterns of the untagged rounds. Without them, `untagged_share` is taken as a lower
        bound and `s1` as an upper bound, as a decoy analysis gives them.

    Raises
    ------
    InputError
        If an argument is not numbers, or has the wrong shape. Numbers that belong to no state are
        not an error, and give NaN.

    See Also
    --------
    Sweep : The parameters of a function that returns noise, as axes to scan.

    Examples
    --------
    >>> noise = Noise(0.05, [0.9, 0.02, 0.02, 0, 0.06, 0, 0, 0])
    >>> noise.parties, noise.evaluate("none,B", variables="net_rate").net_rate.values.round(4)
    (4, array([0.3862, 0.194 ]))
    """

    _arrays: Arrays  # either the four rates, or s1 and q; then d, r and any NOISE_VARIABLES
    _biases: Callable[[], np.ndarray] | None = None
    _causes: Sequence[str] = ()  # of the points that are NaN
    _labels: Any = None  # of the points
    _numbers_held = 0  # for each point, by what it was made from
    _rounding = 0.0  # of the narrowest type that it was made from, if that is no double

    def __init__(
        self,
        s1: ArrayLike,
        patterns: ArrayLike,
        *,
        coincidences: ArrayLike | None = None,
        untagged_share: ArrayLike = 1,
        untagged_patterns: ArrayLike | None = None,
    ) -> None:
        share = _unless_one(untagged_share) if untagged_patterns is None else untagged_share
        given = self._unlabelled(
            {"s1": s1, "patterns": patterns},
            coincidences=coincidences,
            untagged_share=share,
            untagged_patterns=untagged_patterns,
        )
        shapes = {n: each.shape[: -1 if "patterns" in n else None] for n, each in given.items()}
        check_pattern_count(given["patterns"].shape)
        common_shape(shapes)
        causes = set(out_of_range({"s1": given["s1"]}))
        arrays = {
            "s1": onto_bounds("s1", given["s1"]),
            "q": _distribution(given, "patterns", causes),
        }
        possible = (arrays["s1"] >= 0) & (arrays["s1"] <= 0.5)
        if "untagged_share" in given:
            arrays["untagged_share"] = share = _share(given, "untagged_share", causes)
            possible = possible & ~np.isnan(share)
        if "untagged_patterns" in given:
            arrays["r"] = _distribution(given, "untagged_patterns", causes)
            possible = possible & _are_among_all_rounds(arrays, causes)
        if not possible.all():
            shape = np.broadcast_shapes(possible.shape, arrays["q"].shape[1:])
            for name in arrays.keys() & {"q", "r"}:
                arrays[name] = np.where(possible, spread_table(arrays[name], shape), np.nan)
        self._causes = sorted(causes)
        self._hold(arrays, given)

    @classmethod
    @public()
    def from_rates(
        cls,
        s1: ArrayLike,
        s2: ArrayLike,
        s3: ArrayLike,
        s4: ArrayLike,
        *,
        coincidences: ArrayLike | None = None,
        untagged_share: ArrayLike = 1,
    ) -> Noise:
        """Make the noise of three parties from their four error rates.

        Parameters
        ----------
        untagged_share : array_like, default 1
            A lower bound on the share of the Z rounds that are secret. `s1` is then an upper bound
            on their phase error rate.

        Returns
        -------
        Noise
            The noise.

        Raises
        ------
        InputError
            If the rates are not numbers, or do not broadcast together.

        Examples
        --------
        >>> Noise.from_rates(0.1, 0.03, 0.04, 0.05).patterns.round(12).tolist()
        [0.94, 0.02, 0.03, 0.01]
        """
        noise = cls.__new__(cls)
        rates = {"s1": s1, "s2": s2, "s3": s3, "s4": s4}
        share = _unless_one(untagged_share)
        given = noise._unlabelled(rates, coincidences=coincidences, untagged_share=share)
        arrays, causes = {name: given[name] for name in FOUR_RATES}, set[str]()
        if "untagged_share" in given:
            arrays["untagged_share"] = _share(given, "untagged_share", causes)
            common_shape({name: array.shape for name, array in arrays.items()})
            if causes:
                arrays["s1"] = np.where(np.isnan(arrays["untagged_share"]), np.nan, arrays["s1"])
        noise._causes = sorted(causes)
        noise._hold(arrays, given)
        return noise

    @classmethod
    @public()
    def from_state(
        cls,
        rho: ArrayLike,
        *,
        bit_order: Literal["left-to-right", "qiskit"] = "left-to-right",
        coincidences: ArrayLike | None = None,
    ) -> Noise:
        """Make the noise of a state that should have been the GHZ state.

        Parties invert outcomes that are mostly wrong, as `inverted_x` and `inverted_z` then say.

        Parameters
        ----------
        rho : array_like
            Density matrices on the last two axes; or a QuTiP Qobj, a Qiskit DensityMatrix or
            Statevector, or lists of those. Qubit 0 of either library is party A.
        bit_order : {"left-to-right", "qiskit"}, default "left-to-right"
            For plain arrays, whether party A has the highest bit of an index, as in `numpy.kron`,
            or the lowest.

        Returns
        -------
        Noise
            The noise, which can be evaluated with two bases or with three.

        Raises
        ------
        InputError
            If a matrix is not Hermitian, positive and of trace 1, to within 1e-4.

        Examples
        --------
        >>> ghz = np.array([1, 0, 0, 0, 0, 0, 0, 1]) / np.sqrt(2)
        >>> noise = Noise.from_state(0.8 * np.outer(ghz, ghz) + 0.2 * np.eye(8) / 8)
        >>> noise.patterns.round(12).tolist()
        [0.85, 0.05, 0.05, 0.05]
        """
        noise = cls.__new__(cls)
        matrices, order = density_matrices(rho, bit_order)
        given = noise._unlabelled({"the state": matrices}, core=2, coincidences=coincidences)
        noise._hold_measured(measure_state(given["the state"], order), given)
        noise._numbers_held = 4**noise.parties
        return noise

    @classmethod
    @public()
    def from_channels(
        cls, channels: Sequence[ArrayLike | None], *, coincidences: ArrayLike | None = None
    ) -> Noise:
        """Make the noise of a GHZ state that has passed through one channel on each arm.

        Parties invert outcomes that are mostly wrong, as `inverted_x` and `inverted_z` then say.

        Parameters
        ----------
        channels : list
            For each party, Kraus operators of the shape ``(..., k, 2, 2)``, such as those of
            `gridscan.channels`; a channel of QuTiP, Qiskit, Aer or Cirq; or None for no noise. The
            leading axes broadcast, or are aligned by their labels.

        Returns
        -------
        Noise
            The noise, which can be evaluated with two bases or with three.

        Raises
        ------
        InputError
            If some operators have the wrong shape, or do not preserve the trace to within 1e-4.

        Examples
        --------
        >>> from gridscan import channels
        >>> noise = Noise.from_channels([None, channels.bit_flip(0.1), channels.dephasing(0.2)])
        >>> noise.s1.round(12).item(), noise.patterns.round(12).tolist()
        (0.2, [0.9, 0.1, 0.0, 0.0])
        """
        if not isinstance(channels, list | tuple) or not 2 <= len(channels) <= MAX_PARTIES:
            found = len(channels) if isinstance(channels, list | tuple) else type(channels).__name__
            raise InputError(
                f"channels must be a list with an entry for each of 2 to {MAX_PARTIES} parties, "
                f"not {found}"
            )
        noise = cls.__new__(cls)
        arms = {
            party: kraus_operators(channel, f"the channel of party {party}")
            for party, channel in zip(PARTY_LETTERS, channels, strict=False)
        }
        given = noise._unlabelled(arms, core=len(KRAUS_DIMS), coincidences=coincidences)
        noise._hold_measured(measure_channels({party: given[party] for party in arms}), given)
        return noise

    def _unlabelled(self, needed: dict[str, Any], *, core: int = 0, **optional: Any) -> Arrays:
        """With a `core`, those that are `needed` are matrices on so many last axes."""
        given = needed | {name: each for name, each in optional.items() if each is not None}
        given = {name: in_units(each, None, name) for name, each in given.items()}
        matrices = dict.fromkeys(needed if core else (), core)
        cores = {"patterns": 1, "untagged_patterns": 1} | matrices
        plain, self._labels = without_labels(given, cores=cores)
        arrays = {n: each if n in matrices else as_real(n, each) for n, each in plain.items()}
        self._rounding = max(rounding_of(each.dtype) for each in arrays.values())
        return arrays

    def _hold_measured(self, measured: Measured, given: Arrays) -> None:
        arrays = measured._asdict()
        self._biases = arrays.pop("biases")
        self._hold(arrays, given)

    def _hold(self, arrays: Arrays, given: Arrays) -> None:
        if "coincidences" in given:
            causes = set(self._causes)
            arrays = arrays | {"coincidences": _share(given, "coincidences", causes)}
            self._causes = sorted(causes)
        self._arrays = arrays
        self._shape = common_shape(
            {
                "patterns" if name == "q" else name: array.shape[name in TABLES :]
                for name, array in arrays.items()
            }
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array of points."""
        return self._shape

    @property
    def parties(self) -> int:
        """The number of parties."""
        return len(self._arrays["q"]).bit_length() if "q" in self._arrays else 3

    @property
    def s1(self) -> NDArray[np.float64]:
        """The phase error rate."""
        return self._given("s1")

    @property
    def patterns(self) -> NDArray[np.float64]:
        """The chances of the Z-error patterns, on the last axis; NaN where no state has them."""
        return np.moveaxis(self._table("q"), 0, -1)

    @property
    def biases(self) -> NDArray[np.float64] | None:
        """Each pattern's chance without a phase error less that with one, if a state gave them."""
        return np.moveaxis(self._table("d"), 0, -1) if self._biases else None

    @property
    def pair_error(self) -> NDArray[np.float64]:
        """The highest bit error rate between any two parties."""
        return self._at_every_point(worst_pair_error(self._table("q")))

    @property
    def error_rates(self) -> dict[str, NDArray[np.float64]]:
        """The rates `s1` to `s4` of three parties, and `s5` to `s7` if a state gave them."""
        if self.parties != 3:
            raise InputError(f"s1 to s7 are for three parties, not {self.parties}; see patterns")
        rates = self._arrays
        if "q" in rates:
            rates = dict(zip(FOUR_RATES, (self.s1, *bit_error_rates(rates["q"])), strict=True))
        if self._biases:
            rates |= zip(Y_NAMES, y_error_rates(self.s1, self._table("d")), strict=True)
        return {n: self._at_every_point(rates[n]) for n in (*FOUR_RATES, *Y_NAMES) if n in rates}

    @property
    def coincidences(self) -> NDArray[np.float64] | None:
        """The sifted rounds for each pulse, if they were given."""
        return self._given("coincidences") if "coincidences" in self._arrays else None

    @property
    def untagged_share(self) -> NDArray[np.float64]:
        """The share of the Z rounds that are secret."""
        return self._given("untagged_share")

    @property
    def untagged_patterns(self) -> NDArray[np.float64] | None:
        """The patterns of those rounds, if they were given."""
        return np.moveaxis(self._table("r"), 0, -1) if "r" in self._arrays else None

    @property
    def inverted_x(self) -> NDArray[np.bool_]:
        """Whether one party inverts their X outcomes, since s1 would otherwise exceed 1/2."""
        return self._given("inverted_x")

    @property
    def inverted_z(self) -> NDArray[np.int16]:
        """The pattern of the parties who invert their Z bits, since some pair mostly differed."""
        return self._given("inverted_z")

    def _given(self, name: str) -> Any:
        return self._at_every_point((IF_NOT_GIVEN | self._arrays)[name])

    def _at_every_point(self, values: Any) -> Any:
        return np.broadcast_to(values, self.shape)[()]

    def _table(self, name: str) -> np.ndarray:
        if name == "d" and self._biases:
            return spread_table(self._biases(), self.shape)
        if name in self._arrays:
            return spread_table(self._arrays[name], self.shape)
        arrays = within_bounds(at_points(self, self.shape))
        states = States.from_rates([arrays[name] for name in FOUR_RATES], coarseness(self._arrays))
        return states.q.reshape(4, *self.shape)

    def __repr__(self) -> str:
        return f"<Noise of {self.parties} parties, shape {self.shape}>"

    @public()
    def evaluate(
        self,
        steps: StepsLike = "B",
        f: float = 1.0,
        variables: Names | None = None,
        *,
        bases: Literal[2, 3] = 2,
        rounds: ArrayLike | None = None,
        epsilon: ArrayLike | None = None,
        x_tests: ArrayLike | None = None,
        z_tests: ArrayLike | None = None,
        threads: int | None = None,
        **options: Unpack[Search],
    ) -> xr.Dataset:
        """Compute chosen variables, such as the net rate or the length of a finite key.

        Parameters
        ----------
        variables : str or list of str, optional
            What to compute; the manual's page on variables lists them. The default is `rate` and
            `net_rate`, with `case` for three parties; or with `rounds`, `key_length` and
            `key_per_round`. `key_per_pulse` is added if there are coincidences.
        bases : {2, 3}, default 2
            Whether the parties measure Z and X, or Y as well. Three need a state or channels.

        Returns
        -------
        xarray.Dataset
            The variables, as `gridscan.evaluate` gives them. With ``steps="best"``, `best_steps`
            names the winner. If parties invert outcomes, `inverted_x` or `inverted_z` says where.

        {Raises}

        {Warns}

        Examples
        --------
        >>> found = Noise.from_rates(0.15, 0.15, 0.15, 0.15).evaluate("best")
        >>> found.best_steps.item(), round(found.net_rate.item(), 6)
        ('B2', 0.001756)
        """
        noise, finite = self, rounds is not None
        if "untagged_share" in self._arrays and np.all(self.untagged_share == 1):
            noise = _with_no_tags(self)
        if not finite and (x_tests is not None or z_tests is not None):
            raise InputError("x_tests and z_tests are for a finite key, so they need rounds")
        sizes = named_sizes(rounds, epsilon, x_tests, z_tests) if finite else {}
        if variables is None:
            usual = usual_variables(
                steps, parties=[noise.parties], finite=finite, tagged=tagging_of(noise)
            )
            variables = [*usual] if finite else [*usual, "net_rate"]
            variables += ["key_per_pulse"] if "coincidences" in noise._arrays else []
        question = ask(
            variables,
            of_noise=True,
            steps=steps,
            f=f,
            parties=noise.parties,
            bases=bases,
            rounds=AT_EACH_POINT if finite else None,
            epsilon=None if finite else epsilon,
            tagged=tagging_of(noise),
            **options,
        )
        check_answerable(noise, question)
        inverted = [name for name in ("inverted_x", "inverted_z") if getattr(noise, name).any()]
        question = naming_the_best_steps(question.asking([*question.variables, *inverted]))

        # The points' numbers stand in for the noise, and so broadcast with the sizes of the run.
        numbers = np.arange(math.prod(noise.shape)).reshape(noise.shape)
        inputs = {"noise": labelled_like(noise._labels, numbers)}
        compute = functools.partial(compute_on_noise, noise, question)
        return dataset_of(like_the_inputs(compute, inputs | sizes, question, threads), question)


def _unless_one(share: Any) -> Any:
    """None for the default, the whole number 1, which says that no round is ever tagged.

    The float 1.0 is kept, since a model may give it at one point and a lower share at the next.
    """
    return None if type(share) is int and share == 1 else share


def _share(given: Arrays, name: str, causes: set[str]) -> np.ndarray:
    shares = onto_bounds("patterns", given[name])
    possible = (shares >= 0) & (shares <= 1)
    if not possible.all():
        causes.add(f"{name} is outside [0, 1]")
    return np.where(possible, shares, np.nan)


def _distribution(given: Arrays, name: str, causes: set[str]) -> np.ndarray:
    if given[name].shape[-1:] != given["patterns"].shape[-1:]:
        raise InputError(f"{name} must have as many chances on its last axis as patterns has")
    table = checked_patterns(np.moveaxis(given[name], -1, 0), causes, name)
    return table / sum(table)


def _are_among_all_rounds(arrays: Arrays, causes: set[str]) -> np.ndarray:
    share, q, r = (arrays[name] for name in ("untagged_share", "q", "r"))
    shape = np.broadcast_shapes(share.shape, q.shape[1:], r.shape[1:])
    excess = (share * spread_table(r, shape) - spread_table(q, shape) * (1 + 1e-12)).max(axis=0)
    if (excess > RESIDUE).any():
        causes.add("a pattern has more untagged rounds than rounds")
    return excess <= RESIDUE


def _with_no_tags(noise: Noise) -> Noise:
    plain = copy.copy(noise)
    plain._arrays = {n: a for n, a in noise._arrays.items() if n not in ("untagged_share", "r")}
    return plain


def stacked(points: Sequence[Noise], shape: tuple[int, ...]) -> Noise:
    """The noise of single points as one array of them."""
    kinds = {(each.parties, tagging_of(each), "coincidences" in each._arrays) for each in points}
    if len(kinds) > 1:
        raise InputError("its parties, coincidences or tagged rounds come and go between points")

    def joined(arrays: list[Any]) -> np.ndarray:
        return np.stack(arrays, axis=-1).reshape((*np.shape(arrays[0]), *shape))

    noise = Noise.__new__(Noise)
    if len({frozenset(each._arrays) for each in points}) == 1:
        arrays = [each._arrays for each in points]
    else:  # made in different ways, so as patterns
        names = {"s1", "inverted_x", "inverted_z"}
        names |= points[0]._arrays.keys() & {"coincidences", "untagged_share"}
        arrays = [{n: getattr(each, n) for n in names} | {"q": each.patterns} for each in points]
    noise._arrays = {name: joined([each[name] for each in arrays]) for name in arrays[0]}
    noise._shape, noise._causes = shape, sorted({c for each in points for c in each._causes})
    noise._numbers_held, noise._rounding = points[0]._numbers_held, points[0]._rounding
    if all(each._biases for each in points):
        noise._biases = lambda: joined([each.biases for each in points])
    return noise
