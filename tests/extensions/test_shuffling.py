"""The two bounds that carry a finite key from independent rounds over to shuffled ones."""

import itertools
import json
import math
from collections import Counter
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import gridscan as gs
from tests import block_oracle, finite_oracle, oracle
from tests.extensions.test_finite_keys import longest


@pytest.mark.parametrize("row", oracle.reference("tighter_finite_keys"))
def test_the_reference_table(row):
    q, steps = block_oracle.patterns_in(row["state"]), row["steps"]
    options = {name: float(row[name]) for name in ("x_tests", "z_tests", "f", "epsilon")}
    rounds, tests = float(row["rounds"]), options["x_tests"] + options["z_tests"]
    w, smaller_w = finite_oracle.likelihood_exponents(2 * len(q), rounds, tests, math)
    z = math.log((2 * len(q) + 2) / (options["epsilon"] / 4) ** 2)
    bound = "both" if row["u_azuma"] and z < smaller_w <= w - math.log(2) else "ratio"
    names = "key_length,phase_error_bound"
    found = gs.conference_key(float(row["s1"]), q, rounds, steps, variables=names, **options)
    assert 0 <= found.phase_error_bound.item() - float(row[f"u_{bound}"]) < 1e-11
    assert 0 <= max(float(row[f"length_{bound}"]), 0) - found.key_length.item() < 1 + 1e-11 * rounds
    assert found.key_length.item() >= math.floor(float(row["length_old"]))


def divisions(total, parts):
    for cuts in itertools.combinations_with_replacement(range(total + 1), parts - 1):
        yield np.diff([0, *cuts, total]).tolist()


@pytest.mark.parametrize(("letters", "rounds"), [(4, 4), (4, 9), (4, 12), (8, 8)])
def test_no_small_shuffle_passes_the_likelihood_ratio(letters, rounds):
    highest = Counter()
    for counts in {tuple(sorted(each)) for each in divisions(rounds, letters)}:
        for drawn in itertools.product(*(range(count + 1) for count in counts)):
            ways = math.prod(map(math.perm, counts, drawn))
            shuffled = Fraction(ways, math.perm(rounds, sum(drawn)))
            independent = Fraction(math.prod(map(pow, counts, drawn)), rounds ** sum(drawn))
            tests = rounds - sum(drawn)
            highest[tests] = max(highest[tests], shuffled / independent)
    for tests in range(1, rounds):
        exponent = finite_oracle.likelihood_exponents(letters, rounds, tests, math)[1]
        assert 1 <= highest[tests] <= math.exp(exponent)


@pytest.mark.parametrize("length", [2, 3])
def test_the_martingale_on_every_shuffle_of_small_strings(length):
    """Its mean is at most (N - 1)/2, and each step lies in an interval of length 2."""
    labels, key_rounds, widest = list(np.ndindex(2, 2)), 6, 0

    def expected_score(drawn, left, mean):
        nonlocal widest
        if len(drawn) == key_rounds:
            blocks = [drawn[start : start + length] for start in range(0, key_rounds, length)]
            kept = [each for each in blocks if len({pattern for pattern, _ in each}) == 1]
            return sum(sum(phase for _, phase in each) % 2 - mean for each in kept)
        after = {x: expected_score([*drawn, x], left - Counter([x]), mean) for x in left}
        widest = max(widest, max(after.values()) - min(after.values()))
        return sum(after[x] * left[x] for x in left) / left.total()

    for counts in list(divisions(7, 4))[::3]:
        even, odd = np.reshape(counts, (2, 2)).T / 7
        mean = (1 - ((even - odd) ** length).sum() / ((even + odd) ** length).sum()) / 2
        string = +Counter(dict(zip(labels, counts, strict=True)))
        assert expected_score([], string, mean) <= (length - 1) / 2
    assert 1 < widest <= 2 + 1e-12


@pytest.mark.parametrize("parties", [2, 3, 5, 6, 9, 12])
def test_no_key_is_shorter_than_by_the_looser_bound(parties):
    rng, longer = np.random.default_rng(parties), 0
    for steps in ("B", "AD3", "B2") * 3:
        s1, sz = rng.uniform(0.01, 0.08, 2)
        q, rounds = np.array(block_oracle.uniform(sz, parties), float), 10 ** rng.integers(6, 12)
        tests = {name: int(rounds ** rng.uniform(0.3, 0.85)) for name in ("x_tests", "z_tests")}
        found = gs.conference_key(s1, q, rounds, steps, variables="key_length", **tests)
        ours, looser = (
            finite_oracle.planner(s1, q, steps, lib=math, looser=each)(rounds, *tests.values())
            for each in (False, True)
        )
        assert found.key_length.item() == pytest.approx(ours, abs=1, rel=1e-9)
        assert found.key_length.item() >= int(looser)
        longer += found.key_length.item() > looser
    assert longer > 2


@pytest.mark.parametrize("parties", [5, 6, 9])
def test_the_tests_are_the_best_where_the_bounds_compete(parties):
    q = np.array(block_oracle.uniform(0.1, parties), float)
    found = gs.conference_key(0.1, q, 1e6, variables="key_length,x_tests,z_tests")
    length, *tests = (found[name].item() for name in found)
    assert length >= 0.999 * longest(0.1, q, "B", 1e6, tests) > 0


@pytest.mark.parametrize(
    ("parties", "steps", "bound"),
    [
        (3, "none", "sampling"),
        (3, "B", "likelihood_ratio"),
        (12, "B", "martingale"),
        (12, "AD3", "martingale"),
        (12, "B2", "likelihood_ratio"),
    ],
)
def test_a_real_run_names_its_bound(cli, parties, steps, bound):
    q = block_oracle.uniform(0.05, parties)
    run = {"x_tests": 10**5, "x_errors": 5000, "z_counts": [int(each * 10**5) for each in q]}
    survivors = int(10**6 * finite_oracle.survival(q, steps)[0])
    run |= {"key_rounds": 10**6, "survivors": survivors, "leak": 10**4, "steps": steps}
    Path("run.json").write_text(json.dumps(run))
    report = json.loads(cli("key run.json --json").out)
    assert report["finite_bound"] == bound
    assert report["key_length"] == finite_oracle.from_run(**run, epsilon=1e-10, candidates=1) > 0
    assert f"by the {bound.replace('_', ' ')} bound" in cli("key run.json").out
