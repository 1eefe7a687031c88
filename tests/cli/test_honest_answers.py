"""A result says what made it, and whether other steps would give clearly more."""

import csv
import json
from pathlib import Path

import cf_xarray  # noqa: F401
import numpy as np
import pytest
import xarray as xr

import gridscan as gs
from tests import block_oracle, oracle
from tests.flags import flag_names

MADE_BY = {"f": 1.2, "bound": "entropy", "correction": "joint", "version": gs.__version__}
METHOD = "--efficiency 1.2 --bound entropy --correction joint"
# As release 1.2.0 writes it.
HEADER_OF_RATE = (
    "s1,s2,s3,s4,parties,steps,exact,case,rate,has_key,margin,survival,net_rate,phase_error,"
    "phase_bias,bit_error,s5,s6,s7,exact_here,status"
)


def first_row(captured):
    found = json.loads(captured.out)
    return found[0] if isinstance(found, list) else found


def net_rate_of_a_block(s, length):
    patterns = block_oracle.patterns_of(s, s, s)
    gain, cost = block_oracle.outcome(s, patterns, length)
    return float(sum(each**length for each in patterns) / length * (gain - cost))


@pytest.mark.parametrize(
    "command", ["rate .1 .1 .1 .1", "threshold", "census --points 5", "link --distance 5"]
)
def test_json_says_what_made_it(cli, command):
    assert first_row(cli(f"{command} {METHOD} --json")).items() >= MADE_BY.items()


def test_what_made_the_results_follows_them(cli):
    cli(f"rate .1 .1 .1 .1 {METHOD} -o a.csv"), cli("compare .1 .1 .1 .1 --efficiency 1.2 -o b.csv")
    assert Path("a.csv").read_text().startswith(f"{HEADER_OF_RATE},{','.join(MADE_BY)}\n")
    (row,) = csv.DictReader(Path("b.csv").read_text().splitlines())
    after_the_status = list(row.values())[list(row).index("status") + 1 :]
    assert after_the_status == ["1.2", "paper", "first", gs.__version__, "6", "best", "joint"]
    assert ",best_known_method,reuse_rate,relay_rate," in ",".join(row)


def test_a_user_s_own_column_keeps_its_name(cli):
    Path("a.csv").write_text("version,f,QX,QZ\nv7,2.8,0.1,0.1")
    row = first_row(cli("rate -i a.csv --json"))
    assert (row["version"], row["f"], row["gridscan_f"]) == ("v7", "2.8", 1)
    assert gs.__version__ in cli("rate -i a.csv --all").out


def test_steps_that_net_clearly_more_are_named(cli):
    more = float(oracle.outcome([0.02, 0.01, 0.01, 0.01], "none")["net_rate"])
    line = f"With no steps you would net {more:.3g}, and not 0.368; see --steps best."
    assert line in cli("rate 2% 1% 1% 1%").out.splitlines()
    assert line in cli("rate 2% 1% 1% 1% -o a.csv").err
    assert "With no steps the link of 0 km would net" in cli("link").out
    assert (
        "1e-09 bits a pulse would reach" in cli("link --reach --steps none --source-noise 0.2").out
    )
    shown = " ".join(cli("rate 19% 19% 19% 19% --steps best").out.split())
    assert f"AD9 you would net {net_rate_of_a_block(0.19, 9):.3g}" in shown
    assert "--max-block 64" in shown


@pytest.mark.parametrize(
    "command",
    [
        "rate 2% 1% 1% 1% --steps none,B",
        "rate 10% 10% 10% 10%",
        "rate 30% 30% 30% 30%",
        "rate 19% 19% 19% 19% --steps best --max-block 64",
        "link --steps none --distance 0,50",
    ],
)
def test_nothing_is_said_where_nothing_is_gained(cli, command):
    assert "see --steps" not in " ".join(cli(command).out.split())


def test_steps_that_need_z_tests_are_not_tried_without_any(cli):
    command = "rate 2% 1% 1% 1% --steps none --rounds 1e8 --z-tests 0"
    length = first_row(cli(f"{command} --json"))["key_length"]
    assert f"a key of {length:,} bits, with no steps" in " ".join(cli(command).out.split())


def test_a_few_shots_are_no_reason_to_name_other_steps(cli):
    counts = {"ZZ": {"00": 5, "11": 5}, "XX": {"00": 4, "11": 6}}
    Path("a.json").write_text(json.dumps(counts))
    assert "would net" not in cli("rate -i a.json").out


