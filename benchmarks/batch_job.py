"""A large scan as a batch job does it: written in shards, killed once, resumed and reduced."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import psutil

import gridscan as gs
from benchmarks.timing import Row, Sizes

_SHARDS = 2  # which run side by side, with one thread each
_REDUCE = """
import sys, dask, gridscan, xarray
scan = {opening}
print(*map(int, dask.compute((scan.case > 0).sum(), (scan.rate > 0).sum())))
"""
_OPENINGS = ("gridscan.open_dataset(sys.argv[1])", "xarray.open_zarr(sys.argv[1])")


class _Processes:
    """Runs commands, and keeps their total time and the most memory that any one of them held."""

    def __init__(self) -> None:
        self.seconds, self.peak_mib, self.printed = 0.0, 0.0, ""

    def run(self, *commands: list[str], kill_first_when: Callable[[], bool] = bool) -> None:
        started = time.perf_counter()
        running = [
            psutil.Popen([sys.executable, *each], stdout=subprocess.PIPE, text=True)
            for each in commands
        ]
        while alive := [each for each in running if each.poll() is None]:
            self.peak_mib = max(self.peak_mib, *(each.memory_info().rss / 2**20 for each in alive))
            if running[0] in alive and kill_first_when():
                running[0].kill()
            time.sleep(0.02)
        self.seconds += time.perf_counter() - started
        self.printed = "".join(each.communicate()[0] for each in running)


def batch_job(sizes: Sizes) -> Iterator[Row]:
    length = sizes.batch_job
    scan = ["-m", "gridscan", "scan", "--quiet", "--points", str(length), "-o"]
    census = gs.census(gs.Grid.cube(length))
    expected = f"{int(census.points.sum())} {int(census.positive.sum())}\n"
    whole, in_shards, ours, plain = (_Processes() for _ in range(4))
    with tempfile.TemporaryDirectory() as folder:
        whole.run([*scan, f"{folder}/scan.zarr"])
        block_count = len(list(Path(folder).glob("*/ledger/*/blocks/*")))
    with tempfile.TemporaryDirectory() as folder:
        store = f"{folder}/scan.zarr"

        def is_half_done() -> bool:
            return len(list(Path(store).glob("ledger/*/blocks/*"))) >= block_count / 2

        shards = ([*scan, store, "--threads=1", f"--shard={n}/{_SHARDS}"] for n in range(_SHARDS))
        in_shards.run(*shards, kill_first_when=is_half_done)
        in_shards.run(["-m", "gridscan", "resume", "--quiet", store])
        for processes, opening in zip((ours, plain), _OPENINGS, strict=True):
            processes.run(["-c", _REDUCE.format(opening=opening), store])
        size = sum(each.stat().st_size for each in Path(store).rglob("*") if each.is_file())

    written = f"{block_count:,} blocks, {size / 1e9:.2f} GB"
    checked = "" if ours.printed == plain.printed == expected else "WRONG: not the census's counts"
    for work, against, first, second, note in (
        ("in shards, killed and resumed", "one unbroken run", in_shards, whole, written),
        ("counting its keys", "plain xarray", ours, plain, checked),
    ):
        name = f"{length}^4 to a store: {work}"
        yield Row(name, against, [first.seconds], [second.seconds], note=note)
        yield Row(f"{name}: memory", against, [first.peak_mib], [second.peak_mib], unit="MiB")
