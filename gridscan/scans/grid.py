"""A grid of error rates: as users give it, and as the space of a job."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays, whole_number
from gridscan.evaluation.batch import Points
from gridscan.evaluation.on_grids import answer_on_grid
from gridscan.evaluation.workload import (
    is_quick,
    least_points_of_a_scan,
    least_points_of_a_surface,
    optimises_each_threshold,
    tries_many_sequences,
)
from gridscan.question.asking import ask, ask_on_grid
from gridscan.question.axes import MAX_AXIS_LENGTH, AxisLike, axis_spec, parse_axis
from gridscan.question.question import Purpose, Question
from gridscan.question.settings import RATE_AXES
from gridscan.scans.job import KINDS, Job, Space, Workload, in_columns, purpose_of
from gridscan.scans.provenance import Spec, job_keywords

if TYPE_CHECKING:
    from gridscan.scans.sweep import Sweep

_ROWS = 128  # enough values of s1 to pay for the work that they share


class Grid:
    """Every combination of the values along some axes of error rates.

    An axis is one value, an array, a comma-separated list, "START:STOP:COUNT" with both ends
    included, or "START:STOP:COUNT:log" for equal ratios. Values lie from 0 to 0.5, and in text they
    may be fractions or percentages.

    Parameters
    ----------
    s1 : axis_like, optional
        Phase error rates. A surface needs none.
    s2, s3, s4 : axis_like, optional
        Bit error rates of the pairs A-B, A-C and B-C.
    sz : axis_like, optional
        One bit error rate for every pair, in place of `s2`, `s3` and `s4`.

    Raises
    ------
    InputError
        If an axis is invalid or missing, or if `sz` is given with one of those that it replaces.

    Examples
    --------
    >>> Grid(s1="0:0.5:501", sz="1/60,5%").shape
    (501, 2)
    """

    def __init__(
        self,
        s1: AxisLike | None = None,
        s2: AxisLike | None = None,
        s3: AxisLike | None = None,
        s4: AxisLike | None = None,
        *,
        sz: AxisLike | None = None,
    ) -> None:
        given = {"s1": s1, "s2": s2, "s3": s3, "s4": s4, "sz": sz}
        missing = [name for name in ("s2", "s3", "s4") if given[name] is None]
        if sz is not None and len(missing) < 3:
            raise InputError("sz stands for s2 = s3 = s4, so it cannot be given with any of them")
        if sz is None and missing:
            raise InputError(f"the grid has no {', '.join(missing)}; give s2, s3 and s4, or sz")
        self._axes = {n: parse_axis(axis, n) for n, axis in given.items() if axis is not None}

    @classmethod
    def cube(cls, points: int = 31) -> Grid:
        """Make the grid with the same values from 0 to 1/2 on each of the four axes.

        Parameters
        ----------
        points : int, default 31
            Number of values on each axis. The paper's census has 31.

        Returns
        -------
        Grid
            The grid, which has ``points**4`` points.

        Examples
        --------
        >>> Grid.cube(31).size
        923521
        """
        return cls(*[full_axis(points)] * 4)

    @property
    def axes(self) -> MappingProxyType[str, np.ndarray]:
        """The values along each axis, in the order of a dataset's dimensions."""
        return MappingProxyType(self._axes)

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return tuple(len(values) for values in self._axes.values())

    @property
    def size(self) -> int:
        """The number of points."""
        return math.prod(self.shape)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and self._specs() == other._specs()

    def __hash__(self) -> int:
        return hash(self._specs())

    def __repr__(self) -> str:
        return f"Grid({', '.join(f'{name}={spec!r}' for name, spec in self._specs())})"

    def _specs(self) -> tuple[tuple[str, str], ...]:
        return tuple((name, axis_spec(values)) for name, values in self._axes.items())


def full_axis(points: int) -> str:
    return f"0:0.5:{whole_number(points, 'the points per axis', 2, MAX_AXIS_LENGTH)}"


