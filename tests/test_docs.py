"""The examples in the docs run, and their links lead somewhere."""

import doctest
import re
import shutil

import pytest

from tests.processes import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def commands_in(page):
    blocks = re.findall(r"```sh\n(.*?)```", page.read_text("utf-8"), flags=re.S)
    return re.findall(r"^gridscan ([^#\n]*)", "".join(blocks), flags=re.M)


def pages_where(condition):
    return pytest.mark.parametrize("page", [*filter(condition, PAGES)], ids=lambda page: page.name)


@pages_where(lambda page: ">>>" in page.read_text("utf-8"))
@pytest.mark.slow
def test_python_examples(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data" / "paper", tmp_path / "data" / "paper")
    monkeypatch.chdir(tmp_path)
    outcome = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert outcome.attempted and not outcome.failed


@pages_where(lambda page: commands_in(page) and page.name != "cluster.md")
@pytest.mark.slow
def test_commands(page, cli, tmp_path):
    shutil.copytree(ROOT / "data" / "examples", tmp_path / "data" / "examples")
    for command in commands_in(page):
        cli(command, status=0)


@pages_where(bool)
def test_links(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
