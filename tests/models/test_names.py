"""A parameter keeps its name, and whatever of gridscan's has that name gives way."""

import json

import numpy as np
import pytest
import xarray as xr

import gridscan as gs
from tests.explorer.visits import Visit

NAMES = [
    "noise", "self", "model", "F", "f", "epsilon", "rounds", "rate", "case", "bound", "kind",
    "grid", "key_length", "Parties", "along", "run", "source",
]  # fmt: skip
ASKED = {"steps": "B,none", "f": "1,1.2", "rounds": "1e6,1e8", "epsilon": 1e-6}
VARIABLES = "case,rate,key_length"


def model(**given):
    other, (x,) = given.pop("other"), given.values()
    return x / 20, other, other, other


@pytest.mark.parametrize("values", [[1.0, 2.0], 1.0], ids=["varied", "fixed"])
@pytest.mark.parametrize("name", NAMES)
def test_the_values_are_those_under_any_other_name(name, values, tmp_path):
    def sweep_of(parameter):
        return gs.Sweep(model, **{parameter: values}, other=[0.01, 0.02])

    plain = gs.scan(sweep_of("x"), variables=VARIABLES, lazy=False, **ASKED)
    ours = {each: f"gridscan_{each}" for each in plain.variables if each == name.lower()}
    path = gs.write_scan(tmp_path / "a.zarr", sweep_of(name), variables=VARIABLES, **ASKED)
    with gs.open_dataset(path) as saved:
        xr.testing.assert_equal(saved, plain.rename(ours).rename(x=name))
        assert "gridscan_edited" not in saved.attrs
        assert len({each.lower() for each in saved.variables}) == len(saved.variables)


@pytest.mark.parametrize("name", ["f", "rounds", "model", "bound", "self"])
def test_such_a_scan_goes_everywhere(cli, project, name):
    project(study=f"import gridscan as gs\nnoisy = gs.pointwise(lambda {name}: ({name} / 20,) * 4)")
    scan = f"scan --model study.py:noisy --axis {name}=0:2:9 --rounds 1e6,1e8"
    cli(f"{scan} -o a.zarr --shard 1/2")
    assert "efficiency f is" in cli(f"{scan} -o a.zarr --efficiency 1.1", status=2).err
    cli("resume a.zarr --model study.py:noisy")
    assert json.loads(cli("info a.zarr --verify --json --model study.py:noisy").out)["recomputed"]
    cli(f"{scan} --steps B,B2 --start-from a.zarr -o b.nc")
    other = f"{scan} --correction joint --start-from a.zarr -o c.nc"
    assert "another question" in cli(other, status=2).err
    cli("plot b.nc -o b.png")
    with gs.open_dataset("a.zarr") as saved:
        assert np.array_equal(saved[name], np.arange(9) / 4)
        (command,) = Visit(saved).choose(at={name: 0.5}).reply["answer"]["commands"]
    assert f"--axis {name}=0.5" in command and "--rounds 100000000" in command


def test_the_model_itself_may_be_given_by_keyword():
    assert gs.Sweep(model=model, x=1.0, other=0.1).model is model
