"""Run gridscan side by side with its peers: python -m benchmarks [--quick] [--only NAME ...]."""

import argparse
import shlex
import sys
from pathlib import Path

from benchmarks import (
    batch_job,
    cores,
    costs,
    in_memory,
    models,
    on_disk,
    planning,
    report,
    starting,
    summaries,
)
from benchmarks.timing import FULL, QUICK

BENCHMARKS = {
    function.__name__: function
    for function in (
        in_memory.key_rates,
        in_memory.one_step,
        in_memory.scattered,
        in_memory.grid,
        on_disk.writing,
        on_disk.loading,
        on_disk.planes,
        in_memory.surface,
        in_memory.search,
        planning.entropy_bound,
        planning.reuse,
        planning.finite_keys,
        planning.links,
        planning.weak_pulses,
        models.sweeps,
        models.designs,
        models.sweep_memory,
        summaries.summaries,
        summaries.summary_memory,
        summaries.lazy_slices,
        in_memory.one_point,
        costs.searches,
        costs.defaults,
        costs.on_grids,
        costs.threads,
        cores.gil,
        cores.pointwise_model,
        starting.starting,
        batch_job.batch_job,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path("benchmark-results"))
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check that it works")
    parser.add_argument("--only", nargs="+", choices=BENCHMARKS, default=list(BENCHMARKS))
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results")
    options = parser.parse_args()
    if any(options.output.glob("results.*")) and not options.overwrite:
        parser.error(f"{options.output} already holds results; choose another or pass --overwrite")
    options.output.mkdir(parents=True, exist_ok=True)

    rows = []
    for name in options.only:
        for row in BENCHMARKS[name](QUICK if options.quick else FULL):
            print(report.table_line(row), flush=True)
            rows.append(row)
    report.write_all(rows, options.output, shlex.join([*parser.prog.split(), *sys.argv[1:]]))
    print(f"Wrote results.json, results.md and results.png in {options.output}", file=sys.stderr)


if __name__ == "__main__":
    main()
