"""A variable that is declared with its formula needs nothing else."""

import json
from pathlib import Path

import numpy as np
import pytest
from mpmath import mp

from gridscan.evaluation.batch import Points
from gridscan.evaluation.router import values_of
from gridscan.question.protocol import Protocol
from gridscan.question.steps import parse_steps
from gridscan.question.variables import PRIMITIVES
from tests import block_oracle, oracle
from tests.processes import python
from tests.question import test_a_new_option
from tests.samples import physical_points

DECLARATIONS = """POINT_VARIABLES = {
    "ratio": Variable("gain / cost", formula=lambda p: np.exp2(p.log2_gain - p.log2_cost)),
"""
EVERY_ROUTE = """
import json, gridscan as gs
from gridscan.cli.app import run
for s, steps, bound in [(s, steps, bound) for s, steps in ((0.147, "B"), (0.2, "B10"))
                        for bound in ("paper", "entropy")]:
    point, grid = [s] * 4, gs.Grid(s1=s, sz=f"{s}:0.5:20")
    saved = gs.write_scan("a.zarr", grid, steps, variables="ratio", bound=bound, overwrite=True)
    run(f"rate {s} {s} {s} {s} --steps {steps} --bound {bound} -o a.json --overwrite".split())
    print(json.dumps([
        gs.evaluate(*point, steps, variables="ratio", bound=bound).ratio.item(),
        gs.open_dataset(saved).ratio.values[0, 0],
        json.load(open("a.json"))[0]["ratio"],
    ]))
"""


@pytest.fixture
def copy_with(tmp_path):
    return lambda declarations: test_a_new_option.copy_with(
        tmp_path, ("question/variables.py", "POINT_VARIABLES = {\n", declarations)
    )


@pytest.mark.slow
def test_a_ratio_is_right_under_both_bounds_and_where_gain_and_cost_underflow(copy_with):
    lines = python(EVERY_ROUTE, cwd=copy_with(DECLARATIONS)).splitlines()
    expected = []
    for s, length in ((0.147, 2), (0.2, 1024)):
        for bound in ("paper", "entropy"):
            gain, cost = block_oracle.outcome(s, block_oracle.patterns_of(s, s, s), length, bound)
            expected.append([float(gain / cost)] * 3)
    assert expected[1][0] == pytest.approx(1.065, abs=5e-4) and float(gain) == float(cost) == 0
    np.testing.assert_allclose([json.loads(line) for line in lines], expected, rtol=1e-8)


@pytest.mark.slow
def test_its_column_stands_among_the_results(copy_with, cli):
    code = "from gridscan.cli.app import run; run('rate 0.1 0.1 0.1 0.1 -q -o new.csv'.split())"
    python(code, cwd=copy_with(DECLARATIONS))
    cli("rate 0.1 0.1 0.1 0.1 -o old.csv")
    old, new = (Path(name).read_text().splitlines()[0] for name in ("old.csv", "new.csv"))
    assert new == old.replace(",case,", ",ratio,case,")


@pytest.mark.slow
def test_a_variable_with_no_formula_is_an_error(copy_with):
    folder = copy_with('POINT_VARIABLES = {\n    "ratio": Variable("gain / cost"),\n')
    with pytest.raises(AssertionError, match="ratio is declared with no formula"):
        python("import gridscan as gs; gs.evaluate(0, 0, 0, 0, variables='ratio')", cwd=folder)


@pytest.mark.parametrize("steps", ["none", "B2", "B2P", "PB3", "B12", "B6PB6"])
@pytest.mark.parametrize("kind", ["points", "states"])
def test_every_kernel_yields_the_logarithms_at_any_depth(steps, kind):
    rates = physical_points(6, seed=len(steps), high=0.3)
    points = Points(*rates.T.copy())
    inputs = points if kind == "points" else points.states()
    found = values_of(Protocol(parse_steps(steps).each[0]), inputs, [*PRIMITIVES, "margin"])
    for index, point in enumerate(rates):
        gain, cost = oracle.deep_gain_and_cost(point, steps)
        assert found["log2_gain"][index] == pytest.approx(float(mp.log(gain, 2)), rel=1e-9)
        assert found["log2_cost"][index] == pytest.approx(float(mp.log(cost, 2)), rel=1e-9)
