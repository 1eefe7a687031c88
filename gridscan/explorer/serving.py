"""Serving the page, to whoever on this machine has its token."""

import contextlib
import errno
import gzip
import importlib.util
import json
import os
import secrets
import tempfile
import threading
import traceback
import webbrowser
from collections.abc import Callable, Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from gridscan._errors import InputError
from gridscan.explorer.replies import Explorer, script_with, static_text
from gridscan.storage.paths import staged

_TOKEN_VARIABLE = "GRIDSCAN_TOKEN"
_LOOPBACK = "127.0.0.1"
_LONGEST_REQUEST = 1 << 16
# The browser itself then refuses to fetch anything from elsewhere. Plotly's 3D code needs eval.
_POLICY = (
    "default-src 'self'; script-src 'self' 'unsafe-eval'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; frame-ancestors 'none'"
)


def check_installed(*packages: str) -> None:
    if absent := [name for name in packages if not importlib.util.find_spec(name)]:
        raise InputError(
            f"the explorer needs {', '.join(absent)}, from the extra explore: "
            "pip install '.[explore]'"
        )


def _packed(text: str) -> bytes:
    return gzip.compress(text.encode(), compresslevel=1)


class Server(ThreadingHTTPServer):
    def __init__(self, explorer: Explorer, port: int) -> None:
        from plotly.offline import get_plotlyjs

        self.explorer = explorer
        self.token = os.environ.get(_TOKEN_VARIABLE) or secrets.token_hex(24)
        self.files = {
            "index.html": ("text/html", _packed(static_text("index.html"))),
            "page.css": ("text/css", _packed(static_text("page.css"))),
            "page.js": ("text/javascript", _packed(script_with("served.js"))),
            "plotly.js": ("text/javascript", _packed(get_plotlyjs())),
        }
        try:
            super().__init__((_LOOPBACK, port), _Handler)
        except OSError as error:
            cause = "is in use" if error.errno == errno.EADDRINUSE else f"cannot be used ({error})"
            raise InputError(f"port {port} {cause}; choose another with --port") from None

    @property
    def address(self) -> str:
        return f"http://localhost:{self.server_port}/?token={quote(self.token, safe='')}"


class _Handler(BaseHTTPRequestHandler):
    server: Server

    def do_GET(self) -> None:
        """These files are the same for every dataset, so they need no token."""
        name = urlsplit(self.path).path.removeprefix("/") or "index.html"
        if not self._is_addressed_to_this_machine():
            self.send_error(HTTPStatus.FORBIDDEN, "open the page as localhost")
        elif name not in self.server.files:
            self.send_error(HTTPStatus.NOT_FOUND)
        else:
            self._send(*self.server.files[name])

    def do_POST(self) -> None:
        # A browser lets another site send a form here, but not JSON.
        is_json = self.headers.get_content_type() == "application/json"
        if not self._is_addressed_to_this_machine() or not is_json:
            return self.send_error(HTTPStatus.FORBIDDEN, "only the page itself may ask")
        if not self._has_the_token():
            advice = "open the address that gridscan explore printed, with its token"
            return self.send_error(HTTPStatus.FORBIDDEN, advice)
        try:
            length = int(self.headers.get("Content-Length", ""))
            request = json.loads(self.rfile.read(length) if 0 < length <= _LONGEST_REQUEST else b"")
        except (ValueError, RecursionError):
            return self.send_error(HTTPStatus.BAD_REQUEST, "a request is a short piece of JSON")
        self._send("application/json", _packed(reply_as_text(self.server.explorer, request)))

    def _has_the_token(self) -> bool:
        given = unquote(self.headers.get("Authorization", "").removeprefix("token "))
        return secrets.compare_digest(given.encode(), os.fsencode(self.server.token))

    def _is_addressed_to_this_machine(self) -> bool:
        """Another site could point its own name at this machine, and then read the page."""
        return self.headers.get("Host", "").split(":")[0] in ("localhost", _LOOPBACK)

    def _send(self, kind: str, packed: bytes) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Encoding", "gzip")
        self.send_header("Content-Length", str(len(packed)))
        self.send_header("Content-Security-Policy", _POLICY)
        try:
            self.end_headers()
            self.wfile.write(packed)
        except ConnectionError:  # the visitor has left
            self.close_connection = True

    def log_message(self, format: str, *arguments: Any) -> None:
        """The page asks every few seconds whether there is anything new."""


def reply_as_text(explorer: Explorer, request: Any) -> str:
    try:
        return json.dumps(explorer.reply_to(request), allow_nan=False)
    except Exception as error:  # or the page would wait for ever
        traceback.print_exc()
        return json.dumps({"failure": f"gridscan failed to draw this view: {error!r}"})


def serve(path: Path | None, *, port: int, browser: bool, announce: Callable[[str], None]) -> None:
    """Until the process is stopped."""
    check_installed("plotly")
    explorer = Explorer(path)
    with Server(explorer, port) as server:
        explorer.reply_to({"action": "view"})  # so that any compiling is done, and told of, here
        announce(server.address)
        with _opened_in_a_browser(server.address) if browser else contextlib.nullcontext():
            server.serve_forever()


@contextlib.contextmanager
def _opened_in_a_browser(address: str) -> Iterator[None]:
    """By way of a private file, since other users can read the arguments of a process."""
    with staged(Path(tempfile.gettempdir()), "gridscan") as folder:  # which Ctrl-C removes
        folder.mkdir(mode=0o700)
        page = folder / "explorer.html"
        page.write_text(f'<meta http-equiv="refresh" content="0;url={address}">', "utf-8")
        threading.Thread(target=webbrowser.open, args=[page.as_uri()], daemon=True).start()
        yield
