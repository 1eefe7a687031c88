"""The controls, and the picture and the answer that follow them."""

from collections.abc import Callable
from typing import Any

import holoviews as hv
import numpy as np
import panel as pn
import xarray as xr

from gridscan._errors import InputError
from gridscan.engine.job import Job
from gridscan.engine.provenance import caveat_for
from gridscan.explorer import pictures
from gridscan.explorer.source import Source, answer_at
from gridscan.figures.slicing import main_variable

CURVE = "(the variable, as a curve)"
_MOST_CELLS = 501  # along each side of a map
_MOST_POINTS = 5001  # of a curve
_INVITATION = "Click a point for its whole answer, and the command that gives it."
_WRAPPED = ["pre { white-space: pre-wrap; margin: 0; }"]
WIDTH_OF_CONTROLS = 250


class TextPane(pn.pane.Str):
    """Whatever it is given stays text, and is never taken for markup."""

    priority = False  # so that Panel never chooses it for other people's objects

    def __init__(self, text: str = "", **options: Any) -> None:
        super().__init__(text, stylesheets=_WRAPPED, **options)

    def _update(self, ref: str, model: Any) -> None:
        # Panel would send the style sheets again, as links that a notebook fetches from the web.
        model.text = self._get_properties(model.document)["text"]


def menu(label: str, **options: Any) -> pn.widgets.Select:
    return pn.widgets.Select(label=label, width=WIDTH_OF_CONTROLS, **options)


class AxisSlider:
    """Steps through the values of an axis in ascending order, however they are spaced."""

    def __init__(self, on_change: Callable[[], None]) -> None:
        self.name, self._label = "", TextPane()
        self.widget = pn.widgets.IntSlider(show_value=False, width=WIDTH_OF_CONTROLS)
        self.layout = pn.Column(self._label, self.widget, margin=0)
        self.widget.param.watch(self._relabel, "value")
        self.widget.param.watch(lambda _: on_change(), "value")

    def take(self, axis: xr.DataArray) -> "AxisSlider":
        """It stays where it is if the axis is the one that it had."""
        self.order, typical = np.argsort(axis.values), axis.declared.typical
        self._values = values = axis.values[self.order]
        if axis.name != self.name:
            self.name = str(axis.name)
            start = len(values) // 2 if typical is None else int(np.abs(values - typical).argmin())
            self.widget.param.update(end=len(values) - 1, value=start)
        self._relabel()
        return self

    def _relabel(self, *_: Any) -> None:
        self._label.object = f"{self.name} = {self._values[self.widget.value]:.6g}"

    @property
    def position(self) -> int:
        return self.order[self.widget.value]


