from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridscan._errors import InputError
from gridscan.cli import options
from gridscan.cli.output import BAD_INPUT, tell

if TYPE_CHECKING:
    from gridscan.measurements.measured import Measurements

_FAILURES_SHOWN = 10


def _file_option(*names: str, **settings: Any) -> Any:
    return typer.Option(*names, rich_help_panel="Measurements", **settings)


def rate(
    context: typer.Context,
    rates: Annotated[
        list[str] | None, typer.Argument(metavar="S1 S2 S3 S4", help="Like 0.05, 1/20 or 5%.")
    ] = None,
    steps: options.StepsOrBest = "B",
    efficiency: options.Efficiency = 1.0,
    bound: options.Bound = "paper",
    max_steps: options.MaxSteps = None,
    y_errors: options.YErrors = None,
    rounds: options.Rounds = None,
    epsilon: options.Epsilon = None,
    x_tests: options.XTests = None,
    z_tests: options.ZTests = None,
    source: Annotated[
        Path | None,
        _file_option("--input", "-i", help="Error rates or counts, as CSV, TSV, xlsx or JSON."),
    ] = None,
    bit_order: Annotated[
        str, _file_option(help="In counts, qiskit has the first party rightmost; or left-to-right.")
    ] = "qiskit",
    encoding: Annotated[str | None, _file_option(help="The code page of a text file.")] = None,
    sheet: Annotated[str | None, _file_option(help="The sheet of a workbook.")] = None,
    parties: Annotated[
        int | None, _file_option(help="From 2 to 12, where the file does not show how many.")
    ] = None,
    state: Annotated[
        str | None, _file_option(help="For counts of another state: 010- is |010> - |101>.")
    ] = None,
    qubits: Annotated[
        str | None, _file_option(metavar="LIST", help="The qubits that are the parties, like 0,2.")
    ] = None,
    column: Annotated[
        list[str] | None,
        _file_option(
            metavar="NAME=HEADER",
            help="What a column holds: a rate like QX, a party like A, counts, outcome, basis, "
            "run, time, parties, or ignore. May be repeated.",
        ),
    ] = None,
    z: Annotated[
        str | None, _file_option("--z", metavar="PATH", help="The Z table in JSON, like runs/0/a.")
    ] = None,
    x: Annotated[
        str | None, _file_option("--x", metavar="PATH", help="The X table in JSON.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Save as .csv, .tsv, .json or .nc.")
    ] = None,
    overwrite: options.Overwrite = False,
    threads: options.Threads = None,
    quiet: options.Quiet = False,
    as_json: options.Json = False,
) -> None:
    """Find the key rate at one point, or for each run in a file."""
    from gridscan.cli.rate_answer import DOUBTS_IN_A_HEADLINE
    from gridscan.cli.rate_results import save, show
    from gridscan.cli.rows import ENDINGS
    from gridscan.measurements.assessment import ask_of_runs, assess, unanswered
    from gridscan.storage.paths import check_apart, check_output

    if unknown := [text for text in rates or [] if text.startswith("--")]:
        raise InputError(f"No such option: {unknown[0]}")
    question = ask_of_runs(
        steps=steps,
        f=efficiency,
        bound=bound,
        max_steps=max_steps,
        bases=3 if y_errors else 2,
        **options.numbers_from(rounds=rounds, epsilon=epsilon, x_tests=x_tests, z_tests=z_tests),
    )
    if output:
        check_output(output, (*ENDINGS, ".nc"), overwrite)
    if source is None and (parties not in (None, 3) or state):
        raise InputError("--parties and --state are for --input; S1 S2 S3 S4 are of three parties")
    if source is None and (qubits or column or z or x):
        raise InputError("--qubits, --column, --z and --x say how the file of --input is laid out")
    if source is None:
        measurements = _one_point(rates or [], y_errors)
    elif rates or y_errors:
        raise InputError("give either --input or the rates themselves, not both")
    else:
        from gridscan.measurements.files import read_source
        from gridscan.measurements.options import Options

        if output:
            check_apart(source, output)
        layout = Options.checked(
            bit_order=bit_order,
            encoding=encoding,
            sheet=sheet,
            parties=parties,
            state=state,
            qubits=qubits,
            column=column or None,
            z=z,
            x=x,
        )
        measurements = read_source(source, layout)

    results = assess(measurements, question, threads)
    in_the_headline = measurements.doubts[:DOUBTS_IN_A_HEADLINE] if not (output or as_json) else []
    for note in dict.fromkeys(measurements.notes):
        if note not in in_the_headline:
            tell(note)
    if output:
        save(measurements, results, question, context.obj, output, overwrite)
        if not quiet:
            tell(f"wrote {output}")
    if as_json or not output:
        show(measurements, results, question, threads, as_json)
    failures = measurements.status[measurements.failed]
    for failure in failures[:_FAILURES_SHOWN]:
        tell(failure)
    if source and len(failures):
        tell(f"{len(failures):,} of {len(measurements.status):,} runs failed; see their status")
    for cause in (causes := unanswered(measurements, results)):
        tell(cause)
    if causes or (source and len(failures)):
        raise typer.Exit(BAD_INPUT)


def _one_point(texts: list[str], y_errors: tuple[str, str, str] | None) -> "Measurements":
    import numpy as np

    from gridscan.measurements.measured import OK, Measurements
    from gridscan.question.axes import parse_rate
    from gridscan.solve.points import Points
    from gridscan.solve.states import NO_STATE, States, why_unphysical

    if len(texts) != 4:
        raise InputError(
            f"give the four rates S1 S2 S3 S4, or --input FILE; got {len(texts)} rates"
        )
    values = [parse_rate(text, f"s{n}") for n, text in enumerate([*texts, *(y_errors or ())], 1)]
    rates = {f"s{number}": np.array([value]) for number, value in enumerate(values, 1)}
    columns = list(rates.values())
    point = Points(columns[0], columns[1], columns[2], columns[3])
    bit_errors = dict(zip(("s2", "s3", "s4"), values[1:], strict=False))
    status = OK if point.physical[0] else why_unphysical(bit_errors)
    if y_errors and not States.from_rates(columns).physical[0]:
        raise InputError(NO_STATE if status == OK else f"no state has these rates: {status}")
    return Measurements({}, rates, np.array([status], object), {"parties": np.array([3])})
