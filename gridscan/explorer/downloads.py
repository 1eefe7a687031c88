"""Taking a view away: as a table, or as a printed figure."""

import io
from typing import Any

import numpy as np
import xarray as xr

from gridscan.explorer.slices import Positions
from gridscan.explorer.view import View
from gridscan.figures.marks import (
    NO_KEY_AT_THE_START,
    Cell,
    cells_of,
    companions,
    loaded,
    names_of_codes,
)
from gridscan.figures.plotting import figure_of
from gridscan.figures.slicing import free_axes
from gridscan.figures.style import write_figure
from gridscan.storage.tables import write_delimited

MEDIA_TYPES = {"csv": "text/csv", "png": "image/png", "pdf": "application/pdf"}


def slice_of(view: View, positions: Positions) -> xr.Dataset:
    """The variable that is shown, with those that say where its key ends."""
    names = [view.variable, *companions(view.source.dataset, view.variable)]
    found = view.source.read(names, positions)
    return found.squeeze("steps") if len(view.sequences) == 1 else found


def download(view: View, ending: str) -> bytes:
    file = io.BytesIO()
    if ending == "csv":
        write_delimited(_columns(view, slice_of(view, view.positions_of_the_slice)), file, ",")
    else:
        found = slice_of(view, view.positions_of_the_figure)
        plain = found.drop_vars("damaged").assign_attrs(view.source.dataset.attrs)
        figure = figure_of(plain, view.variable, axes=view.drawn_over, scale=view.scale)
        write_figure(figure, file, ending)
    return file.getvalue()


def _columns(view: View, found: xr.Dataset) -> dict[str, Any]:
    """A row for each point, with the settings that are needed to make sense of it."""
    data = loaded(found, view.variable).transpose(..., *view.axes)

    def column(array: xr.DataArray) -> np.ndarray:
        return array.variable.set_dims(dict(data.sizes)).values.ravel()

    marks = ("key_sign", "missing", "remarks")
    settings = [str(name) for name in data.coords if name not in (*marks, *view.source.dims)]
    columns = {name: column(data[name]) for name in (*settings, *view.source.dims)}
    for name in free_axes(view.source.dataset):
        if labels := data[name].attrs.get("labels"):
            columns[name] = np.take(labels, columns[name])
    values = column(data)
    if data.declared.drawn == "classes":
        name_of_code = names_of_codes(data.declared)
        codes, positions = np.unique(values, return_inverse=True)
        values = np.take(
            ["" if np.isnan(code) else name_of_code(code) for code in codes], positions
        )
    kinds = cells_of(data).ravel()
    lacking = [column(found.damaged), kinds == Cell.MISSING, kinds == Cell.BLANK]
    reasons = ["damaged", "not yet computed", data.attrs["blank"], NO_KEY_AT_THE_START]
    notes = np.select([*lacking, np.isnan(column(data))], reasons, "")
    return columns | {view.variable: values, "gridscan_note": notes}
