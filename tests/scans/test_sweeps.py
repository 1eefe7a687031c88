"""A sweep goes wherever a grid goes, and bad models get clear errors."""

import json
import math
import traceback

import numpy as np
import pytest
import xarray as xr
from mpmath import mp, mpf

import gridscan as gs
from gridscan import Noise, Sweep, channels
from gridscan.explorer.commands import commands_at
from gridscan.explorer.slices import Slices
from tests import oracle
from tests.explorer.visits import Visit


def damped(gamma_b, gamma_c):
    arms = [channels.amplitude_damping(gamma) for gamma in (gamma_b, gamma_c)]
    return Noise.from_channels([None, *arms])


def damped_rates(b, c):
    """The closed forms."""
    return (1 - mp.sqrt((1 - b) * (1 - c))) / 2, b / 2, c / 2, (b + c - 2 * b * c) / 2


def as_rates(s1, s2, s3, s4):
    return s1, s2, s3, s4


SWEEP = Sweep(damped, gamma_c="0:0.6:7", gamma_b="0:1:11")


def test_a_scan_has_the_parameters_as_axes_and_describes_its_noise():
    scan = gs.scan(SWEEP, "none,B2")
    assert scan.rate.dims == ("steps", "gamma_c", "gamma_b") and scan.rate.chunks
    assert set(scan) == {"case", "rate", "s1", "pair_error", "inverted_x", "inverted_z"}
    assert scan.model == "damped" and "amplitude_damping" in scan.gridscan_model_source
    point, rates = scan.sel(gamma_b=0.3, gamma_c=0.1).compute(), damped_rates(mpf(0.3), mpf(0.1))
    assert point.rate[1] == pytest.approx(float(oracle.outcome(rates, "B2")["rate"]), rel=1e-12)
    assert [point.s1, point.pair_error] == pytest.approx([float(rates[0]), 0.17])


@pytest.mark.parametrize(
    "options",
    [
        {"steps": "B,BP,AD3", "variables": "case,rate,s6,has_key,min_b_steps", "f": "1,1.2"},
        {"steps": "best", "variables": "net_rate", "max_steps": 3, "max_block": 4},
        {
            "steps": "B",
            "variables": "margin,upper_bound",
            "bound": "entropy",
            "correction": "joint",
        },
        {"steps": "best", "variables": "key_length", "rounds": "1e5,1e8", "epsilon": 1e-6},
        {"steps": "B", "variables": "rate", "dtype": "float32"},
    ],
)
def test_a_model_of_the_rates_gives_the_scan_of_a_grid(options):
    axes = {"s1": "0:0.3:5", "s2": "0:0.2:4", "s3": "0.02,0.1", "s4": "0:0.3:3"}
    found, expected = (
        gs.scan(Sweep(as_rates, **axes), **options),
        gs.scan(gs.Grid(**axes), **options),
    )
    xr.testing.assert_equal(found.drop_vars(["model", "model_sha256"]), expected)


def test_a_parameter_may_be_named_like_a_rate_and_be_something_else():
    scan = gs.scan(Sweep(lambda s1: (s1 / 100, 0.1, 0.1, 0.1), s1="1,20"))
    assert scan.noise_s1.values.tolist() == [0.01, 0.2] and scan.s1.values.tolist() == [1, 20]


@pytest.mark.parametrize("name", ["sweep.nc", "sweep.zarr"])
def test_every_route_gives_the_same_bits(name, tmp_path):
    sweep, options = Sweep(damped, gamma_b="0:1:70", gamma_c="0:1:60"), {"steps": "B,P", "f": "1,2"}
    expected = gs.scan(sweep, lazy=False, threads=1, **options)
    xr.testing.assert_identical(gs.scan(sweep, chunks=23, **options).compute(), expected)
    for shard in ("1/2", "0/2") if name.endswith(".zarr") else (None,):
        gs.write_scan(tmp_path / name, sweep, shard=shard, **options)
    with gs.open_dataset(tmp_path / name) as saved:
        xr.testing.assert_equal(saved, expected)
        assert saved.gridscan_format == 5 and "def damped" in saved.gridscan_model_source


