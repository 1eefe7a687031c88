"""A text file's bytes as text, and that as the rows of a table."""

import codecs
import contextlib
import importlib.util
import io
import itertools
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from gridscan._errors import InputError
from gridscan.lab.formats.cells import (
    COMMENT,
    MAX_TITLE_ROWS,
    WIDEST_SHEET,
    Row,
    check_size,
    is_a_number,
    too_wide,
)
from gridscan.lab.measured import Guess

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = {
    "cp1252": "Windows-1252",
    "cp1251": "Cyrillic (cp1251)",
    "koi8-r": "Cyrillic (koi8-r)",
    "gb18030": "Chinese (gb18030)",
    "big5hkscs": "Chinese (big5hkscs)",
    "cp932": "Japanese (cp932)",
    "euc_jis_2004": "Japanese (euc_jis_2004)",
    "cp949": "Korean (cp949)",
}
_SAMPLE_WORDS = 5000
_FENCE_OR_RULE = re.compile(
    r"^[ \t]*+((```|~~~)\w*+|(?=[^\n]{0,200}\|)[-|: ]{5,}+)[ \t,;]*+(?=\r?$)", re.M
)
_STRAY = re.compile("[\udc80-\udcff]")
# Accents and common signs, one or two at a time, which are too little for a detector to go on.
_WESTERN = re.compile("([\x00-\x7f]|[À-ÿœŒ°µ±§£€²³·\xa0\u2013-\u2026]{1,2}+(?![^\x00-\x7f]))*+")

_DELIMITERS = "\t;,|"
_END = "\0"  # no text holds this, so a last row made of it shows whether a quote was left open
_LINE_END = re.compile("\r\n?|\n")
_PIECE = 1 << 20  # characters that are split into lines at a time
_LONGEST_ROW = 10 * _PIECE


# The csv module's limit on a field holds for the whole process, so this is a copy with its own.
_CSV_MODULE: Any = importlib.util.find_spec("_csv")
_csv: Any = importlib.util.module_from_spec(_CSV_MODULE)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with open(path, "rb") as file:
            # A pipe has no size to check beforehand.
            content = b"" if (size := path.stat().st_size) > limit else file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    if max(size, len(content)) > limit:
        raise InputError(f"the file is too large; the limit is {limit // 10**6} MB")
    return content


def decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    """Follow `encoding`, or what the file marks, or else try UTF-8 and then guess."""
    chosen = encoding or _marked_encoding(content)
    try:
        try:
            text = content.decode(chosen or "utf-8")
        except UnicodeDecodeError:
            if encoding or chosen not in (None, "utf-8"):
                raise
            text, how = _guess(content, marked=bool(chosen))
            advice = "rates are not affected, but if labels look wrong, see --encoding"
            notes.append(Guess(f"the file {how}; {advice}"))
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except UnicodeError as error:
        raise InputError(
            f"cannot decode it ({error}); name its code page with --encoding"
        ) from None
    if "\0" in text.rstrip("\0"):
        raise InputError(
            "it is not a text file; save it as CSV, TSV, xlsx or JSON, as pandas' to_csv does"
        )
    return text.lstrip("\ufeff").rstrip("\0\x1a")


