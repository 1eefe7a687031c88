"""The rate with discarded pairs reused, against routes that share none of its mathematics."""

import itertools
import json

import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar
from scipy.special import entr

import gridscan as gs
from gridscan.extensions.reuse import ARRAYS_OF_AN_ITERATE, MOST_ROUNDS, reuse_rates
from gridscan.simd.memory import scratch
from tests import block_oracle, oracle
from tests.flags import flag_names
from tests.samples import extreme_points, physical_points

CORRECTIONS = ("first", "best_reference", "joint")


def entropy(chances):
    return entr(np.clip(chances, 0, None)).sum() / np.log(2)


def g(bias):
    return 1 - (entr((1 - bias) / 2) + entr((1 + bias) / 2)) / np.log(2)


def gain_at(q, r):
    pairs = np.outer(q, q) * g(np.outer(r, r))
    return q @ g(r) - (pairs.sum() - pairs.trace()) / 2


def kernels_gain(s1, q, d=(), most_rounds=MOST_ROUNDS):
    """The rate, were error correction free."""
    q, d, out = np.reshape(q, (-1, 1)), np.reshape(d, (-1, 1)).astype(float), np.empty(1)
    work = scratch(ARRAYS_OF_AN_ITERATE * len(q))
    reuse_rates(np.array([s1], float), q, d, np.ones(len(q)), np.zeros(1), most_rounds, out, work)
    return out.item()


def reuse_of(s1, q, **options):
    return gs.Noise(s1, q).evaluate(variables="reuse_rate", **options).reuse_rate


@pytest.mark.parametrize("row", oracle.reference("reuse"), ids=lambda row: row["state"][:30])
def test_the_reference_table(row):
    s1, f, q = float(row["s1"]), float(row["f"]), block_oracle.patterns_in(row["state"])
    # The certificate and the allowance for rounding only ever take something off.
    assert 0 <= float(row["gain"]) - kernels_gain(s1, q) < 1e-9
    for correction in CORRECTIONS:
        expected = max(float(row[f"net_{correction}"]), 0)
        assert 0 <= expected - reuse_of(s1, q, f=f, correction=correction).item() < 1e-9
        if row["state"].startswith("white"):
            _, sz, parties = row["state"].split()
            grid = gs.Grid(s1=s1, sz=sz)
            scan = gs.scan(grid, "B", f, "reuse_rate", parties=int(parties), correction=correction)
            assert 0 <= expected - scan.reuse_rate.values.item() < 1e-9


def entropy_given_eve(q, d):
    """Of the raw key of two copies, from their purifications. She is told which pairs agree."""
    size = len(q)
    amplitudes = np.zeros((2, size, size, 2))  # A's bit, the pattern, and Eve's two registers
    for bit, pattern, phase in np.ndindex(2, size, 2):
        weight = (q[pattern] + (-1) ** phase * d[pattern]) / 2
        amplitudes[bit, pattern, pattern, phase] = (-1) ** (bit * phase) * np.sqrt(weight / 2)
    eve = {}
    for first, second, a, c in np.ndindex(2, 2, size, size):
        vector = np.kron(amplitudes[first, a].ravel(), amplitudes[second, c].ravel())
        key = (first ^ second, second if a == c else 0)
        eve[key] = eve.get(key, 0) + np.outer(vector, vector)
    with_the_key = sum(entropy(np.linalg.eigvalsh(state)) for state in eve.values())
    return with_the_key - entropy(np.linalg.eigvalsh(sum(eve.values())))


@pytest.mark.parametrize("size", [2, 4, 8])
def test_the_gain_is_that_of_explicit_purifications(size):
    rng = np.random.default_rng(size)
    for _ in range(4):
        q = rng.dirichlet(np.ones(size) * 0.7)
        d = q * rng.uniform(-1, 1, size)
        expected = entropy_given_eve(q, d) / 2
        assert kernels_gain((1 - d.sum()) / 2, q, d) == pytest.approx(expected, abs=1e-10)


