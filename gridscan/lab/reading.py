"""What reading any table takes: finding the file's format and its sheet, and trying options."""

import functools
import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from gridscan._errors import InputError
from gridscan.lab.formats.cells import MAX_TITLE_ROWS, Row
from gridscan.lab.formats.json_tree import parse_json
from gridscan.lab.formats.text import decode, delimited_rows, read_bytes, without_markdown
from gridscan.lab.measured import Doubt, listed
from gridscan.lab.options import FileOptions

if TYPE_CHECKING:
    from gridscan.lab.formats.workbook import Workbook

Read = Callable[[FileOptions, list[str]], Any]  # with some options, adding to some notes

_MOST_TRIALS = 12  # of options to propose, since each reads the whole file again


class Reader(NamedTuple):
    """One kind of content. Its functions also take the options, and the last two the notes."""

    content: str  # in words
    most_bytes: int
    # Of a table's first rows. The greater is the likelier table, and says if it `is_complete`.
    layout_of: Callable[[Sequence[Row], FileOptions], Any]
    from_rows: Callable[..., Any]  # which is told the `sheet`, if they come from one
    from_tree: Callable[[Any, FileOptions, list[str]], Any]


def with_trials(
    options: FileOptions, remarks_with: Callable[[FileOptions], list[str] | None]
) -> FileOptions:
    """Options that try any advice on the file first. `remarks_with` may raise an InputError."""
    trials: dict[FileOptions, list[str] | None] = {}

    def trial(others: FileOptions) -> list[str] | None:
        if others not in trials and len(trials) < _MOST_TRIALS:
            trials[others] = None  # unless the reading succeeds
            trials[others] = remarks_with(others)
        return trials.get(others)

    return replace(options, trial=trial)


def reading_of(path: Path, reader: Reader, options: FileOptions, notes: list[str]) -> Read:
    content = read_bytes(path, reader.most_bytes)
    if content.startswith(b"PK\x03\x04"):
        from gridscan.lab.formats.workbook import Workbook  # a text need not wait for openpyxl

        return functools.partial(_read_workbook, Workbook(content), reader)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            "it is an old .xls or a password-protected workbook; save it as plain xlsx"
        )
    if options.sheet is not None:
        raise InputError("--sheet is for xlsx workbooks, and this is not one")
    text = without_markdown(decode(content, options.encoding, notes))
    if path.suffix.lower() == ".json" or re.match(r"\s*+(\[\s*+)?\{", text):
        return functools.partial(reader.from_tree, parse_json(text))
    return functools.partial(_read_text, text, reader)


def _read_text(text: str, reader: Reader, options: FileOptions, notes: list[str]) -> Any:
    rows = delimited_rows(text, lambda top: reader.layout_of(top, options))
    return reader.from_rows(rows, options, notes)


def _read_workbook(book: "Workbook", reader: Reader, options: FileOptions, notes: list[str]) -> Any:
    if options.sheet is not None and options.sheet not in book.sheets:
        known = listed(book.sheets)
        raise InputError(f"there is no sheet {options.sheet!r}; choose from {known}")
    sheet = options.sheet or _choose_sheet(book, reader, options, notes)
    found = reader.from_rows(book.rows(sheet), options, notes, sheet=sheet)
    if options.sheet is None and (hidden := book.first_hidden_row(sheet)):
        cause = f"row {hidden} is hidden, but was read"
        notes.append(Doubt(options.with_advice(cause, {"if that is right": {"sheet": sheet}})))
    return found


def _choose_sheet(book: "Workbook", reader: Reader, options: FileOptions, notes: list[str]) -> str:
    """The visible one that holds what is looked for."""
    names = [name for name in book.sheets if name not in book.hidden]
    layouts, errors = {}, {}
    for name in book.sheets if book.hidden or names[1:] else ():
        try:
            top = list(itertools.islice(book.rows(name), MAX_TITLE_ROWS))
            layouts[name] = reader.layout_of(top, options)
        except InputError as error:
            errors[name] = error
    holding = [name for name, layout in layouts.items() if layout.is_complete]
    if not names or (holding and not set(holding) & set(names)):
        raise InputError(
            f"no visible sheet holds {reader.content} under known names, and "
            f"{listed(book.hidden)} is hidden; see --column and --sheet"
        )
    if errors and not holding:
        raise next(iter(errors.values()))
    visible = {name: layouts[name] for name in names if name in layouts}
    best = [name for name in visible if visible[name] == max(visible.values())] or names
    ways = {f"for {best[0]!r}": {"sheet": best[0]}}
    if holding and best[1:]:
        cause = f"the sheets {listed(best)} all hold {reader.content}, so --sheet must choose"
        raise InputError(options.with_advice(cause, ways))
    if others := [name for name in [*holding, *errors] if name != best[0]]:
        cause = f"the sheet {best[0]!r} was read, and not {listed(others)}"
        is_plain = set(others) <= set(book.hidden)
        notes.append(cause if is_plain else Doubt(options.with_advice(cause, ways)))
    return best[0]
