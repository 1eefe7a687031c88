"""Telling a table of rates from the layouts of counts, by its first rows."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from gridscan.measurements.counts import long_tables, matrices, wide_tables
from gridscan.measurements.counts.records import Record
from gridscan.measurements.counts.rows import NumberedRow, numbered_rows
from gridscan.measurements.formats.cells import Row
from gridscan.measurements.options import ROLES_IN_COUNTS, Options
from gridscan.measurements.rates.headers import likeness

ReadCounts = Callable[[list[NumberedRow], Options, list[str]], Iterator[Record]]

_LAYOUTS_OF_COUNTS = (long_tables, matrices, wide_tables)


class Layout(NamedTuple):
    """The greater of two is the likelier table."""

    rates: int  # how many a header names, if that is enough for a result
    counts: bool
    some_rate: bool


def layout_of(top: Sequence[Row], options: Options) -> Layout:
    named = _most_rates_named(top, options)
    if _is_a_table_of_rates(named, options):
        return Layout(rates=named, counts=False, some_rate=True)
    return Layout(rates=0, counts=_fitting_reader(top, options) is not None, some_rate=named > 0)


def fit_of(top: list[Row], options: Options) -> tuple[Layout, int]:
    """For the choice of a delimiter. Failing all else, that which gives the most columns wins."""
    layout = layout_of(top, options)
    return layout, 0 if any(layout) else max(map(len, top), default=0)


def reader_of_counts(top: Sequence[Row], options: Options) -> ReadCounts | None:
    """None if the table holds error rates, or fits no layout of counts."""
    if _is_a_table_of_rates(_most_rates_named(top, options), options):
        return None
    return _fitting_reader(top, options)


def _most_rates_named(top: Sequence[Row], options: Options) -> int:
    return max((likeness(row, options) for row in top), default=0)


def _is_a_table_of_rates(rates_named: int, options: Options) -> bool:
    return rates_named > 1 and not any(role in ROLES_IN_COUNTS for role, _ in options.columns)


def _fitting_reader(top: Sequence[Row], options: Options) -> ReadCounts | None:
    if options.names_a_rate:
        return None
    rows = numbered_rows(top)
    return next((each.records for each in _LAYOUTS_OF_COUNTS if each.fits(rows, options)), None)
