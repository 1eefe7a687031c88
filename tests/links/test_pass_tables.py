"""Every number in the table of a pass is accounted for, or the table is refused with the cause."""

import json
import math
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gridscan as gs
from tests.links.test_passes import PASS


def profile_of(table, **options):
    link = gs.link(0, source="pairs", pulse_rate=1e8, loss_profile=table, lazy=True, **options)
    return json.loads(link.gridscan_job)["loss_profile"]


WRITERS = {
    "pass.csv": lambda table, path: table.to_csv(path),
    "german.csv": lambda table, path: table.to_csv(path, sep=";", decimal=",", encoding="utf-16"),
    "pass.txt": lambda table, path: path.write_text(table.to_string(index=False)),
    "pass.md": lambda table, path: path.write_text(table.to_markdown()),
    "numpy.txt": lambda table, path: np.savetxt(path, table, header=" ".join(table)),
    "pass.xlsx": lambda table, path: table.to_excel(path),
    "columns.json": lambda table, path: table.to_json(path),
    "records.json": lambda table, path: table.to_json(path, orient="records"),
    "lists.json": lambda table, path: path.write_text(json.dumps(table.to_dict("list"))),
    "named.csv": lambda table, path: (
        table.assign(elevation=9).rename(columns={"B": "Bob (dB)", "C": "loss_C"}).to_csv(path)
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_the_table_is_read_in_any_format(name, tmp_path):
    WRITERS[name](pd.DataFrame(PASS), tmp_path / name)
    expected = gs.link(0, loss_profile=pd.DataFrame(PASS), lazy=True).gridscan_job
    assert gs.link(0, loss_profile=tmp_path / name, lazy=True).gridscan_job == expected
    assert json.loads(expected)["loss_profile"] == PASS


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        ("when,B\n0,20", "", "the column pulses, seconds or time"),
        ("pulses,height\n1e9,20", "", "under its party's letter"),
        ("pulses,B,pointing loss\n1e9,20,3", "", "whose loss the column 'pointing loss' is"),
        ("pulses,B,km\n1e9,20,3\n1e9,,3", "", "row 3, column B: cannot read ''"),
        ("pulses,B,C (%)\n1e9,20,3", "", "'C (%)'"),
        ("pulses,loss\n1e9,20", "", "pass --column B=loss"),
        ("seconds,A,eta_B\n10,30,0.001", "", "pass --column transmittance_B=eta_B"),
        ("pulses,A,downlink\n1e9,20,30", "", "party B has no column, and 'downlink' could"),
        ("pulses,A,B,C,x\n1e9,2,2,2,30", "--parties 4", "party D has no column"),
        ("pulses,A,\n1e9,20,30", "", "more cells"),
        ("pulses,,A\n1e9,30,20", "", "'column 2' could be its loss"),
        ("pulses,B\n1e9,0.001\n1e9,0.002", "", "as transmittances are"),
        ("pulses,transmittance_B\n1e9,20", "", "from 0 to 1"),
        ("pulses,B,transmittance_B\n1e9,20,0.01", "", "two columns"),
        ("uplink loss,12\npulses,B\n1e9,20", "", "above the header"),
        ("seconds,B\n50,33\n40,32\n30,31", "", "look like times"),
        ("seconds,B\n1,33\n2,32\n7,31", "", "pass --column seconds=seconds"),
        ("seconds,B\n30,33\n20,32\n10,31\n0,30\n10,31\n20,32", "", "look like times"),
        ("pulses,B\n1e9,33\n2e9,32\n3e9,31\n4e9,30", "", "running count"),
        ("time,B\n0,20\n10,20\n20,20\n5400,20", "", "row 5, column time: the time moves by"),
        ("time,B\n10,20\n10,21", "", "pass --column seconds=time"),
        ("time,seconds,B\n0,300,20\n10,300,21", "", "overlaps"),
        ("orbit,pulses,B\n1,1e9,20\n2,1e9,21", "", "several passes"),
        ("pulses,B\n1e9,20\n\npulses,B\n1e9,21", "", "second table"),
        (",pulses,B\nmean,1e9,20\nstd,1e8,2", "", "statistics"),
        (",pulses,B\n0,1e9,20\nmax,1e9,22", "", "may be a statistic and not a slice"),
        ("seconds,B\n90,25\n120,23\n90,25\n17.3,1.15", "", "row 5 is a total or a statistic"),
        ("seconds,B\n90,25\n120,23\n90,25\n300,24", "", "row 5 is a total or a statistic"),
        ('{"mon": [{"pulses": 9, "B": 9}], "tue": [{"pulses": 9, "B": 9}]}', "", "several passes"),
        ('{"seconds": 300, "B": [20, 22]}', "", "each slice or of them all"),
        ('{"uplink_loss": 9, "slices": [{"pulses": 9, "B": 9}]}', "", "may be a loss"),
        ('{"pulses": [9, 9], "B": [9, 9], "other": [9]}', "", "may be a loss"),
        ("pulses,B\n1e9,20", "--column A=B --column B=B", "one column for two"),
        ("pulses,B\n1e9,20", "--column QX=B", "cannot set 'QX'"),
        ("pulses,B\n1e9,20", "--sheet one", "for xlsx workbooks"),
        ("pulses,seconds,B\n1e9,1,20", "", "two columns"),
        ("pulses,B\n1e9,-20", "", "negative"),
        ("pulses,B\n1e9,20%", "", "plain number"),
        ("pulses,B\n1e9,20,5", "", "more cells"),
        ("pulses;B\n1,000;20", "", "thousands"),
        ("pulses,B\n0,20", "", "no slice"),
        ("pulses,B\n1e19,20", "", "total"),
        ("pulses,B\n1e9,2000", "", "from 0 to 1,000"),
        ("pulses,B\n" + "1,2\n" * 10_001, "", "limit is 10,000"),
        ("seconds,B\n1,20", "", "needs a pulse_rate"),
        ("pulses,B\n1e9,20", "--pulses 1e9", "its own pulses"),
        ("pulses,D\n1e9,20", "--parties 3", "no party D"),
        ("pulses,A\n1e9,20", "--source decoy", "one arm is that of B"),
        ("pulses,B\n1e9,20", "--source mdi --epsilon 1e-5", "ghz or pairs"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(cli, text, flags, cause):
    Path("pass.csv").write_text(text)
    assert cause in cli(f"link --loss-profile pass.csv {flags}", status=2).err


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "seconds,A,Arm B\n100,22,25\n100,20,23",
            {"seconds": [100, 100], "A": [22, 20], "B": [25, 23]},
        ),
        ("time (min),transmittance B (%)\n1,1\n0.5,0", {"seconds": [30, 30], "B": [20, 1000]}),
        (
            "Duration (ms),B (dB)\n100,0.5\n200,1\n300,1",
            {"seconds": [0.1, 0.2, 0.3], "B": [0.5, 1, 1]},
        ),
        (
            "UTC,B\n2026-05-03T23:59:58,20\n2026-05-04T00:00:01,21",
            {"seconds": [3, 3], "B": [20, 21]},
        ),
        ("time,seconds,B\n12:00:00,5,20\n12:00:10,8,21", {"seconds": [5, 8], "B": [20, 21]}),
        (
            "time,B,A\nmin,dB,-\n0,0.5,20\n1,1,21",
            {"seconds": [60, 60], "B": [0.5, 1], "A": [20, 21]},
        ),
        ("Pass 7\npulses,B\n9,20\n\nMeasured on the roof", {"pulses": [9], "B": [20]}),
    ],
    ids=lambda each: str(each)[:12],
)
def test_other_ways_to_write_a_pass(tmp_path, text, expected):
    (tmp_path / "pass.csv").write_text(text)
    found = profile_of(tmp_path / "pass.csv")
    assert found == {name: pytest.approx(values) for name, values in expected.items()}


