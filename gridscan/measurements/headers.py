"""Finding a table's header, and which of its columns hold which rates."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from gridscan._errors import InputError
from gridscan.protocol.variables import Y_NAMES

MAX_TITLE_ROWS = 100
MAX_COLUMNS = 1000
_BIT_RATES = ("s2", "s3", "s4")
_SPELLINGS = {
    "s1": "s1|(s|q|qber)x|phaseerror(rate)?",
    "s2": "s2|(q|qber)z?(ab|ba)",
    "s3": "s3|(q|qber)z?(ac|ca)",
    "s4": "s4|(q|qber)z?(bc|cb)",
    "sz": "(s|q|qber)z",
    "s5": "s5",
    "s6": "s6",
    "s7": "s7",
}
_EXAMPLES = {"s1": "QX", "s2": "Q_AB", "s3": "Q_AC", "s4": "Q_BC"}
_PERCENT = re.compile("(in)?(%|percent(age)?|pct)")


@dataclass(frozen=True)
class Header:
    row: int  # counted from 1, as a spreadsheet does
    titles: list[str]
    columns: dict[str, int]  # the position of each rate; under sz, three rates share one
    units: Sequence[str] = ()  # a row of them below the titles, if there is one

    def in_percent(self, column: int) -> bool:
        texts = [self.titles[column], *self.units[column : column + 1]]
        return any(_PERCENT.search(_squeezed(text)) for text in texts)

    def with_units(self, row: Sequence[str]) -> "Header | None":
        """This header extended by the next row, if that gives the rates' units and no values."""
        cells = [row[column].strip() for column in self.columns.values() if column < len(row)]
        if any(cells) and not any(_without_unit(cell) for cell in cells):
            return replace(self, row=self.row + 1, units=row)
        return None


def _squeezed(title: str) -> str:
    return re.sub(
        r"[\s\u200b\ufeff_.,:/\-\u2013()\[\]{}$#'\"]",
        "",
        unicodedata.normalize("NFKC", title).casefold(),
    )


def _without_unit(title: str) -> str:
    return _PERCENT.sub("", _squeezed(title[:100])).removesuffix("fraction")


def _rate_named(title: str) -> str | None:
    name = _without_unit(title)
    return next(
        (rate for rate, spelling in _SPELLINGS.items() if re.fullmatch(spelling, name)), None
    )


def likeness(row: Sequence[str]) -> int:
    """How many of s1..s4 a row names."""
    named = {_rate_named(title) for title in row[:MAX_COLUMNS] if title}
    return ("s1" in named) + (3 if "sz" in named else len(named.intersection(_BIT_RATES)))


def find_header(rows: Iterable[Sequence[str]]) -> Header:
    """The first of these rows that names the most rates."""
    scored = [(likeness(row), -number, row) for number, row in enumerate(rows, 1)]
    if not any(cell.strip() for _, _, row in scored for cell in row):
        raise InputError("the table is empty")
    score, position, row = max(scored, key=lambda entry: entry[:2])
    if not score:
        raise InputError(
            f"no header in the first {MAX_TITLE_ROWS} rows names the rates; "
            "use s1, s2, s3, s4, or QX, Q_AB, Q_AC, Q_BC, or sX, sZ"
        )
    titles = [title.strip() for title in row]
    while not titles[-1]:
        titles.pop()
    if len(titles) > MAX_COLUMNS:
        raise InputError(f"the table has {len(titles):,} columns; the limit is {MAX_COLUMNS:,}")
    return Header(-position, titles, _rate_columns(titles, -position))


def _rate_columns(titles: list[str], row: int) -> dict[str, int]:
    columns: dict[str, int] = {}
    for position, title in enumerate(titles):
        named = _rate_named(title)
        for rate in _BIT_RATES if named == "sz" else [named] if named else []:
            if (other := columns.setdefault(rate, position)) != position:
                raise InputError(
                    f"row {row}: columns {other + 1} ({titles[other]!r}) and {position + 1} "
                    f"({title!r}) both give {rate}; remove or rename one"
                )
    if missing := [
        f"{rate} (or {also})" for rate, also in _EXAMPLES.items() if rate not in columns
    ]:
        raise InputError(
            f"row {row}: the header has no column for {', '.join(missing)}; "
            "if all three pairs have one bit error rate, call it sZ"
        )
    if 0 < len(absent := [rate for rate in Y_NAMES if rate not in columns]) < 3:
        raise InputError(
            f"row {row}: the header has no column for {absent[0]}; give all of s5..s7 or none"
        )
    return dict(sorted(columns.items()))
