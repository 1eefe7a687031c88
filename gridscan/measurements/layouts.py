"""Telling a table of rates from one of coincidences, by its first rows."""

from collections.abc import Sequence
from typing import NamedTuple

from gridscan.measurements.coincidences import outcome_columns
from gridscan.measurements.headers import likeness


class Layout(NamedTuple):
    """The greater of two is the likelier table."""

    rates: int  # how many a header names, if that is enough for a result
    coincidences: bool
    some_rate: bool


def layout_of(top: Sequence[Sequence[str]]) -> Layout:
    named = max(map(likeness, top), default=0)
    return Layout(named * (named > 1), named < 2 and bool(outcome_columns(top)), named > 0)
