"""The rows of an xlsx workbook, which openpyxl reads, with each cell as it is shown."""

import datetime
import io
import operator
import re
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import openpyxl

from gridscan._errors import InputError
from gridscan.lab.formats.cells import MAX_BYTES, MAX_COLUMNS, Row, Special, as_shown, check_size

MAX_UNPACKED_BYTES = 50_000_000  # openpyxl takes some thirty times as much memory

# Libraries that write formulas but cannot calculate them say so in one of these ways.
_NOT_CALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"|calc(OnSave|Completed)="(0|false)"')
_PARTS = re.compile(r'"[^"]*"|\[[^]]*\]|[\\_*].|.', re.S)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=)\s*([-+]?[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?)\s*\]")
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}
_SIGNS = {"%": "%", "\N{FULLWIDTH PERCENT SIGN}": "%", "\N{SMALL PERCENT SIGN}": "%", "‰": "‰"}


class Workbook:
    def __init__(self, content: bytes) -> None:
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of the features that openpyxl leaves out
                if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
                    limit = MAX_UNPACKED_BYTES // 10**6
                    raise ValueError(f"it unpacks to over the limit of {limit} MB; save it as CSV")
                self._written = openpyxl.load_workbook(io.BytesIO(content), keep_links=False)
                self._saved = None  # the values of its formulas
                cells = (cell for sheet in self._written for cell in sheet._cells.values())
                is_calculated = not _NOT_CALCULATED.search(archive.read("xl/workbook.xml"))
                if is_calculated and any(cell.data_type == "f" for cell in cells):
                    self._saved = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
        except Exception as error:  # of any kind, from a damaged file
            cause = str(error)[:200] or "it is cut short"
            raise InputError(f"it is not a readable xlsx workbook ({cause})") from None
        self.sheets = [sheet.title for sheet in self._written]
        self.hidden = [sheet.title for sheet in self._written if sheet.sheet_state != "visible"]
        if not self.sheets:
            raise InputError(
                "the workbook has no sheet of cells; save it as plain xlsx, not Strict"
            )

    def first_hidden_row(self, name: str) -> int | None:
        heights = self._written[name].row_dimensions
        return min((row for row, _ in self._texts(name) if heights[row].hidden), default=None)

    def rows(self, name: str) -> Iterator[Row]:
        rows: dict[int, Row] = {}
        for (number, column), text in sorted(self._texts(name).items()):
            row = rows.setdefault(number, [])
            row += [*[""] * (column - 1 - len(row)), text]
        return (rows.get(number, []) for number in range(1, max(rows, default=0) + 1))

    def _texts(self, name: str) -> dict[tuple[int, int], str]:
        """By row and column. A merged cell stands for all that it covers, in rows with any text."""
        sheet = self._written[name]
        # The public iterators would fill in every cell up to the last one that has a format.
        texts = {at: text for at, cell in sheet._cells.items() if (text := self._text(cell))}
        rows = {row for row, _ in texts}
        last, widest = max(rows, default=0), max((column for _, column in texts), default=0)
        check_size(last, widest, f", with a cell in row {last:,} and one in column {widest:,}")
        if sum(map(len, texts.values())) > MAX_BYTES:
            raise InputError(f"its cells hold too much text; the limit is {MAX_BYTES // 10**6} MB")
        spans = [] if self._saved else list(sheet.array_formulae.values())  # which hold a plain 0
        for span in [*map(str, sheet.merged_cells.ranges), *spans]:
            first, *others = openpyxl.worksheet.cell_range.CellRange(span).cells
            if text := texts.get(first, ""):
                repeated = Special(text, as_shown(text), is_repeated=True)
                texts |= {at: repeated for at in others if at[0] in rows and at[1] <= MAX_COLUMNS}
        return texts

    def _text(self, cell: Any) -> str:
        if cell.data_type == "f":
            formula = str(getattr(cell.value, "text", cell.value))
            cell = self._saved and self._saved[cell.parent.title][cell.coordinate]
            if not cell or (cell.value is None and cell.data_type != "str"):
                return Special(f"a formula with no saved value: {formula[:41]}")
        value = cell.value
        if cell.data_type == "e":
            return Special(value or "an error")
        if type(value) in (int, float):
            text = repr(float(value)).removesuffix(".0")
            shown = _with_its_sign(float(value), cell.number_format)
            return Special(text, shown) if shown else text
        if isinstance(value, datetime.datetime) and value.time() == datetime.time():
            return str(value.date())
        return "" if value is None else str(value)


def _with_its_sign(value: float, number_format: str) -> str | None:
    """The number with all its digits, if its format shows it with a sign such as %."""
    if _SIGNS.keys().isdisjoint(number_format):
        return None
    parts = _section_for(value, number_format)
    if "%" in parts:  # with no quotes, it also scales the number
        return f"{Decimal(repr(value)) * 100:f}%"
    # After _ or *, a sign only sets the width of a gap or fills one.
    printed = "".join(part for part in parts if part[0] not in "_*")
    signs = [_SIGNS[character] for character in printed if character in _SIGNS]
    return f"{Decimal(repr(value)):f}{signs[0]}" if signs else None


def _section_for(value: float, number_format: str) -> list[str]:
    """A format has up to three for numbers: by their sign, or by conditions of its own."""
    sections: list[list[str]] = [[]]
    for part in _PARTS.findall(number_format[:1000]):
        if part == ";":
            sections.append([])
        else:
            sections[-1].append(part)
    conditions = [_CONDITION.search("".join(parts)) for parts in sections[:3]]
    if not any(conditions):
        position = 0 if value > 0 else 1 if value < 0 else 2
        return sections[position if position < len(sections) else 0]
    for position, found in enumerate(conditions):
        if _COMPARISONS[found[1]](value, float(found[2])) if found else position:
            return sections[position]
    return [] if conditions[0] else sections[0]
