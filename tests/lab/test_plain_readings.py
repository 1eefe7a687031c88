"""A key stands without doubt only for raw observations, however a file presents other numbers."""

import csv
import json
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import gridscan as gs
from tests.lab.test_second_readings import (
    LETTERED,
    USUAL,
    XX,
    ZZ,
    lines,
    proposed,
    rate_with,
    rows_of,
    written,
)
from tests.lab.test_workbooks import edit

FILES = Path(__file__).parent / "lab_files"
NO_KEY = pd.DataFrame({"QX": [0.24, 0.245, 0.252], "QZ": [0.23, 0.232, 0.239]})
RATES_OF_NO_KEY = [rate_with(*row) for row in NO_KEY.values.tolist()]


def keys_beyond_doubt(cli, path, *options):
    rows = json.loads(cli("rate --json --steps none -i", path, *options, status=None).out or "[]")
    return [row for row in rows if row["has_key"] and "doubt" not in row]


def sheet_of(rows, *merged):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save("a.xlsx")
    return book


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("formula.xlsx", "no saved value: =A2/C2"),
        ("formula_counts.xlsx", "no saved value: =150-10"),
        ("hidden_sheet.xlsx", "'old' is hidden"),
        ("quasi_negative.json", "mitigated or subtracted values cannot show a key"),
        ("ditto.xlsx", "row 3: the cell in column 1 is blank"),
    ],
)
def test_a_refusal_names_its_cause(cli, name, cause):
    assert cause in cli("rate -i", FILES / name, status=2).err
    assert not keys_beyond_doubt(cli, FILES / name)


@pytest.mark.parametrize(
    "calculation",
    ['fullCalcOnLoad="1"', 'calcMode="manual" calcOnSave="0"', 'calcCompleted="false"', ""],
)
def test_a_formula_counts_only_if_the_workbook_was_calculated(cli, calculation):
    sheet_of([["QX", "QZ"], [0.035, 0.022], [0.036, 0.023]])
    array = '<f t="array" ref="A2:A3">C2:C3</f><v>0.035'
    edit(Path("a.xlsx"), lambda text: text.replace("<v>0.035", array))
    edit(Path("a.xlsx"), lambda text: text.replace('fullCalcOnLoad="1"', calculation))
    rows = rows_of(cli, "a.xlsx", status=2 if calculation else 0)
    assert ["=C2:C3" in row["status"] for row in rows] == [bool(calculation)] * 2


@pytest.mark.parametrize("name", ["mitigated_result.json", "mitigated_beside_raw.json"])
def test_mitigated_counts_beside_raw_ones(cli, name):
    raw, mitigated = rows_of(cli, FILES / name)
    assert raw["rate"] == rate_with(0.15, 0.15) and "cannot show a key" in mitigated["doubt"]


def scaled(table, factor):
    return {outcome: count * factor for outcome, count in table.items()}


PROCESSED = {
    "accidentals": (FILES / "subtracted.csv").read_text(),
    **{title: lines("{o},{n}", f"outcome,{title}") for title in ("net", "corr. counts", "CC-acc")},
    "a title": "Background subtracted\n\n" + lines("{o},{n}", "outcome,counts"),
    "a label": lines("corrected,{o},{n}", "kind,outcome,counts"),
    "a wide table": f"kind,{','.join(LETTERED)}\nmitigated,{str(list(LETTERED.values()))[1:-1]}",
    "not whole": lines("{o},{n}.25", "outcome,counts"),
    "a key": {"readoutMitigated": {"ZZ": ZZ, "XX": XX}},
    "below the setting": {"ZZ": {"corrected_counts": ZZ}, "XX": {"corrected_counts": XX}},
    "in letters": {"net": LETTERED},
    "a flag": {"metadata": {"mitigated": True}, "ZZ": ZZ, "XX": XX},
    "an option": {"options": {"mitigation": True}, "ZZ": ZZ, "XX": XX},
    "a flag of error rates": {"QX": 0.035, "QZ": 0.022, "background_subtracted": True},
    "a remark": {"note": "dark counts subtracted", "ZZ": ZZ, "XX": XX},
    "a list": {"ideal": [{"projection": o, "counts": n} for o, n in LETTERED.items()]},
    "probabilities": {"ZZ": scaled(ZZ, 1e-3), "XX": scaled(XX, 1e-3)},
    "of other shots": {"shots": 777, "ZZ": scaled(ZZ, 1e-3), "XX": scaled(XX, 1e-3)},
    "error rates": "After background subtraction\nQX,QZ\n0.035,0.022",
}


