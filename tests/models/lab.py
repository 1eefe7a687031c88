"""The files of a model as a researcher might write it, with every way of holding code and data."""

MODULES = {
    "study": '''
import enum, functools, json, pathlib
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import scipy.interpolate, scipy.stats
import xarray as xr

import gridscan as gs
import tools
from hardware import Arm

T = TypeVar("T")
TABLE = np.sin(np.linspace(0, 1, 16384))
FRAME = pd.DataFrame({"loss": [0.1, 0.2]}, ["near", "far"])
CURVE = scipy.interpolate.CubicSpline([0, 0.5, 1], [0.0, 0.3, 0.4])
SPLINE = scipy.interpolate.UnivariateSpline(np.arange(6.0), np.arange(6.0) ** 2)
JITTER = scipy.stats.norm(0, 0.7)
LAZY = xr.open_dataset("lazy.nc")
HELPERS = {"tilt": lambda x: 0.25 * x}
BANDS = {"O", "C", "L"}


class Band(enum.Enum):
    C = 0.17


class Pair(NamedTuple):
    left: float = 0.31


@dataclass(frozen=True)
class Fibre(Generic[T]):
    """A fibre."""

    attenuation: float = 0.2
    splices: list = field(default_factory=list)

    @functools.cached_property
    def per_metre(self):
        return self.attenuation / 1000


@functools.lru_cache(maxsize=8)
def calibration():
    return json.loads(pathlib.Path("calibration.json").read_text())["offset"]


@functools.partial(np.vectorize, otypes=[float])
def clipped(x):
    """Clip it."""
    return min(x, 0.75)


@functools.singledispatch
def scaled(x, *, scale, shift=0.5):
    return scale * x + shift


def counter():
    level = 0.0

    def put(value):
        nonlocal level
        level = value

    return put, lambda: level * 0.625


put, get = counter()
SCALED = functools.partial(scaled, scale=0.3)


class Setup(Arm):
    gain = 0.9

    def __init__(self, fibre):
        self.fibre, self.dark = fibre, np.array([1e-7, 2e-7])

    @property
    def floor(self):
        """The least noise."""
        return 0.01 * self.gain + self.dark.sum()

    def __call__(self, x, y):
        """The noise."""
        from late import drift

        put(x)
        tools.LEVEL = y
        total = super().loss(x) + self.floor + self.fibre.per_metre + calibration() + get()
        total = total + np.interp(x, np.linspace(0, 1, 16384), TABLE) + FRAME.loss["far"]
        total = total + CURVE(x) + LAZY.offset.values[1] + HELPERS["tilt"](x) + len(BANDS)
        total = total + Band.C.value + Pair().left + clipped(x) + SCALED(x) + tools.level()
        total = total + drift(x) + np.load("extra.npy")[0] + ("a" in {"a", "b", "c"})
        total = total + SPLINE(x) + JITTER.cdf(x)
        return total / 200, 0.01, 0.01, 0.01


model = Setup(Fibre())
''',
    "hardware": """
class Arm:
    def loss(self, x):
        return 0.35 * x
""",
    "tools": """
import threading

LEVEL = 0.0
UNUSED = threading.Lock()

def level():
    return 0.45 * LEVEL

def draw():
    return "a figure"
""",
    "late": """
def drift(x):
    return 0.55 * x
""",
}


def write_data(*, offset=0.125, extra=0.0625, lazy=0.375):
    import json
    import os

    import numpy as np
    import xarray as xr

    with open("calibration.json", "w") as file:
        json.dump({"offset": offset}, file)
    np.save("extra.npy", [0.5, extra])
    xr.Dataset({"offset": ("n", [0.0, 0.25, lazy])}).to_netcdf("new.nc")
    os.replace("new.nc", "lazy.nc")
