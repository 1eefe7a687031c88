"""Tagged rounds, against the reference table and against an eavesdropper who chooses them."""

import json
from pathlib import Path

import numpy as np
import pytest
from mpmath import mp, mpf
from scipy.optimize import minimize

import gridscan as gs
from gridscan import Noise
from tests import oracle

ROWS = oracle.reference("tagged")


def numbers(text):
    return np.array(text.split(), float)


def noise_of(row, *, with_patterns):
    known = {"untagged_patterns": numbers(row["r"])} if with_patterns else {}
    return Noise(float(row["s1"]), numbers(row["q"]), untagged_share=float(row["share"]), **known)


@pytest.mark.parametrize(
    "row", ROWS, ids=lambda row: f"{row['parties']} {row['share']} {row['steps']}"
)
@pytest.mark.parametrize("column", ["gain_paper", "gain_entropy", "gain_from_bounds"])
def test_the_reference_table(row, column):
    noise = noise_of(row, with_patterns=column != "gain_from_bounds")
    bound = "entropy" if column == "gain_entropy" else "paper"
    names = "margin,rate,net_rate,has_key,survival"
    found = noise.evaluate(row["steps"], float(row["f"]), names, bound=bound)
    gain, cost, survival = (mpf(row[name]) for name in (column, "cost", "survival"))
    assert found.has_key == (gain > cost)
    assert found.survival.item() == pytest.approx(float(survival), rel=1e-10)
    assert found.margin.item() == pytest.approx(float(mp.log(gain / cost, 2)), rel=1e-10, abs=1e-9)
    assert found.rate.item() == pytest.approx(float(gain - cost), rel=1e-8, abs=1e-320)
    assert found.net_rate.item() == pytest.approx(
        float(survival * max(gain - cost, 0)), rel=1e-8, abs=1e-300
    )


def gain_of(bias):
    error = np.clip((1 - bias) / 2, 1e-300, 1 - 1e-16)
    return 1 + error * np.log2(error) + (1 - error) * np.log2(1 - error)


def least_gain(q, share, s1, length, bound, rng):
    """She chooses how much of each pattern is untagged, and its bias."""

    def gain(choice):
        mass, bias = choice[: len(q)] * q, choice[len(q) :]
        weights = mass**length / (q**length).sum()
        if bound == "entropy":
            return weights @ gain_of(bias**length)
        return weights.sum() * gain_of(weights @ bias**length / weights.sum())

    def slack(choice):
        mass, bias = choice[: len(q)] * q, choice[len(q) :]
        return [mass.sum() - share, mass @ bias - (1 - 2 * s1) * mass.sum()]

    found = []
    for _ in range(4):
        start = np.r_[rng.uniform(share, 1, len(q)), rng.uniform(1 - 2 * s1, 1, len(q))]
        limits = [(1e-9, 1)] * len(q) + [(-1, 1)] * len(q)
        best = minimize(
            gain, start, bounds=limits, constraints={"type": "ineq", "fun": slack}, tol=1e-13
        )
        found += [best.fun] if min(slack(best.x)) > -1e-11 else []
    return min(found)


@pytest.mark.parametrize("seed", range(16))
def test_no_choice_of_tagged_rounds_gets_below_the_bound(seed):
    rng = np.random.default_rng(seed)
    q = rng.dirichlet([30] + [1] * [1, 3, 7][seed % 3])
    share, s1, length = rng.uniform(0.3, 0.99), rng.uniform(0.005, 0.15), int(rng.integers(2, 5))
    noise = Noise(s1, q, untagged_share=share)
    for bound in ("paper", "entropy"):
        at_f = [noise.evaluate(f"AD{length}", f, "rate,exact_here", bound=bound) for f in (1, 2)]
        ours, hers = (
            (2 * at_f[0].rate - at_f[1].rate).item(),
            least_gain(q, share, s1, length, bound, rng),
        )
        assert ours <= hers + 1e-9
        if at_f[0].exact_here:
            assert ours == pytest.approx(hers, rel=1e-5, abs=1e-9)


def test_assuming_the_patterns_of_all_rounds_would_give_a_false_key():
    q = [0.9, 0.1]
    assert Noise(0.05, q, untagged_share=0.45, untagged_patterns=q).evaluate().rate > 0
    attack = Noise(0.05, q, untagged_share=0.45, untagged_patterns=[7 / 9, 2 / 9]).evaluate().rate
    assert (
        Noise(0.05, q, untagged_share=0.45).evaluate().rate == pytest.approx(attack) and attack < 0
    )


