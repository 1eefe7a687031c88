import contextlib
import csv
import json
from pathlib import Path

import numpy as np
import pytest

import gridscan as gs
from tests import oracle

CLEAN = "site,s1,s2,s3,s4\nZürich,0.05,0.031,0.042,0.057\nKyoto,0.118,0.121,0.134,0.139\n"
RATES = [[0.05, 0.031, 0.042, 0.057], [0.118, 0.121, 0.134, 0.139]]
PERCENT = "Zürich,5,3.1,4.2,5.7\nKyoto,11.8,12.1,13.4,13.9\n"


def read(tmp_path, content, **options):
    path = tmp_path / "runs.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return gs.read_measurements(path, **options)


def rates_of(runs):
    return np.transpose([runs[name] for name in ("s1", "s2", "s3", "s4")]).tolist()


def with_header(header):
    return CLEAN.replace("s1,s2,s3,s4", header)


AS_SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32", "cp1252")},
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "field names": with_header("QX,Q_AB,QBER_AC,qber bc"),
    "case and spaces": with_header(" S1 , S_2,s 3,  S4\u00a0"),
    "title": 'Run 7; s1 drifted, see "notes"\n\nOperator,"A; B"\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "trailing commas": CLEAN.replace("\n", ",,\n"),
    "quoted commas": CLEAN.replace("0.05,", '"0,05",'),
    "other numbers": CLEAN.replace("0.05,", "1/20,")
    .replace("0.031", " 3.1E-2")
    .replace("0.042", "+.042"),
    "percent signs": CLEAN.replace("0.05,", "5%,")
    .replace("0.031", "3.1 %")
    .replace("0.118", "1.18e1%"),
    "percent header": "site,QX (%),Q_AB [%],Q_AC/%,Q_BC in percent\n" + PERCENT,
    "units row": "site,s1,s2,s3,s4\n,%,[%],(%),percent\n" + PERCENT,
    "full-width digits": CLEAN.replace("0.05,", "\uff15\uff05,").replace("Kyoto", " Kyoto "),
    "per mille": "site,s1 (‰),s2,s3,s4\nZürich,50,31‰,0.042,0.057\nKyoto,118,121 ‰,0.134,0.139\n",
    "a total": CLEAN + "Total,0.168,0.152,0.176,0.196\n",
    "a code fence": f"```csv\n{CLEAN}```\n",
    "markdown": "|"
    + CLEAN.replace(",", "|")
    .replace("\n", "|\n|---|:-:|--|--|--|\n|", 1)
    .replace("7\nK", "7|\n|K"),
    "both": "site,QX (%),s2 (%),s3 (%),s4 (%)\n" + PERCENT.replace(",5,", ",5%,"),
}


@pytest.mark.parametrize("form", AS_SAVED)
def test_a_file_as_people_save_it(tmp_path, form):
    with pytest.warns(match="cp1252") if form == "cp1252" else contextlib.nullcontext():
        runs = read(tmp_path, AS_SAVED[form])
    assert rates_of(runs) == RATES
    assert runs.site.values.tolist() == ["Zürich", "Kyoto"]
    assert runs.status.values.tolist() == ["ok", "ok"]
    assert ("cp1252" in runs.attrs.get("notes", "")) == (form == "cp1252")


def test_another_code_page(tmp_path):
    content = CLEAN.replace("Zürich", "横須賀").encode("cp932")
    assert read(tmp_path, content, encoding="cp932").site[0] == "横須賀"


@pytest.mark.parametrize(
    ("page", "label"),
    [
        ("cp1251", "Лаборатория"),
        ("koi8-r", "Москва"),
        ("gbk", "实验室 合肥"),
        ("big5", "第一次測量"),
        ("cp932", "横須賀の表"),
        ("cp949", "실험실 측정"),
        # With a single accent, the bytes could as well be Central European.
        ("cp1252", "Université de Genève à côté du lac \u2013 25 °C ± 1 µs"),
    ],
)
def test_a_code_page_is_guessed_with_a_warning(tmp_path, cli, page, label):
    with pytest.warns(UserWarning, match="not UTF-8.*--encoding") as caught:
        runs = read(tmp_path, CLEAN.replace("Zürich", label).encode(page))
    assert (runs.site[0], rates_of(runs), caught[0].filename) == (label, RATES, __file__)
    assert cli("rate -i runs.csv").err.count("not UTF-8") == 1


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_with_no_mark_is_read_rightly_or_asks_for_its_name(tmp_path, encoding):
    try:  # chardet recognises it from version 7.8 on
        assert rates_of(read(tmp_path, CLEAN.encode(encoding))) == RATES
    except gs.InputError as error:
        assert "--encoding" in str(error)
    assert rates_of(read(tmp_path, CLEAN.encode(encoding), encoding=encoding)) == RATES


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_a_stray_byte_spoils_no_rate(tmp_path, encoding):
    with pytest.warns(UserWarning, match="not UTF-8"):
        runs = read(tmp_path, CLEAN.encode(encoding).replace(b"Kyoto", b"Kyoto 5\xb0"))
    assert rates_of(runs) == RATES


