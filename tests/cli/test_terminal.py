"""What a person sees."""

import json
import re
import sys

import pytest

from tests import oracle
from tests.processes import ROOT

NET_RATE = float(oracle.outcome([0.1] * 4, "B")["net_rate"])


@pytest.mark.parametrize(
    ("arguments", "answer"),
    [
        ("0.1 0.1 0.1 0.1", f"A key with the steps B: {NET_RATE:.4g} bits per original Z round."),
        ("0.1 0.1 0.1 0.1 --steps B0..B5", f"A key with the steps B: {NET_RATE:.4g} bits"),
        ("0 0 0 0 --steps best", "A key with no steps: 1 bits"),
        ("0.0925 0.246 0.279 0.146 --steps best", "A key with the steps B2PB (lower bound): "),
        ("0.2 0.2 0.2 0.2 --steps B12", "A key with the steps B12: too little for a double"),
        ("0.2 0.2 0.2 0.2", "No key with the steps B."),
        ("0.2 0.2 0.2 0.2 --steps none,B", "No key with any of these sequences."),
        ("0.2 0.2 0.2 0.2 --steps best --max-steps 2", "No key with the sequences searched; 5 B-"),
        ("0.1 0.4 0.1 0.1", "No result: unphysical, since s2"),
    ],
)
def test_rate_leads_with_the_answer(cli, arguments, answer):
    assert cli(f"rate {arguments}").out.startswith(answer)


def names_in(shown):
    """The first column of the table under the headline."""
    return [line.split()[0] for line in shown.split("\n\n")[1].splitlines()]


def test_rate_shows_a_few_variables_with_their_meaning_and_units(cli):
    shown = cli("rate 0.1 0.1 0.1 0.1").out
    assert names_in(shown) == ["steps", "net_rate", "rate", "survival", "phase_error", "bit_error"]
    assert re.search(rf"net_rate +{NET_RATE:.6g} +key rate per original Z round, in bits", shown)
    assert "--all" in shown


@pytest.mark.parametrize(
    "arguments",
    [
        "0.1 0.1 0.1 0.1 --steps best",
        "0.1 0.1 0.1 0.1 --steps best --rounds 1e6",
        f"-i {ROOT / 'data' / 'examples' / 'counts.json'}",
        f"-i {ROOT / 'tests' / 'lab' / 'cases' / 'no_bc.csv'}",
    ],
    ids=["search", "forecast", "counts", "table"],
)
def test_all_shows_every_field_that_json_has(cli, arguments):
    (fields,) = json.loads(cli(f"rate {arguments} --json").out)
    shown_otherwise = {"read_as", "status", *(name for name in fields if name.endswith("_stderr"))}
    assert set(names_in(cli(f"rate {arguments} --all").out)) == fields.keys() - shown_otherwise
    assert cli(f"rate {arguments} --json --all").out == cli(f"rate {arguments} --json").out


@pytest.mark.parametrize("steps", ["B2PB", "B,B2PB", "B0..B3,B2PB"])
def test_the_short_table_still_marks_a_lower_bound(cli, steps):
    assert "no, a lower bound" in cli(f"rate 0.1 0.1 0.1 0.1 --steps {steps}").out


def test_a_file_leads_with_how_many_runs_have_a_key(cli, tmp_path):
    (tmp_path / "runs.csv").write_text("sX,sZ\n0.1,0.1\n0.3,0.3\n0.12,0.1\nx,0\n")
    shown = " ".join(cli("rate -i runs.csv", status=2).out.split())
    assert shown.startswith(f"A key in 2 of 4 runs. The most is {NET_RATE:.4g} bits")
    assert "1 could not be used" in shown


@pytest.mark.parametrize("width", [60, 80])
@pytest.mark.parametrize(
    "command",
    [
        f"rate --steps best -i {ROOT / 'data' / 'examples' / 'runs.csv'}",
        f"rate --steps B0..B2 -i {ROOT / 'data' / 'examples' / 'counts.json'}",
        "census --steps B0..B9",
    ],
    ids=["runs", "counts", "census"],
)
def test_tables_fit_the_terminal_with_every_number_whole(cli, monkeypatch, command, width):
    numbers = {word for word in cli(command).out.split() if word[-1].isdigit()}
    monkeypatch.setenv("COLUMNS", str(width))
    monkeypatch.setattr(type(sys.stdout), "isatty", lambda self: self is sys.stdout)
    shown = re.sub(r"\x1b\[[0-9;]*m", "", cli(command).out)
    assert max(map(len, shown.splitlines())) <= width
    assert numbers <= set(shown.split())


def test_a_finished_scan_is_summed_up_without_its_blocks(cli):
    shown = cli("scan --points 11 -o out.nc").out
    assert shown == "Finished out.nc. The scan has 14,641 points, 132 kB.\n"
