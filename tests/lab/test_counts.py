import json
import math
from pathlib import Path

import numpy as np
import pytest

import gridscan as gs
from tests import oracle
from tests.processes import ROOT

EXAMPLE = ROOT / "data" / "examples" / "counts.json"
# Rightmost is A: A alone is wrong in 10 shots, B alone in 20 and C alone in 40.
COUNTS = {
    "ZZZ": {"000": 500, "111": 430, "001": 4, "110": 6, "010": 20, "100": 15, "011": 25},
    "XXX": {"000": 470, "011": 480, "101": 475, "110": 475, "001": 60, "111": 40},
}


def read(tmp_path, content, **options):
    path = tmp_path / "counts.json"
    path.write_text(content if isinstance(content, str) else json.dumps(content))
    return gs.read_measurements(path, **options).isel(run=0)


@pytest.mark.parametrize(
    "content", [COUNTS, {"shots": 1000, "expectations": {"XXX": 0.9}, "any key": COUNTS}]
)
def test_rates_uncertainties_and_the_best_reference(tmp_path, content):
    run = read(tmp_path, content)
    assert [run[name] for name in ("s1", "s2", "s3", "s4")] == [0.05, 0.03, 0.05, 0.06]
    assert run.patterns.values.tolist() == [0.93, 0.02, 0.04, 0.01]
    assert run.s1_stderr.item() == pytest.approx(math.sqrt(0.05 * 0.95 / 2000))
    assert run.best_reference == "A"


def test_the_other_bit_order(tmp_path):
    run = read(tmp_path, COUNTS, bit_order="left-to-right")
    assert [run.s2, run.s3, run.s4, run.best_reference] == [0.06, 0.05, 0.03, "C"]


def test_setting_names_follow_the_bit_order(tmp_path):
    def with_errors(count):
        return {"001": 250, "010": 250, "100": 250, "111": 250 - count, "000": count}

    content = COUNTS | {"XYY": with_errors(55), "YXY": with_errors(60), "YYX": with_errors(65)}
    for order, expected in (
        ("qiskit", [0.055, 0.06, 0.065]),
        ("left-to-right", [0.065, 0.06, 0.055]),
    ):
        run = read(tmp_path, content, bit_order=order)
        assert [run.s5, run.s6, run.s7] == expected


def test_the_example_gives_the_rates_of_its_noise_model():
    run, (a, b, c) = gs.read_measurements(EXAMPLE).isel(run=0), (0.88, 0.95, 0.92)
    for name, kept in {
        "s1": a * b * c,
        "s2": a * b,
        "s3": a * c,
        "s4": b * c,
        "s7": a * b * c,
    }.items():
        assert abs(run[name] - (1 - kept) / 2) < 4 * run[f"{name}_stderr"]
    assert run.best_reference == "B"


def test_the_three_basis_rate_stands_beside_the_default(cli):
    (row,) = json.loads(cli("rate --json --input", EXAMPLE).out)
    rates = [
        row[name] for name in ("s1", "s2", "s3", "s4", "s5_measured", "s6_measured", "s7_measured")
    ]
    assert row["rate"] == pytest.approx(float(oracle.outcome(rates[:4], "B")["rate"]), abs=1e-13)
    assert row["three_basis_rate"] == pytest.approx(
        float(oracle.outcome(rates, "B")["rate"]), abs=1e-13
    )
    shown = cli("rate --input", EXAMPLE).out
    assert all(text in shown for text in ("+/-", "asymptotic", "finite-key", "three_basis"))
    assert "best_reference" in cli("rate --all --input", EXAMPLE).out


def test_y_counts_that_fit_no_state_still_give_the_two_basis_rate(cli):
    Path("counts.json").write_text(
        json.dumps(COUNTS | {name: {"001": 9, "010": 9} for name in ("XYY", "YXY", "YYX")})
    )
    captured = cli("rate --json -i counts.json")
    (row,) = json.loads(captured.out)
    assert row["has_key"] and row["three_basis_rate"] is None and "no state" in captured.err


@pytest.mark.parametrize("parties", [2, 4, 12])
def test_any_number_of_parties(cli, parties):
    zeros, last_wrong = "0" * parties, "1" + "0" * (parties - 1)
    counts = {
        "Z" * parties: {zeros: 45, "1" * parties: 45, last_wrong: 10},
        "X" * parties: {zeros: 88, last_wrong: 12},
    }
    if parties > 2:
        counts["X" * parties] = {
            zeros: 22,
            "11" + zeros[2:]: 33,
            zeros[2:] + "11": 33,
            last_wrong: 12,
        }
    Path("counts.json").write_text(json.dumps(counts))
    patterns = np.zeros(2 ** (parties - 1))
    patterns[[0, len(patterns) // 2]] = 0.9, 0.1
    gain, cost = oracle.conference(0.12, patterns, "B", digits=30)
    for steps in ("B", "best"):
        (row,) = json.loads(cli(f"rate --json -i counts.json --steps {steps} -o {steps}.nc").out)
        assert (row["parties"], row["steps"]) == (parties, "B")
        assert row["rate"] == pytest.approx(float(gain - cost), abs=1e-13)


def test_several_sets_of_counts_are_several_runs(tmp_path):
    swapped = {"ZZZ": COUNTS["XXX"], "XXX": COUNTS["ZZZ"]}
    (path := tmp_path / "counts.json").write_text(json.dumps({"good": COUNTS, "bad": swapped}))
    runs = gs.read_measurements(path)
    assert runs.key.values.tolist() == ["good", "bad"]
    assert runs.status[0] == "ok" and "mislabelled" in runs.status[1].item()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            {"ZZZ": COUNTS["XXX"], "XXX": COUNTS["ZZZ"]},
            "mislabelled or swapped: all parties agree in 93% of the XXX",
        ),
        (COUNTS | {"XXX": {"001": 9, "010": 9, "011": 2}}, r"s1 = 0\.9000 is above 1/2"),
        ({"ZZZ": COUNTS["ZZZ"]}, "no counts for the setting XXX"),
        (COUNTS | {"XXX": {}}, "no shots"),
        (COUNTS | {"XXX": {"00": 5}}, "not 3 bits"),
        (COUNTS | {"XXX": {"000": -5}}, "whole number"),
        (COUNTS | {"XXX": {"000": 0.5}}, "whole number"),
        (COUNTS | {"XXX": {"000": True}}, "whole number"),
        (COUNTS | {"XXX": {"000": math.nan}}, "whole number"),
        (COUNTS | {"XX": {"00": 1}}, "number of parties"),
        ({"Z" * 13: {}, "X" * 13: {}}, "2 to 12"),
        ({"a": {"zed": COUNTS["ZZZ"]}}, "its keys are 'a', 'zed', '000'"),
        ('{"ZZZ": {"000": 1, "000": 2}, "XXX": {"000": 1}}', "appears twice"),
        ('{"ZZZ": {', "not valid JSON"),
        ("[1]", "JSON object"),
        ("null", "JSON object"),
        pytest.param("[" * 100_000, "limit is 32 levels", id="deep"),
    ],
)
def test_counts_that_cannot_be_used(tmp_path, content, cause):
    with pytest.raises(gs.InputError, match=cause):
        read(tmp_path, content)
