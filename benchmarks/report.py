"""The results as JSON, as a Markdown table and as a figure."""

import dataclasses
import importlib.metadata
import json
import platform
import statistics
from pathlib import Path
from typing import Any

import psutil
from llvmlite.binding import get_host_cpu_features, get_host_cpu_name
from matplotlib.figure import Figure

from benchmarks import peers
from benchmarks.timing import Row
from gridscan.arrays.allocation import thread_count
from gridscan.figures.colours import COLOURS

_PACKAGES = ("gridscan", "numba", "numpy", "dask", "xarray", "netCDF4", "zarr")


def machine() -> dict[str, Any]:
    features = get_host_cpu_features()
    versions = {name: importlib.metadata.version(name) for name in _PACKAGES}
    versions |= {
        name: module.VERSION
        for name in ("JAX", "C", *peers.SPECIALISTS)
        if (module := peers.module_of(name))
    }
    return {
        "cpu": get_host_cpu_name(),
        "vectors": next(
            (name for name in ("avx512f", "avx2", "neon") if features.get(name)), "other"
        ),
        "threads": thread_count(None),
        "memory_gib": round(psutil.virtual_memory().total / 2**30),
        "system": f"{platform.system()} {platform.machine()}",
        "versions": {"Python": platform.python_version()} | versions,
    }


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}"


def table_line(row: Row) -> str:
    ours, theirs = (
        f"{_number(statistics.median(each))} {row.unit}" for each in (row.ours, row.theirs)
    )
    spread = f"{_number(min(row.ratios))} to {_number(max(row.ratios))}"
    ratio = f"**{_number(row.ratio)}** ({spread})"
    return f"| {row.work} | {row.against} | {ours} | {theirs} | {ratio} | {row.note} |"


def markdown(rows: list[Row], facts: dict[str, Any]) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in facts["versions"].items())
    lines = [
        "| Work | Against | gridscan | The other | Their cost over ours (range) | Remarks |",
        "|---|---|---|---|---|---|",
        *map(table_line, rows),
        "",
        f"CPU {facts['cpu']} with {facts['vectors']}, {facts['threads']} threads, "
        f"{facts['memory_gib']} GiB, {facts['system']}. {versions}.",
        *(f"\nSkipped {peer}: {cause}" for peer, cause in peers.SKIPPED.items()),
    ]
    return "\n".join(lines) + "\n"


def figure(rows: list[Row]) -> Figure:
    picture = Figure(figsize=(10, 1.5 + 0.25 * len(rows)), layout="constrained")
    ax = picture.subplots()
    for place, row in enumerate(rows):
        ax.plot([min(row.ratios), max(row.ratios)], [place, place], color=COLOURS[0])
        ax.plot(row.ratio, place, "o", color=COLOURS[0])
    ax.set_yticks(range(len(rows)), [f"{row.work}  /  {row.against}" for row in rows], size="small")
    ax.set(
        xscale="log",
        ylim=(len(rows) - 0.5, -0.5),
        xlabel="ratio in gridscan's favour (median and range)",
    )
    ax.xaxis.set_major_formatter("{x:g}x")
    ax.axvline(1, color="0.3", linewidth=0.8)
    ax.grid(axis="y", color="0.92")
    return picture


def write_all(rows: list[Row], folder: Path, command: str) -> None:
    facts = machine()
    results = [dataclasses.asdict(row) | {"ratio": row.ratio} for row in rows]
    record = {"command": command, "machine": facts, "skipped": peers.SKIPPED, "results": results}
    (folder / "results.json").write_text(json.dumps(record, indent=1) + "\n")
    (folder / "results.md").write_text(markdown(rows, facts))
    if rows:
        figure(rows).savefig(folder / "results.png", dpi=130)
