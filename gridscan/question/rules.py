"""Which options of a question go together: the table `RULES`, with what each option excludes.

The table in docs/reference/options.md is made from it.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from gridscan._errors import InputError
from gridscan.question.options import DEFAULTS, OPTIONS, Option
from gridscan.question.question import Question
from gridscan.question.variables import COMPARISONS, FINITE_VARIABLES, OF_THREE_PARTIES

_OF_GIVEN_ROUNDS = FINITE_VARIABLES.keys() - {"min_rounds"}


class Condition(NamedTuple):
    name: str  # as the documentation has it
    is_in: Callable[[Question], object]


class Rule(NamedTuple):
    """Two conditions that cannot go together."""

    first: Condition
    second: Condition
    reason: str


def _asks_for(question: Question, names: Iterable[str]) -> bool:
    return not question.variables.keys().isdisjoint(names)


def _has_other_parties(question: Question) -> bool:
    return question.parties != 3 or len(question.setting_axes.get("parties", ())) > 1


def _needs_rounds(question: Question) -> bool:
    if question.sequences.best:  # the best candidate is the one with the longest key
        return _asks_for(question, FINITE_VARIABLES)
    return _asks_for(question, _OF_GIVEN_ROUNDS)


P_STEPS = Condition("a P-step", lambda question: question.sequences.any_p_step)
LIMIT = Condition("`Binf`", lambda question: question.sequences.any_endless)
BEST = Condition("`best` as the steps", lambda question: question.sequences.best)
SEARCH = Condition(
    "the search for the best steps",
    lambda question: question.searches_all_orders or "min_b_steps" in question.variables,
)
COMPARED = Condition(
    "the ceiling, the relay or the best known rate",
    lambda question: _asks_for(question, COMPARISONS),
)
REUSE = Condition("`reuse_rate`", lambda question: "reuse_rate" in question.variables)
FINITE = Condition("a finite key", lambda question: question.size)
THREE_BASES = Condition("three bases", lambda question: question.bases == 3)
TAGGED = Condition("tagged rounds, as of weak pulses", lambda question: question.tagged)
Y_ERRORS = Condition("`y_errors`", lambda question: question.y_errors)
OTHER_PARTIES = Condition("patterns or another number of parties", _has_other_parties)
RATES = Condition("a key rate", lambda question: question.purpose != "thresholds")
TARGET = Condition("`min_rate`", lambda question: question.min_rate)
CENSUS = Condition("a census", lambda question: question.purpose == "census")
BY_THRESHOLDS = Condition(
    "a threshold or a census", lambda question: question.purpose in ("thresholds", "census")
)
CASE_OR_Y = Condition(
    "`case`, `s5`, `s6` or `s7`", lambda question: _asks_for(question, OF_THREE_PARTIES)
)
FORECASTS = Condition("`key_length` or its like", _needs_rounds)
NO_ROUNDS = Condition("a question with no `rounds`", lambda question: not question.counts_rounds)
BEST_RATE = Condition(
    "`best_net_rate` or `best_exact`",
    lambda question: _asks_for(question, ("best_net_rate", "best_exact")),
)
BEST_LENGTH = Condition(
    "`best` with `rounds`", lambda question: question.sequences.picks_a_candidate
)

# By the names under which an option excludes them.
CONDITIONS = {
    "p_steps": P_STEPS,
    "limit": LIMIT,
    "search": SEARCH,
    "comparisons": COMPARED,
    "finite": FINITE,
    "three_bases": THREE_BASES,
    "other_parties": OTHER_PARTIES,
    "thresholds": BY_THRESHOLDS,
    "tagged": TAGGED,
}


def _rules_of(name: str, option: Option) -> Iterator[Rule]:
    is_given = Condition(f"`{name}`", lambda question: question.options[name] != DEFAULTS[name])
    exclusions = [(is_given, option.excludes)]
    for value, choice in option.choices.items():
        is_chosen = functools.partial(_has_chosen, name=name, value=value)
        exclusions.append((Condition(f"the {choice.in_words}", is_chosen), choice.excludes))
    for own, excluded in exclusions:
        yield from (Rule(CONDITIONS[other], own, reason) for other, reason in excluded.items())


def _has_chosen(question: Question, *, name: str, value: str) -> bool:
    return question.options[name] == value


RULES = (
    Rule(BEST, CENSUS, "the best steps differ from point to point, so list the sequences"),
    Rule(LIMIT, TARGET, "it is a limit with no rate of its own"),
    Rule(LIMIT, RATES, "it is a limit with no rate of its own, and is for thresholds or surfaces"),
    Rule(
        FINITE,
        TAGGED,
        "nothing here bounds the untagged share or its phase error from finitely many rounds",
    ),
    Rule(
        P_STEPS,
        TAGGED,
        "a P-step mixes tagged rounds with untagged ones, and the gain is proved only for "
        "B-steps and blocks",
    ),
    Rule(SEARCH, TAGGED, "the search tries P-steps, so write `best` as the steps"),
    Rule(THREE_BASES, TAGGED, "the gain is proved only for Z and X"),
    Rule(LIMIT, TAGGED, "the limit is proved only where every round is secret"),
    Rule(COMPARED, TAGGED, "these are proved only where every round is secret"),
    Rule(REUSE, TAGGED, "its gain is proved only where every round is secret"),
    Rule(CASE_OR_Y, TAGGED, "each describes an attack on rounds that are all alike"),
    Rule(BEST_RATE, TAGGED, "with `best` as the steps, `net_rate` is the highest"),
    Rule(FINITE, THREE_BASES, "the bound has no estimate of the Y error rates, so leave them out"),
    Rule(
        FINITE,
        P_STEPS,
        "a P-step takes a majority of phases, and the bound is proved only where a survivor's "
        "phase is their XOR",
    ),
    Rule(FINITE, REUSE, "its gain is proved only for asymptotically many independent rounds"),
    Rule(FINITE, LIMIT, "that takes endlessly many rounds"),
    *(rule for name, option in OPTIONS.items() for rule in _rules_of(name, option)),
    Rule(COMPARED, THREE_BASES, "these are for Z and X alone, and Y measurements certify more"),
    Rule(CASE_OR_Y, OTHER_PARTIES, "each exists for three parties only, given by s1 to s4"),
    Rule(CENSUS, TAGGED, "each case describes an attack on rounds that are all alike"),
    Rule(CENSUS, OTHER_PARTIES, "the eight cases are those of three parties"),
    Rule(Y_ERRORS, OTHER_PARTIES, "the rates s5, s6 and s7 are for three parties only"),
    Rule(FORECASTS, NO_ROUNDS, "a forecast needs a number of rounds"),
    Rule(BEST_RATE, BEST_LENGTH, "the steps are then picked for the length of the key"),
)


def check_combinations(question: Question) -> None:
    for first, second, reason in RULES:
        if first.is_in(question) and second.is_in(question):
            refusal = f"{first.name} is not available with {second.name}: {reason}"
            raise InputError(refusal.replace("`", ""))
