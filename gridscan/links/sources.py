"""The declarations of a link: its parameters, its results and its sources.

A parameter's `typical` is its default. The formulas of the sources are in docs/theory.
"""

import functools
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, TypeAlias

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.question.axes import AxisLike
from gridscan.question.keywords import EPSILON, FloatType, as_an_axis, declared_in
from gridscan.question.options import BlockSearch, Parameter
from gridscan.question.settings import (
    BUILT_IN_FINGERPRINT,
    MAX_PARTIES,
    PARTY_LETTERS,
    SETTING_AXES,
    Axis,
    of_party,
)
from gridscan.question.variables import (
    BEST_CANDIDATE,
    CHOSEN,
    FINITE_VARIABLES,
    PLANNED,
    POINT_VARIABLES,
    Variable,
)

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

MAX_DISTANCE = 1e6

SourceName = Literal["ghz", "pairs", "decoy", "mdi"]
TableLike: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | Mapping[str, ArrayLike]"

_of_a_link = functools.partial(Parameter, panel="Link")


def _number(
    long_name: str, symbol: str, units: str = "1", more: str = "", **axis: Any
) -> Parameter:
    """It may be an axis. Without a `typical` value, `more` says what holds if it is not given."""
    meaning = Axis(long_name, symbol, units, **axis)
    text = long_name[0].upper() + long_name[1:] + ("" if units == "1" else f", in {units}")
    default = None if more else meaning.typical
    return as_an_axis(f"{text}. {more}".strip(), default, axis=meaning, panel="Link")


class LinkOptions(BlockSearch, total=False):
    """Those that can be axes are in the order of a dataset's dimensions."""

    source: Annotated[
        SourceName,
        _of_a_link(
            '{"ghz", "pairs", "decoy", "mdi"}',
            'The source: "ghz", a GHZ state in a pulse; "pairs", photon pairs from '
            'down-conversion; "decoy", weak pulses from A to B; or "mdi", weak pulses from every '
            "party to an untrusted analyser. The rates of weak pulses are asymptotic, and assume "
            "infinitely many decoy intensities.",
            "ghz",
        ),
    ]
    parties: Annotated[
        AxisLike | None,
        as_an_axis(
            'The number of parties, from 2 to 12. By default it is 3, or 2 for "pairs" and '
            '"decoy"; '
            "or as many as the arms or the pass need.",
            panel="Link",
        ),
    ]
    attenuation: Annotated[
        AxisLike, _number("loss of the fibre", r"$\alpha$", "dB/km", typical=0.2, limits=(0, 1e3))
    ]
    extra_loss: Annotated[
        AxisLike, _number("further loss in each arm", "$L_0$", "dB", typical=0.0, limits=(0, 1e3))
    ]
    detector_efficiency: Annotated[
        AxisLike, _number("efficiency of a detector", r"$\eta$", typical=0.8, limits=(0, 1))
    ]
    dark_count: Annotated[
        AxisLike, _number("dark counts per detector and pulse", "$p$", typical=1e-7, limits=(0, 1))
    ]
    misalignment: Annotated[
        AxisLike, _number("error rate of a party's optics", "$e$", typical=0.01, limits=(0, 0.5))
    ]
    source_noise: Annotated[
        AxisLike, _number("share of white noise at the source", "$w$", typical=0.0, limits=(0, 1))
    ]
    brightness: Annotated[
        AxisLike | None,
        _number(
            "half the mean number of pairs per pulse",
            r"$\lambda$",
            more="By default the best is found.",
            limits=(1e-12, 10),
        ),
    ]
    emission: Annotated[
        AxisLike | None,
        _number("chance that a pulse holds a state", r"$p_E$", typical=1.0, limits=(1e-18, 1)),
    ]
    intensity: Annotated[
        AxisLike | None,
        _number(
            "mean number of photons per pulse",
            r"$\mu$",
            more="By default the best is found, for each party if the arms differ.",
            limits=(1e-12, 10),
        ),
    ]
    visibility: Annotated[
        AxisLike | None,
        _number("visibility of the interference", "$v$", typical=1.0, limits=(0, 1)),
    ]
    pulses: Annotated[
        AxisLike | None,
        _number(
            "number of pulses",
            "$N$",
            more="If given, the result is a finite-key forecast instead of an asymptotic rate.",
            typical=1e18,
            limits=(1, 1e18),
        ),
    ]
    epsilon: Annotated[AxisLike | None, EPSILON]
    pulse_rate: Annotated[
        AxisLike | None,
        _number("pulse rate", r"$\nu$", "Hz", "It adds `key_per_second`.", limits=(1e-6, 1e15)),
    ]
    extra_distance: Annotated[
        AxisLike | None,
        _of_a_link(
            "list of float", "Further km of fibre for each party, such as 0,10,25.", metavar="LIST"
        ),
    ]
    arms: Annotated[
        Mapping[str, Mapping[str, AxisLike]] | None,
        _of_a_link(
            "dict",
            'What differs for single parties, as in ``{"B": {"extra_loss": 4.8}}``. Each value '
            "replaces the common one, and may be an axis, whose name is then like `extra_loss_b`.",
        ),
    ]
    loss_profile: Annotated[
        "TableLike | None",
        _of_a_link(
            "path-like, pandas.DataFrame or dict",
            'A pass, whose slices are pooled into one key. It is a table with the column "pulses", '
            '"seconds" or "time". The further loss of each arm stands in dB under the letter of '
            'its party, or as a share under a title like "transmittance_B".',
            typed=Path,
            metavar="FILE",
        ),
    ]
    column: Annotated[
        Mapping[str, str | Sequence[str]] | None,
        _of_a_link(
            "dict",
            "The headers of the pass's columns, if they have others, as in "
            '``{"transmittance_B": "eta", "ignore": ["clouds"]}``.',
        ),
    ]
    sheet: Annotated[str | None, _of_a_link("str", "The sheet of a workbook that holds the pass.")]
    encoding: Annotated[str | None, _of_a_link("str", "The encoding of the pass's text file.")]
    dtype: FloatType


