"""The types of the public functions' arguments and results."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import dask.array
    import pandas as pd
    import xarray as xr

# Numbers with no labels, for which a function returns a NumPy array or scalar.
Plain: TypeAlias = float | Sequence[float] | NDArray[np.floating] | NDArray[np.integer]
LikeTheInputs: TypeAlias = (
    "NDArray[np.number] | xr.DataArray | pd.Series | pd.DataFrame | dask.array.Array"
)
