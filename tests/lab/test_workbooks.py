import datetime
import io
import re
import zipfile

import openpyxl
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

import gridscan as gs
from tests.lab.test_tables import CLEAN, RATES, rates_of
from tests.processes import python


def workbook(path, header, rows, number_format="General"):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    page = book.create_sheet("data")
    for row in [[], [None, "A title"], [None, "id", *header], *([None, 7, *row] for row in rows)]:
        page.append(row)
    for row in page.iter_rows(min_row=4, min_col=3):
        for cell in row:
            cell.number_format = number_format
    book.save(path)
    return book


@pytest.mark.parametrize(
    ("unit", "rows", "number_format"),
    [
        ("", RATES, "General"),
        ("", RATES, "0.0%"),
        (" (%)", RATES, "0.0%"),
        (" (%)", [[5, 3.1, 4.2, 5.7], [11.8, 12.1, 13.4, 13.9]], '0.0"%"'),
        ("", [["5%", "0,031", "0.042", 0.057], RATES[1]], "General"),
    ],
)
def test_workbooks(tmp_path, unit, rows, number_format):
    workbook(tmp_path / "runs.xlsx", [f"s{n}{unit}" for n in range(1, 5)], rows, number_format)
    runs = gs.read_measurements(tmp_path / "runs.xlsx")
    assert rates_of(runs) == RATES
    assert (runs.id.values.tolist(), runs.row.values.tolist()) == (["7", "7"], [4, 5])


def test_two_sheets_with_rates_need_a_choice(tmp_path):
    book = workbook(path := tmp_path / "runs.xlsx", ["sX", "sZ"], [[0.1, 0.1]])
    book.copy_worksheet(book["data"]).title = "again"
    book.save(path)
    with pytest.raises(gs.InputError, match="--sheet"):
        gs.read_measurements(path)
    assert gs.read_measurements(path, sheet="again").s1 == 0.1


@pytest.mark.parametrize("declared", [True, False])
def test_a_workbook_with_a_cell_in_the_far_corner_is_refused(tmp_path, declared):
    book = workbook(path := tmp_path / "runs.xlsx", ["sX", "sZ"], [[0.1, 0.1]])
    book["data"]["XFD1048576"] = 1
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            content = source.read(name)
            target.writestr(
                name, content if declared else content.replace(b':XFD1048576"', b':D4"')
            )
    with pytest.raises(gs.InputError, match="limit"):
        gs.read_measurements(path)


def edit(path, change):
    """Rewrite each part of a workbook."""
    with (
        zipfile.ZipFile(io.BytesIO(path.read_bytes())) as source,
        zipfile.ZipFile(path, "w") as target,
    ):
        for name in source.namelist():
            target.writestr(name, change(source.read(name).decode()))


@pytest.mark.parametrize(
    ("number_format", "plain", "under_percent"),
    [
        ('0.00" %"', 0.004, 0.004),
        ('0.00 "% of shots"', 0.004, 0.004),
        (r"0.00\%", 0.004, 0.004),
        ("0.00_%", 0.4, 0.004),
        ("0.00;-0.0%", 0.4, 0.004),
        ("0%", 0.4, 0.4),
        ('[Blue]0.0%" (QBER)"', 0.4, 0.4),
    ],
)
def test_a_cell_is_read_as_it_is_shown(tmp_path, number_format, plain, under_percent):
    path = tmp_path / "runs.xlsx"
    workbook(path, ["sX", "sZ (%)"], [[0.4, 0.4]], number_format)
    runs = gs.read_measurements(path)
    assert (runs.s1.item(), runs.s2.item()) == (plain, under_percent)


def test_errors_and_formulas_with_no_value_get_a_status(tmp_path):
    book = openpyxl.Workbook()
    for row in [
        ["sX", "sZ", "s5", "s6", "s7"],
        ["#DIV/0!"] * 5,
        [0.1, 0.1, "#N/A", "#N/A", "#N/A"],
        [0.1, 0.1, "=A3", "=A3", "=A3"],
        [0.1, 0.1],
        ["=A3", "=B3"],
    ]:
        book.active.append(row)
    book.save(tmp_path / "runs.xlsx")
    status = gs.read_measurements(tmp_path / "runs.xlsx").status.values
    causes = [
        "'sX': '#DIV/0!'",
        "'s5': '#N/A'",
        "'s5': 'a formula with no",
        "ok",
        "row 6, column 'sX'",
    ]
    assert [cause in each for cause, each in zip(causes, status, strict=True)] == [True] * 5


def test_strict_ooxml_is_refused_by_name(tmp_path):
    workbook(path := tmp_path / "runs.xlsx", [f"s{n} (%)" for n in range(1, 5)], RATES, "0.0%")

    def strict(text):
        for part in ("spreadsheetml", "officeDocument"):
            text = text.replace(
                f"schemas.openxmlformats.org/{part}/2006", f"purl.oclc.org/ooxml/{part}"
            )
        return text

    edit(path, strict)
    with pytest.raises(gs.InputError, match="not Strict"):
        gs.read_measurements(path)


def test_a_duration_that_no_calendar_has_spoils_no_rate(tmp_path):
    book = workbook(path := tmp_path / "runs.xlsx", ["sX", "sZ", "note"], [[0.05, 0.1, -1e18]])
    book["data"]["E4"].number_format = "[h]:mm:ss"
    book.save(path)
    run = gs.read_measurements(path)
    assert (run.s1, run.s2, run.status) == (0.05, 0.1, "ok")