def optimisers_gain(s1, q, rng):
    """The least from several starts, each made feasible by scaling."""
    bias, found = 1 - 2 * s1, []
    for start in (np.full(len(q), bias), *rng.uniform(0, 1, (2, len(q)))):
        r = minimize(
            lambda r: gain_at(q, r),
            start,
            method="SLSQP",
            bounds=[(-1 + 1e-12, 1 - 1e-12)] * len(q),
            constraints={"type": "eq", "fun": lambda r: q @ r - bias},
            options={"ftol": 1e-13, "maxiter": 300},
        ).x
        held = q @ r
        feasible = r * bias / held if held > bias else 1 - (1 - r) * (1 - bias) / (1 - held)
        found.append(gain_at(q, feasible))
    return min(found)


@pytest.mark.parametrize("size", [2, 4, 8, 16])
def test_no_optimiser_gets_below_the_certificate_however_early_it_stops(size):
    rng, early_keys = np.random.default_rng(size), 0
    # From 16 equally likely patterns on, the gain is not convex at this bias.
    states = [((1 - 0.82**0.5) / 2, np.full(size, 1 / size))]
    for concentration in (0.2, 1, 20):
        q = rng.dirichlet(np.full(size, concentration)) * (share := rng.uniform(0.1, 1))
        states.append((10 ** rng.uniform(-3, -0.5), q + (1 - share) * (np.arange(size) == 0)))
    for s1, q in states:
        least = optimisers_gain(s1, q, rng)
        assert least - 1e-5 < kernels_gain(s1, q) <= least  # an optimiser can stop short
        early = [kernels_gain(s1, q, most_rounds=rounds) for rounds in (0, 1, 2, 3)]
        assert max(early) <= least
        early_keys += np.count_nonzero(early)
    assert early_keys > 8


def watanabes_rate(s1, sz):
    """The first of the two rates of arXiv:0705.2904 for BB84, in that paper's own form."""

    def at(both):
        p00, p10, p01, p11 = 1 - s1 - sz + both, sz - both, s1 - both, both
        second = (p00 * p10 + p01 * p11) / ((1 - sz) * sz)
        return 1 - entropy([p00, p10, p01, p11]) + sz * (1 - sz) * entropy([second, 1 - second])

    return minimize_scalar(at, bounds=(0, min(s1, sz)), options={"xatol": 1e-12}).fun


@pytest.mark.parametrize(("s1", "sz"), [(0.02, 0.02), (0.1, 0.1), (0.04, 0.15), (0.2, 0.03)])
def test_two_parties_follow_watanabe_and_others(s1, sz):
    assert reuse_of(s1, [1 - sz, sz]).item() == pytest.approx(watanabes_rate(s1, sz), abs=1e-9)


@pytest.mark.parametrize("parties", [2, 3, 4, 6])
def test_it_never_passes_the_ceiling_and_always_joins_the_best_known(parties):
    rng, size = np.random.default_rng(parties), 2 ** (parties - 1)
    q = rng.dirichlet(np.full(size, 0.5), 300) * rng.uniform(0, 0.3, (300, 1))
    q[:, 0] += 1 - q.sum(axis=1)
    names = "reuse_rate,best_known_rate,best_known_method,upper_bound"
    noise = gs.Noise(rng.uniform(0, 0.2, 300), q)
    found = noise.evaluate(variables=names, correction="joint", max_steps=2)
    assert (found.reuse_rate <= found.best_known_rate).all()
    assert (found.best_known_rate <= found.upper_bound + 1e-12).all()
    wins = np.array(flag_names(found.best_known_method)) == "reuse"
    assert wins.sum() > 20 and (found.reuse_rate == found.best_known_rate)[wins].all()


def test_extreme_and_unphysical_points():
    points = np.array([*extreme_points(200, 1), *itertools.product([0, 1e-300, 0.5], repeat=4)]).T
    found = gs.evaluate(*points, variables="reuse_rate,upper_bound,case", correction="joint")
    assert (found.reuse_rate.isnull() == (found.case == 0)).all()
    assert not (found.reuse_rate > found.upper_bound).any() and found.reuse_rate.min() == 0
    with pytest.warns(RuntimeWarning, match="s1 is outside"):
        assert np.isnan(gs.evaluate(np.nan, 0.1, 0.1, 0.1, variables="reuse_rate").reuse_rate)


