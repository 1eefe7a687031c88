"""A `Noise` at some of its points: what can be asked of it, and the answers."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING, Any

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays, as_real, warn_of_bad_values
from gridscan.arrays.tasks import Grain, map_points
from gridscan.evaluation import targets
from gridscan.evaluation.answer import answer
from gridscan.evaluation.batch import Batch, Points, batch_of, worst_pair_error
from gridscan.evaluation.noise_threshold import has_key_or_limit
from gridscan.evaluation.on_arrays import with_sizes
from gridscan.evaluation.paper_bound import copy_into
from gridscan.evaluation.router import fill_in_simplest_forms
from gridscan.evaluation.workload import grain_for
from gridscan.paper.ties import RESIDUE
from gridscan.question.protocol import Protocol
from gridscan.question.question import Question, Tagging
from gridscan.question.settings import coarseness, onto_bounds, out_of_range
from gridscan.question.variables import NOISE_VARIABLES

if TYPE_CHECKING:
    from gridscan.noise.noise import Noise

FOUR_RATES = ("s1", "s2", "s3", "s4")
TABLES = ("q", "d", "r")  # which have a row for each pattern, before the axes of the points
IF_NOT_GIVEN: dict[str, Any] = {
    "untagged_share": 1.0,
    "inverted_x": np.False_,
    "inverted_z": np.int16(0),
}
_VALUES_AT_ONCE = 1 << 20


def tagging_of(noise: Noise) -> Tagging:
    if "untagged_share" not in noise._arrays:
        return None
    return "patterns" if "r" in noise._arrays else "bounds"


def check_answerable(noise: Noise, question: Question) -> None:
    if tagging_of(noise) != question.tagged:
        raise InputError(
            "it must give an untagged_share, and untagged_patterns, at every point or at none"
        )
    if question.bases == 3 and not noise._biases:
        raise InputError(
            "three bases need the Y error rates, so make the noise with Noise.from_state or "
            "Noise.from_channels"
        )
    for name in question.variables.keys() & {"coincidences", "key_per_pulse"}:
        if "coincidences" not in noise._arrays:
            raise InputError(f"{name} needs noise that is given its coincidences")


def own_variables(noise: Noise) -> list[str]:
    """What a scan holds by default, so that it can be understood without its model."""
    names = ["s1", "pair_error"]
    names += [
        name for name in ("inverted_x", "inverted_z", "untagged_share") if name in noise._arrays
    ]
    return [*names, "coincidences", "key_per_pulse"] if "coincidences" in noise._arrays else names


def bad_values(noise: Noise) -> list[str]:
    """In words, which of its numbers are outside their range."""
    rates = {name: noise._arrays[name] for name in FOUR_RATES if "q" not in noise._arrays}
    return [*out_of_range(rates), *noise._causes]


def rounding_in(noise: Noise) -> float:
    return noise._rounding


def points_at_once(noise: Noise) -> int:
    """How many points of such noise to hold at a time."""
    rows = len(noise._arrays["q"]) if "q" in noise._arrays else 1
    return max(_VALUES_AT_ONCE // max(rows, noise._numbers_held), 1)


def crossed_points(noise: Noise, shape: tuple[int, ...]) -> Points | None:
    """If it is a grid of valid error rates, with s1 along the first axis and only along that."""
    if noise._arrays.keys() != set(FOUR_RATES) or len(shape) < 2:
        return None
    s1, *rates = (each[(np.newaxis,) * (len(shape) - each.ndim)] for each in noise._arrays.values())
    if s1.size != len(s1) or any(len(each) > 1 for each in rates):
        return None
    if not all(e.dtype == np.float64 and e.min() >= 0 and e.max() <= 0.5 for e in (s1, *rates)):
        return None
    s2, s3, s4 = (np.broadcast_to(each[0], shape[1:]).ravel() for each in rates)
    return Points(np.broadcast_to(s1.ravel(), shape[0]).copy(), s2, s3, s4, crossed=True)


def _with_biases(noise: Noise, bases: int) -> Noise:
    if bases == 2 or "d" in noise._arrays or not noise._biases:
        return noise
    known = copy.copy(noise)
    known._arrays = noise._arrays | {"d": noise._biases()}
    return known


def spread_table(table: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A table at every point of a `shape` to which its points broadcast."""
    new_axes = (np.newaxis,) * (len(shape) + 1 - table.ndim)
    return np.broadcast_to(table[:, *new_axes], (len(table), *shape))


