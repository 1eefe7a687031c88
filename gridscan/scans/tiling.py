"""Cutting a grid for the disk: into chunks near to cubes, so that every line and plane is cheap."""

import math
import operator
from typing import NamedTuple

from gridscan.scans.blocks import ENOUGH_BLOCKS, Blocks, even_cut, innermost

_CHUNK_POINTS = 1 << 20  # with fewer, most of the time to write one goes on calling Zarr
# Reading all of a grid, or of a block, takes too little time for its shape to matter.
_SMALL_GRID, _SMALL_BLOCK = 1 << 25, 1 << 15
_LEEWAY = 1.35  # in the length of a chunk, to spare padding at the grid's edge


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
