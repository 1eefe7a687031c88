"""Thresholds for a target rate, and those of the best steps."""

import json

import numpy as np
import pytest
from scipy.optimize import brentq

import gridscan as gs
from tests import oracle

GRID = gs.Grid(s2="0:0.3:4", s3="0:0.3:4", s4=[0.05, 0.2])


def net_rate(point, steps):
    found = oracle.outcome(point, steps)
    return float(found["survival"] * max(found["rate"], 0))


@pytest.mark.parametrize("target", [1e-12, 1e-3, 0.2])
def test_a_surface_against_the_oracle(target):
    surface = gs.surface(GRID, "none,B2,BP", min_rate=target).s1_max.compute()
    for point in surface.stack(point=surface.dims):
        steps, *bits = point.point.item()
        if not oracle.classify(0, *bits)[0]:
            assert np.isnan(point)
        elif net_rate((0, *bits), steps) < target:
            assert point == 0
        else:
            assert (
                net_rate((point.item(), *bits), steps) >= target - 1e-15
            )  # the rounding of gain - cost
            assert net_rate((min(point.item() + 1e-9, 0.5), *bits), steps) < target
    assert surface.min_rate == target


@pytest.mark.parametrize(
    ("options", "candidates"),
    [
        ({"max_steps": 2}, "none,B,P,B2,BP,PB,P2"),
        ({"max_steps": 2, "min_rate": 0.01, "bound": "best"}, "none,B,P,B2,BP,PB,P2"),
        ({"rounds": 1e7, "max_block": 3, "min_rate": 1e-3}, "B0..B6,AD3"),
    ],
)
def test_the_best_steps_have_the_highest_threshold(options, candidates):
    best = gs.surface(GRID, "best", lazy=False, **options)
    plain = {name: each for name, each in options.items() if not name.startswith("max")}
    each = gs.surface(GRID, candidates, lazy=False, **plain).s1_max
    np.testing.assert_allclose(best.s1_max, each.max("steps"), atol=2e-9)
    for row in gs.to_table(best).itertuples():
        if row.s1_max > 0:
            own = each.sel(steps=row.best_steps, s2=row.s2, s3=row.s3, s4=row.s4)
            assert own == pytest.approx(row.s1_max, abs=2e-9)
        else:
            assert row.best_steps == ("no_key" if row.s1_max == 0 else "unphysical")


def test_white_noise(cli):
    expected = brentq(lambda error: net_rate([error] * 4, "B") - 0.01, 0, 0.145, xtol=1e-13)
    assert gs.threshold(min_rate=0.01) == pytest.approx(expected, abs=1e-9)
    (row,) = json.loads(cli("threshold --min-rate 1% --json").out)
    assert (row["threshold"], row["min_rate"]) == (gs.threshold(min_rate=0.01), 0.01)
    assert gs.threshold(min_rate=0) == gs.threshold() and gs.threshold(min_rate=0.6) == 0
    finite = gs.threshold(min_rate=0.01, rounds=1e7)
    assert gs.finite_key(*[finite] * 4, 1e7).key_per_round == pytest.approx(0.01, rel=2e-3)


def test_a_models_target_is_for_each_pulse_if_it_has_coincidences():
    def dimmed(error, share):
        return gs.Noise.from_rates(*[error] * 4, coincidences=share)

    sweep = gs.Sweep(dimmed, error="0:0.3:7", share=[1, 0.1, 1e-3])
    found = gs.surface(sweep, "best", along="error", min_rate=0.002, max_steps=1)
    expected = [gs.threshold("none,B", min_rate=each).max() for each in (0.002, 0.02)]
    np.testing.assert_allclose(found.error_max, [*expected, 0], atol=1e-9)
    table = gs.to_table(found)
    assert table.best_steps.tolist() == ["B", "B", "no_key"]
    assert table.error_status.tolist() == ["ends", "ends", "never_starts"]


@pytest.mark.parametrize("hardware", [{}, {"source": "mdi"}, {"source": "pairs", "pulses": 1e12}])
def test_the_reach(hardware):
    reach = gs.reach("best", min_rate=1e-7, **hardware)
    near, far = gs.link([reach, reach + 0.01], "best", **hardware).key_per_pulse.values
    assert near >= 1e-7 > far and reach < gs.reach("best", **hardware)
    assert gs.reach(min_rate=1, **hardware) == 0


def test_a_reach_with_no_target_comes_with_the_useful_one(cli):
    asked = "link --reach --source mdi"
    (plain,), (aimed,) = (
        json.loads(cli(f"{asked} --json {more}").out) for more in ("", "--min-rate 1e-9")
    )
    assert plain["useful_rate"] == aimed["min_rate"] == 1e-9 and "useful_reach" not in aimed
    assert plain["useful_reach"] == aimed["reach"] < plain["reach"] / 2
    assert "at least 1e-09 bits a pulse" in cli(asked).out
    assert "needs --reach" in cli("link --min-rate 1e-9", status=2).err


@pytest.mark.parametrize("target", [-1, 2, np.nan, [0.1, 0.2], "fast"])
def test_bad_targets(target):
    with pytest.raises(gs.InputError, match="min_rate"):
        gs.surface(GRID, min_rate=target)


def test_a_target_is_part_of_the_job_and_of_its_figure(cli):
    cli("surface --sz 0:0.3:3000 --steps best --min-rate 1e-3 -o a.zarr --shard 0/2")
    other = cli("surface --sz 0:0.3:3000 --steps best -o a.zarr", status=2)
    assert "min_rate is 0.001 there and absent here" in other.err
    cli("resume a.zarr")
    assert json.loads(cli("info a.zarr --verify --json").out)["recomputed"]
    assert "for a rate of at least 0.001" in gs.plot(gs.open_dataset("a.zarr")).get_title()
