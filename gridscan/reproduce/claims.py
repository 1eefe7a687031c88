"""Published figures beside the values that gridscan computes for them."""

import math
import tomllib
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np
import xarray as xr

from gridscan.api.links import reach
from gridscan.api.rates import evaluate, key_rate
from gridscan.api.thresholds import threshold


@dataclass(frozen=True)
class Claim:
    source: str
    what: str
    value: float
    ours: float
    tolerance: float = 0.0
    relation: str = "near"
    known_difference: str = ""

    @property
    def holds(self) -> bool:
        near = abs(self.ours - self.value) <= self.tolerance
        above = self.ours > self.value
        return {"near": near, "above": above, "at_most": self.ours <= self.value}[self.relation]

    @property
    def failed(self) -> bool:
        return not self.holds and not self.known_difference

    @property
    def verdict(self) -> str:
        if self.holds:
            return "matches"
        return "FAILS" if self.failed else "differs"

    @property
    def cause(self) -> str:
        """Why it does not hold."""
        return self.known_difference or "This should match, and the cause is not known"

    @property
    def published(self) -> str:
        if self.relation != "near":
            return f"{self.relation.replace('_', ' ')} {self.value:g}"
        return f"about {self.value}" if self.tolerance else f"{self.value:,}"


def published() -> dict[str, Any]:
    return tomllib.loads(resources.files(__package__).joinpath("published.toml").read_text("utf-8"))


def census_totals(census: xr.Dataset, counted: str = "points") -> dict[str, int]:
    return {
        "physical": int(census[counted].sum()),
        "case_1": int(census[counted].sel(case=1)),
        "positive_case_1": int(census.positive.sel(case=1)),
        "positive_others": int(census.positive.drop_sel(case=1).sum()),
    }


def _gain(y_errors: tuple[float, ...] | None) -> float:
    """By the entropy bound, with no steps and all rates 0.1: what is left if no cost is paid."""
    at_f = [
        key_rate(0.1, 0.1, 0.1, 0.1, "none", f, y_errors=y_errors, bound="entropy") for f in (1, 2)
    ]
    return float(2 * at_f[0] - at_f[1])


def loss_limits() -> xr.DataArray:
    """In dB over both arms, for 0 to 4 B-steps, with the hardware of Ma, Fung and Lo."""
    setup = published()["pair_source"]
    hardware = {
        "detector_efficiency": setup["detector_efficiency"],
        "dark_count": 1 - math.sqrt(1 - setup["background"]),
        "misalignment": 0,
        "source_noise": 2 * setup["detector_error"],
    }
    return 2 * xr.DataArray(reach("B0..B4", setup["f"], source="pairs", attenuation=1, **hardware))


def compare(census: xr.Dataset, curves: xr.Dataset, losses: xr.DataArray) -> list[Claim]:
    plain = np.asarray(threshold("B0..B5"))
    with_p = np.asarray(threshold([f"B{n}P" for n in range(6)]))
    # A third party that always agrees with the second leaves the two-party protocol.
    after = evaluate(0.15, 0.15, 0.15, [0.15, 0], "B5", variables="phase_bias,bit_error")
    decoy_reaches = np.asarray(reach("none,B4", source="decoy", **published()["decoy_source"]))
    ours: dict[str, Any] = census_totals(census) | {
        "threshold_none": plain[0],
        "threshold_b": plain[1],
        "threshold_b5": plain[5],
        "p_step_gain": (with_p - plain)[1:].max(),
        "curves_in_case_1": (curves.s1_max + curves.sz).max().item(),
        "phase_offset": after.phase_bias[0].item() / 2,
        "bit_error": after.bit_error[0].item(),
        "phase_offset_two_parties": after.phase_bias[1].item() / 2,
        "bit_error_two_parties": after.bit_error[1].item(),
        "bb84": threshold("B5P6", parties=2),
        "one_way_symmetric": key_rate(0.05, 0.05, 0.05, 0.05, "none"),
        "one_way_uneven": key_rate(0.10, 0.03, 0.04, 0.05, "none"),
        "pair_loss": losses.sel(steps="B3").item(),
        "decoy_reach_none": decoy_reaches[0],
        "decoy_reach_b4": decoy_reaches[1],
        "gain_two_bases": _gain(None),
        "gain_three_bases": _gain((0.1, 0.1, 0.1)),
    }
    for parties in range(2, 9):
        pairwise = threshold("none", parties=parties, bases=3, bound="entropy")
        # Their error rate is the chance that any party differs from the first.
        ours[f"any_differs_{parties}"] = pairwise * (2 - 2.0 ** (2 - parties))
    return [Claim(**entry, ours=ours[key]) for key, entry in published()["claims"].items()]
