"""Cutting a grid into numbered blocks, without ever listing them.

On disk a block holds chunks that are near to cubes, so that every line and plane is cheap.
"""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

Region = tuple[Any, ...]  # a slice for each axis

_BLOCK_BYTES = 32 << 20
ENOUGH_BLOCKS = 64  # so that small jobs still share out among threads and shards
FEWEST_POINTS = 1 << 10
_MOST_COLUMNS = 1 << 18  # points along the axes after the rows, each with its own coordinates

_CHUNK_POINTS = 1 << 20  # with fewer, most of the time to write one goes on calling Zarr
# Reading all of a grid, or of a block, takes too little time for its shape to matter.
_SMALL_GRID, _SMALL_BLOCK = 1 << 25, 1 << 15
_LEEWAY = 1.35  # in the length of a chunk, to spare padding at the grid's edge


@dataclass(frozen=True)
class Blocks:
    """Blocks of the shape `chunks` that cover `shape`, numbered in C order."""

    shape: tuple[int, ...]
    chunks: tuple[int, ...]

    @classmethod
    def plan(
        cls,
        shape: tuple[int, ...],
        bytes_per_point: int,
        rows: int,
        share: int,
        outer: int = 0,
        fewest: int = FEWEST_POINTS,
    ) -> "Blocks":
        """About `share` blocks or more, each one unbroken stretch of the flattened grid.

        With `rows`, the first axis after the `outer` ones gets about that length instead.
        """
        wanted = max(math.prod(shape) // share, fewest)
        points = max(min(wanted, _BLOCK_BYTES // bytes_per_point), 1)
        if not rows:
            return cls(shape, innermost(shape, min(points, _MOST_COLUMNS)))
        rows = even_cut(shape[outer], min(rows, points))
        columns = innermost(shape[outer + 1 :], min(points // rows, _MOST_COLUMNS))
        return cls(shape, (*innermost(shape[: outer + 1], points // math.prod(columns)), *columns))

    def merged(self, bytes_per_point: int) -> "Blocks":
        """Blocks made of as many whole ones of these as fit in the memory that a block may take."""
        return self.in_runs_of(_BLOCK_BYTES // max(bytes_per_point * math.prod(self.chunks), 1))

    def in_runs_of(self, most: int) -> "Blocks":
        """Blocks made of at most this many of these, which follow each other in number."""
        runs = innermost(self.counts, most)
        return Blocks(self.shape, tuple(map(math.prod, zip(runs, self.chunks, strict=True))))

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(
            -(-length // chunk) for length, chunk in zip(self.shape, self.chunks, strict=True)
        )

    def __len__(self) -> int:
        return math.prod(self.counts)

    def stride(self, axis: int) -> int:
        """What a step along an axis adds to a block's number."""
        return math.prod(self.counts[axis + 1 :])

    def position(self, index: int) -> tuple[int, ...]:
        return tuple(map(int, np.unravel_index(index, self.counts)))

    def region(self, index: int) -> Region:
        places = zip(self.position(index), self.chunks, self.shape, strict=True)
        return tuple(slice(at * chunk, min((at + 1) * chunk, end)) for at, chunk, end in places)

    def numbers_in(self, region: Region) -> list[int]:
        """Of the blocks that make up a region, which must not cut any."""
        parts = zip(region, self.chunks, strict=True)
        places = [range(part.start // each, math.ceil(part.stop / each)) for part, each in parts]
        return np.ravel_multi_index(np.ix_(*places), self.counts).ravel().tolist()

    def points(self, indices: np.ndarray | int) -> int:
        """The number of points in some blocks."""
        total: Any = 1
        places = zip(np.unravel_index(indices, self.counts), self.chunks, self.shape, strict=True)
        for at, chunk, end in places:
            total = total * np.minimum(chunk, end - at * chunk)
        return int(np.sum(total))


def by_number(source: Callable[[Region], Any], blocks: Blocks, index: int) -> Any:
    """Call `source` on a block's region; as a partial, this is a task that can go to a worker."""
    return source(blocks.region(index))


def even_cut(length: int, most: int) -> int:
    """The chunk length that needs no more pieces than `most` does, with the least left over."""
    return math.ceil(length / math.ceil(length / max(most, 1)))


def innermost(shape: tuple[int, ...], points: int) -> tuple[int, ...]:
    chunks: list[int] = []
    for length in reversed(shape):
        chunks.insert(0, even_cut(length, points))
        points //= length
    return tuple(chunks)


class Tiling(NamedTuple):
    chunks: Blocks  # each is read as a whole
    blocks: Blocks  # of whole chunks; each is computed and written as a whole

    @classmethod
    def near(cls, usual: Blocks, settings: int = 0, *, has_rows: bool = False) -> "Tiling":
        """With blocks about as large as the `usual` ones, and as quick to compute.

        The first few axes are `settings`, along which a block stays as short as the usual one. If
        the next axis `has_rows` that share their work, a block stays about as long there.
        """
        shape, block_points = usual.shape, math.prod(usual.chunks)
        is_small = math.prod(shape) <= _SMALL_GRID and len(usual) <= 2 * ENOUGH_BLOCKS
        if is_small or block_points <= _SMALL_BLOCK:
            return cls(usual, usual)
        longest = usual.chunks[:settings] + shape[settings:]
        chunk_points = min(block_points, _CHUNK_POINTS)
        while True:
            chunks = Blocks(shape, _near_cube(shape, longest, chunk_points))
            if counts := _chunks_in_a_block(chunks, usual, settings, has_rows):
                lengths = map(operator.mul, counts, chunks.chunks)
                return cls(chunks, Blocks(shape, tuple(lengths)))
            chunk_points //= 2


def _chunks_in_a_block(
    chunks: Blocks, usual: Blocks, settings: int, has_rows: bool
) -> list[int] | None:
    """How many lie along each axis. None if those that span the rows would overfill a block."""
    most = list(chunks.counts)
    for axis in range(settings):
        most[axis] = max(usual.chunks[axis] // chunks.chunks[axis], 1)
    along_rows = 1
    if has_rows:
        wanted = math.ceil(usual.chunks[settings] / chunks.chunks[settings])
        along_rows, most[settings] = even_cut(most[settings], wanted), 1
    stacks_that_fit = math.prod(usual.chunks) / along_rows / math.prod(chunks.chunks)
    stacks = round(stacks_that_fit - 0.25)  # the last may be taken if three quarters of it fit
    if not stacks:
        return None
    counts = list(innermost(tuple(most), stacks))
    if has_rows:
        counts[settings] = along_rows
    return counts


def _near_cube(shape: tuple[int, ...], limits: tuple[int, ...], points: float) -> tuple[int, ...]:
    """A short axis is taken whole, and leaves more to the others."""
    lengths = list(limits)
    for done, axis in enumerate(sorted(range(len(shape)), key=limits.__getitem__)):
        ideal = max(points ** (1 / (len(shape) - done)), 1)
        if limits[axis] > ideal:
            longest = min(int(ideal * _LEEWAY), limits[axis])
            lengths[axis] = _least_padded(shape[axis], ideal, longest)
        points /= lengths[axis]
    return tuple(lengths)


def _least_padded(size: int, ideal: float, longest: int) -> int:
    """A chunk length near to the `ideal`. Padding by 1% counts as much as missing that by 10%."""

    def cost(length: int) -> float:
        return 10 * (-size % length) / size + abs(math.log(length / ideal))

    return min(range(math.ceil(ideal / _LEEWAY), longest + 1), key=cost)
