"""The page's controls, described for the browser to build. Each sets one name in the query."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from gridscan.figures.marks import SCALES, scale_for
from gridscan.figures.slicing import thinned
from gridscan.figures.style import name_of

if TYPE_CHECKING:
    from gridscan.explorer.view import View

Control = dict[str, Any]

_MOST_STOPS = 1001  # of a slider; the other values of a longer axis can be typed


def _control(kind: str, name: str, label: str, value: str, **more: Any) -> Control:
    return {"kind": kind, "name": name, "label": label, "value": value, **more}


def menu(name: str, label: str, options: Sequence[str] | Mapping[str, str], value: str) -> Control:
    """`options` may give each value a text of its own."""
    texts = options if isinstance(options, Mapping) else {each: each for each in options}
    return _control("menu", name, label, value, options=list(texts.items()))


def field(name: str, label: str, value: str) -> Control:
    return _control("field", name, label, value)


def switch(name: str, label: str, off_and_on: Sequence[str], value: str) -> Control:
    return _control("switch", name, label, value, options=list(off_and_on))


def controls_of(view: "View") -> list[Control]:
    source, query = view.source, view.query
    declared, is_a_map = source.dataset[view.variable].declared, len(view.axes) == 2
    upward = {name: name for name in source.axes} | {"": "(draw curves)"}
    found = [menu("variable", "Variable", source.offered, view.variable)]
    if len(source.axes) > 1:
        found.append(menu("across", "Across", source.axes, query["across"]))
        found.append(menu("up", "Up", upward, query["up"]))
    if source.sequences and is_a_map:
        found.append(menu("sequences", "Sequence", source.sequences, query["sequences"]))
    elif source.sequences:
        ticked = {"options": source.sequences, "ticked": view.names_of_sequences}
        found.append(_control("boxes", "sequences", "Sequences", query["sequences"], **ticked))
    if declared.drawn != "classes":
        scale = scale_for(declared, view.variable, view.scale)
        found.append(switch("scale", "Logarithmic scale", SCALES, scale))
    if declared.drawn == "threshold" and is_a_map:
        turned = query.get("turned", "no")
        found.append(switch("turned", "Turn it in three dimensions", ("no", "yes"), turned))
    for axis in source.axes:
        positions, label = thinned(source.order[axis], _MOST_STOPS), name_of(source.dataset[axis])
        values = source.dataset[axis].values
        stop = int(abs(values[positions] - values[view.point[axis]]).argmin())
        stops = {"options": source.texts_of(axis, positions), "stop": stop}
        found.append(_control("slider", f"at.{axis}", label, query[f"at.{axis}"], **stops))
    return found
