"""The samples that each release saved still open, with the right values."""

import collections
import itertools
import json
import shutil
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from mpmath import mpf

import gridscan as gs
from gridscan.storage.older import fault_of
from tests import block_oracle, finite_oracle, link_oracle, oracle, tighter_oracle
from tests.flags import flag_names
from tests.processes import ROOT
from tests.samples import sequences_up_to

RATES = ("s1", "s2", "s3", "s4")
ALL_SAMPLES = sorted(ROOT.glob("data/format-*/*"))
OLDER_SAMPLES = sorted(ROOT.glob("data/format-[1234]/*"))

pytestmark = pytest.mark.filterwarnings("ignore:.* is outdated", "ignore:.* is kept as it is")


def short_name(sample):
    return "/".join(sample.parts[-2:])


@pytest.mark.parametrize("name", ["scan.nc", "scan.zarr"])
def test_a_format_1_scan_still_opens(name):
    saved = gs.open_dataset(ROOT / "data" / "format-1" / name).compute()
    assert saved.gridscan_format == 1 and saved.rate.shape == (2, 6, 3, 3, 3)
    for index in np.ndindex(saved.case.shape):
        point = saved.isel(dict(zip(saved.case.dims, index, strict=True))).sel(steps="B2")
        rates = [Fraction(str(point[axis].item())) for axis in saved.case.dims]
        assert point.case == oracle.classify(*rates)[0]
        expected = float(oracle.outcome(rates, "B2", digits=40)["rate"]) if point.case else np.nan
        np.testing.assert_allclose(point.rate, expected, atol=1e-13)
        assert point.has_key == (expected > 0)


def test_a_format_1_surface_still_opens():
    saved = gs.open_dataset(ROOT / "data" / "format-1" / "surface.nc")
    assert saved.steps.values.tolist() == ["none", "B", "Binf"]
    expected = oracle.bisect(
        lambda s1: oracle.outcome([s1, 0.1, 0.2, 0.3], "B", digits=30)["rate"] > 0
    )
    assert float(saved.s1_max.sel(steps="B", s2=0.1, s3=0.2, s4=0.3)) == pytest.approx(
        expected, abs=1e-9
    )


def test_a_format_1_store_still_counts_as_finished(tmp_path):
    store = shutil.copytree(ROOT / "data" / "format-1" / "scan.zarr", tmp_path / "scan.zarr")
    job, calls = json.loads(gs.open_dataset(store).gridscan_job), []
    gs.write_scan(
        store,
        gs.Grid(**job["grid"]),
        job["steps"],
        job["f"],
        job["variables"],
        progress=lambda *a: calls.append(a),
    )
    assert not calls


@pytest.mark.parametrize("name", ["blocks.zarr", "finite.nc", "link.nc", "link.zarr"])
def test_a_format_2_dataset_still_opens(name):
    saved = gs.open_dataset(ROOT / "data" / "format-2" / name).compute()
    assert saved.gridscan_format == 2
    if name == "blocks.zarr":
        assert saved.rate.dims == ("steps", "parties", "f", "s1", "sz") and saved.rate.dtype == "f4"
        rate = saved.rate.sel(steps="AD3", parties=3, f=1, s1=0.1, sz=0.1)
        assert rate == np.float32(oracle.reference("blocks")[1]["rate_entropy"])
    elif name == "finite.nc":
        point = saved.sel(rounds=1e6, s1=0.1, sz=0.1)
        forecast = finite_oracle.planner(0.1, block_oracle.uniform(0.1, 3), "B", looser=True)
        assert point.key_length == int(forecast(1e6, point.x_tests.item(), point.z_tests.item()))
    else:
        arm = link_oracle.transmission(50)
        point = saved.sel(distance=50, dark_count=1e-7)
        expected = link_oracle.pairs(arm, arm, point.brightness.item())[0]
        assert point.coincidences.item() == pytest.approx(float(expected), rel=1e-9)
        assert point.best_steps.flag_meanings.split()[point.best_steps.item()] == "none"


@pytest.mark.parametrize("sample", ALL_SAMPLES, ids=short_name)
def test_a_sample_is_whole_and_can_be_drawn(cli, sample):
    copy = copy_of(sample)
    assert json.loads(cli("info --verify --json", copy).out)["complete"]
    cli("plot -o figure.png", copy)
    assert Path("figure.png").read_bytes().startswith(b"\x89PNG")


