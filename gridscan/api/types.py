"""The types of the public functions' arguments and results."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridscan.question.axes import AxisLike
from gridscan.question.options import Bound, Correction

if TYPE_CHECKING:
    import os

    import dask.array
    import pandas as pd
    import xarray as xr

# Numbers with no labels, for which a function returns a NumPy array or scalar.
Plain: TypeAlias = float | Sequence[float] | NDArray[np.floating] | NDArray[np.integer]
LikeTheInputs: TypeAlias = (
    "NDArray[np.number] | xr.DataArray | pd.Series | pd.DataFrame | dask.array.Array"
)
FloatType: TypeAlias = (
    Literal["float64", "float32"] | type[float | np.floating] | np.dtype[np.floating]
)
ShardLike: TypeAlias = str | tuple[int, int]
Source: TypeAlias = Literal["ghz", "pairs", "decoy", "mdi"]
Arms: TypeAlias = Mapping[str, Mapping[str, AxisLike]]
ColumnNames: TypeAlias = Mapping[str, str | Sequence[str]]
TableLike: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | Mapping[str, ArrayLike]"


class LinkOptions(TypedDict, total=False):
    """The keywords that `reach` and `write_link` share with `link`."""

    parties: AxisLike | None
    source: Source
    attenuation: AxisLike
    extra_loss: AxisLike
    detector_efficiency: AxisLike
    dark_count: AxisLike
    misalignment: AxisLike
    source_noise: AxisLike
    brightness: AxisLike | None
    emission: AxisLike | None
    intensity: AxisLike | None
    visibility: AxisLike | None
    extra_distance: AxisLike | None
    arms: Arms | None
    loss_profile: "TableLike | None"
    column: ColumnNames | None
    sheet: str | None
    encoding: str | None
    pulses: AxisLike | None
    epsilon: AxisLike | None
    pulse_rate: AxisLike | None
    bound: Bound
    correction: Correction
    max_block: int | None
    dtype: FloatType
