"""The same counts in the many shapes in which they are saved."""

import functools
import itertools
import json
from pathlib import Path

import numpy as np
import pytest

import gridscan as gs
from tests import oracle
from tests.lab.test_counts import COUNTS

CASES = Path(__file__).parent / "cases"
Z, X = COUNTS["ZZZ"], COUNTS["XXX"]
RATES = [0.05, 0.03, 0.05, 0.06]


def rates_of(runs):
    return [runs[name].item() for name in ("s1", "s2", "s3", "s4")]


def read(tmp_path, content, name="counts.json", **options):
    (tmp_path / name).write_text(content if isinstance(content, str) else json.dumps(content))
    return gs.read_measurements(tmp_path / name, **options)


def spelled(write, names=("ZZZ", "XXX")):
    return {
        name: {write(bits): n for bits, n in table.items()}
        for name, table in zip(names, (Z, X), strict=True)
    }


def shots(table, write=str):
    return [write(bits) for bits, count in table.items() for _ in range(count)]


def in_letters(table, letters):
    return {bits[::-1].translate(str.maketrans("01", letters)): n for bits, n in table.items()}


def as_hex(bits):
    return hex(int(bits, 2))


def experiment(name, table):
    data = {
        "counts": {as_hex(bits): n for bits, n in table.items()},
        "memory": shots(table, as_hex),
    }
    header = {"name": name, "memory_slots": 3, "n_qubits": 127, "metadata": {}}
    header |= {"creg_sizes": [["meas", 3]], "input_qubit_map": [[0, 0], [1, 1], [2, 2]]}
    return {"shots": sum(table.values()), "success": True, "data": data, "header": header}


SHAPES = {
    **{
        z: {z: Z, x: X, "fidelity_z": 0.9, "x_axis": [0.1, 0.2]}
        for z, x in [
            ("z", "x"),
            ("z_counts", "x_counts"),
            ("z_basis", "x_basis"),
            ("countsZ", "countsX"),
            ("zbasis", "xbasis"),
            ("GHZ3 Z-basis", "GHZ3 X-basis"),
            ("computational", "hadamard"),
        ]
    },
    "deep": {"a": [{"b": {"c": COUNTS}}], "layout": {"x": {"1": 4, "2": 7}}, "z": ["1", "2"]},
    "beside ideals": COUNTS | {f"ideal_{basis}": {"000": 0.5, "111": 0.5} for basis in "zx"},
    "beside a lone table": {"Z": Z, "X": X, "mitigated_z": {"000": 0.5, "111": 0.5}},
    "setting first": {"Z": {"run 1": Z}, "X": {"run 1": X}},
    "records": [{"basis": "Z", "counts": Z}, {"basis": "X", "shots": 2000, "counts": X}],
    "named records": {"a": {"setting": "zzz", "counts": Z}, "b": {"setting": "xxx", "counts": X}},
    "shots among the counts": {"ZZZ": Z | {"shots": 1000}, "XXX": X},
    "counts beside ideals": {"Z": {"counts": Z, "probabilities": {"000": 0.5, "111": 0.5}}, "X": X},
    "hexadecimal": spelled(as_hex, "ZX"),
    "decimal": spelled(lambda bits: str(int(bits, 2))),
    "0b": spelled(lambda bits: bin(int(bits, 2))),
    "no leading zeros": spelled(lambda bits: bits.lstrip("0") or "0"),
    "registers": spelled(lambda bits: f"{bits[0]} {bits[1:]}", "ZX"),
    "kets": spelled(lambda bits: f"|{bits}>"),
    "tuples": spelled(lambda bits: str(tuple(map(int, bits)))),
    "a string a shot": {"Z": shots(Z), "X": {"memory": shots(X)}},
    "a list a shot": {
        n: shots(table, lambda bits: list(map(int, bits))) for n, table in COUNTS.items()
    },
    "letters": {"Z": in_letters(Z, "HV"), "X": in_letters(X, "+-")},
    "letters alone": in_letters(Z, "HV") | in_letters(X, "DA"),
    "wave plates": {"ZZZ": in_letters(Z, "HV"), "XXX": in_letters(X, "HV")},
    "qiskit": {"backend_name": "x", "results": [experiment("ghz_Z", Z), experiment("ghz_X", X)]},
}


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_in_a_file_and_in_python(tmp_path, shape):
    for runs in (read(tmp_path, SHAPES[shape]), gs.read_measurements(SHAPES[shape])):
        assert (rates_of(runs), runs.z_shots, runs.x_shots, runs.parties) == (RATES, 1000, 2000, 3)
        lettered = "letters" in shape or shape == "wave plates"
        assert runs.bit_order == ("left-to-right" if lettered else "qiskit")


@pytest.mark.parametrize("path", sorted(CASES.glob("*.json")), ids=lambda path: path.stem)
def test_files_as_labs_keep_them(cli, path):
    (row,) = json.loads(cli("rate --json --steps none -i", path).out)
    assert row["rate"] == pytest.approx(0.427206 if path.stem == "letters" else 0.471311, abs=5e-7)
    assert row["parties"] == 3 and row["bit_order"]


