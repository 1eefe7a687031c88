"""The noise and the key of a link: with the best brightness or intensities, and the best steps."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.evaluation.batch import batch_of, worst_pair_error
from gridscan.evaluation.router import allocate, fill, fill_in_simplest_forms
from gridscan.extensions.best_steps import best_candidate
from gridscan.kernels.correction import rows_by_weight
from gridscan.links.optics import COINCIDENCES, PAIR_ERROR, PHASE_ERROR, UNTAGGED_SHARE, Hardware
from gridscan.links.passes import Pass
from gridscan.links.sources import OBSERVED, Observation, Source
from gridscan.question.protocol import Protocol, RunSize
from gridscan.question.settings import of_party
from gridscan.simd.compiler import Kernel, Vector, VectorOut
from gridscan.simd.lanes import WIDTH, any_lane, broadcast, where
from gridscan.simd.line_search import (
    Bracket,
    Trial,
    proposal,
    start_search,
    unfinished,
    update_bracket,
)
from gridscan.simd.memory import load, scratch, slots_of, store

_NO_LIMIT_KEY = -1e6  # a merit below that of every finite key, however far from its first bit
_FAINT = 1e-300
_COST_OF_A_FINITE_KEY = 100
_MOST_TURNS = 8  # of the search through the parties' intensities
_LONGEST_MOVE = 3.0  # of a logarithm, in one line of that search

SLOTS_PER_SEARCH = len(Bracket._fields) + 3 * (len(Trial._fields) - 1)


class Peak(NamedTuple):
    """The best so far, for each link."""

    place: np.ndarray
    merit: np.ndarray


@functools.cache
def _of_each_party(name: str, parties: int) -> tuple[str, ...]:
    return tuple(of_party(name, party) for party in range(parties))


def rows_for(source: Source, parties: int, *, equal_arms: bool) -> int:
    """How many chances describe a link's state. With equal arms, few patterns may stand for all."""
    if parties > 3 and equal_arms and source.is_symmetric:
        return rows_by_weight(parties)
    return 2 ** (parties - 1)


