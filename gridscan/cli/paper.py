"""The commands for the paper's own results: reproduce and threshold."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import typer

from gridscan._errors import InputError
from gridscan._version import VERSION
from gridscan.cli.flags import flag, output_flag, shared, size_from, with_flags
from gridscan.cli.output import FAILED, hint, print_json, print_table, print_text, tell
from gridscan.cli.tables import records, save_dataset
from gridscan.question.keywords import EFFICIENCY, STEPS_OR_LIMIT, declared_in
from gridscan.question.options import OPTIONS, Method
from gridscan.question.question import Question
from gridscan.question.settings import MAX_PARTIES
from gridscan.question.steps import parse_steps
from gridscan.question.variables import CAVEAT, FORECAST
from gridscan.storage.as_tables import TABLE_ENDINGS, table_of
from gridscan.storage.paths import FIGURE_ENDINGS, check_output

_WIDTH = 80
_ROWS_TRIED = 4  # for a hint


@with_flags(
    shared("overwrite", "threads", "quiet", "as_json"),
    output=output_flag("The folder to fill.", Path("results")),
)
def reproduce(command: str, output: Path, quiet: bool, as_json: bool, **given: Any) -> None:
    """Recompute the paper's census and thresholds, and compare them with what it published."""
    from gridscan.reproduce.reproduction import reproduce

    announce = (lambda message: None) if quiet else tell
    report = reproduce(output, command=command, announce=announce, **given)
    if as_json:
        print_json([vars(claim) | {"holds": bool(claim.holds)} for claim in report.claims])
    else:
        print_text(report.verdict, width=_WIDTH)
        for section in report.summary:
            print()
            print_table(section.header, section.rows, section.title)
            print_text(f"\n{section.remarks}", width=_WIDTH)
        print_text(f"\n{CAVEAT}\nEvery table is in {output / 'report.md'}.", width=_WIDTH)
    if failed := [claim.what for claim in report.claims if claim.failed]:
        tell(f"these should match and do not: {'; '.join(failed)}")
        raise typer.Exit(FAILED)


@with_flags(
    declared_in(Method),
    shared("rounds", "epsilon", "min_rate", "overwrite", "as_json"),
    steps=STEPS_OR_LIMIT,
    f=EFFICIENCY,
    parties=flag(
        "The number of parties, from 2 to 12; or several, as 2,4 or 2..12.", "LIST", default="3"
    ),
    bases=flag("2 if Z and X are measured, 3 if Y is too, or 2,3 for both.", "LIST", default="2"),
    bound=flag(f"{OPTIONS['bound'].help} Separate several with commas.", "LIST", default="paper"),
    noise=flag(
        "The noise: white, in which all error rates are equal, or local, in which each qubit is "
        "depolarised by itself.",
        default="white",
    ),
    output=output_flag("Also save as .nc, .csv, .tsv or .json, or draw as .png, .svg or .pdf."),
)
def threshold(
    command: str, noise: str, output: Path | None, overwrite: bool, as_json: bool, **given: Any
) -> None:
    """Find the noise level below which there is a key."""
    from gridscan.scans.threshold_table import threshold_questions, threshold_table

    choices: dict[str, Any] = {
        "bound": list(dict.fromkeys(map(str.strip, given.pop("bound").split(",")))),
        "bases": _counts(given.pop("bases"), "--bases", 3),
        "parties": _counts(given.pop("parties"), "--parties", MAX_PARTIES),
    }
    questions = threshold_questions(**size_from(given), **choices, **given)
    first, sequences = questions[0], questions[0].sequences.each
    ending = (
        check_output(output, (".nc", *TABLE_ENDINGS, *FIGURE_ENDINGS), overwrite)
        if output
        else None
    )
    blocks = len(sequences) > 1 and all(each.block for each in sequences)
    if ending in FIGURE_ENDINGS and len(choices["parties"]) < 2 and not blocks:
        raise InputError(
            "a figure needs several numbers of parties or blocks, such as --parties 2..12 or "
            "--steps AD2..AD12"
        )
    found = threshold_table(questions, noise, command)
    rows = sorted(
        records(table_of(found, {})), key=lambda row: first.sequences.names.index(row["steps"])
    )
    if as_json:
        forecast = {"forecast": True} if first.size else {}
        print_json([row | forecast | {"version": VERSION} for row in rows])
    else:
        _print_thresholds(rows, first, choices, found.threshold.long_name)
    if output:
        save_dataset(found, output, overwrite)


def _print_thresholds(
    rows: list[dict[str, Any]], first: Question, choices: dict[str, Any], meaning: str
) -> None:
    used = [f"{rows[0]['noise']} noise", f"{' and '.join(map(str, choices['bases']))} bases"]
    used += replace(first, bases=2, bound="paper" if choices["bound"][1:] else first.bound).remarks
    remarks, size = f"The {meaning}; {', '.join(used)}. ", first.size
    remarks += f"It is for a key from {size.rounds:,.0f} rounds. {FORECAST}" if size else CAVEAT
    if choices["bases"] == [3] and choices["bound"] == ["paper"]:
        remarks = f"{remarks}\n{_entropy_hint(rows, first)}".strip()
    shown = [name for name, values in choices.items() if values[1:] or name == "parties"]
    lines = []
    for row in rows:
        value, result = row["threshold"], "exact" if row["exact"] else "lower bound"
        lines.append(
            [*(row[n] for n in ("steps", *shown)), f"{value:.10f}", f"{value:.3%}", result]
        )
    print_table(["steps", *shown, "threshold", "percent", "result"], lines, remarks=remarks)


def _entropy_hint(rows: list[dict[str, Any]], question: Question) -> str:
    from gridscan.evaluation.noise_threshold import noise_thresholds

    def by_the_entropy_bound(row: dict[str, Any]) -> float:
        own = replace(question, sequences=parse_steps(row["steps"]), parties=row["parties"])
        return noise_thresholds(replace(own, bound="entropy"), row["noise"])[0]

    def saying(at: int) -> tuple[str, str, str]:
        outcome = f"{rows[at]['steps']} would tolerate {{other:.3%}}, and not {{own:.3%}}"
        return "the entropy bound", outcome, "--bound entropy"

    rows = [row for row in rows if "P" not in row["steps"]][:_ROWS_TRIED]
    better = list(map(by_the_entropy_bound, rows))
    return hint([row["threshold"] for row in rows], better, saying, clearly=1.0001)


def _counts(text: str, option: str, most: int) -> list[int]:
    counts: list[int] = []
    for word in text.split(","):
        ends = re.fullmatch(r"\s*([0-9]{1,3})(?:\.\.([0-9]{1,3}))?\s*", word)
        if not ends or not 2 <= int(ends[1]) <= int(ends[2] or ends[1]) <= most:
            raise InputError(
                f"{option} takes numbers from 2 to {most}, like 3 or 2..{most}, not {word!r}"
            )
        counts += range(int(ends[1]), int(ends[2] or ends[1]) + 1)
    return list(dict.fromkeys(counts))
