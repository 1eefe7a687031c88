"""Reading a coded variable as a user would, by its CF attributes alone."""

import numpy as np


def flag_names(codes):
    """The name of each code in a DataArray, as a flat list."""
    names = dict(zip(codes.flag_values.tolist(), codes.flag_meanings.split(), strict=True))
    return [names[code] for code in np.ravel(codes).tolist()]
