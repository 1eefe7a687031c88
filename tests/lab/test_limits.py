"""A file past a limit is refused before it has taken much memory."""

import re
import resource
import zipfile
from pathlib import Path

import openpyxl
import pytest
from openpyxl.xml.constants import SHEET_MAIN_NS

import gridscan as gs
from gridscan.lab import files
from tests.lab.test_workbooks import edit
from tests.processes import finish, start_gridscan

pytestmark = pytest.mark.slow

AWKWARD = Path(__file__).parent / "awkward"
HEADER = "s1,s2,s3,s4\n"


def refusal_in_two_gigabytes(path):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (2_000_000 << 10,) * 2)

    one_thread = {"OPENBLAS_NUM_THREADS": 1}  # each would reserve address space of its own
    result = finish(start_gridscan("rate", "-i", path, env=one_thread, preexec_fn=cap))
    assert result.returncode == 2 and "Traceback" not in result.stderr, result.stderr[-2000:]
    return result.stderr


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("many_styles.xlsx", "unpacks to over the limit of 50 MB"),
        ("damaged_zip.xlsx", "not a readable xlsx workbook"),
    ],
)
def test_small_workbooks_that_unpack_to_too_much(name, cause):
    assert cause in refusal_in_two_gigabytes(AWKWARD / name)


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ({"A1": "s1", "CQ2": 1, "A1048576": 1}, "row 1,048,576 and one in column 95; the limit is"),
        ({f"A{row}": "shared" for row in range(1, 301)}, "too much text; the limit is 250 MB"),
    ],
    ids=["a stray cell", "a long text in many cells"],
)
def test_workbooks_whose_few_cells_come_to_too_much(tmp_path, cells, cause):
    book = openpyxl.Workbook()
    for place, value in cells.items():
        book.active[place] = value
    book.save(path := tmp_path / "a.xlsx")
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    listed = f'<Types><Override PartName="/xl/texts.xml" ContentType="{kind}"/>'
    edit(path, lambda text: re.sub("<Types[^>]*>", listed, text))
    edit(path, lambda text: text.replace('"inlineStr"><is><t>shared</t></is>', '"s"><v>0</v>'))
    with zipfile.ZipFile(path, "a") as archive:
        texts = f'<sst xmlns="{SHEET_MAIN_NS}"><si><t>{"a" * 1_000_000}</t></si></sst>'
        archive.writestr("xl/texts.xml", texts)
    assert cause in refusal_in_two_gigabytes(path)


@pytest.mark.parametrize("opening", ["<c><v>", "<c s='"])
@pytest.mark.heavy
def test_a_workbook_with_one_enormous_cell(tmp_path, opening):
    openpyxl.Workbook().save(path := tmp_path / "a.xlsx")
    cell = f"<sheetData><row>{opening}" + "1" * 20_000_000
    edit(path, lambda text: text.replace("<sheetData>", cell))
    assert "not a readable xlsx workbook" in refusal_in_two_gigabytes(path)


@pytest.mark.parametrize(
    ("header", "piece", "times", "cause"),
    [
        (HEADER, "0.1,", 60_000_000, "a row is too long"),
        (HEADER, '"\n"' + ",1" * 100 + ",", 1_100_000, "a row is too long"),
        (HEADER, "," * 2_000_000 + "\n", 120, "the limit is 1,000 columns"),
        (HEADER[:-1] + ",a" * 36 + "\n", "10," * 39 + "10\n", 1_900_000, "40,000,000 cells"),
    ],
    ids=["one row", "one row of many lines", "wide rows", "many cells"],
)
@pytest.mark.heavy
def test_text_files(tmp_path, header, piece, times, cause):
    (path := tmp_path / "a.csv").write_text(header + piece * times)
    try:
        assert cause in refusal_in_two_gigabytes(path)
    finally:
        path.unlink()


def test_one_row_too_many_is_refused_before_any_is_read(tmp_path, monkeypatch):
    (path := tmp_path / "a.csv").write_text("A title\n" + HEADER + "0.1,0.1,0.1,0.1\n" * 2_000_001)
    monkeypatch.setattr(files, "read_tables", pytest.fail)
    with pytest.raises(gs.InputError, match="limit is 2,000,000 rows"):
        gs.read_measurements(path)