def test_the_advice_for_times_and_a_transmittance_reads_them(cli):
    rows = "20,0.9,0.0005\n10,1.2,0.001\n0,1.5,0.002\n-10,1.2,0.001\n-20,0.9,0.0005"
    Path("pass.csv").write_text(f"# Time (s),Elevation (rad),eta_tot\n{rows}")
    command = "link --source pairs --pulse-rate 1e8 --loss-profile pass.csv"
    advice = cli(command, status=2).err.split("pass --")[1].split(";")[0]
    cli(f"{command} -o pass.nc", *shlex.split(f"--{advice}"))
    profile = json.loads(gs.open_dataset("pass.nc").gridscan_job)["loss_profile"]
    losses = [30 + 10 * math.log10(factor) for factor in (2, 1, 0.5, 1, 2)]
    assert profile == {"seconds": [10] * 5, "B": pytest.approx(losses)}
    assert profile_of("pass.csv", column={"transmittance_B": "eta_tot"}) == profile


@pytest.mark.parametrize("ending", ["", ".csv", ".xlsx", ".json"])
def test_rows_of_statistics_are_left_out_with_a_remark(tmp_path, ending):
    slices = pd.DataFrame({"seconds": [90, 120, 90], "A": [22, 20, 22], "B": [25, 23, 25]})
    table = pd.concat([slices, slices.describe()])
    if ending:
        writers = {".csv": table.to_csv, ".xlsx": table.to_excel, ".json": table.to_json}
        writers[ending](table := tmp_path / f"pass{ending}")
    with pytest.warns(UserWarning, match="statistics is no slice"):
        assert profile_of(table) == slices.to_dict("list")


def test_a_further_column_is_harmless_once_every_arm_has_its_own():
    table = {"pulses": [1e9], "A": [20], "B": [21], "clouds": [3]}
    with pytest.warns(UserWarning, match="not used: 'clouds'"):
        assert profile_of(table) == {"pulses": [1e9], "A": [20], "B": [21]}
    del table["A"]
    assert profile_of(table, column={"ignore": "clouds"}) == {"pulses": [1e9], "B": [21]}
    with pytest.raises(gs.InputError, match="needs loss_profile"):
        gs.reach(column={"ignore": "clouds"})


def test_one_sheet_of_several_is_chosen(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "passes.xlsx") as book:
        for name, loss in (("monday", 20), ("tuesday", 30)):
            pd.DataFrame({"pulses": [1e9], "B": [loss]}).to_excel(book, sheet_name=name)
    with pytest.raises(gs.InputError, match="--sheet must choose"):
        profile_of(path)
    assert profile_of(path, sheet="tuesday")["B"] == [30]
