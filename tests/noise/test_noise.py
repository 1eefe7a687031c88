"""`Noise` against the reference table, against QuTiP, and against the functions of error rates."""

import functools
import math
import sys

import numpy as np
import pandas as pd
import pytest
import qutip
import xarray as xr
from qiskit import quantum_info
from scipy.linalg import sqrtm
from scipy.optimize import minimize

import gridscan as gs
from gridscan import Noise, channels
from tests import oracle
from tests.processes import python
from tests.samples import physical_points

ROWS = oracle.reference("channels")
PAULIS = {"x": qutip.sigmax(), "y": qutip.sigmay(), "z": qutip.sigmaz()}


def numbers(text):
    return np.array(text.split(), float)


def channel_named(name, strength):
    if name.startswith("rotation_"):
        return [(-0.5j * strength * PAULIS[name[-1]]).expm()]
    return getattr(channels, name)(strength)


def through(arms):
    """The GHZ state after a list of Kraus operators on each arm, by QuTiP."""
    rho, dims = qutip.ghz_state(len(arms)).proj(), [2] * len(arms)
    for party, operators in enumerate(arms):
        whole = [qutip.expand_operator(qutip.Qobj(k), dims, party) for k in operators]
        rho = sum(k * rho * k.dag() for k in whole)
    return rho


def observed(rho):
    """The patterns and biases, as expectations of operators."""
    parties = len(rho.dims[0])
    z = [qutip.expand_operator(qutip.sigmaz(), [2] * parties, i) for i in range(parties)]
    all_x, q, d = qutip.tensor([qutip.sigmax()] * parties), [], []
    for pattern in range(2 ** (parties - 1)):
        signs = [(-1) ** (pattern >> other & 1) for other in range(parties - 1)]
        halves = [(1 + sign * z[0] * own) / 2 for sign, own in zip(signs, z[1:], strict=True)]
        projector = math.prod(halves)
        q.append((projector * rho).tr().real)
        d.append((projector * all_x * rho).tr().real)
    return np.array(q), np.array(d)


def as_it_was(noise):
    """s1, q and d before any party inverted an outcome."""
    order = np.arange(len(noise.patterns)) ^ noise.inverted_z
    sign = -1 if noise.inverted_x else 1
    s1 = 1 - noise.s1 if noise.inverted_x else noise.s1
    return s1, noise.patterns[order], sign * noise.biases[order]


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['channels']} {row['strengths']}")
def test_the_reference_table(row):
    strengths = numbers(row["strengths"])
    arms = list(map(channel_named, row["channels"].split(), strengths))
    noise = Noise.from_channels(arms)
    s1, q, d = as_it_was(noise)
    assert noise.parties == int(row["parties"])
    assert s1 == pytest.approx(float(row["s1"]), rel=1e-13, abs=0)
    assert q == pytest.approx(numbers(row["q"]), rel=1e-13, abs=0)
    assert (np.abs(d - numbers(row["d"])) <= 1e-14 * q).all()
    of_the_state = as_it_was(Noise.from_state(through(arms)))
    assert np.hstack(of_the_state) == pytest.approx(np.hstack([s1, q, d]), abs=1e-14)
    if row["s5"] and not noise.inverted_x and not noise.inverted_z:
        expected = {name: float(row[name]) for name in ("s5", "s6", "s7")}
        assert {n: noise.error_rates[n] for n in expected} == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize("parties", [2, 3, 4, 5])
@pytest.mark.parametrize("seed", range(4))
def test_random_channels_and_states_against_qutip(parties, seed):
    maps = [qutip.rand_kraus_map(2, seed=10 * seed + party) for party in range(parties)]
    state = qutip.rand_dm([2] * parties, seed=seed)
    for noise, rho in (
        (Noise.from_channels(maps), through(maps)),
        (Noise.from_state(state), state),
    ):
        q, d = observed(rho)
        assert np.hstack(as_it_was(noise)) == pytest.approx([(1 - d.sum()) / 2, *q, *d], abs=1e-13)
        assert noise.s1 <= 0.5 and (noise.pair_error <= 0.5 or noise.patterns.argmax() == 0)


