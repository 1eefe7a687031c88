"""That the suite works and its peers are right. Nothing here depends on a timing."""

import json

import numpy as np
import pytest

import gridscan as gs
from benchmarks import checks, peers
from benchmarks.regressions import files, routes
from benchmarks.regressions.common import Timed
from tests import oracle
from tests.processes import ROOT, finish, start
from tests.samples import physical_points

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("peer", peers.PEERS)
@pytest.mark.parametrize("steps", ["B", "B5", "B2PB"])
def test_each_peer_agrees_with_the_oracle(peer, steps):
    if not peers.module_of(peer):
        pytest.skip(peers.SKIPPED[peer])
    points = physical_points(40, 0)
    case, rate = map(np.asarray, peers.calls("scattered", steps, *points.T.copy())[peer]())
    for index, point in enumerate(points):
        expected = oracle.outcome(point, steps)
        assert case[index] == oracle.classify(*point)[0]
        assert abs(rate[index] - expected["rate"]) <= 1e-10 * (expected["gain"] + expected["cost"])


def test_a_wrong_peer_is_reported():
    rates = list(physical_points(40, 0).T)
    case, rate = peers.calls("scattered", "B", *rates)["NumPy, plain"]()
    assert not checks.check_rates((case, rate), "B", rates)
    assert "WRONG" in checks.check_rates((case, rate + 1e-9), "B", rates)


@pytest.mark.heavy
def test_the_quick_mode_runs_everything(tmp_path):
    result = finish(start("-m", "benchmarks", "--quick", "-o", tmp_path, cwd=ROOT))
    assert result.returncode == 0, result.stderr
    rows = json.loads((tmp_path / "results.json").read_text())["results"]
    assert len(rows) > 25 and not any("WRONG" in row["note"] for row in rows)
    assert (tmp_path / "results.png").exists() and "Python" in (tmp_path / "results.md").read_text()


@pytest.mark.heavy
def test_a_missing_peer_is_skipped_with_a_message(tmp_path):
    arguments = ["-m", "benchmarks", "--quick", "--only", "grid", "-o", tmp_path]
    result = finish(start(*arguments, cwd=ROOT, env={"PATH": tmp_path}))
    assert result.returncode == 0 and "Skipping the C peer" in result.stderr


@pytest.mark.parametrize("module", [routes, files])
def test_the_benchmarks_of_one_commit_against_another_run(module, tmp_path, monkeypatch):
    # Their sizes are cut down, since only the calls are in question.
    monkeypatch.chdir(tmp_path)
    cube = gs.Grid.cube
    monkeypatch.setattr(gs.Grid, "cube", lambda length: cube(9))
    monkeypatch.setattr(module, "physical_rates", lambda count: physical_points(50, 0).T)
    kinds = [kind for kind in Timed.__subclasses__() if kind.__module__ == module.__name__]
    assert kinds
    for kind in kinds:
        (timed,) = (name for name in vars(kind) if name.startswith("time_"))
        for name in kind.params[0]:
            benchmark = kind()
            benchmark.setup(name)
            getattr(benchmark, timed)(name)