@dataclass(frozen=True)
class Links:
    """Links of one source and one number of parties.

    `values` has a column for each parameter, and for each that a party has of its own.
    """

    source: Source
    parties: int
    values: Arrays
    equal_arms: bool = False
    tuned: tuple[str, ...] = ()  # the parameters whose best values are to be found
    profile: Pass | None = None

    def __len__(self) -> int:
        return len(self.values["distance"])

    @property
    def is_finite(self) -> bool:
        return not self.source.is_tagged and (bool(self.profile) or "pulses" in self.values)

    @property
    def cost_of_each(self) -> int:
        """Roughly the time that one link takes, where one chance of its state takes 1."""
        rows = rows_for(self.source, self.parties, equal_arms=self.equal_arms)
        slices = len(self.profile.shares) if self.profile else 1
        return slices * (rows + _COST_OF_A_FINITE_KEY * self.is_finite)

    def given(self, **values: np.ndarray) -> "Links":
        return replace(self, values=self.values | values)

    def take(self, points: np.ndarray) -> "Links":
        return self.given(**{name: each[points] for name, each in self.values.items()})

    def by_party(self, name: str) -> np.ndarray:
        """A row for each party, or just one if none has its own."""
        names = _of_each_party(name, self.parties)
        if self.values.keys().isdisjoint(names):
            return self.values[name][np.newaxis]
        return np.array([self.values[own if own in self.values else name] for own in names])

    def _fibre_lengths(self) -> np.ndarray:
        lengths = self.by_party("distance")
        if "extra_distance" in self.values:
            return lengths + self.by_party("extra_distance")
        return lengths

    def observe(self) -> Arrays:
        """What `batch_of` takes, the `coincidences`, and the `pair_error` if it costs nothing."""
        tables = {name: self.by_party(name) for name in Hardware._fields}
        tables["distance"] = self._fibre_lengths()
        if self.source.tuned in self.source.by_arm:
            tables[self.source.tuned] = self.by_party(self.source.tuned)
        rows = rows_for(self.source, self.parties, equal_arms=self.equal_arms)
        out, q = np.empty((3, len(self))), np.empty((rows, len(self)))
        r = np.empty_like(q) if self.source.is_tagged else q[:0]
        self.source.observe(self.values | tables, self.parties, Observation(out, q, r))

        noise = {"s1": out[PHASE_ERROR], "q": q, "coincidences": out[COINCIDENCES]}
        if self.source.is_tagged:
            return noise | {"untagged_share": out[UNTAGGED_SHARE], "r": r}
        return noise | {"pair_error": out[PAIR_ERROR]}

    def best_key(self, candidates: Sequence[Protocol]) -> Arrays:
        return best_candidate(candidates, self.key, by="key_per_pulse")

    def key(self, protocol: Protocol) -> Arrays:
        best = self._best_values(protocol) if self.tuned else {}
        found = self.given(**best)._with_the_best_cut(protocol, in_full=True) | best
        if "pulse_rate" in self.values:
            found["key_per_second"] = found["key_per_pulse"] * self.values["pulse_rate"]
        return found

    def _with_the_best_cut(self, protocol: Protocol, *, in_full: bool) -> Arrays:
        if self.profile is None:
            return self._key_of(protocol, self.observe(), in_full=in_full)
        profile, numbers = self.profile, np.arange(len(self))
        slices = self.take(numbers.repeat(len(profile.shares)))
        losses = slices.by_party("extra_loss") + np.tile(profile.losses, len(self))
        slices = slices.given(**{of_party("extra_loss", at): row for at, row in enumerate(losses)})
        cuts = self.take(numbers.repeat(len(profile.cuts)))
        pulses = profile.total * (cuts.values["pulse_rate"] if profile.is_in_seconds else 1)
        cuts = cuts.given(pulses=np.broadcast_to(pulses, len(cuts)))

        found = cuts._key_of(protocol, profile.pooled(slices.observe()), in_full=in_full)
        best = found["merit"].reshape(len(self), -1).argmax(axis=1)
        found = {name: each[numbers * len(profile.cuts) + best] for name, each in found.items()}
        return found | {"loss_cutoff": profile.cutoffs[best], "slices_used": profile.cuts[best]}

    def _key_of(self, protocol: Protocol, noise: Arrays, *, in_full: bool) -> Arrays:
        """Unless `in_full`, only a `merit` is sure to be there.

        That rises with the key, and also as one comes closer to having a key.
        """
        if self.source.is_tagged:
            found = self._of_weak_pulses(protocol, noise, in_full=in_full)
        elif "pulses" in self.values:
            found = self._finite(protocol, noise)
        else:
            found = self._values(protocol, noise, ["net_rate", "has_key"])
            found["key_per_pulse"] = noise["coincidences"] * found["net_rate"]
            found["merit"] = np.where(found["has_key"], found["key_per_pulse"], -noise["s1"])
        if not in_full:
            return found
        if "pair_error" not in noise:
            found["pair_error"] = worst_pair_error(noise["q"])
        found["has_key"] &= (self.by_party("detector_efficiency") > 0).all(axis=0)
        return found | {name: noise[name] for name in OBSERVED if name in noise}

    def _values(self, protocol: Protocol, noise: Arrays, names: Sequence[str]) -> Arrays:
        batch = batch_of(noise, self.parties)
        fill_in_simplest_forms(fill, protocol, batch, found := allocate(batch, names))
        return found

    def _of_weak_pulses(self, protocol: Protocol, noise: Arrays, *, in_full: bool) -> Arrays:
        """With a merit from logarithms, which finds a key however narrow its window or small."""
        names = ["log2_gain", "log2_cost", "survival"]
        found = self._values(protocol, noise, [*names, "net_rate", "has_key"] if in_full else names)
        with np.errstate(all="ignore"):  # each formula is used only where it holds
            margin = found["log2_gain"] - found["log2_cost"]
            kept = np.maximum(noise["coincidences"], _FAINT) * (1 - np.exp2(-margin))
            log2_key = found["log2_gain"] + np.log2(np.maximum(kept * found["survival"], _FAINT))
            found["merit"] = np.where(margin > 0, 1 / (1 - log2_key), np.fmax(margin, -1e300))
        if in_full:
            found["key_per_pulse"] = noise["coincidences"] * found["net_rate"]
        return found

    def _finite(self, protocol: Protocol, noise: Arrays) -> Arrays:
        pulses = self.values["pulses"]
        rounds = np.maximum(pulses * noise["coincidences"] * (1 - 1e-12), 1)
        size = RunSize(rounds=rounds, epsilon=self.values["epsilon"], unsifted=True)
        names = ("key_length", "has_key", "x_tests", "z_tests", "merit")
        found = self._values(replace(protocol, size=size), noise, names)
        return found | {
            "key_per_pulse": found["key_length"] / pulses,
            "x_chance": (found["x_tests"] / rounds) ** (1 / self.parties),
            "merit": np.maximum(found["merit"], _NO_LIMIT_KEY * (1 + noise["s1"])),
        }

    def _merit(self, protocol: Protocol, logarithms: np.ndarray) -> np.ndarray:
        """With a row of `logarithms` for each tuned parameter."""
        tried = self.given(**dict(zip(self.tuned, np.exp(logarithms), strict=True)))
        return tried._with_the_best_cut(protocol, in_full=False)["merit"]

    def _best_values(self, protocol: Protocol) -> Arrays:
        """Where none give a key, those that come closest. Any values are safe."""
        low, high = np.log(self.source.tuned_between)
        guesses = self._first_guesses()
        if len(self.tuned) > 1:
            best = self._best_intensities(protocol, guesses)
        else:
            tolerance = 1e-3 if self.is_finite else self.source.tolerance
            merit = functools.partial(self._merit, protocol)
            start = Peak(guesses[0], merit(guesses))
            top = peak(lambda x: merit(x[np.newaxis]), start, low, high, tolerance)
            best = top.place[np.newaxis]
        return dict(zip(self.tuned, np.exp(best), strict=True))

    def untuned(self) -> "Links":
        """With first guesses in place of the best values."""
        guesses = np.exp(self._first_guesses()) if self.tuned else ()
        return replace(self.given(**dict(zip(self.tuned, guesses, strict=True))), tuned=())

    def _first_guesses(self) -> np.ndarray:
        """A row of logarithms for each tuned parameter. Arms bring equal light together."""
        guess = np.full((1, len(self)), np.log(self.source.first_guess))
        if len(self.tuned) == 1:
            return guess
        own = [p for p in range(self.parties) if of_party(self.source.tuned, p) in self.tuned]
        losses = self._log_losses()[own]
        return (guess + losses - losses.max(axis=0)).clip(*np.log(self.source.tuned_between))

    def _best_intensities(self, protocol: Protocol, guesses: np.ndarray) -> np.ndarray:
        """The logarithms of the parties' intensities, by searches along one line at a time.

        Each turn scales all the intensities together, then varies each alone, and then goes further
        in the direction of the whole turn.
        """
        low, high = np.log(self.source.tuned_between)
        best = guesses.copy()

        def improved(links: Links, start: Peak, direction: np.ndarray) -> Peak:
            def moved(length: np.ndarray) -> np.ndarray:
                return (start.place + length * direction).clip(low, high)

            def merit(length: np.ndarray) -> np.ndarray:
                return links._merit(protocol, moved(length))

            here = Peak(np.zeros(len(links)), start.merit)
            top = peak(merit, here, -_LONGEST_MOVE, _LONGEST_MOVE, 1e-3)
            return Peak(moved(top.place), top.merit)

        points, merits = np.arange(len(self)), self._merit(protocol, best)
        for _ in range(_MOST_TURNS):
            links = self.take(points)
            found = start = Peak(best[:, points], merits[points])
            for direction in (np.ones(len(best)), *np.eye(len(best))):
                found = improved(links, found, direction[:, np.newaxis])
            best[:, points], now = improved(links, found, found.place - start.place)
            gaining = now - merits[points] > 1e-7 * np.abs(now)
            merits[points], points = now, points[gaining]
            if not len(points):
                break
        return best

    def _log_losses(self) -> np.ndarray:
        """For each party, minus the logarithm of its transmission, in a pass at its best slice."""
        in_the_fibre = self.by_party("attenuation") * self._fibre_lengths()
        decibels = in_the_fibre + self.by_party("extra_loss")
        if self.profile:
            decibels = decibels + self.profile.losses[:, :1]
        return np.broadcast_to(decibels * np.log(10) / 10, (self.parties, len(self)))


