"""What a title or a key says that its column or table holds."""

import functools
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

_WORDS = re.compile(
    r"(?:counts|basis)(?=[xyz]+$)|[xyz]+(?=basis|counts)|[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W_]+"
)
_BASES = {"computational": "z", "rectilinear": "z", "hadamard": "x", "diagonal": "x"}
_SETTING = re.compile("[ixyz]*[xyz][ixyz]*")

COUNTS_WORDS = {"counts", "count", "histogram", "coincidences"}
CHANCES_WORDS = {"probabilities", "probability", "probs", "prob", "distribution"}
_SHOTS_WORDS = {"memory", "shots", "samples", "bitstrings", "outcomes"}
_BASIS_WORDS = {"basis", "setting", "meas", "measurement", "measurements"}
# These say what a table holds, and not which run it is of.
GENERAL_WORDS = (
    COUNTS_WORDS
    | CHANCES_WORDS
    | _SHOTS_WORDS
    | _BASIS_WORDS
    | {"result", "results", "data", "raw"}
)
_OF_THE_STATE = {"ghz", "bell", "run"}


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


@functools.lru_cache(maxsize=4096)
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


def words_in(name: str) -> list[str]:
    return [_BASES.get(word.lower(), word.lower()) for word in _WORDS.findall(name[:200])]


def setting_named(name: str) -> str | None:
    """The setting, if a name gives just one."""
    settings = set(filter(_SETTING.fullmatch, words_in(name)))
    return settings.pop().upper() if len(settings) == 1 else None


def words_beside_the_setting(name: str) -> list[str]:
    return [word for word in words_in(name) if not _SETTING.fullmatch(word)]


def run_in(name: str) -> str:
    """A name as it is spelled, but without the words that give its setting or what it holds."""

    def kept(word: re.Match[str]) -> str:
        plain = _BASES.get(word[0].lower(), word[0].lower())
        return "\0" if plain in GENERAL_WORDS or _SETTING.fullmatch(plain) else word[0]

    pieces = re.split(r"[\W_]*\x00[\W_]*", _WORDS.sub(kept, name[:200]))
    return "_".join(filter(None, pieces))


def could_mean_something_else(name: str) -> bool:
    """In `flip_x_trial` the x is no basis. In `x_counts`, `ghz_X` or `noisy x basis` it is."""
    others = {word for word in words_beside_the_setting(name) if not word.isdigit()}
    is_one_letter = len(setting_named(name) or "") == 1
    unexplained = others - GENERAL_WORDS - _OF_THE_STATE
    return is_one_letter and bool(unexplained) and others.isdisjoint(_BASIS_WORDS)