def test_objects_that_only_python_has():
    class Result:
        def to_dict(self):
            return SHAPES["qiskit"]

    numbered = {
        name: {int(bits, 2): np.int64(n) for bits, n in each.items()}
        for name, each in COUNTS.items()
    }
    arrays = {name: np.array(rows, np.uint8) for name, rows in SHAPES["a list a shot"].items()}
    assert gs.read_measurements({3: numbered}).key == "3"
    for source in (Result(), numbered, arrays, spelled(lambda bits: tuple(map(int, bits)))):
        assert rates_of(gs.read_measurements(source)) == RATES


def test_probabilities_have_uncertainties_only_with_their_shots():
    chances = {
        name: {b: n / sum(each.values()) for b, n in each.items()} for name, each in COUNTS.items()
    }
    without = gs.read_measurements(chances)
    assert rates_of(without) == pytest.approx(RATES) and not {"s1_stderr", "z_shots"} & set(without)
    given = gs.read_measurements(chances | {"shots": 400})
    assert given.s1_stderr.item() == pytest.approx((0.05 * 0.95 / 400) ** 0.5)


def test_runs_of_different_parties_and_runs_that_fail(cli):
    two = {"counts_z": {"00": 45, "11": 45, "01": 10}, "counts_x": {"00": 44, "11": 44, "10": 12}}
    content = {
        "two": two,
        "no x": {"Z": Z},
        "three": COUNTS,
        "negative": {"Z": Z, "X": {"000": -1}},
    }
    unused = {name: each | {"ZXI": {"000": 1}} for name, each in content.items()}
    Path("counts.json").write_text(json.dumps(unused))
    captured = cli("rate --json -i counts.json -o out.nc", status=2)
    pair, lacking, trio, negative = json.loads(captured.out)
    gain, cost = oracle.conference(0.12, [0.9, 0.1], "B")
    assert (pair["parties"], pair["rate"]) == (2, pytest.approx(float(gain - cost)))
    assert trio["rate"] == pytest.approx(float(oracle.outcome(RATES, "B")["rate"]))
    assert "no counts for the setting XXX, only 'ZZZ'" in lacking["status"]
    assert (negative["has_key"], negative["parties"], negative["z_shots"]) == (False, None, None)
    assert captured.err.count("were not used") == 1
    usable = gs.open_dataset("out.nc").isel(run=[0, 2])
    np.testing.assert_allclose(gs.conference_rate(usable.s1, usable.patterns), usable.rate)
    shown = cli("rate -i counts.json --steps best", status=2).out  # the pair has only 100 shots
    assert "A key in 1 of 4 runs" in shown and "In 1 of the runs" in shown


BASES = {
    "Z": np.eye(2),
    "X": np.array([[1, 1], [1, -1]]) / 2**0.5,
    "Y": np.array([[1, -1j], [1, 1j]]) / 2**0.5,
}


def measured(bits, sign):
    """Of the state with those bits and that sign, after its first qubit is 20% depolarised."""
    state = np.zeros(2 ** len(bits))
    state[[int(bits, 2), ~int(bits, 2)]] = np.array([1, int(f"{sign}1")]) / 2**0.5
    settings = ["Z" * len(bits), "X" * len(bits), *["XYY", "YXY", "YYX"] * (len(bits) == 3)]
    for name in settings:
        chances = np.abs(functools.reduce(np.kron, [BASES[letter] for letter in name]) @ state) ** 2
        chances = 0.9 * chances + 0.1 * np.roll(chances, len(chances) // 2)
        yield name, {f"{n:0{len(bits)}b}": round(8000 * chance) for n, chance in enumerate(chances)}


@pytest.mark.parametrize("order", ["qiskit", "left-to-right"])
@pytest.mark.parametrize(
    "state", ["00-", "01+", "01-", "000-", "010-", "001+", "100-", "0011-", "0100+"]
)
def test_other_states_are_refused_with_the_option_that_reads_them(state, order):
    counts = dict(measured(state[:-1], state[-1]))
    with pytest.raises(gs.InputError) as refusal:
        gs.read_measurements(counts, bit_order=order)
    assert str(refusal.value).endswith(f"pass --state {state}")
    standard = gs.read_measurements(dict(measured("0" * (len(state) - 1), "+")), bit_order=order)
    assert gs.read_measurements(counts, bit_order=order, state=state).equals(standard)
    assert standard.s1 == 0.1


def test_counts_a_little_over_one_half_are_a_run_with_no_key(cli):
    Path("counts.json").write_text(
        json.dumps({"ZZ": {"00": 9, "11": 9}, "XX": {"00": 49, "01": 51}})
    )
    (row,) = json.loads(cli("rate --json -i counts.json --steps best").out)
    assert (row["s1"], row["status"], row["has_key"]) == (0.51, "ok", False)


def nested(depth):
    return functools.reduce(lambda inner, _: {"a": inner}, range(depth), COUNTS)


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ({"Z": Z, "counts_z": {"000": 1}, "X": X}, {}, "twice, as 'Z' and as 'counts_z'"),
        ({"ZZZZ": {"0": 9, "11": 1, "10": 1}, "XXXX": {"0": 5}}, {}, "decimal, or bits without"),
        ({"Z": {"0x0": 9, "0x3": 9}, "X": {"0x0": 9, "0x5": 9}}, {}, "for 2 or 3 parties"),
        ({"ZZ": {"0x0": 9, "0x4": 1}, "XX": {"0x0": 9}}, {}, "'0X4' is not 2 bits"),
        ({"Z": {"shots": 1100, "counts": Z}, "X": X}, {}, "left out or some rounds were lost"),
        ({"Z": {"000": 0.47, "111": 0.47}, "X": X}, {}, "add up to 0.94"),
        ({"Z": {"basis": "X", "counts": Z}, "X": X}, {}, "could be of the setting Z or X"),
        ({"Z": in_letters(X, "DA"), "X": X}, {}, "not an outcome of the setting ZZZ"),
        ({"Z": [[0, 0, 0], [1, 1], [1, 1, 1]], "X": X}, {}, "not 3 bits"),
        ({"Z": ["000", "111", "11"], "X": X}, {}, "not 3 bits"),
        ({"Z": {"0x1": 5, "0x01": 5, "0x7": 1}, "X": X}, {}, "appears twice"),
        (COUNTS, {"parties": 4}, "for 3 parties, not the 4"),
        (COUNTS, {"state": "01-"}, "for 2 parties"),
        (COUNTS, {"state": "psi"}, "write 010-"),
        (nested(31), {}, "limit is 32 levels"),
        ([COUNTS] * 1001, {}, "limit is 1,000"),
    ],
    ids=itertools.count(),
)
def test_what_could_mean_two_things_or_nothing_is_refused(tmp_path, content, options, cause):
    for source in (functools.partial(read, tmp_path), gs.read_measurements):
        with pytest.raises(gs.InputError, match=cause):
            source(content, **options)


