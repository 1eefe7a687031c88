"""The page in a notebook. Panel carries its requests to the kernel, and the replies back."""

import json
import sys

import panel as pn
import param

from gridscan.explorer.replies import Explorer, script_with, static_text
from gridscan.explorer.serving import reply_as_text


class Messenger(pn.custom.JSComponent):
    request = param.String()
    reply = param.String()

    _esm = script_with("notebook.js")
    _stylesheets = (static_text("page.css"),)


class Page(pn.viewable.Viewer):
    def __init__(self, explorer: Explorer) -> None:
        super().__init__()
        self.explorer = explorer
        # The first view comes along, so that a saved notebook shows it with no kernel.
        first = reply_as_text(explorer, {"action": "view"})
        self._messenger = Messenger(reply=f" {first}", sizing_mode="stretch_width")
        self._messenger.param.watch(self._reply, "request")
        if "ipykernel" in sys.modules:
            pn.extension("plotly", inline=True)  # by default its scripts would be fetched

    def __panel__(self) -> Messenger:
        return self._messenger

    def _reply(self, event: param.parameterized.Event) -> None:
        """Each message begins with a name for its request, and a space."""
        name, _, request = event.new.partition(" ")
        self._messenger.reply = f"{name} {reply_as_text(self.explorer, json.loads(request))}"