def test_one_column_for_all_bit_errors(tmp_path):
    assert rates_of(read(tmp_path, "sZ,sX\n0.1,0.2")) == [[0.2, 0.1, 0.1, 0.1]]


def test_other_columns_stay_text_and_never_shadow_results(tmp_path):
    runs = read(tmp_path, "run,sX,sZ,status,note,note,\n007,0.1,0.1,good,1e3, x,\n")
    assert runs.run.values.tolist() == ["007"]
    assert [runs[name].item() for name in ("input_status", "note", "note_2", "status")] == [
        "good",
        "1e3",
        "x",
        "ok",
    ]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("x,5,0.1,0.1,0.1", "row 3, column 's1': a bare 5 is ambiguous"),
        ("x,0.1,,0.1,0.1", "row 3, column 's2': the cell is empty"),
        ("x,0.1,0.1", "row 3, column 's3': the cell is empty"),
        ("x,0.1,0.1,n/a,0.1", "column 's3': 'n/a' is not a number"),
        ("x,nan,0.1,0.1,0.1", "'nan' is not a number"),
        ("x,0.1_0,0.1,0.1,0.1", "'0.1_0' is not a number"),
        ("x,inf,0.1,0.1,0.1", "'inf' is not a number"),
        ("x,-0.1,0.1,0.1,0.1", "outside the range"),
        ("x,60%,0.1,0.1,0.1", "outside the range"),
        ("x,0.1,0.4,0.1,0.1", "row 3: unphysical, since s2 = 0.4 exceeds s3 + s4 = 0.2"),
        ("x,0,1,0,1,0,1,0,1", "row 3: more cells than the header"),
    ],
)
def test_a_bad_row_says_why_and_spoils_no_other(cli, row, cause):
    lines = CLEAN.splitlines()
    Path("runs.csv").write_text("\n".join([*lines[:2], row, lines[2]]), "utf-8")
    captured = cli("rate --input runs.csv --json", status=2)
    first, bad, last = json.loads(captured.out)
    assert cause in bad["status"] and cause in captured.err
    assert (bad["case"], bad["rate"], bad["has_key"]) == (0, None, False)
    for found, rates in zip((first, last), RATES, strict=True):
        assert found["rate"] == pytest.approx(float(oracle.outcome(rates, "B")["rate"]), abs=1e-13)


def test_y_errors_in_a_table(cli):
    rows = ["0.1,0.1,0.1,0.1,0.1", "0.1,0.1,,,", "0.1,0.1,0.4,0.1,0.1", "0.1,0.1,0.1,,0.1"]
    Path("runs.csv").write_text("\n".join(["sX,sZ,s5,s6,s7", *rows]))
    known, without, impossible, partly = json.loads(cli("rate -i runs.csv --json", status=2).out)
    assert (
        known["rate"]
        == without["rate"]
        == pytest.approx(float(oracle.outcome([0.1] * 4, "B")["rate"]))
    )
    assert known["three_basis_rate"] == pytest.approx(float(oracle.outcome([0.1] * 7, "B")["rate"]))
    assert (without["status"], without["three_basis_rate"]) == ("ok", None)
    assert "no state" in impossible["status"] and "'s6': the cell is empty" in partly["status"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (with_header("s1,s2,s3,QX"), r"row 1: columns 2 \('s1'\) and 5 \('QX'\) both give s1"),
        (with_header("s1,s2,s3,sZ"), "both give s2"),
        ("title\n" + with_header("s1,s2,other,s4"), "row 2: the header has no column for s3"),
        (with_header("s1,s2,s3,s4,s5"), "no column for s6"),
        ("0.1,0.1,0.1,0.1\n", "no header"),
        ("\n\n", "empty"),
        ("s1,s2,s3,s4\n", "no rows of data"),
        (CLEAN.replace("Zürich", '"Zürich'), "row 2: a quotation mark is opened and never closed"),
        (bytes(range(256)), "decode|not a text file"),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
        (b"PK\x03\x04 and no more", "not a readable xlsx"),
        ("sX,sZ\n" + "0,0\n" * 2_100_000, "limit is 2,000,000 rows"),
        ("sX,sZ" + ",x" * 1000, "limit is 1,000"),
    ],
    ids=lambda value: str(value)[:30].encode("ascii", "ignore").decode().replace("\0", ""),
)
def test_a_file_that_cannot_be_used(tmp_path, content, cause):
    with pytest.raises(gs.InputError, match=cause):
        read(tmp_path, content)