class Explorer(pn.viewable.Viewer):
    """A dataset's variable over one or two of its axes, with a slider for each of the others."""

    def __init__(self, source: Source, *more_controls: Any) -> None:
        super().__init__()
        self.variable, self.steps = menu("variable"), menu("sequence")
        self.x, self.y = menu("across"), menu("up")
        self.turnable = pn.widgets.Checkbox(label="turn it in three dimensions")
        # Sliders are hidden and never replaced, so that they keep their places.
        self._all_sliders = [AxisSlider(self._redraw) for _ in source.axes]
        self.map = pn.pane.HoloViews(linked_axes=False)
        self.caption = TextPane(width=680, css_classes=["caption"])
        self.answer = TextPane(_INVITATION, width=900, css_classes=["answer"])
        self.surface = pn.pane.Plotly(config={"displaylogo": False})
        choices = [self.variable, self.x, self.y, self.steps, self.turnable]
        controls = pn.Column(*more_controls, *choices, *(each.layout for each in self._all_sliders))
        self._layout = pn.Row(
            controls, pn.Column(self.map, self.surface, self.caption, self.answer)
        )
        self.surface.param.watch(self._click_on_the_surface, "click_data")
        self._choosing = False
        self.show(source)
        for widget in choices:
            widget.param.watch(self._redraw, "value")

    def __panel__(self) -> pn.Row:
        return self._layout

    def show(self, source: Source) -> None:
        """Take a dataset with no more axes than the first, keeping the choices that it allows."""
        self.source, self._choosing = source, True
        dataset, axes = source.dataset, source.axes
        upright = [name for name in axes if dataset[name].declared.upright and len(axes) > 1]
        across, *others = [name for name in axes if name not in upright]
        _offer(self.variable, source.variables, main_variable(dataset, source.variables))
        _offer(self.x, axes, across)
        _offer(self.y, [*axes, CURVE], [*upright, *others, CURVE][0])
        _offer(self.steps, source.sequences or [""], [*source.sequences, ""][0])
        in_use = zip(axes, self._all_sliders, strict=False)
        self.sliders = {name: slider.take(dataset[name]) for name, slider in in_use}
        self._choosing = False
        self._redraw()

    def _redraw(self, *_: Any) -> None:
        if self._choosing:
            return
        with pn.io.hold():
            try:
                self._draw()
            except (InputError, OSError) as error:  # such as a damaged chunk
                self.map.visible = self.surface.visible = False
                self.caption.object = str(error)

    def _draw(self) -> None:
        source, name = self.source, self.variable.value
        shown = [axis for axis in dict.fromkeys([self.y.value, self.x.value]) if axis != CURVE]
        positions = self._positions(shown)
        declared = source.dataset[name].declared
        self.turnable.visible = declared.drawn == "threshold" and len(shown) == 2
        turned = self.turnable.visible and self.turnable.value
        key = source.key_variable(name) if len(shown) == 2 and not turned else None
        found = source.read(list(dict.fromkeys([name, key or name])), positions)
        data = found[name].transpose(*shown)

        self.steps.visible = bool(source.sequences)
        held = [slider for axis, slider in self.sliders.items() if axis not in shown]
        for slider in self._all_sliders:
            slider.layout.visible = slider in held
        self.caption.object = _caption(found, key, source.job)
        self.surface.visible, self.map.visible = turned, not turned
        self._on_view = (positions, {axis: data[axis].values for axis in shown})
        if turned:
            self.surface.object = pictures.draw_surface(data, found.missing)
            return
        if len(shown) == 2:
            picture = pictures.draw_map(data, found[key] if key else None, found.missing)
            self._on_view = (positions, {axis: pictures.places_along(data[axis]) for axis in shown})
        else:
            picture = pictures.draw_curve(data, found.missing)
        self._taps = hv.streams.Tap(source=picture)
        self._taps.add_subscriber(self.click)
        self.map.object = picture

    def _positions(self, shown: list[str]) -> dict[str, Any]:
        """In the dataset: all that is shown along those axes, and one along each of the others."""
        positions: dict[str, Any] = dict.fromkeys(self.source.dims, 0)
        most = _MOST_CELLS if len(shown) == 2 else _MOST_POINTS
        for name, slider in self.sliders.items():
            every = -(-len(slider.order) // most)
            positions[name] = slider.order[::every] if name in shown else slider.position
        if self.source.sequences:
            positions["steps"] = self.source.sequences.index(self.steps.value)
        return positions

    def _click_on_the_surface(self, event: Any) -> None:
        for point in (event.new or {}).get("points", [])[:1]:
            self.click(x=point["x"], y=point["y"])

    def click(self, x: float, y: float) -> None:
        """Answer for the point that is nearest to this place in the picture."""
        positions, places = self._on_view
        point = dict(positions)
        for name, place in zip(reversed(places), (x, y), strict=False):  # a curve has no y axis
            point[name] = positions[name][np.abs(places[name] - place).argmin()]

        try:
            self.answer.object = answer_at(self.source, point)
        except (InputError, OSError) as error:
            self.answer.object = str(error)


def _offer(widget: pn.widgets.Select, options: list[str], otherwise: str) -> None:
    widget.param.update(
        options=options, value=widget.value if widget.value in options else otherwise
    )


def _caption(found: xr.Dataset, key: str | None, job: Job) -> str:
    sentences, remarks = [], job.remarks
    if "steps" in found.coords:
        bound = "" if found.coords.get("exact", True) else " (a lower bound)"
        remarks = [f"steps {found.steps.item()}{bound}", *remarks]
    if remarks:
        sentences.append(f"Shown for {', '.join(remarks)}.")
    if key:
        sentences.append(f"The black line is where the key ends, by {key}. White is unphysical.")
    if found.missing.any():
        sentences.append("Pink is not yet computed.")
    if found.recomputed:
        sentences.append(
            "This slice cuts across the saved chunks, so it was recomputed from the job."
        )
    return " ".join([*sentences, caveat_for(job.spec)])
