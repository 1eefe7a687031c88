"""Blocks, the entropy bound and other parties on the command line."""

import json
from pathlib import Path

import pytest

import gridscan as gs
from tests import block_oracle, oracle

BELL = {
    "ZZ": {"00": 440, "11": 440, "01": 60, "10": 60},
    "XX": {"00": 445, "11": 445, "01": 55, "10": 55},
    "YY": {"01": 435, "10": 435, "00": 65, "11": 65},
}


def words(captured):
    return " ".join(captured.out.split())


def test_the_search_points_to_compare(cli):
    shown = words(cli("rate 15% 15% 15% 15% --steps best"))
    assert "with the steps B2" in shown and "gridscan compare" in shown


def test_the_entropy_bound_with_three_bases(cli):
    point = "rate 13% 13% 13% 13% --steps none --y-errors 13% 13% 13%"
    assert "No key" in words(cli(point))
    assert "A key with no steps: 0.051" in words(cli(point, "--bound", "entropy"))
    assert "13.981%" in cli("threshold --bases 3 --steps none").out
    assert "mixes the patterns" in cli("rate 0 0 0 0 --steps best --bound entropy", status=2).err


@pytest.mark.parametrize("singlet", [False, True])
def test_two_parties_with_yy(cli, singlet):
    flipped = {
        name: {k[0] + "10"[int(k[1])]: n for k, n in BELL[name].items()} for name in ("ZZ", "XX")
    }
    Path("bell.json").write_text(json.dumps(BELL | flipped if singlet else BELL))
    command = "rate -i bell.json --steps none" + " --state 01-" * singlet
    (row,) = json.loads(cli(command, "--json", "--bound", "entropy").out)
    x, z, y = 0.11, 0.12, 0.13
    chances = [1 - (x + y + z) / 2, (x + y - z) / 2, (x + z - y) / 2, (y + z - x) / 2]
    six_state = 1 + sum(p * float(oracle.mp.log(p, 2)) for p in chances)
    assert row["sY"] == y and row["three_basis_rate"] == pytest.approx(six_state, abs=1e-10)
    assert row["rate"] == pytest.approx(float(1 - oracle.h(x) - oracle.h(z)), abs=1e-12)
    cli(command, "-o", "bell.nc", "--bound", "entropy")
    assert gs.open_dataset("bell.nc").bound == "entropy"


@pytest.mark.parametrize(("yy", "note"), [({"00": 0}, "YY was not used"), ({"00": 9}, "no state")])
def test_yy_counts_that_are_of_no_use_leave_the_two_basis_rate(cli, yy, note):
    Path("bell.json").write_text(json.dumps(BELL | {"YY": yy}))
    found = cli("rate -i bell.json --json")
    (row,) = json.loads(found.out)
    assert note in found.err and row["has_key"] and row.get("three_basis_rate") is None


def test_a_table_without_q_bc_takes_its_worst_case_under_blocks(cli):
    Path("runs.csv").write_text("s1,Q_AB,Q_AC\n0.12,0.1,0.08\n")
    (row,) = json.loads(cli("rate -i runs.csv --steps AD3 --bound entropy --json").out)
    gain, cost = block_oracle.outcome(0.12, block_oracle.patterns_of(0.1, 0.08, 0.18), 3, "entropy")
    assert row["worst_s4"] == pytest.approx(0.18)
    assert 0.999 * (gain - cost) <= row["rate"] <= gain - cost  # a bound, refined to 0.1%


def test_thresholds_against_block_length(cli):
    command = "threshold --steps AD2..AD4 --bound paper,entropy --bases 2,3"
    rows = json.loads(cli(command, "--json", "-o", "blocks.nc").out)
    assert len(rows) == 12 and [row["exact"] for row in rows].count(False) == 1
    saved = gs.open_dataset("blocks.nc")
    for row in rows:
        options = {"bound": row["bound"], "bases": row["bases"]}
        assert row["threshold"] == gs.threshold(row["steps"], **options)
        assert row["threshold"] == saved.threshold.sel(steps=row["steps"], **options)
    assert len(gs.plot(saved).lines) == 4 and "AD3" in cli("info blocks.nc").out
    cli("plot blocks.nc --at bound=entropy -o blocks.png")
    assert "several" in cli("threshold --steps B,AD3 -o other.png", status=2).err


def test_scans_and_plots_take_parties(cli):
    cli("scan --s1 0:0.3:9 --sz 1e-4:0.1:7:log --parties 2..12 --efficiency 1,1.2 -o many.nc")
    cli("plot many.nc --parties 12 -o many.png")
    assert "choose from 2" in cli("plot many.nc --parties 13 -o no.png", status=2).err
    ax = gs.plot(gs.open_dataset("many.nc"), at={"parties": 5, "s1": 0.15})
    assert ax.get_xscale() == "log" and len(ax.get_legend().texts) == 2 and "= 5" in ax.get_title()
    cli("surface --sz 0:0.5:9 --bound entropy --dtype float32 -o three.nc")
    assert "entropy" in gs.plot(gs.open_dataset("three.nc"), at={"parties": 3}).get_title()
    assert "three parties" in cli("plot three.nc --parties 4 -o no.png", status=2).err
