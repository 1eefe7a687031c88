from pathlib import Path
from typing import Annotated, Any

import typer

from gridscan.cli import options, runs
from gridscan.cli.output import tell


@options.with_declared_options
def compare(
    context: typer.Context,
    rates: runs.Rates = None,
    efficiency: options.Efficiency = 1.0,
    source: runs.Input = None,
    bit_order: runs.BitOrder = "qiskit",
    encoding: runs.Encoding = None,
    sheet: runs.Sheet = None,
    parties: runs.Parties = None,
    state: runs.State = None,
    qubits: runs.Qubits = None,
    column: runs.Column = None,
    z: runs.Z = None,
    x: runs.X = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Save as .csv, .tsv or .json.")
    ] = None,
    overwrite: options.Overwrite = False,
    threads: options.Threads = None,
    as_json: options.Json = False,
    **chosen: Any,
) -> None:
    """Compare the paper's key rate with the best known, and with the most that is possible."""
    from gridscan.cli.compare_report import VARIABLES, rows_of, show
    from gridscan.cli.rows import ENDINGS, print_rows, save_rows
    from gridscan.lab.assessment import compare_methods
    from gridscan.question.asking import ask
    from gridscan.storage.paths import check_output

    runs.check_options(rates)
    question = ask(VARIABLES, steps="none", f=efficiency, **chosen)
    if output:
        check_output(output, ENDINGS, overwrite)
    measurements = runs.measurements_from(context.params)

    rows = rows_of(measurements, compare_methods(measurements, question, threads), question)
    for note in dict.fromkeys(measurements.notes):
        tell(note)
    if output:
        save_rows(rows, output, overwrite)
        tell(f"wrote {output}")
    if as_json:
        print_rows(rows, as_json=True)
    elif not output:
        show(measurements, rows)
    runs.report_failures(measurements, from_a_file=source is not None)
