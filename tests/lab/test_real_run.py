"""The key of a real run, and how often the bound on its phase errors fails."""

import json
from pathlib import Path

import numpy as np
import pytest
from mpmath import mp, mpf
from scipy.stats import hypergeom

import gridscan as gs
from gridscan.lab.real_run import RealRun
from tests import finite_oracle, oracle

RUN = {
    "x_tests": 100_000, "x_errors": 10_000, "z_counts": [34_000, 2_100, 1_900, 2_000],
    "key_rounds": 860_000, "survivors": 313_900, "leak": 22_000, "steps": "B",
    "epsilon": 1e-10, "candidates": 1,
}  # fmt: skip
LOOSE = 0.99  # as epsilon
ALLOWED = (LOOSE / 4) ** 2


@pytest.mark.filterwarnings("ignore:the Z tests suggest")
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"candidates": 17, "epsilon": 1e-30},
        {"steps": "AD3", "survivors": 176_000, "leak": 1_000.5},
        {"steps": "none", "z_counts": [0] * 8, "survivors": 860_000, "leak": 300_000},
        {"z_counts": [36_000, 0], "x_errors": 0},
        {"z_counts": [2_000, 34_000]},
        {"x_errors": 100_000},
        {"survivors": 0},
        {"x_tests": 1, "x_errors": 0},
        {"x_tests": 10**18 - 10**7 - 1, "x_errors": 10**17},
        {"key_rounds": 10**18 - 10**6 - 1, "survivors": 4 * 10**17 + 1},
    ],
)
def test_against_high_precision(changes):
    run = RUN | changes
    found, bound = gs.key_from_run(**run), finite_oracle.from_run(**run)
    # Counts above 2^53 are rounded toward a shorter key, by 1e-13 of the rounds at most.
    assert type(found) is int and 0 <= bound - found <= 1 + 3e-13 * (
        run["key_rounds"] + run["x_tests"]
    )


