"""One sequence of steps, with all that decides its key, such as the size of a finite run."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gridscan._errors import InputError
from gridscan.question.options import Options
from gridscan.question.settings import DEFAULT_EPSILON, SETTING_AXES, check_limits
from gridscan.question.steps import Steps, marked

Values = float | np.ndarray  # one number, or one for each point
_NUMBERS = ("rounds", "epsilon", "x_tests", "z_tests")


@dataclass(frozen=True, kw_only=True)
class RunSize:
    """A number of tests that is None is chosen so as to give the longest key.

    `rounds` may be None when `min_rounds` is the only finite-key variable that is asked for.
    """

    rounds: Values | None
    epsilon: Values = DEFAULT_EPSILON
    x_tests: Values | None = None
    z_tests: Values | None = None
    unsifted: bool = False  # as in a link, whose parties have yet to compare their bases

    @classmethod
    def checked(
        cls,
        *,
        rounds: Values | None = None,
        epsilon: Values | None = None,
        x_tests: Values | None = None,
        z_tests: Values | None = None,
    ) -> "RunSize":
        """From doubles. A fraction of a round is dropped."""
        epsilon = DEFAULT_EPSILON if epsilon is None else epsilon
        if rounds is not None:
            check_limits(np.asarray(rounds), "rounds", SETTING_AXES["rounds"])
            rounds = np.floor(rounds)
        check_limits(np.asarray(epsilon), "epsilon", SETTING_AXES["epsilon"])

        tests = {}
        for name, given, least in (("x_tests", x_tests, 1), ("z_tests", z_tests, 0)):
            if given is not None:
                tests[name] = counts = np.asarray(given)
                bad = counts[~((counts >= least) & (counts == np.floor(counts)))]
                if bad.size:
                    raise InputError(
                        f"{name} must be a whole number from {least} up, not {bad[0]:.15g}"
                    )
        if rounds is not None and np.any(sum(tests.values()) >= rounds):
            raise InputError(f"the {' and '.join(tests)} leave none of the rounds for a key")
        return cls(rounds=rounds, epsilon=epsilon, x_tests=x_tests, z_tests=z_tests)

    def take(self, points: np.ndarray) -> "RunSize":
        """The sizes at some of the points."""
        arrays = {name: value for name, value in vars(self).items() if np.ndim(value)}
        return replace(self, **{name: values[points] for name, values in arrays.items()})

    @property
    def spec(self) -> dict[str, float]:
        """Of a single size, for a saved dataset."""
        numbers = {name: getattr(self, name) for name in _NUMBERS}
        return {name: float(number) for name, number in numbers.items() if number is not None}


def has_rounds(size: RunSize | None) -> bool:
    return size is not None and size.rounds is not None


@dataclass(frozen=True)
class Protocol(Options):
    """What a `Question` asks of one of its sequences. With a `size` the key is a finite one."""

    steps: Steps
    f: float = 1.0
    size: RunSize | None = None

    @property
    def gain_by(self) -> Literal["paper", "entropy", "corner"]:
        """The argument that the bound uses for these steps."""
        if self.bound != "best":
            return self.bound
        if self.steps.mixed_order:
            return "corner"
        return "paper" if "P" in self.steps.letters else "entropy"

    @property
    def counts_rounds(self) -> bool:
        """If so, to have a key is to have at least one bit from those rounds."""
        return has_rounds(self.size)

    def is_exact(self, *, known_state: bool = False) -> bool:
        """Whether the rate is always the worst case of the formula, and not a lower bound on it."""
        if known_state:
            return True
        odd_block = self.steps.block % 2 == 1
        return not self.steps.mixed_order and (self.gain_by == "entropy" or not odd_block)

    @property
    def label(self) -> str:
        return marked(str(self.steps), self.is_exact())

    def take(self, points: np.ndarray) -> "Protocol":
        """For some of the points, each of which may have its own size."""
        return replace(self, size=self.size.take(points)) if self.size else self
