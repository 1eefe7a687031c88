"""What may be asked together, what is ignored, and how a question is recorded."""

import functools
import json

import numpy as np
import pytest

import gridscan as gs
from gridscan.question.rules import RULES

GRID = gs.Grid(s1="0:0.2:3", sz="0.05,0.1")
TAGGED = gs.Sweep("decoy", distance="0,10", intensity=0.5)
POINT = (0.1, 0.1, 0.1, 0.1)


@pytest.mark.parametrize(
    "call",
    [
        lambda: gs.scan(GRID),
        lambda: gs.surface(GRID, "B0..B2,Binf", 1.1, parties=4),
        lambda: gs.census(GRID, ["B2"]),
        lambda: gs.link("0:100:3", "best", pulses=1e12, extra_distance="0,5"),
        lambda: gs.scan(TAGGED),
    ],
)
def test_every_job_has_one_format_and_revision_and_records_its_defaults(call):
    dataset = call()
    usual = {"revision": 5, "bound": "paper", "correction": "first", "dtype": "float64"}
    assert dataset.gridscan_format == 5
    assert usual.items() <= json.loads(dataset.gridscan_job).items()


BREAKING_EACH_RULE = [
    lambda: gs.census(GRID, "best"),
    lambda: gs.threshold("Binf", min_rate=0.1),
    lambda: gs.key_rate(*POINT, "Binf"),
    lambda: gs.threshold(bases=3, rounds=1e6),
    lambda: gs.link(10, "BP", bound="entropy"),
    lambda: gs.link(10, "BP", pulses=1e9),
    lambda: gs.surface(GRID, "Binf", rounds=1e6),
    lambda: gs.finite_key(*POINT, 1e6, bound="entropy"),
    lambda: gs.finite_key(*POINT, 1e6, bound="best"),
    lambda: gs.key_rate(*POINT, "best", bound="entropy"),
    lambda: gs.scan(GRID, variables="relay_rate", y_errors=(0.1, 0.1, 0.1)),
    lambda: gs.conference_key(0.1, [0.9, 0.1], 1e6, variables="case"),
    lambda: gs.scan(GRID, parties=[3, 4], y_errors=(0.1, 0.1, 0.1)),
    lambda: gs.evaluate(*POINT, variables="key_length"),
    lambda: gs.finite_key(*POINT, 1e6, "best", variables="best_net_rate"),
    lambda: gs.scan(GRID, variables="reuse_rate", rounds=1e6),
    lambda: gs.census(gs.Sweep("dephasing", strength="0,0.1", parties=4)),
    lambda: gs.census(TAGGED),
    lambda: gs.scan(TAGGED, rounds=1e6),
    lambda: gs.scan(TAGGED, "BP"),
    lambda: gs.scan(TAGGED, variables="min_b_steps"),
    lambda: gs.scan(TAGGED, bases=3),
    lambda: gs.surface(TAGGED, "Binf", along="distance"),
    lambda: gs.scan(TAGGED, variables="upper_bound"),
    lambda: gs.scan(TAGGED, variables="reuse_rate"),
    lambda: gs.scan(TAGGED, variables="case"),
    lambda: gs.scan(TAGGED, "best", variables="best_net_rate"),
]


def test_each_rule_is_enforced_with_its_reason():
    reasons = []
    for call in BREAKING_EACH_RULE:
        with pytest.raises(gs.InputError) as refusal:
            call()
        reasons.append(str(refusal.value).partition(": ")[2])
    assert sorted(reasons) == sorted(rule.reason.replace("`", "") for rule in RULES)


@pytest.mark.parametrize(
    ("call", "ignored"),
    [
        (lambda: gs.scan(GRID, threads=-5), "threads"),
        (lambda: gs.key_rate(gs.scan(GRID).rate * 0, 0, 0, 0, threads=2), "threads"),
        (lambda: gs.surface(GRID, lazy=False, chunks=2), "chunks"),
        (lambda: gs.scan(GRID, "best", rounds=1e6, max_steps=3), "max_steps"),
        (lambda: gs.evaluate(*POINT, max_steps=3), "max_steps"),
        (lambda: gs.scan(GRID, variables=("case", "rate"), rounds=1e6), "rounds"),
    ],
)
def test_an_option_with_no_effect_is_pointed_out_to_the_caller(call, ignored):
    with pytest.warns(UserWarning, match=ignored) as caught:
        call()
    assert [each.filename for each in caught] == [__file__]


def test_the_command_line_points_out_max_steps_with_rounds(cli):
    command = "rate 0.1 0.1 0.1 0.1 --steps best --rounds 1e6"
    plain, told = cli(command), cli(command, "--max-steps", 2)
    assert told.out == plain.out and "max_steps has no effect" in told.err and not plain.err


@pytest.mark.filterwarnings("ignore:rounds changes none")
def test_rounds_that_change_nothing_are_not_recorded():
    assert gs.scan(GRID, variables="case,rate", rounds="1e6,1e7").identical(gs.scan(GRID))


@pytest.mark.parametrize("rounds", [10**18 + 1, np.array([10**18 + 1]), "1000000000000000001"])
def test_one_round_past_the_limit_is_not_rounded_onto_it(cli, rounds):
    grid = gs.Grid(s1=0.1, sz=0.1)
    for call in (lambda: gs.scan(grid, rounds=rounds), lambda: gs.link(10, pulses=rounds)):
        with pytest.raises(gs.InputError, match="the limit is 1e"):
            call()
    if isinstance(rounds, str):
        assert "the limit is 1e" in cli("rate .1 .1 .1 .1 --rounds", rounds, status=2).err
    else:
        with pytest.raises(gs.InputError, match="the limit is 1e"):
            gs.finite_key(0.1, 0.1, 0.1, 0.1, rounds=rounds)
    assert gs.scan(grid, rounds=10**18).rounds == 1e18


@pytest.mark.parametrize("call", [functools.partial(gs.scan, GRID), gs.threshold, gs.reach])
def test_even_the_usual_epsilon_is_refused_with_no_finite_key(call):
    with pytest.raises(gs.InputError, match="security of a finite key"):
        call(epsilon=1e-10)
