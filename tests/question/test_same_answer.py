"""The same question gets the same values, or the same refusal, by whichever way it is asked."""

import inspect
import json
from pathlib import Path

import numpy as np
import pytest

import gridscan as gs
from gridscan.question.options import OPTIONS, Method
from tests import finite_oracle, oracle
from tests.flags import flag_names
from tests.samples import sequences_up_to

pytestmark = pytest.mark.filterwarnings("ignore:.* has no effect here")

STEPS = ["none", "B", "B3", "B10", "AD3", "AD4", "B2P", "BPB", "best", "best", "Binf", "B,AD5"]
ASYMPTOTIC = ["case", "rate", "has_key", "margin", "net_rate", "survival", "bit_error", "s5"]
FINITE = ["key_length", "x_tests", "min_rounds"]


def random_options(rng, command="scan"):
    """From their declarations, so that a new one is covered without an edit."""
    drawn = {}
    for name, option in OPTIONS.items():
        lowest, highest = option.limits
        if name not in inspect.signature(getattr(gs, command)).parameters or rng.random() < 0.6:
            continue
        if option.choices:
            drawn[name] = str(rng.choice(list(option.choices)))
        else:  # toward the low end, since a deep search is slow
            drawn[name] = option.typed(lowest + (highest - lowest) * rng.uniform(0, 0.4))
    return drawn


def random_question(seed):
    rng = np.random.default_rng(seed)
    question = {
        "steps": str(rng.choice(STEPS)),
        "f": float(rng.choice([1, 1.16, 0.5], p=[0.6, 0.35, 0.05])),
    }
    is_finite = rng.random() < 0.4
    question |= random_options(rng, "link" if is_finite else "scan")  # as for finite_key
    if is_finite:
        question |= {"rounds": 10.0 ** rng.integers(3, 10), "epsilon": 10.0 ** -rng.integers(3, 12)}
    s1 = np.sort(rng.uniform(0, 0.25, 3)).round(4).tolist()
    bit_errors = rng.uniform(0.6, 1.2, 3) * rng.uniform(0.02, 0.2)
    if rng.random() < 0.2:  # as white noise would have them, with one s1
        s1 = [float(bit_errors[0].round(4))]
        bit_errors, question["y_errors"] = s1 * 3, s1 * 3
    return question, s1, np.round(bit_errors, 4).tolist()


def wanted(question):
    return [*ASYMPTOTIC, "exact_here", *(FINITE if "rounds" in question else [])]


def as_rows(dataset, question):
    """One for each point and sequence, with None for what the terminal gives as null."""
    dataset = dataset.compute().squeeze([dim for dim in ("s2", "s3", "s4") if dim in dataset.dims])
    dims = sorted(dataset.dims, key=lambda dim: dim == "steps")
    names = [*wanted(question), "best_steps" if question["steps"] == "best" else "exact"]
    table = dataset.reset_coords()
    columns = {name: table[name].broadcast_like(table.rate).transpose(*dims) for name in names}
    values = {name: column.values.ravel().tolist() for name, column in columns.items()}
    if "best_steps" in names and "flag_values" in dataset.best_steps.attrs:
        values["best_steps"] = flag_names(columns["best_steps"])
    rows = [dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)]
    nulls = ("", "no_key", np.inf, -np.inf)
    return [{name: None if x in nulls else x for name, x in row.items()} for row in rows]


def by_arrays(question, s1, bit_errors, cli):
    function = gs.finite_key if "rounds" in question else gs.evaluate
    return as_rows(function(s1, *bit_errors, variables=wanted(question), **question), question)


def by_a_scan(question, s1, bit_errors, cli):
    scan = gs.scan(gs.Grid(s1, *bit_errors), variables=wanted(question), **question)
    return as_rows(scan, question)


def by_a_store(question, s1, bit_errors, cli):
    path = gs.write_scan("a.zarr", gs.Grid(s1, *bit_errors), variables=wanted(question), **question)
    return as_rows(gs.open_dataset(gs.convert(path, "a.nc")), question)


def from_the_terminal(cli, arguments, question):
    for name, value in question.items():
        option = "efficiency" if name == "f" else name.replace("_", "-")
        arguments += [f"--{option}", *np.ravel(value)]
    captured = cli("rate --json", *arguments, status=None)
    if not captured.out:
        raise gs.InputError(captured.err.removeprefix("gridscan: ").strip())
    names = [*wanted(question), "best_steps" if question["steps"] == "best" else "exact"]
    return [{name: row[name] for name in names} for row in json.loads(captured.out)]


def by_the_command_line(question, s1, bit_errors, cli):
    return [row for each in s1 for row in from_the_terminal(cli, [each, *bit_errors], question)]


def by_a_file(question, s1, bit_errors, cli):
    lines = [",".join(map(str, [each, *bit_errors])) for each in s1]
    Path("runs.csv").write_text("\n".join(["s1,s2,s3,s4", *lines]))
    return from_the_terminal(cli, ["--input", "runs.csv"], question)


def outcome(route, *arguments):
    try:
        return route(*arguments)
    except gs.InputError as refusal:
        return str(refusal)


