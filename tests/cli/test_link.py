import csv
import json
from pathlib import Path

import pytest

import gridscan as gs

DEFAULTS = {"attenuation": 0.2, "detector_efficiency": 0.8, "dark_count": 1e-7, "parties": 3}


def test_every_kind_of_output_has_the_results_and_the_parameters(cli):
    command, expected = (
        "link --distance 0,50 --steps none,B --pulses 1e9",
        gs.link("0,50", "none,B", pulses=1e9),
    )
    rows = json.loads(cli(command, "--json").out)
    assert [(row["distance"], row["steps"]) for row in rows] == [
        (0, "none"),
        (0, "B"),
        (50, "none"),
        (50, "B"),
    ]
    assert [row["key_length"] for row in rows] == expected.key_length.values.T.ravel().tolist()
    assert DEFAULTS.items() <= rows[0].items() and rows[0]["forecast"]
    for ending in ("json", "csv", "nc", "zarr", "svg", None):
        shown = cli(command, *["-o", f"out.{ending}"] * bool(ending)).out
        assert "attenuation (dB/km)" in shown and "1e-07" in shown and "forecast" in shown
    assert f"{rows[3]['key_length']:,}" in shown
    assert json.loads(Path("out.json").read_text()) == rows
    assert [
        int(row["key_length"]) for row in csv.DictReader(Path("out.csv").read_text().splitlines())
    ] == [row["key_length"] for row in rows]
    assert gs.open_dataset("out.nc").key_length.equals(expected.key_length)
    assert all(text in Path("out.svg").read_text() for text in ("asymptotic", "(km)", "(bit)"))
    assert "--overwrite" in cli(command, "-o", "out.svg", status=2).err


def test_best_says_what_it_picked(cli):
    rows = json.loads(cli("link --distance 0,900 --steps best --source pairs --json").out)
    assert [row["best_steps"] for row in rows] == ["none", None] and 0 < rows[0]["brightness"] < 1


def test_the_reach_in_words_and_in_json(cli):
    command = "link --reach --steps none,B --source-noise 21% --dark-count 0,1e-7"
    assert all(words in cli(command).out for words in ("never starts", "never ends", "reach (km)"))
    rows = json.loads(cli(command, "--json", "-o", "reach.nc").out)
    assert [row["reach"] for row in rows] == [0, None, 0, gs.reach(source_noise=0.21)]
    assert gs.open_dataset("reach.nc").reach.dims == ("steps", "dark_count")
    assert "the key ends" in cli("link --distance 0:300:9 --steps best --reach -o both.png").out
    assert Path("both.png").exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--detector-efficiency 80", "80%"),
        ("--efficiency 80", "--detector-efficiency 80%"),
        ("--epsilon 1e-9", "needs pulses"),
        ("--distance 0:1:10000 --dark-count 0:1:10000", ".zarr"),
        ("--shard 0/2", "shards need"),
        ("-o out.txt", ".csv"),
    ],
)
def test_refusals(cli, options, cause):
    assert cause in cli(f"link {options}", status=2).err


def test_a_billion_points_are_sized_without_being_computed(cli):
    axes = "--distance 0:200:1000 --dark-count 1e-9:1e-5:1000:log --misalignment 0:0.05:1000"
    assert json.loads(cli(f"link {axes} --dry-run --json").out)["points"] == 10**9


def test_a_long_axis_is_shown_by_its_length_and_its_ends(cli):
    computed = cli("link --distance 0 --dark-count 1e-9:1e-4:51:log -o map.nc").out
    for shown in (computed, cli("info map.nc").out):
        assert "51 values, from 1e-09 to 0.0001" in shown
