"""Published figures beside our own: the verdict, and tables for the terminal and for report.md."""

import math
import tomllib
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np
import xarray as xr

from gridscan.api.links import reach
from gridscan.api.rates import classify, evaluate, key_rate
from gridscan.api.thresholds import threshold
from gridscan.question.variables import CAVEAT

_INSET = 1e-12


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


@dataclass(frozen=True)
class Section:
    title: str
    header: list[str]
    rows: list[list[str]]
    remarks: str = ""

    def markdown(self) -> str:
        rows = [self.header, ["---"] * len(self.header), *self.rows]
        table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
        return f"## {self.title}\n\n{table}\n\n{self.remarks}".rstrip() + "\n"


@dataclass(frozen=True)
class Report:
    claims: list[Claim]
    summary: list[Section]  # narrow enough for any terminal
    details: list[Section]

    @property
    def verdict(self) -> str:
        total = len(self.claims)
        matching = sum(bool(claim.holds) for claim in self.claims)
        failed = sum(claim.failed for claim in self.claims)
        count = f"{matching} of {total} figures from the paper and from other work match"
        if failed:
            return f"NOT reproduced: {count}, and {failed} of the others should match too."
        others = f"The other {total - matching} differ, and their likely causes are given below."
        return f"Reproduced: {count}. {others}"

    def markdown(self) -> str:
        opening = f"# gridscan and the paper\n\n{self.verdict} {CAVEAT}\n"
        return "\n".join([opening, *(each.markdown() for each in self.summary + self.details)])


def report_of(datasets: dict[str, xr.Dataset], losses: xr.DataArray, claims: list[Claim]) -> Report:
    return Report(
        claims,
        summary=[
            _census_section(datasets["census"], datasets["census_scan"]),
            _threshold_section(datasets["symmetric_thresholds"]),
            _differences_section(claims),
        ],
        details=[
            _cases_section(datasets["census"]),
            _loss_section(losses),
            _claims_section(claims),
        ],
    )


def _cases_section(counts: xr.Dataset) -> Section:
    table = np.array([counts.points, counts.interior, counts.positive]).T
    names = [*map(str, counts.case.values), "all"]
    by_case = [
        [name, *(f"{count:,}" for count in row)]
        for name, row in zip(names, [*table, table.sum(axis=0)], strict=True)
    ]
    header = ["Case", "Points", "On no boundary", "With a key"]
    return Section("The census by case", header, by_case)


def _census_section(counts: xr.Dataset, points: xr.Dataset) -> Section:
    exact, rounded = census_totals(counts), rounded_census()
    paper = {key: published()["claims"][key]["value"] for key in exact}
    variants = {
        "Paper": paper,
        "Exact": exact,
        "Exact, off the boundaries": census_totals(counts, "interior") | _interior_keys(points),
        "Rounded in doubles": rounded,
    }
    keys_agree = all(paper[key] == exact[key] for key in ("positive_case_1", "positive_others"))
    remarks = (
        f"The paper does not state its grid; on this one the counts of keys "
        f"{'match it exactly' if keys_agree else 'DO NOT match it'}, and its other two counts do "
        f"not match. {int((counts.points - counts.interior).sum()):,} physical points lie exactly "
        f"on a boundary between cases. Letting rounding decide them comes within "
        f"{abs(rounded['physical'] - paper['physical'])} and "
        f"{abs(rounded['case_1'] - paper['case_1'])} of those two counts. That the paper used this "
        "grid, and lost boundary points to rounding, is our inference and is not confirmed."
    )
    header = ["Count", "Physical", "Case 1", "Keys in Case 1", "Other keys"]
    rows = [[name, *(f"{row[key]:,}" for key in exact)] for name, row in variants.items()]
    return Section("Census of the 31^4 grid, one B-step, f = 1", header, rows, remarks)


def _interior_keys(points: xr.Dataset) -> dict[str, int]:
    """Keys off the boundaries: on this grid, where a small move of s1 does not change the case."""
    moved = classify((points.s1 + 1e-6).clip(max=0.5), points.s2, points.s3, points.s4)
    keys = points.has_key & (points.case == moved)
    in_case_1 = int((keys & (points.case == 1)).sum())
    return {"positive_case_1": in_case_1, "positive_others": int(keys.sum()) - in_case_1}