@pytest.mark.parametrize("name", ["point.nc", "point.zarr"])
def test_one_value_holds_a_parameter_fixed(name, tmp_path):
    line = gs.scan(Sweep(damped, gamma_b="0:1:11", gamma_c="10%"))
    assert line.rate.dims == ("gamma_b",) and line.gamma_c == 0.1
    point = Sweep(damped, gamma_b=0.3, gamma_c=0.1)
    assert point.shape == () and gs.scan(point).rate == line.rate.sel(gamma_b=0.3)
    with gs.open_dataset(gs.write_scan(tmp_path / name, point)) as saved:
        assert saved.rate.values.tolist() == [line.rate.sel(gamma_b=0.3)]


def test_a_function_of_plain_numbers():
    def plain(gamma_b, gamma_c):
        assert type(gamma_b) is float
        return (0, 0, 0, 0) if gamma_b == gamma_c == 0 else damped(math.fabs(gamma_b), gamma_c)

    one_by_one = gs.scan(Sweep(gs.pointwise(plain), **SWEEP.axes), variables="rate,s1")
    assert np.allclose(one_by_one.rate, gs.scan(SWEEP).rate, rtol=1e-12, atol=0)
    known = gs.scan(Sweep(gs.pointwise(damped), **SWEEP.axes), bases=3, lazy=False)
    xr.testing.assert_allclose(known.rate.variable, gs.scan(SWEEP, bases=3).rate.variable)
    assert (known.rate > one_by_one.rate + 1e-3).any()
    with pytest.raises(gs.InputError, match=r"gridscan\.pointwise"):
        gs.scan(Sweep(lambda p: (p if p < 0.3 else 0.3, 0, 0, 0), p="0:1:9"))


def test_built_in_models_and_the_number_of_parties():
    built_in = Sweep("amplitude_damping", strength_c="0:0.6:7", strength_b="0:1:11")
    assert np.array_equal(gs.scan(built_in).rate, gs.scan(SWEEP).rate)
    assert gs.scan(Sweep("dephasing", strength_e=[0.1, 0.2])).parties == 5
    found = gs.surface(
        Sweep("depolarising", strength="0:1:6"), "B", along="strength", parties="2,5,12"
    )
    expected = [gs.threshold("B", parties=parties, noise="local") for parties in (2, 5, 12)]
    assert found.strength_max.values == pytest.approx(expected, abs=1e-9)


def test_lazy_scans_of_two_models_with_one_text_stay_apart():
    def with_table(table):
        return gs.scan(Sweep(lambda p: (p, table[0], table[0], table[0]), p="0:0.1:5")).rate.data

    assert (with_table([0.01]) - with_table([0.02])).min().compute() > 0


@pytest.mark.parametrize("steps", ["none", "B2", "BP"])
def test_thresholds_in_the_users_own_parameter(steps):
    surface = gs.surface(SWEEP, steps, along="gamma_b")
    assert surface.gamma_b_max.dims == ("gamma_c",)
    for c in (0.1, 0.2):
        expected = oracle.bisect(
            lambda b, c=c: (
                oracle.outcome(damped_rates(mpf(b), mpf(c)), steps, digits=30)["rate"] > 0
            ),
            high=0.999,
        )
        found = surface.gamma_b_max.sel(gamma_c=c).compute().item()
        assert found == pytest.approx(expected, abs=2e-10)
        assert damped(found, c).evaluate(steps, variables="has_key").has_key


@pytest.mark.parametrize("options", [{"steps": "B,Binf"}, {"rounds": 1e7}, {"bound": "entropy"}])
def test_a_surface_along_s1_is_that_of_the_grid(options, tmp_path):
    axes = {"s2": "0:0.4:5", "s3": "0.1,0.3", "s4": "0.1,0.2"}
    sweep = Sweep(as_rates, s1="0:0.5:6", **axes)
    with gs.open_dataset(
        gs.write_surface(tmp_path / "s.zarr", sweep, along="s1", **options)
    ) as found:
        expected = gs.surface(gs.Grid(**axes), **options).s1_max.values
        assert found.s1_max.values == pytest.approx(expected, abs=2e-9, nan_ok=True)


def test_three_bases_have_their_own_thresholds():
    sweep = Sweep("depolarising", strength="0:1:9")
    found = gs.surface(sweep, "B2,Binf", along="strength", bases=3).strength_max
    assert found.values == pytest.approx(gs.threshold("B2,Binf", noise="local", bases=3), abs=1e-9)


