"""Sequences of steps: how they are written, and the codes that stand for them in a dataset."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from gridscan._errors import InputError

MAX_STEPS = 40
# A point that needs more lies within about 1e-13 of the limit curve, and counts as on it.
MOST_B_STEPS = 50
MAX_BLOCK = 1024
MAX_SEQUENCES = 1024
LONGEST_SEARCHED_BLOCK = 64
_LONGEST_USUAL_CANDIDATE = 12
_EXAMPLES = "write steps like none, B, BBBPP, B3P2 or AD3, and several like B,B2P or B0..B5"

StepsLike = str | Iterable[str]

NO_KEY = 0
RELAY = 9_000
REUSE = 9_001
_OTHER_METHODS = {RELAY: "relay", REUSE: "reuse"}
_FIRST_BLOCK = 10_000
_FIRST_LONG_RUN = 11_000


@dataclass(frozen=True)
class Steps:
    """One sequence: B- and P-steps as `letters`, the limit of many B-steps, or one block."""

    letters: str = ""
    endless: bool = False
    block: int = 0

    @classmethod
    def from_code(cls, code: int) -> "Steps":
        """The sequence whose code is a binary 1 followed by a 0 for each B and a 1 for each P."""
        return cls(f"{code:b}"[1:].translate(str.maketrans("01", "BP")))

    def __str__(self) -> str:
        if self.endless:
            return "Binf"
        if self.block:
            return f"AD{self.block}"
        counts = ((letter, len(list(run))) for letter, run in itertools.groupby(self.letters))
        return "".join(letter + (str(n) if n > 1 else "") for letter, n in counts) or "none"

    @cached_property
    def runs(self) -> np.ndarray:
        """Rows of (power, block length, P-steps), as the kernels take them."""
        if self.block:
            return np.array([(self.block, self.block, 0)], np.int64)
        runs = re.findall("B+P*|P+", self.letters) or [""]
        return np.array([(2 ** run.count("B"), 2, run.count("P")) for run in runs], np.int64)

    @cached_property
    def power(self) -> int:
        """The power to which all the distillation raises the chances of the patterns."""
        return self.block or 2 ** self.letters.count("B")

    @property
    def mixed_order(self) -> bool:
        """Whether a B-step follows a P-step."""
        return "PB" in self.letters


def marked(name: str, exact: bool) -> str:
    return name if exact else f"{name} (lower bound)"


@dataclass(frozen=True)
class Sequences:
    """What a `steps` argument asked for. If `listed`, results get a dimension `steps`.

    If `best`, each point takes its own best sequence. That is chosen from `each`, or from all
    orders of B- and P-steps if `each` is empty.
    """

    each: tuple[Steps, ...]
    listed: bool
    best: bool = False

    @property
    def spec(self) -> str | list[str]:
        """As a job's specification has them."""
        if self.best:
            return "best"
        if repeated := [name for name, count in Counter(self.names).items() if count > 1]:
            raise InputError(f"the steps {repeated[0]} are listed more than once")
        return self.names if self.listed else self.names[0]

    @property
    def picks_a_candidate(self) -> bool:
        """For a finite key, a link or tagged rounds, `best` is the best of a fixed list."""
        return self.best and bool(self.each)

    @property
    def results_per_point(self) -> int:
        return len(self.each) if self.listed else 1

    @cached_property
    def any_p_step(self) -> bool:
        return any("P" in steps.letters for steps in self.each)

    @cached_property
    def any_endless(self) -> bool:
        return any(steps.endless for steps in self.each)

    @property
    def names(self) -> list[str]:
        return [str(steps) for steps in self.each]


def parse_steps(steps: StepsLike) -> Sequences:
    """Read one sequence, several, or `best`.

    >>> parse_steps("bbpb, B0..B2").names
    ['B2PB', 'none', 'B', 'B2']
    """
    if getattr(steps, "ndim", None) == 0:  # a dataset's scalar coordinate
        steps = str(np.asarray(steps))
    if isinstance(steps, str):
        return _parse_text(steps)
    try:
        text = ",".join(getattr(steps, "values", steps))
    except TypeError:
        raise InputError(f"steps must be text or a list of text, not {steps!r}") from None
    return _parse_list(text, listed=True)


@lru_cache
def _parse_text(text: str) -> Sequences:
    if text.strip().lower() == "best":
        return Sequences((), listed=False, best=True)
    return _parse_list(text, listed="," in text or ".." in text)


