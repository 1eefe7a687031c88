"""What a visitor has chosen to see, the query in the address that holds it, and the controls."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from gridscan._errors import InputError
from gridscan.explorer.slices import Slices
from gridscan.figures.marks import SCALES, scale_for
from gridscan.figures.scatter import MOST_DOTS
from gridscan.figures.slicing import MOST_PIXELS, across_and_up, main_variable, thinned
from gridscan.figures.style import name_of
from gridscan.models.design import ROW
from gridscan.storage.selecting import position_on, positions_of_steps

Query = Mapping[str, str]
Value = TypeVar("Value")

MOST_CURVES = 12
_MOST_CELLS = 501  # along each side of a map
_MOST_POINTS = 5001  # of a curve


Control = dict[str, Any]

_MOST_STOPS = 1001  # of a slider; the other values of a longer axis can be typed


class Choices:
    """Reads a query, which anyone may have written. `previous` is that of the view on the page."""

    def __init__(self, query: Query, previous: Query) -> None:
        self._query, self._previous = query, previous
        self._read: set[str] = set()
        self.refusals: list[str] = []

    def is_new(self, name: str) -> bool:
        return name in self._query and self._query[name] != self._previous.get(name)

    def previous(self, name: str) -> str:
        return self._previous.get(name, "")

    def follow_up(self, name: str, text: str | None) -> None:
        """Change a value, or drop it, because another has changed. One that is new stays."""
        if not self.is_new(name):
            others = {other: each for other, each in self._query.items() if other != name}
            self._query = others if text is None else others | {name: text}

    def take(self, name: str, read: Callable[[str], Value], otherwise: Value) -> Value:
        """In place of a bad value, the previous one. Only a new value is worth a complaint."""
        self._read.add(name)
        if name not in self._query:
            return otherwise
        try:
            return read(self._query[name])
        except InputError as error:
            if not self.is_new(name):
                return otherwise
            self.refusals.append(str(error))
        try:
            return read(self._previous[name])
        except (InputError, KeyError):
            return otherwise

    def among(self, name: str, options: Sequence[str], otherwise: str) -> str:
        def read(text: str) -> str:
            if text not in options:
                choices = ", ".join(filter(None, options))
                raise InputError(f"{name} cannot be {text[:60]!r}; choose from {choices}")
            return text

        return self.take(name, read, otherwise)

    def texts(self, usual: Query) -> tuple[dict[str, str], dict[str, str]]:
        """The new and the previous values of some names that can only be checked together."""
        self._read.update(usual)
        new, old = (
            {n: each.get(n, usual[n]) for n in usual} for each in (self._query, self._previous)
        )
        return new, old

    def refuse_the_rest(self) -> None:
        if unknown := [name[:60] for name in self._query.keys() - self._read if self.is_new(name)]:
            self.refusals.append(f"this page has no setting {', '.join(sorted(unknown))}")


@dataclass(frozen=True)
class View:
    source: Slices
    variable: str
    axes: list[str]  # the one that goes across, and for a map the one that goes up
    columns: list[str]  # of a design, over which its rows are drawn; then its one axis is the row
    sequences: list[int]  # positions along `steps`, if the dataset has that dimension
    scale: str | None  # if one was chosen
    turned: bool
    point: dict[str, int]  # its position along every axis, which also says where the slice is
    zoom: dict[str, str]

    @classmethod
    def chosen(cls, source: Slices, choices: Choices) -> "View":
        dataset = source.dataset
        variable = choices.among(
            "variable", source.offered, main_variable(dataset, source.variables)
        )
        declared, axes = dataset[variable].declared, _chosen_axes(source, choices)
        columns = axes if axes[0] in source.columns else []
        sequences = [0] if source.sequences else []
        if sequences:
            if choices.is_new("steps") and not axes[1:]:  # live curves then start with all
                choices.follow_up("sequences", None)
            usual = list(range(len(source.sequences)))[:MOST_CURVES]
            sequences = choices.take("sequences", lambda text: _sequences(source, text), usual)
        point = {
            name: choices.take(f"at.{name}", functools.partial(position_on, dataset[name]), usual)
            for name, usual in _usual_point(source).items()
        }
        is_turned = choices.among("turned", ["no", "yes"], "no") == "yes"
        zoom = {name: choices.take(name, _range, "") for name in ("zoom.x", "zoom.y")}
        zoom["camera"] = choices.take("camera", _camera, "")
        return cls(
            source=source,
            variable=variable,
            axes=[ROW] if columns else axes,
            columns=columns,
            sequences=sequences[:1] if axes[1:] else sequences,
            scale=choices.take("scale", lambda text: scale_for(declared, variable, text), None),
            turned=is_turned and declared.drawn == "threshold" and len(axes) == 2 and not columns,
            point=point,
            zoom={name: text for name, text in zoom.items() if text},
        )

    @property
    def drawn_over(self) -> list[str]:
        return self.columns or self.axes

    @property
    def query(self) -> dict[str, str]:
        """Without the zoom, which the browser changes by itself."""
        across, *up = self.drawn_over
        query = {"variable": self.variable, "across": across, "up": "".join(up)}
        if self.sequences:
            query["sequences"] = ",".join(self.names_of_sequences)
        if self.scale:
            query["scale"] = self.scale
        if self.turned:
            query["turned"] = "yes"
        return query | {f"at.{name}": self.text_at(name) for name in self.point}

    @property
    def names_of_sequences(self) -> list[str]:
        return [self.source.sequences[position] for position in self.sequences]

    def text_at(self, axis: str) -> str:
        return self.source.texts_of(axis, [self.point[axis]])[0]

    @property
    def held(self) -> dict[str, str]:
        return {name: self.text_at(name) for name in self.point if name not in self.axes}

    @property
    def positions_of_the_point(self) -> dict[str, Any]:
        steps = {"steps": self.sequences} if self.sequences else {}
        return dict.fromkeys(self.source.dims, 0) | self.point | steps

    @property
    def positions_of_the_slice(self) -> dict[str, Any]:
        if self.columns:
            return self.positions_of_the_point | {
                ROW: np.arange(len(self.source.order[ROW]))[:MOST_DOTS]
            }
        most = _MOST_CELLS if len(self.axes) == 2 else _MOST_POINTS
        shown = {name: thinned(self.source.order[name], most) for name in self.axes}
        return self.positions_of_the_point | shown

    @property
    def positions_of_the_figure(self) -> dict[str, Any]:
        """Those that `gridscan plot` takes, which thins out less than the page."""
        orders = {name: self.source.order[name] for name in self.axes}
        if self.columns:
            return self.positions_of_the_point | {ROW: np.arange(len(orders[ROW]))}
        return self.positions_of_the_point | {n: thinned(v, MOST_PIXELS) for n, v in orders.items()}


def _to_draw_over(source: Slices) -> list[str]:
    return [*source.columns, *(name for name in source.axes if not source.columns or name != ROW)]


def _chosen_axes(source: Slices, choices: Choices) -> list[str]:
    """If the two menus clash, the one that was just changed has its way.

    They clash if they name one axis, or a column of a design and an axis.
    """
    usual = [*(source.columns[:2] or across_and_up(source.dataset[source.axes])), ""]
    offered = _to_draw_over(source)
    across = choices.among("across", offered, usual[0])
    up = choices.among("up", [*offered, ""], usual[1])

    def go_together(one: str, other: str) -> bool:
        return one != other and (one in source.columns) == (other in source.columns)

    if up and not go_together(across, up):
        keeps_up = choices.is_new("up") and not choices.is_new("across")
        kept = up if keeps_up else across
        other = next((name for name in [*usual[:-1], *offered] if go_together(name, kept)), "")
        across, up = (other, kept) if keeps_up and other else (kept, other)
    return [across, up] if up else [across]


def _sequences(source: Slices, text: str) -> list[int]:
    positions = sorted(set(positions_of_steps(source.dataset.steps, text)))
    if len(positions) > MOST_CURVES:
        raise InputError(f"at most {MOST_CURVES} sequences can be shown together")
    return positions


def _usual_point(source: Slices) -> dict[str, int]:
    point = {}
    for name in source.axes:
        axis, order = source.dataset[name], source.order[name]
        if (typical := axis.declared.typical) is None:
            point[name] = int(order[len(order) // 2])
        else:
            point[name] = int(np.abs(axis.values - typical).argmin())
    return point


def _range(text: str) -> str:
    try:
        low, high = map(float, text.split(","))
    except ValueError:
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise InputError(f"a zoom is two rising numbers with a comma between, not {text[:60]!r}")
    return f"{low!r},{high!r}"


def _camera(text: str) -> str:
    try:
        numbers = [float(each) for each in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != 6 or not all(abs(each) < 1e6 for each in numbers):
        raise InputError(f"a camera is six numbers with commas between, not {text[:60]!r}")
    return ",".join(f"{each:g}" for each in numbers)


def _control(kind: str, name: str, label: str, value: str, **more: Any) -> Control:
    return {"kind": kind, "name": name, "label": label, "value": value, **more}


def menu(name: str, label: str, options: Sequence[str] | Mapping[str, str], value: str) -> Control:
    """`options` may give each value a text of its own."""
    texts = options if isinstance(options, Mapping) else {each: each for each in options}
    return _control("menu", name, label, value, options=list(texts.items()))


def text_field(name: str, label: str, value: str) -> Control:
    return _control("field", name, label, value)


def switch(name: str, label: str, off_and_on: Sequence[str], value: str) -> Control:
    return _control("switch", name, label, value, options=list(off_and_on))


def controls_of(view: View) -> list[Control]:
    source, query = view.source, view.query
    declared, is_a_map = source.dataset[view.variable].declared, len(view.drawn_over) == 2
    choices = _to_draw_over(source)
    upward = {name: name for name in choices} | {"": "(draw curves)"}
    found = [menu("variable", "Variable", source.offered, view.variable)]
    if len(choices) > 1:
        found.append(menu("across", "Across", choices, query["across"]))
        found.append(menu("up", "Up", upward, query["up"]))
    if source.sequences and is_a_map:
        found.append(menu("sequences", "Sequence", source.sequences, query["sequences"]))
    elif source.sequences:
        ticked = {"options": source.sequences, "ticked": view.names_of_sequences}
        found.append(_control("boxes", "sequences", "Sequences", query["sequences"], **ticked))
    if declared.drawn != "classes":
        scale = scale_for(declared, view.variable, view.scale)
        found.append(switch("scale", "Logarithmic scale", SCALES, scale))
    if declared.drawn == "threshold" and is_a_map and not view.columns:
        turned = query.get("turned", "no")
        found.append(switch("turned", "Turn it in three dimensions", ("no", "yes"), turned))
    for axis in source.axes:
        positions, label = thinned(source.order[axis], _MOST_STOPS), name_of(source.dataset[axis])
        values = source.dataset[axis].values
        stop = int(abs(values[positions] - values[view.point[axis]]).argmin())
        stops = {"options": source.texts_of(axis, positions), "stop": stop}
        found.append(_control("slider", f"at.{axis}", label, query[f"at.{axis}"], **stops))
    return found
