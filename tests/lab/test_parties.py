"""Tables of 2 to 12 parties, and those whose pairwise rates leave the patterns open."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import gridscan as gs
from tests import block_oracle, oracle
from tests.samples import sequences_up_to

CASES = Path(__file__).parent / "cases"
REFINED_TO = 1e-3  # with no Q_BC a rate is a bound over intervals of s4, this close to the worst


@pytest.fixture
def rate(cli):
    def call(content, options="", status=0):
        Path("runs.csv").write_text(content)
        captured = cli(f"rate --json -i runs.csv {options}", status=status)
        return json.loads(captured.out or "[]"), captured.err

    return call


def two_party_rate(s1, error, steps="none"):
    gain, cost = oracle.conference(s1, [1 - error, error], steps)
    return pytest.approx(float(gain - cost), abs=1e-13)


@pytest.mark.parametrize(
    ("name", "options", "expected", "parties"),
    [
        ("four_party", "--steps none", -0.053570, 4),
        ("two_party", "--steps B", 0.003014, 3),
        ("two_party", "--steps B --parties 2", -0.030884, 2),
        ("no_bc", "--steps none", 0.471311, 3),
    ],
)
def test_tables_as_labs_keep_them(rate, name, options, expected, parties):
    (row,), notes = rate((CASES / f"{name}.csv").read_text(), options)
    assert (row["rate"], row["parties"]) == (pytest.approx(expected, abs=5e-7), parties)
    assert ("read as that of three parties" in notes) == (options == "--steps B")


@pytest.mark.parametrize("parties", [2, 4, 12])
def test_the_worst_party_sets_the_cost(rate, parties):
    errors = np.linspace(0.09, 0.01, parties - 1)[::-1]
    header = ",".join(f"Q_A{letter}" for letter in "BCDEFGHIJKL"[: parties - 1])
    rows, _ = rate(f"QX,{header}\n0.04,{','.join(map(str, errors))}", "--steps none,P2 -o out.nc")
    assert [row["rate"] for row in rows] == [two_party_rate(0.04, 0.09, s) for s in ("", "P2")]
    assert gs.open_dataset("out.nc").parties == parties


def test_b_steps_of_four_parties_need_counts(rate, cli):
    table = "QX,Q_AB,Q_AC,Q_AD\n0.02,0.01,0.02,0.03\n0.15,0.1,0.1,0.1"
    (plain, stepped, *_), notes = rate(table, "--steps none,B", status=2)
    assert (plain["status"], plain["has_key"]) == ("ok", True)
    assert (stepped["rate"], stepped["has_key"]) == (None, False)
    assert "need counts" in stepped["status"] and notes.count("need counts") == 1
    (first, second), notes = rate(table, "--steps best")
    assert (first["best_steps"], first["min_b_steps"]) == ("none", 0)
    assert (second["best_steps"], second["min_b_steps"]) == (None, None) and "need counts" in notes
    rate("QX,QZ\n0.15,0.15", "--parties 5 --steps none")
    assert "those need counts" in cli("rate -i runs.csv --parties 5 --steps best").out


def test_a_column_may_give_each_row_its_parties(rate):
    rows, notes = rate("parties,QX,QZ\n2,0.145,0.145\n3,0.145,0.145\n1,0.1,0.1", status=2)
    assert rows[0]["rate"] == two_party_rate(0.145, 0.145, "B") and rows[0]["case"] is None
    assert rows[1]["rate"] == pytest.approx(float(oracle.outcome([0.145] * 4, "B")["rate"]))
    assert "from 2 to 12" in rows[2]["status"] and "three parties" not in notes


@pytest.mark.parametrize(
    ("header", "options", "cause"),
    [
        ("QX,Q_AB,Q_AC,Q_BC,Q_CD", "", "no column for Q_AD. Its columns are 'QX', 'Q_AB'"),
        ("QX,Q_AB,Q_BC", "", "no column for s3"),
        ("s1,s2", "", "no column for s3"),
        ("QX,Q_AB,Q_AC", "--parties 4", "no column for Q_AD"),
        ("QX,Q_AB,Q_AC,Q_AD", "--parties 3", "for 4 parties, not the 3"),
        ("QX,QZ,Q_AD", "", "both give Q_AD"),
        ("QX,Q_AM", "", "the limit is 12"),
        ("QX,QZ", "--parties 13", "2 to 12"),
        ("QX,QZ,s5,s6,s7", "--parties 2", "three parties"),
        ("QX,QZ", "--state 01-", "--state is for counts"),
        ("fidelity,visibility", "", "Its columns are 'fidelity', 'visibility'"),
    ],
)
def test_columns_that_do_not_add_up(rate, header, options, cause):
    assert cause in rate(f"{header}\n0.1,0.1", options, status=2)[1]


def test_any_three_parties_must_be_physical(rate):
    (row,), _ = rate("QX,Q_AB,Q_AC,Q_AD,Q_BD\n0.1,0.01,0.01,0.02,0.2", "--steps none", status=2)
    assert "Q_BD = 0.2 exceeds Q_AB + Q_AD = 0.03" in row["status"] and row["rate"] is None


@pytest.mark.parametrize("title", ["QBER", "Q_Alice_Dave", "Q_AB2", "error rate D", "e_AD", "s8"])
def test_a_column_like_an_error_rate_is_never_passed_over_in_silence(tmp_path, title):
    (path := tmp_path / "runs.csv").write_text(f"QX,QZ,{title},Q_ID,qubits\n0.1,0.1,0.3,a7,3")
    with pytest.warns(UserWarning, match=f"not used: '{title}';"):
        assert gs.read_measurements(path)[title] == "0.3"


@pytest.mark.parametrize("steps", ["none", "B3", "best"])
def test_a_rate_a_little_over_one_half_is_a_run_with_no_key(rate, steps):
    table = (CASES / "near_half.csv").read_text() + "z only,0,0.51\nx only,55%,0\n"
    rows, notes = rate(table, f"--steps {steps}")
    assert [row["has_key"] for row in rows] == [True, False, False, False]
    assert {row["status"] for row in rows} == {"ok"} and rows[1]["s1"] == 0.503
    assert "%" not in notes and "no key" in notes
    assert "0.9%" not in rate("QX,QZ\n0.9,0.01", status=2)[1]


def is_a_close_bound(found, worst):
    return worst - REFINED_TO * abs(worst) - 1e-13 <= found <= worst + 1e-13


def rate_at(s1, s2, s3, s4, steps):
    """From the patterns, so that s4 can pass 1/2."""
    both = (s2 + s3 - s4) / 2
    patterns = np.maximum([1 - s2 - s3 + both, s2 - both, s3 - both, both], 0)
    gain, cost = oracle.conference(s1, patterns, steps, digits=60)
    return float(gain - cost)


@pytest.mark.parametrize("steps", ["B", "B3", "B2P", "BPB"])
def test_with_no_q_bc_the_rate_is_the_worst_over_every_s4(rate, steps):
    points = np.random.default_rng(0).uniform(0, [0.2, 0.3, 0.3], (12, 3)).tolist()
    points += [[0.001, 0.3, 0.3], [0.3, 0.45, 0.48], [0.05, 0, 0.1]]
    table = "QX,Q_AB,Q_AC\n" + "\n".join(",".join(map(repr, point)) for point in points)
    rows, notes = rate(table, f"--steps {steps}")
    assert "worst case over every s4" in notes and 0 < sum(row["has_key"] for row in rows) < 15
    for row, (s1, s2, s3) in zip(rows, points, strict=True):
        lowest = min(
            rate_at(s1, s2, s3, s4, steps) for s4 in np.linspace(abs(s2 - s3), s2 + s3, 25)
        )
        assert abs(s2 - s3) - 1e-15 <= row["worst_s4"] <= s2 + s3 + 1e-15
        assert is_a_close_bound(row["rate"], rate_at(s1, s2, s3, row["worst_s4"], steps))
        assert row["rate"] <= lowest + 1e-13 and row["has_key"] == (lowest > 0)
        assert row["net_rate"] <= max(row["rate"], 0) * row["survival"] * (1 + REFINED_TO)


@pytest.mark.parametrize(
    ("row", "steps", "length"),
    [("1e-5,0.42,0.44", "B5", 32), ("1e-9,0.4253,0.2", "B", 2), ("1e-6,0.4,0.201", "AD1024", 1024)],
)
@pytest.mark.parametrize("bound", ["paper", "entropy"])
def test_a_narrow_dip_in_s4_is_not_stepped_over(rate, row, steps, length, bound):
    (found,), _ = rate(f"QX,Q_AB,Q_AC\n{row}", f"--steps {steps} --bound {bound}")
    s1, s2, s3 = map(float, row.split(","))
    patterns = patterns_with_a_useless_party(max(s2, s3), min(s2, s3), length)
    gain, cost = block_oracle.outcome(s1, patterns, length, bound)
    assert cost == pytest.approx(1) and found["rate"] <= float(gain - cost) + 1e-13 < 1e-13
    assert not found["has_key"] and found["net_rate"] == 0


def patterns_with_a_useless_party(larger, smaller, length):
    """Those for which the worse party's error rate is 1/2 after a block of this length."""

    def patterns(both):
        return [1 - larger - smaller + both, larger - both, smaller - both, both]

    def log_odds(both):
        none, worse, better, both = np.log(patterns(both)) * length
        return np.logaddexp(worse, both) - np.logaddexp(none, better)

    return patterns(brentq(log_odds, 1e-12, smaller - 1e-12, xtol=1e-17))


