"""One declaration for each option of a question.

Its checks, its keyword and docstring, its flag, its coordinate and its words in a title all follow
from that. A route that does not list an option in `protocol.py` is never taken with it.
"""

import functools
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal, TypedDict

from gridscan._errors import InputError
from gridscan.arrays.checks import whole_number
from gridscan.question.settings import Axis
from gridscan.question.steps import LONGEST_SEARCHED_BLOCK

Bound = Literal["paper", "entropy", "best"]
Correction = Literal["first", "best_reference", "joint"]

MIXES_PATTERNS = "a P-step mixes the patterns on which that bound is conditioned"


@dataclass(frozen=True, kw_only=True)
class Choice:
    """One of an option's named values."""

    in_words: str = ""  # for a title or a headline
    # The names of conditions in `rules.py` that it cannot go with, and why.
    excludes: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Parameter:
    """What Python's help and the command line say of a parameter.

    The `help` has values in double quotes and other parameters in backticks.
    """

    kind: str  # its type, as a docstring has it
    help: str
    default: Any = None
    usual: str = ""  # what holds if it is None, in words
    axis: Axis | None = None  # what it means as a dimension
    # Only for the command line:
    typed: Any = str
    metavar: str = "NAME"
    panel: str | None = None
    flags: tuple[str, ...] = ()  # if they do not follow from its name


@dataclass(frozen=True, kw_only=True)
class Option(Parameter):
    long_name: str
    choices: Mapping[str, Choice] = field(default_factory=dict)  # of text
    limits: tuple[Any, Any] = (0, 0)  # of a number
    excludes: Mapping[str, str] = field(default_factory=dict)  # unless it is at its default
    affects: Callable[[Any], bool] = lambda question: True
    otherwise: str = ""  # why it has no effect on other questions

    def checked(self, name: str, value: Any) -> Any:
        if self.typed is int:
            return whole_number(value, name, *self.limits)
        if self.typed is float:
            lowest, highest = self.limits
            if isinstance(value, numbers.Real) and lowest <= float(value) <= highest:
                return float(value)
            raise InputError(f"{name} must be from {lowest:g} to {highest:g}, not {value!r}")
        if not isinstance(value, str) or value not in self.choices:
            raise InputError(f"unknown {name} {value!r}; choose from {', '.join(self.choices)}")
        return value

    def in_words(self, name: str, value: Any) -> str:
        return self.choices[value].in_words if self.choices else f"{name} = {value}"


def _named(default: str, **declared: Any) -> Any:
    kind = "{" + ", ".join(f'"{name}"' for name in declared["choices"]) + "}"
    return field(default=default, metadata={"option": Option(kind, default=default, **declared)})


def _number(default: float | None, typed: type, **declared: Any) -> Any:
    """Its keyword is None unless it is given, so that one with no effect can be warned of."""
    usual = "" if default is None else str(default)
    option = Option(typed.__name__, usual=usual, typed=typed, metavar="N", **declared)
    return field(default=default, metadata={"option": option})


@dataclass(frozen=True, kw_only=True)
class Options:
    """A `Question` has these, and passes them on to the `Protocol` of each of its sequences."""

    bound: Bound = _named(
        "paper",
        long_name="bound on the key rate",
        help='The bound on the key rate: "paper"; "entropy", which never gives less but allows no '
        'P-steps; or "best", the highest that is proved for each sequence. A finite key has only '
        "the paper's.",
        choices={
            "paper": Choice(),
            "entropy": Choice(
                in_words="entropy bound",
                excludes={
                    "p_steps": f"{MIXES_PATTERNS}, so use the bound `best`",
                    "finite": "that holds only for asymptotically many independent rounds",
                    "search": f"the search tries P-steps, and {MIXES_PATTERNS}, so use the bound "
                    "`best`",
                },
            ),
            "best": Choice(
                in_words="best bound",
                excludes={"finite": "only the paper's phase error is proved for a finite key"},
            ),
        },
    )
    correction: Correction = _named(
        "first",
        long_name="way of correcting errors",
        help='How errors are corrected: "first", against party A as in the paper; '
        '"best_reference", against the cheapest party; or "joint", which decodes the errors of all '
        "parties together and never costs more.",
        choices={
            "first": Choice(),
            "best_reference": Choice(in_words="best reference party"),
            "joint": Choice(in_words="joint decoding"),
        },
    )
    max_steps: int = _number(
        6,
        int,
        long_name="most steps that the search tried",
        help="The most B- and P-steps that the search for the best sequence tries, up to 12.",
        limits=(0, 12),
        affects=lambda question: question.uses_max_steps,
        otherwise="it limits the search for the highest net rate, and with rounds or tagged rounds "
        "the best steps come from a fixed list",
    )
    max_block: int | None = _number(
        None,
        int,
        long_name="longest block that the search tried",
        help="The search for the best sequence tries the blocks from AD3 to this length, at most "
        "64. By default a finite key or a link tries them up to AD12, and a rate tries none.",
        limits=(2, LONGEST_SEARCHED_BLOCK),
        affects=lambda question: question.searches_all_orders or question.sequences.best,
        otherwise="it widens the search for the best steps, so write best as the steps",
    )

    @functools.cached_property
    def options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in OPTIONS}


# The functions and commands that take each option.
class Method(TypedDict, total=False):
    bound: Bound
    correction: Correction


class BlockSearch(Method, total=False):
    max_block: int | None


class Search(BlockSearch, total=False):
    max_steps: int | None


OPTIONS: dict[str, Option] = {each.name: each.metadata["option"] for each in fields(Options)}
DEFAULTS: dict[str, Any] = {each.name: each.default for each in fields(Options)}
# Every dataset has these as coordinates, so that xarray sees when two differ in one.
PAPERS_METHOD = {name: DEFAULTS[name] for name, each in OPTIONS.items() if each.choices}
IN_WORDS = {
    value: choice.in_words
    for option in OPTIONS.values()
    for value, choice in option.choices.items()
    if choice.in_words
}


def checked_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Without the numbers that are None, which stands for not given."""
    return {
        name: OPTIONS[name].checked(name, value)
        for name, value in given.items()
        if value is not None or OPTIONS[name].choices
    }