DISTANCE = _number("distance from the source", "$l$", "km", limits=(0, MAX_DISTANCE), across=True)
LINK_AXES = {
    "parties": SETTING_AXES["parties"],
    "f": replace(SETTING_AXES["f"], limits=(1, 10)),
    **{n: p.axis for n, p in (declared_in(LinkOptions) | {"distance": DISTANCE}).items() if p.axis},
}
EXTRA_DISTANCE = Axis("further length of the fibre", "$l_0$", "km", limits=(0, MAX_DISTANCE))
OF_A_FIBRE = ("extra_distance", "attenuation", "extra_loss")
OF_A_PARTY = (*OF_A_FIBRE, "detector_efficiency", "dark_count", "misalignment")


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
USEFUL_RATE = 1e-9  # bits a pulse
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

    rows: np.ndarray  # as optics.py names them
    q: np.ndarray  # the patterns of all rounds
    r: np.ndarray  # those of the untagged rounds, if some are tagged


# Takes each parameter's values and the number of parties. What may differ between the arms has a
# row for each party, or just one for all.
Observe = Callable[[Arrays, int, Observation], None]


@dataclass(frozen=True, kw_only=True)
class Source:
    long_name: str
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
    distance: Axis = LINK_AXES["distance"]

    @property
    def first_party_with_an_arm(self) -> int:
        return 1 if self.lone_sender else 0

    @property
    def assumes(self) -> str:
        return INFINITELY_MANY_DECOYS if self.is_tagged else ""

    @property
    def remarks(self) -> list[str]:
        return ["asymptotic", "infinitely many decoys"] if self.is_tagged else []


# These import their kernels when called, so that the command line's help need not wait for Numba.
def _hardware(values: Arrays) -> tuple[np.ndarray, ...]:
    from gridscan.links.optics import Hardware

    return tuple(values[name] for name in Hardware._fields)


def _ghz(values: Arrays, parties: int, out: Observation) -> None:
    from gridscan.links.optics import ghz_source
    from gridscan.simd.memory import scratch

    source = values["source_noise"], values["emission"]
    ghz_source(_hardware(values), *source, parties, out.rows, out.q, scratch(parties))


def _pairs(values: Arrays, parties: int, out: Observation) -> None:
    from gridscan.links.optics import pair_source

    pair_source(_hardware(values), values["source_noise"], values["brightness"], out.rows, out.q)


def _decoy(values: Arrays, parties: int, out: Observation) -> None:
    from gridscan.links.optics import decoy_source

    decoy_source(_hardware(values), values["intensity"], *out)


def _mdi(values: Arrays, parties: int, out: Observation) -> None:
    from gridscan.links.optics import mdi_slots, mdi_source
    from gridscan.simd.memory import scratch

    light = values["intensity"], values["visibility"]
    mdi_source(_hardware(values), *light, parties, *out, scratch(mdi_slots(parties)))


SOURCES = {
    "ghz": Source(
        long_name="GHZ source",
        observe=_ghz,
        parameters=("source_noise", "emission"),
        is_symmetric=True,
    ),
    "pairs": Source(
        long_name="pair source",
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
        observe=_mdi,
        parameters=("intensity", "visibility"),
        by_arm=(*OF_A_FIBRE, "misalignment", "intensity"),
        is_tagged=True,
        tuned="intensity",
        first_guess=0.3,
        distance=replace(
            LINK_AXES["distance"], long_name="distance from each party to the analyser"
        ),
    ),
}


def assumptions_of(spec: Mapping[str, Any]) -> str:
    """Those of the source, if it is of a link or of a sweep of a source's built-in model."""
    is_built_in = spec.get("model_sha256") == BUILT_IN_FINGERPRINT
    source = SOURCES.get(spec["model"] if is_built_in else spec.get("source", ""))
    return source.assumes if source else ""
