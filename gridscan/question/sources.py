"""One record for each kind of source in a link. See docs/theory/links.md for the formulas."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridscan._version import VERSION
from gridscan.arrays.checks import Arrays
from gridscan.question.settings import MAX_PARTIES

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
