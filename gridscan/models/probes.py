"""Trying a model at a few points, for what its fingerprint cannot show.

That is a change in a library, or a point whose noise depends on more than its own parameters.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gridscan._errors import ModelError
from gridscan.arrays.checks import warn_caller
from gridscan.models.function import FileChangedError
from gridscan.models.model import Model, ModelArguments, part_of, shape_of
from gridscan.noise.noise import Noise
from gridscan.noise.points import at_points, bad_values, points_at_once, rounding_in

Summary = list[float] | None  # a few numbers for the noise at a point; None if the model fails

PROBES = 12
_GOLDEN = (math.sqrt(5) - 1) / 2
_AGREEMENT = 1e-10  # since another CPU or library may round otherwise
_MOST_CROSSED_AXES = 3


@dataclass(frozen=True)
class Probes:
    model: Model
    axes: Mapping[str, np.ndarray]  # of every parameter that the model is given

    def values(self, number: int) -> ModelArguments:
        """The first point, the last, and then some that are spread out by irrational steps."""
        values = {}
        for order, (name, axis) in enumerate(self.axes.items()):
            share = number if number < 2 else number * _GOLDEN * math.sqrt(order + 1) % 1
            value = axis[round(share * (len(axis) - 1))]
            values[name] = np.array([value]) if self._is_an_array(name) else value.item()
        return values

    def _is_an_array(self, name: str) -> bool:
        return len(self.axes[name]) > 1 and name != "parties"

    def first_run(self) -> tuple[Model, "Probed"]:
        """By a copy that has cached nothing, so that the same files are read in any process."""
        axes = [(name, each.dtype, each.tobytes()) for name, each in self.axes.items()]
        if self.model.probed and self.model.probed[0] == axes:  # a point may take minutes
            return self.model, self.model.probed[1]
        model = self.model.afresh()
        probed = Probes(model, self.axes).run()
        model.probed = axes, probed
        return model, probed

    def run(self) -> "Probed":
        """A failure is left for the job to meet, so that the blocks before it are kept."""
        summaries: list[Summary] = [None] * PROBES
        files_read, rounding, warned = set(), 0.0, False
        for number in range(PROBES):
            values = self.values(number)
            try:
                noise = self.model.noise_at(values)
            except ModelError as error:
                if not number or isinstance(error, FileChangedError):
                    raise
                continue
            summaries[number] = _summary(noise, values)
            files_read.add(len(self.model.files.digests))
            rounding = max(rounding, rounding_in(noise))
            if not warned and (causes := "; ".join(bad_values(noise))):
                where = f"for the model {self.model.name} at {self.model.place_of(values)}"
                warn_caller(f"{where}, {causes}; results are NaN wherever that is so")
                warned = True
        model = self.model
        return Probed(summaries, rounding, model.parts, model.fingerprint, len(files_read) > 1)

    def check_unchanged(self, then: Sequence[Summary], now: "Probed", since: str) -> None:
        for number, (before, after) in enumerate(zip(then, now.summaries, strict=True)):
            if before is not None and after is not None and not _agree(before, after, now.rounding):
                place = self.model.place_of(self.values(number))
                raise self.model.changed(f"at {place}, its noise is not what it was {since}")

    def check_repeatable(self, probed: "Probed") -> None:
        """Points must have the same noise again, and together as they have one by one."""
        working = [number for number, each in enumerate(probed.summaries) if each is not None]
        for number in working[-2:]:
            values, before = self.values(number), probed.summaries[number] or []
            again = _summary(self.model.noise_at(values), values)
            if not _agree(before, again, probed.rounding):
                raise _two_results(self.model, values)
        if self.model.is_pointwise:
            return
        for together in self._small_grids([self.values(number) for number in working]):
            check_points_alone(self.model, together, self.model.noise_at(together))

    def _small_grids(self, points: Sequence[ModelArguments]) -> list[ModelArguments]:
        """Laid out as a job lays them out: the last few axes crossed, and each axis by itself.

        A block may hold a single value of an axis, and then cannot show what depends on the others.
        """
        arrays, last = list(filter(self._is_an_array, self.axes)), dict(points[-1])
        room = points_at_once(self.model.noise_at(last))

        def crossing(names: Sequence[str], chosen: Sequence[ModelArguments]) -> ModelArguments:
            axes = [
                np.unique([each[name] for each in chosen]) if name in names else last[name]
                for name in arrays
            ]
            return last | dict(zip(arrays, np.ix_(*axes), strict=True))

        lines = [crossing([name], points[: max(room, 2)]) for name in arrays]
        crossed = arrays[-min(_MOST_CROSSED_AXES, room.bit_length()) :]
        return [crossing(crossed, points[-2:]), *lines]


@dataclass(frozen=True)
class Probed:
    """What identifies a model, once it has run at the probes and read its files there."""

    summaries: list[Summary]
    rounding: float  # of the type in which it computes, if that is narrower than a double
    parts: dict[str, str]
    fingerprint: str
    files_vary: bool  # whether it read further files at further points


def check_points_alone(model: Model, values: ModelArguments, together: Noise) -> None:
    """Two points must have the noise by themselves that they had among all these `values`."""
    shape = shape_of(values)
    # The second is off the diagonal, where it also shows axes that the model has exchanged.
    shares = [_GOLDEN if axis % 2 == 0 else 1 - _GOLDEN for axis in range(len(shape))]
    inside = tuple(int(share * length) for share, length in zip(shares, shape, strict=True))
    for index in {(0,) * len(shape), inside} if math.prod(shape) > 1 else ():
        point = part_of(values, tuple(slice(at, at + 1) for at in index))
        alone = _summary(model.noise_at(point), point, bases=2)
        if not _agree(alone, _summary(together, values, index, bases=2), rounding_in(together)):
            raise _two_results(model, point)


def _two_results(model: Model, point: ModelArguments) -> ModelError:
    return ModelError(
        f"the model {model.name} gave two different results at {model.place_of(point)}. A point's "
        "noise must depend on its own parameters alone, and neither on random numbers, nor on "
        "earlier calls, nor on the other points in the arrays"
    )


def _summary(
    noise: Noise, values: ModelArguments, index: tuple[int, ...] = (), *, bases: int = 3
) -> list[float]:
    """Of the only point, or of that at `index`. Patterns are added with weights that all differ."""
    arrays = at_points(noise, shape_of(values), bases=bases, places=index)
    numbers = [arrays[name] for name in ("s1", "s2", "s3", "s4") if name in arrays]
    for table in (arrays[name] for name in ("q", "d", "r") if name in arrays):
        numbers.append(np.dot(1 + np.arange(1, len(table)) * _GOLDEN % 1, table[1:]))
    for name in ("coincidences", "untagged_share"):  # which matter however small
        if name in arrays:
            numbers.append(np.log(np.maximum(arrays[name], 1e-300)))
    return np.ravel(numbers).tolist()


def _agree(first: Sequence[float], second: Sequence[float], rounding: float) -> bool:
    """Relatively, but for the last digits of a rate that is the difference of numbers near 1."""
    return len(first) == len(second) and all(
        math.isclose(one, other, rel_tol=_AGREEMENT + 64 * rounding, abs_tol=1e-14 + 64 * rounding)
        or (math.isnan(one) and math.isnan(other))
        for one, other in zip(first, second, strict=True)
    )
