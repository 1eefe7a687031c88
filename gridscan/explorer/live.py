"""The page with no dataset, which computes each view as it is asked for."""

import contextlib
from typing import Any

import panel as pn

from gridscan._errors import InputError
from gridscan.engine.grid import Grid
from gridscan.engine.in_memory import as_dataset
from gridscan.engine.rate_jobs import Scan
from gridscan.explorer.page import WIDTH_OF_CONTROLS, Explorer, TextPane, menu
from gridscan.explorer.source import Source
from gridscan.question.asking import ask_on_grid
from gridscan.question.options import OPTIONS, PAPERS_METHOD
from gridscan.question.variables import CHOICES, FINITE_VARIABLES

_AXIS = "0:0.5:251"


class LiveExplorer(Explorer):
    def __init__(self) -> None:
        self.settings = {
            "steps": pn.widgets.TextInput(label="steps", value="B", width=WIDTH_OF_CONTROLS),
            "f": pn.widgets.FloatInput(
                label="f, the efficiency", value=1.0, step=0.05, width=WIDTH_OF_CONTROLS
            ),
            **{name: menu(name, options=list(OPTIONS[name].choices)) for name in PAPERS_METHOD},
        }
        self.equal = pn.widgets.Checkbox(label="equal bit error rates, sz")
        self.refusal = TextPane(width=WIDTH_OF_CONTROLS, styles={"color": "#D55E00"})
        widgets = [*self.settings.values(), self.equal]
        super().__init__(self._lazy_scan(), *widgets, self.refusal)
        for widget in widgets:
            widget.param.watch(self._ask_anew, "value")

    def _ask_anew(self, *_: Any) -> None:
        try:
            self.show(self._lazy_scan())
            self.refusal.object = ""
        except InputError as error:
            self.refusal.object = f"{error}. The picture is of the last settings that were valid."

    def _lazy_scan(self) -> Source:
        """Of every variable that goes with the settings. Nothing is computed until it is shown."""
        settings = {name: widget.value for name, widget in self.settings.items()}
        ask_on_grid(**settings)  # so that a refusal names the settings, and not some variable
        names = []
        for name in [name for name in CHOICES if name not in FINITE_VARIABLES]:
            with contextlib.suppress(InputError):
                ask_on_grid(name, **settings)
                names.append(name)
        grid = Grid(_AXIS, sz=_AXIS) if self.equal.value else Grid(_AXIS, _AXIS, _AXIS, _AXIS)
        return Source(as_dataset(Scan(grid.axes, ask_on_grid(names, **settings)), lazy=True))
