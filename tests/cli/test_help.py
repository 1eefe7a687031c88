"""Each command's help ends with an example, and the examples work."""

import re
import shutil

import pytest

from gridscan.cli.app import EXAMPLES, app_for
from gridscan.explorer import serving
from tests.examples import check_example
from tests.processes import ROOT

COMMANDS = [command.callback.__name__ for command in app_for([]).registered_commands]


@pytest.mark.parametrize("name", COMMANDS)
def test_help_ends_with_an_example_that_can_be_pasted(cli, name):
    last_line = cli(f"{name} --help").out.strip().splitlines()[-1].strip()
    assert last_line == EXAMPLES[name].command and last_line.split()[:2] == ["gridscan", name]
    assert len(last_line) <= 78


@pytest.mark.parametrize("name", COMMANDS)
def test_help_groups_the_options_under_plain_titles(cli, name):
    titles = set(re.findall(r"╭─ (.+?) ─", cli(f"{name} --help").out))
    topics = {"Grid", "Model", "Link", "Summary", "Measurements", "Finite keys", "Running"}
    assert "Options" in titles
    assert titles <= {"Arguments", "Options", *topics}


@pytest.mark.slow
def test_the_examples_run(cli, tmp_path, monkeypatch):
    served = []
    monkeypatch.setattr(serving, "serve", lambda dataset, **options: served.append(options["port"]))
    shutil.copy(ROOT / "data" / "examples" / "run.json", tmp_path)
    for example in EXAMPLES.values():
        check_example(cli, example.command.removeprefix("gridscan "))
    assert served == [5006] and (tmp_path / "plane.nc").exists()
