"""What more cores can give: the share of each job that holds the GIL, and worker processes."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import gridscan as gs
from benchmarks import peers
from benchmarks.timing import OURS, Row, Sizes

_SAMPLES_A_SECOND = 500


def gil(sizes: Sizes) -> Iterator[Row]:
    """By Amdahl's law, each ratio is the most that any number of threads could gain."""
    with tempfile.TemporaryDirectory() as folder:
        for work, call in _jobs(sizes, Path(folder)).items():
            try:
                held, total = _watched(partial(call, threads=1), 3, Path(folder, "samples"))
            except (OSError, subprocess.CalledProcessError) as error:
                peers.SKIPPED["py-spy"] = f"it is missing, or may not attach to a process: {error}"
                return
            note = f"the GIL is held for {held / total:.1%} of the work"
            yield Row(f"holding the GIL: {work}", "all of the work", [held], [total], note=note)
            if not sizes.is_full:
                return


def _jobs(sizes: Sizes, folder: Path) -> dict[str, Callable[..., Any]]:
    cube, side = gs.Grid.cube, sizes.grid * 2
    arms = dict.fromkeys(("strength_a", "strength_b", "strength_c"), f"0:1:{side}")
    at_once, anew = partial(gs.scan, lazy=False), partial(gs.write_scan, overwrite=True)
    return {
        "a scan in memory": partial(at_once, cube(sizes.grid)),
        "a scan to Zarr": partial(anew, folder / "scan.zarr", cube(sizes.on_disk)),
        "a scan to netCDF": partial(anew, folder / "scan.nc", cube(sizes.on_disk)),
        "best_known_rate": partial(at_once, cube(sizes.grid // 2), variables="best_known_rate"),
        "a surface": partial(gs.surface, cube(side), "B0..B5", lazy=False),
        "a census": partial(gs.census, cube(6 * sizes.grid)),
        "a summary": partial(gs.summarise, cube(side), of="rate", by="case"),
        "a sweep": partial(at_once, gs.Sweep("amplitude_damping", **arms)),
        "a link": partial(gs.link, f"0:300:{sizes.search}", source="pairs"),
    }


def _watched(call: Callable[[], Any], seconds: int, samples: Path) -> tuple[float, float]:
    """For each second of repeating the call: how long the GIL is held, and the CPU time."""
    call()
    spy = shutil.which("py-spy", path=os.path.dirname(sys.executable)) or "py-spy"
    command = [spy, "record", "--gil", "--nonblocking", "--format=raw", f"--output={samples}"]
    command += [f"--pid={os.getpid()}", f"--rate={_SAMPLES_A_SECOND}", f"--duration={seconds}"]
    start, cpu = time.perf_counter(), time.process_time()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as watcher:
        while watcher.poll() is None:
            call()
    if watcher.returncode:
        raise subprocess.CalledProcessError(watcher.returncode, "py-spy")
    busy = (time.process_time() - cpu) / (time.perf_counter() - start)
    count = sum(int(line.rpartition(" ")[2]) for line in samples.read_text().splitlines())
    return max(count, 1) / (_SAMPLES_A_SECOND * seconds), busy


def _decaying_arms(rate: float, duration: float) -> gs.Noise:
    import qutip

    lowering = [qutip.expand_operator(qutip.destroy(2), [2] * 3, arm) for arm in range(3)]
    drift = sum(0.1 * each.dag() * each for each in lowering)
    losses = [np.sqrt(rate) * each for each in lowering]
    return gs.Noise.from_state(
        qutip.mesolve(drift, qutip.ghz_state(3), [0, duration], losses).final_state
    )


def pointwise_model(sizes: Sizes) -> Iterator[Row]:
    """Workers start anew for each job, so nothing is run ahead to warm them."""
    if not peers.module_of("QuTiP"):
        return
    for count in (sizes.grid * 10, sizes.grid * 100, sizes.grid * 400) if sizes.is_full else (4,):
        axes = {"rate": f"0.01:1:{count // 2}", "duration": "0.1,0.2"}
        scan = partial(gs.scan, gs.Sweep(gs.pointwise(_decaying_arms), **axes), lazy=False)
        _decaying_arms(0.1, 0.1)
        seconds, found = {}, {}
        for name, threads in ((OURS, None), ("one core", 1)):
            start = time.perf_counter()
            found[name] = scan(threads=threads)
            seconds[name] = [time.perf_counter() - start]
        note = "" if found[OURS].equals(found["one core"]) else "WRONG: the results differ"
        work = f"a master equation in QuTiP at {count:,} points"
        yield Row(work, "one core", seconds[OURS], seconds["one core"], note=note)
