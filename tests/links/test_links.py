"""Links: their models, their choices, their reach, and that they are a job like any other."""

import functools
import json
import math

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import minimize, minimize_scalar

import gridscan as gs
from tests import block_oracle, finite_oracle, link_oracle, oracle
from tests.link_oracle import transmission

MA_FUNG_LO = {
    "source": "pairs", "detector_efficiency": "14.5%", "dark_count": 1 - math.sqrt(1 - 6.02e-6),
    "misalignment": 0, "source_noise": 0.03,
}  # fmt: skip


def assert_close(found, expected):
    assert found.item() == pytest.approx(float(expected), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    "extra", [[0, 7], [0, 0, 0], [30, 0, 11], [1, 2, 3, 40, 5], [2] * 4, [0] * 7]
)
@pytest.mark.parametrize(
    ("km", "p", "e", "w"),
    [
        (0, 0.02, 0.03, 0.1),
        (60, 1e-7, 0.01, 0),
        (750, 1e-18, 1e-9, 0),
        (750, 0, 0, 1e-12),
        (750, 1e-7, 0.01, 0),
    ],
)
def test_the_ghz_source_against_enumerated_clicks(km, p, e, w, extra):
    options = {"dark_count": p, "misalignment": e, "source_noise": w, "extra_distance": extra}
    found = gs.link(km, "B", 1.1, extra_loss=1, **options)
    arms = [transmission(km + each, extra_loss=1) for each in extra]
    coincidences, s1, pair_error, q = link_oracle.ghz(arms, p, e, w)
    gain, cost = block_oracle.outcome(s1, q, 2)
    key = coincidences * finite_oracle.survival(q, "B")[0] * max(gain - 1.1 * cost, 0)
    for name, expected in zip(list(found)[:4], (coincidences, s1, pair_error, key), strict=True):
        assert_close(found[name], expected)
    assert found.has_key == (key > 0)


@pytest.mark.parametrize("parties", [4, 5, 8])
@pytest.mark.parametrize(
    "options",
    [
        {"steps": "none,AD3,BP,BPB,B9,P7"},
        {"steps": "B,AD4", "bound": "entropy"},
        {"steps": "none,B2", "pulses": 1e15},
    ],
)
def test_equal_arms_give_what_almost_equal_ones_do(parties, options):
    # Unequal arms take a chance for each pattern, and equal ones a chance for each weight.
    link = functools.partial(gs.link, "0:40:9", source_noise=0.05, **options)
    equal, almost = link(parties=parties), link(extra_distance=[1e-13] + [0] * (parties - 1))
    assert (equal.key_per_pulse > 0).any()
    tolerance = 1e-3 if "pulses" in options else 1e-9  # the search for the best tests leaves that
    np.testing.assert_allclose(equal.key_per_pulse, almost.key_per_pulse, rtol=tolerance)


def test_the_pair_source_against_the_textbook_form_at_any_loss():
    rng = np.random.default_rng(0)
    for km in (0, 0, 50, 375, 750, 750, 3000):
        lam, extra = 10 ** rng.uniform(-9, 1), rng.uniform(0, 20)
        for p, e, w in ((0, 0, 0), (1e-20, 1e-8, 0), (4e-4, 0.02, 0.1), (0.3, 0, 0)):
            options = {"dark_count": p, "misalignment": e, "source_noise": w, "brightness": lam}
            found = gs.link(km, source="pairs", extra_distance=[0, extra], **options)
            arms = transmission(km), transmission(link_oracle.mpf(km) + extra)
            coincidences, error = link_oracle.pairs(*arms, lam, p, e, w)
            assert_close(found.coincidences, coincidences), assert_close(found.s1, error)


@pytest.mark.parametrize("p", [0, 4e-4, 0.05, 0.6, 1])
def test_the_pair_source_against_enumerated_clicks_at_any_background(p):
    found = gs.link(
        10, source="pairs", extra_distance=[0, 15], brightness=0.3, dark_count=p, misalignment=0
    )
    expected = link_oracle.pairs_click_by_click(transmission(10), transmission(25), 0.3, p)
    assert_close(found.coincidences, expected[0]), assert_close(found.s1, expected[1])


def test_published_values_of_the_pair_source():
    found = gs.link(50, brightness=0.05, **MA_FUNG_LO)
    assert_close(found.coincidences, 2.4095944157e-5), assert_close(found.pair_error, 0.0569361991)
    losses = 0.4 * gs.reach("B0..B4", 1.22, **MA_FUNG_LO)
    np.testing.assert_allclose(losses, [61.63, 65.92, 68.54, 70.09, 70.97], atol=0.005)