def job_for(grid: Grid | Sweep, purpose: Purpose, **asked: Any) -> Job:
    """`asked` has the `dtype`, `along` and the keywords of `ask_on_grid`."""
    if isinstance(grid, Grid):
        return _grid_job(grid.axes, purpose, **asked)
    from gridscan.scans.model_space import sweep_job  # a grid need not wait for the models
    from gridscan.scans.sweep import Sweep

    if not isinstance(grid, Sweep):
        raise InputError(
            f"expected a Grid, such as Grid.cube(31), or a Sweep, not {type(grid).__name__}"
        )
    return sweep_job(grid, purpose, **asked)


def _grid_job(
    axes: Mapping[str, Any],
    purpose: Purpose,
    *,
    dtype: Any = "float64",
    along: str | None = None,
    parties: Any = None,
    **asked: Any,
) -> Job:
    if along not in (None, "s1"):
        raise InputError(f"the surface of a grid is along s1; only a sweep's is along {along}")
    if purpose == "census":
        question = ask(purpose=purpose, **asked)
    else:
        question = ask_on_grid(purpose=purpose, parties=3 if parties is None else parties, **asked)
    if (question.bases == 3) != bool(question.y_errors):
        raise InputError(
            "a grid has three bases only in a scan with y_errors; a sweep of states or channels "
            "has them anywhere"
        )
    if purpose == "thresholds":
        axes = {name: axis for name, axis in axes.items() if name != "s1"}
    elif "s1" not in axes:
        raise InputError(f"a {KINDS[purpose]} needs a grid with an s1 axis")
    job = Job(GridSpace(axes), question, dtype)
    if job.spec["parties"] != 3 and "sz" not in axes:
        raise InputError(
            "s2, s3 and s4 are the rates of three parties; for any other number, give the grid "
            "the axis sz, on which all error patterns are equally likely"
        )
    return job


class GridSpace(Space):
    """Its noise is its own coordinates."""

    def __init__(self, axes: Mapping[str, Any]) -> None:
        self.axes = {name: parse_axis(axes[name], name) for name in RATE_AXES if name in axes}
        self.meanings = {name: RATE_AXES[name] for name in self.axes}
        self.spec = {"grid": {name: axis_spec(values) for name, values in self.axes.items()}}

    @staticmethod
    def job_from(spec: Spec) -> Job:
        asked = job_keywords(spec)
        return _grid_job(asked.pop("grid"), purpose_of(spec), **asked)

    def fill(self, question: Question, axes: Arrays, out: Arrays) -> None:
        bit_axes = [values for name, values in axes.items() if name != "s1"]
        grid = crossed(axes.get("s1", np.empty(0)), bit_axes, question.parties or 3)
        with in_columns(out, len(bit_axes)) as columns:
            answer_on_grid(question, grid, columns)

    def workload(self, question: Question) -> Workload:
        if "s1" not in self.axes:
            # B and C trading places need only one search between them.
            mirrored = ("s2", "s3") if optimises_each_threshold(question) else ()
            least = least_points_of_a_surface(question)
            return Workload(least_points=least, spanned=mirrored, sequences_apart=True)
        asymptotic = question.asymptotic()
        quick = [name for name in question.variables if is_quick(asymptotic, [name])]
        quick = [name for name in quick if name != "has_key" or not question.counts_rounds]
        are_all_quick = is_quick(question, question.variables)
        work = Workload(
            least_points=least_points_of_a_scan(question),
            rows=_ROWS,
            apart=["case"] if are_all_quick else ["case", *quick],
            sequences_apart=True,
        )
        if tries_many_sequences(question):
            return work._replace(pace="searching")
        if question.bound == "entropy" and not question.size:  # permuted columns share a gain
            return work._replace(blocks_per_thread=1, spanned=self.axes.keys() - {"s1"})
        return work._replace(pace="quick") if are_all_quick else work


def crossed(s1: np.ndarray, bit_axes: Sequence[np.ndarray], parties: int = 3) -> Points:
    """Every s1 with a column for every combination of the bit-error axes, or of sz alone."""
    meshes = [mesh.ravel() for mesh in np.meshgrid(*bit_axes, indexing="ij")]
    s2, s3, s4 = meshes if len(meshes) == 3 else meshes * 3
    return Points(s1, s2, s3, s4, crossed=True, parties=parties)
