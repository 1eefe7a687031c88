"""Writing many rows of results as CSV, TSV or JSON, with text kept as text."""

from typing import Any

import numpy as np
import polars as pl

from gridscan.arrays.checks import Arrays

_FORMULA = r"^\s*[=+\-@]|^[\t\r]"
_PLAIN_NUMBER = r"^[+-]?[0-9]*[.,]?[0-9]+([eE][+-]?[0-9]+)?$"


def _frame(columns: Arrays) -> pl.DataFrame:
    series = []
    for name, values in columns.items():
        if values.dtype.kind in "OU":
            column = pl.Series(name, np.ma.getdata(values).tolist(), pl.String)
        else:
            column = pl.Series(name, np.ma.getdata(values), nan_to_null=True)
        series.append(column.scatter(np.flatnonzero(np.ma.getmask(values)), None))
    return pl.DataFrame(series)


def _defused(text: pl.Series) -> pl.Series:
    """An apostrophe stops a spreadsheet from running what looks like a formula."""
    risky = text.str.contains(_FORMULA) & ~text.str.contains(_PLAIN_NUMBER)
    return ("'" + text).zip_with(risky.fill_null(False), text).alias(text.name)


def write_delimited(columns: Arrays, file: Any, separator: str, unprintable: str = "") -> None:
    """`unprintable` matches characters to replace, for output that may reach a terminal."""

    def safe(text: pl.Series) -> pl.Series:
        return _defused(text.str.replace_all(unprintable, "?") if unprintable else text)

    # Polars reads a name like ^a.*$ as a pattern, so here columns go by position.
    frame = _frame({str(position): values for position, values in enumerate(columns.values())})
    frame = pl.DataFrame([safe(each) if each.dtype == pl.String else each for each in frame])
    titles = safe(pl.Series(list(columns))).to_list()
    pl.DataFrame([titles], orient="row").write_csv(file, include_header=False, separator=separator)
    frame.write_csv(file, include_header=False, separator=separator)


def write_json(columns: Arrays, file: Any) -> None:
    """Strict JSON: NaN and the infinities become null."""
    _frame(columns).write_json(file)
    file.write(b"\n")