def format_3(name):
    saved = gs.open_dataset(ROOT / "data" / "format-3" / name).compute()
    assert saved.gridscan_format == 3 and saved.gridscan_version == "1.2.0"
    return saved


def test_a_format_3_scan_of_the_best_bound_and_the_ceiling_still_opens():
    point = format_3("known.zarr").sel(s1=0.0925, s2=0.246, s3=0.279, s4=0.146, steps="B2PB")
    rates = [point[name].item() for name in RATES]
    corner = oracle.outcome(tighter_oracle.corner_rates(rates), "B2PB", digits=40)
    assert point.exact_here and point.rate.item() == pytest.approx(float(corner["rate"]), rel=1e-10)
    ceiling = next(row for row in oracle.reference("ceiling") if row["s1"] == "0.0925")
    assert point.upper_bound.item() == pytest.approx(float(ceiling["upper_bound"]), rel=1e-10)
    assert flag_names(point.best_known_method) == ["relay"]
    assert corner["net_rate"] < point.relay_rate.item() == point.best_known_rate.item()


def test_a_format_3_scan_of_the_best_steps_still_opens():
    point = format_3("best.nc").sel(s1=0.15, sz=0.15)
    net_rates = {
        steps: float(oracle.outcome([0.15] * 4, steps, digits=60)["net_rate"])
        for steps in sequences_up_to(6)
    }
    best = max(net_rates, key=net_rates.get)
    assert oracle.spelled_out(flag_names(point.best_steps)[0]) == best
    assert point.net_rate.item() == pytest.approx(net_rates[best], rel=1e-10)


def test_a_format_3_surface_with_joint_decoding_still_opens():
    cost = tighter_oracle.cost([mpf("0.85"), *[mpf("0.05")] * 3], "joint")
    expected = oracle.bisect(lambda s1: 1 - oracle.h(mpf(s1)) > cost)
    threshold = format_3("joint.nc").s1_max.sel(steps="none", sz=0.1)
    assert threshold.item() == pytest.approx(expected, abs=1e-9)


def test_a_format_3_scan_of_finite_keys_still_opens():
    forecast = finite_oracle.planner(0.1, block_oracle.uniform(0.1, 3), "B")
    assert forecast(1e6, 1e5, 4e4) > 1 > forecast(1e4, 3e3, 2e3)
    assert format_3("finite.nc").has_key.squeeze().values.tolist() == [False, True]


def test_a_format_3_link_with_the_pair_source_still_opens():
    point = format_3("pairs.zarr").sel(distance=50, dark_count=1e-4)
    arm = link_oracle.transmission(50)
    expected = [float(each) for each in link_oracle.pairs(arm, arm, 0.05, p=1e-4)]
    assert [point.coincidences.item(), point.s1.item()] == pytest.approx(expected, rel=1e-9)


def format_4(name):
    saved = gs.open_dataset(ROOT / "data" / "format-4" / name).compute()
    assert saved.gridscan_format == 4 and saved.gridscan_version == "1.3.0"
    return saved


def test_a_format_4_store_with_zarrs_shards_still_opens():
    saved = format_4("shards.zarr")
    assert "sharding_indexed" in (ROOT / "data/format-4/shards.zarr/rate/zarr.json").read_text()
    for rates in ((0, 0, 0, 0), (0.1, 0.2, 0.15, 0.25), (0.2, 0.5, 0.5, 0.5)):
        point = saved.sel(dict(zip(RATES, rates, strict=True)))
        expected = float(oracle.outcome([Fraction(str(each)) for each in rates], "B")["rate"])
        assert point.rate.item() == pytest.approx(expected, rel=1e-10)
        assert point.has_key == (expected > 0)


def test_a_format_4_sweep_still_opens_without_its_model():
    point = format_4("sweep.zarr").sel(gamma_b=0.2, gamma_c=0.1)
    # Damping keeps the square root of 1 - gamma of the coherence, and flips only the ones.
    rates = [(1 - (0.8 * 0.9) ** 0.5) / 2, 0.1, 0.05, (0.2 * 0.9 + 0.8 * 0.1) / 2]
    assert point.rate.item() == pytest.approx(float(oracle.outcome(rates, "B")["rate"]), rel=1e-10)


