from pathlib import Path
from typing import Annotated, Any

import typer

from gridscan.cli import options, runs
from gridscan.cli.output import tell


@options.with_declared_options
def rate(
    context: typer.Context,
    rates: runs.Rates = None,
    steps: options.StepsOrBest = "B",
    efficiency: options.Efficiency = 1.0,
    y_errors: options.YErrors = None,
    untagged_share: Annotated[
        str | None,
        typer.Option(
            metavar="VALUE",
            help="For weak pulses, a lower bound on the share of the Z rounds with single photons. "
            "S1 is then an upper bound on the phase error rate of those rounds.",
        ),
    ] = None,
    rounds: options.Rounds = None,
    epsilon: options.Epsilon = None,
    x_tests: options.XTests = None,
    z_tests: options.ZTests = None,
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
        Path | None, typer.Option("--output", "-o", help="Save as .csv, .tsv, .json or .nc.")
    ] = None,
    overwrite: options.Overwrite = False,
    threads: options.Threads = None,
    quiet: options.Quiet = False,
    show_all: Annotated[
        bool, typer.Option("--all", help="Show every variable, and not only the main ones.")
    ] = False,
    as_json: options.Json = False,
    **chosen: Any,
) -> None:
    """Find the key rate at one point, or for each run in a file."""
    from gridscan.cli.rate_report import DOUBTS_IN_A_HEADLINE, better_steps, save, show
    from gridscan.cli.rows import ENDINGS, ROWS_IN_A_TABLE
    from gridscan.lab.assessment import ask_of_runs, assess, unanswered
    from gridscan.storage.paths import check_output

    runs.check_options(rates)
    question = ask_of_runs(
        steps=steps,
        f=efficiency,
        bases=3 if y_errors else 2,
        untagged_share=untagged_share,
        **options.numbers_from(rounds=rounds, epsilon=epsilon, x_tests=x_tests, z_tests=z_tests),
        **chosen,
    )
    if output:
        check_output(output, (*ENDINGS, ".nc"), overwrite)
    measurements = runs.measurements_from(context.params)

    results = assess(measurements, question, threads)
    in_the_headline = measurements.doubts[:DOUBTS_IN_A_HEADLINE] if not (output or as_json) else []
    for note in dict.fromkeys(measurements.notes):
        if note not in in_the_headline:
            tell(note)
    if output:
        save(measurements, results, question, context.obj, output, overwrite)
        if not quiet:
            tell(f"wrote {output}")
        if not quiet and results["steps"].size <= ROWS_IN_A_TABLE:
            for line in better_steps(measurements, results, question, threads):
                tell(line)
    if as_json or not output:
        show(measurements, results, question, threads, as_json=as_json, show_all=show_all)
    runs.report_failures(
        measurements, from_a_file=source is not None, causes=unanswered(measurements, results)
    )