def _parse_list(text: str, *, listed: bool) -> Sequences:
    if not text and listed:
        raise InputError(f"no steps were given; {_EXAMPLES}")
    words = map(str.strip, text.split(","))
    each = tuple(itertools.islice((s for word in words for s in _expand(word)), MAX_SEQUENCES + 1))
    if len(each) > MAX_SEQUENCES:
        raise InputError(f"too many sequences; the limit is {MAX_SEQUENCES}")
    return Sequences(each, listed=listed)


def _expand(word: str) -> list[Steps]:
    if ".." not in word:
        return [_parse_one(word)]
    first, last = (_parse_one(end.strip()) for end in word.split("..", 1))
    if 0 < first.block <= last.block:
        return [Steps(block=length) for length in range(first.block, last.block + 1)]
    added = last.letters.removeprefix(first.letters)
    if (
        any(end.endless or end.block for end in (first, last))
        or first.letters + added != last.letters
        or len(set(added)) > 1
    ):
        raise InputError(
            f"{word!r} is not a range of steps; a range counts up, like B0..B5 or AD2..AD12"
        )
    return [Steps(first.letters + added[:count]) for count in range(len(added) + 1)]


@lru_cache(maxsize=MAX_SEQUENCES)
def _parse_one(word: str) -> Steps:
    text = word.upper()
    if text in ("NONE", "BINF"):
        return Steps(endless=text == "BINF")
    if text == "BEST":
        raise InputError(
            "best cannot stand in a list of steps, because it picks its own sequence at each "
            "point; ask for best by itself"
        )
    if "AD" in text:
        return _parse_block(word)
    if not re.fullmatch("([BP][0-9]{0,18})+", text):
        raise InputError(f"cannot read the steps {word[:60]!r}; {_EXAMPLES}")
    runs = [(letter, int(count or 1)) for letter, count in re.findall("([BP])([0-9]*)", text)]
    length = sum(count for _, count in runs)
    if length > MAX_STEPS:
        raise InputError(f"{word[:60]!r} has {length} steps; the limit is {MAX_STEPS}")
    return Steps("".join(letter * count for letter, count in runs))


def _parse_block(word: str) -> Steps:
    if not (digits := re.fullmatch("AD([0-9]{1,18})", word.upper())):
        raise InputError(
            f"cannot read the steps {word[:60]!r}; a block is written like AD3, and stands alone "
            "in its sequence"
        )
    if not 2 <= int(digits[1]) <= MAX_BLOCK:
        raise InputError(f"{word!r}: a block has from 2 to {MAX_BLOCK:,} rounds")
    return Steps(block=int(digits[1]))


def candidates(max_block: int | None = None) -> tuple[Steps, ...]:
    """What `best` chooses from for a finite key or a link, whose bounds allow no P-steps."""
    lengths = range(3, (max_block or _LONGEST_USUAL_CANDIDATE) + 1)
    return (*parse_steps("B0..B6").each, *(Steps(block=length) for length in lengths))


def blocks(longest: int | None) -> dict[int, Steps]:
    return {_FIRST_BLOCK + n: Steps(block=n) for n in range(3, (longest or 0) + 1)}


def long_runs(max_steps: int) -> dict[int, Steps]:
    """B-steps alone, of which there are more than the search tries."""
    return {_FIRST_LONG_RUN + n: Steps("B" * n) for n in range(max_steps + 1, MAX_STEPS + 1)}


def steps_with_code(code: int) -> Steps:
    if code > _FIRST_LONG_RUN:
        return Steps("B" * (code - _FIRST_LONG_RUN))
    return Steps(block=code - _FIRST_BLOCK) if code > _FIRST_BLOCK else Steps.from_code(code)


def method_name(code: int) -> str:
    if code <= NO_KEY:
        return "unphysical" if code < NO_KEY else "no_key"
    return _OTHER_METHODS.get(code) or str(steps_with_code(code))


def sequence_flags(max_steps: int, max_block: int | None) -> dict[int, str]:
    return {code: method_name(code) for code in (*range(-1, 2 << max_steps), *blocks(max_block))}


def method_flags(max_steps: int) -> dict[int, str]:
    others = (*_OTHER_METHODS, *blocks(LONGEST_SEARCHED_BLOCK), *long_runs(max_steps))
    return sequence_flags(max_steps, None) | {code: method_name(code) for code in others}