@pytest.mark.parametrize(
    ("axis", "threshold", "status"),
    [
        ("0:0.3:4", 0.11002786443835955, "ends"),
        ("0:1:11", 0.11002786443835955, "comes_back"),
        ("1:0.5:6", 1 - 0.11002786443835955, "ends"),
        ("0:0.1:3", 0.1, "never_ends"),
        ("0.2:0.8:4", 0.2, "never_starts"),
        ("0.2:1:9", 0.2, "starts_later"),
        ("-0.5:0:3", np.nan, "unphysical"),
    ],
)
@pytest.mark.filterwarnings("ignore:for the model")
def test_a_key_that_never_starts_never_ends_or_comes_back(axis, threshold, status):
    sweep = Sweep(lambda x: (np.minimum(x, 1 - x),) * 4, x=axis)
    found = gs.surface(sweep, "none", along="x", lazy=False)
    assert found.x_max.item() == pytest.approx(threshold, abs=2e-10, nan_ok=True)
    assert found.x_status.flag_meanings.split()[found.x_status.item()] == status


def test_rates_out_of_range_are_nan_with_a_warning():
    with pytest.warns(UserWarning, match="at p=1, s1 is outside"):
        scan = gs.scan(Sweep(lambda p: (p, 0.1, 0.1, 0.1), p="0:1:5"), lazy=False)
    assert (
        np.isnan(scan.rate).values.tolist() == np.isnan(scan.s1).values.tolist() == [0, 0, 0, 1, 1]
    )


def raising(p):
    if np.any(p > 0.63):
        raise KeyError("no table for it")
    return p / 10, 0, 0, 0


def negative(p):
    return Noise.from_state(
        np.multiply.outer(p, np.diag([-1, 1, 0, 0])) + np.diag([0.6, 0, 0.4, 0])
    )


def leaking(p):
    return Noise.from_channels([None, np.multiply.outer(np.where(p > 0.6, 0.9, 1), [np.eye(2)])])


def growing(p):
    return Noise.from_channels([None] * (4 if np.any(p > 0.6) else 3))


def transposed(p, r):
    p, r = np.broadcast_arrays(p, r)
    return Noise(0.1, np.array([1 - p / 4 - r / 8, p / 4, r / 8, 0 * p]).T)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (raising, r"raising failed at p=0.75: KeyError: 'no table for it'"),
        (negative, r"at p=0.75: the state is not positive"),
        (leaking, r"at p=0.75: the Kraus operators of party B do not preserve the trace"),
        (growing, r"at p=0.75: its noise is of 4 parties, not 3"),
        (lambda p: (np.zeros(7), 0, 0, 0), r"at p=0: its noise has the shape \(7,\)"),
        (lambda p: (p, p, p), r"at p=0: it must return a Noise.* not tuple of 3"),
        (lambda p: None, "not NoneType"),
        (gs.pointwise(lambda p: (1 / (p - 0.5) ** 2 / 99, 0, 0, 0)), "at p=0.5: ZeroDivisionError"),
        (lambda q: (q, 0, 0, 0), "no parameter 'p'; by keyword it takes q"),
        (lambda p, r: (p, r, r, r), "needs r"),
        (lambda p: (np.random.default_rng().uniform(0, 0.1), 0, 0, 0), "random numbers"),
        (lambda p: (np.random.default_rng(0).uniform(0, 0.1, p.shape), 0, 0, 0), "random numbers"),
        (lambda p: (p.mean() / 2, 0, 0, 0), "the other points"),
        ("damping", "unknown model 'damping'"),
        (3, "a model is a function"),
    ],
)
def test_bad_models(model, cause):
    with pytest.raises(gs.InputError, match=cause):
        gs.scan(Sweep(model, p="0:1:5"), lazy=False)


def test_a_model_that_transposes_its_axes_is_refused():
    with pytest.raises(gs.InputError, match="two different results"):
        gs.scan(Sweep(transposed, p="0:1:9", r="0:1:9"))


