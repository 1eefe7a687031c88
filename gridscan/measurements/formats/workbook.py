"""The rows of an xlsx workbook.

No library does this within our limits. Calamine gives no number formats, and aborts the process on
one far cell. openpyxl cannot read Strict OOXML, and needs two passes to see that a formula has no
value.
"""

import contextlib
import functools
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from xml.parsers.expat import ExpatError

from gridscan._errors import InputError
from gridscan.measurements.formats.cells import Row
from gridscan.measurements.formats.limits import (
    MAX_CELLS,
    MAX_ROWS,
    WIDEST_SHEET,
    check_size,
    too_wide,
)
from gridscan.measurements.formats.workbook_parts import (
    Texts,
    children,
    related_parts,
    shared_texts,
    special_formats,
)

MAX_UNPACKED_BYTES = 1_000_000_000
_NO_VALUE = "a formula with no saved value"
_UNREADABLE = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    ExpatError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,  # an encrypted part, or an unknown compression
    ValueError,
)


class Special(str):
    """The text of a cell that is shown otherwise: with a percent sign, or as an error."""

    shown: str

    def __new__(cls, text: str, shown: str) -> "Special":
        cell = super().__new__(cls, text)
        cell.shown = shown
        return cell


@contextlib.contextmanager
def _as_input_errors() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _UNREADABLE as error:
        cause = str(error)[:200] or "it is cut short"
        raise InputError(f"it is not a readable xlsx workbook ({cause})") from None


class Workbook:
    def __init__(self, content: bytes) -> None:
        with _as_input_errors():
            self.archive = archive = zipfile.ZipFile(io.BytesIO(content))
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
                limit = MAX_UNPACKED_BYTES // 10**6
                raise InputError(f"the workbook unpacks to over the limit of {limit} MB")
            book = dict(related_parts(archive, "").values())["officeDocument"]
            links = related_parts(archive, book)
            settings, sheets = children(archive, book, "workbook", "sheets")
            self.from_1904 = any(each.get("date1904") in ("1", "true") for each in settings)

            self.sheets = {}  # the part of each, by its name
            for sheet in sheets:
                (link,) = [value for name, value in sheet.items() if name.endswith(":id")]
                if links[link][0] == "worksheet":
                    self.sheets[sheet["name"]] = links[link][1]
            by_kind, present = dict(links.values()), set(archive.namelist())
            styles = by_kind.get("styles", "xl/styles.xml")
            texts = by_kind.get("sharedStrings", "xl/sharedStrings.xml")
            self.formats = special_formats(archive, styles) if styles in present else {}
            self.texts = shared_texts(archive, texts) if texts in present else []
        if not self.sheets:
            raise InputError("the workbook has no sheet of cells")

    def rows(self, sheet: str) -> Iterator[Row]:
        """From the first row on, read only as far as they are asked for."""
        cells, next_number = _Cells(self), 1
        with _as_input_errors():
            for _ in cells.parse_in_steps(self.archive, self.sheets[sheet]):
                for number, row in cells.take_finished_rows():
                    if number < next_number:
                        raise ValueError(f"its row {number} is out of order")
                    yield from ([] for _ in range(number - next_number))
                    yield row
                    next_number = number + 1


class _Cells(Texts):
    def __init__(self, book: Workbook) -> None:
        super().__init__()
        self.book = book
        self.finished: list[tuple[int, Row]] = []
        self.row: Row = []
        self.row_number = self.column = self.widest = 0
        self.attributes: dict[str, str] = {}
        self.value: str | None = None
        self.has_formula = False

    def take_finished_rows(self) -> list[tuple[int, Row]]:
        rows, self.finished = self.finished, []
        return rows

    def start(self, name: str, attributes: dict[str, str]) -> None:
        self.characters.clear()
        name = name.rpartition(":")[2]
        if name == "c":
            self.attributes, self.value, self.has_formula = attributes, None, False
            letters = attributes.get("r", "").rstrip("0123456789")
            self.column = _column_number(letters) if letters else self.column + 1
        elif name == "row":
            self.row_number, self.column = int(attributes.get("r", self.row_number + 1)), 0
        elif name != "v":
            self.has_formula |= name == "f"
            super().start(name, attributes)

    def end(self, name: str) -> None:
        name = name.rpartition(":")[2]
        if name == "v":
            self.value = "".join(self.characters)
        elif name == "c":
            text = self._text()
            if text or isinstance(text, Special):
                self._put(text)
        elif name == "row":
            if self.row:
                self.finished.append((self.row_number, self.row))
                self.row = []
        else:
            super().end(name)

    def _put(self, text: str) -> None:
        self.widest = max(self.widest, self.column)
        if self.row_number > MAX_ROWS or self.row_number * self.widest > MAX_CELLS:
            where = f", with a cell in row {self.row_number:,} and one in column {self.widest:,}"
            check_size(self.row_number, self.widest, where)
        if not 0 < self.column <= WIDEST_SHEET:
            raise too_wide(self.row_number)
        self.row += [""] * (self.column - len(self.row))
        self.row[self.column - 1] = text

    def _text(self) -> str:
        kind, value = self.attributes.get("t", "n"), (self.value or "").strip()
        if kind == "e":
            return Special("", value or "an error")
        if kind == "inlineStr" or self.runs:
            return self.take_text()
        if not value:
            gave_empty_text = kind == "str" and self.value is not None
            return Special("", _NO_VALUE) if self.has_formula and not gave_empty_text else ""
        if kind == "s":
            return self.counted(self.book.texts[int(value)])
        if kind == "b":
            return str(value not in ("0", "false"))
        if kind == "n":
            with contextlib.suppress(ValueError):
                return self._number(float(value))
        return self.counted(value.replace("T", " ") if kind == "d" else value)

    def _number(self, value: float) -> str:
        text = repr(value).removesuffix(".0")
        if (special := self.book.formats.get(self.attributes.get("s", "0"))) is None:
            return text
        if shown := special.with_its_sign(value):
            return Special(text, shown)
        return special.as_time(value, from_1904=self.book.from_1904) or text


@functools.lru_cache(maxsize=WIDEST_SHEET)
def _column_number(letters: str) -> int:
    """A is 1."""
    number = 0
    for letter in letters[:4].upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number