def test_a_file_past_the_size_limit_is_not_read(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(300_000_000)
    with pytest.raises(gs.InputError, match="limit is 250 MB"):
        gs.read_measurements(tmp_path / "huge.csv")


LABELS = ["=1+1", "@SUM(A1)", "-2+3", "-5", "[red]x[/red]", "\x1b[2Jx", 'a,"b"\nc', ":smile:"]


def labelled_table(repeats=1):
    with open("runs.csv", "w", newline="") as file:
        csv.writer(file).writerows(
            [["=label/[b]", "sX", "sZ"], *([label, 0.1, 0.1] for label in LABELS * repeats)]
        )


def test_text_stays_text_in_every_output(cli):
    labelled_table()
    for name in ("out.csv", "out.json", "out.nc"):
        cli("rate -i runs.csv -o", name)
    with open("out.csv", newline="") as file:
        assert [row[0] for row in csv.reader(file)] == [
            "'=label/[b]",
            *(f"'{label}" for label in LABELS[:3]),
            *LABELS[3:],
        ]
    assert [row["=label/[b]"] for row in json.loads(Path("out.json").read_text())] == LABELS
    (saved,) = gs.open_dataset("out.nc").filter_by_attrs(long_name="=label/[b]").values()
    assert saved.values.tolist() == LABELS


@pytest.mark.parametrize("repeats", [1, 200])
def test_text_stays_text_on_the_terminal(cli, repeats):
    labelled_table(repeats)
    shown = cli("rate -i runs.csv").out
    assert (
        all(text in shown for text in ("[red]x[/red]", ":smile:", "=label/[b]"))
        and "\x1b" not in shown
    )


@pytest.mark.parametrize("steps", ["B,PB", "best"])
def test_long_and_short_outputs_agree(cli, steps):
    rows = "0.5,0\n0.1,0\n0.4,0.3\nx,0.1\n"
    Path("short.csv").write_text("sX,sZ\n" + rows)
    Path("long.csv").write_text("sX,sZ\n" + rows * 300)
    short, long = (
        json.loads(
            cli(f"rate --json --steps {steps} -i {name}.csv -o {name}.nc", status=2).out,
            parse_constant=pytest.fail,
        )
        for name in ("short", "long")
    )
    assert long[: len(short)] == short
    saved = gs.open_dataset("short.nc")
    np.testing.assert_array_equal(
        saved.rate.T.values.ravel(), np.array([row["rate"] for row in short], float)
    )
    assert all({"long_name", "units"} <= each.attrs.keys() for each in saved.variables.values())


@pytest.mark.parametrize("output", ["out.csv", "out.tsv"])
@pytest.mark.parametrize("split_at", ",;\t")
def test_no_separator_turns_a_label_into_a_formula(cli, output, split_at):
    labels = ["a;=1+1", "a,=1+1", "a\t@SUM(1)", 'a;"=1+1']
    with open("runs.csv", "w", newline="") as file:
        rows = [[label, 0.1, 0.1, label] for label in labels]
        csv.writer(file, quoting=csv.QUOTE_ALL).writerows([["name", "QX", "QZ", "note"], *rows])
    cli(f"rate -i runs.csv -o {output}")
    with open(output, newline="") as file:
        cells = [cell for row in csv.reader(file, delimiter=split_at) for cell in row]
    assert len(cells) > 4 and not [cell for cell in cells if cell.startswith(("=", "@"))]
