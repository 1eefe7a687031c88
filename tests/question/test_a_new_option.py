"""A new option or source is honoured or refused on every route, and never ignored."""

import json
import shutil
from pathlib import Path

import pytest

import gridscan as gs
from gridscan.links.sources import SOURCES, Source
from gridscan.question.options import OPTIONS, Search
from tests.processes import python

# It multiplies f, so the right answers are those of a larger f. Only the router is taught that.
DECLARED = [
    (
        "question/options.py",
        "    max_steps: int = _number(",
        """    overhead: float = _number(
        1.0, float, long_name="overhead", help="Made up.", limits=(1, 2),
        excludes={"three_bases": "it is made up"},
    )
    max_steps: int = _number(""",
    ),
    ("question/options.py", "total=False):\n", "total=False):\n    overhead: float | None\n"),
]
LISTED = ("question/protocol.py", 'ROUTER = Route.of("f",', 'ROUTER = Route.of("overhead", "f",')
HONOURED = (
    "evaluation/router.py",
    "    return kernel_for(protocol, batch, out)(",
    """    if batch.has_patterns:
        protocol = replace(protocol, f=protocol.f * protocol.overhead, overhead=1.0)
    return kernel_for(protocol, batch, out)(""",
)
GRID = "--s1 0:0.25:26 --sz 0:0.25:26"
HONOURING = [
    "rate 0.1 0.1 0.1 0.1",
    "rate 0.1 0.1 0.1 0.1 --steps B,AD3 --bound entropy",
    "rate 0.06 0.07 0.07 0.08 --steps best --max-block 9",
    "threshold --steps none,B2",
    "link --distance 0,50 --steps best",
    "link --reach",
    f"scan {GRID} --variables rate",
    f"scan {GRID} --variables has_key,min_b_steps",
    f"scan {GRID} --steps best --max-steps 2 --variables net_rate",
]
REFUSING = [
    "rate 0.1 0.1 0.1 0.1 --rounds 1e8",
    "rate -i no_bc.csv",
    "compare 0.1 0.1 0.1 0.1",
    "threshold --steps Binf",
    "threshold --rounds 1e8",
    "threshold --bases 3",
    f"surface {GRID}",
    f"census {GRID}",
    f"scan {GRID} --variables relay_rate",
    "link --pulses 1e12",
]
EVERY_ROUTE = """
import contextlib, io, json, gridscan as gs
from gridscan.cli.app import run
import gridscan.api.rates

def answer(command):
    on_a_grid = command.startswith(("scan", "surface"))
    arguments = [*command.split(), *("-o a.nc --overwrite -q" if on_a_grid else "--json").split()]
    out, errors = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(errors):
        status = run(arguments)
    if status:
        return errors.getvalue()
    if not on_a_grid:
        rows = json.loads(out.getvalue())
        rows = rows if isinstance(rows, list) else [rows]
        return [{n: v for n, v in row.items() if n not in ("f", "overhead")} for row in rows]
    with gs.open_dataset("a.nc") as saved:
        return {name: array.fillna(0).values.tolist() for name, array in saved.items()}

open("no_bc.csv", "w").write("QX,Q_AB,Q_AC\\n0.05,0.05,0.06")
settings = ("--overhead 1.25", "--efficiency 1.25", "")
print(json.dumps({each: [answer(f"{each} {s}") for s in settings] for each in COMMANDS}))
gridscan.api.rates.plain_rate = lambda *_: "the quick route"
with contextlib.suppress(gs.InputError):
    print(json.dumps([gs.key_rate(*[0.1] * 4), gs.key_rate(*[0.1] * 4, overhead=1.25)]))
for setting in ("--overhead 1.25", "--overhead 1", ""):
    answer(f"scan --points 3 {setting}")
    with gs.open_dataset("a.nc") as saved:
        found = saved.gridscan_job_sha256, saved.overhead.item()
    print(json.dumps(found))
"""


