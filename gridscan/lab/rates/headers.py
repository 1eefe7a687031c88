"""Finding a table's header, which of its columns hold which rates, and which others might."""

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridscan._errors import InputError
from gridscan.lab.formats.cells import (
    MAX_COLUMNS,
    MAX_TITLE_ROWS,
    Row,
    has_numbers,
    is_a_number,
    is_repeated,
    numbers_in,
)
from gridscan.lab.measured import NEAR_HALF, Doubt, Guess, listed, pair_name
from gridscan.lab.options import FileOptions, Role, Way, column_option, is_a_rate
from gridscan.lab.titles import (
    NUMBERED_PAIRS,
    Rate,
    is_an_uncertainty,
    rate_named,
    sign_in,
    squeezed,
    without_unit,
)
from gridscan.question.settings import MAX_PARTIES, Y_NAMES

_PARTIES = re.compile("(n|num|no|numberof)?parties")
_NAMING = "use s1, s2, s3, s4; or QX, Q_AB, Q_AC and so on; or sX, sZ; or see --column"

_LIKE_A_RATE = re.compile(".*(qber|err).*|ber.{0,3}|q(?!u).*|[es]([0-9]+|[xyz]|z?a[b-l]|z?bc)")


@dataclass(frozen=True)
class Header:
    row: int  # counted from 1, as a spreadsheet does
    titles: list[str]
    columns: dict[Rate, int]  # the position of each
    parties: int | None  # None if sz stands for every pair
    roles: dict[int, Role]  # that the user gave
    above: Sequence[str] = ()  # the row above the titles, in which one cell may head several
    units: Sequence[str] = ()  # a row of them below the titles, if there is one

    def sign_of(self, column: int) -> str:
        """The % or ‰ that the column's bare numbers have, if any."""
        group = "".join(self.above[column : column + 1])
        heads_several = self.above.count(group) > 1 and has_a_unit(group)
        own = (self.titles[column], *self.units[column : column + 1], group * heads_several)
        return next(filter(None, map(sign_in, own)), "")

    def rate_cells(self, row: Sequence[str]) -> list[str]:
        return [row[at].strip() if at < len(row) else "" for at in self.columns.values()]

    def next_in(self, rows: list[Row], number: int, options: FileOptions) -> "Header | None":
        """The header that the last of these rows is, or this one with the units that it gives."""
        cells = self.rate_cells(rows[-1])
        if any(cells) and not any(map(without_unit, cells)):
            are_units = number == self.row + 1 or any(map(squeezed, cells))  # and not just dashes
            return replace(self, row=number, units=rows[-1]) if are_units else None
        same_titles = {*self.rate_cells(self.titles)} <= {cell.strip() for cell in rows[-1]}
        if same_titles or likeness(rows[-1], FileOptions()) > 1:
            return _header(number, rows[-1], rows[-2] if rows[1:] else [], options)
        return None

    @property
    def others(self) -> list[int]:
        """The columns of which nothing has been said."""
        taken = {*self.columns.values(), *self.roles}
        return [column for column in range(len(self.titles)) if column not in taken]

    @property
    def parties_column(self) -> int | None:
        given = [column for column, role in self.roles.items() if role == "parties"]
        titled = [at for at in self.others if _PARTIES.fullmatch(without_unit(self.titles[at]))]
        return next(iter(given + titled), None)

    @property
    def read_as(self) -> str:
        return ", ".join(
            f"{name_of(rate)} from {self.titles[column][:80]!r}"
            + (f" in {self.sign_of(column)}" if self.sign_of(column) else "")
            for rate, column in self.columns.items()
        )


def has_a_unit(title: str) -> bool:
    """As `Error rates (%)` has, and `50% duty cycle` has not."""
    return bool(sign_in(title)) and not re.search(r"[0-9]\s*(%|‰|per|pct)", title[:1000])


def name_of(rate: Rate) -> str:
    """As --column takes it."""
    return rate if isinstance(rate, str) else pair_name(*rate, MAX_PARTIES)


