"""Sequences of B- and P-steps, and how they are written."""

import itertools
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from gridscan._errors import InputError

MAX_STEPS = 40
MAX_SEQUENCES = 1000
_EXAMPLES = "write steps like none, B, BBBPP or B3P2, and several like B,B2P or B0..B5"

StepsLike = str | Iterable[str]


@dataclass(frozen=True)
class Steps:
    """One sequence, spelled out as letters. `endless` is the limit of many B-steps."""

    letters: str = ""
    endless: bool = False

    @classmethod
    def from_code(cls, code: int) -> "Steps":
        """The sequence whose code is a binary 1 followed by a 0 for each B and a 1 for each P."""
        return cls(f"{code:b}"[1:].translate(str.maketrans("01", "BP")))

    def __str__(self) -> str:
        if self.endless:
            return "Binf"
        counts = ((letter, len(list(run))) for letter, run in itertools.groupby(self.letters))
        return "".join(letter + (str(n) if n > 1 else "") for letter, n in counts) or "none"

    @cached_property
    def runs(self) -> np.ndarray:
        """Rows of (B-steps, then P-steps), as the kernels take them."""
        runs = re.findall("B+P*|P+", self.letters) or [""]
        return np.array([(run.count("B"), run.count("P")) for run in runs], np.int64)

    @property
    def exact(self) -> bool:
        """Whether the two-basis rate is the worst case of the formula, and not a bound on it."""
        return "PB" not in self.letters

    @property
    def label(self) -> str:
        return marked(str(self), self.exact)


def marked(name: str, exact: bool) -> str:
    return name if exact else f"{name} (lower bound)"


@dataclass(frozen=True)
class Sequences:
    """What a `steps` argument asked for. If `listed`, results get a dimension `steps`."""

    each: tuple[Steps, ...]
    listed: bool

    @property
    def names(self) -> list[str]:
        return [str(steps) for steps in self.each]


def parse_steps(steps: StepsLike, *, allow_limit: bool = False) -> Sequences:
    """Read one sequence or several.

    >>> parse_steps("bbpb, B0..B2").names
    ['B2PB', 'none', 'B', 'B2']
    """
    if getattr(steps, "ndim", None) == 0:  # a dataset's scalar coordinate
        steps = str(np.asarray(steps))
    try:
        texts = [steps] if isinstance(steps, str) else list(getattr(steps, "values", steps))
        words = [word.strip() for text in texts for word in text.split(",")]
    except (TypeError, AttributeError):
        raise InputError(f"steps must be text or a list of text, not {steps!r}") from None
    each = tuple(itertools.islice((s for word in words for s in _expand(word)), MAX_SEQUENCES + 1))
    if not each:
        raise InputError(f"no steps were given; {_EXAMPLES}")
    if len(each) > MAX_SEQUENCES:
        raise InputError(f"too many sequences; the limit is {MAX_SEQUENCES}")
    if not allow_limit and any(sequence.endless for sequence in each):
        raise InputError(
            "Binf is a limit with no rate of its own; use it for thresholds or surfaces"
        )
    return Sequences(each, not isinstance(steps, str) or "," in steps or ".." in steps)


def _expand(word: str) -> list[Steps]:
    if ".." not in word:
        return [_parse_one(word)]
    first, last = (_parse_one(end.strip()) for end in word.split("..", 1))
    added = last.letters.removeprefix(first.letters)
    if (
        first.endless
        or last.endless
        or first.letters + added != last.letters
        or len(set(added)) > 1
    ):
        raise InputError(f"{word!r} is not a range of steps; a range counts up, like B0..B5")
    return [Steps(first.letters + added[:count]) for count in range(len(added) + 1)]


@lru_cache(maxsize=MAX_SEQUENCES)
def _parse_one(word: str) -> Steps:
    text = word.upper()
    if text in ("NONE", "BINF"):
        return Steps(endless=text == "BINF")
    if not re.fullmatch("([BP][0-9]{0,18})+", text):
        raise InputError(f"cannot read the steps {word[:60]!r}; {_EXAMPLES}")
    runs = [(letter, int(count or 1)) for letter, count in re.findall("([BP])([0-9]*)", text)]
    length = sum(count for _, count in runs)
    if length > MAX_STEPS:
        raise InputError(f"{word[:60]!r} has {length} steps; the limit is {MAX_STEPS}")
    return Steps("".join(letter * count for letter, count in runs))