def test_a_point_does_not_depend_on_its_neighbours_or_on_the_steps():
    points = physical_points(24, 3, 0.12).T
    together = gs.evaluate(*points, "best", variables="reuse_rate,rate").reuse_rate.values
    alone = [gs.evaluate(*each, "B,B2", variables="reuse_rate").reuse_rate for each in points.T]
    assert together.all() and together.tolist() == list(map(float, alone))


def test_three_bases_give_the_gain_of_their_state():
    q = np.array([0.88, 0.04, 0.04, 0.04])
    found = gs.evaluate(*[0.08] * 4, variables="reuse_rate", y_errors=[0.08] * 3).reuse_rate
    two_bases = gs.evaluate(*[0.08] * 4, variables="reuse_rate").reuse_rate
    more = entropy_given_eve(q, [0.84, 0, 0, 0]) / 2 - kernels_gain(0.08, q)
    assert more > 0.01 and (found - two_bases).item() == pytest.approx(more, abs=1e-9)


@pytest.mark.parametrize("bases", [2, 3])
def test_equal_arms_give_what_nearly_equal_ones_do(bases):
    def rate(strengths):
        noise = gs.Noise.from_channels(list(map(gs.channels.amplitude_damping, strengths)))
        return noise.evaluate(variables="reuse_rate", bases=bases).reuse_rate.item()

    assert 0.1 < rate([0.04] * 7) == pytest.approx(rate(0.04 + 1e-12 * np.arange(7)), abs=1e-9)


def test_a_sweep_has_it_and_a_saved_scan_names_it(tmp_path):
    sweep = gs.Sweep("amplitude_damping", strength="0.02:0.08:4")
    for bases in (2, 3):
        swept = gs.scan(sweep, variables="reuse_rate", bases=bases).reuse_rate.values
        noise = gs.Noise.from_channels([gs.channels.amplitude_damping(0.08)] * 3)
        assert (
            0
            < swept[-1]
            == pytest.approx(noise.evaluate(variables="reuse_rate", bases=bases).reuse_rate)
        )
    path = gs.write_scan(tmp_path / "a.nc", gs.Grid(s1=0.1, sz=0.1), variables="best_known_method")
    with gs.open_dataset(path) as saved:
        assert flag_names(saved.best_known_method) == ["reuse"] and saved.gridscan_format == 5


def test_what_is_not_proved_is_refused(cli):
    with pytest.raises(gs.InputError, match="only for asymptotically many"):
        gs.scan(gs.Grid(s1=0.1, sz=0.1), variables="reuse_rate", rounds=1e6)
    with pytest.raises(gs.InputError, match="every round is secret"):
        gs.scan(gs.Sweep("decoy", distance=10, intensity=0.5), variables="reuse_rate")
    with open("runs.csv", "w") as file:
        file.write("QX,Q_AB,Q_AC,Q_BC,reuse_rate\n0.1,0.1,0.1,0.1,mine\n0.1,0.1,0.1,,mine\n")
    whole, lacking = json.loads(cli("compare -i runs.csv --json").out)
    assert whole["best_known_method"] == "reuse" and whole["input_reuse_rate"] == "mine"
    assert whole["reuse_rate"] == pytest.approx(0.144796, abs=1e-6)
    assert lacking["best_known_method"] != "reuse" and lacking["reuse_rate"] is None


@pytest.mark.parametrize("s1", [1e-12, 1e-10, 1e-9, 1e-8, 1e-7])
@pytest.mark.parametrize("sz", [0.02, 0.1, 0.17])
def test_a_tiny_phase_error_loses_nothing_to_rounding(s1, sz):
    q = np.array([1 - 1.5 * sz, *[sz / 2] * 3])

    def gain(share):
        """With this share of the phase errors on the rounds that have no bit error."""
        return gain_at(q, 1 - 2 * s1 * np.array([share, *[(1 - share) / 3] * 3]) / q)

    least = minimize_scalar(gain, bounds=(0, 1), options={"xatol": 1e-9}).fun
    assert 0 <= least - kernels_gain(s1, q) < 1e-9
