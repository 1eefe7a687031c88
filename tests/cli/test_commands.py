import json
from pathlib import Path

import pytest
import xarray as xr

import gridscan as gs
from tests import oracle
from tests.processes import finish, python, start_gridscan


def strict(captured):
    return json.loads(captured.out, parse_constant=pytest.fail)


def test_rate(cli):
    rows = strict(cli("rate 20% 1/5 0.2 2e-1 --steps b5,BPB --efficiency 1.1 --json"))
    for row, steps, exact in zip(rows, ("B5", "BPB"), (True, False), strict=True):
        assert (row["s1"], row["s4"], row["steps"], row["exact"], row["case"]) == (
            0.2,
            0.2,
            steps,
            exact,
            1,
        )
        for name, value in oracle.outcome([0.2] * 4, steps, 1.1).items():
            assert name in ("gain", "cost") or row[name] == pytest.approx(float(value), rel=1e-10)
    assert "asymptotic" in cli("rate 0.1 0.1 0.1 0.1").out


def test_rate_where_json_has_no_number(cli):
    captured = cli("rate 0.1 0.4 0.1 0.1 --json")
    assert [strict(captured)[0][name] for name in ("case", "rate", "has_key")] == [0, None, False]
    assert "unphysical" in captured.err
    assert strict(cli("rate 0.1 0 0 0 --json"))[0]["margin"] is None


def test_rate_with_the_best_steps(cli):
    (row,) = strict(cli("rate 0.0925 0.246 0.279 0.146 --steps best --json"))
    assert (row["steps"], row["best_steps"], row["exact"], row["min_b_steps"]) == (
        "B2PB",
        "B2PB",
        False,
        3,
    )
    assert row["net_rate"] == pytest.approx(1.9298e-4, rel=1e-4)
    assert (
        strict(cli("rate 0.0925 0.246 0.279 0.146 --steps best --max-steps 3 --json"))[0]["steps"]
        == "B3"
    )
    assert "no number of B-steps" in cli("rate 0.3 0.3 0.3 0.3 --steps best").out


def test_rate_with_three_bases(cli):
    (row,) = strict(cli("rate 0.3 0.3 0.3 0.3 --y-errors 0.3 0.3 30% --steps B3 --json"))
    assert row["rate"] == pytest.approx(float(oracle.outcome([0.3] * 7, "B3")["rate"]), rel=1e-10)
    assert (
        strict(cli("rate 0.3 0.3 0.3 0.3 --y-errors 0.3 0.3 0.3 --steps best --json"))[0][
            "min_b_steps"
        ]
        == 3
    )


def test_threshold(cli):
    (row,) = strict(cli("threshold --steps bbbbb --bases 3 --json"))
    threshold = pytest.approx(0.3442769508, abs=1e-9)
    assert list(row.items())[:3] == [("steps", "B5"), ("exact", True), ("threshold", threshold)]
    rows = strict(cli("threshold --steps B,B2 --parties 2,4..6 --json -o table.nc"))
    assert [row["threshold"] for row in rows] == gs.open_dataset(
        "table.nc"
    ).threshold.values.ravel().tolist()
    assert dict(list(rows[5].items())[:4]) == {
        "steps": "B2",
        "parties": 4,
        "exact": True,
        "threshold": pytest.approx(0.1848512881, abs=1e-9),
    }
    assert "lower bound" in cli("threshold --steps BPB --parties 2..3 -o figure.svg").out
    assert "number of parties" in Path("figure.svg").read_text()


def test_census(cli):
    found = strict(cli("census --json -o census.nc"))
    assert (found["grid_points"], found["physical"], found["positive"]) == (923521, 462241, 37122)
    assert found["cases"][0] == {"case": 1, "points": 148288, "interior": 140793, "positive": 37122}
    assert strict(cli("census --json --steps none,B"))[1] == {"steps": "B"} | found
    xr.testing.assert_equal(gs.open_dataset("census.nc"), gs.census(gs.Grid.cube(31)))
    assert "462,241" in cli("census").out and "census" in cli("info census.nc --verify").out


