"""Inputs of narrow types, and rates that rounding has taken just past a bound or a tie."""

import itertools

import numpy as np
import pytest

import gridscan as gs
from tests import oracle


def rate(point, steps="B"):
    return float(oracle.outcome(point, steps)["rate"])


@pytest.mark.parametrize("kind", [int, np.float16, np.float32, np.int8, np.longdouble])
@pytest.mark.parametrize("length", [3, 140_000])
def test_scalars_that_need_a_cast(kind, length):
    scalar = kind(0.25)
    found = gs.key_rate(np.resize([0.05, 0.1, 0.15], length), scalar, scalar, scalar)
    expected = [rate([s1, *[float(scalar)] * 3]) for s1 in (0.05, 0.1, 0.15)]
    np.testing.assert_allclose(found, np.resize(expected, length), atol=1e-13)


SIXTIETHS = [
    np.float32(np.arange(31) / 60),
    np.arange(31, dtype=np.float32) * np.float32(1 / 60),
    np.linspace(0, 0.5, 31, dtype=np.float16),
]


@pytest.mark.parametrize("axis", SIXTIETHS)
def test_a_narrow_axis_keeps_its_ties(axis):
    counts = gs.census(gs.Grid(axis, axis, axis[::-1], np.arange(31) / 60))
    rows = [row for row in oracle.reference("census") if row["points_per_axis"] == "31"]
    for name in ("points", "interior", "positive"):
        assert counts[name].values.tolist() == [int(row[name]) for row in rows]


@pytest.mark.parametrize("denominator", [7, 14, 90, 360, 777, 2000, 30_000])
def test_a_narrow_axis_of_any_fractions(denominator):
    ticks = np.random.default_rng(0).permutation(denominator // 2 + 1)[:500]
    found = gs.Grid(sz=np.float32(ticks / denominator)).axes["sz"]
    np.testing.assert_array_equal(found, ticks / denominator)


def test_a_narrow_axis_of_no_simple_fractions_keeps_its_decimals():
    for axis in np.float32(np.random.default_rng(0).uniform(0, 0.5, (20, 5))):
        assert gs.Grid(sz=axis).axes["sz"].tolist() == [float(str(value)) for value in axis]


@pytest.mark.parametrize("narrow", range(4))
def test_one_narrow_input_keeps_the_ties_that_it_takes_part_in(narrow):
    rates = list(np.ix_(*[np.arange(31) / 60] * 4))
    rates[narrow] = np.float32(rates[narrow])
    rows = [row for row in oracle.reference("census") if row["points_per_axis"] == "31"]
    assert np.bincount(gs.classify(*rates).ravel())[1:].tolist() == [int(r["points"]) for r in rows]


def test_one_narrow_input_widens_no_other():
    assert np.isnan(gs.key_rate(np.float16(0.125), 0.1, 0.1, 0.2001))
    assert np.isnan(gs.key_rate(0.1, np.float16(0), 0.1, 0.1000001))
    assert np.isnan(gs.phase_threshold(np.float16(2**-10), 0.1, 0.101 + 2e-6))
    point = (0.0, 0.5, 0.3, 0.2001)
    assert gs.classify(np.float16(0), *point[1:]) == oracle.classify(*point)[0]
    with pytest.warns(RuntimeWarning, match="no state"):
        assert np.isnan(gs.key_rate(np.float16(0), 0.1, 0.1, 0.1, y_errors=(0.1, 0.1, 0.1001)))


def test_rounding_to_a_tie_makes_no_key():
    point = np.float16([6 / 60, 7 / 60, 9 / 60, 16 / 60])
    assert gs.key_rate(*point) == pytest.approx(rate(point), abs=1e-13) and rate(point) < 0


def test_within_rounding_of_a_bound_is_on_the_bound(cli):
    over = np.nextafter(0.5, 1)
    assert gs.key_rate(-1e-16, -2e-16, 0, -1e-17) == gs.key_rate(np.float32(-6e-8), 0, 0, 0) == 1
    assert gs.key_rate(over, 0.1, 0.1, 0.1) == pytest.approx(rate([0.5, 0.1, 0.1, 0.1]))
    assert gs.phase_threshold([-1e-16, over], [0, 0.5], 0).tolist() == [0.5, 0]
    assert gs.conference_rate(-1e-16, [1 + 2e-16, -1e-17, 0, 0]) == 1
    assert gs.best_steps(-1e-16, 0, 0, 0).net_rate == 1
    assert gs.p_step([-1e-16] * 7) == gs.b_step([-1e-16] * 7) == (0,) * 7
    assert gs.evaluate(0, 0, 0, 0, variables="s5", y_errors=[-1e-16, 0, 0]).s5 == 0
    assert gs.Grid(sz=[-1e-16, over]).axes["sz"].tolist() == [0, 0.5]
    assert gs.scan(gs.Grid(0, sz=0), y_errors=[-1e-16] * 3).rate == 1
    with open("runs.csv", "w") as file:
        file.write("sX,sZ\n-1.1e-16,0\n")
    assert '"rate": 1.0' in cli("rate -i runs.csv --json").out
    assert '"rate": 1.0' in cli("rate -1e-16 0 0 0 --json").out
    with pytest.warns(RuntimeWarning, match=r"s1 is outside \[0, 0.5\] \(-1e-13\)"):
        assert np.isnan(gs.key_rate([-1e-16, -1e-13], 0, 0, 0)).tolist() == [False, True]


def test_rates_taken_from_density_matrices():
    paulis = {
        "I": np.eye(2),
        "X": [[0, 1], [1, 0]],
        "Y": [[0, -1j], [1j, 0]],
        "Z": [[1, 0], [0, -1]],
    }

    def operator(letters):
        first, second, third = (paulis[letter] for letter in letters)
        return np.kron(np.kron(first, second), third)

    rng, ghz = np.random.default_rng(0), np.array([1, 0, 0, 0, 0, 0, 0, 1]) / 2**0.5
    signs = {"XXX": 1, "ZZI": 1, "ZIZ": 1, "IZZ": 1, "YYX": -1, "YXY": -1, "XYY": -1}
    for error, chance in itertools.product(("XII", "IYI", "IIZ"), (0, 1e-3, 0.01, 0.3, 0.5)):
        turn = np.linalg.qr(rng.normal(size=(8, 8)))[0]  # there and back, for some rounding
        states = np.array([ghz, operator(error) @ ghz]) @ turn @ turn.T
        rho = (states.T * [1 - chance, chance]) @ states.conj()
        s = [(1 - sign * np.trace(rho @ operator(each)).real) / 2 for each, sign in signs.items()]
        exact = np.round(s, 12) + 0.0
        assert gs.key_rate(*s[:4]) == pytest.approx(rate(exact[:4]), abs=1e-12)
        assert gs.key_rate(*s[:4], y_errors=s[4:]) == pytest.approx(rate(exact), abs=1e-12)
