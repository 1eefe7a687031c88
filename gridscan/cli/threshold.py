import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridscan._errors import InputError
from gridscan.cli import options
from gridscan.cli.output import print_json, print_table
from gridscan.question.options import IN_WORDS, OPTIONS

if TYPE_CHECKING:
    import xarray as xr

    from gridscan.question.question import Question

_ROWS_TRIED = 4


@options.with_declared_options
def threshold(
    context: typer.Context,
    steps: options.StepsOrLimit = "B",
    efficiency: options.Efficiency = 1.0,
    parties: Annotated[
        str,
        typer.Option(
            metavar="LIST", help="The number of parties, from 2 to 12; or several, as 2,4 or 2..12."
        ),
    ] = "3",
    bases: Annotated[
        str,
        typer.Option(
            metavar="LIST", help="2 if Z and X are measured, 3 if Y is too, or 2,3 for both."
        ),
    ] = "2",
    bound: Annotated[
        str,
        typer.Option(metavar="LIST", help=f"{OPTIONS['bound'].help} Separate several with commas."),
    ] = "paper",
    noise: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="The noise: white, in which all error rates are equal, or local, in which each "
            "qubit is depolarised by itself.",
        ),
    ] = "white",
    rounds: options.Rounds = None,
    epsilon: options.Epsilon = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Also save as .nc, or draw as .png, .svg or .pdf."),
    ] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    **chosen: Any,
) -> None:
    """Find the noise level below which there is a key."""
    from gridscan.question.settings import MAX_PARTIES
    from gridscan.question.variables import CAVEAT, FORECAST
    from gridscan.scans.noise_table import threshold_questions, threshold_table
    from gridscan.storage.paths import FIGURE_ENDINGS, check_output

    choices: dict[str, Any] = {
        "bound": list(dict.fromkeys(map(str.strip, bound.split(",")))),
        "bases": _counts(bases, "--bases", 3),
        "parties": _counts(parties, "--parties", MAX_PARTIES),
    }
    numbers = options.numbers_from(rounds=rounds, epsilon=epsilon)
    questions = threshold_questions(steps=steps, f=efficiency, **numbers, **choices, **chosen)
    sequences, size = questions[0].sequences.each, questions[0].size
    ending = check_output(output, (".nc", *FIGURE_ENDINGS), overwrite) if output else None
    blocks = len(sequences) > 1 and all(each.block for each in sequences)
    if ending in FIGURE_ENDINGS and len(choices["parties"]) < 2 and not blocks:
        raise InputError(
            "a figure needs several numbers of parties or blocks, such as --parties 2..12 or "
            "--steps AD2..AD12"
        )
    table = threshold_table(questions, noise, context.obj)
    shown = [n for n, each in choices.items() if each[1:] or (n == "parties" and not as_json)]
    rows = _rows(table, shown)
    if as_json:
        forecast = {"forecast": True} | size.spec if size else {}
        first = questions[0]
        record = first.record | {"noise": noise, "parties": first.parties, "bases": first.bases}
        print_json(
            [row | forecast | {n: v for n, v in record.items() if n not in row} for row in rows]
        )
    else:
        used = f"{noise} noise, {' and '.join(map(str, choices['bases']))} bases"
        if choices["bound"] in (["entropy"], ["best"]):
            used += f", the {IN_WORDS[questions[0].bound]}"
        used += "".join(f", {IN_WORDS[each]}" for each in chosen.values() if each in IN_WORDS)
        remarks = f"The {table.threshold.long_name}; {used}. "
        remarks += f"It is for a key from {size.rounds:,.0f} rounds. {FORECAST}" if size else CAVEAT
        if choices["bases"] == [3] and choices["bound"] == ["paper"]:
            remarks += _entropy_hint(rows, questions[0], noise)
        header = ["steps", *shown, "threshold", "percent", "result"]
        print_table(header, (_line(row, shown) for row in rows), remarks=remarks)
    if output and ending == ".nc":
        from gridscan.storage.netcdf_writing import save_netcdf

        save_netcdf(table, output, overwrite)
    elif output:
        from gridscan.figures.plotting import figure_of
        from gridscan.figures.style import save_figure

        save_figure(figure_of(table), output, overwrite)


def _rows(table: "xr.Dataset", shown: list[str]) -> list[dict[str, Any]]:
    names = ["steps", "threshold", "exact", *shown]
    columns = (
        table[name].broadcast_like(table.threshold).values.ravel().tolist() for name in names
    )
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def _line(row: dict[str, Any], shown: list[str]) -> list[Any]:
    value, result = row["threshold"], "exact" if row["exact"] else "lower bound"
    return [row["steps"], *(row[name] for name in shown), f"{value:.10f}", f"{value:.3%}", result]


def _entropy_hint(rows: list[dict[str, Any]], question: "Question", noise: str) -> str:
    """For the first row that the entropy bound raises by enough to show."""
    from gridscan.evaluation.noise_threshold import noise_thresholds
    from gridscan.question.steps import parse_steps

    for row in [row for row in rows if "P" not in row["steps"]][:_ROWS_TRIED]:
        steps, parties = row["steps"], row["parties"]
        other = replace(question, sequences=parse_steps(steps), bound="entropy", parties=parties)
        (better,) = noise_thresholds(other, noise)
        if better > row["threshold"] + 1e-5:
            return f"\nThe entropy bound gives more (--bound entropy): {better:.3%} for {steps}."
    return ""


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
