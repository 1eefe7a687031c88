"""What a name such as `counts_z`, `ZZZ` or `GHZ X-basis` says of its table."""

import re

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