def test_one_channel_after_another():
    first, second = channels.amplitude_damping([[0.1], [0.3]]), channels.bit_flip([0, 0.2, 0.9])
    both = channels.then(first, second)
    assert both.shape == (2, 3, 4, 2, 2)
    superoperator = lambda ks: qutip.kraus_to_super([qutip.Qobj(k) for k in ks])  # noqa: E731
    expected = superoperator(second[1]) * superoperator(first[1, 0])
    assert superoperator(both[1, 1]).full() == pytest.approx(expected.full())
    assert np.array_equal(channels.then(None, second), second)


def test_each_library_has_its_own_order_of_qubits():
    rho = through([[np.eye(2)], channels.bit_flip(0.1), channels.bit_flip(0.3)])
    reversed_order = rho.permute([2, 1, 0]).full()
    qiskits = quantum_info.DensityMatrix(reversed_order)
    in_an_array = np.empty((1, 1), object)
    in_an_array[0, 0] = qiskits
    for noise in (
        Noise.from_state(rho),
        Noise.from_state(rho.full()),
        Noise.from_state(reversed_order, bit_order="qiskit"),
        *map(Noise.from_state, (qiskits, [qiskits], [[qiskits]], ([qiskits],), in_an_array)),
        *map(Noise.from_state, ([rho], [[rho]])),
    ):
        assert noise.patterns.ravel() == pytest.approx([0.63, 0.07, 0.27, 0.03])
    assert Noise.from_state(qutip.ghz_state(4)).patterns[0] == 1
    with pytest.raises(gs.InputError, match="different libraries"):
        Noise.from_state([[rho], [qiskits]])


@pytest.mark.slow
def test_neither_library_is_imported():
    code = "import sys, numpy, gridscan; gridscan.Noise.from_state(numpy.eye(4) / 4).evaluate()"
    assert python(f"{code}; print({{'qutip', 'qiskit'}} & set(sys.modules))") == "set()\n"
    assert "qutip" in sys.modules


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Noise.from_state(np.eye(6) / 6), r"shape .* not \(6, 6\)"),
        (lambda: Noise.from_state(np.eye(4)), "trace 4"),
        (lambda: Noise.from_state(np.diag([1.1, -0.1, 0, 0])), "not positive.* -0.1"),
        (lambda: Noise.from_state(np.eye(4) / 4 + np.eye(4, k=1) / 9), "not Hermitian"),
        (lambda: Noise.from_state(qutip.maximally_mixed_dm([4, 2])), "one of qubits"),
        (lambda: Noise.from_state(qutip.ghz_state(2), bit_order="qiskit"), "leave out"),
        (lambda: Noise.from_state(np.eye(4) / 4, bit_order="big"), "unknown bit_order"),
        (lambda: Noise.from_state("GHZ"), "must hold numbers"),
        (lambda: Noise.from_channels([None]), "2 to 12 parties, not 1"),
        (lambda: Noise.from_channels([None] * 13), "not 13"),
        (lambda: Noise.from_channels([None, np.eye(3)]), "party B must be Kraus"),
        (lambda: Noise.from_channels([None, None, 0.9 * np.eye(2)]), "party C do not preserve"),
        (lambda: Noise.from_channels([None, [[1, 0.6], [0, 0.8]]]), "do not preserve"),
        (
            lambda: Noise.from_channels([channels.bit_flip([0, 1]), channels.bit_flip([0] * 3)]),
            "broadcast",
        ),
        (lambda: channels.depolarising([0.5, 1.5]), "from 0 to 1, not 1.5"),
        (lambda: Noise(0.1, [0.5, 0.25, 0.25]), "must have length"),
        (lambda: Noise([0.1] * 3, [[1, 0]] * 2), "broadcast"),
        (lambda: Noise(0.1, [1, 0]).evaluate(bases=3), "from_state"),
        (lambda: Noise(0.1, [1, 0]).evaluate(variables="case"), "three parties only"),
        (lambda: Noise(0.1, [1, 0]).evaluate(variables="key_per_pulse"), "coincidences"),
        (lambda: Noise(0.1, [1, 0]).evaluate(x_tests=10), "need rounds"),
        (lambda: Noise(0.1, [1, 0]).evaluate(epsilon=1e-5), "needs rounds"),
    ],
)
def test_bad_input(make, cause):
    with pytest.raises(gs.InputError, match=cause):
        make()


