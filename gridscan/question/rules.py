"""Which options go together. Every refusal of a combination comes from the table `RULES`.

The table in docs/reference/options.md is made from it.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from gridscan._errors import InputError
from gridscan.question.question import Question
from gridscan.question.variables import COMPARISONS, FINITE_VARIABLES, OF_THREE_PARTIES

_OF_GIVEN_ROUNDS = FINITE_VARIABLES.keys() - {"min_rounds"}


class Option(NamedTuple):
    name: str  # as the documentation has it
    is_in: Callable[[Question], object]


class Rule(NamedTuple):
    """Two options that cannot go together."""

    first: Option
    second: Option
    reason: str


def _asks_for(question: Question, names: Iterable[str]) -> bool:
    return not question.variables.keys().isdisjoint(names)


def _has_other_parties(question: Question) -> bool:
    return question.parties != 3 or len(question.setting_axes.get("parties", ())) > 1


def _needs_rounds(question: Question) -> bool:
    if question.sequences.best:  # the best candidate is the one with the longest key
        return _asks_for(question, FINITE_VARIABLES)
    return _asks_for(question, _OF_GIVEN_ROUNDS)


P_STEPS = Option("a P-step", lambda question: question.sequences.any_p_step)
LIMIT = Option("`Binf`", lambda question: question.sequences.any_endless)
BEST = Option("`best` as the steps", lambda question: question.sequences.best)
SEARCH = Option(
    "the search for the best steps",
    lambda question: question.searches_all_orders or "min_b_steps" in question.variables,
)
ENTROPY = Option("the entropy bound", lambda question: question.bound == "entropy")
BEST_BOUND = Option("the bound `best`", lambda question: question.bound == "best")
COMPARED = Option(
    "the ceiling, the relay or the best known rate",
    lambda question: _asks_for(question, COMPARISONS),
)
FINITE = Option("a finite key", lambda question: question.size)
THREE_BASES = Option("three bases", lambda question: question.bases == 3)
Y_ERRORS = Option("`y_errors`", lambda question: question.y_errors)
OTHER_PARTIES = Option("patterns or another number of parties", _has_other_parties)
RATES = Option("a key rate", lambda question: question.purpose != "thresholds")
SUMMARIES = Option(
    "a threshold or a census", lambda question: question.purpose in ("thresholds", "census")
)
CASE_OR_Y = Option(
    "`case`, `s5`, `s6` or `s7`", lambda question: _asks_for(question, OF_THREE_PARTIES)
)
FORECASTS = Option("`key_length` or its like", _needs_rounds)
NO_ROUNDS = Option("a question with no `rounds`", lambda question: not question.counts_rounds)
BEST_RATE = Option(
    "`best_net_rate` or `best_exact`",
    lambda question: _asks_for(question, ("best_net_rate", "best_exact")),
)
BEST_LENGTH = Option("`best` with `rounds`", lambda question: question.sequences.picks_a_candidate)

_MIXES = "a P-step mixes the patterns on which that bound is conditioned"
RULES = (
    Rule(BEST, SUMMARIES, "the best steps differ from point to point, so list the sequences"),
    Rule(LIMIT, RATES, "it is a limit with no rate of its own, and is for thresholds or surfaces"),
    Rule(FINITE, THREE_BASES, "the bound has no estimate of the Y error rates, so leave them out"),
    Rule(P_STEPS, ENTROPY, f"{_MIXES}, so use the bound `best`"),
    Rule(
        FINITE,
        P_STEPS,
        "a P-step takes a majority of phases, and the bound is proved only where a survivor's "
        "phase is their XOR",
    ),
    Rule(FINITE, LIMIT, "that takes endlessly many rounds"),
    Rule(FINITE, ENTROPY, "that holds only for asymptotically many independent rounds"),
    Rule(FINITE, BEST_BOUND, "only the paper's phase error is proved for a finite key"),
    Rule(SEARCH, ENTROPY, f"the search tries P-steps, and {_MIXES}, so use the bound `best`"),
    Rule(COMPARED, THREE_BASES, "these are for Z and X alone, and Y measurements certify more"),
    Rule(CASE_OR_Y, OTHER_PARTIES, "each exists for three parties only, given by s1 to s4"),
    Rule(Y_ERRORS, OTHER_PARTIES, "the rates s5, s6 and s7 are for three parties only"),
    Rule(FORECASTS, NO_ROUNDS, "a forecast needs a number of rounds"),
    Rule(BEST_RATE, BEST_LENGTH, "the steps are then picked for the length of the key"),
)


def check_combinations(question: Question) -> None:
    for first, second, reason in RULES:
        if first.is_in(question) and second.is_in(question):
            refusal = f"{first.name} is not available with {second.name}: {reason}"
            raise InputError(refusal.replace("`", ""))
