"""Any edit to what runs is refused by its name, and no other edit is."""

import json
import os
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import gridscan as gs
from tests.models import lab
from tests.processes import ROOT, blocks_entered, python


def write(study, shard):
    return gs.write_scan("job.zarr", gs.Sweep(study.model, x="0:1:40", y="0:1:60"), shard=shard)


def edited(module, old, new):
    assert old in lab.MODULES[module]
    return lab.MODULES | {module: lab.MODULES[module].replace(old, new)}


@pytest.fixture
def begun(project):
    lab.write_data()
    write(project(**lab.MODULES), "0/2")


@pytest.mark.parametrize(
    ("module", "old", "new", "named"),
    [
        ("study", "FRAME = ", "TABLE[5000:5020] *= 1.001\nFRAME = ", "the variable TABLE"),
        ("study", "[0.1, 0.2]", "[0.11, 0.2]", "the variable FRAME"),
        ("study", "0.3, 0.4]", "0.3, 0.41]", "the variable CURVE"),
        ("study", "** 2)", "** 2.1)", "the variable SPLINE"),
        ("study", "0, 0.7)", "0, 0.71)", "the variable JITTER"),
        ("study", "0.25 * x", "0.26 * x", "the function <lambda>"),
        ("study", '"O", ', '"E", ', "the variable BANDS"),
        ("study", "C = 0.17", "C = 0.18", "the class Band"),
        ("study", "0.31", "0.32", "the function Pair.__new__"),
        ("study", "float = 0.2\n", "float = 0.21\n", "the attribute Fibre.attenuation"),
        ("study", "/ 1000", "/ 1001", "the function Fibre.per_metre"),
        ("study", '["offset"]', '["offset"] * 1', "the function calibration"),
        ("study", "0.75", "0.76", "the function clipped"),
        ("study", "shift=0.5", "shift=0.51", "the function scaled"),
        ("study", "scale=0.3", "scale=0.31", "the keyword scale"),
        ("study", "0.625", "0.626", "the function <lambda>"),
        ("study", "gain = 0.9", "gain = 0.91", "the class Setup"),
        ("study", "2e-7", "2.1e-7", "the attribute Setup.dark"),
        ("study", "0.01 * self", "0.011 * self", "the function Setup.floor"),
        ("study", "total / 200", "total * 200", "the function Setup.__call__"),
        ("hardware", "0.35", "0.36", "the function Arm.loss"),
        ("tools", "0.45", "0.46", "the function level"),
        ("late", "0.55", "0.56", "the function drift"),
    ],
)
@pytest.mark.filterwarnings("ignore:for the model")
def test_an_edit_is_refused_by_its_name(project, begun, module, old, new, named):
    done = blocks_entered("job.zarr")
    with pytest.raises(gs.InputError, match="has changed") as refusal:
        write(project(**edited(module, old, new)), "1/2")
    assert named in str(refusal.value) and blocks_entered("job.zarr") == done


@pytest.mark.parametrize(
    ("data", "named"),
    [
        ({"offset": 0.126}, "the file calibration.json"),
        ({"extra": 0.07}, "the file extra.npy"),
        ({"lazy": 0.38}, "the variable LAZY"),
    ],
)
def test_so_is_an_edit_to_its_data(project, begun, data, named):
    sys.modules["study"].LAZY.close()  # or xarray may go on reading the file that it has open
    lab.write_data(**data)
    with pytest.raises(gs.InputError, match=f"in {named}. Values"):
        write(project(**lab.MODULES), "1/2")


@pytest.mark.parametrize(
    ("module", "old", "new"),
    [
        ("study", '"""The noise."""', '"""The corrected\n        noise."""'),
        ("study", '"""The least noise."""', ""),
        ("study", '"""A fibre."""', '"""Glass."""'),
        ("study", '"""Clip it."""', '"""Limit it."""'),
        ("study", "scale * x + shift", "(  # a line\n        scale\n        * x + shift\n    )"),
        ("study", "def scaled(x, *,", "def scaled(x: float, *,"),
        ("study", "FRAME = ", "TABLE[1:] = np.nextafter(TABLE[1:], 1)\nFRAME = "),
        ("hardware", "x):\n", 'x):\n        """Its loss."""\n'),
        ("tools", "a figure", "another figure"),
    ],
)
def test_an_edit_to_nothing_that_runs_resumes(project, begun, module, old, new):
    with gs.open_dataset(write(project(**edited(module, old, new)), "1/2")) as saved:
        assert saved.rate.notnull().all()


