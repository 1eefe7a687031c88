"""A summary or a census from the partial results of its blocks, which say all that this needs.

A partial result is named like `block_points`. In place of an axis that is summed over, such as
`s2`, it has the dimension `s2_block`.
"""

import json
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gridscan.arrays.checks import Arrays
from gridscan.question.axes import parameter_axis
from gridscan.question.settings import OWN_PREFIX, describe
from gridscan.scans.blocks import Blocks, Region
from gridscan.scans.provenance import LAYOUT_ATTRIBUTE, Spec, name_in_dataset, spec_hash, spec_text

SIGNS = {"top": 1.0, "bottom": -1.0}
NOWHERE = np.iinfo(np.int64).max  # the place of a rank that no point has taken
OF_A_BLOCK = "block_"


class Merge(NamedTuple):
    combine: Any  # None for ranks, which are merged together with their places
    of_nothing: float


_COUNT = Merge(np.add, 0)
_MERGES = {
    **dict.fromkeys(["points", "interior", "positive", "evaluations", "sum"], _COUNT),
    "lowest": Merge(np.minimum, np.inf),
    "highest": Merge(np.maximum, -np.inf),
    "histogram": _COUNT,
    **{end: Merge(None, -sign * np.inf) for end, sign in SIGNS.items()},
    **{f"{end}_place": Merge(None, NOWHERE) for end in SIGNS},
}


def own_name(name: str, spec: Spec) -> str:
    return name_in_dataset(name, spec.get("parameters", ()))


def plain_name(name: str) -> str:
    """Of a partial result, without its prefixes."""
    return name.removeprefix(OWN_PREFIX).removeprefix(OF_A_BLOCK)


def block_dimension(axis: str, spec: Spec) -> str:
    return own_name(f"{axis}_block", spec)


def _whole_axis(axis: str, spec: Spec) -> np.ndarray:
    return parameter_axis(spec["grid"][axis], "of an axis")


def partial_coordinates(spec: Spec) -> Arrays:
    """Those that only partial results have, and the axes that are summed over."""
    if not (partial := spec.get("partial")):
        return {}
    found = {dim: parameter_axis(text, dim) for dim, text in partial["leading"].items()}
    for axis, length in partial["lengths"].items():
        found[axis] = _whole_axis(axis, spec)
        found[block_dimension(axis, spec)] = np.arange(math.ceil(len(found[axis]) / length))
    return found


def in_points(blocks: Blocks, dims: list[str], spec: Spec) -> Blocks:
    """The same blocks, as parts of the space and not of its partial results."""
    shape, chunks = list(blocks.shape), list(blocks.chunks)
    for axis, length in spec.get("partial", {}).get("lengths", {}).items():
        at = dims.index(block_dimension(axis, spec))
        shape[at], chunks[at] = len(_whole_axis(axis, spec)), chunks[at] * length
    return Blocks(tuple(shape), tuple(chunks))


def in_order(
    values: np.ndarray, places: np.ndarray, sign: float, axis: int
) -> tuple[np.ndarray, np.ndarray]:
    """The best first, and of equal ones the earlier."""
    order = np.lexsort((places, -sign * values), axis=axis)
    return np.take_along_axis(values, order, axis), np.take_along_axis(places, order, axis)


