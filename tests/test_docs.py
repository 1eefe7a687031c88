"""The manual's examples run and show real output, and its links and tables are up to date."""

import doctest
import re
import runpy
import shutil

import nbclient
import pytest
from myst_nb.core.read import read_myst_markdown_notebook

import gridscan as gs
from tests.examples import check_example
from tests.processes import ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
NEEDS_SLURM = DOCS / "guides" / "cluster.md"


def blocks_in(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), flags=re.S)


def commands_in(page):
    return re.findall(r"^gridscan ([^#\n]*)", "".join(blocks_in(page, "sh")), flags=re.M)


def pages_where(condition):
    pages = [page for page in PAGES if condition(page)]
    names = [str(page.relative_to(ROOT)) for page in pages]
    return pytest.mark.parametrize("page", pages, ids=names)


@pytest.fixture
def in_a_clone(tmp_path, monkeypatch):
    for folder in ("examples", "paper"):
        shutil.copytree(ROOT / "data" / folder, tmp_path / "data" / folder)
    monkeypatch.chdir(tmp_path)


@pages_where(lambda page: blocks_in(page, "pycon"))
@pytest.mark.slow
def test_python_examples(page, in_a_clone):
    outcome = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert outcome.attempted and not outcome.failed


@pages_where(lambda page: commands_in(page) and page != NEEDS_SLURM)
@pytest.mark.slow
def test_commands(page, cli, in_a_clone):
    for command in commands_in(page):
        check_example(cli, command)


@pages_where(lambda page: blocks_in(page, "console"))
@pytest.mark.slow
def test_commands_print_what_is_shown(page, cli, in_a_clone):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    for block in blocks_in(page, "console"):
        prompt, shown = block.split("\n", maxsplit=1)
        prompt = prompt.replace("scripts/reproduce.sh", "gridscan reproduce -o results")
        printed = cli(prompt.removeprefix("$ gridscan ")).out
        assert doctest.OutputChecker().check_output(shown, printed, flags), printed


def test_a_reader_can_follow_every_page_in_one_folder():
    """gridscan refuses to replace an output, so no two pages may use the same name for one."""
    output = re.compile(r'(?:gridscan [^\n]* -o |gridscan convert \S+ |write_\w+\(")([\w.]+)')
    names = [name for page in PAGES for name in set(output.findall(page.read_text("utf-8")))]
    assert len(names) > 20
    assert [name for name in names if names.count(name) > 1] == []


@pytest.mark.slow
def test_the_tutorial_runs_and_quotes_its_own_results(tmp_path):
    notebook = read_myst_markdown_notebook((DOCS / "tutorial.md").read_text("utf-8"))
    client = nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}})
    client.execute()

    quoted, figures, printed = [], 0, ""
    for cell in notebook.cells:
        if cell.cell_type == "code":
            shown = [output.get("data", {}) for output in cell.outputs]
            figures += sum("image/png" in data for data in shown)
            printed = "".join(output.get("text", "") for output in cell.outputs)
            printed += "".join(data.get("text/plain", "") for data in shown)
        else:
            quoted += [(number, printed) for number in re.findall(r"`([-\d.,%]+)`", cell.source)]
    assert len(quoted) >= 5 and figures >= 5
    assert [number for number, output_above in quoted if number not in output_above] == []


@pages_where(bool)
def test_links(page):
    targets = re.findall(r'(?:\]\(|src=")([^)#"]+)', page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_generated_tables_are_up_to_date():
    tables = runpy.run_path(str(DOCS / "tools" / "tables.py"))
    for page in tables["KEPT_IN_MARKDOWN"]:
        text = page.read_text("utf-8")
        assert "| --- |" in text
        assert text == tables["filled"](text), "run `python docs/tools/tables.py`"


def test_the_reference_has_every_public_name():
    listed = re.findall(r"^ +gridscan\.([\w.]+)$", (DOCS / "reference/python.md").read_text(), re.M)
    public = {*gs.__all__, *(f"channels.{name}" for name in gs.channels.__all__)}
    assert sorted(listed) == sorted(public - {"__version__", "channels"})
