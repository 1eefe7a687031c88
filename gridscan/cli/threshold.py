import re
from pathlib import Path
from typing import Annotated, Any

import typer

from gridscan._errors import InputError
from gridscan.cli import options
from gridscan.cli.output import print_json, print_table


def threshold(
    context: typer.Context,
    steps: options.StepsOrLimit = "B",
    efficiency: options.Efficiency = 1.0,
    parties: Annotated[str, typer.Option(help="From 2 to 12; or several: 2,4 or 2..12.")] = "3",
    bases: Annotated[int, typer.Option(help="2, or 3 if three parties also measure Y.")] = 2,
    noise: Annotated[
        str, typer.Option(help="white: all error rates equal. local: each qubit depolarised.")
    ] = "white",
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Also save as .nc, or draw as .png, .svg or .pdf."),
    ] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Find the noise level below which there is a key."""
    from gridscan.engine.noise_table import threshold_table
    from gridscan.protocol.request import Request
    from gridscan.protocol.variables import CAVEAT
    from gridscan.storage.paths import FIGURE_ENDINGS, check_output

    request, counts = Request.for_thresholds(steps, efficiency), _party_counts(parties)
    ending = check_output(output, (".nc", *FIGURE_ENDINGS), overwrite) if output else None
    if ending in FIGURE_ENDINGS and len(counts) < 2:
        raise InputError("a figure needs several numbers of parties, such as --parties 2..12")
    table = threshold_table(request, counts, noise, bases, context.obj)
    values = table.threshold.values.reshape(-1, len(counts))
    rows: list[dict[str, Any]] = [
        {"steps": str(each), "threshold": value, "exact": each.exact or bases == 3}
        | ({"parties": count} if counts[1:] or not as_json else {})
        for each, row in zip(request.sequences.each, values.tolist(), strict=True)
        for count, value in zip(counts, row, strict=True)
    ]
    if as_json:
        print_json(rows)
    else:
        remarks = f"The {table.threshold.long_name}; {noise} noise, {bases} bases. {CAVEAT}"
        header = ["steps", "parties", "threshold", "percent", "result"]
        print_table(header, (_line(**row) for row in rows), remarks=remarks)
    if output and ending == ".nc":
        from gridscan.storage.netcdf_writing import save_netcdf

        save_netcdf(table, output, overwrite)
    elif output:
        from gridscan.figures.plotting import figure_of
        from gridscan.figures.style import save_figure

        save_figure(figure_of(table), output, overwrite)


def _line(steps: str, parties: int, threshold: float, exact: bool) -> list[Any]:
    result = "exact" if exact else "lower bound"
    return [steps, parties, f"{threshold:.10f}", f"{threshold:.3%}", result]


def _party_counts(text: str) -> list[int]:
    from gridscan.protocol.many_parties import MAX_PARTIES

    counts: list[int] = []
    for word in text.split(","):
        ends = re.fullmatch(r"\s*([0-9]{1,3})(?:\.\.([0-9]{1,3}))?\s*", word)
        if not ends or not 2 <= int(ends[1]) <= int(ends[2] or ends[1]) <= MAX_PARTIES:
            raise InputError(
                f"--parties takes numbers from 2 to {MAX_PARTIES}, like 4 or 2..8, not {word!r}"
            )
        counts += range(int(ends[1]), int(ends[2] or ends[1]) + 1)
    return list(dict.fromkeys(counts))