class Merger:
    """Blocks must be added in their order, or the last digits of a sum would vary."""

    def __init__(self, partials: xr.Dataset) -> None:
        """Their values are not read."""
        self._partials, self._spec = partials, json.loads(partials.attrs["gridscan_job"])
        self._summed = list(self._spec["partial"]["lengths"])
        self._block_dims = [block_dimension(axis, self._spec) for axis in self._summed]
        self._arrays = {
            plain_name(str(name)): array for name, array in partials.items() if name != "missing"
        }
        leading = {"steps", *self._spec["partial"]["leading"]}
        self._dims = [str(dim) for dim in self._arrays["points"].dims if dim not in leading]
        self._totals: Arrays = {}
        for name, array in self._arrays.items():
            shape = [1 if dim in self._block_dims else size for dim, size in array.sizes.items()]
            self._totals[name] = np.full(shape, _MERGES[name].of_nothing, array.dtype)
        self.blocks = Blocks(
            tuple(partials.sizes[dim] for dim in self._dims),
            tuple(1 if dim in self._block_dims else partials.sizes[dim] for dim in self._dims),
        )

    def add(self, region: Region, block: Arrays) -> None:
        parts = zip(self._dims, region, strict=True)
        place = (..., *(slice(None) if dim in self._block_dims else part for dim, part in parts))
        given = {plain_name(name): values for name, values in block.items()}
        totals = {name: values[place] for name, values in self._totals.items()}
        for name, values in given.items():
            if combine := _MERGES[name].combine:
                with np.errstate(invalid="ignore", over="ignore"):  # values may be infinite
                    combine(totals[name], values, out=totals[name])
            elif name in SIGNS and (given[f"{name}_place"] != NOWHERE).any():
                axis, pair = -1 - len(self._dims), (name, f"{name}_place")
                both, places = (np.concatenate([totals[n], given[n]], axis) for n in pair)
                for each, ranked in zip(
                    pair, in_order(both, places, SIGNS[name], axis), strict=True
                ):
                    totals[each][...] = ranked.take(range(values.shape[axis]), axis)

    def in_turn(self, blocks: Blocks) -> Callable[[int, Arrays], None]:
        """A function that takes each block with its number, and holds back those that are early."""
        early: dict[int, Arrays] = {}
        turn = 0

        def collect(index: int, block: Arrays) -> None:
            nonlocal turn
            early[index] = block
            while turn in early:
                self.add(blocks.region(turn), early.pop(turn))
                turn += 1

        return collect

    def add_saved(self) -> None:
        """Every block of the partial results that is not `missing`."""
        missing = self._partials.variables.get("missing")
        for region in map(self.blocks.region, range(len(self.blocks))):
            block = {
                name: each.variable[..., *region].values for name, each in self._arrays.items()
            }
            if missing is not None:
                lacking = missing[region].values
                block = {n: np.where(lacking, _MERGES[n].of_nothing, v) for n, v in block.items()}
            self.add(region, block)

    def result(self) -> xr.Dataset:
        spec, partials = self._spec, self._partials
        totals = {
            name: xr.Variable(each.dims, self._totals[name], each.attrs).squeeze(self._block_dims)
            for name, each in self._arrays.items()
        }
        coordinates = dict(partials.drop_dims([*self._summed, *self._block_dims]).coords.variables)
        attributes = self._attributes()
        if "evaluations" in totals:
            attributes["evaluations"] = int(totals.pop("evaluations").sum())
        added = _bins(totals["sum"], spec) if "bins" in spec else {}
        for end in (end for end in SIGNS if end in spec):
            axes = [partials[axis] for axis in spec["partial"]["axes"]]
            added |= _finish_ranks(totals, end, axes, spec)
        if spec["kind"] == "summary":
            totals = _with_averages(totals)
        if "missing" in partials:
            lacking = partials.variables["missing"].any(self._block_dims)
            meaning = describe("whether some of the points are not yet counted")
            totals["missing"] = xr.Variable(lacking.dims, lacking.values, meaning)
        coordinates |= {own_name(name, spec): each for name, each in added.items()}
        data = {own_name(name, spec): each for name, each in totals.items()}
        return _tidied(xr.Dataset(data, coordinates, attributes), spec)

    def _attributes(self) -> dict[Any, Any]:
        """How the space was cut is no part of the question, so the job no longer says."""
        whole = {name: each for name, each in self._spec.items() if name != "partial"}
        kept = {n: each for n, each in self._partials.attrs.items() if n != LAYOUT_ATTRIBUTE}
        return kept | {
            "gridscan_job": spec_text(whole),
            "gridscan_job_sha256": spec_hash(whole),
            "grid_points": math.prod(in_points(self.blocks, self._dims, self._spec).shape),
        }


