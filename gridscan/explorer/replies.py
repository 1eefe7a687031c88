"""The replies to what the browser asks, whether through a server or through a notebook."""

import base64
import json
import re
import threading
from importlib import resources
from pathlib import Path
from typing import Any

import xarray as xr

from gridscan._errors import DamagedChunkError, InputError
from gridscan._version import VERSION
from gridscan.explorer import downloads, pictures
from gridscan.explorer.answers import answer_of
from gridscan.explorer.commands import drawing_commands
from gridscan.explorer.slices import Slices
from gridscan.explorer.sources import Followed, Live
from gridscan.explorer.view import Choices, View, controls_of
from gridscan.figures.marks import loaded
from gridscan.figures.slicing import sequence_label
from gridscan.models.design import ROW
from gridscan.scans.provenance import caveat_for
from gridscan.storage.description import EDITED_ATTRIBUTE, UNVERIFIED_ATTRIBUTE, short_setting
from gridscan.storage.older import OUTDATED_ATTRIBUTE

Reply = dict[str, Any]

_NOT_IN_THE_HEADER = (
    "kind",
    "grid",
    "variables",
    "parameters",
    "model_sha256",
    "revision",
    "design",
    "design_sha256",
    "meanings",
)


def static_text(name: str) -> str:
    return (resources.files(__package__) / "static" / name).read_text(encoding="utf-8")


def script_with(start: str) -> str:
    """One module, since a notebook can import no others. `start` is the file that starts it."""
    return "\n".join(map(static_text, ("elements.js", "picture.js", "page.js", start)))


class Explorer:
    """It remembers nothing of a visitor. Each request has the whole query of the view it wants."""

    def __init__(self, dataset: xr.Dataset | Path | None) -> None:
        self._data = Live() if dataset is None else Followed(dataset)
        self._one_at_a_time = threading.Lock()

    def reply_to(self, request: Any) -> Reply:
        """A request's `action` is stamp, view, or the ending of a file to download."""
        try:
            action, choices = _checked(request)
            if action == "stamp":
                return {"stamp": self._data.stamp()}
            with self._one_at_a_time:
                try:
                    return self._reply(action, choices, request.get("shown"), is_last_try=False)
                except DamagedChunkError:  # opened again, the store says which blocks it has lost
                    self._data.open_again()
                    return self._reply(action, choices, None, is_last_try=True)
        except (InputError, OSError) as error:
            return {"failure": str(error), "stamp": self._data.stamp()}

    def _reply(
        self, action: str, choices: Choices, on_the_page: Any, *, is_last_try: bool
    ) -> Reply:
        stamp = self._data.stamp()
        source, settings = self._data.source_for(choices)
        view = View.chosen(source, choices)
        choices.refuse_the_rest()
        if action in downloads.MEDIA_TYPES:
            content = base64.b64encode(downloads.download(view, action)).decode()
            name = re.sub(r"\W+", "_", view.variable)[:80]
            return {
                "name": f"{name}.{action}",
                "type": downloads.MEDIA_TYPES[action],
                "content": content,
            }

        query = {control["name"]: control["value"] for control in settings} | view.query
        reply: Reply = {
            "stamp": stamp,
            "follows": self._data.follows,
            "query": query,
            "zoom": view.zoom,
            "refusals": list(dict.fromkeys(choices.refusals)),
            "header": self._header(source),
            "controls": [*settings, *controls_of(view)],
            "commands": drawing_commands(view, is_live=isinstance(self._data, Live)),
        }
        # Moving the point within a slice needs no new picture.
        of_the_point = [f"at.{name}" for name in view.axes]
        of_the_slice = {name: text for name, text in query.items() if name not in of_the_point}
        reply["shown"] = json.dumps([stamp, of_the_slice])
        try:
            if reply["shown"] != on_the_page:
                reply["picture"] = _picture(view)
            reply["marker"] = pictures.point_marker(_place_of_the_point(view))
            reply["answer"] = answer_of(view)
        except (InputError, OSError) as error:  # such as a chunk with altered bytes
            if isinstance(error, DamagedChunkError) and not is_last_try:
                raise
            reply |= {"failure": str(error), "shown": None}
        return reply

    def _header(self, source: Slices) -> dict[str, Any]:
        job, attributes = source.job, source.dataset.attrs
        facts = {
            name: short_setting(each).strip("[]")
            for name, each in job.spec.items()
            if name not in (*_NOT_IN_THE_HEADER, *source.axes)
        }
        if not any(each.per_sequence for each in job.variables.values()):
            facts.pop("steps", None)
        warnings = [attributes.get(EDITED_ATTRIBUTE), attributes.get(UNVERIFIED_ATTRIBUTE)]
        if fault := attributes.get(OUTDATED_ATTRIBUTE):
            warnings.append(f"its values are outdated: {fault}")
        if source.share_computed < 1:
            warnings.append(
                f"{int(100 * source.share_computed)}% is computed; the page follows the store"
            )
        sizes = " \N{MULTIPLICATION SIGN} ".join(
            f"{source.dataset.sizes[n]:,}" for n in source.axes
        )
        return {
            "name": self._data.name,
            "summary": f"A {job.kind} of {sizes} points",
            "version": VERSION,
            "settings": list(facts.items()),
            "warnings": [str(each) for each in warnings if each],
        }


