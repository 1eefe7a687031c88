"""With no dataset, each view is computed as it is asked for."""

import contextlib
import functools
from typing import Any

from gridscan._errors import InputError
from gridscan.explorer import controls
from gridscan.explorer.source import Source
from gridscan.explorer.view import MOST_CURVES, Choices
from gridscan.question.asking import ask_on_grid
from gridscan.question.axes import exact_value
from gridscan.question.options import OPTIONS, PAPERS_METHOD
from gridscan.question.variables import CHOICES, FINITE_VARIABLES
from gridscan.scans.grid import Grid, job_for
from gridscan.scans.in_memory import as_dataset

_AXIS = "0:0.5:251"
_USUAL = {"steps": "B", "f": "1", **PAPERS_METHOD, "equal": "no"}
_ALWAYS_COMPUTED = ("case", "rate", "has_key")


class Live:
    name, follows = "Key rates, computed live", False

    def stamp(self) -> str:
        return ""

    def source_for(self, choices: Choices) -> tuple[Source, list[controls.Control]]:
        settings, previous = choices.texts(_USUAL)
        for candidate in (settings, previous, _USUAL):
            try:
                offered = _variables_with(**candidate)
                break
            except InputError as error:
                choices.refusals.append(str(error))
        # A search is costly even at one point, so it is made only if it is shown.
        shown = choices.among("variable", offered, "rate")
        source = _lazy_scan(shown, **candidate)
        return source, _controls(candidate)


def _question(*, steps: str, f: str, equal: str, **options: str) -> dict[str, Any]:
    if equal not in ("no", "yes"):
        raise InputError(f"equal must be no or yes, not {equal[:60]!r}")
    return {"steps": steps, "f": float(exact_value(f, "f")), **options}


@functools.lru_cache(maxsize=16)
def _variables_with(**settings: str) -> list[str]:
    asked = _question(**settings)
    # First by themselves, so that a refusal names the settings and not some variable.
    if ask_on_grid(**asked).sequences.results_per_point > MOST_CURVES:
        raise InputError(f"steps may list at most {MOST_CURVES} sequences")
    names = []
    for name in [name for name in CHOICES if name not in FINITE_VARIABLES]:
        with contextlib.suppress(InputError):
            ask_on_grid(name, **asked)
            names.append(name)
    return names


@functools.lru_cache(maxsize=16)
def _lazy_scan(shown: str, **settings: str) -> Source:
    grid = Grid(_AXIS, sz=_AXIS) if settings["equal"] == "yes" else Grid(_AXIS, _AXIS, _AXIS, _AXIS)
    job = job_for(grid, "rates", variables=[*_ALWAYS_COMPUTED, shown], **_question(**settings))
    source = Source(as_dataset(job, lazy=True))
    source.offered = _variables_with(**settings)
    return source


def _controls(settings: dict[str, str]) -> list[controls.Control]:
    menus = (
        controls.menu(name, name.capitalize(), list(OPTIONS[name].choices), settings[name])
        for name in PAPERS_METHOD
    )
    return [
        controls.field("steps", "Steps", settings["steps"]),
        controls.field("f", "Efficiency f", settings["f"]),
        *menus,
        controls.switch("equal", "Equal bit error rates", ("no", "yes"), settings["equal"]),
    ]