@pytest.mark.parametrize("kind", PROCESSED)
def test_processed_numbers_are_in_doubt(cli, kind):
    (row,) = rows_of(cli, path := written(PROCESSED[kind]))
    assert row["has_key"] and row["doubt"]
    assert cli("rate -i", path).out.startswith("In doubt")
    assert cli("compare -i", path).out.startswith("In doubt")


def test_no_option_makes_processed_counts_raw(cli):
    column = "counts=coincidences minus accidentals"
    assert not keys_beyond_doubt(cli, FILES / "subtracted.csv", "--column", column)
    paths = ["--z", "mitigated_counts/ZZ", "--x", "mitigated_counts/XX"]
    assert not keys_beyond_doubt(cli, FILES / "mitigated_beside_raw.json", *paths)
    timed = written(lines("{o},{n}.5,2", "outcome,counts,t"))
    assert not keys_beyond_doubt(cli, timed, "--column", "time=t")


@pytest.mark.parametrize(
    "content",
    [
        {"unmitigated": {"ZZ": ZZ, "XX": XX}},
        {"mitigation study": {"raw": {"ZZ": ZZ, "XX": XX}}},
        {"mitigated": False, "mitigation": "none", "ZZ": ZZ, "XX": XX},
        {"shots": 1000, "ZZ": scaled(ZZ, 1e-3), "XX": scaled(XX, 1e-3)},
        lines("{o},{n}", "outcome,Twofold coincidences in 10 s"),
        "# outcome counts\n" + lines("{o} {n}", "") + "\n# end of run 2",
    ],
    ids=range(6),
)
def test_raw_counts_are_not(cli, content):
    (row,) = keys_beyond_doubt(cli, written(content))
    assert row["rate"] == USUAL


@pytest.mark.parametrize(
    ("content", "count"),
    [
        ("run,QX,QZ,status\n1,0.02,0.02,ok\n2,0.03,0.03,error", 2),
        ("run,QX,QZ,note\n1,0.02,0.02,total\n2,0.03,0.03,mean", 2),
        ("splitting,QX,QZ\n25%,0.02,0.02\n50%,0.03,0.03", 2),
        ("QX,QZ\n0.02,0.02\n\nErrors are one standard deviation", 1),
        ("QX,QZ\n0.05,0.05\n0.04,0.04\n0.03,0.03\n0.02,0.02\n0.01,0.01", 5),
        (lines("PM,{o},{n}", "when,outcome,counts"), 1),
    ],
    ids=range(6),
)
def test_what_only_resembles_a_statistic_or_an_outcome(cli, content, count):
    assert len(keys_beyond_doubt(cli, written(content))) == count


@pytest.mark.parametrize("row", ["#2,0.03,n/a", "\n2,,"])
def test_a_failed_run_is_not_taken_for_a_comment(cli, row):
    assert len(rows_of(cli, written(f"run,QX,QZ\n1,0.02,0.02\n{row}"), status=2)) == 2


@pytest.mark.parametrize("writer", ["to_csv", "to_json", "to_excel"])
def test_the_rows_of_describe_are_no_runs(cli, writer):
    path = {"to_csv": "a.csv", "to_json": "a.json", "to_excel": "a.xlsx"}[writer]
    getattr(pd.concat([NO_KEY, NO_KEY.describe()]), writer)(path)
    assert [row["rate"] for row in rows_of(cli, path)] == RATES_OF_NO_KEY
    getattr(NO_KEY.describe(), writer)(path)
    assert [row["rate"] for row in rows_of(cli, path)] == [rate_with(*NO_KEY.mean())]


