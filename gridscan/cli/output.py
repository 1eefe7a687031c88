"""Results to standard output and messages to standard error. Text is never taken as markup."""

import json
import math
import re
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from gridscan.question.steps import marked

FAILED = 1
BAD_INPUT = 2
_UNLIMITED_WIDTH = 100_000
_GAP = 3  # between columns
_LONGEST_SETTING = 100  # characters

# Characters with which text could move the cursor, recolour the terminal or reverse a line.
CONTROL = r"[\x00-\x08\x0a-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]"


def printable(text: str) -> str:
    escaped = re.sub(CONTROL, lambda match: repr(match[0])[1:-1], text)
    encoding = sys.stdout.encoding or "utf-8"
    return escaped.encode(encoding, "backslashreplace").decode(encoding)


def tell(message: str) -> None:
    print(f"gridscan: {printable(message)}", file=sys.stderr, flush=True)


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_strict(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(value: Any) -> None:
    print(json.dumps(_strict(value), indent=2, allow_nan=False))


def cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(map(cell, value))
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, float):
        return f"{value:.9g}"
    return f"{value:,}" if isinstance(value, int) else printable(str(value))


def setting_text(value: Any) -> str:
    """A job's setting on one line. A long axis is given by its length and its ends."""
    text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
    if isinstance(value, str) and len(text) > _LONGEST_SETTING:
        entries = text.split(",")
        text = f"{len(entries):,} values, from {entries[0]} to {entries[-1]}"
    return text if len(text) <= _LONGEST_SETTING else f"{text[:_LONGEST_SETTING]}..."


def print_table(
    header: Sequence[str] | None, rows: Iterable[Sequence[Any]], title: str = "", remarks: str = ""
) -> None:
    """On a terminal, columns that do not fit go on below, with the first one repeated."""
    from rich import box
    from rich.cells import cell_len
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    # In a log or a pipe, a row stays on one line.
    console = Console(width=None if sys.stdout.isatty() else _UNLIMITED_WIDTH, highlight=False)
    lines = [list(map(cell, row)) for row in [*([header] if header else []), *rows]]
    widths = [
        min(max(map(cell_len, each)), console.width // 3) for each in zip(*lines, strict=True)
    ]
    groups = [[0]]
    for column, width in enumerate(widths[1:], 1):
        if sum(widths[each] + _GAP for each in groups[-1]) + width > console.width:
            groups.append([0])
        groups[-1].append(column)
    if title:
        console.print(Text(printable(title), "bold"))
    for number, group in enumerate(groups):
        columns = (Column(Text(lines[0][each]), overflow="fold") for each in group)
        style: Any = {"box": box.SIMPLE_HEAD} if header else {"box": None, "show_header": False}
        table = Table(*columns, show_edge=False, pad_edge=False, **style)
        for line in lines[bool(header) :]:
            table.add_row(*(Text(line[each]) for each in group))
        if number:
            console.print()
        with console.capture() as drawn:
            console.print(table)
        print(*(line.rstrip() for line in drawn.get().splitlines()), sep="\n")
    if remarks:
        print_text("\n" + remarks)


def print_text(text: str, *, width: int = 100) -> None:
    if sys.stdout.isatty():
        width = min(shutil.get_terminal_size().columns, width)
    print(*(textwrap.fill(printable(line), width) for line in text.split("\n")), sep="\n")


def print_facts(facts: dict[str, Any]) -> None:
    """A name that has a space is in words already, and is left as it is."""
    names = [name if " " in name else name.replace("_", " ") for name in facts]
    print_table(None, zip(names, facts.values(), strict=True))


def hint(
    own: Any, other: Any, saying: Callable[[int], tuple[str, str, str]], *, clearly: float = 1.1
) -> str:
    """One line, about the point at which the `other` results gain the most over one's `own`.

    `saying` gives that point's way to gain, what it would then come to, and the flags to see.
    """
    with np.errstate(invalid="ignore"):  # both may be infinite
        gains = np.ravel(other) - clearly * np.ravel(own)
    if not (gains > 0).any():
        return ""
    point = int(np.nanargmax(gains))
    way, outcome, flags = saying(point)
    amounts = {"own": np.ravel(own)[point], "other": np.ravel(other)[point]}
    return f"With {way} {outcome.format(**amounts)}; see {flags}."


def steps_in_words(name: str, exact: bool = True) -> str:
    return "no steps" if name == "none" else f"the steps {marked(name, exact)}"