def likeness(row: Sequence[str], options: FileOptions) -> int:
    """How many of s1..s4 a row names."""
    named = {rate for _, rate in _rates_named(row[:MAX_COLUMNS], options, any_row=True)}
    pairs = 3 if "sz" in named else len(named.intersection(NUMBERED_PAIRS.values()))
    return ("s1" in named) + pairs


def find_header(rows: Sequence[Row], options: FileOptions) -> Header:
    """The first of these rows that names two rates, or else one."""
    filled = [[cell.strip() for cell in row if cell.strip()] for row in rows]
    if not any(filled):
        raise InputError("the table is empty")
    if all(map(is_a_number, filled[0] or [""])):  # no header, so --column goes by position
        rows = [[f"column {position + 1}" for position in range(len(rows[0]))], *rows]
        filled.insert(0, rows[0])
    else:
        rows = [[], *rows]
    number = max(range(len(rows)), key=lambda each: min(likeness(rows[each], options), 2))
    if not likeness(rows[number], options):
        options.check_columns(max(filled, key=len))
        raise InputError(
            f"no header in the first {MAX_TITLE_ROWS} rows names the rates, and no rows hold "
            f"outcomes like HHV with counts. Its columns are {listed(max(filled, key=len))}; "
            f"{_NAMING}"
        )
    return _header(number, rows[number], rows[number - 1] if number else [], options)


def _header(number: int, row: Row, above: Row, options: FileOptions) -> Header:
    # A title that is merged across several columns is that of the first.
    pairs = itertools.pairwise(["", *row])
    titles = ["" if is_repeated(own) and own == left else own.strip() for left, own in pairs]
    while not titles[-1] and len(titles) > 1:
        titles.pop()
    if len(titles) > MAX_COLUMNS:
        raise InputError(f"the table has {len(titles):,} columns; the limit is {MAX_COLUMNS:,}")
    try:
        options.check_columns(titles)
        columns = _rate_columns(titles, options)
        parties = _parties_in(titles, columns, options.parties)
        return Header(number, titles, columns, parties, options.roles_in(titles), above)
    except InputError as error:
        raise InputError(f"row {number}: {error}") from None


def _rates_named(
    titles: Sequence[str], options: FileOptions, *, any_row: bool = False
) -> list[tuple[int, Rate]]:
    """What the user has named comes first, and displaces a column with the same rate's title."""
    roles = options.named_in(titles)
    given = [(at, role) for at, role in roles if is_a_rate(role) and not isinstance(role, int)]
    if any_row:  # in which "column 3" would always be found
        given = [(at, rate) for at, rate in given if not is_a_number(titles[at])]
    rates = list(given)
    for position, title in enumerate(titles):
        is_free = title and not title[0].isdigit() and position not in dict(roles)
        rate = rate_named(title) if is_free else None
        if rate and not any(_overlap(rate, other) for _, other in given):
            rates.append((position, rate))
    return sorted(rates, key=lambda named: named[0])


def _overlap(rate: Rate, other: Rate) -> bool:
    """Whether both give one rate, as sz and any pair do."""
    return rate == other or ("sz" in (rate, other) and tuple in (type(rate), type(other)))


def _rate_columns(titles: list[str], options: FileOptions) -> dict[Rate, int]:
    columns: dict[Rate, int] = {}
    for position, rate in _rates_named(titles, options):
        for other, place in columns.items():
            if _overlap(rate, other):
                shared = other if rate == "sz" else rate
                cause = (
                    f"columns {place + 1} ({titles[place]!r}) and {position + 1} "
                    f"({titles[position]!r}) both give {_called(shared)}, so --column must choose"
                )
                way = column_option(name_of(other), titles, place)
                raise InputError(options.with_advice(cause, {"for the first": way}))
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
    numbered = any(without_unit(titles[at]) in NUMBERED_PAIRS for at in columns.values())
    parties = given or max(named, 3 if numbered or with_y or "sz" in columns else 2)
    if with_y and parties != 3:
        raise InputError(f"s5..s7 are for three parties, and this table is for {parties}")
    pairs = itertools.combinations(range(parties), 2)
    needed: list[Rate] = [] if "sz" in columns else [p for p in pairs if not p[0] or with_y]
    needed += Y_NAMES if with_y else ()
    if missing := [rate for rate in ["s1", *needed] if rate not in columns]:
        raise InputError(
            f"the header has no column for {', '.join(map(_called, missing))}. Its columns are "
            f"{listed([title for title in titles if title])}; {_NAMING}"
        )
    return None if "sz" in columns and not with_y else parties