def chance_of_failing_with_no_steps(strength):
    """Exactly, for the worst number of phase errors in the string."""
    tests, key_rounds = 150, 250
    seen = np.arange(tests // 2 + 1)
    options = {"x_tests": tests, "epsilon": LOOSE, "variables": "phase_error_bound"}
    bound = gs.finite_key(seen / tests, 0, 0, 0, tests + key_rounds, "none", **options)
    bound = bound.phase_error_bound.values
    claimed = seen / tests + strength * (bound - seen / tests)
    errors = np.arange(tests + key_rounds + 1)[:, np.newaxis]
    fails = (bound < 0.5) & ((errors - seen) / key_rounds > claimed)
    return (hypergeom.pmf(seen, tests + key_rounds, errors, tests) * fails).sum(axis=1).max()


def share_of_failing_shuffles(labels, length, strength, trials=150):
    """`labels[phase error, pattern]` counts the rounds of a string that the parties shuffle."""
    rng, tests, size = np.random.default_rng(length), 4_000, labels.shape[1]
    string, failures = np.repeat(np.arange(labels.size), labels.ravel()), 0
    for _ in range(trials):
        phase, pattern = np.divmod(rng.permutation(string), size)
        usable = (len(string) - 2 * tests) // length * length
        phases, patterns = (
            each[2 * tests :][:usable].reshape(-1, length) for each in (phase, pattern)
        )
        kept = phases[(patterns == patterns[:, :1]).all(axis=1)].sum(axis=1) % 2
        z_counts, x_errors = (
            np.bincount(pattern[tests : 2 * tests], minlength=size),
            phase[:tests].sum(),
        )
        counts = {
            "x_tests": tests,
            "x_errors": x_errors,
            "z_counts": z_counts,
            "survivors": len(kept),
        }
        run = RealRun.checked(
            **counts, key_rounds=len(string) - 2 * tests, leak=0, steps=f"AD{length}", epsilon=LOOSE
        )
        bound, q, s1 = run.report()["phase_error_bound"], z_counts / tests, x_errors / tests
        estimate = (q[0] ** length - (q[0] - 2 * s1) ** length) / (2 * sum(q**length))
        assert bound < 0.5
        failures += kept.mean() > estimate + strength * (bound - estimate)
    return failures / trials


def test_with_no_steps_the_bound_fails_rarely_enough_and_a_weakened_one_does_not():
    assert 0 < chance_of_failing_with_no_steps(1) <= ALLOWED < chance_of_failing_with_no_steps(0.4)


@pytest.mark.parametrize("length", [2, 3])
@pytest.mark.parametrize(
    "labels",  # the eavesdropper does best with every phase error in the pattern of no error
    [[[16_400, 2_000], [1_600, 0]], [[15_000, 1_500, 1_000, 500], [2_000, 0, 0, 0]]],
)
def test_with_blocks_the_bound_fails_rarely_enough_and_a_weakened_one_does_not(labels, length):
    full, weakened = (
        share_of_failing_shuffles(np.array(labels), length, each) for each in (1, 0.05)
    )
    assert full <= ALLOWED < weakened


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"x_errors": 100_001}, "of only 100,000"),
        ({"x_tests": 0, "x_errors": 0}, "at least 1"),
        ({"survivors": 430_001}, "at most 430,000"),
        ({"steps": "none"}, "all 860,000"),
        ({"z_counts": [0, 0]}, "at least one Z test"),
        ({"z_counts": [1, 2, 3]}, "each pattern"),
        ({"z_counts": {"00": 1, "01": 2}}, "each pattern"),
        ({"z_counts": [0.9, 0.1]}, "whole number"),
        ({"survivors": True}, "whole number"),
        ({"leak": -1}, "leak"),
        ({"leak": float("nan")}, "leak"),
        ({"epsilon": "tiny"}, "epsilon"),
        ({"epsilon": 0}, "1e-30"),
        ({"candidates": 0}, "at least 1"),
        ({"steps": "B,B2"}, "one sequence"),
        ({"steps": "BP"}, "majority"),
        ({"key_rounds": 10**18}, "the limit"),
    ],
)
def test_counts_that_cannot_belong_together(cli, changes, cause):
    with pytest.raises(gs.InputError, match=cause):
        gs.key_from_run(**RUN | changes)
    Path("run.json").write_text(json.dumps(RUN | changes))
    assert cause in cli("key run.json", status=2).err


def test_the_command_reports_the_budget_and_the_assumptions(cli):
    Path("run.json").write_text(json.dumps(RUN | {"x_tests": 1e5}), "utf-16")
    report, length = json.loads(cli("key run.json --json").out), finite_oracle.from_run(**RUN)
    spent = ("phase_error_bits", "leak", "verification_bits", "amplification_bits")
    assert report["key_length"] == length == int(RUN["survivors"] - sum(map(report.get, spent)))
    assert sum(v for k, v in report.items() if k.startswith("epsilon_")) == pytest.approx(1e-10)
    shown = cli("key run.json").out
    assert f"{length:,} bits" in shown and "authenticated" in shown and "forecast" not in shown


def test_unlikely_counts_and_unknown_fields_are_pointed_out(cli):
    with pytest.warns(UserWarning, match="suggest a leak"):
        gs.key_from_run(**RUN | {"leak": 0})
    text = json.dumps(RUN)
    for content, cause in (
        (text.replace("candidates", "candidate"), "'candidate' is not known"),
        (text.replace('"epsilon"', '"leak"'), "more than once"),
        ('{"ZZ": {"00": 1}}', "gridscan rate --input"),
        ("[1]", "one JSON object"),
    ):
        Path("run.json").write_text(content)
        assert cause in cli("key run.json", status=2).err


def test_an_efficiency_in_place_of_the_leak_is_pointed_out():
    untested = RUN | {"steps": "none", "z_counts": [0] * 4, "survivors": 860_000}
    with pytest.warns(UserWarning, match="not the efficiency f"):
        gs.key_from_run(**untested | {"leak": 1.2})


