"""What a reproduction says: its verdict, and tables for the terminal and for report.md."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from gridscan.api.rates import classify, key_rate
from gridscan.question.variables import CAVEAT
from gridscan.reproduce.claims import Claim, census_totals, published

_INSET = 1e-12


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