def test_a_format_4_scan_of_reuse_still_opens():
    expected = float(oracle.reference("reuse")[1]["net_first"])
    assert format_4("reuse.nc").reuse_rate.sel(s1=0.05, sz=0.05) == pytest.approx(
        expected, abs=1e-9
    )


def test_a_format_4_link_of_weak_pulses_still_opens():
    point, expected = format_4("decoy.nc").sel(distance=0), oracle.reference("decoy")[0]
    assert point.has_key
    assert point.key_per_pulse.item() == pytest.approx(float(expected["key_per_pulse"]), rel=1e-9)


def test_a_format_4_scan_of_finite_keys_still_opens():
    point = format_4("finite.nc").sel(rounds=1e6, s1=0.1, sz=0.1)
    forecast = finite_oracle.planner(0.1, block_oracle.uniform(0.1, 3), "B")
    assert point.key_length == int(forecast(1e6, point.x_tests.item(), point.z_tests.item()))


def copy_of(sample):
    return Path((shutil.copytree if sample.is_dir() else shutil.copy)(sample, sample.name))


def contents(store):
    return {file: file.read_bytes() for file in store.rglob("*") if file.is_file()}


@pytest.mark.parametrize("sample", OLDER_SAMPLES, ids=short_name)
def test_a_sample_opens_with_all_that_plain_xarray_finds(sample):
    with gs.open_dataset(sample) as saved, xr.open_dataset(sample) as plain:
        assert "gridscan_edited" not in saved.attrs and saved.keys() == plain.keys()
        assert "has_key" not in saved or saved.has_key.dtype == bool
        for name, variable in plain.variables.items():
            np.testing.assert_array_equal(saved[name].values, variable.values)


@pytest.mark.parametrize("sample", OLDER_SAMPLES, ids=short_name)
def test_a_sample_converts_but_is_never_built_on(cli, sample):
    cli("convert", sample, "new.zarr"), cli("convert new.zarr new.nc")
    with gs.open_dataset("new.nc") as converted, gs.open_dataset(sample) as saved:
        xr.testing.assert_equal(converted, saved)
        assert converted.gridscan_format == 5 and "gridscan_edited" not in converted.attrs
        for name in ("gridscan_job", "gridscan_outdated", "gridscan_unverified"):
            assert converted.attrs.get(name) == saved.attrs.get(name)
        assert "gridscan_origin" not in converted.encoding  # or the explorer would show new values
    assert "is kept as it is" in cli("resume new.zarr").err
    with pytest.raises(gs.InputError, match="never mixed"):
        gs.scan(gs.Grid(s1=0.1, sz=0.1), start_from="new.nc")


@pytest.mark.parametrize(
    "sample", [each for each in OLDER_SAMPLES if each.is_dir()], ids=short_name
)
def test_an_unfinished_older_store_opens_in_part_and_is_left_alone(cli, sample):
    store, whole = copy_of(sample), gs.open_dataset(sample).compute()
    min(store.glob("ledger/*/blocks/*")).unlink()
    before = contents(store)
    with pytest.raises(gs.IncompleteError, match="the release that began it"):
        gs.open_dataset(store)
    part = gs.open_dataset(store, partial=True).compute()
    assert part.missing.any() and not (part.get("has_key", False) & part.missing).any()
    xr.testing.assert_equal(part[list(whole)].where(~part.missing), whole.where(~part.missing))
    assert "cannot be resumed" in cli("info --verify", store, status=1).out
    assert f"Finish it with gridscan {whole.gridscan_version}" in cli("resume", store, status=2).err
    assert contents(store) == before


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_plain_copy_of_an_unfinished_older_store_shows_no_false_key(cli):
    store = copy_of(ROOT / "data/format-4/shards.zarr")
    for name in ("rate", "has_key"):
        min((store / name).glob("c.*")).unlink()
    xr.open_zarr(store).drop_encoding().to_netcdf("copy.nc")
    with pytest.raises(gs.IncompleteError):
        gs.open_dataset("copy.nc")
    part = gs.open_dataset("copy.nc", partial=True).compute()
    assert part.missing.any() and part.has_key.dtype == bool
    assert not (part.has_key & part.missing).any() and part.rate.where(part.missing).isnull().all()


