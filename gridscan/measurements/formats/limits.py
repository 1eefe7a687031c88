"""How large a table may be. Readers check these before they build what would pass them."""

from gridscan._errors import InputError

MAX_BYTES = 250_000_000
MAX_ROWS = 2_000_000
MAX_COLUMNS = 1000
MAX_CELLS = 40_000_000
MAX_TITLE_ROWS = 100
MAX_TABLES = 1000
WIDEST_SHEET = 16_384  # a spreadsheet may pad its rows with empty cells up to here


def check_size(rows: int, columns: int, where: str = "") -> None:
    if rows > MAX_ROWS or rows * columns > MAX_CELLS:
        raise InputError(
            f"the table is too large{where}; the limit is {MAX_ROWS:,} rows and {MAX_CELLS:,} cells"
        )


def too_wide(row: int) -> InputError:
    return InputError(f"row {row} is too long; the limit is {MAX_COLUMNS:,} columns")
