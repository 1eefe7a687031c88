"""Recomputing the paper's results, and saving them as datasets, figures and a report."""

from collections.abc import Callable
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

from gridscan._errors import InputError
from gridscan.api.scans import scan, surface
from gridscan.api.summaries import census
from gridscan.figures.plotting import figure_of
from gridscan.figures.style import save_figure
from gridscan.reproduce.figures import VARIABLES, rates_figure, regions_figure, relief_figure
from gridscan.reproduce.report import Report, compare, loss_limits, report_of
from gridscan.scans.grid import Grid
from gridscan.scans.provenance import history_line
from gridscan.scans.threshold_table import threshold_questions, threshold_table
from gridscan.storage.netcdf_writing import save_netcdf
from gridscan.storage.paths import check_netcdf_path, check_vacant, local_path, new_file, resolved

Announce = Callable[[str], None]

_DRAWN = ("census", "threshold_curves", "threshold_surfaces", "cases", "block_thresholds")
_OTHER_FIGURES: dict[str, Callable[[dict[str, xr.Dataset]], Figure]] = {
    "best_known_rates.png": lambda found: rates_figure(
        found["comparison"], found["reuse"].reuse_rate
    ),
    "key_regions.png": lambda found: regions_figure(found["comparison"]),
    "threshold_relief.png": lambda found: relief_figure(
        found["threshold_surfaces"].s1_max.sel(steps=["none", "B", "B5"], s4=0.2)
    ),
}
_FILES = (
    *(f"{name}.{ending}" for name in _DRAWN for ending in ("nc", "png")),
    *_OTHER_FIGURES,
    "census_scan.nc",
    "comparison.nc",
    "reuse.nc",
    "symmetric_thresholds.nc",
    "report.md",
)


def reproduce(
    folder: Path, *, overwrite: bool, threads: int | None, command: str, announce: Announce
) -> Report:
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
    report = report_of(datasets, losses, claims)
    announce(f"Saving datasets and figures in {folder}")
    for name, dataset in datasets.items():
        signed = dataset.assign_attrs(gridscan_command=command, history=history_line(command))
        save_netcdf(signed, folder / f"{name}.nc", overwrite, compress=True)
    for name in _DRAWN:
        save_figure(figure_of(datasets[name]), folder / f"{name}.png", overwrite)
    for name, figure in _OTHER_FIGURES.items():
        save_figure(figure(datasets), folder / name, overwrite)
    with new_file(folder / "report.md", overwrite) as temporary:
        temporary.write_text(report.markdown(), "utf-8")
    return report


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
        "comparison": scan(plane, variables=VARIABLES, lazy=False, threads=threads),
        "reuse": scan(
            plane, variables="reuse_rate", correction="joint", lazy=False, threads=threads
        ),
        "symmetric_thresholds": threshold_table(symmetric, noise="white", command=""),
        "block_thresholds": threshold_table(blocks, noise="white", command=""),
    }
