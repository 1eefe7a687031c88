"""A user's function of a block, which is frozen like a model."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from gridscan._errors import InputError, ModelError
from gridscan.models import source
from gridscan.models.function import FileChangedError, FrozenFunction
from gridscan.scans.blocks import Region

_AGREEMENT = 1e-9  # NumPy's own functions may round an array's ends otherwise than its middle


class BlockFunction(FrozenFunction):
    """Its `role` is `of` or `where`."""

    def __init__(self, given: Callable[..., Any] | str, role: str) -> None:
        function = source.load(given) if isinstance(given, str) else given
        if not callable(function):
            kind = type(function).__name__
            raise InputError(f"{role} takes a name or a function of a block, not {kind}")
        super().__init__(function)
        self.role = role
        # Before it has run. A store's ledger has the files that it reads.
        self.first_parts, self.first_fingerprint = self.parts, self.fingerprint

    def values_in(self, block: xr.Dataset, axes: list[str]) -> np.ndarray:
        """At every point along the `axes`, and first along the steps if it keeps those."""
        try:
            result = self.run(lambda function: function(block.copy()))
            return self._spread(result, block, axes)
        except (MemoryError, FileChangedError):
            raise
        except (Exception, SystemExit) as error:
            what = f"{self.called} failed on a block with {', '.join(map(str, block))}"
            if isinstance(error, AttributeError | KeyError):
                what += " (name any others in variables)"
            raise source.failure(what, error) from error

    def _spread(self, result: Any, block: xr.Dataset, axes: list[str]) -> np.ndarray:
        dims = ["steps", *axes] if "steps" in block.dims else axes
        if isinstance(result, np.ndarray | np.generic) and result.ndim in (len(axes), len(dims)):
            result = xr.DataArray(result, dims=dims[len(dims) - result.ndim :])
        if not isinstance(result, xr.DataArray):
            raise InputError(f"it must return a DataArray, not {type(result).__name__}")
        for dim, size in result.sizes.items():
            if dim not in dims or size != block.sizes[dim] or not _is_in_order(result, block, dim):
                raise InputError(
                    f"it changed the dimension {dim}, but must give one value for each point, "
                    "and either for each sequence or for none"
                )
        if result.dtype.kind not in ("b" if self.role == "where" else "biuf"):
            wanted = "truth values" if self.role == "where" else "real numbers"
            raise InputError(f"as {self.role} it must give {wanted}, not {result.dtype}")
        sizes = {dim: block.sizes[dim] for dim in dims if dim != "steps" or dim in result.dims}
        return result.variable.set_dims(sizes).values

    def check_point_alone(
        self, block: xr.Dataset, axes: list[str], values: np.ndarray, index: Region
    ) -> None:
        """A point must have the value by itself that it had among the others of the `block`."""
        point = block.isel({axis: [at] for axis, at in zip(axes, index, strict=True)})
        alone, together = self.values_in(point, axes).ravel(), values[..., *index].ravel()
        slack = _AGREEMENT if alone.dtype.itemsize == 8 else math.sqrt(_AGREEMENT)
        if not np.allclose(alone, together, rtol=slack, atol=1e-15, equal_nan=True):
            place = ", ".join(f"{axis}={point[axis].item():g}" for axis in axes)
            raise ModelError(
                f"{self.called} gave two different results at {place}. It gets a block at a time, "
                "so a point's value must depend on that point alone, and neither on random "
                "numbers nor on the other points"
            )


def _is_in_order(result: xr.DataArray, block: xr.Dataset, dim: Any) -> bool:
    own = result.coords.variables.get(dim)
    return own is None or np.array_equal(own.values, block.variables[dim].values)
