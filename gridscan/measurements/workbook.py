"""The rows of an xlsx workbook, as its cells are shown."""

import datetime
import io
import itertools
import zipfile
import zlib
from collections.abc import Iterator
from decimal import Decimal
from typing import Any
from xml.parsers.expat import ExpatError

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from gridscan._errors import InputError
from gridscan.measurements.cells import check_size
from gridscan.measurements.headers import MAX_TITLE_ROWS, Header, find_header
from gridscan.measurements.layouts import layout_of
from gridscan.measurements.records import Guess, Options, listed
from gridscan.measurements.workbook_xml import LABELLED, SCALED, visit_special_cells

MAX_UNPACKED_BYTES = 1_000_000_000
_UNREADABLE = (
    zipfile.BadZipFile, zlib.error, CalamineError, ExpatError, LookupError, ValueError, OSError,
    SyntaxError,
)  # fmt: skip


def workbook_rows(content: bytes, options: Options, notes: list[str]) -> Iterator[list[str]]:
    """From the named sheet, or the only one with measurements."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
            limit = MAX_UNPACKED_BYTES // 10**6
            raise InputError(f"the workbook unpacks to over the limit of {limit} MB")
        page = _choose(CalamineWorkbook.from_filelike(io.BytesIO(content)), options.sheet, notes)
        check_size(*(last + 1 for last in page.end or (0, 0)))
        rows = page.to_python(skip_empty_area=False)
        _show_special_cells(archive, page.name, rows, _header(rows, options))
    except InputError:
        raise
    except _UNREADABLE as error:
        raise InputError(f"it is not a readable xlsx workbook ({error})") from None
    return map(_as_text, rows)


def _choose(book: CalamineWorkbook, sheet: str | None, notes: list[str]) -> Any:
    names = [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    if sheet is not None and sheet not in names:
        raise InputError(f"there is no sheet {sheet!r}; choose from {listed(names)}")
    if sheet is not None or len(names) == 1:
        return book.get_sheet_by_name(sheet or names[0])
    layouts, errors = {}, {}
    for name in names:
        try:
            top = book.get_sheet_by_name(name).to_python(
                skip_empty_area=False, nrows=MAX_TITLE_ROWS
            )
            layouts[name] = layout_of(list(map(_as_text, top)))
        except CalamineError as error:
            errors[name] = error
    holding = [name for name, layout in layouts.items() if layout.rates or layout.coincidences]
    if errors and not holding:
        raise next(iter(errors.values()))
    best = [name for name in layouts if layouts[name] == max(layouts.values())]
    if holding and len(best) > 1:
        raise InputError(f"the sheets {listed(best)} all hold measurements; choose with --sheet")
    if others := [name for name in [*holding, *errors] if name != best[0]]:
        notes.append(
            Guess(f"the sheet {best[0]!r} was read, and not {listed(others)}; see --sheet")
        )
    return book.get_sheet_by_name(best[0])


def _header(rows: list[list[Any]], options: Options) -> Header | None:
    top = list(map(_as_text, rows[: MAX_TITLE_ROWS + 1]))
    if layout_of(top[:MAX_TITLE_ROWS]).coincidences:
        return None
    header = find_header(top[:MAX_TITLE_ROWS], options.parties)
    return header.with_units(next(itertools.islice(top, header.row, None), [])) or header


def _show_special_cells(
    archive: zipfile.ZipFile, sheet: str, rows: list[list[Any]], header: Header | None
) -> None:
    """Put in the errors, and the percent signs, that the values alone leave out."""
    columns = {each: header.in_percent(each) for each in header.columns.values()} if header else {}

    def show(row: int, column: int, what: str) -> None:
        if header and (row < header.row or column not in columns):
            return
        if what not in (SCALED, LABELLED):
            check_size(row + 1, column + 1)
            rows.extend([] for _ in range(row + 1 - len(rows)))
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = what
        elif type(value := rows[row][column]) in (int, float):
            # A cell shown as 5% holds 0.05, which under 'QX (%)' must not be scaled again.
            if what == SCALED and columns.get(column):
                rows[row][column] = f"{Decimal(repr(value)) * 100:f}%"
            elif what == LABELLED:
                rows[row][column] = f"{Decimal(repr(value)):f}%"

    visit_special_cells(archive, sheet, show)


def _as_text(row: Any) -> list[str]:
    return [cell if type(cell) is str else _cell_text(cell) for cell in row]


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ")
    return "" if cell is None else str(cell)
