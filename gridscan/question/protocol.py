"""One sequence of steps with all that decides its key, and the routes that can answer for it.

If any other field is not at its default, a quick route gives way to the general one, and a route
that has no alternative refuses. So no route can ignore an option that it has never heard of.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, Literal, NamedTuple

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


class Route(NamedTuple):
    unsupported: dict[str, Any]  # every other field, with its default
    only_way_to: str = ""  # what cannot be had without it, if anything

    @classmethod
    def of(cls, *supported: str, only_way_to: str = "") -> "Route":
        """Every route supports what only chooses the sequence, and changes no rate."""
        known = {"steps", "max_steps", "max_block", *supported}
        others = {each.name: each.default for each in fields(Protocol) if each.name not in known}
        return cls(others, only_way_to)


ROUTER = Route.of("f", "bound", "correction", "size", only_way_to="a key rate")
FINITE_KEY = Route.of("f", "correction", "size", only_way_to="a finite key")
EVERY_S4 = Route.of("f", "bound", "correction", "size", only_way_to="a run with no Q_BC")
# These run the paper's formulas backwards, and rely on a rate that never rises with s1.
INVERSION = Route.of(
    "f", "bound", "correction", "size", only_way_to="a threshold in s1 or a census"
)
LIMIT = Route.of("f", "bound", "correction", only_way_to="the limit of many B-steps")
COMPARISON = Route.of(
    "f", "bound", "correction", "size", only_way_to="the ceiling, the relay or the best known rate"
)
# Reuse has a gain of its own, which is the same under every bound.
REUSE = Route.of("f", "bound", "correction", only_way_to="reuse_rate")

FAST_KERNEL_ON_A_GRID = Route.of("f", "correction")
TREE_OF_SEQUENCES = Route.of("f")
MIRROR_IMAGES = Route.of("f", "bound", "correction", "size")  # which treat B and C alike
SCREENING = Route.of("f", "bound", "correction")


def can_take(route: Route, protocol: Protocol) -> bool:
    return _obstacle(route, protocol) is None


def must_take(route: Route, protocol: Protocol) -> None:
    if name := _obstacle(route, protocol):
        raise InputError(f"{route.only_way_to} is not available with {name}")


def _obstacle(route: Route, protocol: Protocol) -> str | None:
    for name, default in route.unsupported.items():
        if getattr(protocol, name) != default:
            return name
    return None
