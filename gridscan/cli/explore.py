from pathlib import Path
from typing import Annotated

import typer

from gridscan.cli.interrupts import advise_on_interrupt


def explore(
    path: Annotated[
        Path | None,
        typer.Argument(help="A saved scan, surface or link. Without one, views are computed live."),
    ] = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The port on this machine; 0 takes any free one.")
    ] = 0,
    browser: Annotated[
        bool, typer.Option("--browser/--no-browser", help="Whether to open the page.")
    ] = True,
) -> None:
    """Explore a dataset in the browser, on a page that only this machine can reach."""
    from gridscan.explorer.serving import check_installed, serve
    from gridscan.storage.opening import open_lazily

    check_installed()
    dataset = open_lazily(path, partial=True) if path else None
    advise_on_interrupt("The explorer has stopped.")

    def announce(address: str) -> None:
        print(f"The explorer is at {address} until you press Ctrl-C.", flush=True)

    serve(dataset, port=port, browser=browser, announce=announce)