@pytest.mark.parametrize("survivors", [376_000, 330_000, 295_000])
def test_survivors_are_judged_by_the_scatter_of_the_tests(survivors):
    with pytest.warns(UserWarning, match="suggest about 313,9.. survivors"):
        gs.key_from_run(**RUN | {"survivors": survivors, "leak": 30_000})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("steps", "length"), [("none", 1), ("B", 2), ("AD3", 3), ("AD7", 7)])
def test_honest_runs_raise_no_doubt(steps, length):
    rng = np.random.default_rng(length)
    for _ in range(100):
        q = rng.dirichlet([30, 1, 1, 1])
        z_tests, blocks = (int(10 ** rng.uniform(1, 7)) for _ in range(2))
        survivors = int(rng.binomial(blocks, min((q**length).sum(), 1)))
        after = q**length / (q**length).sum()
        leak = 1.1 * survivors * float(oracle.h(after[3] + max(after[1:3])))
        counts = {"z_counts": rng.multinomial(z_tests, q).tolist(), "survivors": survivors}
        gs.key_from_run(
            **RUN | counts | {"key_rounds": blocks * length, "leak": leak, "steps": steps}
        )


PAIRWISE = {"steps": "none", "x_tests": 50_000, "key_rounds": 4_000_000, "leak": 700_000}


@pytest.mark.filterwarnings("error")
def test_with_no_steps_each_pairs_error_rate_is_enough(cli):
    as_counts = {"x_errors": 2_501, "z_counts": [0] * 8, "survivors": 4_000_000}
    bound = finite_oracle.from_run(**PAIRWISE, **as_counts, epsilon=1e-10, candidates=1)
    found = gs.key_from_run(**PAIRWISE, x_errors=2_501, pair_errors=[0.016, 0.015, 0.012])
    assert 0 <= bound - found <= 1

    rates = {"QX": "5.001%", "Q_AB": 0.016, "QBER_AC": 0.015, "Q_AD": 0.012, "Q_BC": 0.02}
    Path("run.json").write_text(json.dumps(PAIRWISE | rates | {"z_tests": 50_000}))
    captured = cli("key run.json --json")
    report = json.loads(captured.out)
    assert (report["parties"], report["rounds"], captured.err) == (4, 4_100_000, "")
    assert 0 <= bound - report["key_length"] <= 1


def test_a_leak_below_what_the_worst_pair_needs_is_pointed_out():
    with pytest.warns(UserWarning, match="suggest a leak"):
        gs.key_from_run(**PAIRWISE, x_errors=2_500, pair_errors=[0.001, 0.05], z_tests=50_000)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"Q_AB": 0.01, "steps": "B", "survivors": 10}, "needs z_counts"),
        ({"Q_AB": 0.01, "Q_AD": 0.01}, "no Q_AC"),
        ({"Q_AB": 1.6}, "5% is 0.05"),
        ({"Q_AB": 0.01, "z_counts": [9, 1]}, "either z_counts"),
        ({}, "either z_counts"),
        ({"Q_AB": 0.01, "QX": 0.05}, "both x_errors"),
        ({"Q_AB": 0.01, "QZ": 0.05}, "not known"),
        ({"pair_errors": [0.01, "x"]}, "pair_errors must list"),
    ],
)
def test_pairwise_runs_that_cannot_be_used(cli, fields, cause):
    Path("run.json").write_text(json.dumps(PAIRWISE | {"x_errors": 2_500} | fields))
    assert cause in cli("key run.json", status=2).err


def test_the_limit_on_the_phase_error_where_its_mean_is_tiny():
    z_counts = [10**6] + [0] * 2047
    run = {"x_tests": 10**15, "x_errors": 0, "key_rounds": 1122, "survivors": 561, "leak": 0}
    found = RealRun.checked(**run, z_counts=z_counts, steps="B", epsilon=0.5).report()
    with mp.workdps(70):
        counts = map(mpf, (10**15 + 10**6 + 1122, 10**15, 10**6, 561))
        q = [mpf(count) / 10**6 for count in z_counts]
        exact = finite_oracle.phase_error_bound(mpf(0), q, "B", *counts, mpf(0.125) ** 2)
    assert 0 <= found["phase_error_bound"] - exact < 1e-12