@Kernel
def next_trials(
    low: float,
    high: float,
    tolerance: float,
    first: bool,
    x: VectorOut,
    values: Vector,
    work: VectorOut,
) -> bool:
    """Take the `values` at `x`, and put in `x` the next trials, or the best where none is needed.

    `work` keeps the searches between calls. Returns whether any is unfinished.
    """
    zero, going = broadcast(0.0), False
    searches, close = (
        slots_of(work, 0, start_search(zero, zero, Trial(zero, zero))),
        zero + tolerance,
    )
    for group, start in enumerate(range(0, len(x), WIDTH)):
        trial = Trial(load(x, start), load(values, start))
        if first:
            search = start_search(zero + low, zero + high, trial)
        else:
            search = update_bracket(searches[group], trial, unfinished(searches[group], close))
        searches[group], active = search, unfinished(search, close)
        store(x, start, where(active, proposal(search, close), search.best.x))
        going |= any_lane(active)
    return going


def peak(
    merit: Callable[[np.ndarray], np.ndarray],
    start: Peak,
    low: float,
    high: float,
    tolerance: float,
) -> Peak:
    """Where the merit is highest, which is never worse than at the `start`."""
    trials, work = start.place.copy(), scratch(SLOTS_PER_SEARCH * (len(start.place) // WIDTH + 1))
    values, highest, first = start.merit, start.merit, True
    while next_trials(low, high, tolerance, first, trials, values, work):
        values, first = merit(trials), False
        highest = np.where(values > highest, values, highest)
    return Peak(trials, highest)