@pytest.mark.parametrize(
    "label", ["std", "St. dev.", "STDEV:", "Standard error", "±", "uncertainty", "SEM"]
)
def test_a_row_of_spreads_is_left_out(cli, label):
    path = written(f"site,run,QX,QZ\na,1,0.24,0.23\na,{label},0.003,0.002")
    assert [row["rate"] for row in rows_of(cli, path)] == RATES_OF_NO_KEY[:1]
    assert len(rows_of(cli, path, "--column", "run=run")) == 2


@pytest.mark.parametrize(
    "content",
    [
        "run,QX,QZ\na,0.24,0.23\nerror,0.003,0.002",
        "run,QX,QZ\na,0.24,0.23\n95% CI,0.003,0.002",
        "run,QX,QZ\na,0.24,0.23\nSD,0.003,0.002",
        "run,QX,QZ\na,0.24,0.23\nstd of a (n=5),0.003,0.002",
        "QX,QZ\n0.24,0.23\n0.003,0.002,std",
        "QX,QZ\n0.24,0.23\n0.003,0.002,,,,St. dev.",
        "run,QX,QZ\nstd,0.003,0.002",
        "run,QX,QZ\na,0.24,0.23\nStandard deviations\na,0.003,0.002",
        "QX,QZ\n0.24,0.23\n\nStandard deviations\nQX,QZ\n0.003,0.002",
        "Standard deviations\nQX,QZ\n0.003,0.002\n\nMeans\nQX,QZ\n0.24,0.23",
        "QX (%),QZ (%)\n24,23\n2031,QX,QZ\n1,0.24,0.23",
        "QX,QZ\n0.24,0.23\n\ndX,dZ\n0.003,0.002",
        "QX,QZ\n0.24,0.23\n0.245,0.232\n0.2425,0.231\n0.00354,0.00141",
        "Lauf,QX,QZ\na,0.24,0.23\nb,0.245,0.232\nStreuung,0.0025,0.001",
        {"mean": {"QX": 0.24, "QZ": 0.23}, "std": {"QX": 0.003, "QZ": 0.002}},
        {"QX": {"value": 0.24, "error": 0.003}, "QZ": {"value": 0.23, "error": 0.002}},
        "run,HH,HV,VH,VV,DD,DA,AD,AA\na,40,20,20,40,40,20,20,40\nstd,9,0,0,9,9,0,0,9",
        "QX (%),QZ (%)\n24,23\n\nQX,QZ\n0.24,0.23",
        "QX,QZ\n%,%\n24,23\nQX,QZ\n0.24,0.23",
        "QX,QZ\n%,%\n24,23\nfraction,fraction\n0.24,0.23",
        "Efficiency 85%,Efficiency 85%\nQX,QZ\n0.24,0.23",
        "QX,QZ,dark\n0.24,0.23,0.01\ndark,QZ,QX\n0.01,0.23,0.24",
        "HH,HV,VH,VV,DD,DA,AD,AA\n4,2,2,4,4,2,2,4\nHH,HV,VH,VV,DD,AA,DA,AD\n900,9,9,900,500,9,9,500",
    ],
    ids=range(23),
)
def test_no_statistic_and_no_second_table_gives_a_key(cli, content):
    assert not keys_beyond_doubt(cli, written(content))


def test_each_header_starts_a_table(cli):
    rows = rows_of(cli, FILES / "two_tables.csv")
    assert [row["rate"] for row in rows] == [rate_with(each, each) for each in (0.02, 0.03, 0.04)]
    assert [(row["run"], row["row"]) for row in rows] == [("a", 2), ("b", 3), ("c", 6)]
    path = written("QX,Q_AB\n0.035,0.022\n\nDay 2\nsite,QZ (%),QX (%)\nb,2.2,3.5\n\nThat is all")
    rows = rows_of(cli, path)
    assert [(row["rate"], row["parties"], row["site"]) for row in rows] == [
        (USUAL, 2, ""),
        (USUAL, 3, "b"),
    ]
    assert len(rows_of(cli, written("QX,QZ\n0.035,0.022\n" * 1500))) == 1500


