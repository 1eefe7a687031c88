"""A design: a table of settings, each row of which is one point of a sweep."""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridscan.arrays.allocation import thread_count
from gridscan.arrays.checks import Arrays

ROW = "row"


@dataclass(frozen=True, eq=False)
class Design:
    rows: np.ndarray  # whole numbers that all differ, by which the rows are known
    parameters: Arrays  # the columns that the model is given
    labels: Arrays  # the others, and any index

    @classmethod
    def saved_in(cls, coordinates: Mapping[Any, Any], spec: Mapping[str, Any]) -> Design | None:
        """None unless the coordinates hold the very table of the job."""
        parameters, labels = spec["design"]["parameters"], spec["design"]["labels"]
        if any(name not in coordinates for name in (ROW, *parameters, *labels)):
            return None
        design = cls(
            np.atleast_1d(coordinates[ROW]),
            *(
                {name: np.atleast_1d(coordinates[name]) for name in each}
                for each in (parameters, labels)
            ),
        )
        return design if design.fingerprint == spec["design_sha256"] else None

    @property
    def columns(self) -> Arrays:
        return self.parameters | self.labels

    @functools.cached_property
    def fingerprint(self) -> str:
        names = sorted(self.columns)
        with ThreadPoolExecutor(thread_count(None)) as pool:  # it can take longer than the model
            digests = list(pool.map(_digest, (self.columns[name] for name in names)))
        return hashlib.sha256(repr([names, digests]).encode()).hexdigest()

    @property
    def spec(self) -> dict[str, Any]:
        names = {"parameters": list(self.parameters), "labels": list(self.labels)}
        return {"design": names, "design_sha256": self.fingerprint}

    @functools.cached_property
    def _order(self) -> np.ndarray | None:
        """None if the rows are just their positions."""
        return None if np.array_equal(self.rows, np.arange(len(self.rows))) else self.rows.argsort()

    def positions_of(self, rows: Any) -> Any:
        if self._order is None:
            return rows
        return self._order[np.searchsorted(self.rows, rows, sorter=self._order)]

    def arguments_at(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The `values` of a sweep, with the model's own parameters in place of the row."""
        others = dict(values)
        positions = self.positions_of(others.pop(ROW))
        found = {name: column.take(positions) for name, column in self.parameters.items()}
        return {
            name: each if np.ndim(each) else each.item() for name, each in found.items()
        } | others

    def settings_as_keys(self) -> np.ndarray:
        """One for each row, which is equal just where another design's row has the same setting."""
        columns = [self.parameters[name] for name in sorted(self.parameters)]
        kinds = np.frombuffer("".join(each.dtype.kind for each in columns).encode(), np.uint8)
        parts = [each.view(np.uint8).reshape(len(self.rows), -1) for each in columns]
        table = np.hstack([*parts, np.tile(kinds, (len(self.rows), 1))])
        return table.view(f"S{table.shape[1]}").ravel()


def _digest(column: np.ndarray) -> str:
    if column.dtype.kind in "biuf":
        content: Any = np.ascontiguousarray(column)
    else:
        content = "\0".join(column.tolist()).encode()
    kind = column.dtype.name if column.dtype.kind in "biuf" else "text"
    return f"{kind} {hashlib.sha256(content).hexdigest()}"
