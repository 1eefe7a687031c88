"""A design goes wherever a sweep goes, and its table is part of its job."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import gridscan as gs
from tests import oracle
from tests.explorer.visits import Visit

RNG = np.random.default_rng(45)
TABLE = pd.DataFrame({name: RNG.uniform(0.05, 0.1, 3000) for name in ("x", "y", "z")})
MODEL = "def noisy(x, y, z, extra=0.0):\n    return x + extra, y, y, z\n"


def noisy(x, y, z, extra=0.0):
    return x + extra, y, y, z


def rates_of(table, extra=0.0):
    return gs.key_rate(table.x.values + extra, table.y.values, table.y.values, table.z.values)


def test_each_row_is_one_point_and_further_axes_cross_with_it():
    scan = gs.scan(gs.Sweep.from_table(noisy, TABLE, extra=[0.0, 0.02]), "none,B", f="1,1.1")
    assert scan.rate.dims == ("steps", "f", "row", "extra") and scan.x.dims == ("row",)
    x, y, z = TABLE.iloc[77]
    expected = float(oracle.outcome((x + 0.02, y, y, z), "B", 1.1)["rate"])
    assert float(scan.rate.sel(steps="B", f=1.1, row=77, extra=0.02)) == pytest.approx(expected)
    np.testing.assert_array_equal(scan.rate.sel(steps="B", f=1, extra=0), rates_of(TABLE))


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
@pytest.mark.parametrize(
    ("index", "label"),
    [
        (pd.Index([9, 2, 40]), None),
        (pd.Index(["a", "é", "a"], name="run name"), "run_name"),
        (pd.Index([1, 1, 2]), "index"),
        (pd.date_range("2026-01-01", periods=3), "index"),
        (
            pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)], names=["steps", "f"]),
            "steps_label",
        ),
    ],
)
def test_the_index_and_the_labels_are_saved(cli, name, index, label):
    table = TABLE[:3].set_index(index).assign(note=["=1+1", None, "x\0y"])
    sweep = gs.Sweep.from_table(noisy, table)
    saved = gs.open_dataset(gs.write_scan(name, sweep))
    xr.testing.assert_equal(saved, gs.scan(sweep))
    np.testing.assert_array_equal(saved.rate, rates_of(table))
    assert saved.row.values.tolist() == ([0, 1, 2] if label else [9, 2, 40])
    if label:
        assert list(map(str, saved[label].values)) == list(map(str, index.get_level_values(0)))
    assert saved.note.values[0] == "=1+1" and "gridscan_edited" not in saved.attrs


def test_one_row_whole_numbers_and_truth_values():
    def model(seed, flag):
        assert seed.dtype.kind in "iu" and flag.dtype == bool
        return seed % 10 / 100, 0.1 * flag, 0.1 * flag, 0.0

    table = {"seed": np.array([2**63 + 5], np.uint64), "flag": [True]}
    scan = gs.scan(
        gs.Sweep.from_table(
            gs.pointwise(lambda seed, flag: model(np.array(seed), np.array(flag))), table
        )
    )
    assert scan.rate.shape == (1,) and scan.s1.values.tolist() == [(2**63 + 5) % 10 / 100]


def test_the_table_is_copied_and_a_changed_one_is_another_job(cli):
    table = TABLE.copy()
    sweep = gs.Sweep.from_table(noisy, table)
    table.loc[2999, "z"] = np.nextafter(table.z[2999], 1)
    gs.write_scan("a.zarr", sweep, shard="0/2")
    with pytest.raises(gs.InputError, match="the fingerprint of the table"):
        gs.write_scan("a.zarr", gs.Sweep.from_table(noisy, table))
    gs.write_scan("a.zarr", gs.Sweep.from_table(noisy, TABLE))
    np.testing.assert_array_equal(gs.open_dataset("a.zarr").rate, rates_of(TABLE))


@pytest.mark.parametrize("command", ["scan", "summarise --top 2", "census"])
def test_a_store_resumes_without_its_table(cli, command):
    Path("own.py").write_text(MODEL), TABLE.to_csv("t.csv")
    asked = f"{command} --model own.py:noisy --design t.csv -q"
    cli(f"{asked} -o whole.nc"), cli(f"{asked} -o a.zarr --shard 1/2")
    Path("t.csv").unlink()
    cli("resume a.zarr --model own.py:noisy")
    xr.testing.assert_equal(gs.open_dataset("a.zarr"), gs.open_dataset("whole.nc"))
    assert json.loads(cli("info a.zarr --verify --json --model own.py:noisy").out)["recomputed"]


def test_a_built_in_model_and_a_damaged_table(cli):
    pd.DataFrame({"Distance (km)": 500 * TABLE.x, "dark count": TABLE.y / 1e5}).to_excel("t.xlsx")
    asked = "scan --model ghz --design t.xlsx -q -o a.zarr"
    cli(f"{asked} --shard 0/2"), cli("resume a.zarr")
    saved = gs.open_dataset("a.zarr").compute()
    link = gs.link(saved.distance[5].item(), dark_count=saved.dark_count[5].item())
    assert saved.key_per_pulse[5] == pytest.approx(link.key_per_pulse.item(), rel=1e-12)
    assert saved.distance.units == "km"
    next(Path("a.zarr/distance").glob("c/*")).unlink()
    assert "run the job that began it again" in cli("resume a.zarr", status=2).err
    cli(asked)
    xr.testing.assert_equal(gs.open_dataset("a.zarr"), saved)
    saved.assign_coords(distance=saved.distance + 1).to_netcdf("edited.nc")
    with pytest.warns(UserWarning, match="its table of settings is not its job's"):
        gs.open_dataset("edited.nc")


def test_starting_from_copies_equal_settings_wherever_they_stand(cli, monkeypatch):
    gs.write_scan("old.nc", gs.Sweep.from_table(noisy, TABLE[:2000]))
    new = TABLE[["z", "x", "y"]][::-1].reset_index(drop=True)
    started = gs.scan(gs.Sweep.from_table(noisy, new), start_from="old.nc")
    points, answer = [], gs.scans.model_space.answer_on_noise

    def counting(question, noise, arrays, out):
        points.append(len(arrays["s1"]))
        return answer(question, noise, arrays, out)

    monkeypatch.setattr("gridscan.scans.model_space.answer_on_noise", counting)
    np.testing.assert_array_equal(started.rate, rates_of(new))
    assert sum(points) == 1000
    with pytest.raises(gs.InputError, match="shares no point"):
        gs.scan(gs.Sweep.from_table(noisy, TABLE[2000:]), start_from="old.nc")


def test_summaries_know_the_columns():
    table = TABLE.set_axis(RNG.permutation(3000) + 7).assign(name=[f"n{n}" for n in range(3000)])
    design, keyed = gs.Sweep.from_table(noisy, table), table[rates_of(table, 0.15) > 0]
    found = gs.summarise(
        gs.Sweep.from_table(noisy, table, extra=0.15), of="y", where="has_key", top=3
    )
    best = keyed.nlargest(3, "y")
    assert 0 < len(keyed) == found.points < 3000
    assert (found.top_row.values.tolist(), found.top_name.values.tolist()) == (
        list(best.index),
        list(best.name),
    )
    assert (
        gs.summarise(design, of=lambda block: block.x + block.z).highest
        == (table.x + table.z).max()
    )
    np.testing.assert_array_equal(
        gs.summarise(design, of="rate", by="row").average, rates_of(table)
    )


def test_thresholds_along_a_further_axis():
    design = gs.Sweep.from_table(noisy, TABLE[:50], extra="0:0.4:9")
    expected = gs.phase_threshold(TABLE.y[:50], TABLE.y[:50], TABLE.z[:50]) - TABLE.x[:50]
    np.testing.assert_allclose(gs.surface(design, along="extra").extra_max, expected, atol=2e-9)
    for along in ("row", "x"):
        with pytest.raises(gs.InputError, match="choose from extra"):
            gs.surface(design, along=along)


@pytest.mark.parametrize(
    ("table", "axes", "cause"),
    [
        (
            TABLE.assign(extar=0.1),
            {},
            "extar is no parameter of the model, but could be meant for extra",
        ),
        (TABLE.assign(extra=0.1).set_index("extra"), {}, "extra is the table's index"),
        (TABLE[["x", "y"]], {}, "needs z"),
        (TABLE, {"x": 0.1}, "x is given twice"),
        (TABLE, {"row": 1}, "its own row"),
        (TABLE.assign(X=0.1), {}, "x is given twice"),
        (TABLE.assign(x="0.1"), {}, "must hold numbers"),
        (TABLE.mask(TABLE.y[4] == TABLE), {}, "y has nan at position 4"),
        (TABLE[:0], {}, "at least 1 row"),
        ({"x": [0.1], "y": [0.1, 0.2], "z": [0.1]}, {}, "one length"),
        ({"x": TABLE.x, "y": TABLE.y[::-1], "z": TABLE.z}, {}, "different indexes"),
        ({"a": ["b"]}, {}, "none of the columns"),
        (TABLE.values, {}, "not ndarray"),
    ],
)
def test_bad_tables(table, axes, cause):
    with pytest.raises(gs.InputError, match=cause):
        gs.Sweep.from_table(noisy, table, **axes)


CLEAN = "x,y,z\n0.05,0.1,0.125\n0.02,0.07,0.06\n"


@pytest.mark.parametrize(
    "text",
    [
        "\ufeffX ; Y ; Z\r\n0,05;0,1;0,125\r\n\r\n0,02;0,07;0,06\r\n",
        "Settings of Monday\n\nx\ty\tz\tnote\n5%\t10%\t12.5%\ta\n# none\n2%\t7%\t6%\tb\n",
        "# x y z\n5e-02 1e-01 1.25e-01\n2e-02 7e-02 6e-02\n",
        *(pd.read_csv(io.StringIO(CLEAN)).to_json(orient=each) for each in ("columns", "records")),
        '{"x": [0.05, 0.02], "y": [0.1, 0.07], "z": [0.125, 0.06]}',
        pd.read_csv(io.StringIO(CLEAN)).to_markdown(),
    ],
)
def test_files_as_users_save_them(tmp_path, text):
    (path := tmp_path / "t.txt").write_text(text, "utf-8", newline="")
    found = gs.scan(gs.Sweep.from_table(noisy, path)).rate
    np.testing.assert_array_equal(found, rates_of(pd.read_csv(io.StringIO(CLEAN))))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN + "0.1,n/a,0.1\n", "row 4, column y: cannot read 'n/a'"),
        (CLEAN + "0.1,0.1\n", "row 4, column z: cannot read ''"),
        (CLEAN + "0.1,0.1,0.1,0.1\n", "row 4 has more cells"),
        ("x;y;z\n1,500;0;0\n", "between thousands"),
        ("x (%),y,z\n5%,0,0\n", "either in its title or in its cells"),
        ("x,y,z\n", "no rows below the header"),
        ("a,b\n1,2\n", "no header names a parameter"),
    ],
)
def test_bad_files(tmp_path, text, cause):
    (path := tmp_path / "t.csv").write_text(text)
    with pytest.raises(gs.InputError, match=cause):
        gs.Sweep.from_table(noisy, path)


def test_a_failure_names_its_row_and_nan_lets_the_job_go_on():
    def failing(x, y, z):
        assert not np.any(x == TABLE.x[1234])
        return x, y, y, z

    with pytest.raises(gs.InputError, match=f"failed at row=1234, x={TABLE.x[1234]:.15g}"):
        gs.scan(gs.Sweep.from_table(failing, TABLE), lazy=False)

    @gs.pointwise
    def solved(x):
        arm = gs.channels.amplitude_damping(x)
        return gs.Noise.from_channels([None, arm, arm]) if x != 0.2 else (np.nan,) * 4

    with pytest.warns(UserWarning, match="results are NaN"):
        scan = gs.scan(
            gs.Sweep.from_table(solved, {"x": [0.1, 0.2, 0.15]}), variables="rate,has_key"
        )
    assert scan.has_key.values.tolist() == [True, False, True] and np.isnan(scan.rate[1])


def test_labelled_axes_that_lie_along_one_dimension_are_not_crossed():
    columns = TABLE[:4].to_xarray()
    for axes in (dict(columns), dict(TABLE[:4])):
        with pytest.raises(gs.InputError, match=r"x and y lie along one dimension.*from_table"):
            gs.Sweep(noisy, **axes)
    assert gs.Sweep(noisy, x=columns.x, y=columns.y.rename(index="other"), z=columns.x).size == 64


def test_an_axis_keeps_its_units_and_its_label(cli):
    x = xr.DataArray([0.0, 0.1, 0.3], dims="x", attrs={"units": "mW", "long_name": "pump $power$"})
    sweep = gs.Sweep(noisy, x=x, y="0.05,0.1", z=0.1)
    saved = gs.open_dataset(gs.write_scan("a.zarr", sweep))
    assert saved.x.attrs == x.attrs and "x (mW)" in gs.to_table(saved)
    assert gs.plot(saved, Figure().subplots(), axes="x").get_xlabel() == r"x, pump \$power\$ (mW)"
    threshold = gs.surface(sweep, along="x").x_max
    assert (threshold.units, threshold.long_name) == ("mW", "threshold in pump $power$")
    assert gs.scan(gs.Sweep("ghz", distance="0,9")).distance.units == "km"


def test_figures():
    scan = gs.scan(gs.Sweep.from_table(noisy, TABLE, extra="0,0.1,0.2"))
    ax = gs.plot(scan, Figure().subplots(), axes="z,x", at={"extra": 0.1})
    (dots,) = ax.collections
    np.testing.assert_array_equal(dots.get_offsets(), TABLE[["z", "x"]])
    red, _, blue, _ = dots.get_facecolors().T
    np.testing.assert_array_equal(blue > red, rates_of(TABLE, 0.1) > 0)
    assert "extra = 0.1" in ax.get_title()
    line = gs.plot(scan, Figure().subplots(), axes="y", at={"extra": 0}).lines[0]
    np.testing.assert_array_equal(line.get_data(), [TABLE.y, rates_of(TABLE)])
    assert f"x = {TABLE.x[5]:.4g}" in gs.plot(scan, Figure().subplots(), at={"row": 5}).get_title()
    with pytest.raises(gs.InputError, match="either columns of the design or axes"):
        gs.plot(scan, axes="x,extra")


def test_the_explorer(cli):
    Path("own.py").write_text(MODEL)
    design = gs.Sweep.from_table("own.py:noisy", TABLE, extra="0,0.1")
    visit = Visit(Path(gs.write_scan("a.zarr", design)), at={"row": 8, "extra": 0.1})
    assert visit.options("across") == ["x", "y", "z", "extra"]
    np.testing.assert_array_equal(visit.values(2), rates_of(TABLE, 0.1))
    (command,) = visit.reply["answer"]["commands"]
    assert eval(command, {"gs": gs, "noisy": noisy}).rate == rates_of(TABLE, 0.1)[8]
    assert len(pd.read_csv(io.BytesIO(visit.download("csv"))).z) == 3000
    assert visit.download("png").startswith(b"\x89PNG")
    cli(visit.reply["commands"][0].removeprefix("gridscan "))
    assert visit.choose(across="extra").query["up"] == "" and len(visit.values()) == 2


def test_a_row_of_totals_is_left_out(tmp_path):
    (path := tmp_path / "t.csv").write_text("name,x,y,z\nmean,0.1,0.1,0.1\nTotal,0.1,0.1,0.1\n")
    with pytest.warns(UserWarning, match="row 3 is a total"):
        assert gs.Sweep.from_table(noisy, path).size == 1
