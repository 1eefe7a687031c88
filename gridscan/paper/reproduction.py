"""Recomputing the paper's results, and saving them as datasets, figures and a report."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from gridscan._errors import InputError
from gridscan.api.grids import census, scan, surface
from gridscan.api.rates import classify
from gridscan.engine.grid import Grid
from gridscan.engine.noise_table import threshold_questions, threshold_table
from gridscan.engine.provenance import history_line
from gridscan.figures import comparison
from gridscan.figures.plotting import figure_of
from gridscan.figures.relief import relief_figure
from gridscan.figures.style import save_figure
from gridscan.paper.claims import Claim, census_totals, compare, loss_limits, published
from gridscan.paper.rounded_census import rounded_census
from gridscan.question.variables import CAVEAT
from gridscan.storage.netcdf_writing import save_netcdf
from gridscan.storage.paths import check_netcdf_path, check_vacant, local_path, resolved
from gridscan.storage.staging import new_file

Announce = Callable[[str], None]

_DRAWN = ("census", "threshold_curves", "threshold_surfaces", "cases", "block_thresholds")
_OTHER_FIGURES: dict[str, Callable[[dict[str, xr.Dataset]], Figure]] = {
    "best_known_rates.png": lambda found: comparison.rates_figure(found["comparison"]),
    "key_regions.png": lambda found: comparison.regions_figure(found["comparison"]),
    "threshold_relief.png": lambda found: relief_figure(
        found["threshold_surfaces"].s1_max.sel(steps=["none", "B", "B5"], s4=0.2)
    ),
}
_FILES = (
    *(f"{name}.{ending}" for name in _DRAWN for ending in ("nc", "png")),
    *_OTHER_FIGURES,
    "census_scan.nc",
    "comparison.nc",
    "symmetric_thresholds.nc",
    "report.md",
)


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


def reproduce(
    folder: Path, *, overwrite: bool, threads: int | None, command: str, announce: Announce
) -> tuple[list[Section], list[Claim]]:
    folder = local_path(folder)
    check_netcdf_path(resolved(folder))
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} exists and is not a folder")
    for name in _FILES:
        check_vacant(folder / name, overwrite)
    folder.mkdir(parents=True, exist_ok=True)

    announce("Computing the census and the thresholds")
    datasets = _compute(threads)
    claims = compare(datasets["census"], datasets["threshold_curves"], losses := loss_limits())
    sections = [
        *_census_sections(datasets["census"], datasets["census_scan"]),
        _threshold_section(datasets["symmetric_thresholds"]),
        _loss_section(losses),
        _claims_section(claims),
    ]
    announce(f"Saving datasets and figures in {folder}")
    for name, dataset in datasets.items():
        signed = dataset.assign_attrs(gridscan_command=command, history=history_line(command))
        save_netcdf(signed, folder / f"{name}.nc", overwrite, compress=True)
    for name in _DRAWN:
        save_figure(figure_of(datasets[name]), folder / f"{name}.png", overwrite)
    for name, figure in _OTHER_FIGURES.items():
        save_figure(figure(datasets), folder / name, overwrite)
    with new_file(folder / "report.md", overwrite) as report:
        parts = [f"# gridscan and the paper\n\n{CAVEAT}\n", *(each.markdown() for each in sections)]
        report.write_text("\n".join(parts), "utf-8")
    return sections, claims


def _compute(threads: int | None) -> dict[str, xr.Dataset]:
    cube, fine = Grid.cube(31), "0:0.5:501"
    symmetric = threshold_questions(steps="B0..B5,Binf")
    blocks = threshold_questions(steps="AD2..AD12", bound=["paper", "entropy"], bases=[2, 3])
    # Cases 4 and 7 never share a plane of fixed s1 and s4; these two planes hold all eight.
    planes = Grid(s1="0.3", s2=fine, s3=fine, s4="0.17,0.23")
    plane = Grid(s1="0:0.5:251", sz="0:0.5:251")
    return {
        "census": census(cube, threads=threads),
        "census_scan": scan(cube, variables="case,rate,has_key", lazy=False, threads=threads),
        "threshold_curves": surface(Grid(sz=fine), "B0..B5,Binf", lazy=False, threads=threads),
        "threshold_surfaces": surface(Grid.cube(61), "B0..B5", lazy=False, threads=threads),
        "cases": scan(planes, variables="case", lazy=False, threads=threads),
        "comparison": scan(plane, variables=comparison.VARIABLES, lazy=False, threads=threads),
        "symmetric_thresholds": threshold_table(symmetric, noise="white", command=""),
        "block_thresholds": threshold_table(blocks, noise="white", command=""),
    }


def _census_sections(counts: xr.Dataset, points: xr.Dataset) -> list[Section]:
    table = np.array([counts.points, counts.interior, counts.positive]).T
    names = [*map(str, counts.case.values), "all"]
    by_case = [
        [name, *(f"{count:,}" for count in row)]
        for name, row in zip(names, [*table, table.sum(axis=0)], strict=True)
    ]
    exact, rounded = census_totals(counts), rounded_census()
    paper = {key: published()["claims"][key]["value"] for key in exact}
    variants = {
        "Paper": paper,
        "Exact, boundary points assigned by Table I": exact,
        "Exact, boundary points left out": census_totals(counts, "interior")
        | _interior_keys(points),
        "Rounded: strict inequalities in doubles": rounded,
    }
    keys_agree = all(paper[key] == exact[key] for key in ("positive_case_1", "positive_others"))
    remarks = (
        f"The paper does not state its grid; on this one the counts of keys "
        f"{'match it exactly' if keys_agree else 'DO NOT match it'}, and its other two counts do "
        f"not match. {int((counts.points - counts.interior).sum()):,} physical points lie exactly "
        f"on a boundary between cases, and letting rounding decide them comes within "
        f"{abs(rounded['physical'] - paper['physical'])} and "
        f"{abs(rounded['case_1'] - paper['case_1'])} of those two counts. That the paper used this "
        "grid, and lost boundary points to rounding, is our inference and is not confirmed."
    )
    case_header = ["Case", "Points", "On no boundary", "With a key"]
    header = ["Count", "Physical", "Case 1", "Keys, Case 1", "Keys, others"]
    rows = [[name, *(f"{row[key]:,}" for key in exact)] for name, row in variants.items()]
    return [
        Section("Census of the 31^4 grid, one B-step, f = 1", case_header, by_case),
        Section("The census beside the paper's", header, rows, remarks),
    ]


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
