"""The size and the security of a finite run."""

from dataclasses import dataclass, replace

import numpy as np

from gridscan._errors import InputError
from gridscan.question.settings import DEFAULT_EPSILON, SETTING_AXES, check_limits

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
