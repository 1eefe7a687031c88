"""The question: all that decides a result, apart from the error rates."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

from gridscan.arrays.checks import Arrays
from gridscan.question.axes import axis_spec
from gridscan.question.layout import ResultLayout
from gridscan.question.protocol import PAPERS_METHOD, Bound, Correction, Protocol
from gridscan.question.run_size import RunSize, has_rounds
from gridscan.question.settings import describe
from gridscan.question.steps import Sequences, Steps
from gridscan.question.variables import (
    BEST_CANDIDATE,
    BEST_KNOWN,
    HAS_FINITE_KEY,
    SEARCH_VARIABLES,
    STEPS_NAMES,
    VARIABLES,
    Variable,
    best_known_method_up_to,
    best_steps_up_to,
)

Purpose = Literal["rates", "thresholds", "census", "link"]
DEFAULT_MAX_STEPS = 6


@dataclass(frozen=True, kw_only=True)
class Question(ResultLayout):
    """Get one from `ask`, which checks it. It then travels whole, down to the router."""

    purpose: Purpose
    sequences: Sequences
    variables: Mapping[str, Variable]
    f: float = 1.0
    bound: Bound = "paper"
    correction: Correction = "first"
    max_steps: int = DEFAULT_MAX_STEPS
    size: RunSize | None = None
    parties: int | None = 3  # None if they come with the inputs, as patterns or a link's arms
    bases: int = 2
    y_errors: tuple[float, ...] | None = None  # on a grid, where they are the same at every point
    # On a grid, all the values of each setting that may be an axis. The fields have the first.
    setting_axes: Mapping[str, np.ndarray] = field(default_factory=dict)

    def protocol(self, steps: Steps) -> Protocol:
        return Protocol(steps, self.f, self.bound, self.size, self.correction)

    @property
    def protocol_of_search(self) -> Protocol:
        """What a search tries its steps with. It is always for the asymptotic rate."""
        return replace(self.protocol(Steps()), size=None)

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
        return Steps.from_code(code)

    def names_of_codes(self, codes: np.ndarray) -> np.ndarray:
        """With empty text where there is no key."""
        return _map_codes(
            lambda code: str(self.steps_with_code(code)) if code > 0 else "", codes, dtype="U12"
        )

    def exactness_of_codes(self, codes: np.ndarray) -> np.ndarray:
        """`exact` for each of the positive `codes`."""
        return _map_codes(lambda code: self.is_exact(self.steps_with_code(code)), codes, dtype=bool)

    def is_exact(self, steps: Steps) -> bool:
        return self.protocol(steps).is_exact(known_state=self.bases == 3)

    def asking(self, names: Iterable[str]) -> "Question":
        """The same question for other variables, which the caller knows to go with it."""
        return replace(
            self, variables=declarations(names, self.sequences, self.max_steps, self.size)
        )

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
    def method_spec(self) -> dict[str, Any]:
        """What a dataset records of the bound and the correction: nothing of the paper's."""
        chosen = {"bound": self.bound, "correction": self.correction}
        return {name: value for name, value in chosen.items() if value != PAPERS_METHOD[name]}

    def job_spec(self) -> dict[str, Any]:
        """The question's part of a job's JSON. `ask_on_grid` reads it back, as its keywords.

        A setting that a later release added is left out at its default, so that hashes stay.
        """
        spec: dict[str, Any] = {"steps": self.sequences.spec, "f": self.f} | self.method_spec
        if self.size:
            spec |= self.size.spec
        for name, values in self.setting_axes.items():
            spec[name] = axis_spec(values) if len(values) > 1 else values.item()
        if spec.get("parties") == 3:
            del spec["parties"]
        if self.purpose == "rates":
            spec["variables"] = sorted(self.variables)
        if self.uses_max_steps:
            spec["max_steps"] = self.max_steps
        if self.y_errors:
            spec["y_errors"] = list(self.y_errors)
        return spec


def declarations(
    names: Iterable[str], sequences: Sequences, max_steps: int, size: RunSize | None
) -> dict[str, Variable]:
    """The variables, three of which mean something that depends on the question."""
    variables = {name: VARIABLES[name] for name in names}
    if "best_steps" in variables:
        variables["best_steps"] = (
            BEST_CANDIDATE if sequences.picks_a_candidate else best_steps_up_to(max_steps)
        )
    if "best_known_method" in variables:
        variables["best_known_method"] = best_known_method_up_to(max_steps)
    if "has_key" in variables and has_rounds(size):
        variables["has_key"] = HAS_FINITE_KEY
    return variables


def _map_codes(meaning: Callable[[int], Any], codes: np.ndarray, *, dtype: DTypeLike) -> np.ndarray:
    """The `meaning` of each code, worked out once for each distinct one."""
    distinct, positions = np.unique(codes, return_inverse=True)
    meanings = np.array([meaning(code) for code in distinct.tolist()], dtype)
    return meanings[positions].reshape(np.shape(codes))
