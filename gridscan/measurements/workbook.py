"""The rows of an xlsx workbook."""

import datetime
import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import openpyxl
from python_calamine import CalamineError, CalamineWorkbook

from gridscan._errors import InputError
from gridscan.measurements.headers import MAX_TITLE_ROWS, Header, find_header, likeness
from gridscan.measurements.tables import check_size
from gridscan.protocol.ranges import upper_bound

MAX_UNPACKED_BYTES = 1_000_000_000


def workbook_rows(content: bytes, sheet: str | None) -> tuple[Header, Iterator[list[str]]]:
    """The header and the rows below it, from the named sheet or the only one with rates.

    Calamine reads values many times faster than openpyxl, but only openpyxl sees cell formats.
    """
    try:
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(content)).infolist())
        if unpacked > MAX_UNPACKED_BYTES:
            raise InputError(
                f"the workbook unpacks to over the limit of {MAX_UNPACKED_BYTES // 10**6} MB"
            )
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            formatted = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        page = _choose(formatted.worksheets, sheet)
        check_size(page.max_row or 0, page.max_column or 0)
        values = CalamineWorkbook.from_filelike(io.BytesIO(content)).get_sheet_by_name(page.title)
        rows = values.to_python(skip_empty_area=False)
    except InputError:
        raise
    except (zipfile.BadZipFile, CalamineError, KeyError, ValueError, OSError, SyntaxError) as error:
        raise InputError(f"it is not a readable xlsx workbook ({error})") from None
    header = find_header(_as_text(row) for row in rows[:MAX_TITLE_ROWS])
    below = _as_text(rows[header.row]) if header.row < len(rows) else []
    _restore_percent_signs(rows, header.with_units(below) or header, page)
    return header, map(_as_text, itertools.islice(rows, header.row, None))


def _choose(pages: list[Any], sheet: str | None) -> Any:
    if sheet is not None:
        for page in pages:
            if page.title == sheet:
                return page
        raise InputError(f"there is no sheet {sheet!r}; choose from {[p.title for p in pages]}")
    tops = (page.iter_rows(max_row=MAX_TITLE_ROWS, values_only=True) for page in pages)
    scores = [max((likeness(_as_text(row)) for row in top), default=0) for top in tops]
    best = [page for page, score in zip(pages, scores, strict=True) if score == max(scores)]
    if len(best) > 1 and max(scores):
        raise InputError(
            f"the sheets {[p.title for p in best]} all hold rates; choose with --sheet"
        )
    return best[0]


def _restore_percent_signs(rows: list[list[Any]], header: Header, page: Any) -> None:
    """A cell shown as 5% holds 0.05, which under a header like 'QX (%)' would be scaled twice."""
    doubtful = {
        column
        for rate, column in header.columns.items()
        if header.in_percent(column)
        and any(isinstance(row[column], float) and row[column] <= upper_bound(rate) for row in rows)
    }
    if not doubtful:
        return
    page.reset_dimensions()
    for row, cells in zip(rows, page.iter_rows(), strict=False):
        for column in doubtful.intersection(range(len(cells))):
            # A quoted or escaped sign is only decoration.
            shown = (cells[column].number_format or "").replace('"%"', "").replace("\\%", "")
            if "%" in shown and isinstance(row[column], float):
                row[column] = f"{Decimal(repr(row[column])) * 100:f}%"


def _as_text(row: Any) -> list[str]:
    return [cell if type(cell) is str else _cell_text(cell) for cell in row]


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ")
    return "" if cell is None else str(cell)
