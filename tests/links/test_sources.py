"""Weak pulses, emission and parties with their own hardware."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import minimize

import gridscan as gs
from tests import link_oracle, optics_oracle, oracle
from tests.explorer.visits import Visit
from tests.link_oracle import transmission

GYS = {
    "attenuation": 0.21,
    "detector_efficiency": 0.045,
    "dark_count": 8.5e-7,
    "misalignment": 0.033,
}
MDI = {"source": "mdi", "detector_efficiency": 0.4}
COMMON = ("attenuation", "extra_loss", "detector_efficiency", "dark_count")


def numbers(text):
    return np.array(text.split(), float)


def close(expected, rel=1e-10):
    return pytest.approx(
        numbers(expected) if isinstance(expected, str) else expected, rel=rel, abs=0
    )


def arms_with(**columns):
    rows = zip(*columns.values(), strict=True)
    return {
        party: dict(zip(columns, row, strict=True))
        for party, row in zip("ABCDE", rows, strict=False)
    }


def noise_of(source, arms, **hardware):
    own = {
        f"{name}_{party.lower()}": value for party in arms for name, value in arms[party].items()
    }
    return gs.Sweep(source, **hardware).model(**hardware, **own)


@pytest.mark.parametrize(
    "row", oracle.reference("decoy"), ids=lambda row: row["distance"] + row["steps"]
)
def test_the_reference_table_of_the_decoy_source(row):
    hardware = {name: row[name] for name in (*COMMON, "misalignment")}
    link = (row["distance"], row["steps"], row["f"])
    found = gs.link(*link, source="decoy", intensity=row["mu"], **hardware)
    names = {"coincidences": "Q", "pair_error": "bit_error", "untagged_share": "share", "s1": "s1"}
    for name, column in names.items():
        assert found[name].item() == close(float(row[column]))
    # At 142 km the key is a three-thousandth of the gain, whose rounding it magnifies.
    assert found.key_per_pulse.item() == close(float(row["key_per_pulse"]), 1e-8)
    if row["mu_is_best"] == "true":
        best = gs.link(*link, source="decoy", **hardware)
        assert best.key_per_pulse.item() == close(float(row["key_per_pulse"]), 1e-7)
        assert best.intensity.item() == close(float(row["mu"]), 1e-3)


@pytest.mark.parametrize(
    "row", oracle.reference("mdi"), ids=lambda row: f"{row['distance']} {row['steps']}"
)
def test_the_reference_table_of_the_mdi_source(row):
    hardware = {name: float(row[name]) for name in (*COMMON, "visibility")}
    columns = {"extra_distance": "distance", "misalignment": "misalignment", "intensity": "mu"}
    arms = arms_with(**{name: numbers(row[column]) for name, column in columns.items()})
    found = gs.link(
        0, row["steps"], row["f"], source="mdi", parties=len(arms), arms=arms, **hardware
    )
    assert found.key_per_pulse.item() == close(float(row["key_per_pulse"]), 1e-9)
    noise = noise_of("mdi", arms, distance=0, intensity=1, parties=len(arms), **hardware)
    assert noise.patterns == close(row["q"]) and noise.untagged_patterns == close(row["r"])
    for name, column in {"coincidences": "Q", "untagged_share": "share", "s1": "s1"}.items():
        assert found[name].item() == close(float(row[column]))


@pytest.mark.parametrize("row", oracle.reference("emission"), ids=lambda row: row["emission"])
def test_the_reference_table_of_emission(row):
    columns = {
        "detector_efficiency": "t",
        "dark_count": "dark_count",
        "misalignment": "misalignment",
    }
    arms = arms_with(**{name: numbers(row[column]) for name, column in columns.items()})
    source = {name: float(row[name]) for name in ("emission", "source_noise")} | {
        "parties": len(arms)
    }
    found = gs.link(0, arms=arms, **source)
    assert [found.coincidences, found.s1] == close([float(row["Q"]), float(row["s1"])])
    assert noise_of("ghz", arms, distance=0, **source).patterns == close(row["q"])


def test_the_decoy_source_photon_by_photon():
    found = gs.link(12, source="decoy", intensity=0.3, misalignment=0.07, dark_count=0.02)
    expected = optics_oracle.decoy(0.3, float(transmission(12)), 0.07, 0.02)
    assert [found.coincidences, found.pair_error, found.untagged_share, found.s1] == close(
        expected, 1e-9
    )


@pytest.mark.parametrize("parties", [2, 3, 4])
def test_the_mdi_source_photon_by_photon(parties):
    rng = np.random.default_rng(parties)
    mu, km, e = (
        rng.uniform(0.1, 0.4, parties),
        rng.uniform(0, 20, parties),
        rng.uniform(0, 0.1, parties),
    )
    arms = arms_with(intensity=mu, extra_distance=km, misalignment=e)
    noise = noise_of("mdi", arms, distance=0, intensity=1, dark_count=0.02, parties=parties)
    expected = optics_oracle.mdi(mu, [float(transmission(each)) for each in km], e, 0.02)
    found = (
        noise.coincidences,
        noise.patterns,
        noise.untagged_share,
        noise.untagged_patterns,
        noise.s1,
    )
    assert np.hstack(found) == close(np.hstack(expected), 1e-8)  # pulses are cut off at 9 photons


def test_the_reaches():
    found = gs.reach("B0..B4", 1.22, source="decoy", **GYS)
    assert found.values == pytest.approx([142.21, 162.40, 172.91, 178.74, 181.98], abs=0.006)
    assert "infinitely many" in found.comment
    found = gs.reach("B0..B2", 1.16, misalignment="0,0.01,0.015,0.02", **MDI)
    expected = [[196, 156, 107, 0], [216, 201, 191, 178], [227, 217, 211, 205]]
    assert found.values.round().tolist() == expected
    assert gs.reach(source="decoy", dark_count=0) == gs.reach(dark_count=0, **MDI) == math.inf


@pytest.mark.parametrize("source", ["decoy", "mdi"])
@pytest.mark.parametrize("steps", ["none", "B", "AD5", "B6"])
def test_no_fixed_intensity_beats_the_search(source, steps):
    axes = {"misalignment": "0,0.004,0.019,0.06", "dark_count": "1e-9,1e-6,1e-3", "source": source}
    best = gs.link("0:300:31", steps, 1.1, **axes)
    fixed = gs.link("0:300:31", steps, 1.1, intensity="1e-4:1.5:60:log", **axes)
    assert (best.key_per_pulse >= fixed.key_per_pulse.max("intensity") * (1 - 1e-6)).all()
    assert (best.has_key >= fixed.has_key.any("intensity")).all() and best.has_key.any()


@pytest.mark.parametrize(
    ("extra", "steps"), [([0, 30, 60], "B"), ([90, 0], "none"), ([0, 40, 10, 20], "B2")]
)
def test_each_party_gets_its_best_intensity(extra, steps):
    link = {"distance": 10, "steps": steps, "extra_distance": extra, "misalignment": 0.005, **MDI}
    found = gs.link(**link)
    ours = np.log([found[f"intensity_{party}"].item() for party in "abcd"[: len(extra)]])

    def key(logarithms):
        return gs.link(arms=arms_with(intensity=np.exp(logarithms)), **link).key_per_pulse.item()

    most = key(ours)
    assert most == close(found.key_per_pulse.item())
    simplex = ours + 0.2 * np.eye(len(ours) + 1, len(ours))
    options = {"initial_simplex": simplex, "maxfev": 60 * len(ours)}
    best = minimize(lambda at: -key(at) / most, ours, method="Nelder-Mead", options=options)
    assert -best.fun < 1.002
    assert found.key_per_pulse > gs.link(intensity="1e-3:1:50:log", **link).key_per_pulse.max()


def test_each_party_has_its_own_hardware():
    losses, p, e = [0, 4.8, 7.6, 11.8], [1e-3, 0, 1e-7, 0.02], [0.01, 0.03, 0, 0.002]
    found = gs.link(20, arms=arms_with(extra_loss=losses, dark_count=p, misalignment=e))
    expected = link_oracle.ghz([transmission(20, extra_loss=each) for each in losses], p, e)
    assert found.parties == 4
    assert [found.coincidences, found.s1, found.pair_error] == close(list(map(float, expected[:3])))

    arms = {"A": {"dark_count": 0.05}, "B": {"dark_count": 0.002, "detector_efficiency": 0.3}}
    found = gs.link(10, source="pairs", arms=arms, brightness=0.3, misalignment=0)
    expected = link_oracle.pairs_click_by_click(
        transmission(10), transmission(10, 0.3), 0.3, [0.05, 0.002]
    )
    assert [found.coincidences, found.s1] == close(list(map(float, expected)))


def test_an_arms_parameter_may_be_an_axis_of_a_store(cli):
    flags = "--arm B:extra_loss=0,3,6,misalignment=0.5% --arm c:intensity=0.2"
    cli(f"link --source mdi --distance 0:100:6 {flags} --steps B,B2 -o arms.zarr")
    assert json.loads(cli("info arms.zarr --verify --json").out)["recomputed"]
    with gs.open_dataset("arms.zarr") as saved:
        assert (
            saved.intensity_b.dims == ("steps", "extra_loss_b", "distance")
            and saved.intensity_c == 0.2
        )
        arms = {"B": {"extra_loss": 3, "misalignment": 0.005}, "C": {"intensity": 0.2}}
        expected = gs.link(40, "B2", source="mdi", arms=arms)
        xr.testing.assert_equal(saved.sel(steps="B2", extra_loss_b=3, distance=40), expected)
        visit = Visit(saved, sequences="B2", at={"extra_loss_b": 3, "distance": 40})
        (command,) = visit.reply["answer"]["commands"]
        assert "L_0^{\\mathrm{B}}" in gs.plot(saved).get_legend().texts[0].get_text()
    (row,) = json.loads(cli(command.removeprefix("gridscan "), "--json").out)
    assert row["key_per_pulse"] == expected.key_per_pulse and row["extra_loss_b"] == 3


def test_a_list_with_a_value_for_each_party_is_said_to_be_a_sweep(cli):
    assert (
        "--arm B:extra_loss=4.8" in cli("link --parties 4 --extra-loss 0,4.8,7.6,11.8 -o a.nc").err
    )
    assert (
        "--arm"
        not in cli("link --parties 4 --extra-loss 0:12:4 -o b.nc").err + cli("info a.nc").err
    )
    with pytest.warns(UserWarning, match="misalignment has as many values as there are parties"):
        gs.reach(misalignment=[0.01, 0.02, 0.03])


def test_every_output_of_weak_pulses_says_what_it_assumes(cli):
    command = "link --source decoy --distance 0:100:3"
    texts = [cli(command).out, cli(command, "--json").out, cli(command, "--reach").out]
    for name in ("a.csv", "a.svg"):
        cli(command, "-o", name)
        texts.append(Path(name).read_text())
    texts += [cli(command, "-o", "a.zarr").out, cli("info a.zarr").out, cli("resume a.zarr").out]
    texts += [
        gs.open_dataset("a.zarr").comment,
        Visit(gs.open_dataset("a.zarr")).caption,
    ]
    texts.append(gs.scan(gs.Sweep("mdi", distance="0,10", intensity=0.3)).comment)
    for text in texts:
        assert "infinitely many decoy" in " ".join(text.split()) and "asymptotic" in text


def test_a_source_is_a_model():
    sweep = gs.Sweep("decoy", distance="0:300:7", intensity="0.3,0.48", **GYS)
    link = gs.link("0:300:7", "best", 1.22, source="decoy", intensity="0.3,0.48", **GYS)
    assert gs.scan(sweep, "best", 1.22).key_per_pulse.values == close(link.key_per_pulse.values.T)
    expected = gs.reach("B", source="decoy", intensity="0.3,0.48", **GYS)
    assert gs.surface(sweep, along="distance").distance_max.values == close(expected.values, 1e-8)


def test_a_full_emission_is_the_default():
    assert gs.link(10, emission=1).gridscan_job == gs.link(10).gridscan_job
    assert '"emission":1.0' in gs.link(10).gridscan_job


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"source": "decoy", "pulses": 1e12}, "finite key is not available with tagged"),
        ({"source": "mdi", "steps": "BP"}, "P-step is not available with tagged"),
        ({"source": "decoy", "parties": 3}, "two parties"),
        ({"source": "decoy", "source_noise": 0.1}, "source_noise is for the source ghz or pairs"),
        ({"source": "decoy", "arms": {"A": {"extra_loss": 1}}}, "one arm is that of B"),
        ({"source": "decoy", "extra_distance": [5, 0]}, "one arm is that of B"),
        ({"source": "decoy", "visibility": 0.9}, "is for the source mdi"),
        ({"source": "mdi", "arms": {"B": {"dark_count": 0}}}, "no dark_count of its own"),
        ({"source": "pairs", "emission": 0.5}, "is for the source ghz"),
        ({"intensity": 0.5}, "decoy or mdi"),
        ({"emission": 5}, "write 5%"),
        ({"arms": {"B": {"intensity": 0.5}}}, "no intensity of its own"),
        ({"arms": {"B": {"loss": 1}}}, "choose from extra_distance"),
        ({"arms": {"Bob": {"extra_loss": 1}}}, "a letter from A to L"),
        ({"arms": {"D": {"extra_loss": 1}}, "parties": 3}, "no party D"),
        ({"arms": {"B": {"extra_loss": 1}}, "parties": "3,4"}, "one number"),
        ({"arms": {"B": {"misalignment": 2}}}, "for party B"),
        ({"arms": [1, 2, 3]}, "as in"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(gs.InputError, match=cause):
        gs.link(10, **options)