def test_a_formula_whose_value_is_empty_text_is_an_empty_cell(tmp_path):
    workbook(path := tmp_path / "runs.xlsx", ["sX", "sZ", "note"], [[0.05, 0.1, '=""']])
    edit(path, lambda text: text.replace('fullCalcOnLoad="1"', "").replace('"E4"', '"E4" t="str"'))
    assert gs.read_measurements(path).get("note", "") == ""


def test_a_wrong_dimension_hides_no_sheet(tmp_path):
    book = workbook(path := tmp_path / "runs.xlsx", ["sX", "sZ"], [[0.1, 0.1]])
    book.copy_worksheet(book["data"])["A9"] = "a second sheet"
    book.save(path)
    edit(path, lambda text: re.sub('<dimension ref="A[^"]*9"', '<dimension ref="A1"', text))
    with pytest.raises(gs.InputError, match="--sheet"):
        gs.read_measurements(path)


def test_a_sheet_of_fewer_rates_is_not_passed_over_in_silence(tmp_path):
    book = workbook(path := tmp_path / "runs.xlsx", ["sX", "sZ"], [[0.1, 0.1]])
    book.create_sheet("pair").append(["QX", "Q_AB"])
    book.save(path)
    with pytest.warns(UserWarning, match="'data' was read, and not 'pair'"):
        assert gs.read_measurements(path).parties == 3


def test_a_formatted_empty_cell_far_away(tmp_path):
    book = workbook(path := tmp_path / "runs.xlsx", ["s1", "s2", "s3", "s4"], RATES)
    book["data"]["XFD1048576"].number_format = "0%"
    book.save(path)
    assert rates_of(gs.read_measurements(path)) == RATES


def test_coincidences_in_a_workbook(tmp_path):
    rows = [["HH", 45], ["VV", 45], ["HV", 10], ["'++", 40], ["--", 40], ["+-", 20]]
    book = workbook(path := tmp_path / "runs.xlsx", ["outcome", "counts"], rows)
    run = gs.read_measurements(path)
    assert (run.s1, run.Q_AB) == (0.2, 0.1)
    book["data"]["D6"] = "#REF!"
    book.save(path)
    with pytest.raises(gs.InputError, match="count of HV is '#REF!'"):
        gs.read_measurements(path)


@pytest.mark.slow
def test_reading_again_in_a_forked_process(tmp_path):
    (tmp_path / "runs.csv").write_text(CLEAN, "utf-8")
    workbook(tmp_path / "runs.xlsx", ["sX", "sZ"], [[0.05, 0.1]])
    code = """
import multiprocessing, gridscan
def first_rate(name):
    return gridscan.read_measurements(name).s1.values[0].item()
names = ["runs.csv", "runs.xlsx"]
print(list(map(first_rate, names)))
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map_async(first_rate, names).get(60))
"""
    assert python(code, cwd=tmp_path) == "[0.05, 0.05]\n" * 2


@pytest.mark.parametrize(
    ("number_format", "value", "expected"),
    [
        ('0.00"\N{FULLWIDTH PERCENT SIGN}"', 0.4, 0.004),
        ("0.00\N{FULLWIDTH PERCENT SIGN}", 0.4, 0.004),
        ('[<0.001]0.0E+00;0.00"%"', 0.4, 0.004),
        ('[<0.001]0.0E+00;0.00"%"', 0.0004, 0.0004),
        ('[>=1]0"%";[<0]0;0.000', 0.4, 0.4),
        ('0.0"‰"', 0.4, 0.0004),
        ("0.0\\‰", 40, 0.04),
    ],
)
def test_each_number_takes_its_own_section_of_a_format(tmp_path, number_format, value, expected):
    workbook(path := tmp_path / "runs.xlsx", ["sX", "sZ"], [[value, value]], number_format)
    assert gs.read_measurements(path).s1.item() == expected


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
def test_labels_of_every_type_come_along_as_text(tmp_path, epoch):
    labels = {
        "2024-02-29": datetime.date(2024, 2, 29),
        "2024-02-29 13:05:09": datetime.datetime(2024, 2, 29, 13, 5, 9),
        "13:05:09": datetime.time(13, 5, 9),
        "1 day, 2:00:00": datetime.timedelta(hours=26),
        "True": True,
        "12": 12,
        "a & b\nc": "a & b\nc",
        "bold and plain": CellRichText(TextBlock(InlineFont(b=True), "bold"), " and plain"),
    }
    book = openpyxl.Workbook()
    book.epoch = epoch
    for row in [["label", "sX", "sZ"], *([label, 0.1, 0.1] for label in labels.values())]:
        book.active.append(row)
    book.save(tmp_path / "runs.xlsx")
    assert gs.read_measurements(tmp_path / "runs.xlsx").label.values.tolist() == list(labels)


def test_no_damaged_byte_ends_in_anything_but_a_refusal(tmp_path):
    workbook(path := tmp_path / "runs.xlsx", ["s1", "s2", "s3", "s4"], RATES)
    content, refused = path.read_bytes(), 0
    for position in range(4, len(content), 23):
        path.write_bytes(content[:position] + b"c" + content[position + 1 :])
        try:
            assert rates_of(gs.read_measurements(path, sheet="data")) == RATES
        except gs.InputError:
            refused += 1
    assert refused > 20