@pytest.mark.slow
def test_every_process_finds_the_same_fingerprint(project, begun):
    code = """
import gridscan as gs, study
study.clipped(0.5), study.calibration()  # as in trying it out first
gs.write_scan("job.zarr", gs.Sweep(study.model, x="0:1:40", y="0:1:60"), shard="1/2")
"""
    python(code, env={"PYTHONHASHSEED": 17})
    assert gs.open_dataset("job.zarr").rate.notnull().all()


def test_another_version_of_python_is_named(project, begun, monkeypatch):
    monkeypatch.setattr("gridscan.models.fingerprint.PYTHON_VERSION", "3.99")
    with pytest.raises(gs.InputError, match=r"another version of Python, such as this 3\.99"):
        write(project(**lab.MODULES), "1/2")


def test_a_file_that_is_read_at_only_a_few_points(project):
    def model(run):
        return float(Path(f"run_{run}.txt").read_text()), 0, 0, 0

    for run in range(60):
        Path(f"run_{run}.txt").write_text("0.01")
    sweep = gs.Sweep(gs.pointwise(model), run=range(60))
    parts = json.loads(gs.scan(sweep).gridscan_model_parts)
    unprobed = next(f"run_{n}.txt" for n in range(0, 60, 2) if f"the file run_{n}.txt" not in parts)
    gs.write_scan("half.zarr", sweep, shard="0/2")
    for name in ("whole.zarr", "whole.nc"):
        gs.write_scan(name, sweep)
    assert gs.scan(sweep, "B,none", start_from="whole.zarr").s1.max() == 0.01

    lazy = gs.scan(sweep)
    Path(unprobed).write_text("0.3")
    os.utime(unprobed, ns=(0, time.time_ns()))  # since a file system's clock may lag
    for attempt in (
        lazy.compute,
        lambda: gs.write_scan("half.zarr", sweep, shard="1/2"),
        lambda: gs.write_scan("whole.zarr", sweep),
        lambda: gs.scan(sweep, start_from="whole.zarr"),
    ):
        with pytest.raises(gs.InputError, match=f"has changed.*{unprobed}"):
            attempt()
    with pytest.raises(gs.InputError, match="other files at other points"):
        gs.scan(sweep, start_from="whole.nc")


def test_a_change_in_tiny_coincidences_that_only_recomputing_can_show(cli, project, monkeypatch):
    project(
        study="""
        import os, numpy as np, gridscan as gs
        def model(x):
            raised = (0.30 < x) & (x < 0.32) & ("RAISED" in os.environ)
            return gs.Noise.from_rates(x / 10, 0, 0, 0, coincidences=np.where(raised, 1e-8, 1e-9))
        """
    )
    cli("scan --model study.py:model --axis x=0:1:64001 -o job.zarr")
    monkeypatch.setenv("RAISED", "yes")
    refusal = cli("info job.zarr --verify --model study.py:model", status=2).err
    assert "is 1e-09 and should be 1e-08" in refusal


def test_a_dataset_from_before_models_were_frozen_takes_no_model(cli, project):
    store, model = ROOT / "data/format-4/sweep.zarr", f"{ROOT}/data/examples/noise.py:damped"
    assert "use the release that began it" in cli("info", store, "--model", model, status=2).err


def test_seeds_stay_whole(cli, project):
    def model(seed, x):
        return np.random.default_rng(seed).uniform(0, 0.1) * x, 0, 0, 0

    for seeds in ([0, 1, 2], [2**53 + 1, 2**63 + 1, 5]):
        expected = [np.random.default_rng(seed).uniform(0, 0.1) for seed in seeds]
        for name in ("a.nc", "a.zarr"):
            sweep = gs.Sweep(gs.pointwise(model), seed=seeds, x=1)
            with gs.open_dataset(gs.write_scan(name, sweep, overwrite=True)) as saved:
                assert saved.seed.values.tolist() == seeds and saved.s1.values.tolist() == expected
    written = {"0..2": "i", "7, 3": "i", "3": "i", "3.0": "f", "0:2:3": "f", "1,2.5": "f"}
    kinds = {text: gs.Sweep(model, seed=text, x=1).axes["seed"].dtype.kind for text in written}
    assert kinds == written
    with pytest.raises(gs.InputError, match="64 bits"):
        gs.Sweep(model, seed=2**64, x=1)
    limit = gs.surface(gs.Sweep(lambda km: (km / 100,) * 4, km=[0, 10, 20]), "none", along="km")
    assert float(limit.km_max) == pytest.approx(11.00278644)
