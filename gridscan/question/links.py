"""The declarations of a link: its parameters, its results and its sources.

A parameter's `typical` is its default. docs/theory/links.md has the formulas of the sources.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gridscan._version import VERSION
from gridscan.arrays.checks import Arrays
from gridscan.question.settings import MAX_PARTIES, SETTING_AXES, Axis
from gridscan.question.variables import (
    BEST_CANDIDATE,
    CHOSEN,
    FINITE_VARIABLES,
    PLANNED,
    POINT_VARIABLES,
    Variable,
)

MAX_DISTANCE = 1e6

HARDWARE = {
    "attenuation": Axis("loss of the fibre", r"$\alpha$", "dB/km", typical=0.2, limits=(0, 1e3)),
    "extra_loss": Axis("further loss in each arm", "$L_0$", "dB", typical=0.0, limits=(0, 1e3)),
    "detector_efficiency": Axis("efficiency of a detector", r"$\eta$", typical=0.8, limits=(0, 1)),
    "dark_count": Axis("dark counts per detector and pulse", "$p$", typical=1e-7, limits=(0, 1)),
    "misalignment": Axis("error rate of a party's optics", "$e$", typical=0.01, limits=(0, 0.5)),
    "source_noise": Axis("share of white noise at the source", "$w$", typical=0.0, limits=(0, 1)),
}
# In the order of a dataset's dimensions.
LINK_AXES = {
    "parties": SETTING_AXES["parties"],
    "f": replace(SETTING_AXES["f"], limits=(1, 10)),
    **HARDWARE,
    "brightness": Axis("half the mean number of pairs per pulse", r"$\lambda$", limits=(1e-12, 10)),
    "pulses": Axis("number of pulses", "$N$", typical=1e18, limits=(1, 1e18)),
    "epsilon": SETTING_AXES["epsilon"],
    "pulse_rate": Axis("pulse rate", r"$\nu$", "Hz", limits=(1e-6, 1e15)),
    "distance": Axis(
        "distance from the source", "$l$", "km", limits=(0, MAX_DISTANCE), across=True
    ),
}

_key = functools.partial(
    Variable, drawn="decades", coloured_by="best_steps", leeway=PLANNED, shows_key=True
)
_at_best_brightness = functools.partial(Variable, leeway=CHOSEN)
LINK_VARIABLES = {
    "best_steps": BEST_CANDIDATE,
    "brightness": _at_best_brightness(
        "best brightness, as half the mean number of pairs per pulse",
        drawn="decades",
        since="1.1.0",
    ),
    "coincidences": _at_best_brightness("coincidences per pulse", drawn="decades", since="1.1.0"),
    "s1": _at_best_brightness("phase error rate before the steps", since="1.1.0"),
    "pair_error": _at_best_brightness(
        "worst pairwise bit error rate before the steps", since="1.1.0"
    ),
    "key_per_pulse": _key("key per pulse", units="bit", prominence=8, since="1.1.0"),
    "key_per_second": _key("key per second", units="bit/s", prominence=9, since="1.1.0"),
    "key_length": replace(FINITE_VARIABLES["key_length"], coloured_by="best_steps"),
    "x_chance": Variable("chance with which each party measures X", leeway=CHOSEN, since="1.1.0"),
    "x_tests": FINITE_VARIABLES["x_tests"],
    "z_tests": FINITE_VARIABLES["z_tests"],
    "has_key": replace(
        POINT_VARIABLES["has_key"],
        long_name="whether there is a key, even one too small for a double",
        since="1.3.0",
    ),
}
REACH = Variable(
    "distance at which the key ends",
    units="km",
    comment="0: it never starts; inf: it never ends",
    since="1.1.0",
)

# Takes each parameter's values and each arm's further length. Fills a row for each of OBSERVED,
# and for more than two parties the chances of the patterns.
Observe = Callable[[Arrays, np.ndarray, np.ndarray, np.ndarray], None]


@dataclass(frozen=True, kw_only=True)
class Source:
    long_name: str
    help: str
    observe: Observe
    most_parties: int = MAX_PARTIES
    usual_parties: int = 3
    parameters: tuple[str, ...] = ()  # of LINK_AXES, beyond those that every source has
    tuned: str = ""  # one of those, whose best value is found unless it is given
    first_guess: float = 1.0  # of that value
    corrections: tuple[str, ...] = ()  # of formulas that earlier releases used
    since: str = VERSION


# These import their kernels when called, so that the command line's help need not wait for Numba.
def _ghz(values: Arrays, extra_distance: np.ndarray, observed: np.ndarray, q: np.ndarray) -> None:
    from gridscan.kernels.links.sources import Hardware, ghz_source
    from gridscan.simd.memory import scratch

    hardware, parties = tuple(values[name] for name in Hardware._fields), len(extra_distance)
    by_weight = len(q) < 2 ** (parties - 1)
    ghz_source(hardware, extra_distance, by_weight, observed, q, scratch(parties))


def _pairs(values: Arrays, extra_distance: np.ndarray, observed: np.ndarray, q: np.ndarray) -> None:
    from gridscan.kernels.links.sources import Hardware, pair_source

    hardware = tuple(values[name] for name in Hardware._fields)
    pair_source(hardware, extra_distance, values["brightness"], observed)


SOURCES = {
    "ghz": Source(
        long_name="GHZ source", help="one GHZ state in each pulse", observe=_ghz, since="1.1.0"
    ),
    "pairs": Source(
        long_name="pair source",
        help="photon pairs from down-conversion",
        observe=_pairs,
        most_parties=2,
        usual_parties=2,
        parameters=("brightness",),
        tuned="brightness",
        first_guess=0.05,
        corrections=("the pair source's error rate lacked the factor 1 - Y0",),
        since="1.1.0",
    ),
}