def _checked(request: Any) -> tuple[str, Choices]:
    if not isinstance(request, dict):
        raise InputError("a request must be an object")
    if (action := request.get("action")) not in ("stamp", "view", *downloads.MEDIA_TYPES):
        raise InputError("a request must name its action")
    queries = [request.get(name, {}) for name in ("query", "previous")]
    if not all(
        isinstance(q, dict) and all(isinstance(v, str) for v in q.values()) for q in queries
    ):
        raise InputError("a query must give a text for each name")
    return action, Choices(*queries)


def _place_of_the_point(view: View) -> list[float]:
    """Along each axis of the picture, which on a turned surface includes the variable."""
    dataset = view.source.dataset
    place = [dataset[n].values[view.point[str(dataset[n].dims[0])]].item() for n in view.drawn_over]
    if view.turned:
        found = view.source.read([view.variable], view.positions_of_the_point)
        place.append(found[view.variable].item())
    return place


def _picture(view: View) -> dict[str, Any]:
    source, positions = view.source, view.positions_of_the_slice
    found = downloads.slice_of(view, positions)
    data = loaded(found, view.variable, view.scale).transpose(..., *view.axes[::-1])
    axes = [
        {
            "name": name,
            "texts": source.texts_of(name, positions[name]),
            "values": data[name].values.tolist(),
        }
        for name in view.axes
    ]

    remarks = source.job.remarks
    if "steps" in data.coords and "steps" not in data.dims:
        remarks = [f"steps {sequence_label(data)}", *remarks]
    elif source.job.sequences.best and data.declared.per_sequence:
        remarks = ["the best steps at each point", *remarks]
    remarks += [*(f"{name} = {text}" for name, text in view.held.items()), *source.fixed]
    sentences = [f"Shown for {', '.join(remarks)}."] if remarks else []
    if thinned := [name for name in view.axes if data.sizes[name] < source.dataset.sizes[name]]:
        some = (
            f"the first {data.sizes[ROW]:,} rows"
            if view.columns
            else f"some values of {' and '.join(thinned)}"
        )
        sentences.append(f"Only {some} are drawn.")
    if found.recomputed:
        sentences.append(
            "This slice cuts across the saved chunks, so it was recomputed from the job."
        )
    caveat = caveat_for(source.job.spec, source.job.space.assumes, [view.variable])
    return pictures.draw(data, found.damaged, view.columns, turned=view.turned) | {
        "axes": axes,
        "caption": " ".join([*sentences, caveat]),
        "description": f"{view.variable} against {' and '.join(view.drawn_over)}",
    }
