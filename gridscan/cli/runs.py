"""The commands for measured runs: rate and compare, at one point or from a file, and key."""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from gridscan._errors import InputError
from gridscan.cli.flags import (
    ARGUMENT,
    flag,
    output_flag,
    path_argument,
    shared,
    size_from,
    switch,
    taken,
    with_flags,
)
from gridscan.cli.output import BAD_INPUT, print_json, print_table, print_text, tell
from gridscan.cli.tables import ROWS_IN_A_TABLE, print_rows
from gridscan.question.keywords import declared_in
from gridscan.question.options import PAPERS_METHOD, Search
from gridscan.question.variables import COMPARISONS
from gridscan.storage.as_tables import TABLE_ENDINGS, save_rows
from gridscan.storage.paths import check_apart, check_output

if TYPE_CHECKING:
    from gridscan.lab.measured import Measurements

_FAILURES_SHOWN = 10
_OF_THE_LAYOUT = ("qubits", "column", "z", "x")
_STANDING = "The bound is for general attacks. It is gridscan's own, and is not peer reviewed."

_of_a_file = functools.partial(flag, panel="Measurements")
_FILE = {
    "bit_order": _of_a_file(
        "Where party A is in an outcome: rightmost for qiskit, or leftmost for left-to-right.",
        default="qiskit",
    ),
    "encoding": _of_a_file("The encoding of a text file.", usual="detected"),
    "sheet": _of_a_file("The sheet of a workbook to read."),
    "parties": _of_a_file(
        "The number of parties, from 2 to 12, if the file does not show it.", "N", typed=int
    ),
    "state": _of_a_file(
        "The state that was measured, if not the usual GHZ state: 010- is |010> - |101>.", "BITS"
    ),
    "qubits": _of_a_file(
        "The qubits that are the parties, such as 0,2. The first is party A.", "LIST"
    ),
    "column": _of_a_file(
        "Say what a column holds. NAME is a rate such as QX, a party such as A, counts, outcome, "
        "basis, run, time, parties or ignore. This option may be repeated.",
        "NAME=HEADER",
        typed=list[str],
    ),
    "z": _of_a_file("Where a JSON file has its Z counts, as in runs/0/a.", "PATH"),
    "x": _of_a_file("Where a JSON file has its X counts.", "PATH"),
}
_RUNS = {
    "rates": flag(
        "The phase error rate, and the bit error rates A-B, A-C and B-C. Write each as 0.05, 1/20 "
        "or 5%.",
        "S1 S2 S3 S4",
        typed=list[str],
        flags=ARGUMENT,
    ),
    "source": _of_a_file(
        "Read error rates or counts from a CSV, TSV, xlsx or JSON file.",
        "FILE",
        typed=Path,
        flags=("--input", "-i"),
    ),
    **_FILE,
}


@with_flags(
    shared("steps", "f"),
    declared_in(Search),
    shared("y_errors", "rounds", "epsilon", "x_tests", "z_tests"),
    _RUNS,
    shared("overwrite", "threads", "quiet", "as_json"),
    output=output_flag("Save as .csv, .tsv, .json or .nc."),
    untagged_share=flag(
        "For weak pulses, a lower bound on the share of the Z rounds with single photons. S1 is "
        "then an upper bound on the phase error rate of those rounds.",
        "VALUE",
    ),
    show_all=switch("Show every variable, and not only the main ones.", flags=("--all",)),
)
def rate(
    command: str,
    output: Path | None,
    overwrite: bool,
    threads: int | None,
    quiet: bool,
    show_all: bool,
    as_json: bool,
    **given: Any,
) -> None:
    """Find the key rate at one point, or for each run in a file."""
    from gridscan.cli.rate_report import DOUBTS_IN_A_HEADLINE, RateReport
    from gridscan.lab.assessment import ask_of_runs, assess, unanswered

    runs, y_errors = _runs_among(given), given.pop("y_errors")
    question = ask_of_runs(bases=3 if y_errors else 2, **size_from(given), **given)
    if output:
        check_output(output, (*TABLE_ENDINGS, ".nc"), overwrite)
    measurements = _measurements(output, y_errors, **runs)

    results = assess(measurements, question, threads)
    report = RateReport(measurements, results, question, threads)
    in_the_headline = measurements.doubts[:DOUBTS_IN_A_HEADLINE] if not (output or as_json) else []
    for note in dict.fromkeys(measurements.notes):
        if note not in in_the_headline:
            tell(note)
    if output:
        report.save(command, output, overwrite)
        if not quiet:
            tell(f"wrote {output}")
        if (
            not quiet
            and results["steps"].size <= ROWS_IN_A_TABLE
            and (line := report.better_steps())
        ):
            tell(line)
    if as_json or not output:
        report.show(as_json=as_json, show_all=show_all)
    _report_failures(measurements, runs["source"], unanswered(measurements, results))


