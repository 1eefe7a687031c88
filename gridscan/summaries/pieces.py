"""A block's points, a few at a time, so that memory does not grow with a block."""

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.evaluation.batch import Points
from gridscan.evaluation.on_grids import Rows, answer_on_grid
from gridscan.evaluation.s1_threshold import count_keys
from gridscan.question.question import Question
from gridscan.scans.blocks import Blocks
from gridscan.scans.grid import GridSpace, crossed
from gridscan.scans.job import Space
from gridscan.summaries.columns import Columns
from gridscan.summaries.partial import Block

Cutout = tuple[slice | np.ndarray, slice | np.ndarray]  # some rows and columns of a grid

_IN_THE_CACHE = 1 << 18  # values
_IN_A_BOX = 1 << 21  # points, which share the calls of a model or of a user's function
_MOST_POINTS = 1 << 22
_FEWEST_POINTS = 1 << 15
_MOST_ROWS = 1 << 12
_LOWEST_SHARE = 0.8  # of the height of the first column in a piece, which the others must reach


class Piece(NamedTuple):
    """Points laid out as a table. Each axis of the space runs along its rows or its columns."""

    values: Arrays  # with any dimension for the steps, and then those two
    shape: tuple[int, int]
    rows: Arrays  # the positions of each on the axes
    columns: Arrays


def boxes_in(block: Block, space: Space, question: Question) -> Iterator[Block]:
    """Smaller blocks that cover its physical points."""
    shape = tuple(map(len, block.values()))
    if not shape:
        yield block
        return
    share = -(-math.prod(shape) // _IN_A_BOX)
    # With many rows a box has few columns, and so few that are unphysical.
    rows = _MOST_ROWS if isinstance(space, GridSpace) else space.workload(question).rows
    boxes = Blocks.plan(shape, question.bytes_per_point, rows, share)
    for region in map(boxes.region, range(len(boxes))):
        box = {axis: each[part] for (axis, each), part in zip(block.items(), region, strict=True)}
        if isinstance(space, GridSpace) and "s2" in box:
            box = _around_physical_columns(box, space.axes)
        if all(map(len, box.values())):
            yield box


def _around_physical_columns(box: Block, axes: Arrays) -> Block:
    names = ("s2", "s3", "s4")
    columns = crossed(np.empty(0), [axes[name][box[name]] for name in names])
    physical = columns.with_s1(np.zeros(len(columns.s2))).physical
    physical = physical.reshape([len(box[name]) for name in names])
    others = {"s2": (1, 2), "s3": (0, 2), "s4": (0, 1)}
    return box | {name: box[name][physical.any(axis=others[name])] for name in names}


def values_in(box: Block, space: Space, question: Question, names: Collection[str]) -> Arrays:
    """The variables `names` of the question, by those names."""
    found = question.allocate(tuple(map(len, box.values())), names)
    if found:
        in_the_space = dict(zip(question.variables, space.variables(question), strict=True))
        axes = {axis: space.axes[axis][positions] for axis, positions in box.items()}
        space.fill(question, axes, {in_the_space[name]: each for name, each in found.items()})
    return found


def as_a_table(box: Block, values: Arrays) -> Piece:
    """With about as many rows as columns, so that their positions cost little."""
    axes, shape = list(box), tuple(map(len, box.values()))
    split = min(range(len(shape) + 1), key=lambda at: math.prod(shape[:at]) + math.prod(shape[at:]))
    table = (math.prod(shape[:split]), math.prod(shape[split:]))

    def positions(names: list[str]) -> Arrays:
        meshes = np.meshgrid(*(box[name] for name in names), indexing="ij")
        return {name: mesh.ravel() for name, mesh in zip(names, meshes, strict=True)}

    flat = {n: a.reshape(*a.shape[: a.ndim - len(shape)], *table) for n, a in values.items()}
    return Piece(flat, table, positions(axes[:split]), positions(axes[split:]))


def points_in_a_piece(space: Space, question: Question) -> int:
    work = space.workload(question)
    if work.pace == "quick":
        return max(_IN_THE_CACHE // question.sequences.results_per_point, _FEWEST_POINTS)
    return min(max(work.least_points, _IN_THE_CACHE), _MOST_POINTS)


def whole_columns(grid: Points, size: int) -> Iterator[Cutout]:
    """Cut-outs of about this `size` that cover every point."""
    height = min(len(grid.s1), _MOST_ROWS)
    width = max(size // height // 64, 1) * 64
    for left in range(0, len(grid.s2), width):
        for top in range(0, len(grid.s1), height):
            yield slice(top, top + height), slice(left, left + width)


def as_far_as_keys(
    grid: Points, rows: Rows, question: Question, size: int
) -> tuple[list[Cutout], np.ndarray]:
    """Cut-outs that cover every key, and how many of the lowest s1 they cover in each.

    Columns with about as many keys go together.
    """
    keys = np.max([count_keys(each, grid, rows.s1)[0] for each in question.protocols], 0)
    keyed = np.flatnonzero(keys)
    heights = keys[keyed].astype(np.min_scalar_type(len(rows.order)))  # which sort quickly
    order = np.argsort(heights, kind="stable")
    keyed, heights, end = keyed[order], heights[order], len(keyed)
    cutouts: list[Cutout] = []
    while end:
        height = int(heights[end - 1])
        alike = end - int(np.searchsorted(heights, math.ceil(_LOWEST_SHARE * height)))
        width = min(max(alike, _FEWEST_POINTS // height), max(size // height, 1), end)
        chosen, end = keyed[end - width : end], end - width
        keys[chosen] = height
        cutouts.append((rows.order[:height], chosen))
    return cutouts, keys


def piece_of(
    columns: Columns, at_s1: np.ndarray, cutout: Cutout, question: Question, names: Collection[str]
) -> Piece:
    (s1, s2, s3, s4), (rows, chosen) = columns.points.rates, cutout
    grid = Points(
        s1[rows], s2[chosen], s3[chosen], s4[chosen], crossed=True, parties=columns.points.parties
    )
    found = question.allocate(shape := (len(grid.s1), len(grid.s2)), names)
    answer_on_grid(question, grid, found)
    positions = {axis: each[chosen] for axis, each in columns.positions.items()}
    return Piece(found, shape, {"s1": at_s1[rows]}, positions)
