"""Finding a table's header, and which of its columns hold which rates."""

import itertools
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from string import ascii_lowercase

from gridscan._errors import InputError
from gridscan.measurements.records import listed, pair_name
from gridscan.question.settings import MAX_PARTIES, Y_NAMES

MAX_TITLE_ROWS = 100
MAX_COLUMNS = 1000
_SPELLINGS = {
    "s1": "s1|(s|q|qber)x|phaseerror(rate)?",
    "sz": "(s|q|qber)z",
    **{name: name for name in Y_NAMES},
}
_NUMBERED_PAIRS = {"s2": (0, 1), "s3": (0, 2), "s4": (1, 2)}
_LETTERED_PAIR = re.compile("(?:q|qber)z?([a-m])([a-m])")
_LIKE_A_RATE = re.compile(".*(qber|err).*|ber.{0,3}|q(?!u).*|[es]([0-9]+|[xyz]|z?a[b-l]|z?bc)")
_PARTIES = re.compile("(n|num|no|numberof)?parties")
_PERCENT = re.compile("(in)?(%|percent(age)?|pct)")
_NAMING = "use s1, s2, s3, s4; or QX, Q_AB, Q_AC and so on; or sX, sZ"

Rate = str | tuple[int, int]  # a pair of parties, counted from 0, stands for their bit error rate


@dataclass(frozen=True)
class Header:
    row: int  # counted from 1, as a spreadsheet does
    titles: list[str]
    columns: dict[Rate, int]  # the position of each
    parties: int | None  # None if sz stands for every pair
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

    def _others(self, spelling: re.Pattern[str]) -> list[int]:
        others = (each for each in range(len(self.titles)) if each not in self.columns.values())
        return [each for each in others if spelling.fullmatch(_without_unit(self.titles[each]))]

    @property
    def unused_rates(self) -> list[int]:
        """The other columns whose titles look like those of error rates."""
        return self._others(_LIKE_A_RATE)

    @property
    def parties_column(self) -> int | None:
        return next(iter(self._others(_PARTIES)), None)


def _squeezed(title: str) -> str:
    return re.sub(
        r"[\s\u200b\ufeff_.,:/\-\u2013()\[\]{}$#'\"]",
        "",
        unicodedata.normalize("NFKC", title).casefold(),
    )


def _without_unit(title: str) -> str:
    return _PERCENT.sub("", _squeezed(title[:100])).removesuffix("fraction")


def _rate_named(title: str) -> Rate | None:
    name = _without_unit(title)
    if pair := _LETTERED_PAIR.fullmatch(name):
        first, second = map(ascii_lowercase.index, pair.groups())
        # Backwards, only pairs with A or among three count, which leaves Q_ID a label.
        if first < second or (first > second and (second == 0 or first == 2)):
            return min(first, second), max(first, second)
    spelled = (rate for rate, spelling in _SPELLINGS.items() if re.fullmatch(spelling, name))
    return _NUMBERED_PAIRS.get(name) or next(spelled, None)


def likeness(row: Sequence[str]) -> int:
    """How many of s1..s4 a row names."""
    named = {_rate_named(title) for title in row[:MAX_COLUMNS] if title}
    pairs = 3 if "sz" in named else len(named.intersection(_NUMBERED_PAIRS.values()))
    return ("s1" in named) + pairs


def find_header(rows: Iterable[Sequence[str]], parties: int | None) -> Header:
    """The first of these rows that names the most rates."""
    scored = [(likeness(row), -number, row) for number, row in enumerate(rows, 1)]
    filled = [[cell.strip() for cell in row if cell.strip()] for _, _, row in scored]
    if not any(filled):
        raise InputError("the table is empty")
    score, position, row = max(scored, key=lambda entry: entry[:2])
    if not score:
        raise InputError(
            f"no header in the first {MAX_TITLE_ROWS} rows names the rates, and no rows hold "
            f"outcomes like HHV with counts. Its columns are {listed(max(filled, key=len))}; "
            f"{_NAMING}"
        )
    titles = [title.strip() for title in row]
    while not titles[-1]:
        titles.pop()
    if len(titles) > MAX_COLUMNS:
        raise InputError(f"the table has {len(titles):,} columns; the limit is {MAX_COLUMNS:,}")
    try:
        columns = _rate_columns(titles)
        return Header(-position, titles, columns, _parties_in(titles, columns, parties))
    except InputError as error:
        raise InputError(f"row {-position}: {error}") from None


def _rate_columns(titles: list[str]) -> dict[Rate, int]:
    columns: dict[Rate, int] = {}
    for position, title in enumerate(titles):
        if not (rate := _rate_named(title)):
            continue
        for other, place in columns.items():
            pairs = [each for each in (rate, other) if isinstance(each, tuple)]
            if other == rate or (pairs and "sz" in (rate, other)):
                raise InputError(
                    f"columns {place + 1} ({titles[place]!r}) and {position + 1} ({title!r}) both "
                    f"give {_called(pairs[0] if pairs else rate)}; remove or rename one"
                )
        columns[rate] = position
    return columns


def _called(rate: Rate) -> str:
    if isinstance(rate, str):
        return "s1 (or QX)" if rate == "s1" else rate
    lettered = pair_name(*rate, MAX_PARTIES)
    return f"{pair_name(*rate, 3)} (or {lettered})" if rate[1] < 3 else lettered


def _parties_in(titles: list[str], columns: dict[Rate, int], given: int | None) -> int | None:
    """The number of parties that the columns are for, once all that it needs are there."""
    named = max((rate[1] + 1 for rate in columns if isinstance(rate, tuple)), default=2)
    if named > MAX_PARTIES:
        raise InputError(f"the columns are for {named} parties; the limit is {MAX_PARTIES}")
    if given and named > given:
        raise InputError(f"the columns are for {named} parties, not the {given} of --parties")
    with_y = any(name in columns for name in Y_NAMES)
    numbered = any(_without_unit(title) in _NUMBERED_PAIRS for title in titles)
    parties = given or max(named, 3 if numbered or with_y or "sz" in columns else 2)
    if with_y and parties != 3:
        raise InputError(f"s5..s7 are for three parties, and this table is for {parties}")
    pairs = itertools.combinations(range(parties), 2)
    needed: list[Rate] = [] if "sz" in columns else [p for p in pairs if not p[0] or with_y]
    if missing := [rate for rate in ["s1", *needed, *Y_NAMES * with_y] if rate not in columns]:
        raise InputError(
            f"the header has no column for {', '.join(map(_called, missing))}. Its columns are "
            f"{listed([title for title in titles if title])}; {_NAMING}"
        )
    return None if "sz" in columns and not with_y else parties
