"""Running a job from the command line, and reporting its progress."""

import contextlib
import datetime
import os
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridscan._clock import work_clock
from gridscan._errors import InputError
from gridscan.arrays.allocation import size_text, thread_count
from gridscan.cli.flags import taken
from gridscan.cli.interrupts import advise_on_interrupt
from gridscan.cli.output import print_facts, print_json, print_table, printable, tell
from gridscan.cli.summary_report import print_report
from gridscan.cli.tables import records
from gridscan.simd.notices import COMPILING, withhold
from gridscan.storage.as_tables import table_of
from gridscan.storage.paths import local_path

_FIRST_LINE_SECONDS = 2.0
_LONGEST_GAP_SECONDS = 60.0

if TYPE_CHECKING:
    from gridscan.scans.job import Job

RESUME = "Finished blocks are kept; to resume, run the same command again"
NOTHING_KEPT = "No output was written; a .zarr output would keep finished blocks and resume."


@contextlib.contextmanager
def reporting(label: str, quiet: bool) -> Iterator[Callable[[int, int], None] | None]:
    if quiet:
        withhold(COMPILING)
        yield None
    elif not sys.stderr.isatty():
        yield _Lines(label)
    else:
        from rich.console import Console
        from rich.progress import Progress

        bar = Progress(
            console=Console(stderr=True), transient=True, redirect_stdout=False, get_time=work_clock
        )
        with bar:
            task = bar.add_task(label, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)


class _Lines:
    """The gaps between lines grow, so a short job shows life and a long one has a short log."""

    def __init__(self, label: str) -> None:
        self.label, self.started, self.due = label, work_clock(), _FIRST_LINE_SECONDS

    def __call__(self, done: int, total: int) -> None:
        if not done:
            self.started = work_clock()
            return
        elapsed = max(work_clock() - self.started, 1e-6)
        if elapsed >= self.due or done == total:
            self.due = elapsed + min(elapsed, _LONGEST_GAP_SECONDS)
            left = datetime.timedelta(seconds=round(elapsed * (total - done) / done))
            tell(
                f"{self.label} {done * 100 // total}%: {done:,} of {total:,} points, "
                f"{done / elapsed:.3g} points/s, {left} left"
            )


@dataclass(frozen=True, kw_only=True)
class Running:
    """Each field but the last is the flag of the same name."""

    output: Path | None
    compress: bool = False
    overwrite: bool = False
    start_from: Path | None = None
    shard: str | None = None
    threads: int | None
    scheduler: str | None
    dry_run: bool
    quiet: bool
    as_json: bool
    folder: str = field(default_factory=os.getcwd)  # which a user's model may then leave

    @classmethod
    def taken_from(cls, given: dict[str, Any]) -> "Running":
        return cls(**taken(given, cls.__dataclass_fields__))

    def _as_meant(self, path: Any) -> Any:
        return self.folder / local_path(path) if path and os.getcwd() != self.folder else path

    def write(self, job: "Job", command: str) -> None:
        from gridscan.storage.description import lower_bounds
        from gridscan.storage.opening import open_lazily
        from gridscan.storage.outputs import Contents, output_for
        from gridscan.storage.starting_from import started_from

        job = started_from(self._as_meant(self.start_from), job, self._as_meant(self.output))
        size, threads = job.space.result_bytes(job), thread_count(self.threads)
        is_small = "partial" in job.spec
        facts: dict[str, Any] = {"points": job.points, "bytes": size, "size": size_text(size)}
        if bounds := lower_bounds(job.dataset(command)):
            facts["lower_bounds"] = bounds
        show = print_json if self.as_json else print_facts
        if self.output is None:
            if self.dry_run:
                return show(facts | {"threads": threads})
            return (self._print_merged if is_small else self._print)(job, command)
        options: dict[str, Any] = {"compress": self.compress, "overwrite": self.overwrite}
        contents = Contents.of(job, command)
        output = output_for(self._as_meant(self.output), contents, shard=self.shard, **options)
        threads = output.threads_to_use(self.threads)
        if output.compress:
            facts["size"] += " before compression"
        facts |= {"output": str(self.output), "blocks": len(output.tiling.blocks)}
        if self.dry_run:
            facts |= {"blocks_to_do": len(output.pending), "bytes_to_do": output.pending_bytes}
            if output.pending_bytes > output.free_bytes:
                tell(f"this may not fit on the disk, which has {size_text(output.free_bytes)} free")
            return show(facts | {"bytes_free": output.free_bytes, "threads": threads})

        resume = RESUME + (" without --overwrite." if self.overwrite else ".")
        advise_on_interrupt(resume if output.resumable else NOTHING_KEPT)
        try:
            with self._running(job) as progress:
                output.write(threads, progress)
        except OSError as error:
            kept = output.resumable and output.path.exists()
            raise OSError(f"{error}. {resume}" if kept else str(error)) from None
        what = f"this shard of {self.output}" if self.shard else self.output
        if not self.quiet and not len(output.pending):
            tell(f"nothing to do: {what} is already complete")
        if is_small and not self.shard:
            result = output.result or open_lazily(output.path, partial=False)
            print_report(result, job, as_json=self.as_json)
        elif self.as_json:
            print_json(facts | {"blocks_computed": len(output.pending)})
        elif not self.quiet:
            caveat = f" The results for {', '.join(bounds)} are lower bounds." if bounds else ""
            if "epsilon" in job.spec:
                caveat += " Its keys are forecasts, which f = 1 flatters."
            caveat += f" {job.space.assumes}"
            whole = f"{job.points:,} points, {facts['size']}"
            print(printable(f"Finished {what}. The {job.kind} has {whole}.{caveat}".strip()))

    @contextlib.contextmanager
    def _running(self, job: "Job") -> Iterator[Callable[[int, int], None] | None]:
        from gridscan.scans.execution import connected

        is_a_file = self.scheduler and ":" not in self.scheduler
        scheduler = str(self._as_meant(self.scheduler)) if is_a_file else self.scheduler
        with connected(scheduler), reporting(job.kind, self.quiet) as progress:
            yield progress

    def _print_merged(self, job: "Job", command: str) -> None:
        from gridscan.summaries.partial import merged_at_once

        if self.compress or self.overwrite or self.shard:
            raise InputError(
                "name an output with -o OUT.nc, OUT.zarr or OUT.csv, or pass --dry-run"
            )
        with self._running(job) as progress:
            result = merged_at_once(job, command, self.threads, progress)
        print_report(result, job, as_json=self.as_json)

    def _print(self, job: "Job", command: str) -> None:
        """The results at a single point need no file."""
        is_for_a_file = self.compress or self.overwrite or self.shard or self.scheduler
        if job.points > 1 or is_for_a_file:
            raise InputError(
                "name an output with -o OUT.nc, OUT.zarr or OUT.csv, or pass --dry-run"
            )
        if self.quiet:
            withhold(COMPILING)
        found = job.dataset(command, job.compute((slice(None),) * len(job.axes)))
        table = table_of(found, job.variables)
        names = [name for name in ("steps", "exact", *job.variables) if name in table]
        rows = records({name: table[name] for name in names})
        if self.as_json:
            return print_json(rows)
        print_table(names, [list(row.values()) for row in rows], remarks=job.caveat)
