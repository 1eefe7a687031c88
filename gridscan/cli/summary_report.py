"""What `summarise` and `census` print."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gridscan.cli.output import print_json, print_table, print_text
from gridscan.cli.tables import ROWS_IN_A_TABLE, brief, records
from gridscan.question.steps import marked
from gridscan.question.variables import COUNTS
from gridscan.storage.as_tables import table_of

if TYPE_CHECKING:
    import xarray as xr

    from gridscan.scans.job import Job

_PARTS = {
    "groups": ("points", "average", "lowest", "highest"),
    "histogram": ("histogram",),
    "top": ("top",),
    "bottom": ("bottom",),
}


def print_report(result: "xr.Dataset", job: "Job", *, as_json: bool) -> None:
    if job.kind == "census":
        return _print_census(result, job, as_json=as_json)
    tables = {
        part: _rows_of(result, job, names)
        for part, names in _PARTS.items()
        if job.name_in_dataset(names[0]) in result
    }
    if as_json:
        asked = {name: job.spec.get(name) for name in ("of", "where", "by")}
        axes = {job.name_in_dataset(name) for name in job.question.setting_axes} & {*result.dims}
        record = {n: each for n, each in job.question.record.items() if n not in axes}
        return print_json(asked | {"grid_points": int(result.grid_points)} | tables | record)
    for number, (part, rows) in enumerate(tables.items()):
        print(end="\n" * bool(number))
        _print_rows(rows, job, part)
    condition = f" and pass {job.spec['where']}" if "where" in job.spec else ""
    print_text(
        f"\nOf {result.attrs['grid_points']:,} points, those count that are physical{condition}. "
        f"Empty groups and bins are left out. {result.attrs['comment']}"
    )


def _rows_of(result: "xr.Dataset", job: "Job", names: tuple[str, ...]) -> list[dict[str, Any]]:
    """With a column for each dimension and each variable, and the rows of a sequence together."""
    own = job.name_in_dataset
    part = result[list(map(own, names))]
    along = [axis for axis in job.space.meanings if axis not in part.coords]
    places = [f"{names[0]}_{axis}" for axis in along]
    places += [str(name) for name, each in part.coords.items() if each.dims == ("row",)]
    wanted = {*part.dims, "steps", "exact", *places, *map(own, ["bin_lower", "bin_upper", *places])}
    codes = {own(n): each for n, each in job.question.variables.items() if own(n) in part.dims}
    table = table_of(part.drop_vars(part.coords.keys() - wanted), codes)
    table.pop(own("bin"), None)
    first = table[own(names[0])]
    order = np.arange(len(first)).reshape(-1, part.sizes.get("steps", 1)).T.ravel()
    taken = order[~np.isnan(first[order])]
    return records({name: values[taken] for name, values in table.items()})


def _print_rows(rows: list[dict[str, Any]], job: "Job", part: str) -> None:
    of, counted = job.spec["of"], job.name_in_dataset("points" if part == "groups" else part)
    title = {"groups": of, "histogram": f"histogram of {of}"}.get(part, f"{part} of {of}")
    shown = [row for row in rows if row[counted] or part in ("top", "bottom")]
    if not shown:
        return print_text(f"{title}: no point counts.")
    for row in shown[:ROWS_IN_A_TABLE]:
        if "steps" in row:
            row["steps"] = marked(row["steps"], row.pop("exact"))
    names = sorted(shown[0], key=lambda name: (name != "steps", name.startswith(f"{part}_")))
    header = [name.removeprefix(f"{part}_") for name in names]
    header = [{"histogram": "points", "top": of, "bottom": of}.get(each, each) for each in header]
    more = len(shown) - ROWS_IN_A_TABLE
    print_table(
        header,
        ([brief(row[name]) for name in names] for row in shown[:ROWS_IN_A_TABLE]),
        title,
        f"There are {more:,} more rows, which --json or an output has." if more > 0 else "",
    )


def _print_census(counts: "xr.Dataset", job: "Job", *, as_json: bool) -> None:
    question = job.question
    counts = counts.reset_coords(drop=True).rename(
        {job.name_in_dataset(n): n for n in ("case", *COUNTS)}
    )
    rows, sequences = records(table_of(counts, COUNTS)), len(question.protocols)
    summaries = []
    for number, protocol in enumerate(question.protocols):
        cases = [{n: row[n] for n in ("case", *COUNTS)} for row in rows[number::sequences]]
        summary = {"steps": str(protocol.steps), "grid_points": int(counts.grid_points)}
        summary["physical"] = sum(case["points"] for case in cases)
        summary["positive"] = sum(case["positive"] for case in cases)
        summaries.append(summary | {"exact": protocol.is_exact(), "cases": cases} | question.record)
    if as_json:
        return print_json(summaries if question.sequences.listed else summaries[0])
    columns = [counts.points.values, counts.interior.values, *np.atleast_2d(counts.positive)]
    lines = np.column_stack([counts.case, *columns]).tolist()
    print_table(
        ["case", "points", "interior", *(f"positive, {each.label}" for each in question.protocols)],
        [*lines, ["all", *np.sum(columns, axis=1).tolist()]],
        remarks=f"The grid has {counts.grid_points:,} points; those not counted are unphysical. "
        f"Interior points lie on no boundary between cases, and positive ones have a key. "
        f"{job.caveat}",
    )
