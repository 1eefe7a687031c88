"""A result is what the model gave at the moment of the call."""

import functools
import os
import sys
import threading
import time
from pathlib import Path

import nbclient
import nbformat
import numba
import numpy as np
import pytest
from mpmath import mpf

import gridscan as gs
from tests import oracle
from tests.models import lab
from tests.processes import python


def one_way_rate(s1, z):
    return float(1 - oracle.h(mpf(s1)) - oracle.h(mpf(z)))


def s1_of(model, **axes):
    return gs.scan(gs.Sweep(model, **axes), variables="s1", lazy=False).s1.values


def test_a_loop_of_lazy_scans():
    levels = (0.01, 0.05, 0.1)
    scans = [gs.scan(gs.Sweep(lambda x: (x, z, z, z), x=[0.01, 0.02]), "none") for z in levels]  # noqa: B023
    expected = [one_way_rate(0.01, z) for z in levels]
    assert [float(scan.rate[0]) for scan in scans] == pytest.approx(expected, rel=1e-12)


def test_a_sweep_that_is_scanned_again_sees_an_edit():
    table = np.array([0.01])
    sweep = gs.Sweep(lambda x: (x, *table.repeat(3)), x=[0.01, 0.02])
    before = gs.surface(sweep, "none", along="x"), gs.scan(sweep, "none")
    table[0] = 0.4
    assert before[0].x_max == 0.02 and before[1].rate[0] > 0 > gs.scan(sweep, "none").rate[0]


class Stateful:
    calls = 0

    def __call__(self, a, b):
        self.calls += 1
        self.a, self.b = a, b
        time.sleep(0)  # so that another thread gets its turn
        return self.a / 4 + self.b / 8, 0.01, 0.01, 0.01


def test_a_model_that_keeps_state_has_a_copy_on_each_thread():
    model, method, axis = Stateful(), Stateful.__call__, np.linspace(0, 1, 1024)
    sweep = gs.Sweep(model, a=axis, b=axis)
    for scan in (gs.scan(sweep, lazy=False, threads=4), gs.scan(sweep, chunks=128)):
        assert np.array_equal(scan.s1, axis[:, np.newaxis] / 4 + axis / 8)
    assert not vars(model) and Stateful.__call__ is method


def test_a_class_that_is_edited_after_the_call():
    class Arm:
        scale = 0.1

        def __call__(self, x):
            return self.scale * x, 0, 0, 0

    scan = gs.scan(gs.Sweep(Arm(), x=[0.5, 1.0]), chunks=1)
    Arm.scale = 0.2
    assert scan.s1.values.tolist() == [0.05, 0.1] and Arm.scale == 0.2


def test_every_way_of_holding_code_and_data_gives_the_originals_values(project):
    lab.write_data()
    study, x, y = project(**lab.MODULES), np.linspace(0, 1, 70), np.linspace(0, 1, 60)
    expected = study.model(x[:, np.newaxis], y)[0]
    scan = gs.scan(gs.Sweep(study.model, x=x, y=y), chunks=20)
    study.TABLE[:], study.HELPERS["tilt"], study.Setup.gain = 0, abs, 0
    sys.modules["late"].drift = sys.modules["tools"].level = None
    assert np.array_equal(scan.s1, expected)
    assert "def loss" in scan.gridscan_model_source and "def draw" not in scan.gridscan_model_source


def test_names_that_are_looked_up_as_text(project):
    study = project(
        study="""
        import tools
        def tilt_a(x): return x / 4
        def model(x): return globals()["tilt_" + "a"](x) + getattr(tools, "SHIFT", 0), 0, 0, 0
        """,
        tools="SHIFT = 0.125",
    )
    assert s1_of(study.model, x=[0.0, 1.0]).tolist() == [0.125, 0.375]


