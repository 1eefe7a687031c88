"""Vector code on other CPUs, and the known faults of Numba's threads and cache."""

import platform
import shutil
from pathlib import Path

import numpy as np
import pytest

import gridscan as gs
from tests.processes import finish, python, start_gridscan

pytestmark = pytest.mark.slow

POINTS = "numpy.random.default_rng(0).uniform(0, 0.5, (4, 203))"
# The smallest kernel that shares formulas with the others, and so the quickest to compile.
SMALL_KERNEL = """
import numpy
from gridscan.kernels.fast import case_counting as counting
bottoms, tops = numpy.empty((2, 1))
counting.tie_bands(numpy.array([0.25]), (0.04,) * 7, bottoms, tops)
print(tops[0].round(9), sum(counting.tie_bands.compiled().stats.cache_hits.values()))
"""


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
from gridscan.kernels.fast.rates import fast_rates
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


def run_copy(copy, **environment):
    environment = {"NUMBA_CACHE_DIR": "", "PYTHONDONTWRITEBYTECODE": 1} | environment
    return python(SMALL_KERNEL, cwd=copy.parent, env=environment).split()


def test_an_edit_to_a_shared_formula_is_not_hidden_by_the_cache(installed_copy):
    assert run_copy(installed_copy) == ["0.54", "0"]
    assert run_copy(installed_copy) == ["0.54", "1"]
    model = installed_copy / "kernels" / "model" / "worst_case.py"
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
    blocked = installed_copy / "kernels" / "fast" / "__pycache__"
    blocked.touch()
    assert run_copy(installed_copy, HOME=blocked, XDG_CACHE_HOME=blocked) == ["0.54", "0"]
    assert not list(installed_copy.parent.rglob("*.nbi"))


def test_numba_with_its_compiler_turned_off_is_refused():
    result = finish(start_gridscan("rate", 0, 0, 0, 0, env={"NUMBA_DISABLE_JIT": 1}))
    assert result.returncode == 2 and "NUMBA_DISABLE_JIT is set" in result.stderr
    assert "Traceback" not in result.stderr
