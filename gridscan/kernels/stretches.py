"""Filling a stretch of rows in each of many columns.

NumPy would first have to list the row and the column of every element.
"""

from gridscan.simd.compiler import ByteTableOut, Kernel, WholeVector


@Kernel
def fill_stretches(
    value: int,
    columns: WholeVector,
    start: WholeVector,
    stop: WholeVector,
    rows: WholeVector,
    out: ByteTableOut,
) -> None:
    """Each of the `columns` has its own `start` and `stop`, which are positions in `rows`."""
    for index in range(len(columns)):
        for position in range(start[index], stop[index]):
            out[rows[position], columns[index]] = value