def test_scan_surface_convert_and_info(cli):
    planned = strict(
        cli("scan --points 5 --sz 0,5%,1/6 --steps B,P -o 'my scan.nc' --dry-run --json")
    )
    assert (planned["points"], planned["bytes"]) == (15, 15 * 17) and not list(Path().iterdir())
    assert cli("scan --points 5 --sz 0,5%,1/6 --steps B,P -o 'my scan.nc' --quiet") == ("", "")
    cli("convert 'my scan.nc' copy.zarr")
    xr.testing.assert_equal(
        gs.open_dataset("copy.zarr"), gs.scan(gs.Grid("0:0.5:5", sz="0,0.05,1/6"), "B,P")
    )
    assert "-o 'my scan.nc'" in cli("info copy.zarr").out
    cli("surface --points 4 --s4 0.1 --steps Binf -o surface.nc --compress")
    assert gs.open_dataset("surface.nc").s1_max.shape == (4, 4, 1)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("rate 0.1 0.1 0.1", "four rates"),
        ("rate -0.1 0.1 0.1 0.1", "s1 is outside"),
        ("rate 0.1 5 0.1 0.1", "5% is 0.05"),
        ("rate 0.1 0.1 0.1 nan", "cannot read"),
        ("rate 0.1 0.1 0.1 0.1 --stesp B", "No such option"),
        ("rate 0.1 0.1 0.1 0.1 --steps '[red]'", "'[red]'"),
        ("rate 0.1 0.1 0.1 0.1 --efficiency 0.5", "efficiency"),
        ("rate 0.1 0.1 0.1 0.1 --y-errors 0.4 0.1 0.1", "no state"),
        ("rate 0.1 0.1 0.1 0.1 --steps best --max-steps 30", "0 to 12"),
        ("rate 0.1 0.1 0.1 0.1 -o out.xls", ".csv"),
        ("rate --input missing.csv", "No such file"),
        ("rate --input .", "directory"),
        ("threshold --parties 13", "2 to 12"),
        ("threshold -o figure.png", "several numbers"),
        ("scan", "-o OUT.nc"),
        ("scan -o out.txt", ".nc or .zarr"),
        ("scan -o nowhere/out.nc", "no folder"),
        ("scan --points many -o out.nc", "--points"),
        ("scan --points 100000 --dry-run", "too large"),
        ("scan --sz 0.1 --s2 0.1 -o out.nc", "sz stands for"),
        ("scan --steps Binf -o out.nc", "limit"),
        ("scan --shard 0/2 -o out.nc", ".zarr"),
        ("scan --shard 2/2 -o out.zarr", "from 0 to N-1"),
        ("scan --threads 0 -o out.zarr", "threads"),
        ("census -o out.txt", ".nc"),
        ("info missing.nc", "does not exist"),
        ("frobnicate", "No such command"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(cli, command, cause):
    captured = cli(command, status=2)
    assert cause in captured.err and len(captured.err.splitlines()) == 1
    assert not captured.out and not list(Path().iterdir())


def test_help_imports_neither_numba_nor_xarray():
    code = """
import sys
from gridscan.cli.app import run
assert run(["--help"]) == run(["scan", "--help"]) == 0
print(sorted({"numba", "xarray"} & sys.modules.keys()))
"""
    assert python(code).endswith("[]\n")


@pytest.mark.slow
def test_the_exit_status_reaches_the_shell():
    assert finish(start_gridscan("rate", 1)).returncode == 2
    assert finish(start_gridscan("--version")).stdout == f"gridscan {gs.__version__}\n"


def test_every_public_name_exists():
    assert all(getattr(gs, name) for name in gs.__all__)


@pytest.mark.slow
def test_every_output_marks_a_lower_bound(cli):
    for command in ("rate 0.1 0.1 0.1 0.1", "threshold", "census --points 5"):
        assert [row["exact"] for row in strict(cli(f"{command} --steps BP,PB --json"))] == [
            True,
            False,
        ]
        assert "lower bound" in cli(f"{command} --steps PB").out
        assert "lower bound" not in cli(f"{command} --steps BP").out
    for number, command in enumerate(
        ["scan --points 5 --sz 0.1", "surface --sz 0,0.1", "census", "threshold --parties 2,3"]
    ):
        assert "lower bound" in cli(f"{command} --steps BP,PB -o {number}.nc").out
        assert strict(cli(f"info {number}.nc --json"))["lower_bounds"] == ["PB"]
        cli(f"plot {number}.nc -o {number}.svg")
        assert Path(f"{number}.svg").read_text().count("(lower bound)") == 1


def test_a_single_point_is_printed_and_needs_no_output(cli):
    rows = json.loads(cli("surface --sz 0.1 --steps none,B --json").out)
    expected = oracle.bisect(lambda s1: oracle.outcome([s1, 0.1, 0.1, 0.1], "B")["rate"] > 0)
    assert [row["steps"] for row in rows] == ["none", "B"]
    assert rows[1]["s1_max"] == pytest.approx(expected, abs=1e-9)
    assert "B2" in cli("scan --s1 0.15 --sz 0.15 --steps best").out
    for more in ("--sz 0.1,0.2", "--sz 0.1 --compress", "--sz 0.1 --shard 0/2"):
        assert "name an output" in cli(f"surface {more}", status=2).err
