"""Cutting a grid for the disk: into chunks near to cubes, so that every line and plane is cheap."""

import math
from typing import NamedTuple

from gridscan.engine.blocks import ENOUGH_BLOCKS, Blocks, even_cut, innermost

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

        So they are no longer along the first few axes, which are `settings`. And if the next one
        `has_rows` that share their work, they are about as long there.
        """
        shape, points = usual.shape, math.prod(usual.chunks)
        is_small = math.prod(shape) <= _SMALL_GRID and len(usual) <= 2 * ENOUGH_BLOCKS
        if is_small or points <= _SMALL_BLOCK:
            return cls(usual, usual)
        limits = usual.chunks[:settings] + shape[settings:]
        in_a_chunk = min(points, _CHUNK_POINTS)
        while True:
            chunks = Blocks(shape, _near_cube(shape, limits, in_a_chunk))
            most = [
                max(limit // each, 1) for limit, each in zip(limits, chunks.chunks, strict=True)
            ]
            most[settings:] = chunks.counts[settings:]
            rows = 1
            if has_rows:
                wanted = math.ceil(usual.chunks[settings] / chunks.chunks[settings])
                rows, most[settings] = even_cut(most[settings], wanted), 1
            if room := round(points / rows / math.prod(chunks.chunks) - 0.25):
                break
            in_a_chunk //= 2
        counts = list(innermost(tuple(most), room))
        counts[settings if has_rows else 0] *= rows
        lengths = (count * each for count, each in zip(counts, chunks.chunks, strict=True))
        return cls(chunks, Blocks(shape, tuple(lengths)))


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
    """A part of padding weighs as much as ten of distance from the `ideal` length."""

    def cost(length: int) -> float:
        return 10 * (-size % length) / size + abs(math.log(length / ideal))

    return min(range(math.ceil(ideal / _LEEWAY), longest + 1), key=cost)
