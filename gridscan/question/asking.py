"""Turning what a user gives into a checked `Question`. In every keyword, None is "not given"."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import as_real, warn_caller, whole_number
from gridscan.question.axes import exact_value, parse_setting
from gridscan.question.options import DEFAULTS, OPTIONS, checked_options
from gridscan.question.protocol import RunSize
from gridscan.question.question import Purpose, Question, Tagging, declarations
from gridscan.question.rules import check_combinations
from gridscan.question.settings import (
    MAX_PARTIES,
    SETTING_AXES,
    Y_NAMES,
    beyond_limits,
    onto_bounds,
    out_of_range,
)
from gridscan.question.steps import StepsLike, candidates, parse_steps
from gridscan.question.variables import COUNTS, FINITE_VARIABLES, parse_variables

Names = str | Iterable[str]

_VARIABLES_FOR = {"thresholds": ["s1_max"], "census": list(COUNTS)}
AT_EACH_POINT = np.empty(0)  # as `rounds`: each point's size comes with its error rates


def ask(
    variables: Names = (),
    *,
    purpose: Purpose = "rates",
    of_noise: bool = False,
    steps: StepsLike = "B",
    f: Any = 1.0,
    parties: int | None = 3,
    bases: int = 2,
    tagged: Tagging = None,
    rounds: Any = None,
    epsilon: Any = None,
    x_tests: Any = None,
    z_tests: Any = None,
    y_errors: Any = None,
    min_rate: Any = None,
    setting_axes: Mapping[str, np.ndarray] | None = None,
    **options: Any,
) -> Question:
    """A question in which each setting is one number. `variables` apply to rates only.

    It refuses what is invalid or does not go together, and warns of what has no effect. A question
    `of_noise` may also ask for the variables that describe a `Noise`.
    """
    names = _VARIABLES_FOR.get(purpose, [])
    if purpose == "rates":
        names = parse_variables(variables, of_noise=of_noise)
    sequences = parse_steps(steps)
    if purpose == "thresholds" and sequences.best:
        names = [*names, "best_steps"]
    given = checked_options(options)
    options = DEFAULTS | given

    size = None
    if rounds is AT_EACH_POINT:
        size = RunSize(rounds=rounds)
    elif rounds is not None or "min_rounds" in names:
        size = _single_size(rounds=rounds, epsilon=epsilon, x_tests=x_tests, z_tests=z_tests)
    else:
        check_unused_epsilon(epsilon, needed="rounds")
    if sequences.best and (rounds is not None or purpose == "link" or tagged):
        sequences = replace(sequences, each=candidates(options["max_block"]))

    question = Question(
        purpose=purpose,
        sequences=sequences,
        variables=declarations(names, sequences, size, options),
        f=_efficiency(f),
        size=size,
        parties=None if parties is None else whole_number(parties, "parties", 2, MAX_PARTIES),
        bases=whole_number(bases, "bases", 2, 3),
        tagged=tagged,
        min_rate=checked_target(min_rate),
        y_errors=None if y_errors is None else _y_errors_on_a_grid(y_errors),
        setting_axes=setting_axes or {},
        **given,
    )
    check_combinations(question)

    for name in given:
        if not OPTIONS[name].affects(question):
            warn_caller(f"{name} has no effect here: {OPTIONS[name].otherwise}")
    return _without_unused_rounds(question)


def ask_on_grid(
    variables: Names | None = None,
    *,
    purpose: Purpose = "rates",
    of_noise: bool = False,
    bases: Any = None,
    **options: Any,
) -> Question:
    """`ask`, where each of `f`, `parties`, `rounds` and `epsilon` may be an axis."""
    setting_axes = {}
    for name, meaning in SETTING_AXES.items():
        optional = name in ("rounds", "epsilon")
        if name in options and not (optional and options[name] is None):
            setting_axes[name] = parse_setting(options[name], name, meaning)
    finite = "rounds" in setting_axes

    if variables is None:
        parties, steps = setting_axes.get("parties", [3]), options.get("steps", "B")
        variables = usual_variables(steps, parties=parties, finite=finite)
    names = parse_variables(variables, of_noise=of_noise)

    if not finite and "min_rounds" not in names:
        setting_axes.pop("epsilon", None)  # it is unused, which `ask` judges by all its values
    options |= {name: values[0].item() for name, values in setting_axes.items()}
    if bases is None:
        bases = 2 if options.get("y_errors") is None else 3
    options |= {"of_noise": of_noise, "bases": bases, "setting_axes": setting_axes}
    question = ask(names, purpose=purpose, **options)
    if question.sequences.best and purpose == "rates":
        return question.asking([*names, "best_steps"])
    return question


def usual_variables(
    steps: StepsLike, *, parties: Any, finite: bool, tagged: Tagging = None
) -> list[str]:
    """Only net rates can be compared between points that have different steps."""
    if finite:
        return ["key_length", "key_per_round"]
    names = ["case", "rate"] if np.array_equal(parties, [3]) and not tagged else ["rate"]
    is_best = isinstance(steps, str) and parse_steps(steps).best
    return [*names, "net_rate"] if is_best else names


def checked_target(min_rate: Any) -> float | None:
    """A target of 0 is none, and asks for any key at all."""
    if min_rate is None:
        return None
    if isinstance(min_rate, str):
        min_rate = float(exact_value(min_rate, "min_rate"))
    rate = as_real("min_rate", min_rate)
    if rate.ndim or not 0 <= rate <= 1:
        raise InputError(
            f"min_rate must be one number from 0 to 1, in bits for each pulse or round, not "
            f"{min_rate}"
        )
    return float(rate) or None


def check_unused_epsilon(epsilon: Any, *, needed: str) -> None:
    """Ignoring it would let an asymptotic key pass for a finite one."""
    if epsilon is not None:
        raise InputError(f"epsilon is the security of a finite key, so it needs {needed}")


def _without_unused_rounds(question: Question) -> Question:
    if question.purpose != "rates" or not question.size or question.sequences.best:
        return question
    if not question.variables.keys().isdisjoint([*FINITE_VARIABLES, "has_key", "key_per_pulse"]):
        return question
    warn_caller("rounds changes none of these variables, which are asymptotic; add key_length")
    return question.asymptotic()


def _efficiency(f: Any) -> float:
    meaning = SETTING_AXES["f"]
    if not isinstance(f, float | numbers.Real):
        raise beyond_limits("f", meaning, repr(f))
    if not meaning.limits[0] <= float(f) <= meaning.limits[1]:
        raise beyond_limits("f", meaning, f"{float(f):.15g}")
    return float(f)


def _single_size(**given: Any) -> RunSize:
    single = {}
    for name, value in given.items():
        if value is None:
            continue
        array = as_real(name, value)
        if array.ndim:
            raise InputError(f"here {name} must be a single number")
        single[name] = float(array)
    return RunSize.checked(**single)


def _y_errors_on_a_grid(y_errors: Any) -> tuple[float, ...]:
    values = as_real("y_errors", y_errors)
    if values.shape != (3,):
        raise InputError("on a grid, y_errors must be the three numbers (s5, s6, s7)")
    if causes := out_of_range(dict(zip(Y_NAMES, values[:, np.newaxis], strict=True))):
        raise InputError(causes[0])
    return tuple(onto_bounds("s5", values).tolist())
