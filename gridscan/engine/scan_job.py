"""A scan: variables at every point of a grid of error rates."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from gridscan.engine.in_memory import as_dataset
from gridscan.engine.rate_job import RateJob
from gridscan.question.question import Question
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

    def asymptotes(self) -> Mapping[str, xr.DataArray]:
        if "rounds" not in self.settings or self.question.sequences.best:
            return {}
        kept = ("steps", "f", "parties", "correction")
        same = {name: self.spec[name] for name in kept if name in self.spec}
        asymptotic = Scan.from_spec(self.spec["grid"], variables="net_rate", **same)
        limit = as_dataset(asymptotic, lazy=True).net_rate
        rounds = self.settings["rounds"]
        if "rounds" in self.axes:
            rounds = xr.DataArray(self.axes["rounds"], {"rounds": self.axes["rounds"]})
        return {"key_per_round": limit, "key_length": limit * rounds}
