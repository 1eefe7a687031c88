"""A text file's bytes as text, and that as the rows of a table."""

import contextlib
import importlib.util
import io
import itertools
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import chardet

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

_FENCE_OR_RULE = re.compile(
    r"^[ \t]*+((```|~~~)\w*+|(?=[^\n]{0,200}\|)[-|: ]{5,}+)[ \t,;]*+(?=\r?$)", re.M
)

_DETECTED: dict[str, Any] = {"encoding_era": chardet.EncodingEra.MODERN_WEB, "compat_names": False}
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
    """In the `encoding` that is given, or else in the one that chardet finds."""
    chosen = (
        encoding or chardet.detect(content, max_bytes=len(content) + 1, **_DETECTED)["encoding"]
    )
    try:
        text = content.decode(chosen) if chosen else "\0"
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except UnicodeError as error:
        raise InputError(
            f"cannot decode it ({error}); name its code page with --encoding"
        ) from None
    if "\0" in text:
        raise InputError(
            "it is not a text file; save it as CSV, TSV, xlsx or JSON, as pandas' to_csv does, or "
            "name its --encoding"
        )
    if not encoding and not str(chosen).startswith(("ascii", "utf")):
        advice = "if labels look wrong, see --encoding"
        notes.append(Guess(f"the file is not UTF-8, and was read as {chosen}; {advice}"))
    return text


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
