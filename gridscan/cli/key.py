from pathlib import Path
from typing import Annotated, Any

import typer

from gridscan.cli import options
from gridscan.cli.output import print_json, print_table, print_text, tell

_STANDING = "The bound is for general attacks. It is gridscan's own, and is not peer reviewed."


def key(
    path: Annotated[
        Path,
        typer.Argument(
            help="A JSON file with the fields x_tests, x_errors, z_counts, key_rounds, survivors, "
            "leak and steps. It may also have epsilon, candidates and correction. With no steps, "
            "Q_AB, Q_AC and so on may replace z_counts."
        ),
    ],
    as_json: options.Json = False,
) -> None:
    """Find the length of the secret key that a real run gives, from its own counts."""
    from gridscan.lab.real_run import doubts_about
    from gridscan.lab.run_file import read_run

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
