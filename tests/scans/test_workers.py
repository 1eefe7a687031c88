"""Worker processes, which a long job gets by itself. Here even short ones are made to."""

import contextlib
import os
import signal
import subprocess
import sys
import time
import warnings

import mpmath
import psutil
import pytest
import xarray as xr

import gridscan as gs
from gridscan.scans import processes
from gridscan.scans.processes import Spell, Workers, workers_pay

pytestmark = pytest.mark.slow

AXES = {"a": "0:0.2:12", "b": "0:0.1:7"}


@pytest.fixture
def sent(monkeypatch):
    """The blocks that workers have done. A job waits for its workers to start."""
    blocks, start, try_block = [], Workers.__init__, Workers.try_block

    def start_and_wait(workers, *arguments):
        start(workers, *arguments)
        workers._found.exception()

    def noting(workers, index, finish):
        is_done = try_block(workers, index, finish)
        blocks.extend([index] * is_done)
        return is_done

    monkeypatch.setattr(Workers, "__init__", start_and_wait)
    monkeypatch.setattr(Workers, "try_block", noting)
    monkeypatch.setattr(processes, "workers_pay", lambda *_: True)
    monkeypatch.setattr(processes, "_SPELL_SECONDS", 0)
    yield blocks
    assert not workers_of(psutil.Process())


def workers_of(process):
    return [each for each in process.children() if "LokyProcess" in " ".join(each.cmdline())]


def sweep(function):
    return gs.Sweep(gs.pointwise(function), **AXES)


def plain(a, b):
    return a, b, b, b


def saved(write, name, *arguments):
    return lambda **options: gs.open_dataset(write(name, *arguments, overwrite=True, **options))


JOBS = {
    "a model in memory": lambda **options: gs.scan(sweep(plain), lazy=False, **options),
    "a model to a store": saved(gs.write_scan, "a.zarr", sweep(plain)),
    "a summary of a model": lambda **options: gs.summarise(sweep(plain), by="case", **options),
    "a grid to a file": saved(gs.write_scan, "a.nc", gs.Grid.cube(15)),
    "a surface": saved(gs.write_surface, "a.zarr", gs.Grid.cube(41)),
    "a census": lambda **options: gs.census(gs.Grid.cube(201), **options),
    "a link": lambda **options: gs.link("0:300:20000", source="pairs", **options),
}


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=pytest.mark.heavy if at else ()) for at, name in enumerate(JOBS)],
)
def test_results_are_the_same_to_the_bit(name, sent, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    expected = JOBS[name](threads=1).load()
    assert not sent
    xr.testing.assert_equal(JOBS[name](threads=2).load(), expected)
    assert sent


def test_a_model_that_relies_on_a_setting_of_a_library_stays_here(sent):
    def cancelling(a, b):
        return float((mpmath.mpf(10) ** 20 + a) - 10**20), b, b, b

    with mpmath.workdps(60):  # without this, a worker would find no phase error, and so a key
        found = gs.scan(sweep(cancelling), lazy=False, threads=2)
    assert (found.rate == gs.scan(sweep(plain), lazy=False, threads=1).rate).all() and not sent


def test_a_model_with_a_scratch_file_stays_here(sent, tmp_path):
    def through_a_file(a, b):
        (tmp_path / "scratch").write_text(repr(a))
        return float((tmp_path / "scratch").read_text()), b, b, b

    found = gs.scan(sweep(through_a_file), lazy=False, threads=2)
    assert (found.rate == gs.scan(sweep(plain), lazy=False, threads=1).rate).all() and not sent


def test_warnings_and_errors_come_back(sent):
    here = os.getpid()

    def failing(a, b):
        if os.getpid() != here:
            warnings.warn("the solver is tired", RuntimeWarning, stacklevel=1)
            if (a, b) == (0.2, 0.1):
                raise ValueError("no convergence")
        return a, b, b, b

    with (
        pytest.warns(RuntimeWarning, match="tired"),
        pytest.raises(gs.InputError, match=r"failed at a=0.2, b=0.1.*no convergence"),
    ):
        gs.scan(sweep(failing), lazy=False, threads=2)


def test_the_job_outlives_its_workers(sent, tmp_path):
    def kill_one(done, total):
        if len(sent) == 3:
            for worker in workers_of(psutil.Process())[:1]:
                worker.kill()

    gs.write_scan(tmp_path / "a.zarr", sweep(plain), threads=2, progress=kill_one)
    found = gs.open_dataset(tmp_path / "a.zarr")
    assert (found.rate == gs.scan(sweep(plain), lazy=False, threads=1).rate).all()
    assert 3 <= len(sent) < 40


def test_the_memory_that_slurm_allots_limits_the_workers(sent, monkeypatch):
    own = psutil.Process().memory_info().rss >> 20
    monkeypatch.setenv("SLURM_MEM_PER_NODE", str(own + 300))
    assert gs.scan(sweep(plain), lazy=False, threads=2).rate.notnull().all() and not sent


@pytest.mark.parametrize(
    ("spell", "spells_to_come", "cores", "expected"),
    [
        (Spell(1, busy=1, idle=1, collecting=0, result_bytes=0), 60, 2, True),
        (Spell(1, busy=5, idle=59, collecting=0, result_bytes=0), 5, 64, True),
        (Spell(1, busy=1, idle=1, collecting=0, result_bytes=0), 2, 2, False),  # nearly over
        (Spell(1, busy=1.9, idle=62, collecting=0, result_bytes=0), 600, 2, False),  # threads do
        (Spell(1, busy=1, idle=0, collecting=0, result_bytes=0), 600, 64, False),  # a busy machine
        (Spell(1, busy=2, idle=62, collecting=0.9, result_bytes=0), 600, 64, False),  # netCDF
        (Spell(1, busy=9, idle=55, collecting=0, result_bytes=1e10), 60, 64, False),  # a full pipe
    ],
)
def test_when_workers_pay(spell, spells_to_come, cores, expected):
    assert workers_pay(spell, spells_to_come, cores) == expected


WITH_NO_GUARD = """
import os, time
import gridscan as gs
from gridscan.scans import processes

processes.workers_pay = lambda *_: True  # even while other tests keep the cores busy
here = os.getpid()
print("begun", flush=True)

@gs.pointwise
def slow(a):
    time.sleep(0.02)
    if os.getpid() != here:
        print("sent", flush=True)
    return a, 0.01, 0.01, 0.01

gs.scan(gs.Sweep(slow, a="0:0.2:2000"), lazy=False, threads=2)
"""


@pytest.mark.parametrize("interactive", [False, pytest.param(True, marks=pytest.mark.heavy)])
def test_no_process_is_left_after_a_kill(tmp_path, interactive):
    (script := tmp_path / "script.py").write_text(WITH_NO_GUARD)
    command = [sys.executable, *(["-c", WITH_NO_GUARD] if interactive else [script])]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as job:
        try:
            assert [job.stdout.readline()[:4] for _ in range(2)] == ["begu", "sent"]
            started = psutil.Process(job.pid).children(recursive=True)
            assert len(workers_of(psutil.Process(job.pid))) >= 2
        finally:
            job.send_signal(signal.SIGKILL)
        printed, complaints = job.communicate(timeout=30)  # which waits for all who share the pipes
    assert "begun" not in printed and "leaked" not in complaints
    deadline = time.monotonic() + 30
    for each in started:
        with contextlib.suppress(psutil.NoSuchProcess):
            while each.status() != psutil.STATUS_ZOMBIE:
                assert time.monotonic() < deadline
                time.sleep(0.05)
