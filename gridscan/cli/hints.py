"""Telling the user of other steps or options that would give clearly more."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridscan.question.steps import marked


def hint(
    own: Any, other: Any, saying: Callable[[int], tuple[str, str, str]], *, clearly: float = 1.1
) -> str:
    """One line, about the point at which the `other` results gain the most over one's `own`.

    `saying` gives that point's way to gain, what it would then come to, and the flags to see.
    """
    with np.errstate(invalid="ignore"):  # both may be infinite
        gains = np.ravel(other) - clearly * np.ravel(own)
    if not (gains > 0).any():
        return ""
    point = int(np.nanargmax(gains))
    way, outcome, flags = saying(point)
    amounts = {"own": np.ravel(own)[point], "other": np.ravel(other)[point]}
    return f"With {way} {outcome.format(**amounts)}; see {flags}."


def steps_in_words(name: str, exact: bool = True) -> str:
    return "no steps" if name == "none" else f"the steps {marked(name, exact)}"
