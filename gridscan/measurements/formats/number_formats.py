"""How a spreadsheet shows a number: as it is, as a percentage, or as a date."""

import contextlib
import datetime
import functools
import operator
import re
from decimal import Decimal
from typing import NamedTuple

BUILT_IN_FORMATS = {
    **dict.fromkeys(("9", "10", "67", "68"), "0%"),
    **dict.fromkeys(map(str, [*range(14, 23), 45, 47]), "yyyy-mm-dd h:mm:ss"),
    "46": "[h]:mm:ss",
}
_PARTS = re.compile(r'"[^"]*"|\[[^]]*\]|[\\_*].|.', re.S)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=)\s*([-+]?[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?)\s*\]")
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}
_SIGNS = {"%": "%", "\N{FULLWIDTH PERCENT SIGN}": "%", "\N{SMALL PERCENT SIGN}": "%", "‰": "‰"}
_DAY_ZERO = {False: datetime.datetime(1899, 12, 30), True: datetime.datetime(1904, 1, 1)}
_MILLISECONDS_IN_A_DAY = 86_400_000


class _Section(NamedTuple):
    """A format has up to four, of which each number takes one."""

    condition: tuple[str, float] | None
    scaled: bool  # shown times 100, before a percent sign
    sign: str  # a percent or per mille sign that is only a label


class NumberFormat(NamedTuple):
    sections: tuple[_Section, ...]
    is_date: bool
    is_duration: bool

    @property
    def is_plain(self) -> bool:
        has_sign = any(section.scaled or section.sign for section in self.sections)
        return not (has_sign or self.is_date or self.is_duration)

    def with_its_sign(self, value: float) -> str | None:
        """The number with all its digits and the sign that it is shown with, if it has one."""
        section = self._section_for(value)
        if section.scaled:
            return f"{Decimal(repr(value)) * 100:f}%"
        return f"{Decimal(repr(value)):f}{section.sign}" if section.sign else None

    def as_time(self, days: float, *, from_1904: bool) -> str | None:
        """None if it is no date or duration, or one that the calendar does not have."""
        with contextlib.suppress(OverflowError, ValueError):
            span = datetime.timedelta(milliseconds=round(days * _MILLISECONDS_IN_A_DAY))
            if self.is_duration:
                return str(span)
            if self.is_date and days >= 0:
                # Spreadsheets count a 29 February 1900, which never was.
                early = datetime.timedelta(days=days < 60 and not from_1904)
                moment = _DAY_ZERO[from_1904] + span + early
                if days < 1:
                    return str(moment.time())
                return moment.isoformat(" ") if days % 1 else str(moment.date())
        return None

    def _section_for(self, value: float) -> _Section:
        first, *others = self.sections[:3]
        if not any(section.condition for section in self.sections):
            position = 0 if value > 0 else 1 if value < 0 else 2
            return self.sections[position] if position <= len(others) else first
        for section in (first, *others):
            comparison, limit = section.condition or ("", 0.0)
            is_the_rest = not comparison and section is not first
            if is_the_rest or (comparison and _COMPARISONS[comparison](value, limit)):
                return section
        return _Section(None, scaled=False, sign="") if first.condition else first


@functools.lru_cache
def number_format(code: str) -> NumberFormat:
    sections: list[list[str]] = [[]]
    for part in _PARTS.findall(code[:1000]):
        if part == ";":
            sections.append([])
        else:
            sections[-1].append(part)
    first = [part.lower() for part in sections[0]]
    return NumberFormat(
        tuple(map(_section, sections)),
        is_date=not set(first).isdisjoint("dmhys"),
        is_duration=any(re.fullmatch(r"\[(h+|m+|s+)\]", part) for part in first),
    )


def _section(parts: list[str]) -> _Section:
    conditions = [found for part in parts if (found := _CONDITION.fullmatch(part))]
    # After _ or *, a sign only sets the width of a gap or fills one.
    printed = "".join(part for part in parts if part[0] not in "_*")
    return _Section(
        condition=(conditions[0][1], float(conditions[0][2])) if conditions else None,
        scaled="%" in parts,
        sign=next((_SIGNS[character] for character in printed if character in _SIGNS), ""),
    )