@with_flags(
    {n: each for n, each in declared_in(Search).items() if n not in (*PAPERS_METHOD, "max_block")},
    shared("f"),
    _RUNS,
    shared("overwrite", "threads", "as_json"),
    output=output_flag("Save as .csv, .tsv or .json."),
)
def compare(
    output: Path | None, overwrite: bool, threads: int | None, as_json: bool, **given: Any
) -> None:
    """Compare the paper's key rate with the best known, and with the most that is possible."""
    from gridscan.cli import compare_report
    from gridscan.lab.assessment import compare_methods
    from gridscan.question.asking import ask

    runs = _runs_among(given)
    question = ask(("best_steps", "best_net_rate", *COMPARISONS), steps="none", **given)
    if output:
        check_output(output, TABLE_ENDINGS, overwrite)
    measurements = _measurements(output, None, **runs)

    found = compare_methods(measurements, question, threads)
    rows = compare_report.rows_of(measurements, found, question)
    for note in dict.fromkeys(measurements.notes):
        tell(note)
    if output:
        save_rows(rows, output, overwrite)
        tell(f"wrote {output}")
    if as_json:
        print_rows(rows, as_json=True)
    elif not output:
        compare_report.show(measurements, rows)
    _report_failures(measurements, runs["source"])


def _runs_among(given: dict[str, Any]) -> dict[str, Any]:
    """These commands take unknown options for rates, so that a negative rate is called one."""
    if unknown := [text for text in given["rates"] or [] if text.startswith("--")]:
        raise InputError(f"No such option: {unknown[0]}")
    return taken(given, _RUNS)


def _measurements(
    output: Path | None, y_errors: Any, *, rates: Any, source: Path | None, **layout: Any
) -> "Measurements":
    if source is None and (layout["parties"] not in (None, 3) or layout["state"]):
        raise InputError("--parties and --state are for --input; S1 S2 S3 S4 are of three parties")
    if source is None and any(layout[name] for name in _OF_THE_LAYOUT):
        raise InputError("--qubits, --column, --z and --x say how the file of --input is laid out")
    if source is None:
        from gridscan.lab.measured import one_run

        return one_run(rates or [], y_errors)
    if rates or y_errors:
        raise InputError("give either --input or the rates themselves, not both")
    from gridscan.lab.files import read_source
    from gridscan.lab.options import FileOptions

    if output:
        check_apart(source, output)
    return read_source(source, FileOptions.checked(**layout))


def _report_failures(
    measurements: "Measurements", file: Path | None, causes: Sequence[str] = ()
) -> None:
    """An unphysical point is a result, but a bad row or a sequence with no answer is bad input."""
    failures = measurements.status[measurements.failed]
    for failure in failures[:_FAILURES_SHOWN]:
        tell(failure)
    if file and len(failures):
        tell(f"{len(failures):,} of {len(measurements.status):,} runs failed; see their status")
    for cause in causes:
        tell(cause)
    if causes or (file and len(failures)):
        raise typer.Exit(BAD_INPUT)


@with_flags(
    shared("as_json"),
    path=path_argument(
        "A JSON file with the fields x_tests, x_errors, z_counts, key_rounds, survivors, leak and "
        "steps. It may also have epsilon, candidates and correction. With no steps, Q_AB, Q_AC and "
        "so on may replace z_counts."
    ),
)
def key(path: Path, as_json: bool) -> None:
    """Find the length of the secret key that a real run gives, from its own counts."""
    from gridscan.lab.real_run import doubts_about, read_run

    notes: list[str] = []
    run = read_run(path, notes)
    report = run.report()
    for note in [*notes, *doubts_about(run)]:
        tell(note)
    if as_json:
        return print_json(report | {"assumptions": run.assumptions, "comment": _STANDING})
    length = report["key_length"]
    lead = f"A key of {length:,} bits" if length else "No key"
    print_text(
        f"{lead} for {run.parties} parties from {run.rounds:,} rounds; epsilon {run.epsilon:g}.\n"
    )
    bound = f"The phase errors are limited by the {report['finite_bound'].replace('_', ' ')} bound."
    print_table(None, _bits(report), "Where the survivors' bits go", bound)
    shares = [
        ["estimating the phase error", report["epsilon_estimation"]],
        ["privacy amplification", report["epsilon_amplification"]],
        ["correctness", report["epsilon_correctness"]],
    ]
    each = f"Each estimate may fail with the chance {report['failure_of_each_estimate']:.3g}."
    print()
    print_table(None, shares, "Where epsilon goes", each)
    print_text(
        "\n".join([f"\n{_STANDING} It assumes:", *(f"- {each}" for each in run.assumptions)])
    )


def _bits(report: dict[str, Any]) -> list[list[Any]]:
    error, survivors = report["phase_error_bound"], report["survivors"]
    return [
        [f"survivors of the steps {report['steps']}", survivors],
        [f"less the phase errors, at most {error:.4%}", round(report["phase_error_bits"])],
        ["less the leak", round(report["leak"])],
        ["less the verifying hash", report["verification_bits"]],
        ["less privacy amplification", round(report["amplification_bits"])],
        ["key", report["key_length"]],
    ]
