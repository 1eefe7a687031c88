import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import gridscan as gs
from tests import tighter_oracle as tighter
from tests.processes import ROOT

RATES = {
    "paper": "paper_rate",
    "best_known": "best_known_rate",
    "relay": "relay_rate",
    "upper_bound": "upper_bound",
}


def words(captured):
    return " ".join(captured.out.split())


def test_the_five_answers_and_the_verdicts(cli):
    shown = words(cli("compare 10% 10% 10% 10%"))
    for text in ("0.0759764", "0.144796", "0.31498", "--correction joint", "not peer reviewed"):
        assert text in shown
    assert "with a relay" in words(cli("compare 0.0925 0.246 0.279 0.146"))
    assert "none is ruled out" in words(cli("compare 23% 23% 23% 23%"))
    assert "No key is possible" in words(cli("compare 25% 25% 25% 25%"))
    assert "unphysical" in cli("compare 0.1 0.5 0.1 0.1").out
    assert "s2" in cli("compare 0.1 -0.1 0.1 0.1", status=2).err
    assert "--steps" in cli("compare 0.1 0.1 0.1 0.1 --steps B", status=2).err


@pytest.mark.parametrize("point", [(0.0925, 0.246, 0.279, 0.146), (0.15, 0.15, 0.15, 0.15)])
@pytest.mark.parametrize("more", ["", "--efficiency 1.16 --max-steps 4"])
def test_the_options_reproduce_each_answer(cli, point, more):
    (row,) = json.loads(cli(f"compare {more} --json", *point).out)
    for prefix, name in RATES.items():
        options = row[f"{prefix}_options"]
        if options.startswith("rate"):
            found = json.loads(cli(options, *point, "--json").out)[0]["net_rate"]
        else:
            axes = [f"--s{number}={rate}" for number, rate in enumerate(point, 1)]
            cli(options, *axes, "-o", "point.nc", "--overwrite")
            with gs.open_dataset("point.nc") as saved:
                (found,) = (each.values.item() for each in saved.values())
        assert found == pytest.approx(row[name], rel=1e-9)  # the search has its own kernel


def test_each_run_of_a_file(cli):
    shutil.copy(ROOT / "data" / "examples" / "runs.csv", ".")
    with open("runs.csv", "a") as file:
        file.write("7,=1+1,oops,0.1,0.1,0.1\n")
    assert "A key is known in 5 of 7 runs" in words(cli("compare -i runs.csv", status=2))
    cli("compare -i runs.csv -o out.csv", status=2)
    with open("out.csv", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert rows[3]["best_known_method"] == "relay" and rows[5]["best_known_options"] == ""
    assert rows[6]["status"] != "ok" and not rows[6]["link"].startswith("=")
    assert "--overwrite" in cli("compare -i runs.csv -o out.csv", status=2).err
    assert cli("compare -i runs.csv -o runs.csv --overwrite", status=2).err


def write_counts(z, x_errors, shots):
    parties = len(next(iter(z)))
    outcomes = [f"{number:0{parties}b}" for number in range(2**parties)]
    totals = (shots - x_errors, x_errors)  # of even parity, and of odd
    x = {each: 2 * totals[each.count("1") % 2] // len(outcomes) for each in outcomes}
    Path("counts.json").write_text(json.dumps({"Z" * parties: z, "X" * parties: x}))


def test_counts_of_four_parties(cli):
    z = {
        "0000": 4000,
        "1111": 4000,
        "0001": 900,
        "0010": 200,
        "0100": 300,
        "1000": 100,
        "0011": 500,
    }
    write_counts(z, 400, 10_000)
    (row,) = json.loads(cli("compare -i counts.json --json").out)
    q = np.array([8000, 200, 300, 0, 100, 0, 500, 900]) / 10_000 + 1e-13
    assert row["upper_bound"] == pytest.approx(tighter.least_entanglement(0.04, q), abs=1e-5)
    # The cheapest tree joins C-D at 4%, A-B at 11%, and B to C or D at 8% or 10%.
    pairs = [
        gs.scan(gs.Grid(s1=0.04, sz=error), parties=2, variables="best_known_rate")
        for error in (0.04, 0.08, 0.11)
    ]
    expected = 1 / sum(1 / each.best_known_rate.values.item() for each in pairs)
    assert row["relay_rate"] == pytest.approx(expected, rel=1e-9) and row["relay_options"] is None
    assert row["paper_rate"] < row["best_known_rate"] < row["upper_bound"]


def test_a_few_shots_are_not_called_a_key(cli):
    write_counts({"000": 9, "111": 9, "001": 1, "010": 1}, 4, 28)
    assert words(cli("compare -i counts.json")).startswith("The shots are too few")


def test_without_q_bc_no_cheaper_correction_is_assumed(cli):
    Path("runs.csv").write_text("s1,Q_AB,Q_AC\n0.05,0.1,0.08\n")
    (row,) = json.loads((found := cli("compare -i runs.csv --json")).out)
    s4 = np.linspace(0.02, 0.18, 17)
    every = gs.evaluate(0.05, 0.1, 0.08, s4, variables="best_known_rate,upper_bound")
    assert 0 < row["best_known_rate"] <= every.best_known_rate.min() + 1e-12
    # The two are equal here, and come from different sums, so they may differ by rounding.
    assert row["upper_bound"] >= every.upper_bound.min() - 1e-15 and "Q_BC" in found.err
    joint = cli("rate -i runs.csv --steps B,BPB --correction joint --bound best --json")
    rates = gs.key_rate(0.05, 0.1, 0.08, s4, "B,BPB", correction="joint", bound="best").min(axis=1)
    assert "Q_BC" in joint.err
    assert all(
        each["rate"] <= rate for each, rate in zip(json.loads(joint.out), rates, strict=True)
    )


@pytest.mark.parametrize(
    "command",
    [
        "scan --points 5 -o out.zarr",
        "surface --points 5 -o out.nc",
        "census --points 5 -o out.nc",
        "threshold --parties 3,4 -o out.nc",
        "link --distance 0:50:3 -o out.zarr",
        "rate 0.1 0.1 0.1 0.1 -o out.nc",
    ],
)
@pytest.mark.parametrize("option", [("correction", "joint"), ("bound", "best")])
def test_every_saved_dataset_records_the_method(cli, command, option):
    name, value = option
    cli(command, f"--{name}", value)
    saved = gs.open_dataset(path := command.split()[-1])
    assert saved[name].item() == value
    assert value in cli("info", path).out
    if path.endswith("zarr"):
        assert name in cli(command, status=2).err