def _threshold_section(table: xr.Dataset) -> Section:
    rows = [
        [str(each.steps.item()), f"{each.item():.2%}", f"{each.item():.10f}"]
        for each in table.threshold
    ]
    limit = f"Binf is the limit of many B-steps, {table.threshold.sel(steps='Binf').item():.3%}."
    header = ["Steps", "Threshold", "In full"]
    return Section("Thresholds with all four rates equal", header, rows, limit)


def _loss_section(losses: xr.DataArray) -> Section:
    rows = [[str(each.steps.item()), f"{each.item():.2f}"] for each in losses]
    remarks = (
        "Over both arms, with the source in the middle, the best brightness and the hardware of "
        f"Ma, Fung and Lo, who give {published()['claims']['pair_loss']['value']} dB."
    )
    return Section(
        "Loss that a pair source tolerates", ["Steps", "Channel loss (dB)"], rows, remarks
    )


def _claims_section(claims: list[Claim]) -> Section:
    rows = [
        [each.what, each.source, each.published, f"{each.ours:,.8g}", each.verdict]
        for each in claims
    ]
    sources = " ".join(f"{key}: {text}." for key, text in published()["sources"].items())
    header = ["Figure", "Source", "Published", "gridscan", "Verdict"]
    return Section("Published figures", header, rows, f"Sources. {sources}")


def _differences_section(claims: list[Claim]) -> Section:
    differing = [claim for claim in claims if not claim.holds]
    causes = list(dict.fromkeys(claim.cause for claim in differing))
    rows = []
    for claim in differing:
        number = causes.index(claim.cause) + 1
        rows.append([claim.what, claim.published, f"{claim.ours:,.6g}", f"({number})"])
    remarks = " ".join(f"({number}) {cause}." for number, cause in enumerate(causes, 1))
    return Section("Figures that differ", ["Figure", "Published", "gridscan", "Why"], rows, remarks)


def rounded_census(points: int = 31) -> dict[str, int]:
    """Evaluate the inequalities of the paper's appendix left to right, all of them strict.

    Rounding then decides the points on a boundary. This is not a result of gridscan's, and only
    shows how counts close to the paper's can arise.
    """
    axis = np.linspace(_INSET, 0.5 - _INSET, points)
    s1, s2, s3, s4 = np.meshgrid(axis, axis, axis, axis, indexing="ij", sparse=True)
    physical = (s2 + s3 - s4 > 0) & (s2 - s3 + s4 > 0) & (-s2 + s3 + s4 > 0)
    b, half = 1 - 2 * s1, 1 / 2 - s1
    corner = (b - s3 - s4 > 0) & (b - s2 - s4 > 0) & (b - s2 - s3 > 0)
    others = (
        (b - s3 - s4 < 0) & (b - 2 * s2 + s3 - s4 > 0) & (b - 2 * s2 - s3 + s4 > 0)
        | (b - s2 - s4 < 0) & (b + s2 - 2 * s3 - s4 > 0) & (b - s2 - 2 * s3 + s4 > 0)
        | (b - s2 - s3 < 0) & (b + s2 - s3 - 2 * s4 > 0) & (b - s2 + s3 - 2 * s4 > 0)
        | (half + s2 - s3 - s4 > 0) & (b - s2 + s3 - 2 * s4 < 0) & (b - s2 - 2 * s3 + s4 < 0)
        | (half - s2 + s3 - s4 > 0) & (b + s2 - s3 - 2 * s4 < 0) & (b - 2 * s2 - s3 + s4 < 0)
        | (half - s2 - s3 + s4 > 0) & (b + s2 - 2 * s3 - s4 < 0) & (b - 2 * s2 + s3 - s4 < 0)
        | (half + s2 - s3 - s4 < 0) & (half - s2 + s3 - s4 < 0) & (half - s2 - s3 + s4 < 0)
    )
    corner, others = physical & corner, physical & others & ~corner
    positive = key_rate(s1, s2, s3, s4, "B") > 0
    return {
        "physical": int((corner | others).sum()),
        "case_1": int(corner.sum()),
        "positive_case_1": int((positive & corner).sum()),
        "positive_others": int((positive & others).sum()),
    }
