"""The question: all that decides a result, apart from the error rates."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

from gridscan._version import VERSION
from gridscan.arrays.checks import Arrays
from gridscan.question.axes import setting_spec
from gridscan.question.options import DEFAULTS, OPTIONS, PAPERS_METHOD, Options
from gridscan.question.protocol import Protocol, RunSize, has_rounds
from gridscan.question.settings import describe
from gridscan.question.steps import Sequences, Steps, steps_with_code
from gridscan.question.variables import (
    BEST_KNOWN,
    HAS_FINITE_KEY,
    SEARCH_VARIABLES,
    STEPS_NAMES,
    VARIABLES,
    ResultLayout,
    Variable,
    best_known_method_up_to,
    best_steps_among,
)

# What is known of the untagged rounds, if any are tagged: their patterns, or only two bounds.
Tagging = Literal["patterns", "bounds"] | None
Purpose = Literal["rates", "thresholds", "census", "link"]

_PROMINENCE_WITH_BEST = {"net_rate": 5, "rate": 3}


@dataclass(frozen=True, kw_only=True)
class Question(Options, ResultLayout):
    """Get one from `ask`, which checks it. It then travels whole, down to the router."""

    purpose: Purpose
    sequences: Sequences
    variables: Mapping[str, Variable]
    f: float = 1.0
    size: RunSize | None = None
    parties: int | None = 3  # None if they come with the inputs, as patterns or a link's arms
    bases: int = 2
    tagged: Tagging = None
    min_rate: float | None = None  # of a threshold, which is then where the key falls below this
    untagged_share: float | None = None  # of measured runs, where it is the same for all
    y_errors: tuple[float, ...] | None = None  # on a grid, where they are the same at every point
    # On a grid, all the values of each setting that may be an axis. The fields have the first.
    setting_axes: Mapping[str, np.ndarray] = field(default_factory=dict)

    def protocol(self, steps: Steps) -> Protocol:
        return Protocol(steps, self.f, self.size, **self.options)

    @property
    def protocol_of_search(self) -> Protocol:
        """What a search tries its steps with. It is always for the asymptotic rate."""
        return Protocol(Steps(), self.f, **self.options)

    @property
    def protocols(self) -> list[Protocol]:
        return [self.protocol(steps) for steps in self.sequences.each]

    @property
    def counts_rounds(self) -> bool:
        return has_rounds(self.size)

    @property
    def searches_all_orders(self) -> bool:
        """Whether every order of up to `max_steps` steps is tried, for the highest net rate."""
        if self.sequences.picks_a_candidate:
            return False
        return self.sequences.best or not SEARCH_VARIABLES.keys().isdisjoint(self.variables)

    @property
    def uses_max_steps(self) -> bool:
        return self.searches_all_orders or not BEST_KNOWN.keys().isdisjoint(self.variables)

    def steps_with_code(self, code: int) -> Steps:
        """The sequence that a positive value of `best_steps` or `used_steps` stands for."""
        if self.sequences.picks_a_candidate:
            return self.sequences.each[code - 1]
        return steps_with_code(code)

    def names_of_codes(self, codes: np.ndarray) -> np.ndarray:
        """With empty text where there is no key."""
        return map_codes(
            lambda code: str(self.steps_with_code(code)) if code > 0 else "", codes, dtype="U12"
        )

    def exactness_of_codes(self, codes: np.ndarray) -> np.ndarray:
        """`exact` for each of the positive `codes`."""
        return map_codes(lambda code: self.is_exact(self.steps_with_code(code)), codes, dtype=bool)

    def is_exact(self, steps: Steps) -> bool:
        if self.tagged == "bounds" and steps.power > 1:
            return False
        return self.protocol(steps).is_exact(known_state=self.bases == 3)

    def asking(self, names: Iterable[str]) -> "Question":
        """The same question for other variables, which the caller knows to go with it."""
        return replace(self, variables=declarations(names, self.sequences, self.size, self.options))

    def one_by_one(self) -> list["Question"]:
        """A question for each of its sequences, or itself if it takes the best."""
        if self.sequences.best:
            return [self]
        return [replace(self, sequences=Sequences((each,), False)) for each in self.sequences.each]

    def asymptotic(self) -> "Question":
        kept = {n: values for n, values in self.setting_axes.items() if n in ("f", "parties")}
        return replace(self, size=None, setting_axes=kept)

    def at(self, **values: Any) -> "Question":
        """With one value for each of the settings that are axes."""
        of_size = {name: values.pop(name) for name in ("rounds", "epsilon") if name in values}
        if self.size and of_size:
            values["size"] = RunSize.checked(**self.size.spec | of_size)
        return replace(self, **values)

    def parts(self, out: Arrays) -> Iterator[tuple[Protocol, Arrays]]:
        """Each sequence and the arrays that it fills. The first also fills the shared ones."""
        for row, protocol in enumerate(self.protocols):
            part = {}
            for name, array in out.items():
                if self.lead(name):
                    part[name] = array[row]
                elif row == 0:
                    part[name] = array
            yield protocol, part

    def steps_coordinates(self) -> dict[str, Any]:
        """The coordinate `steps`, and `exact` to tell a worst case from a lower bound."""
        if self.sequences.best:
            return {}
        dims, shape = (("steps",), (-1,)) if self.sequences.listed else ((), ())
        values: dict[str, Any] = {
            "steps": self.sequences.names,
            "exact": [self.is_exact(steps) for steps in self.sequences.each],
        }
        return {
            name: (dims, np.reshape(values[name], shape), describe(long_name))
            for name, long_name in STEPS_NAMES.items()
        }

    @property
    def option_spec(self) -> dict[str, Any]:
        """What a dataset records of the options: those with an effect, even at their default."""
        return {
            name: value
            for name, value in self.options.items()
            if value is not None and OPTIONS[name].affects(self)
        }

    @property
    def record(self) -> dict[str, Any]:
        """What made a result, for outputs that hold no job."""
        method = {name: self.options[name] for name in PAPERS_METHOD}
        size = {"rounds": self.size.rounds, "epsilon": self.size.epsilon} if self.size else {}
        share = {} if self.untagged_share is None else {"untagged_share": self.untagged_share}
        return {"f": self.f, **method, "version": VERSION} | self.option_spec | size | share

    def job_spec(self) -> dict[str, Any]:
        """The question's part of a job's JSON. `ask_on_grid` reads it back, as its keywords."""
        spec: dict[str, Any] = {"steps": self.sequences.spec, "f": self.f} | self.option_spec
        if self.size and self.purpose != "link":  # whose size follows from its pulses
            spec |= self.size.spec
        for name, values in self.setting_axes.items():
            spec[name] = setting_spec(values)
        spec.setdefault("parties", self.parties)
        if self.purpose == "rates":
            spec["variables"] = sorted(self.variables)
        if self.tagged and self.purpose != "link":
            spec["tagged"] = self.tagged
        if self.min_rate:
            spec["min_rate"] = self.min_rate
        if self.y_errors:
            spec["y_errors"] = list(self.y_errors)
        elif self.bases == 3:
            spec["bases"] = 3
        return spec

    @property
    def remarks(self) -> list[str]:
        """In words, what is asked otherwise than by default and can be no axis."""
        remarks = ["three bases"] if self.bases == 3 and not self.y_errors else []
        for name, value in self.option_spec.items():
            if value != DEFAULTS[name]:
                remarks.append(OPTIONS[name].in_words(name, value))
        if self.min_rate:
            remarks.append(f"for a rate of at least {self.min_rate:g}")
        if self.y_errors:
            remarks.append(f"y_errors = {' '.join(map(str, self.y_errors))}")
        return remarks


def declarations(
    names: Iterable[str], sequences: Sequences, size: RunSize | None, options: Mapping[str, Any]
) -> dict[str, Variable]:
    """The variables, some of which depend on the question."""
    variables = {name: VARIABLES[name] for name in names}
    if "best_steps" in variables:
        variables["best_steps"] = best_steps_among(
            options["max_steps"], options["max_block"], of_candidates=sequences.picks_a_candidate
        )
    if sequences.best:  # `rate` then jumps wherever the steps change, so a figure avoids it
        for name in variables.keys() & _PROMINENCE_WITH_BEST.keys():
            variables[name] = replace(variables[name], prominence=_PROMINENCE_WITH_BEST[name])
    if "best_known_method" in variables:
        variables["best_known_method"] = best_known_method_up_to(options["max_steps"])
    if "has_key" in variables and has_rounds(size):
        variables["has_key"] = HAS_FINITE_KEY
    return variables


def map_codes(meaning: Callable[[int], Any], codes: np.ndarray, *, dtype: DTypeLike) -> np.ndarray:
    """The `meaning` of each code, worked out once for each distinct one."""
    distinct, positions = np.unique(codes, return_inverse=True)
    meanings = np.array([meaning(code) for code in distinct.tolist()], dtype)
    return meanings[positions].reshape(np.shape(codes))