@pytest.mark.parametrize("compiled", [numba.njit, numba.vectorize, numba.vectorize(["f8(f8)"])])
def test_a_helper_that_numba_compiles(compiled):
    table = np.array([0.25])
    helper = compiled(lambda x: x * table[0])
    sweep = gs.Sweep(lambda x, y: (helper(x + y), 0, 0, 0), x=[0.0, 1.0], y=[0.0, 0.5])
    scan = gs.scan(sweep)
    assert gs.scan(sweep).model_sha256 == scan.model_sha256
    table[0] = 0.125
    assert scan.s1.values.tolist() == [[0, 0.125], [0.25, 0.375]]
    assert gs.scan(sweep).model_sha256 != scan.model_sha256


def test_a_file_that_changes_before_a_lazy_scan_is_computed(project):
    Path("level.txt").write_text("0.1")
    scan = gs.scan(gs.Sweep(lambda x: (x * np.loadtxt("level.txt"), 0, 0, 0), x=[0.5, 1.0]))
    Path("level.txt").write_text("0.2")
    with pytest.raises(gs.InputError, match=r"level\.txt is not what it was when the scan"):
        scan.compute()


def test_files_that_a_model_or_its_solver_writes_are_no_data(project):
    @gs.pointwise
    def model(x):
        Path("in.txt").write_text(str(x))
        os.system("cat in.txt > out.txt")
        return float(Path("out.txt").read_text()) / 2, float(Path("in.txt").read_text()), 0.2, 0.2

    assert s1_of(model, x=[0.1, 0.2]).tolist() == [0.05, 0.1]


class Guarded:
    def __init__(self):
        self.lock = threading.Lock()

    def __call__(self, x):
        return x, 0, 0, 0


def test_what_cannot_be_pickled_is_named():
    numbers = (n for n in range(3))
    for model, named in (
        (Guarded(), r"the attribute Guarded\.lock"),
        (lambda x: (next(numbers), 0, 0, 0), "the variable numbers"),
    ):
        with pytest.raises(gs.InputError, match=f"because of {named}.*inside a function"):
            gs.scan(gs.Sweep(model, x=[0.1, 0.2]))


@pytest.mark.parametrize(
    "leak",
    [
        lambda a: 0.1 * (a + 1) / np.max(a + 1),
        lambda a: a / 10 if np.any(a > 0.9) else a / 20,
        lambda a: a / 10 if np.any((a > 0.5) & (a < 0.501)) else a / 20,  # between the probes
        lambda a: np.cumsum(a, axis=0) / 1e4,
    ],
)
def test_a_point_that_depends_on_the_others_is_refused(leak):
    def model(a, b, c, d):
        return leak(a) + 0 * (b + c + d), 0, 0, 0

    with pytest.raises(gs.InputError, match="two different results"):
        s1_of(model, a="0:1:2002", b="0:1:3", c="0:1:3", d="0:1:3")


def test_a_point_that_depends_on_earlier_calls_is_refused():
    seen = []

    def drifting(x):
        seen.append(x)
        return len(seen) / 1000, 0, 0, 0

    for model in (drifting, gs.pointwise(drifting)):
        with pytest.raises(gs.InputError, match="earlier calls"):
            s1_of(model, x="0:1:5")
    assert not seen


def test_a_model_that_exits_or_leaves_the_folder(cli, project):
    Path("elsewhere").mkdir()
    project(
        study=f"""
        import os, sys
        def quitting(x): return sys.exit() if (x > 0.6).any() else (x / 10, 0, 0, 0)
        def leaving(x): return os.chdir({os.path.abspath("elsewhere")!r}) or (x / 10, 0, 0, 0)
        """
    )
    failed = cli("scan --model study.py:quitting --axis x=0:1:5 -o a.nc", status=2).err
    assert "quitting failed at x=0.75: SystemExit" in failed
    home, model = os.getcwd(), "--model study.py:leaving"
    for run in (
        functools.partial(cli, f"scan {model} --axis x=0:1:5 -o a.zarr --shard 1/2"),
        functools.partial(cli, f"resume a.zarr {model}"),
        functools.partial(cli, f"info a.zarr --verify {model}"),
        lambda: gs.write_scan("b.nc", gs.Sweep("study.py:leaving", x="0:1:9"), start_from="a.zarr"),
    ):
        run()
        os.chdir(home)
    assert gs.open_dataset("b.nc").s1[-1] == 0.1 and not os.listdir("elsewhere")