@pytest.mark.parametrize(
    ("steps", "length", "km"), [("none", 1, 20), ("AD3", 3, 100), ("B", 2, 262)]
)
def test_the_best_brightness(steps, length, km):
    def key(log_lam):
        coincidences, error = link_oracle.pairs(
            transmission(km), transmission(km), math.exp(log_lam)
        )
        gain, cost = block_oracle.outcome(error, [1 - error, error], length)
        return float(
            coincidences * finite_oracle.survival([1 - error, error], steps)[0] * (gain - cost)
        )

    found = gs.link(km, steps, source="pairs")
    best = minimize_scalar(lambda x: -key(x), bounds=(-5, -1), options={"xatol": 1e-9})
    assert best.fun < 0
    assert_close(found.key_per_pulse, -best.fun)
    assert_close(found.key_per_pulse, key(math.log(found.brightness)))


@pytest.mark.parametrize(
    ("parties", "km", "steps"), [(2, 90, "none"), (3, 70, "AD3"), (6, 20, "B")]
)
def test_a_finite_key_counts_the_sifting_and_has_the_best_basis_chance(parties, km, steps):
    found = gs.link(km, steps, parties=parties, source_noise=0.1, pulses=1e10, pulse_rate=1e8)
    coincidences, s1, _, q = link_oracle.ghz([transmission(km)] * parties, w=0.1)

    def length(x, z_tests, lib):
        x_rounds, z_rounds = (float(1e10 * coincidences) * each**parties for each in (x, 1 - x))
        forecast = finite_oracle.planner(s1, q, steps, lib=lib)
        return forecast(x_rounds + z_rounds, x_rounds, z_tests * (steps != "none"))

    ours = found.key_length.item()
    assert (
        0
        < ours
        == pytest.approx(length(found.x_chance.item(), found.z_tests.item(), oracle.mp), abs=1)
    )
    best = minimize(
        lambda at: -length(at[0], math.exp(at[1]), math), [0.3, 9], method="Nelder-Mead"
    )
    assert ours >= -0.999 * best.fun - 1 > 0
    assert found.key_per_second == pytest.approx(ours / 100)


@pytest.mark.parametrize("options", [{}, {"bound": "entropy"}, {"source": "pairs", "pulses": 1e11}])
def test_best_is_the_most_of_its_candidates(options):
    distances, options = "0:300:7", {"source_noise": 0.15} | options
    each = gs.link(distances, "B0..B6,AD3..AD12", **options).key_per_pulse
    best = gs.link(distances, "best", **options)
    np.testing.assert_array_equal(best.key_per_pulse, each.max("steps"))
    expected = np.where(each.max("steps") > 0, each.idxmax("steps"), "")
    assert best.best_steps.values.tolist() == expected.tolist() and "" in expected
    labels = [text.get_text() for text in gs.plot(best).get_legend().texts]
    assert set(labels) - {"asymptotic"} == {*expected, "end of the key"} - {""}


@pytest.mark.parametrize(
    "options",
    [{}, {"parties": 4, "pulses": 1e12}, {"source": "pairs", "pulses": 1e10}, {"bound": "entropy"}],
)
def test_the_reach_is_where_the_key_ends(options):
    for steps in ("none", "AD3"):
        km = gs.reach(steps, **options)
        keys = gs.link([km - 1e-3, km + 1e-3], steps, **options).key_per_pulse
        assert (keys > 0).values.tolist() == [True, False]


def test_keys_that_never_start_or_never_end():
    found = gs.reach("none,B", dark_count=[0, 1e-7], source_noise=[0, 0.21], attenuation=[0, 0.2])
    assert (
        found.dims == ("steps", "attenuation", "dark_count", "source_noise") and found.units == "km"
    )
    assert not found.sel(steps="none", source_noise=0.21).any()
    assert np.isinf(found.sel(steps="B")).all("source_noise").values.tolist() == [
        [True, True],
        [True, False],
    ]
    assert gs.reach(source="pairs", dark_count=0) == math.inf
    assert gs.reach(dark_count=0, pulses=1e12) < 1000
    assert gs.reach(detector_efficiency=0, dark_count=0) == 0


