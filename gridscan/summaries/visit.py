"""Summarising one block: choosing the points that need a visit, and adding them up."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from gridscan.arrays.checks import Arrays
from gridscan.evaluation.on_grids import Rows, rows_for_thresholds
from gridscan.kernels.census import count_beyond
from gridscan.kernels.summary import Groups
from gridscan.question.question import Question
from gridscan.simd.memory import scratch
from gridscan.summaries import pieces
from gridscan.summaries.columns import MIRROR_CASES, Columns, bands_of, columns_in, of_twins
from gridscan.summaries.partial import Block
from gridscan.summaries.pieces import Piece
from gridscan.summaries.tally import Ranks, Totals

if TYPE_CHECKING:
    from gridscan.summaries.summary import SummarySpace


class Visit:
    def __init__(self, space: SummarySpace, question: Question, block: Block) -> None:
        self._space, self._question, self._block = space, question, block
        self._request, self._axes = space.request, space.inner.axes
        self._class_counts = [each.size for each in space.classes.values()]
        kept_shape = [len(block[axis]) for axis in space.kept]
        sequences = question.sequences.results_per_point if space.per_sequence else 1
        self._shape = (sequences, math.prod(self._class_counts), math.prod(kept_shape))
        self._totals = Totals(self._shape, self._request.edges)
        self._twins: Totals | None = None
        self._ranks = Ranks(self._shape, self._request.ranks)

        # What a position on each axis adds to the number of a group, and to a point's place.
        self._group_steps: Arrays = {}
        for at, axis in enumerate(space.kept):
            steps = self._group_steps[axis] = np.zeros(len(self._axes[axis]))
            steps[block[axis]] = np.arange(kept_shape[at]) * math.prod(kept_shape[at + 1 :])
        lengths = [len(values) for values in self._axes.values()]
        self._strides = {axis: math.prod(lengths[at + 1 :]) for at, axis in enumerate(self._axes)}

        classes = np.arange(self._shape[1], dtype=np.int16).reshape(self._class_counts)
        if "case" in space.classes:
            classes = classes.take(MIRROR_CASES, list(space.classes).index("case"))
        self._mirror_classes = classes.ravel()

    def results(self) -> Arrays:
        if self._space.goes_by_columns(self._question):
            self._visit_columns()
        else:
            self._visit_boxes()
        return self._totals.results(self._twins, self._mirror_classes) | self._ranks.results()

    def _visit_columns(self) -> None:
        space, question, at_s1 = self._space, self._question, self._block["s1"]
        mirrored, size = (
            space.is_symmetric(question),
            pieces.points_in_a_piece(space.inner, question),
        )
        self._twins = Totals(self._shape, self._request.edges) if mirrored else None
        rows = None
        if space.needs_only_keys(question):
            rows = rows_for_thresholds(question, self._axes["s1"][at_s1])
        placed = bool(self._request.ranks or {*space.kept, self._request.of} & {"s2", "s3", "s4"})
        lots = columns_in(
            self._block, self._axes, question.parties or 3, mirrored=mirrored, placed=placed
        )
        for columns in lots:
            if rows:
                cutouts, visited = pieces.as_far_as_keys(columns.points, rows, question, size)
                if self._request.where is None:
                    self._add_beyond(columns, rows, visited)
            for cutout in cutouts if rows else pieces.whole_columns(columns.points, size):
                piece = pieces.piece_of(columns, at_s1, cutout, question, space.needed)
                self._add(piece, have_twins=columns.have_twins)

    def _add_beyond(self, columns: Columns, rows: Rows, visited: np.ndarray) -> None:
        """Beyond its threshold, a column has only zeros."""
        (_, classes, kept), points = self._shape, columns.points
        height = len(rows.order) if "s1" in self._space.kept else 0
        changes = np.zeros((classes * kept // max(height, 1), height + 1), np.int64)
        groups, bands = self._groups_of(columns.positions, len(visited)), bands_of(points.s1)
        count_beyond(
            points.rates, visited, groups, *bands, points.coarse, classes > 1, changes, scratch(2)
        )
        counts = changes
        if height:
            falling = changes[:, :-1].cumsum(axis=1).reshape(classes, -1, height)
            counts = falling[..., np.argsort(rows.order[::-1])].swapaxes(1, 2)
        self._totals_of(columns.have_twins).add_zeros(counts.reshape(classes, kept))

    def _visit_boxes(self) -> None:
        space, question, is_checked = self._space, self._question, False
        witness = space.witness
        names = dict.fromkeys([*space.needed, *filter(None, [witness])])
        for box in pieces.boxes_in(self._block, space.inner, question):
            values = pieces.values_in(box, space.inner, space.asking(question, names), names)
            if witness:
                marks = values[witness]
                values["physical"] = marks > 0 if witness == "case" else ~np.isnan(marks)
            if space.users_functions:
                block = space.dataset_of(question, box, values)
                for role, function in space.users_functions.items():
                    values[role] = function.values_in(block, list(box))
                is_checked = is_checked or self._check_functions(block, box, values)
            self._add(pieces.as_a_table(box, values), have_twins=False)

    def _check_functions(self, block: xr.Dataset, box: Block, values: Arrays) -> bool:
        """At the first physical point and at one in the middle. Returns whether there was any."""
        shape = tuple(map(len, box.values()))
        physical = np.flatnonzero(np.broadcast_to(values.get("physical", True), shape))
        for place in {*physical[:1], *physical[len(physical) // 2 :][:1]}:
            index = tuple(map(int, np.unravel_index(place, shape))) if shape else ()
            for role, function in self._space.users_functions.items():
                function.check_point_alone(block, list(box), values[role], index)
        return len(physical) > 0

    def _add(self, piece: Piece, *, have_twins: bool) -> None:
        (height, width), values = piece.shape, self._quantity(piece)
        of_rows, of_columns = (
            self._groups_of(piece.rows, height),
            self._groups_of(piece.columns, width),
        )
        classes = self._classes(piece)
        for row in range(self._shape[0]):
            own = np.ascontiguousarray(values[row] if values.ndim == 3 else values, np.float64)
            own_classes = classes[row] if classes.ndim == 3 else classes
            groups = Groups(of_rows, of_columns, own_classes, float(self._shape[2]))
            self._totals_of(have_twins).add(row, own, groups)
            if not self._request.ranks:
                continue
            places = [self._places_of(piece.rows, height), self._places_of(piece.columns, width)]
            self._ranks.add(row, own, groups, places)
            if have_twins:
                places[1] = self._places_of(of_twins(piece.columns, self._axes), width)
                mirrored = np.where(own_classes < 0, own_classes, self._mirror_classes[own_classes])
                self._ranks.add(row, own, groups._replace(classes=mirrored), places)

    def _totals_of(self, have_twins: bool) -> Totals:
        return self._twins if have_twins and self._twins else self._totals

    def _quantity(self, piece: Piece) -> np.ndarray:
        if not (axis := self._space.axis_of_the_quantity):
            return piece.values[self._space.key_of("of")]
        values = self._space.quantity_along_its_axis()
        if axis in piece.rows:
            return np.broadcast_to(values[piece.rows[axis], np.newaxis], piece.shape)
        return np.broadcast_to(values[piece.columns[axis]], piece.shape)

    def _classes(self, piece: Piece) -> np.ndarray:
        """Of each point, as `Groups` takes them."""
        classes = None
        for name, codes in self._space.classes.items():
            own = _numbers_of(piece.values[name], codes.values)
            classes = own if classes is None else classes * codes.size + own
        for name in ("physical", self._space.key_of("where")):
            if name in piece.values:
                # All bits are set where a point is left out, which makes its class -1.
                left_out = np.subtract(piece.values[name], 1, dtype=np.int16)
                classes = left_out if classes is None else classes | left_out
        return np.empty((0, 0), np.int16) if classes is None else np.ascontiguousarray(classes)

    def _groups_of(self, positions: Arrays, count: int) -> np.ndarray:
        steps = (
            self._group_steps[n][each] for n, each in positions.items() if n in self._group_steps
        )
        return sum(steps, np.zeros(count))

    def _places_of(self, positions: Arrays, count: int) -> np.ndarray:
        steps = (each * self._strides[axis] for axis, each in positions.items())
        return sum(steps, np.zeros(count))


def _numbers_of(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """The position of each value among some ascending `codes`."""
    if int(codes[-1]) - int(codes[0]) == len(codes) - 1:
        return np.subtract(values, int(codes[0]), dtype=np.int16)
    return np.searchsorted(codes, values).astype(np.int16)