def test_old_and_new_datasets_join():
    old = gs.open_dataset(ROOT / "data/format-1/scan.nc")
    job = json.loads(old.gridscan_job)
    new = gs.scan(gs.Grid(**job["grid"] | {"s1": 0.45}), job["steps"], job["f"], job["variables"])
    assert xr.concat([old, new], "s1", coords="minimal", compat="equals").sizes["s1"] == 7


def test_wrong_values_keep_their_warning(cli):
    sample = ROOT / "data/format-2/link.zarr"
    with pytest.warns(UserWarning, match="lacked the factor 1 - Y0"):
        gs.open_dataset(sample)
    assert "1 - Y0" in json.loads(cli("info --json", sample).out)["outdated"]
    assert "1 - Y0" in cli("resume", copy_of(sample)).err
    assert "1 - Y0" in cli("plot -o a.png", sample).err

    since_corrected = json.loads(format_3("finite.nc").gridscan_job)
    assert not fault_of(since_corrected, ["has_key"])
    del since_corrected["revision"]
    assert "ignored the number of rounds" in fault_of(since_corrected, ["has_key"])
    assert "gridscan_outdated" not in format_3("pairs.zarr").attrs


@pytest.mark.parametrize("name", ["pass.nc", "pass.zarr"])
def test_a_format_4_pass_of_weak_pulses_still_opens_with_its_key_per_pass(cli, name):
    saved = format_4(name)
    assert saved.key_per_pass.values == pytest.approx(saved.key_per_pulse.values * 9e9, rel=1e-6)
    assert saved.key_per_pass.min() > 0 and "gridscan_edited" not in saved.attrs
    report = json.loads(cli("info --json", ROOT / "data" / "format-4" / name).out)
    assert "is no key" in report["outdated"]


def format_5(name):
    saved = gs.open_dataset(ROOT / "data" / "format-5" / name).compute()
    assert saved.gridscan_format == 5 and saved.gridscan_version == "1.4.0"
    assert "gridscan_edited" not in saved.attrs and "gridscan_unverified" not in saved.attrs
    return saved


@pytest.mark.parametrize("name", ["scan.nc", "shards.zarr"])
def test_a_format_5_scan_still_opens(name):
    saved = format_5(name)
    for rates in ((0, 0, 0, 0), (0.1, 0.2, 0.1, 0.2), (0.2, 0.5, 0.5, 0.5)):
        point = saved.sel(dict(zip(RATES, rates, strict=True)))
        expected = float(oracle.outcome([Fraction(str(each)) for each in rates], "B")["rate"])
        assert point.rate.item() == pytest.approx(expected, rel=1e-10)
        assert point.has_key.item() is (expected > 0)


@pytest.mark.parametrize("name", ["census.zarr", "summary.nc", "summary.zarr"])
def test_a_format_5_census_or_summary_still_opens(name):
    axis = [Fraction(step, 10) for step in range(6)]
    points = [each for each in itertools.product(axis, repeat=4) if oracle.is_physical(*each[1:])]
    cases = collections.Counter(oracle.classify(*each)[0] for each in points)
    saved = format_5(name)
    assert saved.points.values.tolist() == [cases[case] for case in range(1, 9)]
    if "top" in saved:
        assert saved.top.sel(case=1, rank=1) == 0.5 and saved.histogram.sum() == len(points)


def test_a_format_5_design_still_opens():
    saved = format_5("design.zarr")
    assert saved.label.values.tolist() == ["bench", "field"]
    point = saved.isel(row=1)  # the damping of the sweep of format 4
    rates = [(1 - (0.8 * 0.9) ** 0.5) / 2, 0.1, 0.05, (0.2 * 0.9 + 0.8 * 0.1) / 2]
    assert point.rate.item() == pytest.approx(float(oracle.outcome(rates, "B")["rate"]), rel=1e-10)


def test_a_format_5_surface_for_a_target_still_opens():
    expected = oracle.bisect(lambda s1: oracle.outcome([s1, 0.1, 0.1, 0.1], "B")["net_rate"] > 0.01)
    assert format_5("target.nc").s1_max.sel(sz=0.1).item() == pytest.approx(expected, abs=2e-9)
