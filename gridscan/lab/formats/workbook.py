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
from gridscan.lab.formats.cells import (
    MAX_CELLS,
    MAX_COLUMNS,
    MAX_ROWS,
    WIDEST_SHEET,
    Row,
    Special,
    as_shown,
    check_size,
    too_wide,
)
from gridscan.lab.formats.workbook_parts import (
    Archive,
    Texts,
    children,
    merged_ranges,
    related_parts,
    shared_texts,
    special_formats,
)

MAX_UNPACKED_BYTES = 1_000_000_000
_TRUE = ("1", "true")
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
            self.archive = archive = Archive(io.BytesIO(content))
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
                limit = MAX_UNPACKED_BYTES // 10**6
                raise InputError(f"the workbook unpacks to over the limit of {limit} MB")
            book = dict(related_parts(archive, "").values())["officeDocument"]
            links = related_parts(archive, book)
            settings, sheets = children(archive, book, "workbook", "sheets")
            setting = {name: value for each in settings for name, value in each.items()}
            self.from_1904 = setting.get("date1904") in _TRUE
            # Libraries that write formulas but cannot calculate them say so in one of these ways.
            self.is_calculated = setting.get("fullCalcOnLoad") not in _TRUE and all(
                setting.get(name, "1") in _TRUE for name in ("calcOnSave", "calcCompleted")
            )

            self.sheets = {}  # the part of each, by its name
            for sheet in sheets:
                (link,) = [value for name, value in sheet.items() if name.endswith(":id")]
                if links[link][0] == "worksheet":
                    self.sheets[sheet["name"]] = links[link][1]
            self.hidden = [s["name"] for s in sheets if s.get("state", "visible") != "visible"]
            self.hidden_rows: dict[str, int] = {}  # the first that was read of each sheet
            usual = {kind: f"xl/{kind}.xml" for kind in ("styles", "sharedStrings")}
            parts = {kind: name for kind, name in usual.items() if name.lower() in archive.parts}
            parts |= dict(links.values())
            self.formats = special_formats(archive, parts["styles"]) if "styles" in parts else {}
            texts = parts.get("sharedStrings", "")
            self.texts = shared_texts(archive, texts) if texts.lower() in archive.parts else []
        if not self.sheets:
            raise InputError("the workbook has no sheet of cells")

    def rows(self, sheet: str) -> Iterator[Row]:
        """From the first row on, read only as far as they are asked for."""
        with _as_input_errors():
            cells, next_number = _Cells(self, sheet), 1
            for _ in cells.parse_in_steps(self.archive, self.sheets[sheet]):
                for number, row in cells.take_finished_rows():
                    if number < next_number:
                        raise ValueError(f"its row {number} is out of order")
                    yield from ([] for _ in range(number - next_number))
                    yield row
                    next_number = number + 1


class _Cells(Texts):
    def __init__(self, book: Workbook, sheet: str) -> None:
        super().__init__()
        self.book, self.sheet = book, sheet
        self.ranges = merged_ranges(book.archive, book.sheets[sheet])
        self.repeats: list[tuple[int, int, int, Special]] = []  # last row, columns, and cell
        self.finished: list[tuple[int, Row]] = []
        self.row: Row = []
        self.row_number = self.column = self.widest = 0
        self.attributes: dict[str, str] = {}
        self.value: str | None = None
        self.formula: str | None = None
        self.is_hidden = False

    def take_finished_rows(self) -> list[tuple[int, Row]]:
        rows, self.finished = self.finished, []
        return rows

    def start(self, name: str, attributes: dict[str, str]) -> None:
        self.characters.clear()
        name = name.rpartition(":")[2]
        if name == "c":
            self.attributes, self.value, self.formula = attributes, None, None
            letters = attributes.get("r", "").rstrip("0123456789")
            self.column = _column_number(letters) if letters else self.column + 1
        elif name == "row":
            self.row_number, self.column = int(attributes.get("r", self.row_number + 1)), 0
            self.is_hidden = attributes.get("hidden") in _TRUE
        elif name == "f" and attributes.get("t") == "array" and not self.book.is_calculated:
            first, _, last = attributes["ref"].partition(":")  # its other cells hold a plain 0
            self.ranges[first] = last
        elif name != "v":
            super().start(name, attributes)

    def end(self, name: str) -> None:
        name = name.rpartition(":")[2]
        if name == "v":
            self.value = "".join(self.characters)
        elif name == "f":
            self.formula = "".join(self.characters)
        elif name == "c":
            if text := self._text():
                self._put(text)
        elif name == "row":
            if self.row:
                self._finish_row()
        else:
            super().end(name)

    def _finish_row(self) -> None:
        self.repeats = [each for each in self.repeats if each[0] >= self.row_number]
        if len(self.repeats) > WIDEST_SHEET:
            raise ValueError("its merged cells overlap")
        for _, start, stop, cell in self.repeats:
            self.row += [""] * (stop - len(self.row))
            self.row[start:stop] = [own if own == cell else cell for own in self.row[start:stop]]
        if self.is_hidden:
            self.book.hidden_rows.setdefault(self.sheet, self.row_number)
        self.finished.append((self.row_number, self.row))
        self.row = []

    def _put(self, text: str) -> None:
        self.widest = max(self.widest, self.column)
        if self.row_number > MAX_ROWS or self.row_number * self.widest > MAX_CELLS:
            where = f", with a cell in row {self.row_number:,} and one in column {self.widest:,}"
            check_size(self.row_number, self.widest, where)
        if not 0 < self.column <= WIDEST_SHEET:
            raise too_wide(self.row_number)
        self.row += [""] * (self.column - len(self.row))
        self.row[self.column - 1] = text
        if last := self.ranges.get(self.attributes.get("r", "")):
            letters = last.rstrip("0123456789")
            stop = min(_column_number(letters), MAX_COLUMNS)
            cell = Special(text, as_shown(text), is_repeated=True)
            self.repeats.append((int(last[len(letters) :]), self.column - 1, stop, cell))

    def _text(self) -> str:
        kind, value = self.attributes.get("t", "n"), (self.value or "").strip()
        has_value = self.runs or value or (kind == "str" and self.value is not None)
        if self.formula is not None and not (has_value and self.book.is_calculated):
            self.take_text()
            return Special(f"a formula with no saved value: ={self.formula[:40]}")
        if kind == "e":
            return Special(value or "an error")
        if kind == "inlineStr" or self.runs:
            return self.take_text()
        if not value:
            return ""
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
