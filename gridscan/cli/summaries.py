"""The commands with small answers: summarise and census."""

from typing import Any

from gridscan.cli.flags import RUNNING, output_flag, shared, with_flags
from gridscan.cli.running import Running
from gridscan.cli.scans import GRID_FLAGS, MODEL_FLAGS, grid_or_sweep, y_errors_from
from gridscan.question.keywords import (
    EFFICIENCY,
    EFFICIENCY_AXIS,
    OF,
    STEPS,
    STEPS_OR_BEST,
    SummarySettings,
    declared_in,
)
from gridscan.question.options import Method

_SAVING = shared("compress", "overwrite", "shard") | RUNNING
_OUTPUT = output_flag(
    "Also save the result: as a .nc file; as a .zarr store, which can be resumed and sharded; or "
    "as a .csv, .tsv or .json table."
)


@with_flags(
    {"of": OF, "f": EFFICIENCY_AXIS},
    GRID_FLAGS,
    MODEL_FLAGS,
    declared_in(SummarySettings),
    _SAVING,
    output=_OUTPUT,
    steps=STEPS_OR_BEST,
)
def summarise(command: str, **given: Any) -> None:
    """Find the averages, extremes, histogram or best points of a grid or a sweep.

    Each point is visited at most once, and none is kept.
    """
    from gridscan.summaries.summary import summary_job

    running = Running.taken_from(given)
    space = grid_or_sweep(given, running.output)
    given["y_errors"] = y_errors_from(given["y_errors"])
    running.write(summary_job(space, **given), command)


@with_flags(
    GRID_FLAGS, MODEL_FLAGS, declared_in(Method), _SAVING, output=_OUTPUT, steps=STEPS, f=EFFICIENCY
)
def census(command: str, **given: Any) -> None:
    """Count the points of a grid or a sweep, and those with a key, by the paper's eight cases."""
    from gridscan.summaries.census import census_job

    running = Running.taken_from(given)
    space = grid_or_sweep(given, running.output)
    running.write(census_job(space, stored=running.output is not None, **given), command)