def test_tables_of_counts_below_each_other(cli):
    again = lines("{o},{n}", "outcome,counts") + "\n\nDay 2\n" + lines("{n},{o}", "counts,outcome")
    assert [row["rate"] for row in rows_of(cli, written(again))] == [USUAL] * 2
    halves = lines("{o},{n}", "outcome,counts").replace("DD", "outcome,counts\nDD")
    assert [row["rate"] for row in rows_of(cli, written(halves))] == [USUAL]


def test_what_a_workbook_hides(cli):
    book = sheet_of([["QX", "QZ"], [0.24, 0.23]])
    old = book.create_sheet("old")
    old.sheet_state = "veryHidden"
    old.append(["s1", "s2", "s3", "s4"]), old.append([0.01] * 4)
    book.save("a.xlsx")
    assert [row["rate"] for row in rows_of(cli, "a.xlsx")] == RATES_OF_NO_KEY[:1]
    assert "not 'old'" in cli("rate -i a.xlsx").err
    assert rows_of(cli, "a.xlsx", "--sheet", "old")[0]["rate"] == rate_with(0.01, 0.01)
    book.active.append([0.01, 0.01])
    book.active.row_dimensions[3].hidden = True
    book.save("a.xlsx")
    assert "row 3 is hidden" in rows_of(cli, "a.xlsx")[1]["doubt"]


def test_a_merged_count_is_not_counted_twice(cli):
    sheet_of([["outcome", "counts"], *map(list, LETTERED.items())], "B2:B3")
    assert "merged across" in cli("rate -i a.xlsx", status=2).err


def test_merged_titles_and_values(cli):
    rows = [["QX", None, "QZ"], [0.035, 0.001, 0.022], [0.035, 0.002]]
    sheet_of(rows, "A1:B1", "C2:C3")
    assert [row["rate"] for row in rows_of(cli, "a.xlsx")] == [USUAL] * 2


def test_a_workbook_whose_parts_were_renamed_is_refused(cli):
    book = sheet_of([["QX", "QZ"], [0.4, 0.4]])
    book.active["A2"].number_format = '0.00" %"'
    book.save("a.xlsx")
    with zipfile.ZipFile("a.xlsx") as source, zipfile.ZipFile("b.xlsx", "w") as target:
        for name in source.namelist():
            target.writestr(name.title(), source.read(name))
    assert gs.read_measurements("a.xlsx").s1 == 0.004
    assert "not a readable xlsx" in cli("rate -i b.xlsx", status=2).err


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        *(
            (name, [(0.021, 0.015), (0.164, 0.158)])
            for name in (
                "savetxt.txt",
                "pandas_default.json",
                "side_note.xlsx",
                "comment_end.csv",
                "blank_s4.csv",
            )
        ),
        ("merged_unit.xlsx", [(0.004, 0.0035), (0.0045, 0.003)]),
        ("group_unit.xlsx", [(0.004, 0.0035), (0.0045, 0.003)]),
        ("merged_basis.xlsx", [(0.05, 0.062)]),
        ("p_and_m.csv", [(0.04, 0.03)]),
        ("one_row_per_shot.csv", [(0.04, 0.02)]),
        ("measure_all.json", [(81 / 2000, 37 / 2000)]),
        ("std.csv", [(0.24, 0.23), (0.245, 0.232)]),
        ("stacked.csv", [(0.24, 0.23)] * 2),
    ],
)
def test_ordinary_files(cli, name, expected):
    rows = rows_of(cli, FILES / name)
    assert [row["rate"] for row in rows] == [rate_with(*each) for each in expected]
    assert not any("doubt" in row for row in rows)


def test_a_register_that_measure_all_leaves_empty():
    with pytest.warns(UserWarning, match="never written"):
        assert gs.read_measurements(FILES / "measure_all.json").parties == 3


@pytest.mark.parametrize("command", ["rate --steps B", "rate --steps best", "compare"])
def test_a_blank_s4_is_one_that_was_not_measured(cli, command):
    tables = ("QX,Q_AB,Q_AC\n0.021,0.012,0.015", "s1,s2,s3,s4\n.164,.151,.158,.167")
    together = json.loads(cli(f"{command} --json -i", FILES / "blank_s4.csv").out)
    for found, table in zip(together, tables, strict=True):
        (alone,) = json.loads(cli(f"{command} --json -i", written(table)).out)
        assert all(found[name] == alone[name] for name in alone.keys() - {"row", "read_as"})


