import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import gridscan as gs
from gridscan.reproduce import report
from tests.processes import ROOT

pytestmark = pytest.mark.slow


def test_reproduce(cli):
    shown = cli("reproduce -o results").out
    figures = [
        "462,241",
        "148,288",
        "37,122",
        "450,704",
        "141,074",
        "434,112",
        "140,793",
        "450,842",
    ]
    for text in [
        *figures,
        "141,047",
        "11.00%",
        "14.57%",
        "20.30%",
        "20.917%",
        "two-party",
        "inference",
    ]:
        assert text in shown and text in Path("results/report.md").read_text()
    assert shown.startswith("Reproduced: 24 of 28") and max(map(len, shown.splitlines())) <= 80
    assert len(list(Path("results").glob("*.png"))) == 8
    assert set(gs.open_dataset("results/cases.nc").case.values.flat) == set(range(9))
    assert gs.open_dataset("results/threshold_surfaces.nc").s1_max.dims == (
        "steps",
        "s2",
        "s3",
        "s4",
    )
    assert "--overwrite" in cli("reproduce -o results", status=2).err


def test_the_committed_results_equal_a_fresh_run(cli):
    cli("reproduce -o results")
    committed = sorted((ROOT / "data" / "paper").iterdir())
    assert len(committed) == 7 and sum(path.stat().st_size for path in committed) < 3e6
    for path in (each for each in committed if each.suffix == ".nc"):
        saved, fresh = gs.open_dataset(path), gs.open_dataset(Path("results", path.name))
        assert saved.gridscan_job == fresh.gridscan_job
        # Another CPU may round otherwise, within the promised accuracy.
        xr.testing.assert_allclose(saved, fresh, rtol=0, atol=1e-9)
    census_table = Path("results/report.md").read_text().split("## Thresholds")[0]
    assert (ROOT / "data" / "paper" / "report.md").read_text().startswith(census_table)


def test_the_census_can_be_counted_again_with_xarray_alone():
    with xr.open_dataset(ROOT / "data" / "paper" / "census_scan.nc") as scan:
        assert int((scan.case > 0).sum()) == 462_241 and int((scan.case == 1).sum()) == 148_288
        assert int(scan.has_key.sum()) == int((scan.rate > 0).sum()) == 37_122


def test_reproduce_fails_when_a_claim_does(cli, monkeypatch):
    altered = report.published()
    altered["claims"]["positive_case_1"]["value"] += 1
    monkeypatch.setattr(report, "published", lambda: altered)
    told = cli("reproduce", status=1)
    assert told.out.startswith("NOT reproduced: 23 of 28")
    assert "keys in Case 1" in told.out and "keys in Case 1" in told.err


@pytest.mark.heavy
def test_the_script_reproduces_twice_in_a_row_and_spares_other_files(tmp_path):
    scripts = shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    (scripts / "environment.sh").write_text(
        f"PATH={shlex.quote(str(Path(sys.executable).parent))}:$PATH"
    )

    def status():
        return subprocess.run([scripts / "reproduce.sh", "-q"], cwd=tmp_path).returncode

    assert status() == status() == 0
    (tmp_path / "results" / "report.md").write_text("# My own report")
    assert status() == 2
