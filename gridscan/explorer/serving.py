"""Showing the page: in a notebook, or from a server that only this machine can reach."""

import errno
import importlib.util
import sys
import webbrowser
from collections.abc import Callable
from typing import Any

import xarray as xr

from gridscan._errors import InputError
from gridscan.explorer.source import Source

_LOOPBACK = "127.0.0.1"
_EXTRA = ("panel", "hvplot", "plotly")


def check_installed() -> None:
    if absent := [name for name in _EXTRA if not importlib.util.find_spec(name)]:
        raise InputError(
            f"the explorer needs {', '.join(absent)}, from the extra explore: "
            "pip install '.[explore]'"
        )


def new_page(source: Source | None) -> Any:
    from gridscan.explorer.live import LiveExplorer
    from gridscan.explorer.page import Explorer

    return Explorer(source) if source else LiveExplorer()


def for_a_notebook(dataset: xr.Dataset | None) -> Any:
    check_installed()
    source = None if dataset is None else Source(dataset)
    import panel as pn

    page = new_page(source)
    if "ipykernel" in sys.modules:
        pn.extension("plotly", inline=True)  # by default its scripts would be fetched
    return page


def serve(
    dataset: xr.Dataset | None, *, port: int, browser: bool, announce: Callable[[str], None]
) -> None:
    """Until the process is stopped. Each visitor gets a page of their own."""
    source = None if dataset is None else Source(dataset)
    import panel as pn
    from bokeh.core import validation
    from bokeh.server.util import bind_sockets

    validation.silence(validation.warnings.FIXED_SIZING_MODE)  # a map is sized by its frame
    new_page(source)  # so that any compiling is done, and told of, before the browser waits
    pn.extension("plotly")
    try:
        (trial, *_), port = bind_sockets(_LOOPBACK, port)
        trial.close()
    except OSError as error:
        cause = "is in use" if error.errno == errno.EADDRINUSE else f"cannot be used ({error})"
        raise InputError(f"port {port} {cause}; choose another with --port") from None

    server = pn.serve(
        lambda: new_page(source),
        address=_LOOPBACK,
        port=port,
        websocket_origin=[f"localhost:{port}", f"{_LOOPBACK}:{port}"],
        title="gridscan",
        show=False,
        start=False,
        verbose=False,
    )
    server.start()
    announce(address := f"http://localhost:{port}")
    if browser:
        server.io_loop.run_in_executor(None, webbrowser.open, address)
    server.io_loop.start()
