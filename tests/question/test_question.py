"""What may be asked together, what is ignored, and how a question is recorded."""

import json

import numpy as np
import pytest

import gridscan as gs
from gridscan.engine.provenance import spec_hash
from gridscan.question.rules import RULES

GRID = gs.Grid(s1="0:0.2:3", sz="0.05,0.1")
TAGGED = gs.Sweep("decoy", distance="0,10", intensity=0.5)
POINT = (0.1, 0.1, 0.1, 0.1)


@pytest.mark.parametrize(
    ("call", "version", "digest"),
    [
        (lambda: gs.scan(GRID), 1, "4108e5819a96"),
        (
            lambda: gs.scan(
                GRID, "B,AD3", "1:1.2:3", "rate,has_key", bound="entropy", dtype="float32"
            ),
            2,
            "2777cb4435a2",
        ),
        (
            lambda: gs.scan(
                GRID, variables="best_steps,min_b_steps", max_steps=4, y_errors=(0.1, 0.1, 0.1)
            ),
            1,
            "992cf696f030",
        ),
        (lambda: gs.surface(GRID, "B0..B2,Binf", 1.1, parties=4), 2, "f13db7ea9d6a"),
        (lambda: gs.census(GRID, ["B2"], bound="entropy"), 2, "2c339b201c3f"),
    ],
)
def test_jobs_keep_the_format_and_hash_that_release_1_1_0_gave_them(call, version, digest):
    dataset = call()
    assert (dataset.gridscan_format, dataset.gridscan_job_sha256[:12]) == (version, digest)


@pytest.mark.parametrize(
    ("call", "digest"),
    [
        (
            lambda: gs.scan(GRID, parties="2..5", rounds="1e4:1e8:5:log", epsilon=1e-6),
            "06d9f37bfcf4",
        ),
        (lambda: gs.scan(GRID, variables="min_rounds"), "659f7c97fd41"),
        (lambda: gs.scan(GRID, rounds=1000.5), "7596c4605a76"),
        (lambda: gs.surface(GRID, rounds=1e6), "5498c827246e"),
        (lambda: gs.link("0:100:3", "best", pulses=1e12, extra_distance="0,5"), "c5e62d3ad205"),
    ],
)
def test_finite_jobs_differ_from_those_of_release_1_1_0_in_their_revision_alone(call, digest):
    dataset = call()
    spec = json.loads(dataset.gridscan_job)
    assert (dataset.gridscan_format, spec.pop("revision"), spec_hash(spec)[:12]) == (4, 2, digest)


@pytest.mark.parametrize(
    "options",
    [
        {"steps": "best"},
        {"variables": "exact_here"},
        {"steps": "none", "variables": "has_key", "rounds": 1e6},
    ],
)
def test_what_release_1_1_0_would_misread_has_format_3(options):
    assert gs.scan(GRID, **options).gridscan_format == 3


BREAKING_EACH_RULE = [
    lambda: gs.threshold("best"),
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
        (lambda: gs.scan(GRID, epsilon=1e-10), "epsilon"),
        (lambda: gs.threshold(epsilon=1e-10), "epsilon"),
        (lambda: gs.reach(epsilon=1e-10), "epsilon"),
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