def copy_with(folder, *edits):
    """A copy of the package, compiled kernels included."""
    copy = shutil.copytree(Path(gs.__file__).parent, folder / "gridscan")
    for name, old, new in edits:
        text = (copy / name).read_text()
        assert old in text
        (copy / name).write_text(text.replace(old, new, 1))
    return folder


def answers(folder, commands):
    lines = python(f"COMMANDS = {commands!r}\n{EVERY_ROUTE}", cwd=folder).splitlines()
    return list(map(json.loads, lines))


@pytest.mark.slow
def test_every_route_honours_a_new_option_or_refuses_it(tmp_path):
    folder = copy_with(tmp_path, *DECLARED, LISTED, HONOURED)
    found, of_four_floats, given, at_default, absent = answers(folder, HONOURING + REFUSING)
    for command in HONOURING:
        with_the_option, with_a_larger_f, without = found[command]
        assert with_the_option == with_a_larger_f != without, command
    for command in REFUSING:
        assert "is not available with overhead" in found[command][0], command
    assert of_four_floats == ["the quick route", gs.key_rate(0.1, 0.1, 0.1, 0.1, f=1.25)]
    assert at_default == absent and given[0] != absent[0] and (given[1], absent[1]) == (1.25, 1)


@pytest.mark.slow
def test_an_option_that_is_only_declared_is_refused_everywhere(tmp_path):
    found, *_ = answers(copy_with(tmp_path, *DECLARED), HONOURING)
    assert all("is not available with overhead" in each[0] for each in found.values())


def test_four_floats_take_the_quick_route_unless_an_option_is_given(monkeypatch):
    monkeypatch.setattr("gridscan.api.rates.plain_rate", lambda *_: 7.0)
    assert gs.key_rate(0.1, 0.1, 0.1, 0.1) == 7 > gs.key_rate(0.1, 0.1, 0.1, 0.1, bound="best")


IN_PYTHON = """
import inspect, json, gridscan as gs, matplotlib
matplotlib.use("agg")
point, grid, noise = [0.1] * 4, gs.Grid("0:0.2:9", sz=0.1), gs.Noise.from_rates(*[0.1] * 4)
calls = {
    "evaluate": lambda **given: gs.evaluate(*point, **given).rate,
    "conference_rate": lambda **given: gs.conference_rate(0.05, [0.9, 0.1], **given),
    "best_steps": lambda **given: gs.best_steps(*point, **given).net_rate,
    "threshold": gs.threshold,
    "scan": lambda **given: gs.scan(grid, **given).rate.sum().compute(),
    "summarise": lambda **given: gs.summarise(grid, **given).average,
    "link": lambda **given: gs.link(50, **given).key_per_pulse,
    "reach": gs.reach,
    "Noise.evaluate": lambda **given: noise.evaluate(**given).rate,
}
settings = {"overhead": 1.25}, {"f": 1.25}, {}
print(json.dumps({n: [float(call(**each)) for each in settings] for n, call in calls.items()}))
functions = {name: getattr(gs, name) for name in gs.__all__} | {"Noise": gs.Noise.evaluate}
taking = [f for f in functions.values() if inspect.isfunction(f) and "bound :" in f.__doc__]
print(json.dumps([
    "overhead" in inspect.signature(f).parameters and "overhead : float, optional" in f.__doc__
    for f in taking
]))
results = gs.scan(grid, overhead=1.25), gs.link("0,50", overhead=1.25), gs.scan(grid)
print(json.dumps([gs.plot(each).get_title() for each in results]))
print(noise.evaluate(overhead=1.25).overhead)
"""


@pytest.mark.slow
def test_a_new_option_reaches_python_its_help_and_the_titles_of_figures(tmp_path):
    lines = python(IN_PYTHON, cwd=copy_with(tmp_path, *DECLARED, LISTED, HONOURED)).splitlines()
    found, explained, titles, recorded = map(json.loads, lines)
    for name, (with_the_option, with_a_larger_f, without) in found.items():
        assert with_the_option == pytest.approx(with_a_larger_f, rel=1e-12), name
        assert with_the_option < without, name
    assert explained == [True] * 20 and recorded == 1.25
    assert ["overhead = 1.25" in title for title in titles] == [True, True, False]


