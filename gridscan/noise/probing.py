"""Trying a model at a few points of its sweep, to tell it from any other model."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gridscan._errors import ModelError
from gridscan.arrays.checks import warn_caller
from gridscan.noise.models import Model, Values, in_words, part_of, shape_of
from gridscan.noise.noise import Noise, bad_values, columns_of, points_at_once

Summary = list[float] | None  # a few numbers for the noise at a point; None if the model fails

PROBES = 12
_GOLDEN = (math.sqrt(5) - 1) / 2
_AGREEMENT = 1e-10  # since another CPU or library may round otherwise
_MOST_CROSSED_AXES = 3


@dataclass(frozen=True)
class Probes:
    model: Model
    axes: Mapping[str, np.ndarray]  # of every parameter that the model is given

    def values(self, number: int) -> Values:
        """The first point, the last, and then some that are spread out by irrational steps."""
        values = {}
        for order, (name, axis) in enumerate(self.axes.items()):
            share = number if number < 2 else number * _GOLDEN * math.sqrt(order + 1) % 1
            value = axis[round(share * (len(axis) - 1))]
            values[name] = np.array([value]) if self._is_an_array(name) else value.item()
        return values

    def _is_an_array(self, name: str) -> bool:
        return len(self.axes[name]) > 1 and name != "parties"

    def summaries(self) -> list[Summary]:
        """A failure is left for the job to meet, so that the blocks before it are kept."""
        found: list[Summary] = [None] * PROBES
        warned = False
        for number in range(PROBES):
            with contextlib.suppress(ModelError):
                noise = self.model.noise_at(values := self.values(number))
                found[number] = _summary(noise, shape_of(values)).ravel().tolist()
                if not warned and (causes := "; ".join(bad_values(noise))):
                    where = f"for the model {self.model.name} at {in_words(values)}"
                    warn_caller(f"{where}, {causes}; results are NaN wherever that is so")
                    warned = True
        return found

    def check_unchanged(self, then: Sequence[Summary], now: Sequence[Summary], since: str) -> None:
        for number, (before, after) in enumerate(zip(then, now, strict=True)):
            if before is not None and after is not None and not _agree(before, after):
                place = in_words(self.values(number))
                raise self.model.changed(f"at {place}, its noise is not what it was {since}")

    def check_repeatable(self, summaries: Sequence[Summary]) -> None:
        """A few points must have the same noise together as they have one by one."""
        together = self._small_grid([n for n in range(PROBES) if summaries[n] is not None][-2:])
        shape = shape_of(together)
        points = [
            part_of(together, tuple(slice(at, at + 1) for at in i)) for i in np.ndindex(shape)
        ]
        try:
            alone = [_summary(self.model.noise_at(each), shape_of(each)) for each in points]
        except ModelError:
            return
        at_once = _summary(self.model.noise_at(together), shape)
        for point, own, among_others in zip(points, alone, at_once, strict=True):
            if not _agree(own.ravel(), among_others):
                raise ModelError(
                    f"the model {self.model.name} gave two different results at {in_words(point)}. "
                    "A point's noise must depend on its own parameters alone, and neither on "
                    "random numbers nor on the other points in the arrays"
                )

    def _small_grid(self, numbers: Sequence[int]) -> Values:
        """Two probes' values along each of a few axes, laid out as a job lays them out."""
        first, second = self.values(numbers[0]), dict(self.values(numbers[-1]))
        arrays = list(filter(self._is_an_array, self.axes))
        room = points_at_once(self.model.noise_at(second)).bit_length()
        crossed = arrays[-min(_MOST_CROSSED_AXES, room) :]
        axes = [
            np.r_[first[name], second[name]] if name in crossed else second[name] for name in arrays
        ]
        return second | dict(zip(arrays, np.ix_(*axes), strict=True))


def _summary(noise: Noise, shape: tuple[int, ...]) -> np.ndarray:
    """A row for each point. Patterns are added with weights that all differ."""
    columns = columns_of(noise, shape, bases=3)
    numbers = [columns.s1, *columns.rates]
    for table in (columns.q, columns.d, columns.r):
        if table is not None:
            numbers.append(np.dot(1 + np.arange(1, len(table)) * _GOLDEN % 1, table[1:]))
    for share in (columns.coincidences, columns.untagged_share):  # which matter however small
        if share is not None:
            numbers.append(np.log(np.maximum(share, 1e-300)))
    return np.transpose(numbers)


def _agree(first: Sequence[float] | np.ndarray, second: Sequence[float] | np.ndarray) -> bool:
    if len(first) != len(second):
        return False
    return np.allclose(first, second, rtol=_AGREEMENT, atol=1e-14, equal_nan=True)