@pytest.mark.parametrize("seed", range(60))
def test_every_route_gives_the_same_values_or_the_same_refusal(cli, seed):
    question, s1, bit_errors = random_question(seed)
    first = by_a_scan if {"rounds", "y_errors"} <= question.keys() else by_arrays  # not finite_key
    expected = outcome(first, question, s1, bit_errors, cli)
    routes = [by_a_scan, by_a_store, by_the_command_line]
    if "y_errors" not in question:  # a file's Y errors stand beside the two-basis results
        routes.append(by_a_file)
    for route in routes:
        assert outcome(route, question, s1, bit_errors, cli) == expected, route.__name__


def as_lists(call):
    return outcome(lambda: np.nan_to_num(np.asarray(call(), float), nan=-9).tolist())


@pytest.mark.parametrize("seed", range(24))
def test_the_quick_routes_agree_with_the_general_one(seed):
    """The general route takes scattered points, one variable at a time."""
    rng = np.random.default_rng(seed)
    asked = {"steps": str(rng.choice(["none", "B", "B3", "AD3", "B2P", "best"])), "f": 1.1}
    asked |= random_options(rng)
    grid = gs.Grid("0:0.3:16", "0.03,0.09", "0.06,0.12", "0.06:0.12:4")
    points = np.meshgrid(*grid.axes.values(), indexing="ij")

    def generally(name):
        return gs.evaluate(*points, variables=name, **asked)[name]

    for name in ("rate", "has_key", "min_b_steps", "best_net_rate"):
        on_a_grid = as_lists(lambda name=name: gs.scan(grid, variables=name, **asked)[name])
        assert on_a_grid == as_lists(lambda name=name: generally(name)), name
    four_floats = as_lists(lambda: gs.key_rate(0.1, 0.09, 0.12, 0.1, **asked))
    assert four_floats == as_lists(lambda: gs.key_rate([0.1], 0.09, 0.12, 0.1, **asked)[0])
    if asked["steps"] == "best" or isinstance(four_floats, str):
        return

    asked = {n: v for n, v in asked.items() if n not in OPTIONS or n in Method.__annotations__}
    keys, ends = generally("has_key").values, gs.surface(grid, **asked).s1_max.values
    assert gs.census(grid, **asked).positive.sum() == keys.sum()
    np.testing.assert_array_equal(points[0] < ends, keys)
    np.testing.assert_array_equal(gs.phase_threshold(*(p[0] for p in points[1:]), **asked), ends)
    threshold = gs.threshold(**asked)
    around = gs.evaluate(*[[threshold - 1e-9, threshold + 1e-9]] * 4, variables="has_key", **asked)
    assert around.has_key.values.tolist() == [True, False]


def test_with_rounds_a_key_is_at_least_one_bit():
    assert oracle.outcome([0.1] * 4, "B")["rate"] > 0
    found = gs.finite_key(0.1, 0.1, 0.1, 0.1, [1e3, 1e6], variables="has_key")
    scan = gs.scan(gs.Grid(s1=0.1, sz=0.1), rounds=[1e3, 1e6], variables="has_key")
    assert found.has_key.values.tolist() == scan.has_key.values.ravel().tolist() == [False, True]
    many = gs.conference_key(0.05, [0.95, 0.05], [100, 1e6], "none", variables="has_key")
    assert many.has_key.values.tolist() == [False, True]


def test_the_best_steps_in_python():
    point = (0.0925, 0.246, 0.279, 0.146)
    outcomes = {steps: oracle.outcome(point, steps, digits=60) for steps in sequences_up_to(4)}
    best = max(outcomes, key=lambda steps: outcomes[steps]["net_rate"])
    rate = gs.key_rate(*point, "best", max_steps=4)
    assert best == "BBPB" and rate == pytest.approx(float(outcomes[best]["rate"]), rel=1e-9)
    found = gs.evaluate([point[0], 0.4], *point[1:], "best")
    assert found.best_steps.values.tolist() == ["B2PB", ""]
    assert found.steps.values.tolist() == ["B2PB", "none"]
    assert found.exact.values.tolist() == [False, True]


def test_the_best_steps_for_each_number_of_rounds():
    found = gs.finite_key(
        0.1, 0.1, 0.1, 0.1, [1e3, 1e8], "best", x_tests=[100, 1e6], z_tests=[100, 1e6]
    )
    q = [0.85, 0.05, 0.05, 0.05]
    lengths = {
        s: finite_oracle.planner(0.1, q, s)(1e8, 1e6, 1e6) for s in ("none", "B", "B2", "AD3")
    }
    assert found.best_steps.values.tolist() == ["", max(lengths, key=lengths.get)]
    assert found.key_length.values.tolist() == [0, pytest.approx(max(lengths.values()), abs=1.5)]


def test_exact_is_of_the_sequence_and_exact_here_of_the_point(cli):
    found = gs.evaluate([0.1, 0.45], 0.1, 0.1, 0.1, "AD3", variables="case,exact_here")
    assert found.case.values.tolist() == [1, 8] and not found.exact
    assert found.exact_here.values.tolist() == [True, False]
    assert "lower bound" not in cli("rate 0.1 0.1 0.1 0.1 --steps AD3").out.splitlines()[0]