def compute_on_noise(
    noise: Noise, question: Question, inputs: dict[str, Any], threads: int | None
) -> Arrays:
    known, shape, doubts = _with_biases(noise, question.bases), noise.shape or (1,), []

    def fill(columns: list[np.ndarray], out: Arrays) -> None:
        numbers, *sizes = columns
        places = np.unravel_index(numbers.astype(np.intp), shape)
        own = with_sizes(question, dict(zip(list(inputs)[1:], sizes, strict=True)))
        doubts.append(answer_on_noise(own, noise, at_points(known, shape, places=places), out))

    at_once = max(_VALUES_AT_ONCE >> noise.parties, 64)
    grain = Grain(min(grain_for(question).task, at_once // 4), at_once)
    arrays = {name: as_real(name, value) for name, value in inputs.items()}
    results = map_points(fill, question.allocate, arrays, threads, grain)
    warn_of_bad_values(bad_values(noise) if any(doubts) else list(noise._causes))
    return results


def at_points(
    noise: Noise, shape: tuple[int, ...], *, bases: int = 2, places: tuple[Any, ...] = ()
) -> Arrays:
    """Its arrays at every point of a `shape` to which it broadcasts, or at some `places` in that.

    They are contiguous, with the points on their last axis.
    """
    arrays = {}
    for name, values in _with_biases(noise, bases)._arrays.items():
        spread = spread_table(values, shape) if name in TABLES else np.broadcast_to(values, shape)
        rows = (len(values),) if name in TABLES else ()
        dtype = values.dtype if name.startswith("inverted") else np.float64
        arrays[name] = np.ascontiguousarray(spread[..., *places], dtype).reshape(*rows, -1)
    return arrays


def within_bounds(arrays: Arrays) -> Arrays:
    """With any error rates that have rounded past 0 or 1/2 put back."""
    return arrays | {
        name: onto_bounds(name, arrays[name]) for name in FOUR_RATES if "q" not in arrays
    }


def has_key_on_noise(question: Question, noise: Noise, arrays: Arrays) -> list[np.ndarray]:
    """Where it has a key that meets any target, where it is physical, and any `best_steps`.

    The question has one sequence, which may be `Binf`.
    """
    if targets.needs_a_search(question):
        asked, deciding = targets.at_points(question, per_pulse="coincidences" in arrays)
        asked = asked.asking([*asked.variables, "s1"])
        answer_on_noise(asked, noise, arrays, values := asked.allocate(arrays["s1"].shape))
        winners = [values["best_steps"]] if question.sequences.best else []
        return [targets.meets_target(question, values[deciding]), ~np.isnan(values["s1"]), *winners]
    (protocol,) = question.protocols
    if protocol.steps.endless and "q" in arrays:
        errors = worst_pair_error(arrays["q"])
        if (beyond := errors[errors > 0.5 + RESIDUE]).size:
            raise InputError(
                f"two parties differ in {beyond[0]:.6g} of the rounds, and the limit Binf is "
                "proved only up to 1/2; list some numbers of B-steps instead"
            )

    def fill(protocol: Protocol, part: Batch, out: Arrays) -> bool:
        copy_into(out, {"has_key": has_key_or_limit(protocol, part), "physical": part.physical})
        return False

    batch = batch_of(within_bounds(arrays), noise.parties, coarseness(noise._arrays))
    found: Arrays = {name: np.empty(len(batch.s1), bool) for name in ("has_key", "physical")}
    fill_in_simplest_forms(fill, protocol, batch, found)
    return list(found.values())


def answer_on_noise(question: Question, noise: Noise, arrays: Arrays, out: Arrays) -> bool:
    """Fill `out` from its `arrays` at some points. Returns whether a rate is out of its range."""
    own = {name: array for name, array in out.items() if name in NOISE_VARIABLES}
    rest = {name: array for name, array in out.items() if name not in own}
    per_round = "key_per_round" if question.counts_rounds else "net_rate"
    if "key_per_pulse" in own and per_round not in rest:
        question = question.asking([*question.variables, per_round])
        rest |= question.allocate(arrays["s1"].shape, [per_round])

    coarse = coarseness(noise._arrays)
    batch = batch_of(arrays, noise.parties, coarse)
    doubtful = fill_in_simplest_forms(answer, question, batch, rest)
    if doubtful and "q" not in arrays:
        arrays = within_bounds(arrays)
        batch = batch_of(arrays, noise.parties, coarse)
        doubtful = answer(question, batch, rest)
    if "key_per_pulse" in own:
        own.pop("key_per_pulse")[...] = arrays["coincidences"] * rest[per_round]
    if "pair_error" in own and "q" in arrays:
        arrays = arrays | {"pair_error": worst_pair_error(arrays["q"])}
    elif "pair_error" in own:
        arrays = arrays | {"pair_error": np.max([arrays[name] for name in FOUR_RATES[1:]], axis=0)}
    physical = batch.physical if own else True
    for name, array in own.items():
        values = arrays[name] if name in arrays else IF_NOT_GIVEN[name]
        if name != "inverted_x":
            values = np.where(physical, values, NOISE_VARIABLES[name].unphysical)
        array[...] = values
    return doubtful
