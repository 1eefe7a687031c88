"""What `scan` and `surface` do once they have a job."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridscan._errors import InputError
from gridscan._version import VERSION
from gridscan.cli.interrupts import advise_on_interrupt
from gridscan.cli.output import print_facts, print_json, tell
from gridscan.cli.progress import reporting

if TYPE_CHECKING:
    from gridscan.engine.job import Job

RESUME = "Finished blocks are kept; to resume, run the same command again"
NOTHING_KEPT = "No output was written; a .zarr output would keep finished blocks and resume."


@dataclass(frozen=True)
class Running:
    command: str
    output: Path | None
    compress: bool
    overwrite: bool
    shard: str | None
    threads: int | None
    scheduler: str | None
    dry_run: bool
    quiet: bool
    as_json: bool

    def write(self, job: "Job") -> None:
        from gridscan.engine.execution import connected
        from gridscan.engine.job import lower_bounds
        from gridscan.protocol.threads import thread_count
        from gridscan.storage.outputs import output_for, size_text
        from gridscan.storage.schema import template

        size = job.points * job.request.bytes_per_point
        facts: dict[str, Any] = {"points": job.points, "bytes": size}
        threads = thread_count(self.threads)
        if bounds := lower_bounds(job.spec):
            facts["lower_bounds"] = bounds
        if self.output is None:
            if not self.dry_run:
                raise InputError("name an output with -o OUT.nc or -o OUT.zarr, or pass --dry-run")
            return self._show(facts | {"size": size_text(size), "threads": threads})
        options: dict[str, Any] = {"compress": self.compress, "overwrite": self.overwrite}
        output = output_for(self.output, job, shard=self.shard, **options)
        facts |= {"size": size_text(size) + " before compression" * output.compress}
        facts |= {"output": str(self.output), "blocks": len(output.blocks)}
        if self.dry_run:
            facts |= {"blocks_to_do": len(output.pending), "bytes_to_do": output.pending_bytes}
            if output.pending_bytes > output.free_bytes:
                tell(f"this may not fit on the disk, which has {size_text(output.free_bytes)} free")
            return self._show(facts | {"bytes_free": output.free_bytes, "threads": threads})

        if (begun := output.begun_by) != VERSION and len(output.pending):
            tell(f"gridscan {begun} began {self.output}, and its blocks are kept as they are")
        resume = RESUME + (" without --overwrite." if self.overwrite else ".")
        advise_on_interrupt(resume if output.resumable else NOTHING_KEPT)
        try:
            with connected(self.scheduler), reporting(job.kind, self.quiet) as progress:
                output.write(template(job, self.command), job.compute, threads, progress)
        except OSError as error:
            kept = output.resumable and output.path.exists()
            raise OSError(f"{error}. {resume}" if kept else str(error)) from None
        if not self.quiet and not len(output.pending):
            part = "this shard of " if self.shard else ""
            tell(f"nothing to do: {part}{self.output} is already complete")
        if self.as_json or not self.quiet:
            self._show(facts | {"blocks_computed": len(output.pending)})

    def _show(self, facts: dict[str, Any]) -> None:
        (print_json if self.as_json else print_facts)(facts)
