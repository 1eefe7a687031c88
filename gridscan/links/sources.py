"""The declarations of a link: its parameters, its results and its sources.

A parameter's `typical` is its default. The formulas of the sources are in docs/theory.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.question.settings import MAX_PARTIES, PARTY_LETTERS, SETTING_AXES, Axis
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
    "emission": Axis("chance that a pulse holds a state", r"$p_E$", typical=1.0, limits=(1e-18, 1)),
    "intensity": Axis("mean number of photons per pulse", r"$\mu$", limits=(1e-12, 10)),
    "visibility": Axis("visibility of the interference", "$v$", typical=1.0, limits=(0, 1)),
    "pulses": Axis("number of pulses", "$N$", typical=1e18, limits=(1, 1e18)),
    "epsilon": SETTING_AXES["epsilon"],
    "pulse_rate": Axis("pulse rate", r"$\nu$", "Hz", limits=(1e-6, 1e15)),
    "distance": Axis(
        "distance from the source", "$l$", "km", limits=(0, MAX_DISTANCE), across=True
    ),
}
EXTRA_DISTANCE = Axis("further length of the fibre", "$l_0$", "km", limits=(0, MAX_DISTANCE))
OF_A_FIBRE = ("extra_distance", "attenuation", "extra_loss")
OF_A_PARTY = (*OF_A_FIBRE, "detector_efficiency", "dark_count", "misalignment")


def of_party(name: str, party: int) -> str:
    """What a parameter is called where one party has its own."""
    return f"{name}_{PARTY_LETTERS[party].lower()}"


def _for_one_party(axis: Axis, letter: str) -> Axis:
    symbol = f"{axis.symbol.removesuffix('$')}^{{\\mathrm{{{letter}}}}}$"
    return replace(axis, long_name=f"{axis.long_name}, for party {letter}", symbol=symbol)


ARM_AXES = {
    of_party(name, party): _for_one_party(LINK_AXES.get(name, EXTRA_DISTANCE), letter)
    for party, letter in enumerate(PARTY_LETTERS)
    for name in (*OF_A_PARTY, "intensity")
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
    ),
    "coincidences": _at_best_brightness("coincidences per pulse", drawn="decades"),
    "s1": _at_best_brightness("phase error rate before the steps"),
    "pair_error": _at_best_brightness("worst pairwise bit error rate before the steps"),
    "key_per_pulse": _key("key per pulse", units="bit", prominence=8),
    "key_per_second": _key("key per second", units="bit/s", prominence=9),
    "key_length": replace(FINITE_VARIABLES["key_length"], coloured_by="best_steps"),
    "x_chance": Variable("chance with which each party measures X", leeway=CHOSEN),
    "x_tests": FINITE_VARIABLES["x_tests"],
    "z_tests": FINITE_VARIABLES["z_tests"],
    "has_key": replace(
        POINT_VARIABLES["has_key"],
        long_name="whether there is a key, even one too small for a double",
    ),
    "intensity": _at_best_brightness("best mean number of photons per pulse"),
    "untagged_share": _at_best_brightness(
        "share of the coincidences in which every laser sent one photon"
    ),
    "loss_cutoff": _at_best_brightness(
        "most further loss, in dB over all arms, of a slice that is used"
    ),
    "slices_used": _at_best_brightness("slices of the pass that are used", counts=True),
}
OBSERVED = ("coincidences", "s1", "pair_error", "untagged_share")  # whatever the steps
REACH = Variable(
    "distance at which the key ends",
    units="km",
    comment="0: it never starts; inf: it never ends",
)

INFINITELY_MANY_DECOYS = (
    "Rates of weak pulses are asymptotic, and assume infinitely many decoy intensities."
)


class Observation(NamedTuple):
    """What a source fills, with a column for each link."""

    rows: np.ndarray  # as kernels/links/hardware.py names them
    q: np.ndarray  # the patterns of all rounds
    r: np.ndarray  # those of the untagged rounds, if some are tagged


# Takes each parameter's values and the number of parties. What may differ between the arms has a
# row for each party, or just one for all.
Observe = Callable[[Arrays, int, Observation], None]


@dataclass(frozen=True, kw_only=True)
class Source:
    long_name: str
    help: str
    observe: Observe
    most_parties: int = MAX_PARTIES
    usual_parties: int = 3
    parameters: tuple[str, ...] = ("source_noise",)  # of LINK_AXES, beyond those that all have
    by_arm: tuple[str, ...] = OF_A_PARTY  # the parameters of which a party may have its own
    lone_sender: bool = False  # whether party A holds the source, and so has no arm
    is_symmetric: bool = False  # whether with equal arms the order of the parties does not matter
    is_tagged: bool = False  # whether only the rounds of single photons are secret
    tuned: str = ""  # the parameter whose best value is found unless it is given
    first_guess: float = 1.0  # of that value
    tuned_between: tuple[float, float] = (1e-9, 1.5)
    tolerance: float = 2e-5  # of its logarithm

    @property
    def first_party_with_an_arm(self) -> int:
        return 1 if self.lone_sender else 0


# These import their kernels when called, so that the command line's help need not wait for Numba.
def _hardware(values: Arrays) -> tuple[np.ndarray, ...]:
    from gridscan.links.hardware import Hardware

    return tuple(values[name] for name in Hardware._fields)


def _ghz(values: Arrays, parties: int, out: Observation) -> None:
    from gridscan.links.entangled import ghz_source
    from gridscan.simd.memory import scratch

    source = values["source_noise"], values["emission"]
    ghz_source(_hardware(values), *source, parties, out.rows, out.q, scratch(parties))


def _pairs(values: Arrays, parties: int, out: Observation) -> None:
    from gridscan.links.entangled import pair_source

    pair_source(_hardware(values), values["source_noise"], values["brightness"], out.rows, out.q)


def _decoy(values: Arrays, parties: int, out: Observation) -> None:
    from gridscan.links.weak_pulses import decoy_source

    decoy_source(_hardware(values), values["intensity"], *out)


def _mdi(values: Arrays, parties: int, out: Observation) -> None:
    from gridscan.links.weak_pulses import mdi_slots, mdi_source
    from gridscan.simd.memory import scratch

    light = values["intensity"], values["visibility"]
    mdi_source(_hardware(values), *light, parties, *out, scratch(mdi_slots(parties)))


SOURCES = {
    "ghz": Source(
        long_name="GHZ source",
        help="a GHZ state in a pulse",
        observe=_ghz,
        parameters=("source_noise", "emission"),
        is_symmetric=True,
    ),
    "pairs": Source(
        long_name="pair source",
        help="photon pairs from down-conversion",
        observe=_pairs,
        most_parties=2,
        usual_parties=2,
        parameters=("source_noise", "brightness"),
        tuned="brightness",
        first_guess=0.05,
        tuned_between=LINK_AXES["brightness"].limits,
        tolerance=2e-6,
    ),
    "decoy": Source(
        long_name="decoy-state source",
        help="weak pulses from A to B",
        observe=_decoy,
        most_parties=2,
        usual_parties=2,
        parameters=("intensity",),
        lone_sender=True,
        is_tagged=True,
        tuned="intensity",
        first_guess=0.5,
    ),
    "mdi": Source(
        long_name="measurement-device-independent source",
        help="weak pulses from every party to an untrusted analyser",
        observe=_mdi,
        parameters=("intensity", "visibility"),
        by_arm=(*OF_A_FIBRE, "misalignment", "intensity"),
        is_tagged=True,
        tuned="intensity",
        first_guess=0.3,
    ),
}
