"""Each example table, as NumPy and pandas write it when given no options."""

import json

import numpy as np
import pandas as pd
import pytest

import gridscan as gs
from tests.lab.test_second_readings import LETTERED, USUAL, XX, ZZ, rate_with, rows_of
from tests.processes import ROOT

RUNS = pd.read_csv(ROOT / "data" / "examples" / "runs.csv")
OF_THE_RUNS = [rate_with(run.QX, max(run.Q_AB, run.Q_AC)) for run in RUNS.itertuples()]
IN_BITS = pd.DataFrame(
    [(basis, *each) for basis, own in (("ZZ", ZZ), ("XX", XX)) for each in own.items()],
    columns=["basis", "outcome", "counts"],
)
MATRIX = [[480, 10, 251, 249], [12, 498, 250, 250], [240, 260, 470, 15], [250, 250, 20, 495]]
TABLES = {
    "error rates": RUNS,
    "error rates by link": RUNS.set_index("link"),
    "letters": pd.DataFrame({"outcome": list(LETTERED), "counts": list(LETTERED.values())}),
    "a series": pd.Series(LETTERED),
    "bits": IN_BITS,
    "a column for each party": pd.DataFrame(
        [(*outcome, count) for outcome, count in LETTERED.items()], columns=["A", "B", "counts"]
    ),
    "a column for each outcome": pd.DataFrame([{"km": 5} | LETTERED]),
    "a column for each setting": pd.DataFrame({"ZZ": ZZ, "XX": XX}),
    "a matrix": pd.DataFrame(MATRIX, list("HVDA"), list("HVDA")),
    "shots": IN_BITS.loc[IN_BITS.index.repeat(IN_BITS.counts), ["basis", "outcome"]].reset_index(
        drop=True
    ),
}
ENDINGS = {"to_csv": "csv", "to_json": "json", "to_excel": "xlsx", "to_string": "txt"}


def check(cli, path, name, *options):
    rows = rows_of(cli, path, *options)
    assert [row["rate"] for row in rows] == (OF_THE_RUNS if "rates" in name else [USUAL])
    assert not any("doubt" in row for row in rows)


@pytest.mark.parametrize("writer", [*ENDINGS, "to_markdown"])
@pytest.mark.parametrize("name", TABLES)
def test_pandas(cli, name, writer):
    getattr(TABLES[name], writer)(path := f"a.{ENDINGS.get(writer, 'md')}")
    check(cli, path, name)


@pytest.mark.parametrize("writer", ["to_csv", "to_excel"])
def test_an_index_of_several_levels(cli, writer):
    getattr(IN_BITS.set_index(["basis", "outcome"]), writer)(path := f"a.{ENDINGS[writer]}")
    check(cli, path, "bits")


@pytest.mark.parametrize("orient", ["records", "index", "table"])
def test_other_orientations_of_json(cli, orient):
    RUNS.to_json("a.json", orient=orient)
    check(cli, "a.json", "error rates")


@pytest.mark.parametrize("delimiter", [" ", ","])
@pytest.mark.parametrize("name", ["error rates", "a column for each outcome"])
def test_numpy_with_a_header(cli, name, delimiter):
    numbers = TABLES[name].select_dtypes("number")
    np.savetxt("a.txt", numbers, header=delimiter.join(numbers), delimiter=delimiter)
    check(cli, "a.txt", name)


@pytest.mark.parametrize("name", ["letters", "bits", "a column for each party", "shots"])
def test_numpy_with_text(cli, name):
    np.savetxt("a.txt", TABLES[name], header=" ".join(TABLES[name]), fmt="%s")
    check(cli, "a.txt", name)


def test_with_no_header_the_columns_must_be_named(cli):
    np.savetxt("a.txt", RUNS[["QX", "Q_AB", "Q_AC", "Q_BC"]])
    assert "'column 1', 'column 2'" in cli("rate -i a.txt", status=2).err
    options = [f"--column=s{number}=column {number}" for number in range(1, 5)]
    check(cli, "a.txt", "error rates", *options)


@pytest.mark.parametrize(
    "write",
    [
        lambda file: np.save(file, RUNS.QX),
        lambda file: np.savez(file, QX=RUNS.QX, QZ=RUNS.Q_AB),
        RUNS.QX.values.tofile,
        RUNS.to_pickle,
        lambda file: file.write(RUNS.to_html().encode()),
    ],
    ids=["npy", "npz", "raw", "pickle", "html"],
)
def test_other_formats_are_refused(tmp_path, write):
    with open(tmp_path / "data", "wb") as file:
        write(file)
    with pytest.raises(gs.InputError, match=r"CSV|xlsx|no header"):
        gs.read_measurements(tmp_path / "data")


def test_the_example_counts_as_a_data_frame(cli):
    example = ROOT / "data" / "examples" / "counts.json"
    pd.DataFrame(json.loads(example.read_text())["counts"]).to_csv("a.csv")
    (expected,), (found,) = rows_of(cli, example), rows_of(cli, "a.csv")
    assert all(found[name] == expected[name] for name in ("s1", "s2", "s3", "s4", "s7_measured"))