def test_every_option_has_a_keyword_and_no_function_takes_another():
    assert Search.__annotations__.keys() == OPTIONS.keys()
    for call in (
        lambda: gs.key_rate(0.1, 0.1, 0.1, 0.1, rounds=1e6),
        lambda: gs.census(gs.Grid.cube(3), max_steps=2),
        lambda: gs.finite_key(0.1, 0.1, 0.1, 0.1, 1e6, y_errors=None),
        lambda: gs.link(50, darkcount=0),
    ):
        with pytest.raises(TypeError, match="unexpected keyword"):
            call()


# It dims the source, so the right answers are those of a lower emission.
DUTY = [
    (
        "links/sources.py",
        "    pulses: Annotated[",
        """    duty: Annotated[AxisLike, _number("duty cycle", "$d$", typical=1.0, limits=(0.1, 1))]
    pulses: Annotated[""",
    ),
    ("links/sources.py", '("source_noise", "emission")', '("source_noise", "emission", "duty")'),
    ("links/sources.py", 'values["emission"]', 'values["emission"] * values["duty"]'),
]
OF_A_SOURCE = """
import json, gridscan as gs, matplotlib
from gridscan.cli.app import run
matplotlib.use("agg")
run("link --distance 50 --duty 0.5 -q -o a.json".split())
saved = gs.open_dataset(gs.write_link("a.zarr", "0,50", duty="0.5,1"))
print(json.dumps([
    gs.link(50, duty=0.5).key_per_pulse.item(),
    json.load(open("a.json"))[0]["key_per_pulse"],
    float(saved.key_per_pulse.sel(duty=0.5, distance=50)),
    float(gs.scan(gs.Sweep("ghz", distance=50, duty=0.5)).key_per_pulse),
    gs.Sweep("ghz", distance=50).model(distance=50, duty=0.5).evaluate().key_per_pulse.item(),
]))
print(json.dumps(gs.reach(duty=0.5)))
title = gs.plot(saved, at={"duty": 0.5}).get_title()
print(json.dumps([saved.duty.long_name, title, gs.link.__doc__]))
try:
    gs.link(50, source="pairs", duty=0.5)
except gs.InputError as error:
    print(json.dumps(str(error)))
"""


@pytest.mark.slow
def test_a_new_parameter_of_a_source_reaches_everywhere_from_one_file(tmp_path):
    lines = python(OF_A_SOURCE, cwd=copy_with(tmp_path, *DUTY)).splitlines()
    keys, reach, (meaning, title, explained), refusal = map(json.loads, lines)
    assert keys == pytest.approx([gs.link(50, emission=0.5).key_per_pulse.item()] * 5, rel=1e-12)
    assert reach == gs.reach(emission=0.5) != gs.reach()
    assert meaning == "duty cycle" and "$d$ = 0.5" in title and "duty : axis_like" in explained
    assert "duty is for the source ghz" in refusal


def test_a_new_source_gives_its_own_numbers(monkeypatch):
    def perfect(values, parties, out):
        out.rows[0], out.rows[1:], out.q[0], out.q[1:] = 0.25, 0, 1, 0

    source = Source(long_name="perfect source", observe=perfect, most_parties=4)
    monkeypatch.setitem(SOURCES, "perfect", source)
    assert gs.link(100, "none", source="perfect", parties=[2, 4]).key_per_pulse.values.tolist() == [
        0.25,
        0.25,
    ]
    for options, cause in (({"parties": 5}, "at most 4"), ({"brightness": 0.1}, "has none")):
        with pytest.raises(gs.InputError, match=cause):
            gs.link(100, source="perfect", **options)
