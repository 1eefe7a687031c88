"""What the jobs over error rates share."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays
from gridscan.engine.axes import parse_setting
from gridscan.engine.job import Job
from gridscan.protocol.finite import MAX_ROUNDS, Size
from gridscan.protocol.points import Points
from gridscan.protocol.request import Request
from gridscan.protocol.variables import RATE_AXES, SETTING_AXES, steps_coordinates


class RateJob(Job):
    """Its `request` stands for every value of the settings, which `fill_rates` gets one by one."""

    axis_meanings = SETTING_AXES | RATE_AXES
    usual_settings: ClassVar = {"f": 1.0, "bound": "paper", "parties": 3}

    def __init__(
        self, grid: Mapping[str, Any], request: Request, f: Any, parties: Any = 3, **settings: Any
    ) -> None:
        self.request, self.variables, self.sequences = request, request.variables, request.sequences
        settings |= request.spec | ({} if is_three(parties) else {"parties": parties})
        super().__init__(grid, steps=request.sequences.spec, f=f, **settings)
        if "s1" in self.axis_meanings and "s1" not in self.axes:
            raise InputError(f"a {self.kind} needs a grid with an s1 axis")
        if "parties" in self.settings and "sz" not in self.axes:
            raise InputError(
                "s2, s3 and s4 are the rates of three parties; for any other number, give the grid "
                "the axis sz, on which all error patterns are equally likely"
            )

    def coordinates(self) -> dict[str, Any]:
        steps = steps_coordinates(self.request.sequences, known_state="y_errors" in self.settings)
        return super().coordinates() | steps

    def fill(self, axes: Sequence[np.ndarray], out: Arrays) -> None:
        named = dict(zip(self.axes, axes, strict=True))
        varied = [named.pop(name) for name in self.varied]
        whole, s1 = [slice(None)] * len(named), named.pop("s1", np.empty(0))
        points = crossed(s1, bit_axes := list(named.values()))
        for index in np.ndindex(*map(len, varied)):
            chosen = zip(self.varied, varied, index, strict=True)
            settings = self.settings | {name: values[at].item() for name, values, at in chosen}
            part = {name: array[..., *index, *whole] for name, array in out.items()}
            self.fill_rates(
                points._replace(parties=settings.get("parties", 3)),
                replace(self.request, f=settings["f"], size=_size(settings)),
                in_columns(part, bit_axes),
            )

    def fill_rates(self, points: Points, request: Request, out: Arrays) -> None:
        """Fill arrays whose last axes are s1, if there is one, and the columns of `points`."""
        raise NotImplementedError


def finite_settings(rounds: Any, epsilon: Any) -> dict[str, Any]:
    return {"epsilon": epsilon} | ({} if rounds is None else {"rounds": rounds})


def _size(settings: dict[str, Any]) -> Size | None:
    finite = "epsilon" in settings
    return Size.checked(settings.get("rounds", MAX_ROUNDS), settings["epsilon"]) if finite else None


def is_three(parties: Any) -> bool:
    return parse_setting(parties, "parties", SETTING_AXES["parties"]).tolist() == [3]


def crossed(s1: np.ndarray, bit_axes: Sequence[np.ndarray]) -> Points:
    """Every s1 with a column for every combination of the bit-error axes, or of sz alone."""
    meshes = [mesh.ravel() for mesh in np.meshgrid(*bit_axes, indexing="ij")]
    s2, s3, s4 = meshes if meshes[1:] else meshes * 3
    return Points(s1, s2, s3, s4, crossed=True)


def in_columns(out: Arrays, bit_axes: Sequence[np.ndarray]) -> Arrays:
    """Views in which the bit-error axes are merged, as they can be in any planned block."""
    views = {n: array.reshape(*array.shape[: -len(bit_axes)], -1) for n, array in out.items()}
    assert all(np.may_share_memory(views[name], out[name]) for name in out)
    return views
