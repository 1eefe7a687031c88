"""A reading stands only if it explains the data around it, and the user can settle any doubt."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binomtest

import gridscan as gs
from tests import oracle
from tests.lab.test_counts import COUNTS

AWKWARD = Path(__file__).parent / "awkward"
ZZ = {"00": 480, "01": 10, "10": 12, "11": 498}
XX = {"00": 470, "01": 15, "10": 20, "11": 495}
LETTERED = dict(
    zip(["HH", "HV", "VH", "VV", "DD", "DA", "AD", "AA"], [*ZZ.values(), *XX.values()], strict=True)
)


def rate_with(s1, bit_error):
    return pytest.approx(
        float(1 - oracle.h(oracle.precise(s1)) - oracle.h(oracle.precise(bit_error)))
    )


USUAL = rate_with(0.035, 0.022)


def rows_of(cli, path, *options, status=0):
    return json.loads(cli("rate --json --steps none -i", path, *options, status=status).out)


def written(content):
    name = "a.csv" if isinstance(content, str) else "a.json"
    Path(name).write_text(content if isinstance(content, str) else json.dumps(content), "utf-8")
    return name


def proposed(text):
    """The first options that a message offers, as a shell would split them."""
    one = r"--\w+ (?:'[^']*'|[^ ;\n]*[^ ;.\n])"
    return shlex.split(re.search(rf"pass ({one}(?: {one})*)", text)[1])


def lines(form, header):
    rows = (form.format(*o, o=o, n=n, i=i) for i, (o, n) in enumerate(LETTERED.items()))
    return "\n".join([header, *rows])


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("plus_minus.csv", USUAL),
        ("bits.csv", USUAL),
        ("wide.csv", USUAL),
        ("projections.json", USUAL),
        ("rates.json", USUAL),
        ("idle_register.json", rate_with(0.03, 0.05)),
    ],
)
def test_files_that_need_no_option(cli, name, expected):
    (row,) = rows_of(cli, AWKWARD / name)
    assert row["rate"] == expected and "doubt" not in row
    assert ("s1_stderr" in row) == (name != "rates.json")


def with_basis(form, header):
    rows = [
        form.format(*o, o=o, n=n, b=b) for b, own in (("Z", ZZ), ("X", XX)) for o, n in own.items()
    ]
    return "\n".join([header, *rows])


@pytest.mark.parametrize(
    "content",
    [
        {"Z": [[480, 10], [12, 498]], "X": [[470, 15], [20, 495]]},
        ",H,V,D,A\nH,480,10,251,249\nV,12,498,250,250\nD,240,260,470,15\nA,250,250,20,495",
        "Z,H,V,Total\nH,480,10,490\nV,12,498,510\nTotal,492,508,1000\n\nX;+;-".replace(";", ",")
        + "\n+,470,15\n-,20,495",
        "basis,00,01,10,11\nZ,480,10,12,498\nX,470,15,20,495",
        "ZZ_00,ZZ_01,ZZ_10,ZZ_11,XX_00,XX_01,XX_10,XX_11\n480,10,12,498,470,15,20,495",
        "N_" + ",N_".join(LETTERED) + "\n" + ",".join(map(str, LETTERED.values())),
        "basis,HH,HV,VH,VV\nZ,480,10,12,498\nX,470,15,20,495",
        with_basis("{b}{b},{o},{n}", ""),
        with_basis("{b} basis;{0};{1};{n}", "setting;Alice;Bob;counts"),
        with_basis("{b}{b},{o},{n}", "basis,outcome,count").replace(",0", ","),
        lines("{o},{n} ± 0", "outcome,counts"),
        lines("{i},{o},{n},3", ",outcome,counts,T (s)") + "\n,Total,2000,",
        "```\n" + lines("{o},{n}", "") + "\n```",
        [{"projection": o, "counts": n, "integration_time": 5} for o, n in LETTERED.items()],
        [
            {"basis": b, "outcome": o, "n": n}
            for b, own in (("Z", ZZ), ("X", XX))
            for o, n in own.items()
        ],
        {"QX": 0.035, "Q_AB": 0.022, "site": "a"},
        {"km": [5], "QX": ["3.5%"], "Q_AB": [0.022]},
        {"runs": [{"QBER_X": 0.035, "QBER_Z": 0.022, "fit": {"a": 1}}]},
    ],
    ids=range(18),
)
def test_every_complete_layout(cli, content):
    (row,) = rows_of(cli, written(content))
    assert row["rate"] == USUAL and "doubt" not in row


def test_an_empty_matrix_is_a_run_with_no_shots(cli):
    good, empty = rows_of(cli, AWKWARD / "matrix.json", status=2)
    assert good["rate"] == USUAL and "no shots" in empty["status"] and not empty["has_key"]


def test_a_record_of_rates_that_lacks_one_is_not_dropped(cli):
    content = [{"QX": 0.035, "QZ": 0.022}, {"QX": 0.035}, {"day": 3}]
    rows = rows_of(cli, written(content), status=2)
    assert [row["has_key"] for row in rows] == [True, False, False]


def test_each_row_of_a_wide_table_is_a_run(cli):
    counts = ",".join(map(str, LETTERED.values()))
    rows = rows_of(cli, written(f"km,{','.join(LETTERED)}\n5,{counts}\n9,{counts}\nSum,{counts}"))
    assert [(row["key"], row["rate"]) for row in rows] == [("km 5", USUAL), ("km 9", USUAL)]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (AWKWARD / "gains.csv", rate_with(0.27, 0.02)),
        (AWKWARD / "unequal_times.csv", rate_with(0.2, 0.2)),
        (AWKWARD / "wide_register.json", USUAL),
        ("QX,QZ,sX\n0.035,0.022,0.4", USUAL),
        (lines("{o},{n},{n}0", "outcome,left,right"), USUAL),
        (",H,V,singles\nH,480,10,900\nV,12,498,910\n,D,A,singles\nD,470,15,9\nA,20,495,9", USUAL),
        (lines("a,{o},{n}", "day,outcome,counts") + lines("b,{o},{n}", ""), USUAL),
    ],
    ids=range(7),
)
def test_a_refusal_names_the_option_that_reads_the_file(cli, content, expected):
    path = content if isinstance(content, Path) else written(content)
    refusal = cli("rate -i", path, status=2)
    row, *_ = rows_of(cli, path, *proposed(refusal.err))
    assert not refusal.out and row["rate"] == expected and "doubt" not in row


@pytest.mark.parametrize(
    "content",
    [
        json.loads((AWKWARD / "idle_qubits.json").read_text()),
        {"flip_z_trial": ZZ, "flip_x_trial": XX},
        {"ZZ": ZZ, "XX": XX, "ideal_z": {"00": 1, "11": 1}},
        {"ZZ": ZZ, "XX": XX, "background": {"00": 5, "01": 4}},
        {"day 1": {"Z": ZZ, "X": XX}, "day 2": {"Z": "lost", "X": "lost"}},
        [{"basis": "Z", "counts": ZZ}, {"basis": "X", "counts": XX}, {"basis": "?", "counts": XX}],
        lines("{o},{n},{n}7", "outcome,counts,accidentals"),
        "QX,QZ,QZ corrected\n0.035,0.022,0.01",
        "QX,QZ,QBER\n0.035,0.022,0.3",
    ],
    ids=range(9),
)
def test_a_doubt_leads_the_headline_until_its_option_settles_it(cli, content):
    headline = cli("rate --steps none -i", path := written(content)).out.splitlines()[0]
    (as_before,) = rows_of(cli, path)
    assert headline == f"In doubt: {as_before['doubt']}"
    with pytest.warns(UserWarning, match=re.escape(as_before["doubt"])):
        gs.read_measurements(path)
    (row,) = rows_of(cli, path, *proposed(headline))
    assert row["rate"] == USUAL and "doubt" not in row


@pytest.mark.parametrize(
    "title", ["t (ms)", "Dwell [s]", "gate_us", "live time/s", "minutes", "Acq."]
)
def test_a_column_with_a_unit_of_time_is_a_time(cli, title):
    path = written(lines("{o},{n},{n}", f"outcome,counts,{title}"))
    assert "unequal times" in cli("rate -i", path, status=2).err
    assert rows_of(cli, path, "--column", f"ignore={title}")[0]["rate"] == USUAL


@pytest.mark.parametrize(
    "content",
    ["QX,QX_err,QZ,E_Z\n0.035,0.001,0.022,0.956", lines("{o},{n},{i}.5", "o,counts,sigma")],
)
def test_what_cannot_be_a_second_reading_is_no_doubt(cli, content):
    assert cli("rate --steps none -i", written(content)).out.startswith("A key")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (json.loads((AWKWARD / "injected_errors.json").read_text()), "looks like counts in Z"),
        ({"Z": {"0000": 500, "1111": 500}, "X": {"0000": 500, "1111": 500}}, "like counts in Z"),
        ({"ZZ": {"00": 1000}, "XX": {"00": 1000}}, "no state gives"),
        ({"ZZ": {"00": 500, "11": 500, "01": 0}, "XX": [[0, 0], [0, 0]]}, "no shots"),
    ],
)
def test_counts_that_no_ghz_state_gives_are_no_key(content, cause):
    with pytest.raises(gs.InputError, match=cause):
        gs.read_measurements(content)


def test_columns_that_are_named_for_parties_are_taken_by_name(cli):
    original = (AWKWARD / "parties_out_of_order.csv").read_text()
    named = {"A": "d2", "B": "d3", "C": "d1"}
    for header, column in (("C,A,B", None), ("Charlie,Alice,Bob", None), ("d1,d2,d3", named)):
        run = gs.read_measurements(written(original.replace("C,A,B", header)), column=column)
        assert (run.s2, run.s3, run.s4) == (0.01, 0.04, 0.05)


@pytest.mark.parametrize("write", [str, lambda bits: hex(int(bits, 2))])
def test_the_first_qubit_is_party_a_and_the_others_are_summed_over(write):
    def widened(table):  # A, B and C go to the qubits 3, 0 and 2, and qubit 1 is noise
        return {write(a + c + noise + b): n for (c, b, a), n in table.items() for noise in "01"}

    run = gs.read_measurements(
        {"Z": widened(COUNTS["ZZZ"]), "X": widened(COUNTS["XXX"])}, qubits=[3, 0, 2]
    )
    assert (run.s1, run.s2, run.s3, run.s4, run.z_shots) == (0.05, 0.03, 0.05, 0.06, 2000)


def test_qubits_are_numbered_as_the_bit_order_says():
    wide = {name: {f"{bits}0": n for bits, n in table.items()} for name, table in COUNTS.items()}
    run = gs.read_measurements(wide, qubits="2,1,0", bit_order="left-to-right")
    assert (run.s2, run.s3, run.s4) == (0.03, 0.05, 0.06)


def test_paths_override_what_the_names_say():
    content = {"a/b": [{"name": "x", "data": {"counts": ZZ}}], "z": XX, "X": {"00": 1}}
    run = gs.read_measurements(content, z="a/b/0", x="z")
    assert (run.s1, run.Q_AB) == (0.035, 0.022)
    assert run.read_as == "ZZ from 'a/b/0/data/counts' (1,000 shots), XX from 'z' (1,000 shots)"


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (COUNTS, "--qubits 0,3", "no qubit 3"),
        (COUNTS, "--qubits 1,1", "different numbers"),
        (COUNTS, "--qubits 0,1 --parties 3", "names 2 parties"),
        (COUNTS, "--z ZZZ", "go together"),
        (COUNTS, "--z ZZZ --x ZZZ", "same table"),
        (COUNTS, "--z ZZZ --x YYY", "no 'YYY' in the top level, which has 'ZZZ', 'XXX'"),
        (COUNTS, "--z ZZZ --x XXX/000", "holds no table"),
        ("QX,QZ\n0.1,0.1", "--z a --x b", "are for JSON"),
        ("QX,QZ\n0.1,0.1", "--qubits 0,1", "is for counts"),
        ("QX,QZ\n0.1,0.1", "--column QX=EX", "no single column 'EX'"),
        ("QX,QZ\n0.1,0.1", "--column QX", "NAME=HEADER"),
        ("QX,QZ\n0.1,0.1", "--column gain=QX", "cannot set 'gain'"),
        ("QX,QZ\n0.1,0.1", "--column QX=QZ --column s1=QX", "more than once"),
        ("QX,QZ\n0.1,0.1", "--column QX=QZ --column QZ=QZ", "one column for two things"),
    ],
)
def test_options_that_do_not_fit_the_file(cli, content, options, cause):
    assert cause in cli(f"rate {options} -i", written(content), status=2).err


def test_every_result_says_what_was_read_as_what(cli):
    path = written("a,b (%),Q_AB\n0.4,3.5,0.022")
    reading = "s1 from 'b (%)' in %, Q_AB from 'Q_AB'"
    assert f"Read {reading}." in cli("rate --column 'QX=b (%)' -i", path).out
    assert rows_of(cli, path, "--column", "QX=b (%)", "-o", "a.nc")[0]["read_as"] == reading
    assert gs.open_dataset("a.nc").read_as == reading


@pytest.mark.parametrize("steps", ["none", "B", "best"])
def test_a_few_shots_are_not_called_a_key(cli, steps):
    path = written({"ZZ": {"00": 5, "11": 5}, "XX": {"00": 4, "11": 6}})
    assert cli(f"rate --steps {steps} -i", path).out.startswith("The shots are too few to tell")
    (row,) = json.loads(cli(f"rate --json --steps {steps} -i", path).out)
    assert row["has_key"] and row["too_few_shots"] and row["rate_low"] < 0 < row["rate_high"]


def test_the_range_of_rates_is_that_of_the_error_rates(cli):
    (row,) = rows_of(cli, written({"ZZ": ZZ, "XX": XX}))
    two_sigmas = 0.9544997361036416
    in_x, in_z = (binomtest(n, 1000).proportion_ci(two_sigmas, "wilson") for n in (35, 22))
    assert row["rate_low"] == rate_with(in_x.high, in_z.high) and not row["too_few_shots"]
    assert row["rate_high"] == rate_with(in_x.low, in_z.low)


@pytest.mark.parametrize("steps", ["none", "B", "B3"])
def test_noise_at_the_threshold_is_seldom_called_a_key(cli, steps):
    s = oracle.bisect(lambda s: oracle.outcome([s] * 4, steps, digits=30)["rate"] > 0)
    outcomes, rng = [f"{number:03b}" for number in range(8)], np.random.default_rng(0)
    in_z = [(1 - 1.5 * s) / 2 if len(set(bits)) == 1 else s / 4 for bits in outcomes]
    in_x = [s / 4 if bits.count("1") % 2 else (1 - s) / 4 for bits in outcomes]

    def sampled(chances):
        return dict(zip(outcomes, rng.multinomial(300, chances).tolist(), strict=True))

    path = written([{"ZZZ": sampled(in_z), "XXX": sampled(in_x)} for _ in range(300)])
    rows = json.loads(cli(f"rate --json --steps {steps} -i", path).out)
    assert sum(row["has_key"] for row in rows) > 60
    assert sum(row["has_key"] and not row["too_few_shots"] for row in rows) <= 300 * 0.025


def test_a_row_of_units_does_not_hide_the_header(cli):
    header, rest = (AWKWARD / "parties_out_of_order.csv").read_text().split("\n", 1)
    assert gs.read_measurements(written(f"{header}\n,,,[counts]\n{rest}")).s2 == 0.01
    timed = written(lines("{o},{n},{n}", "outcome,counts,gate\n-,-,ms"))
    assert "unequal times" in cli("rate -i", timed, status=2).err


def test_a_column_that_a_wide_table_lacks_is_not_taken_for_zeros(cli):
    path = written("HH,HV,VH,VV,DD,DA,AA\n480,10,12,498,470,15,495")
    assert "never measured" in cli("rate -i", path, status=2).err


def test_an_idle_qubit_with_readout_errors_beside_another_state(cli):
    counts = {"000": 20, "101": 20, "011": 15, "110": 15}
    tables = {"z_basis": {"001": 470, "100": 460}, "x_basis": {"001": 460, "100": 470}}
    Path("idle.json").write_text(json.dumps({n: each | counts for n, each in tables.items()}))
    advice = cli("rate -i idle.json --steps none", status=2).err
    assert advice.rstrip().endswith("pass --qubits 0,2 --state 01-") and "001-" not in advice
    found = json.loads(cli("rate -i idle.json --steps none --qubits 0,2 --state 01- --json").out)
    assert found[0]["rate"] == pytest.approx(float(1 - 2 * oracle.h(0.04)))