@pytest.mark.parametrize(("steps", "length"), [("B", 2), ("AD3", 3), ("B3", 8), ("AD200", 200)])
def test_no_key_where_an_error_rate_can_pass_through_one_half(rate, steps, length):
    rng = np.random.default_rng(length)
    s2, s3 = np.sort(rng.uniform(0.1, 0.5, (2, 300)), axis=0)[::-1]
    passes = ((1 - s2 - s3) / s2) ** length + (s3 / s2) ** length <= 1
    points = np.column_stack([10 ** -rng.uniform(3, 12, 300), s2, s3])[passes][:20].tolist()
    table = "QX,Q_AB,Q_AC\n" + "\n".join(",".join(map(repr, point)) for point in points)
    rows, _ = rate(table, f"--steps {steps}")
    assert len(rows) == 20 and not any(row["has_key"] or row["rate"] > 0 for row in rows)


def test_the_best_steps_with_no_q_bc(rate, cli):
    (row,), _ = rate("QX,Q_AB,Q_AC\n0.13,0.12,0.14", "--steps best --max-steps 3 -o out.nc")
    nets = {s: oracle.outcome([0.13, 0.12, 0.14, 0.26], s)["net_rate"] for s in sequences_up_to(3)}
    assert row["net_rate"] == row["best_net_rate"]
    assert is_a_close_bound(row["net_rate"], float(max(nets.values())))
    assert gs.open_dataset("out.nc").worst_s4.values[0] == pytest.approx(0.26)
    assert "at the worst s4" in cli("rate -i runs.csv --steps B2").out.splitlines()[0]
