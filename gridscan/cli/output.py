"""Results to standard output and messages to standard error. Text is never taken as markup."""

import json
import math
import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any

FAILED = 1
BAD_INPUT = 2
_UNLIMITED_WIDTH = 100_000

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


def print_table(
    header: Sequence[str] | None, rows: Iterable[Sequence[Any]], title: str = "", remarks: str = ""
) -> None:
    import textwrap

    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    cells = [[Text(cell(value)) for value in row] for row in rows]
    table = Table(
        box=box.SIMPLE_HEAD if header else None,
        show_header=bool(header),
        show_edge=False,
        pad_edge=False,
    )
    for name in header or [""] * len(cells[0]):
        table.add_column(Text(printable(name)), overflow="fold")
    for row in cells:
        table.add_row(*row)
    # In a log or a pipe, a row stays on one line.
    console = Console(width=None if sys.stdout.isatty() else _UNLIMITED_WIDTH, highlight=False)
    if title:
        console.print(Text(printable(title), "bold"))
    console.print(table)
    if remarks:
        console.print(Text("\n" + textwrap.fill(printable(remarks), min(console.width, 100))))


def print_facts(facts: dict[str, Any]) -> None:
    print_table(None, [(name.replace("_", " "), value) for name, value in facts.items()])