@pytest.mark.parametrize(
    "options",
    [
        {"steps": "none,B2P,AD3", "variables": "case,rate,net_rate,s5,has_key,min_b_steps"},
        {"steps": "best", "variables": "net_rate", "max_block": 5, "f": 1.1},
        {"steps": "B", "variables": "rate,upper_bound", "bound": "entropy", "correction": "joint"},
    ],
)
def test_it_gives_what_evaluate_gives(options):
    rates = physical_points(60, 1).T / 2
    expected, noise = gs.evaluate(*rates, **options), Noise.from_rates(*rates)
    xr.testing.assert_identical(noise.evaluate(**options), expected)
    of_patterns = Noise(noise.s1, noise.patterns).evaluate(**options)
    xr.testing.assert_allclose(of_patterns, expected, rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize("parties", [2, 3, 5, 12])
def test_any_number_of_parties(parties):
    noise = Noise.from_channels([channels.depolarising([0.002, 0.01, 0.15])] * parties)
    found = noise.evaluate("none,B,AD3", 1.1, "rate,net_rate,pair_error")
    rates = gs.conference_rate(noise.s1, noise.patterns, "none,B,AD3", 1.1)
    survival = [(noise.patterns**n).sum(axis=-1) / n for n in (1, 2, 3)]
    assert found.net_rate.values == pytest.approx(rates.clip(0) * survival, rel=1e-10)
    assert found.pair_error.values == pytest.approx([p - p * p / 2 for p in (0.002, 0.01, 0.15)])
    assert noise.evaluate("best", max_steps=2).best_steps[0] == "none"

    rounds = np.array([[1e6], [1e9]])
    expected = gs.conference_key(noise.s1, noise.patterns, rounds, "best").key_length
    lengths = noise.evaluate("best", rounds=rounds).key_length
    assert lengths.values == pytest.approx(expected.values, rel=1e-6) and lengths[1, 0] > 0


def test_three_bases_follow_the_state():
    rho = through([channel_named("rotation_y", 0.3), channels.depolarising(0.1)] * 2)
    for state in (rho, through([channels.bit_flip(0.2)] + [channels.amplitude_damping(0.2)] * 2)):
        q, d = observed(state)
        bias = (d**2).sum() / (q**2).sum()
        found = Noise.from_state(state).evaluate("B", variables="phase_bias", bases=3)
        assert found.phase_bias.item() == pytest.approx(bias, rel=1e-12)


def test_outcomes_that_are_mostly_wrong_are_inverted_and_reported():
    good = Noise.from_channels([None, channels.bit_flip(0.02), channels.dephasing(0.03)])
    bad = Noise.from_channels([None, channels.bit_flip(0.98), channels.dephasing(0.97)])
    found = bad.evaluate("none,B", rounds=1e7)
    assert found.inverted_x and found.inverted_z == 1 and found.key_length.min() > 0
    expected = good.evaluate("none,B", rounds=1e7)
    xr.testing.assert_allclose(found.drop_vars(["inverted_x", "inverted_z"]), expected)


def test_a_rate_that_stays_above_one_half_is_not_clipped():
    patterns = np.array([[0.45, 0.28, 0.27, 0], [0.7, 0.1, 0.1, 0.1]])
    found = Noise(0.15, patterns).evaluate("none,B3", variables="rate,pair_error,case,s5,s6,s7")
    assert found.pair_error.values == pytest.approx([0.55, 0.2])
    assert found.rate.values == pytest.approx(gs.conference_rate(0.15, patterns, "none,B3"))
    d = minimize(
        lambda d: (d**2).sum(),
        patterns[0] * 0.7,
        bounds=[(0, q) for q in patterns[0]],
        constraints={"type": "eq", "fun": lambda d: d.sum() - 0.7},
    ).x
    y_errors = [found[name][0].item() for name in ("s5", "s6", "s7")]
    assert y_errors == pytest.approx(0.15 + np.array([d[3] + d[1], d[3] + d[2], d[1] + d[2]]), 1e-5)
    assert found.case[0] == 7  # B and C stand above the water


@pytest.mark.parametrize("parties", [2, 3, 7, 12])
def test_rounding_makes_no_key_where_there_is_exactly_none(parties):
    quarter_turn = channel_named("rotation_z", math.pi / 2)
    uneven = [np.sqrt(w) * u for w in (0.1, 0.15, 0.25) for u in (np.eye(2), np.diag([1, -1]))]
    for ruin in (channels.dephasing(0.5), channels.bit_flip(0.5), quarter_turn, uneven):
        arms = [channels.then(ruin, None), *[None] * (parties - 1)]
        for noise in [Noise.from_channels(arms), Noise.from_channels(arms[::-1])]:
            for bases in (2, 3):
                assert not noise.evaluate("none,B,AD3", 1, "has_key", bases=bases).has_key.any()


def test_what_no_state_has_is_nan():
    with pytest.warns(RuntimeWarning, match="s1 is outside"):
        found = Noise.from_rates([0.1, 0.7, 0.1], 0.1, 0.1, [0.1, 0.1, 0.4]).evaluate(
            variables="rate,s1"
        )
    assert np.isnan(found.rate).values.tolist() == np.isnan(found.s1).values.tolist() == [0, 1, 1]
    with pytest.warns(RuntimeWarning, match=r"does not sum to 1.*s1 is outside"):
        found = Noise([[0.1], [0.7]], [[0.9, 0.1], [0.9, 0.2]]).evaluate()
    assert np.isnan(found.net_rate).values.tolist() == [[0, 1], [1, 1]]
    assert np.isnan(Noise.from_channels([None, channels.dephasing(np.nan)]).evaluate().rate)
    assert np.isnan(Noise.from_state(np.full((8, 8), np.nan)).evaluate().rate)


def test_coincidences_give_the_key_per_pulse():
    noise = Noise.from_rates(0.02, 0.02, 0.02, 0.02, coincidences=[1e-3, 0.5])
    found, finite = noise.evaluate("best"), noise.evaluate(rounds=1e6)
    assert found.key_per_pulse.values == pytest.approx(found.net_rate.values * [1e-3, 0.5])
    assert finite.key_per_pulse.values == pytest.approx(finite.key_length.values * [1e-9, 5e-7])


def test_labels_pass_on_to_the_results():
    s1 = xr.DataArray([0.01, 0.05], {"lab": ["a", "b"]})
    patterns = xr.DataArray([[0.9, 0.99, 1], [0.1, 0.01, 0]], dims=("pattern", "run")).T
    found = Noise(s1, patterns).evaluate("none,B")
    xr.testing.assert_allclose(found.rate, gs.conference_rate(s1, patterns, "none,B"))
    rounds = xr.DataArray([1e5, 1e6, 1e7, 1e8], dims="size")
    assert Noise(s1, patterns).evaluate(rounds=rounds).key_length.dims == ("lab", "run", "size")
    table = pd.DataFrame({"x": [0.01, 0.3], "z": [0.02, 0.04]}, ["near", "far"])
    found = Noise.from_rates(table.x, table.z, table.z[::-1], 0.03).evaluate()
    assert found.rate.sel(dim_0="far") == gs.key_rate(0.3, 0.04, 0.04, 0.03)


def test_many_points_on_threads_and_none():
    make = functools.partial(Noise.from_rates, s2=0.1, s3=0.1, s4=np.linspace(0, 0.2, 300))
    s1 = np.linspace(0, 0.5, 400)[:, np.newaxis]
    expected = gs.key_rate(s1, 0.1, 0.1, np.linspace(0, 0.2, 300))
    assert np.array_equal(make(s1).evaluate(threads=2).rate, expected)
    assert make(s1[:0]).evaluate().rate.shape == (0, 300)


def test_the_channels_of_other_libraries():
    operators = qutip.rand_kraus_map(2, seed=3)
    kraus, super_ = (
        quantum_info.Kraus([k.full() for k in operators]),
        qutip.kraus_to_super(operators),
    )
    q, d = observed(through([[np.eye(2)], operators]))
    for channel in (
        *(kind(kraus) for kind in (quantum_info.Kraus, quantum_info.SuperOp, quantum_info.Choi)),
        [quantum_info.Operator(each) for each in kraus.data],
        super_,
        qutip.to_choi(super_),
    ):
        found = as_it_was(Noise.from_channels([None, channel]))
        assert np.hstack(found[1:]) == pytest.approx([*q, *d], abs=1e-13)
    assert Noise.from_channels([None, [kraus, quantum_info.SuperOp(np.eye(4))]]).shape == (2,)
    transpose = np.eye(4)[[0, 2, 1, 3]]
    slightly_off = quantum_info.SuperOp((1 - 1e-7) * np.eye(4) + 1e-7 * transpose)
    assert Noise.from_channels([None, slightly_off]).s1 < 1e-6
    with pytest.raises(gs.InputError, match="not completely positive"):
        Noise.from_channels([None, quantum_info.SuperOp(transpose)])


def test_operators_in_single_precision():
    noise = Noise.from_channels([channels.bit_flip(0.05).astype("f4")] * 3)
    q = np.array([0.95**3 + 0.05**3, *[0.95 * 0.05] * 3])
    expected = 1 - oracle.h(2 * q[1] ** 2 / (q**2).sum())
    assert noise.evaluate("B", bases=3).rate.item() == pytest.approx(float(expected), abs=1e-7)


def test_a_state_as_a_solver_leaves_it_gets_the_least_white_noise():
    ghz, flipped = (qutip.bell_state(name).proj().full() for name in ("00", "01"))
    noise = Noise.from_state(0.999988 * (ghz - 3e-5 * (flipped - ghz)))
    weights = np.array([1 + 6e-5, 0, 3e-5, 3e-5]) / (1 + 12e-5)  # of the Bell states
    assert [noise.s1, noise.patterns[1]] == pytest.approx([weights[2], 2 * weights[2]], rel=1e-9)
    for too_far in (0.9998 * ghz, ghz - 2e-4 * (flipped - ghz)):
        with pytest.raises(gs.InputError, match=r"trace|not positive"):
            Noise.from_state(too_far)


def test_a_points_repair_does_not_depend_on_the_others():
    rough = [channels.dephasing(p).round(6) for p in (0.1, 0.5)]
    each = [*rough, channels.dephasing(0.3), channels.bit_flip(0.5)]
    states = [through([[np.eye(2)], k]).full() for k in each]
    for make, given in (
        (lambda k: Noise.from_channels([None, k]), each),
        (Noise.from_state, states),
    ):
        together = make(np.array(given))
        assert np.array_equal(together.s1, [make(one).s1 for one in given])
        assert np.array_equal(together.biases, [make(one).biases for one in given])


def test_labelled_strengths_are_paired_by_their_labels():
    a = pd.Series([0.01, 0.2, 0.05], ["near", "far", "mid"])
    for b in (channels.bit_flip(a[::-1]), channels.then(channels.bit_flip(a[::-1]), None)):
        found = Noise.from_channels([None, channels.bit_flip(a), b], coincidences=a[::-1])
        found = found.evaluate(variables="pair_error,coincidences").sel(dim_0=list(a.index))
        assert found.pair_error.values == pytest.approx(2 * a.values * (1 - a.values))
        assert np.array_equal(found.coincidences, a)
    lacking = Noise.from_channels([channels.dephasing(a), channels.dephasing(a[1:])]).evaluate()
    assert lacking.rate.isnull().to_series().to_dict() == {"near": 1, "far": 0, "mid": 0}

    x, y = (xr.DataArray([0.1, 0.2], {dim: [1, 2]}) for dim in "xy")
    both = channels.then(channels.dephasing(x), channels.dephasing(y))
    for arms in ([channels.dephasing(x), channels.dephasing(y)], [None, both]):
        found = Noise.from_channels(arms).evaluate(variables="s1")
        xr.testing.assert_allclose(found.s1.reset_coords(drop=True), x + y - 2 * x * y)
    with pytest.raises(gs.InputError, match="labels"):
        Noise.from_channels([channels.dephasing(x), channels.dephasing(x[::-1])])


def test_a_series_runs_along_the_columns_of_a_frame():
    frame = pd.DataFrame([[0.01, 0.02], [0.03, 0.04]], ["a", "b"], ["a", "b"])
    series = pd.Series([0.2, 0.1], ["b", "a"])
    found = Noise.from_rates(frame, series, 0.1, 0.1).evaluate(variables="pair_error").pair_error
    assert found.sel(dim_0="a", dim_1=["a", "b"]).values.tolist() == [0.1, 0.2]


@pytest.mark.parametrize("bases", [2, 3])
def test_the_limit_where_an_error_is_the_likeliest_pattern(bases):
    q = np.array([0.2, 0.35, 0.15, 0, 0.15, 0, 0, 0.15])

    def model(x):
        """All that the bias lacks is taken from the likeliest pattern."""
        rho, strings = np.zeros((*x.shape, 16, 16)), 2 * np.arange(8)
        d = q - np.multiply.outer(2 * x, q == 0.35)
        rho[..., strings, strings] = rho[..., 15 - strings, 15 - strings] = q / 2
        rho[..., strings, 15 - strings] = rho[..., 15 - strings, strings] = d / 2
        return Noise.from_state(rho, bit_order="qiskit")

    found = gs.surface(gs.Sweep(model, x="0:0.1:3"), "Binf,B20", along="x", bases=bases).x_max
    assert found.values == pytest.approx((0.35 - math.sqrt(0.35 * 0.2)) / 2, abs=1e-6)
    assert found.values[0] == pytest.approx(0.0427124344, abs=1e-9)


@pytest.mark.parametrize("parties", [2, 12])
def test_only_keys_below_1e_minus_27_are_lost_to_the_rounding_of_a_bias(parties):
    sweep = gs.Sweep("dephasing", strength="0:0.5:6")
    found = gs.surface(sweep, "none", along="strength", parties=parties, lazy=False)
    bias = (1 - 2 * found.strength_max.item()) ** parties  # and the true threshold is 1/2
    assert bias**2 / (2 * math.log(2)) < 1e-27


def test_operators_that_miss_the_trace_are_multiplied_by_its_inverse_root():
    rng = np.random.default_rng(4)
    operators = np.array([k.full() for k in qutip.rand_kraus_map(2, seed=4)])
    operators += 1e-5 * (rng.normal(size=(4, 2, 2)) + 1j * rng.normal(size=(4, 2, 2)))
    root = sqrtm(sum(k.conj().T @ k for k in operators))
    q, d = observed(through([[np.eye(2)], operators @ np.linalg.inv(root)]))
    found = as_it_was(Noise.from_channels([None, operators]))
    assert np.hstack(found) == pytest.approx([(1 - d.sum()) / 2, *q, *d], abs=1e-13)
