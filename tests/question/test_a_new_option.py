"""A new option or source is honoured or refused on every route, and never ignored."""

import inspect
import json
import shutil
from pathlib import Path

import pytest

import gridscan as gs
from gridscan.api.types import LinkOptions
from gridscan.links.sources import SOURCES, Source
from gridscan.question.options import DEFAULTS, OPTIONS
from tests.processes import python

# It multiplies f, so the right answers are those of a larger f. Only the router is taught that.
DECLARED = (
    "question/options.py",
    "    max_steps: int = _option(",
    """    overhead: float = _option(
        1.0, long_name="overhead", help="Made up.", kind=float, limits=(1, 2),
        commands=(*EVERY_COMMAND, "compare"), excludes={"three_bases": "it is made up"},
    )
    max_steps: int = _option(""",
)
LISTED = ("question/routes.py", 'ROUTER = Route.of("f",', 'ROUTER = Route.of("overhead", "f",')
HONOURED = (
    "evaluation/router.py",
    "    if not out and not isinstance(inputs, Points):",
    """    if not isinstance(inputs, Pairwise):
        protocol = replace(protocol, f=protocol.f * protocol.overhead, overhead=1.0)
    if not out and not isinstance(inputs, Points):""",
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
gridscan.api.rates.one_point = lambda *_: "the quick route"
print(json.dumps(gs.key_rate(0.1, 0.1, 0.1, 0.1)))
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
    folder = copy_with(tmp_path, DECLARED, LISTED, HONOURED)
    found, of_four_floats, given, at_default, absent = answers(folder, HONOURING + REFUSING)
    for command in HONOURING:
        with_the_option, with_a_larger_f, without = found[command]
        assert with_the_option == with_a_larger_f != without, command
    for command in REFUSING:
        assert "is not available with overhead" in found[command][0], command
    assert of_four_floats == gs.key_rate(0.1, 0.1, 0.1, 0.1)
    assert at_default == absent and given[0] != absent[0] and (given[1], absent[1]) == (1.25, 1)


@pytest.mark.slow
def test_an_option_that_is_only_declared_is_refused_everywhere(tmp_path):
    found, *_ = answers(copy_with(tmp_path, DECLARED), HONOURING)
    assert all("is not available with overhead" in each[0] for each in found.values())


def test_four_floats_take_the_quick_route_unless_an_option_is_given(monkeypatch):
    monkeypatch.setattr("gridscan.api.rates.one_point", lambda *_: 7.0)
    assert gs.key_rate(0.1, 0.1, 0.1, 0.1) == 7 > gs.key_rate(0.1, 0.1, 0.1, 0.1, bound="best")


FUNCTIONS = {
    "rate": ["key_rate", "evaluate", "best_steps", "conference_rate"],
    "scan": ["scan", "write_scan"],
    "surface": ["surface", "write_surface", "phase_threshold"],
    "threshold": ["threshold"],
    "census": ["census"],
    "link": ["link", "finite_key", "conference_key"],
}


@pytest.mark.parametrize("name", OPTIONS)
def test_python_has_each_option_wherever_the_command_line_has(name):
    commands = OPTIONS[name].commands
    for function in (each for command in commands for each in FUNCTIONS.get(command, ())):
        default = inspect.signature(getattr(gs, function)).parameters[name].default
        assert default in (None, DEFAULTS[name]), function
    assert (name in LinkOptions.__annotations__) == ("link" in commands)


def test_a_new_source_gives_its_own_numbers(monkeypatch):
    def perfect(values, parties, out):
        out.rows[0], out.rows[1:], out.q[0], out.q[1:] = 0.25, 0, 1, 0

    source = Source(long_name="perfect source", help="made up", observe=perfect, most_parties=4)
    monkeypatch.setitem(SOURCES, "perfect", source)
    assert gs.link(100, "none", source="perfect", parties=[2, 4]).key_per_pulse.values.tolist() == [
        0.25,
        0.25,
    ]
    for options, cause in (({"parties": 5}, "at most 4"), ({"brightness": 0.1}, "has none")):
        with pytest.raises(gs.InputError, match=cause):
            gs.link(100, source="perfect", **options)
