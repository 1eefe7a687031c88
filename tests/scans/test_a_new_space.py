"""A space that knows nothing of error rates gets all that the others have."""

import json
from pathlib import Path

import numpy as np
import xarray as xr

import gridscan as gs
from gridscan.question.asking import ask_on_grid
from gridscan.question.settings import Axis
from gridscan.question.variables import Variable
from gridscan.scans.in_memory import as_dataset
from gridscan.scans.job import Job, Space
from gridscan.storage.outputs import Contents, output_for

VOLTS, OHMS = Axis("voltage", "$U$", "V"), Axis("resistance", "$R$", "ohm")
AMPS = Variable("current", units="A", drawn="signed")
BLOWN = Variable("whether the fuse blows", np.bool_, drawn="classes")


class Circuit(Space):
    axes = {"volts": np.linspace(-240, 240, 97), "ohms": np.arange(1.0, 101)}  # noqa: RUF012
    meanings = {"volts": VOLTS, "ohms": OHMS}  # noqa: RUF012
    spec = {"grid": {"volts": "-240:240:97", "ohms": "1:100:100"}, "fuse": 13}  # noqa: RUF012

    @staticmethod
    def job_from(spec):
        return Job(Circuit(), ask_on_grid())

    def variables(self, question):
        return {"amps": AMPS, "blown": BLOWN}

    def fill(self, question, axes, out):
        out["amps"][...] = np.divide.outer(*axes.values())
        out["blown"][...] = abs(out["amps"]) > self.spec["fuse"]


JOB = Circuit.job_from({})


def assert_right(dataset):
    amps = np.arange(-240, 241, 5)[:, None] / np.arange(1, 101)
    np.testing.assert_array_equal(dataset.amps, amps)
    np.testing.assert_array_equal(dataset.blown, abs(amps) > 13, strict=True)


def test_in_memory():
    assert_right(as_dataset(JOB, lazy=True, chunks=7, threads=None))
    assert_right(as_dataset(JOB, lazy=False, chunks=None, threads=2))


def test_it_shards_resumes_converts_and_plots(cli, monkeypatch):
    monkeypatch.setattr("gridscan.saved.jobs.GridSpace", Circuit)  # which rebuilds a saved job
    contents = Contents.of(JOB, "")
    output_for("a.zarr", contents, compress=False, overwrite=False, shard="1/3").write(1, None)
    report = json.loads(cli("info a.zarr --json", status=1).out)
    assert (report["job"]["fuse"], report["points"], report["shards_to_rerun"]) == (
        13,
        9700,
        [0, 2],
    )
    assert 0.5 < gs.open_dataset("a.zarr", partial=True).missing.mean() < 0.8

    cli("resume a.zarr --shard 0/3"), cli("resume a.zarr"), cli("convert a.zarr a.nc")
    assert "fuse" in cli("info a.nc --verify").out
    assert_right(gs.open_dataset("a.nc"))
    xr.testing.assert_equal(gs.open_dataset("a.zarr"), gs.open_dataset("a.nc"))

    cli("plot a.nc -o map.svg"), cli("plot a.zarr --variable blown -o fuse.svg")
    cli("plot a.zarr --at ohms=20 -o curve.svg")
    assert "current (A)" in Path("map.svg").read_text()
    assert "$U$, voltage (V)" in Path("fuse.svg").read_text()
    assert "$R$ = 20" in Path("curve.svg").read_text()