@pytest.mark.parametrize("parties", [2, 3, 6, 12])
@pytest.mark.parametrize("correction", ["first", "best_reference", "joint"])
def test_the_correction_changes_only_the_cost_and_a_share_of_one_changes_nothing(
    parties, correction
):
    flips = np.linspace(0.03, 0.002, parties)
    q = Noise.from_channels([gs.channels.bit_flip(each) for each in flips]).patterns
    asked = {"steps": "none,B,AD3", "bound": "entropy"}
    plain, tagged = Noise(0.03, q), Noise(0.03, q, untagged_share=[1, 0.8])
    usual, cheaper = (
        plain.evaluate(correction=each, **asked).rate.values for each in ("first", correction)
    )
    found = tagged.evaluate(correction=correction, **asked).rate.values
    assert found[:, 0] == pytest.approx(cheaper, abs=1e-12) and (found[:, 1] < found[:, 0]).all()
    assert found[:, 1] - tagged.evaluate(**asked).rate.values[:, 1] == pytest.approx(
        cheaper - usual, abs=1e-12
    )
    assert Noise(0.03, q, untagged_share=1.0).evaluate(rounds=1e7).key_length > 0


def test_best_is_the_most_of_b_steps_and_blocks():
    noise = Noise.from_rates(0.03, *[np.array([0.01, 0.07, 0.12, 0.4])] * 3, untagged_share=0.7)
    each, best = noise.evaluate("B0..B6,AD3..AD12").net_rate, noise.evaluate("best")
    assert np.array_equal(best.net_rate, each.max("steps"))
    assert best.best_steps.values.tolist() == [*each.idxmax("steps").values[:3], ""]


@pytest.mark.parametrize(
    "options",
    [
        {"steps": "BP"},
        {"rounds": 1e9},
        {"bases": 3},
        {"variables": "upper_bound"},
        {"variables": "best_known_rate"},
        {"variables": "case"},
        {"variables": "min_b_steps"},
        {"variables": "min_rounds"},
    ],
)
def test_what_is_not_proved_is_refused(options):
    with pytest.raises(gs.InputError, match=r"not available with tagged rounds.*: "):
        Noise.from_rates(0.01, 0.01, 0.01, 0.01, untagged_share=0.9).evaluate(**options)


def test_numbers_that_no_source_has_are_nan():
    with pytest.warns(RuntimeWarning, match=r"more untagged rounds than rounds.*outside"):
        noise = Noise(
            0.01, [0.99, 0.01], untagged_share=[0.1, 0.2, 1.2], untagged_patterns=[0.9, 0.1]
        )
        found = noise.evaluate("none,B", variables="net_rate,has_key")
    assert (
        np.isnan(found.net_rate).values.tolist() == [[0, 1, 1]] * 2
        and not found.has_key[:, 1:].any()
    )
    with pytest.warns(RuntimeWarning, match="untagged_share is outside"):
        assert np.isnan(Noise.from_rates(0, 0, 0, 0, untagged_share=60).evaluate().rate)
    assert (
        not Noise(0, [1, 0], untagged_share=0).evaluate("none,B", variables="has_key").has_key.any()
    )


def test_a_sweep_of_the_share(tmp_path):
    sweep = gs.Sweep(lambda share: Noise(0.03, [0.95, 0.05], untagged_share=share), share="1:0:11")
    with gs.open_dataset(
        gs.write_surface(tmp_path / "share.nc", sweep, "none", along="share")
    ) as found:
        assert found.share_max.values.item() == pytest.approx(
            float(oracle.h(0.05) / (1 - oracle.h(0.03))), abs=1e-9
        )
    assert gs.scan(sweep, "best").untagged_share[5] == 0.5
    with pytest.raises(gs.InputError, match="Binf is not available with tagged"):
        gs.surface(sweep, "Binf", along="share")


def test_the_command_line(cli):
    (row,) = (
        each
        for each in ROWS
        if (each["parties"], each["share"], each["steps"]) == ("3", "0.6", "B")
    )
    flags = "--untagged-share 60% --efficiency 1.16"
    (found,) = json.loads(cli(f"rate 0.03 0.09 0.1 0.11 {flags} --json").out)
    assert found["rate"] == pytest.approx(float(row["gain_from_bounds"]) - float(row["cost"]))
    assert found["untagged_share"] == 0.6 and found["exact_here"] and "case" not in found
    assert "60% of the rounds" in cli(f"rate 0.03 0.09 0.1 0.11 {flags} --steps best").out
    assert cli(f"rate 0.3 0.3 0.3 0.3 {flags} --steps best").out.startswith("No key")

    Path("runs.csv").write_text("QX,Q_AB,Q_AC\n0.03,0.09,0.1")
    one_way, after_b = json.loads(
        cli(f"rate -i runs.csv {flags} --steps none,B --json -o runs.nc").out
    )
    assert one_way["rate"] == pytest.approx(
        float(0.6 * (1 - oracle.h(0.03)) - 1.16 * oracle.h(0.1))
    )
    assert after_b["rate"] < found["rate"] and gs.open_dataset("runs.nc").untagged_share == 0.6
    for more, cause in (("--rounds 1e8", "finite key"), ("--untagged-share 60", "write 60%")):
        assert cause in cli(f"rate 0.03 0.09 0.1 0.11 {flags} {more}", status=2).err
