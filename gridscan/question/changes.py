"""What has changed the values of a job since an earlier release saved it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal, NamedTuple

from gridscan.question.variables import BEST_KNOWN, CHOSEN, FINITE_VARIABLES, Variable

if TYPE_CHECKING:  # the help imports this module, and should not wait for Numba
    from gridscan.question.question import Question


class Change(NamedTuple):
    text: str  # what held before it
    since: str  # the release that made it
    was_wrong: bool = False  # or else the older values are safe, and promise less key
    removed: Mapping[str, Variable] = {}  # which the datasets from before it still hold


PAIR_SOURCE = Change(
    "the pair source's error rate lacked the factor 1 - Y0", "1.2.0", was_wrong=True
)
FINITE_HAS_KEY = Change("has_key ignored the number of rounds", "1.2.0", was_wrong=True)
TIGHTER_FINITE_BOUND = Change("finite keys came from a looser bound", "1.3.0")
REUSE_IS_KNOWN = Change("the best known methods left out the reuse of discarded pairs", "1.3.0")
KEY_PER_PASS = Change(
    "key_per_pass was only an asymptotic rate times the pulses, and so is no key",
    "1.4.0",
    was_wrong=True,
    removed={
        "key_per_pass": Variable(
            "asymptotic key rate times the pulses of the pass", units="bit", since="1.3.0"
        )
    },
)
REUSE_ROUNDS_DOWN = Change("reuse gave up to 3e-5 too little at a tiny phase error rate", "1.4.0")

_RISING_WITH_A_BETTER_BOUND = (
    "key_length",
    "key_per_round",
    "key_per_pulse",
    "key_per_second",
    "has_key",
    "s1_max",
    "best_known_rate",
    "relay_rate",
    "reuse_rate",
)

Drift = Literal["none", "up", "down", "any"]


def changes_to(question: "Question") -> list[Change]:
    """Oldest first."""
    names, changes = question.variables.keys(), []
    if question.counts_rounds and "has_key" in names and question.purpose == "rates":
        changes.append(FINITE_HAS_KEY)
    if _has_a_finite_key(question) and any(each.power > 1 for each in question.sequences.each):
        changes.append(TIGHTER_FINITE_BOUND)
    if not names.isdisjoint(BEST_KNOWN):
        changes.append(REUSE_IS_KNOWN)
    if not names.isdisjoint([*BEST_KNOWN, "reuse_rate"]):
        changes.append(REUSE_ROUNDS_DOWN)
    return changes


def _has_a_finite_key(question: "Question") -> bool:
    if not question.variables.keys().isdisjoint(FINITE_VARIABLES):
        return True
    if not question.counts_rounds:
        return False
    # A threshold, a link, the best steps and `has_key` are then all decided by the key's length.
    return question.purpose != "rates" or question.sequences.best or "has_key" in question.variables


def drift_since(name: str, variable: Variable, *, steps_are_picked: bool) -> Drift:
    """Which way a variable may have moved, in a job whose older values are safe."""
    if name in _RISING_WITH_A_BETTER_BOUND:
        return "up"
    # A choice may go either way, and so may whatever follows from it.
    if steps_are_picked or variable.leeway == CHOSEN or name == "best_known_method":
        return "any"
    return "down" if name == "min_rounds" else "none"