def test_the_users_own_traceback_is_kept():
    with pytest.raises(gs.InputError) as caught:
        gs.scan(Sweep(raising, p="0:1:5")).compute()
    assert isinstance(caught.value.__cause__, KeyError)
    assert 'raise KeyError("no table' in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Sweep(damped), "needs the values"),
        (lambda: Sweep(lambda steps: 0, steps=1), "has its own steps"),
        (lambda: Sweep(lambda **axes: 0, **{"a/b": 1}), "name of a parameter"),
        (lambda: Sweep(damped, gamma_b=[0, np.nan], gamma_c=0), "must be finite"),
        (lambda: gs.scan(SWEEP, parties=4), "is of 3 parties"),
        (lambda: gs.scan(SWEEP, y_errors=(0.1, 0.1, 0.1)), "three bases"),
        (lambda: gs.scan(Sweep(raising, p=0), bases=3), "from_state"),
        (lambda: gs.scan(Sweep("bit_flip", strength_d=0.1), parties=3), "needs 4 parties"),
        (lambda: gs.scan(gs.Grid.cube(3), bases=3), "y_errors"),
        (lambda: gs.scan(gs.Grid.cube(3), variables="pair_error"), "unknown variable"),
        (lambda: gs.surface(SWEEP), "choose from gamma_c, gamma_b"),
        (lambda: gs.surface(gs.Grid.cube(3), along="s2"), "along s1"),
        (lambda: gs.surface(Sweep(raising, p="0,0.2,0.1"), along="p"), "only rise or only fall"),
        (lambda: gs.surface(Sweep(raising, p=0), along="p"), "at least two"),
        (lambda: gs.census("0:0.5:31"), "expected a Grid"),
        (
            lambda: gs.surface(
                Sweep(lambda p: Noise(p, [0.45, 0.28, 0.27, 0]), p="0,0.1"), "Binf", along="p"
            ).compute(),
            "0.55 of the rounds, and the limit Binf",
        ),
    ],
)
def test_bad_sweeps(call, cause):
    with pytest.raises(gs.InputError, match=cause):
        call()


def test_figures_and_the_explorer_have_the_parameters_as_axes(tmp_path):
    lazy = gs.scan(SWEEP, "best", variables="net_rate")
    with gs.open_dataset(
        gs.write_scan(tmp_path / "s.nc", SWEEP, "best", variables="net_rate")
    ) as saved:
        for scan in (lazy, saved):
            ax = gs.plot(scan, variable="net_rate")
            assert (ax.get_xlabel(), ax.get_ylabel()) == ("gamma_c", "gamma_b")
            assert "model damped" in ax.get_title()
            source = Slices(scan)
            line = source.read(["net_rate"], {"gamma_c": 1, "gamma_b": np.arange(11)})
            assert np.array_equal(line.net_rate, lazy.net_rate[1])
            visit = Visit(scan).choose(at={"gamma_c": 0.1, "gamma_b": 0.2})
            (answer,) = visit.reply["answer"]["commands"]
            assert "gs.Sweep(damped, gamma_c=0.1, gamma_b=0.2)" in answer
            assert visit.query["across"] == "gamma_c"
    curve = gs.plot(gs.surface(SWEEP, "B,B3", along="gamma_b"))
    assert curve.get_ylabel() == "threshold in gamma_b" and len(curve.lines) == 2


def test_the_command_line(cli):
    axes = "--model amplitude_damping --axis strength_b=0:1:11 --axis strength_c=10%"
    cli(f"scan {axes} --steps none,B --rounds 1e6,1e8 -o scan.zarr")
    cli(f"surface {axes} --along strength_b --bases 3 -o surface.nc")
    cli("plot scan.zarr -o scan.png")
    for name in ("scan.zarr", "surface.nc"):
        assert json.loads(cli(f"info {name} --verify --json").out)["recomputed"]
    with gs.open_dataset("surface.nc") as surface:
        expected = gs.surface(SWEEP, along="gamma_b", bases=3).gamma_b_max.sel(gamma_c=0.1)
        assert surface.strength_b_max.values == expected.values
        (command,) = commands_at(
            Slices(gs.open_dataset("scan.zarr")).job,
            {"strength_b": 0.2, "strength_c": 0.1, "rounds": 1e6, "steps": "B"},
            begun_by="",
        )
        assert "key_length" in cli(command.removeprefix("gridscan ")).out
    for flags, cause in (
        (f"{axes} --points 5", "--points is for a grid"),
        (f"{axes} --sz 0.1", "--sz is for a grid"),
        (f"{axes} --axis strength_c=0", "once for each"),
        ("--axis gamma=0:1:3", "--model"),
        ("--model absent.py:f --axis a=1", "does not exist"),
        ("--model math:absent --axis a=1", "has no 'absent'"),
    ):
        assert cause in cli(f"scan {flags} -o bad.nc", status=2).err


def test_a_small_sweep_of_a_slow_function_is_shared_among_shards(tmp_path):
    sweep = Sweep(gs.pointwise(raising), p="0:0.5:10")
    gs.write_scan(tmp_path / "slow.zarr", sweep, shard="0/2")
    assert gs.open_dataset(tmp_path / "slow.zarr", partial=True).missing.sum() == 5
