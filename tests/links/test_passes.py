"""A pass is pooled into one key, with the best cut-off in loss."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import minimize

import gridscan as gs
from tests import finite_oracle, link_oracle, optics_oracle, oracle
from tests.explorer.visits import Visit
from tests.link_oracle import transmission

PASS = {"pulses": [3e9, 1e9, 2e9, 1e9, 5e11], "B": [18, 9, 12.5, 10, 40], "C": [14, 12, 10, 17, 30]}
BY_LOSS = [1, 2, 3, 0, 4]
HARDWARE = {"dark_count": 2e-5, "source_noise": 0.05}


def longest_key(slices, steps):
    weights, s1, q = [], [], []
    for k in slices:
        arms = [transmission(0, extra_loss=loss) for loss in (0, PASS["B"][k], PASS["C"][k])]
        coincidences, own_s1, _, own_q = link_oracle.ghz(arms, 2e-5, w=0.05)
        weights.append(PASS["pulses"][k] * float(coincidences))
        s1.append(float(own_s1))
        q.append(list(map(float, own_q)))
    pooled = np.average(s1, weights=weights), np.average(q, axis=0, weights=weights).tolist()
    forecast = finite_oracle.planner(*pooled, steps, lib=math)

    def length(at):
        x_rounds, z_rounds = (sum(weights) * each**3 for each in (at[0], 1 - at[0]))
        return forecast(x_rounds + z_rounds, x_rounds, math.exp(at[1]) * (steps != "none"))

    return -minimize(lambda at: -length(at), [0.2, 9], method="Nelder-Mead").fun, sum(weights)


@pytest.mark.parametrize("steps", ["none", "B"])
def test_the_finite_key_is_that_of_the_best_pool(steps):
    found = gs.link(0, steps, loss_profile=PASS, **HARDWARE)
    lengths, rounds = np.transpose([longest_key(BY_LOSS[:count], steps) for count in range(1, 6)])
    assert found.slices_used == lengths.argmax() + 1 == 4 and found.loss_cutoff == 32
    assert found.key_length.item() == pytest.approx(lengths.max(), rel=1e-3)
    assert found.coincidences.item() * sum(PASS["pulses"]) == pytest.approx(rounds[3])
    assert found.key_per_pulse.item() * sum(PASS["pulses"]) == pytest.approx(
        found.key_length.item()
    )
    assert lengths.max() > sum(longest_key([k], steps)[0] for k in BY_LOSS[:4])


@pytest.mark.parametrize("source", ["ghz", "pairs"])
def test_slices_with_one_loss_are_one_link(source):
    profile = {"seconds": [30, 60, 10], "A": [7, 7, 7], "B": [7, 7, 7]}
    asked = {"distance": "0,20", "steps": "best", "source": source, "parties": 2, "pulse_rate": 1e7}
    found, expected = (
        gs.link(loss_profile=profile, **asked),
        gs.link(pulses=1e9, extra_loss=7, **asked),
    )
    assert found.key_per_second.values == pytest.approx(expected.key_per_second.values, rel=1e-4)


def test_weak_pulses_pool_the_untagged_rounds_by_their_own_weights():
    profile = {"pulses": [1e9, 8e9, 1e12], "B": [20, 33, 60]}
    asked = {"steps": "none", "source": "decoy", "dark_count": 1e-6, "loss_profile": profile}
    found = gs.link(0, intensity=0.4, **asked)
    slices = [optics_oracle.decoy(0.4, 0.8 * 10 ** (-loss / 10), 0.01, 1e-6) for loss in (20, 33)]
    clicks, error, share, s1 = np.transpose(slices)
    rounds = clicks * [1e9, 8e9]
    gained = (rounds * share).sum() * (1 - oracle.h(np.average(s1, weights=rounds * share)))
    expected = gained - rounds.sum() * oracle.h(np.average(error, weights=rounds))
    assert found.key_per_pulse.item() * 1.009e12 == pytest.approx(float(expected), rel=1e-8)
    assert found.slices_used == 2 and not {"key_length", "key_per_pass"} & found.keys()
    assert (
        gs.link(0, **asked).key_per_pulse
        >= gs.link(0, intensity="0.1:1:20", **asked).key_per_pulse.max()
    )


def test_a_pass_works_with_mdi_and_with_the_reach():
    profile = {"pulses": [1e9, 1e9], "B": [3, 8]}
    found = gs.link(10, source="mdi", loss_profile=profile)
    assert found.intensity_b > found.intensity_a and found.key_per_pulse > 0
    km = gs.reach(loss_profile=PASS)
    assert gs.link([km - 1e-3, km + 1e-3], loss_profile=PASS).has_key.values.tolist() == [
        True,
        False,
    ]


def test_a_store_holds_its_pass(cli):
    pd.DataFrame(PASS).to_csv("pass.csv")
    shown = cli("link --loss-profile pass.csv --steps best").out
    assert "loss_cutoff" in shown and "shuffled" in shown and "5 slices" in shown
    cli("link --loss-profile pass.csv --dark-count 1e-7:1e-4:4:log -o pass.zarr --shard 1/2")
    assert "apart" in cli("link --loss-profile pass.csv -o pass.csv --overwrite", status=2).err
    Path("pass.csv").unlink()
    cli("resume pass.zarr")
    cli("plot pass.zarr -o pass.png")
    with gs.open_dataset("pass.zarr") as saved:
        expected = gs.link(0, loss_profile=PASS, dark_count="1e-7:1e-4:4:log")
        xr.testing.assert_equal(saved.squeeze("distance"), expected)
        assert "a pass of 5 slices" in Visit(saved).caption
