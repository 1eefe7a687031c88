"""What the title of a column says that it holds."""

import re
import unicodedata
from string import ascii_lowercase

from gridscan.question.settings import Y_NAMES

Rate = str | tuple[int, int]  # a pair of parties, counted from 0, stands for their bit error rate

NUMBERED_PAIRS = {"s2": (0, 1), "s3": (0, 2), "s4": (1, 2)}
_SPELLINGS = {
    "s1": "s1|(s|q|qber)x|phaseerror(rate)?",
    "sz": "(s|q|qber)z",
    **{name: name for name in Y_NAMES},
}
_LETTERED_PAIR = re.compile("(?:q|qber)z?([a-m])([a-m])")
_PERCENT = re.compile("(in)?(%|percent(age)?|pct)")
_PER_MILLE = re.compile("(in)?(‰|permill?e)")
_PARTY = re.compile("(?:party|det(?:ector)?|qubit|photon)?([a-l])|(?:q|qubit|bit)([0-9]{1,4})")
_PARTY_NAMES = {"alice": 0, "bob": 1, "charlie": 2, "carol": 2, "dave": 3, "david": 3}
_UNITS_OF_TIME = "s|secs?|seconds?|[mμunp]s|mins?|minutes?|h|hrs?|hours?"
_WITH_UNIT_OF_TIME = re.compile(
    rf".*([(\[]\s*({_UNITS_OF_TIME})\s*[)\]]|(?<!per)[ _,]({_UNITS_OF_TIME}))"
    rf"|(t|.*time)\s*/?\s*({_UNITS_OF_TIME})|sec(ond)?s|min(ute)?s|hours"
)
_DURATION = re.compile("duration|integ|exposure|acq")
_UNCERTAINTY = re.compile(
    "err(or)?(bar)?s?|unc(ertainty)?|std(dev|err)?|sd|sem?|sigma|[\u03c3δd±]|delta"
)


def squeezed(title: str) -> str:
    """Without letter case, spaces and punctuation."""
    plain = unicodedata.normalize("NFKC", title[:1000]).casefold()
    return re.sub(r"[\s\u200b\ufeff_.,:/\-\u2013()\[\]{}$#'\"]", "", plain)


def without_unit(title: str) -> str:
    return _PER_MILLE.sub("", _PERCENT.sub("", squeezed(title[:100]))).removesuffix("fraction")


def sign_in(title: str) -> str:
    """The percent or per mille sign that a title gives its column's values, if any."""
    plain = squeezed(title)
    return "%" if _PERCENT.search(plain) else "‰" if _PER_MILLE.search(plain) else ""


def rate_named(title: str) -> Rate | None:
    name = without_unit(title)
    if pair := _LETTERED_PAIR.fullmatch(name):
        first, second = map(ascii_lowercase.index, pair.groups())
        # Backwards, only pairs with A or among three count, which leaves Q_ID a label.
        if first < second or (first > second and (second == 0 or first == 2)):
            return min(first, second), max(first, second)
    spelled = (rate for rate, spelling in _SPELLINGS.items() if re.fullmatch(spelling, name))
    return NUMBERED_PAIRS.get(name) or next(spelled, None)


def party_named(title: str) -> int | None:
    """Counted from 0."""
    name = squeezed(title)
    if party := _PARTY.fullmatch(name):
        return ascii_lowercase.index(party[1]) if party[1] else int(party[2])
    return _PARTY_NAMES.get(name)


def is_a_time(title: str) -> bool:
    """By a unit of time, whatever its name; or by a word for the length of a measurement."""
    plain = unicodedata.normalize("NFKC", title[:100]).casefold().strip()
    return bool(_WITH_UNIT_OF_TIME.fullmatch(plain) or _DURATION.search(squeezed(plain)))


def is_an_uncertainty(title: str, *, of: str) -> bool:
    """Such as `QX_err` or `dQX` of `QX`, or, of the empty text, `sigma` alone."""
    name, value = without_unit(title), without_unit(of)
    rest = name.removeprefix(value) if name.startswith(value) else name.removesuffix(value)
    return (rest != name or not value) and bool(_UNCERTAINTY.fullmatch(rest))