@pytest.mark.slow
def test_a_pointwise_model_that_scans_another():
    code = """
import faulthandler, gridscan as gs
faulthandler.dump_traceback_later(120, exit=True)
inner = gs.pointwise(lambda x, y: (x * y, 0, 0, 0))
def outer(x):
    sweep = gs.Sweep(inner, x=x, y="0:0.5:6")
    both = gs.scan(sweep).s1.max() + gs.scan(sweep, lazy=False, threads=2).s1.max()
    return float(both) / 2, 0, 0, 0
print(gs.scan(gs.Sweep(gs.pointwise(outer), x=[0.25, 0.5]), lazy=False, threads=2).s1.values)
"""
    assert python(code) == "[0.125 0.25 ]\n"


def test_a_model_whose_file_was_edited_after_its_import(project):
    text = "def model(x, k=0.5):\n    return k * x / 4, 0, 0, 0\n"
    study = project(study=text)
    before = gs.scan(gs.Sweep(study.model, x=[0.0, 1.0]))
    assert before.gridscan_model_source == text
    for old, new in (("/ 4", "/ 40"), ("0.5", "0.25")):
        Path("study.py").write_text(text.replace(old, new))
        after = gs.scan(gs.Sweep(study.model, x=[0.0, 1.0]))
        assert after.model_sha256 == before.model_sha256 and after.s1[1] == 0.125
        assert after.gridscan_model_source == "not available"


CELLS = [
    "import numpy as np, gridscan as gs",
    """
SCALE = 0.1
class Arm:
    def __call__(self, x):
        return SCALE * np.sin(x), 0, 0, 0
arm = Arm()
def model(x):
    return arm(x)
""",
    """
sweep = gs.Sweep(model, x="0:1:3000")
first = gs.scan(sweep)
gs.write_scan("job.zarr", sweep, shard="0/2")
SCALE = 0.2
assert first.s1[-1] == 0.1 * np.sin(1.0) and gs.scan(sweep).s1[-1] == 0.2 * np.sin(1.0)
assert "return SCALE * np.sin(x)" in first.gridscan_model_source
""",
]


@pytest.mark.slow
def test_a_model_in_a_notebook_is_the_same_in_a_file(cli, project):
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS)))
    nbclient.execute(notebook, cwd=os.getcwd(), kernel_name="python3")
    project(study="\n".join(CELLS[:2]))
    cli("resume job.zarr --model study.py:model")
    assert np.array_equal(gs.open_dataset("job.zarr").s1, 0.1 * np.sin(np.arange(3000) / 2999))


ON_WORKERS = """
import sys, numpy as np, gridscan as gs
from distributed import Client, LocalCluster

with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
    sys.path.append("code")
    import study
    sweep = gs.Sweep(study.model, x="0:1:70", y="0:1:60")
    expected = study.model(sweep.axes["x"][:, None], sweep.axes["y"])[0]
    with Client(cluster) as client:
        print(client.submit(lambda: "code" in sys.path).result())
        print(np.array_equal(gs.scan(sweep).s1, expected))
        print(np.array_equal(gs.open_dataset(gs.write_scan("s.zarr", sweep)).s1, expected))
"""


@pytest.mark.slow
def test_workers_need_none_of_its_modules(project):
    lab.write_data()
    Path("code").mkdir()
    for name, text in lab.MODULES.items():
        Path("code", f"{name}.py").write_text(text)
    assert python(ON_WORKERS).split() == ["False", "True", "True"]