def test_the_limits_hold_in_python_too():
    assert rates_of(gs.read_measurements(nested(30))) == RATES
    endless = {}
    endless["again"] = endless
    with pytest.raises(gs.InputError, match="limit is 32 levels"):
        gs.read_measurements(endless)
    with pytest.raises(gs.InputError, match="limit is 10,000,000 values"):
        gs.read_measurements({"Z": np.broadcast_to(0, (10**9, 3))})


LETTERED = in_letters(Z, "HV") | in_letters(X, "DA")


def lines(form, header="", table=LETTERED):
    return header + "".join(
        form.format(*outcome, o=outcome, n=n) + "\n" for outcome, n in table.items()
    )


@pytest.mark.parametrize(
    "content",
    [
        lines("{o},{n}"),
        lines("{o};{n}.0", "GHZ run\n\nOutcome;Coincidences\n") + "Total;3000\n",
        lines("{n}\t|{o}>\t7", "counts\tprojection\tsingles\n"),
        lines("{0},{1},{2},{n},60", "A,B,C,counts,duration\n"),
        lines("'{o},{n}", table=in_letters(Z, "HV") | in_letters(X, "+\u2212")),
    ],
    ids=itertools.count(),
)
def test_a_table_of_coincidences(tmp_path, content):
    runs = read(tmp_path, content, "counts.csv")
    assert (rates_of(runs), runs.bit_order) == (RATES, "left-to-right")
    assert "2 of the 8 outcomes of XXX are not listed" in runs.notes


def test_coincidences_of_several_runs(tmp_path):
    content = lines("a,{o},{n}", "run,outcome,counts\n") + lines("b,{o},{n}")
    runs = read(tmp_path, content, "counts.csv")
    assert runs.key.values.tolist() == ["a", "b"] and rates_of(runs.isel(run=1)) == RATES


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("HH,50\nHV,2\nVH,1\nVV,50\nDD,49\nAA,50", "never seen or never measured"),
        (lines("{o},{n}") + "HDR,5", "never seen or never measured"),
        (lines("{o},{n}") + "HXV,5", "row 14: 'HXV' is not an outcome"),
        ("HXV,5\n" + lines("{o},{n}"), "row 1: 'HXV' is not an outcome"),
        (lines("{o},{n}") + "HHH,5", "appears twice"),
        (lines("{o},{n}") + "VHV,", "count of VHV is ''"),
        (
            lines("{o},{n},3", "outcome,raw,corrected\n").replace("raw", "a"),
            "any of 'a', 'corrected'",
        ),
        (lines("{o},{n}", "outcome,counts\n") + "VHV,1,200", "no comma"),
        (lines("{o};{n}") + "VHV;1.200", "could be 1.200 or 1200"),
        (lines("{o},{n},{n}", "outcome,counts,duration\n"), "unequal times"),
        ("HD,5\nDH,7", "no outcome has every party in Z"),
    ],
    ids=itertools.count(),
)
def test_coincidences_that_cannot_be_trusted(tmp_path, content, cause):
    with pytest.raises(gs.InputError, match=cause):
        read(tmp_path, content, "counts.csv")
