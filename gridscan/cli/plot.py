import itertools
from pathlib import Path
from typing import Annotated

import typer

from gridscan._errors import InputError
from gridscan.cli import options
from gridscan.cli.output import tell


def plot(
    path: options.Dataset,
    output: Annotated[Path, typer.Option("--output", "-o", help="A .png, .svg or .pdf file.")],
    variable: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="What to draw.", show_default="the main result"),
    ] = None,
    at: Annotated[
        list[str] | None,
        typer.Option(
            metavar="AXIS=VALUE",
            help="Hold an axis at a value, such as s4=0.1 or steps=B2. This may be repeated.",
        ),
    ] = None,
    parties: Annotated[
        int | None, typer.Option(help="The number of parties to show, like --at parties=N.")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Draw a saved scan, surface, link, census or table of thresholds."""
    from gridscan.figures.plotting import figure_of
    from gridscan.figures.style import save_figure
    from gridscan.storage.opening import open_checked
    from gridscan.storage.paths import FIGURE_ENDINGS, check_apart, check_output

    check_output(output, FIGURE_ENDINGS, overwrite)
    check_apart(path, output)
    held = _held_axes(at or [])
    if parties is not None:
        held["parties"] = str(parties)
    dataset, _, _, edits = open_checked(path)
    if edits.foreign or edits.is_a_copy:
        tell(f"{path} may have been edited, and the figure's title may be wrong: {edits.text}")
    with dataset:
        figure = figure_of(dataset, variable, held)
    save_figure(figure, output, overwrite)


def _held_axes(texts: list[str]) -> dict[str, str]:
    held: dict[str, str] = {}
    for pair in itertools.chain.from_iterable(text.split(",") for text in texts):
        name, _, value = map(str.strip, pair.partition("="))
        if not value or name in held:
            raise InputError(f"--at takes AXIS=VALUE, once for each axis, not {pair!r}")
        held[name] = value
    return held
