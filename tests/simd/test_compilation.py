"""Vector code on other CPUs, and the known faults of Numba's threads and cache."""

import json
import os
import platform
import shutil
import types
from pathlib import Path

import numpy as np
import pytest

import gridscan as gs
from gridscan._clock import work_clock
from gridscan.cli.running import reporting
from gridscan.simd import notices
from tests.processes import finish, python, start, start_gridscan

pytestmark = pytest.mark.slow

POINTS = "numpy.random.default_rng(0).uniform(0, 0.5, (4, 203))"
# The smallest kernel that shares formulas with the others, and so the quickest to compile.
SMALL_KERNEL = """
import numpy
from gridscan.kernels import census as counting
bottoms, tops = numpy.empty((2, 1))
counting.tie_bands(numpy.array([0.25]), (0.04,) * 7, bottoms, tops)
print(tops[0].round(9), sum(counting.tie_bands.compiled().stats.cache_hits.values()))
"""


@pytest.mark.heavy
@pytest.mark.skipif(platform.machine() != "x86_64", reason="these are x86 builds")
@pytest.mark.parametrize(
    ("cpu", "features", "register"),
    [("haswell", "+avx,+avx2,+fma", "ymm"), ("x86-64", "+sse2", "xmm")],
)
def test_cpus_without_avx512_get_vector_code_and_the_same_results(
    tmp_path, cpu, features, register
):
    from llvmlite.binding import get_host_cpu_features

    if not all(get_host_cpu_features().get(name[1:]) for name in features.split(",")):
        pytest.skip("this CPU cannot run that build")
    code = f"""
import numpy, gridscan
from gridscan.kernels.fast import fast_rates
numpy.save("rates", gridscan.key_rate(*{POINTS}, "none,B5,BPB"))
numpy.save("cases", gridscan.classify(*{POINTS}))
print(*fast_rates.compiled().inspect_asm().values())
"""
    environment = {
        "NUMBA_CPU_NAME": cpu,
        "NUMBA_CPU_FEATURES": features,
        "NUMBA_CACHE_DIR": tmp_path,
    }
    assembly = python(code, env=environment, cwd=tmp_path).splitlines()
    packed = [line for line in assembly if "mulpd" in line and register in line]
    assert len(packed) > 20 * sum("mulsd" in line for line in assembly)
    assert cpu != "haswell" or any("vpermps" in line or "vpermd" in line for line in assembly)
    assert not any("zmm" in line or line.endswith("$log") for line in assembly)
    expected = gs.key_rate(*(points := eval(POINTS, {"numpy": np})), "none,B5,BPB")
    np.testing.assert_array_equal(np.load(tmp_path / "cases.npy"), gs.classify(*points))
    np.testing.assert_allclose(np.load(tmp_path / "rates.npy"), expected, rtol=1e-10, atol=1e-14)


def test_dask_threads_start_no_numba_threads():
    code = """
import numba, gridscan
print(int((gridscan.scan(gridscan.Grid.cube(31)).rate > 0).sum().compute(num_workers=4)))
try:
    numba.threading_layer()
except ValueError:
    print("none started")
"""
    assert python(code, env={"NUMBA_THREADING_LAYER": "workqueue"}) == "37122\nnone started\n"


