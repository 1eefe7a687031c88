import shlex

import dask
import pytest
from hypothesis import settings

from gridscan.cli.app import run
from gridscan.scans.job import Job
from gridscan.simd import notices

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")
notices.withhold(notices.COMPILING)  # or it would land in the output of whichever test is first


@pytest.fixture
def no_computing():
    """A context in which any Dask computation fails the test."""

    def refuse(*args, **kwargs):
        pytest.fail("something lazy was computed")

    return lambda: dask.config.set(scheduler=refuse)


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Run a command line in this process, in an empty folder, and check its exit status."""
    monkeypatch.chdir(tmp_path)

    def call(command, *more, status=0):
        capfd.readouterr()
        found = run([*shlex.split(command), *map(str, more)])
        captured = capfd.readouterr()
        assert status is None or found == status, captured.err
        return captured

    return call


@pytest.fixture
def computed(monkeypatch):
    """The number of values of each variable, for each block that is computed."""
    blocks, compute_into = [], Job.compute_into

    def noting(job, region, out):
        blocks.append({name: array.size for name, array in out.items()})
        compute_into(job, region, out)

    monkeypatch.setattr(Job, "compute_into", noting)
    return blocks