def test_one_column_may_give_two_rates(cli):
    options = ["--parties", "2", "--column", "QX=QBER", "--column", "QZ=QBER"]
    rows = rows_of(cli, FILES / "one_qber.csv", *options)
    assert [row["rate"] for row in rows] == [rate_with(0.02, 0.02), rate_with(0.035, 0.035)]


def test_a_key_is_spelled_as_in_the_file(cli):
    assert [row["key"] for row in rows_of(cli, FILES / "mangled_key.json")] == [
        "runs/T1_2B",
        "runs/T3_4C",
    ]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("first_column_hint.csv", rate_with(0.04, 0.03)),
        ("timestamps.csv", rate_with(0.04, 0.03)),
        ("unpadded.json", pytest.approx(0.448838, abs=5e-7)),
    ],
)
def test_one_proposal_reads_the_file(cli, name, expected):
    captured = cli("rate -i", FILES / name, status=None)
    (row,) = keys_beyond_doubt(cli, FILES / name, *proposed(captured.out + captured.err))
    assert row["rate"] == expected


@pytest.mark.parametrize(
    "content",
    [
        "QX,QZ,sX\nn/a,0.022,0.4",
        "Q_X,Q_Z,E_X,E_Z\n0.9,0.9,0.01,0.01",
        lines("{o},{n},{i}", "outcome,counts,t (s)").replace(",7", ",70"),
        lines("{o},{n},{n}0", "outcome,left,right").replace("HV", "HH"),
        {"ZZ": {"00": 45, "11": 45, "01": 10}, "XX": {"01": 9}, "YY": {"00": 1}},
        {"Z": {"000": 50}, "X": {"000": 20, "001": 80}},
        {"Z": {"0": 9, "11": 9, "1": 1}, "X": {"0": 9, "11": -9}},
    ],
    ids=range(7),
)
def test_no_option_is_proposed_that_does_not_work(cli, content):
    captured = cli("rate -i", path := written(content), status=None)
    for offer in re.findall("pass --[^;]*", captured.out + captured.err):
        assert rows_of(cli, path, *proposed(offer))[0]["status"] == "ok"
    assert captured.err or "In doubt" in captured.out


def test_notes_beside_counts(cli):
    noted = lines("{o},{n}", "outcome,counts,,by Monday").replace("480", "480,,realigned")
    wide = f"{','.join(LETTERED)}\n{','.join(map(str, LETTERED.values()))},,realigned"
    for content in (noted + "\n,,,see above", wide + "\n,,,,,,,,,see above"):
        assert [row["rate"] for row in keys_beyond_doubt(cli, written(content))] == [USUAL]


@pytest.mark.parametrize("by_party", [False, True])
def test_one_row_for_each_shot(cli, by_party):
    outcomes = np.repeat(list(LETTERED), list(LETTERED.values()))
    columns = {"A": [o[0] for o in outcomes], "B": [o[1] for o in outcomes]}
    shots = pd.DataFrame(columns if by_party else {"outcome": outcomes})
    for index in (True, False):
        shots.sample(frac=1, random_state=0, ignore_index=True).to_csv("a.csv", index=index)
        (row,) = keys_beyond_doubt(cli, "a.csv")
        assert (row["rate"], row["z_shots"]) == (USUAL, 1000)


def test_a_long_field(cli):
    limit, label = csv.field_size_limit(), "x" * 3_000_000
    assert gs.read_measurements(written(f"QX,QZ,note\n0.1,0.1,{label}")).note.item() == label
    assert csv.field_size_limit() == limit


@pytest.mark.parametrize("row", ["a 0.1 0.1 0.1", "a b 0.1 0.1 0.1 0.1"])
def test_spaces_never_shift_a_row(cli, row):
    path = written(f"run s1 s2 s3 s4\nz 0.1 0.1 0.1 0.1\n{row}")
    assert "row 3 has" in cli("rate -i", path, status=2).err