@pytest.fixture
def installed_copy(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(Path(gs.__file__).parent, tmp_path / "gridscan", ignore=ignored)


def run_copy(copy, code=SMALL_KERNEL, *, told=None, **environment):
    environment = {"NUMBA_CACHE_DIR": "", "PYTHONDONTWRITEBYTECODE": 1} | environment
    result = finish(start("-c", code, cwd=copy.parent, env=environment))
    assert result.returncode == 0, result.stderr
    assert told is None or result.stderr.splitlines() == [f"gridscan: {each}" for each in told]
    return result.stdout.split()


def test_compiling_is_announced_and_loading_is_not(installed_copy):
    run_copy(installed_copy, told=[notices.COMPILING])
    run_copy(installed_copy, told=[])


def test_a_cache_that_cannot_be_written_to_is_still_read(installed_copy):
    # As in a container image. Permissions would not stop root, so Numba's own test is made to fail.
    read_only = """
import numba.core.caching
def refuse(self):
    raise PermissionError
numba.core.caching._CacheLocator.ensure_cache_path = refuse
"""
    run_copy(installed_copy)
    assert run_copy(installed_copy, read_only + SMALL_KERNEL, told=[]) == ["0.54", "1"]


def test_an_edit_to_a_shared_formula_is_not_hidden_by_the_cache(installed_copy):
    assert run_copy(installed_copy) == ["0.54", "0"]
    assert run_copy(installed_copy) == ["0.54", "1"]
    model = installed_copy / "paper" / "cases.py"
    model.write_text(model.read_text().replace("4.0 * coarse[0]", "8.0 * coarse[0]"))
    assert run_copy(installed_copy) == ["0.58", "0"]


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_damaged_cache_is_rebuilt(installed_copy, ending):
    run_copy(installed_copy)
    (damaged,) = installed_copy.rglob(f"*.{ending}")
    damaged.write_bytes(damaged.read_bytes()[:40])
    assert run_copy(installed_copy) == ["0.54", "0"]
    assert run_copy(installed_copy) == ["0.54", "1"]


def test_no_cache_folder_is_writable(installed_copy):
    # A file in the way stops root too, which permissions would not.
    blocked = installed_copy / "kernels" / "__pycache__"
    blocked.touch()
    told = [notices.COMPILING, notices.NOT_KEPT]
    assert run_copy(installed_copy, told=told, HOME=blocked, XDG_CACHE_HOME=blocked) == [
        "0.54",
        "0",
    ]
    assert not list(installed_copy.parent.rglob("*.nbi"))


def test_numba_with_its_compiler_turned_off_is_refused():
    result = finish(start_gridscan("rate", 0, 0, 0, 0, env={"NUMBA_DISABLE_JIT": 1}))
    assert result.returncode == 2 and "NUMBA_DISABLE_JIT is set" in result.stderr
    assert "Traceback" not in result.stderr


def test_the_default_scan_compiles_one_kernel():
    code = """
import gridscan
from gridscan.simd.compiler import KERNELS
gridscan.scan(gridscan.Grid.cube(31), lazy=False)
print(*(kernel.__name__ for kernel in KERNELS if kernel._dispatcher))
"""
    assert python(code).split() == ["cases_and_rates"]


def test_after_gridscan_compile_nothing_is_compiled():
    report = json.loads(finish(start_gridscan("compile", "--json")).stdout)
    sources = "".join(path.read_text() for path in Path(gs.__file__).parent.rglob("*.py"))
    assert report["kept"] == report["kernels"] == sources.count("@Kernel\n")
    assert os.path.isdir(report["folder"])
    for command in (
        "link --source pairs --distance 9 --pulses 1e9",
        "census --points 5 -q --steps BPB",
    ):
        result = finish(start_gridscan(*command.split()))
        assert result.returncode == 0 and "compiling" not in result.stderr


def test_progress_leaves_out_the_time_spent_compiling(monkeypatch, capsys):
    now = [100.0]
    monkeypatch.setattr("gridscan._clock.time", types.SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(work_clock, "_lost", 0.0)
    with reporting("scan", quiet=False) as progress:
        progress(0, 1000)
        with work_clock.stopped():
            now[0] += 28
        now[0] += 2
        progress(100, 1000)
    assert "50 points/s, 0:00:18 left" in capsys.readouterr().err


def test_an_upgrade_during_a_run_leaves_no_old_code_under_the_new_name(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(gs.__file__).parent, tmp_path / "gridscan", ignore=ignored)
    upgrade = "open('gridscan/paper/entropy.py', 'a').write('# upgraded')\n"
    upgraded_meanwhile = SMALL_KERNEL.replace("bottoms, tops =", f"{upgrade}bottoms, tops =")
    options = {"cwd": tmp_path, "env": {"NUMBA_CACHE_DIR": tmp_path / "cache"}}
    hits = [
        python(code, **options).split()[1] for code in (upgraded_meanwhile, *[SMALL_KERNEL] * 2)
    ]
    assert hits == ["0", "0", "1"]


def test_each_level_of_optimisation_has_its_own_cache(tmp_path):
    settings = ({"NUMBA_CACHE_DIR": tmp_path, "NUMBA_OPT": level} for level in (1, 3, 3))
    assert [python(SMALL_KERNEL, env=each).split()[1] for each in settings] == ["0", "0", "1"]
