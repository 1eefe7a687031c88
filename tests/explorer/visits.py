"""A visit to the explorer with no browser, which asks as the page does."""

import base64
import json

import numpy as np

from gridscan.explorer.replies import Explorer


def unpacked(array):
    values = np.frombuffer(base64.b64decode(array["bdata"]), f"<{array['dtype']}")
    return values.reshape([int(length) for length in array["shape"].split(",")])


class Visit:
    def __init__(self, dataset=None, **query):
        self.explorer, self.query, self.reply = Explorer(dataset), {}, {}
        self.choose(**query)

    def ask(self, **request):
        return json.loads(json.dumps(self.explorer.reply_to(request), allow_nan=False))

    def choose(self, at=None, **changes):
        changes |= {f"at.{name}": value for name, value in (at or {}).items()}
        wanted = self.query | {name: str(value) for name, value in changes.items()}
        shown = self.reply.get("shown")
        self.reply = self.ask(action="view", query=wanted, previous=self.query, shown=shown)
        self.query = self.reply.get("query", self.query)
        self.picture = self.reply.get("picture", getattr(self, "picture", None))
        return self

    def download(self, ending):
        return base64.b64decode(self.ask(action=ending, query=self.query)["content"])

    def options(self, name):
        (control,) = (each for each in self.reply["controls"] if each["name"] == name)
        return [each[0] if control["kind"] == "menu" else each for each in control["options"]]

    def values(self, curve=0):
        """What hovering shows."""
        return unpacked(self.picture["readouts"][curve]["values"])

    def value_at(self, x, y):
        across, up = (axis["values"] for axis in self.picture["axes"])
        return self.values()[up.index(y), across.index(x)]

    def cells_called(self, name):
        readout = self.picture["readouts"][0]
        (kind,) = (int(kind) for kind, text in readout["namesOfKinds"].items() if text == name)
        return unpacked(readout["kinds"]) == kind

    @property
    def caption(self):
        return self.picture["caption"]

    @property
    def legend(self):
        return [entry["text"] for entry in self.picture["legend"]]

    @property
    def answer(self):
        return {row["name"]: row["values"] for row in self.reply["answer"]["rows"]}