def test_every_parameter_may_be_an_axis():
    axes = {
        "parties": [2, 4], "f": [1, 1.2], "attenuation": [0.16, 0.2], "extra_loss": [0, 3],
        "detector_efficiency": [0.5, 0.9], "dark_count": [0, 1e-4], "misalignment": [0, 0.02],
        "source_noise": [0, 0.1], "pulses": [1e8, 1e10], "epsilon": [1e-10, 1e-5],
        "pulse_rate": [1e6, 1e9], "distance": [0, 25],
    }  # fmt: skip
    found, rng = gs.link(steps="none,B", **axes), np.random.default_rng(0)
    assert found.key_length.dims == ("steps", *axes) and found.s1.dims == tuple(axes)
    for _ in range(8):
        point = {name: rng.choice(values).item() for name, values in axes.items()}
        xr.testing.assert_equal(found.sel(point), gs.link(steps="none,B", **point))


def test_it_shards_resumes_converts_and_plots(tmp_path, cli):
    options = {"steps": "best", "dark_count": "1e-9:1e-4:40:log", "dtype": "float32"}
    gs.write_link(tmp_path / "link.zarr", "0:400:101", shard="1/2", **options)
    assert json.loads(cli("info link.zarr --json", status=1).out)["format"] == 5
    cli("resume link.zarr"), cli("convert link.zarr link.nc")
    expected = gs.link("0:400:101", lazy=True, chunks=30, **options)
    for name in ("link.zarr", "link.nc"):
        saved = gs.open_dataset(name)
        xr.testing.assert_equal(saved.key_per_pulse, expected.key_per_pulse)
        assert saved.attenuation == 0.2 and saved.attenuation.units == "km-1"
        assert saved.attenuation.long_name.endswith("in dB/km") and saved.extra_loss.units == "1"
        (
            cli("plot --overwrite -o map.png", name),
            cli("plot --overwrite --variable best_steps -o map.png", name),
        )
    ax = gs.plot(saved)
    assert "km" in ax.get_xlabel() and ax.get_yscale() == "log" and "GHZ" in ax.get_title()


def test_the_signature_has_the_declared_defaults(tmp_path):
    saved = gs.open_dataset(gs.write_link(tmp_path / "link.nc", "0,1", pulses=1e9))
    assert saved.gridscan_job == gs.link("0,1", pulses=1e9).gridscan_job


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"detector_efficiency": 80}, "write 80%"),
        ({"misalignment": 2}, "write 2%"),
        ({"distance": -1}, "from 0 to 1,000,000 km"),
        ({"attenuation": float("nan")}, "dB/km"),
        ({"source": "laser"}, "ghz, pairs"),
        ({"source": "pairs", "parties": 3}, "two parties"),
        ({"brightness": 0.1}, "pairs"),
        ({"extra_distance": [0, 1], "parties": 3}, "one for each party"),
        ({"extra_distance": [0, -1]}, "extra_distance"),
        ({"pulses": 1e9, "steps": "P"}, "majority"),
        ({"pulses": 1e9, "bound": "entropy"}, "entropy bound"),
        ({"pulses": 1e19}, "pulses"),
        ({"steps": "B,B1"}, "more than once"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(gs.InputError, match=cause):
        gs.link(**{"distance": 10} | options)


@pytest.mark.parametrize("min_rate", [None, 1e-7])
@pytest.mark.parametrize("hardware", [{"source": "pairs"}, {"source": "decoy"}, {"pulses": 1e10}])
def test_the_best_steps_reach_as_far_as_the_furthest_candidate(hardware, min_rate):
    asked = {"misalignment": "0,0.02,0.09,0.3", "min_rate": min_rate, **hardware}
    furthest = gs.reach("B0..B6,AD3..AD12", **asked).max("steps")
    np.testing.assert_allclose(gs.reach("best", **asked), furthest, atol=1e-5)


@pytest.mark.parametrize("hardware", [{}, {"source": "mdi", "extra_distance": [0, 10, 30]}])
def test_a_reach_is_the_same_alone_and_among_others(hardware):
    errors = np.random.default_rng(5).uniform(0, 0.03, 300)
    together = gs.reach(misalignment=errors, **hardware).values
    alone = [gs.reach(misalignment=each, **hardware) for each in errors[:2]]
    assert alone == together[:2].tolist()
    for error, km in zip(errors, alone, strict=False):
        found = gs.link([km, km + 1e-4], misalignment=error, **hardware)
        assert found.has_key.values.tolist() == [True, False]
