"""Any small result as a table, with names and units."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gridscan as gs
from tests import oracle
from tests.processes import ROOT


def read(path):
    return pd.read_csv(
        path, sep="\t" if path.endswith("tsv") else ",", float_precision="round_trip"
    )


def test_a_scan_has_names_and_units_by_every_way(cli):
    asked = "scan --s1 0.01,0.15,0.45 --s2 0.1,0.4 --s3 0.1 --s4 0.1 --steps best -q"
    asked += " --variables rate,min_b_steps"
    cli(f"{asked} -o a.csv"), cli(f"{asked} -o a.zarr"), cli("convert a.zarr b.csv")
    assert Path("a.csv").read_bytes() == Path("b.csv").read_bytes()
    table = read("a.csv")
    assert table.best_steps.tolist() == [
        "none",
        "unphysical",
        "B",
        "unphysical",
        "no_key",
        "unphysical",
    ]
    assert table.min_b_steps[::2].tolist() == ["0", "1", "no_key"]
    expected = float(oracle.outcome((0.15, 0.1, 0.1, 0.1), "B")["rate"])
    assert table["rate (bit)"][2] == pytest.approx(expected, rel=1e-12)
    pd.testing.assert_frame_equal(gs.to_table(gs.open_dataset("a.zarr")), table, check_dtype=False)


@pytest.mark.parametrize(
    ("command", "column", "value"),
    [
        ("census -q", "positive", 37122),
        ("threshold --steps none,B", "threshold", pytest.approx(0.1100278644)),
        ("surface --sz 0.1,0.2 -q", "s1_max", pytest.approx(0.201394, abs=1e-6)),
        ("summarise -q --where has_key --bins 0,1", "histogram", 37122),
        ("scan --model ghz --axis distance=9,20 -q", "distance (km)", 9),
        ("scan --model ghz --axis distance=9 --axis extra_loss=1,2 -q", "extra_loss (dB)", 1),
    ],
)
def test_every_command(cli, command, column, value):
    cli(f"{command} -o a.tsv"), cli(f"{command} -o a.nc"), cli("convert a.nc b.json")
    for table in (read("a.tsv"), pd.read_json("b.json", precise_float=True)):
        assert table[column][0] == value and not any("sha256" in name for name in table)
    assert "already exists" in cli(f"{command} -o a.tsv", status=2).err


def test_a_part_of_a_dataset_of_the_first_format(cli):
    saved = gs.open_dataset(source := ROOT / "data" / "format-1" / "scan.nc")
    table = read(str(gs.convert(source, "a.csv", at={"s4": 0.1, "steps": "B2"})))
    np.testing.assert_array_equal(
        table["rate (bit)"], saved.rate.sel(s4=0.1, steps="B2").values.ravel()
    )
    assert set(table.s4) == {0.1} and set(table.steps) == {"B2"}


def test_a_label_stays_text(cli):
    table = {"strength": [0.1], "note": ["=cmd|calc"]}
    gs.write_scan("a.csv", gs.Sweep.from_table("depolarising", table))
    assert read("a.csv").note[0] == "'=cmd|calc"


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("scan --points 1001 -o b.csv", "1,004,006,004,001 rows, and the limit is 5,000,000"),
        ("scan --points 3 -o b.csv --shard 0/2", "shards need a .zarr"),
        ("scan --points 3 -o b.csv --compress", "cannot be compressed"),
        ("summarise --top 2 --bins 0,1 -o b.csv", "either a histogram or ranks"),
        ("convert a.zarr b.csv", "incomplete"),
        ("convert a.zarr b.nc --at s1=0", "at is for a table"),
    ],
)
def test_refusals(cli, command, cause):
    gs.write_scan("a.zarr", gs.Grid.cube(11), shard="0/2")
    assert cause in cli(command, status=2).err and not list(Path().glob("b.*"))