def _guess(content: bytes, *, marked: bool) -> tuple[str, str]:
    """The text of what is not valid UTF-8, and how it was read."""
    text = content.decode("utf-8", "surrogateescape")
    # Only these say anything of the code page, and among the numbers they would be lost.
    words = re.finditer(r"[^\x00-\x2f;]*+", text)
    sample = " ".join(itertools.islice((w[0] for w in words if not w[0].isascii()), _SAMPLE_WORDS))
    stray = len(_STRAY.findall(sample))
    if marked or len(re.findall(r"[^\x00-\x7f]", sample)) >= 2 * stray:
        as_windows = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
        return text.translate(as_windows), "is UTF-8 but for stray bytes, read as Windows-1252"
    foreign, page = sample.encode("utf-8", "surrogateescape"), "cp1252"
    if not _WESTERN.fullmatch(foreign.decode(page, "replace")):
        import chardet

        found = chardet.detect(foreign, include_encodings=_CODE_PAGES, compat_names=False)
        page = found["encoding"] if found["encoding"] in _CODE_PAGES else page
    return content.decode(page, "replace"), f"is not UTF-8, and was read as {_CODE_PAGES[page]}"


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 with no mark still shows itself: every other byte of plain text is zero.
    even, odd = content[:400:2], content[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


def without_markdown(text: str) -> str:
    """Of a table that was pasted from a page, with its fences and rules left as empty lines."""
    if any(mark in text for mark in ("```", "~~~", "---")):
        return _FENCE_OR_RULE.sub("", text)
    return text


_CSV_MODULE.loader.exec_module(_csv)
_csv.field_size_limit(_LONGEST_ROW)


def delimited_rows(text: str, fit: Callable[[list[Row]], Any]) -> Iterator[Row]:
    """With the delimiter under which the first rows have the highest `fit`, or else spaces."""
    tops = {each: _top(_rows(text[:_PIECE], each)) for each in _DELIMITERS}
    delimiter = max(tops, key=lambda each: (fit(tops[each]), max(map(len, tops[each]), default=0)))
    top, spaced = tops[delimiter], _top(_spaced_rows(text[:_PIECE]))
    is_one_column = all(len(row) < 2 for row in top)
    is_spaced = not fit(top).is_complete and (fit(spaced).is_complete or is_one_column)
    top = spaced if is_spaced else top

    lines = max(text.count("\n"), text.count("\r")) + (not text.endswith(("\n", "\r")))
    titles = [number for number, row in enumerate(top, 1) if not any(map(is_a_number, row))]
    filled_cells = [sum(map(bool, row)) for row in top if any(row)]
    check_size(lines - max(titles, default=0), min(filled_cells[-10:], default=1))
    return _spaced_rows(text) if is_spaced else _rows(text, delimiter)


def _top(rows: Iterator[Row]) -> list[Row]:
    top: list[Row] = []
    with contextlib.suppress(InputError):  # perhaps only with this one; the chosen is read again
        top.extend(itertools.islice(rows, MAX_TITLE_ROWS))
    return top


def _spaced_rows(text: str) -> Iterator[Row]:
    """Unless the columns are aligned, a gap would move the cells after it, so none may have one."""
    lines = text.splitlines() if len(text) < _PIECE else []
    if len(set(map(len, lines))) == 1:
        outline = "".join(map(max, zip(*lines, strict=True)))  # blank where every line is
        spans = [slice(*column.span()) for column in re.finditer(r"\S+", outline)]
        header, *rows = ([line[span].strip() for span in spans] for line in lines)
        if rows and not any([*header[:1], *rows[0][1:]]):  # pandas puts the index's name below
            header[:1], rows[0] = rows[0][:1], []
        yield from (header, *rows)
        return
    width, in_data = 0, False
    for number, row in enumerate(_rows(text, " "), 1):
        cells = [cell for cell in row if cell]
        is_comment = bool(cells and COMMENT.match(cells[0]))
        if is_comment and cells[0] == "#" and cells[1:]:
            cells[:2] = [f"#{cells[1]}" if in_data else cells[1]]
        if not is_comment and any(map(is_a_number, cells)):
            if width and len(cells) != width:
                raise InputError(
                    f"row {number} has {len(cells)} cells and not {width}; where spaces part "
                    "them, none may be empty or hold a space"
                )
            in_data = True
        if cells and not (is_comment and in_data):
            width = len(cells)
        yield cells


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    number = 0

    def pieces() -> Iterator[io.StringIO]:
        start = row_began = rows_before = 0
        while start < len(text):
            if number > rows_before:
                row_began, rows_before = start, number
            line_end = _LINE_END.search(text, start + _PIECE)
            stop = line_end.end() if line_end else len(text)
            if stop - row_began > _LONGEST_ROW:
                raise InputError(f"a row is too long; the limit is {_LONGEST_ROW:,} characters")
            yield io.StringIO(text[start:stop], newline="")
            start = stop

    lines = itertools.chain(itertools.chain.from_iterable(pieces()), [_END])
    reader = _csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for number, row in enumerate(reader, 1):
            if len(row) > WIDEST_SHEET:
                raise too_wide(number)
            if row and row[-1].endswith(_END):
                if row == [_END]:
                    return
                raise InputError(f"row {number}: a quotation mark is opened and never closed")
            yield row
    except _csv.Error as error:
        raise InputError(f"row {number + 1}: {error}; is a quotation mark left open?") from None