def account_for_other_columns(
    header: Header, texts: list[np.ndarray], options: FileOptions, notes: list[str]
) -> None:
    """Refuse the notation of decoy states, and note any other second reading."""
    columns = [column for column in header.others if has_numbers(texts[column])]
    unsettled = {rate: at for rate, at in header.columns.items() if at not in header.roles}
    candidates = [at for at in columns if _could_be_rates(header, texts, at)]
    _refuse_gains(header, unsettled, candidates, options)

    settled = {at for at, rate in header.roles.items() if is_a_rate(rate)}
    uncertainties, doubted = [], []
    for column in columns:
        title = header.titles[column]
        twins = _like(title, header, header.columns.values())
        titled_like_a_rate = _LIKE_A_RATE.fullmatch(without_unit(title))
        if not twins and not titled_like_a_rate:
            continue
        displaced = rate_named(title) is not None  # by --column
        if displaced or not unsettled or (twins and settled.issuperset(twins)):
            continue
        is_an_error_bar = any(is_an_uncertainty(title, of=header.titles[at]) for at in twins)
        if not is_an_error_bar and _could_be_rates(header, texts, column):
            doubted.append(column)
        elif titled_like_a_rate:
            uncertainties.append(column)

    for kind, found in ((Doubt, doubted), (Guess, uncertainties)):
        if found:
            cause = (
                "these look like error rates but were not used: "
                f"{listed([header.titles[at] for at in found])}; --column can name their rates"
            )
            ways = {"to leave them out": column_option("ignore", header.titles, *found)}
            notes.append(kind(options.with_advice(cause, ways) if kind is Doubt else cause))


def _like(title: str, header: Header, used: Iterable[int]) -> list[int]:
    """The used columns whose titles this one repeats, as `QX corrected` does that of `QX`."""
    name = without_unit(title)
    names = {column: without_unit(header.titles[column]) for column in used}
    return [at for at, own in names.items() if own and (name.startswith(own) or name.endswith(own))]


def _could_be_rates(header: Header, texts: list[np.ndarray], column: int) -> bool:
    """As fractions or as percentages. A correlation near 1, or a number of shots, could not."""
    values = numbers_in(texts[column][:1000], header.sign_of(column))
    values = values[~np.isnan(values)]
    are_fractions = ((values >= 0) & (values < NEAR_HALF)).any()
    return bool(are_fractions or ((values > 1) & (values < 50)).any())


def _refuse_gains(
    header: Header, unsettled: dict[Rate, int], candidates: list[int], options: FileOptions
) -> None:
    """Beside E_Z, the decoy notation's Q_Z is the gain: the share of pulses that are detected."""
    by_name = {without_unit(header.titles[column]): column for column in candidates}
    gains, errors = {}, {}
    for rate, column in unsettled.items():
        name = without_unit(header.titles[column])
        if re.fullmatch("q(?!ber).*", name) and f"e{name[1:]}" in by_name:
            gains[rate], errors[rate] = column, by_name[f"e{name[1:]}"]
    if not errors:
        return

    def choosing(columns: dict[Rate, int]) -> Way:
        each = (column_option(name_of(rate), header.titles, at) for rate, at in columns.items())
        return {"column": [way["column"][0] for way in each]}

    gain, error = (header.titles[min(each.values())] for each in (gains, errors))
    cause = f"in the notation of decoy states {gain!r} is a gain and {error!r} the error rate"
    ways = {"for that": choosing(errors), f"if {gain!r} is the error rate": choosing(gains)}
    raise InputError(options.with_advice(cause, ways))