def merged(partials: xr.Dataset) -> xr.Dataset:
    merger = Merger(partials)
    merger.add_saved()
    return merger.result()


def _meaning(sums: xr.Variable, what: str = "") -> dict[str, Any]:
    """Of the quantity that was added up, or of something else in its units."""
    quantity = sums.attrs["long_name"].removesuffix(", sum")
    return describe(f"{quantity}, {what}" if what else quantity, sums.attrs["units"])


def _bins(sums: xr.Variable, spec: Spec) -> dict[str, xr.Variable]:
    edges, dim = parameter_axis(spec["bins"], "bins"), own_name("bin", spec)
    return {
        "bin": xr.Variable(dim, edges[:-1] / 2 + edges[1:] / 2, _meaning(sums)),
        "bin_lower": xr.Variable(dim, edges[:-1], _meaning(sums, "lower edge of the bin")),
        "bin_upper": xr.Variable(dim, edges[1:], _meaning(sums, "upper edge of the bin")),
    }


def _finish_ranks(
    totals: dict[str, xr.Variable], end: str, axes: list[xr.DataArray], spec: Spec
) -> dict[str, xr.Variable]:
    """Blank the ranks that no point has taken, and return the coordinates of the others."""
    places, rank = totals.pop(f"{end}_place"), own_name("rank", spec)
    is_wanted = xr.Variable(rank, np.arange(places.sizes[rank]) < spec[end])
    taken = ((places != NOWHERE) & is_wanted).values
    totals[end].values = np.where(taken, totals[end].values, np.nan)
    found: dict[str, xr.Variable] = {}
    rest = places.values * taken
    for axis in reversed(axes):
        rest, positions = np.divmod(rest, axis.size)
        along = {name: each for name, each in axis.coords.items() if each.dims}  # a design has many
        found = {
            f"{end}_{name}": xr.Variable(
                places.dims, _blank_unless(taken, each.values[positions]), each.attrs
            )
            for name, each in along.items()
        } | found
    return found


def _blank_unless(taken: np.ndarray, values: np.ndarray) -> np.ndarray:
    if values.dtype.kind in "OU":
        return np.where(taken, values, "")
    # A seed may have more digits than a double, and then stays whole beside a blank value.
    if taken.all() or (values.dtype.kind in "iu" and np.abs(values).max() > 2**53):
        return values
    return np.where(taken, values, np.nan)


def _with_averages(totals: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    """A group with no points has NaN."""
    points, sums = totals.pop("points"), totals.pop("sum")
    for name in ("lowest", "highest"):
        totals[name].values = np.where(points.values > 0, totals[name].values, np.nan)
    with np.errstate(invalid="ignore"):
        average = np.clip(sums.values / points.values, totals["lowest"], totals["highest"])
    first = {
        "points": points,
        "average": xr.Variable(sums.dims, average, _meaning(sums, "average")),
    }
    return first | {name: totals[name] for name in _MERGES if name in totals}


def _tidied(result: xr.Dataset, spec: Spec) -> xr.Dataset:
    last = [*spec.get("by", ["case"]), "bin", "rank"]
    names = [name if name in spec.get("by", ()) else own_name(name, spec) for name in last]
    result = result.transpose(..., *(name for name in names if name in result.dims))
    if "steps" in result.dims and not any("steps" in each.dims for each in result.values()):
        if not result.exact.all():
            result.attrs["comment"] += " Some of the sequences give only lower bounds."
        result = result.drop_dims("steps")
    # A store needs a dimension, so a job with no axis was given f as one.
    f = own_name("f", spec)
    return result.squeeze(f) if result.sizes.get(f) == 1 else result