def test_max_block_widens_the_search_on_every_route(cli):
    rates = {f"AD{length}": net_rate_of_a_block(0.19, length) for length in range(3, 21)}
    winner = max(rates, key=rates.get)
    found = gs.best_steps(0.19, 0.19, 0.19, 0.19, max_block=20)
    assert (found.best_steps, found.net_rate) == (winner, pytest.approx(rates[winner], rel=1e-9))
    assert max(rates[f"AD{length}"] for length in range(3, 9)) < 0
    assert gs.best_steps(*[0.19] * 4, max_block=8).equals(gs.best_steps(*[0.19] * 4))
    grid = gs.Grid("0.1:0.2:11", sz="0.1:0.2:11")
    path = gs.write_scan("a.zarr", grid, "best", variables="net_rate", max_block=20)
    point = (scan := gs.open_dataset(path)).sel(s1=0.19, sz=0.19)
    assert flag_names(point.best_steps) == [winner] and point.net_rate == found.net_rate
    assert scan.max_block == 20
    cli("plot a.zarr --variable best_steps -o a.png")
    finite = gs.finite_key(0.19, 0.19, 0.19, 0.19, 1e18, "best").key_per_round
    assert 0.5 * rates[winner] < finite < rates[winner]


def test_max_block_for_links_and_finite_keys():
    lengths = gs.finite_key(0.18, 0.18, 0.18, 0.18, 1e14, "B0..B6,AD3..AD4").key_length
    best = gs.finite_key(0.18, 0.18, 0.18, 0.18, 1e14, "best", max_block=4)
    assert best.key_length == lengths.max() < gs.finite_key(*[0.18] * 4, 1e14, "best").key_length
    each = gs.link(0, "B0..B6,AD3..AD64", source_noise=0.37).key_per_pulse
    best = gs.link(0, "best", source_noise=0.37, max_block=64)
    assert (best.best_steps.item(), best.key_per_pulse) == (each.idxmax().item(), each.max())
    assert int(best.best_steps.item().removeprefix("AD")) > 12


def test_max_block_is_checked():
    with pytest.raises(gs.InputError, match="from 2 to 64"):
        gs.key_rate(0.1, 0.1, 0.1, 0.1, "best", max_block=65)
    with pytest.warns(UserWarning, match="max_block has no effect"):
        gs.key_rate(0.1, 0.1, 0.1, 0.1, "B", max_block=8)


def test_best_says_why_it_cannot_stand_in_a_list(cli):
    assert "picks its own" in cli("rate .1 .1 .1 .1 --steps none,B,best", status=2).err


def test_the_reach_names_its_winner(cli):
    row = first_row(cli("link --reach --steps best --max-block 5 --json"))
    each = gs.reach("B0..B6,AD3..AD5")
    assert row["best_steps"] == each.idxmax() and row["reach"] == pytest.approx(each.max().item())


def test_a_forecast_is_not_called_asymptotic(cli):
    assert "asymptotic" not in cli("rate .1 .1 .1 .1 --rounds 1e8").out


def test_a_link_has_a_key_where_its_rate_underflows():
    reach = gs.reach("B12", source_noise=0.36)
    link = gs.link([reach - 1e-3, reach + 1e-3], "B12", source_noise=0.36)
    assert link.key_per_pulse.values.tolist() == [0, 0]
    assert link.has_key.values.tolist() == [True, False]


def test_the_ceiling_with_no_q_bc(cli):
    """B's errors may be independent of C's, which leaves A and B no entanglement."""
    Path("a.csv").write_text("QX,Q_AB,Q_AC\n0.1,0.45,0.3\n0.05,0.1,0.08")
    none, some = json.loads(cli("compare -i a.csv --json").out)
    assert none["upper_bound"] == 0
    assert some["upper_bound"] == pytest.approx(float(1 - oracle.h(oracle.precise(0.15))))


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
@pytest.mark.parametrize("options", [{"max_block": 5}, {"rounds": 1e8}])
def test_cf_xarray_reads_the_codes(cli, name, options):
    grid = gs.Grid("0:0.2:5", "0.05,0.15", "0.05,0.15", "0.1,0.4")
    path = gs.write_scan(name, grid, "best", variables="case", **options)
    function = gs.finite_key if "rounds" in options else gs.evaluate
    points = np.meshgrid(*grid.axes.values(), indexing="ij")
    expected = function(*points, steps="best", variables="case", **options)
    for scan in (gs.open_dataset(path), xr.open_dataset(path)):
        assert (scan.best_steps.cf == "B").sum() == (expected.best_steps == "B").sum() > 0
        for codes in (scan.best_steps, scan.case):
            assert codes.cf.isin(["unphysical"]).sum() == (expected.case == 0).sum() > 0


@pytest.mark.parametrize("command", ["", "rate", "scan", "info"])
def test_help_gives_a_flag_no_type(cli, command):
    assert "<bool>" not in cli(f"{command} --help").out
