"""Forecasts of a finite key on the command line."""

import csv
import json
from pathlib import Path

import gridscan as gs
from tests import block_oracle, finite_oracle
from tests.processes import ROOT

COUNTS = ROOT / "data" / "examples" / "counts.json"


def test_a_forecast_is_called_one(cli):
    command = "rate 10% 10% 10% 10% --rounds 1e6 --x-tests 1e5 --z-tests 40000"
    assert "forecast from 1,000,000 rounds is a key of 47,721 bits" in cli(command).out
    (row,) = json.loads(cli(command, "--json").out)
    assert row["forecast"] is True and repr(row["key_length"]) == "47721"
    cli(command, "-o", "key.nc")
    saved = gs.open_dataset("key.nc")
    assert "forecast" in saved.comment
    assert "forecast" in cli("threshold --rounds 1e8").out
    assert "forecast" in cli("scan --s1 0.1 --sz 0.1 --rounds 1e4:1e9:6:log -o scan.zarr").out
    cli("plot scan.zarr -o curve.png")
    cli("scan --points 5 --rounds 1e6 -o map.nc")
    cli("plot map.nc -o map.png")


def test_the_example_run_has_an_asymptotic_key_but_not_one_bit(cli):
    (row,) = json.loads(cli("rate --rounds 30000 --json -i", COUNTS).out)
    assert row["rate"] > 0 and not row["has_key"] and row["key_length"] == 0
    shown = " ".join(cli("rate -i", COUNTS).out.split())
    assert f"first bit takes {row['min_rounds']:,} rounds" in shown and "40,000 shots" in shown


def test_best_picks_the_longest_key_or_else_the_earliest(cli):
    Path("runs.csv").write_text("sX,sZ\n0.02,0.02\n0.15,0.15\n0.19,0.19\n0.3,0.3\n")
    cli("rate -i runs.csv --steps best --rounds 1e8 -o keys.csv")
    rows = list(csv.DictReader(Path("keys.csv").read_text("utf-8-sig").splitlines()))
    assert [row["best_steps"] for row in rows] == ["none", "AD3", "", ""]
    assert int(rows[2]["min_rounds"]) > 1e8 and rows[3]["min_rounds"] == ""
    forecast = finite_oracle.planner(0.15, block_oracle.uniform(0.15, 3), "AD3")
    tests = int(rows[1]["x_tests"]), int(rows[1]["z_tests"])
    assert int(rows[1]["key_length"]) == int(forecast(1e8, *tests))


def test_pairwise_rates_give_a_forecast_only_with_no_steps(cli):
    for others, cause in (("Q_AC", "needs Q_BC"), ("Q_AC,Q_AD", "need counts")):
        parties = 3 + others.count(",")
        Path("runs.csv").write_text(f"s1,Q_AB,{others}\n0.03,0.02{',0.01' * (parties - 2)}\n")
        found = cli("rate -i runs.csv --steps none,B --rounds 1e6 --json", status=2)
        plain, with_b = json.loads(found.out)
        q = [0.98, 0.02, *[0] * (2 ** (parties - 1) - 2)]
        assert plain["key_length"] == int(
            finite_oracle.planner(0.03, q, "none")(1e6, plain["x_tests"], 0)
        )
        assert with_b["key_length"] is None and cause in with_b["status"] and cause in found.err


def test_refusals(cli):
    for options, cause in (
        ("--epsilon 1e-9", "needs --rounds"),
        ("--rounds 1e19", "1e+18"),
        ("--rounds many", "cannot read"),
        ("--rounds 1e6 --steps P", "majority"),
        ("--rounds 1e6 --steps best --bound entropy", "entropy bound"),
        ("--rounds 1e6 --y-errors 0.1 0.1 0.1", "three bases"),
    ):
        assert cause in cli(f"rate 0.1 0.1 0.1 0.1 {options}", status=2).err


def test_a_column_named_like_a_result_is_kept(cli):
    Path("runs.csv").write_text("forecast,sX,sZ\nsunny,0.02,0.02\n")
    (row,) = json.loads(cli("rate -i runs.csv --rounds 1e6 --json").out)
    assert (row["input_forecast"], row["forecast"]) == ("sunny", True)
