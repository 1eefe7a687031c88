"""A scan: variables at every point of a grid of error rates."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from gridscan.engine.in_memory import as_dataset
from gridscan.engine.provenance import Spec, command_line
from gridscan.engine.rate_job import RateJob
from gridscan.question.options import OPTIONS
from gridscan.question.question import Question
from gridscan.question.variables import FINITE_VARIABLES, OF_THREE_PARTIES, POINT_VARIABLES
from gridscan.solve.answer import is_quick


class Scan(RateJob):
    kind = "scan"
    purpose = "rates"
    apart = ("case",)
    rows = 128  # enough values of s1 to pay for the work that they share

    def __init__(self, grid: Mapping[str, Any], question: Question, dtype: Any = "float64") -> None:
        self.quick = is_quick(question, question.variables)
        if question.counts_rounds and "has_key" in question.variables:
            self.corrections = ["has_key ignored the number of rounds"]
        super().__init__(grid, question, dtype)

    def spec_at(self, point: Mapping[str, Any]) -> Spec:
        """One point is cheap, so it gets every variable of its sequence as well."""
        spec = super().spec_at(point)
        usual = [name for name in POINT_VARIABLES if name not in OF_THREE_PARTIES]
        more = POINT_VARIABLES if spec.get("parties", 3) == 3 else usual
        return spec | {"variables": list(dict.fromkeys([*self.variables, *more]))}

    def commands_at(self, point: Mapping[str, Any]) -> list[str]:
        """`rate` prints its answer, but has neither other numbers of parties nor every variable."""
        options = self.options_at(point) | {"variables": list(self.variables)}
        scan = command_line("scan", options, "-o", "point.nc")
        if "parties" in options:
            return [scan]
        rates = [options.get(name, options.get("sz")) for name in ("s1", "s2", "s3", "s4")]
        shown = self.question.asking([])
        taken = [
            "steps",
            "f",
            *(n for n, each in OPTIONS.items() if each.affects(shown)),
            "y_errors",
        ]
        printed = {*POINT_VARIABLES, "exact_here"}
        if self.question.counts_rounds:
            taken += ["rounds", "epsilon"]
            printed.update(FINITE_VARIABLES)
        if self.question.sequences.best:
            printed.add("best_steps")
        settings = {name: options[name] for name in taken if name in options}
        rate = command_line(" ".join(["rate", *map(str, rates)]), settings)
        return [rate] if printed.issuperset(self.variables) else [rate, scan]

    def asymptotes(self) -> Mapping[str, xr.DataArray]:
        if "rounds" not in self.settings or self.question.sequences.best:
            return {}
        kept = ("steps", "f", "parties", *self.question.asking([]).option_spec)
        same = {name: self.spec[name] for name in kept if name in self.spec}
        asymptotic = Scan.from_spec(self.spec["grid"], variables="net_rate", **same)
        limit = as_dataset(asymptotic, lazy=True).net_rate
        rounds = self.settings["rounds"]
        if "rounds" in self.axes:
            rounds = xr.DataArray(self.axes["rounds"], {"rounds": self.axes["rounds"]})
        return {"key_per_round": limit, "key_length": limit * rounds}
