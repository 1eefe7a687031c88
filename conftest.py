import sys
from collections.abc import Iterator

import pytest

import gridscan


@pytest.fixture(autouse=True)
def _examples_write_in_an_empty_folder(request: pytest.FixtureRequest) -> None:
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
        # Examples name what is public as a user would, wherever it is defined.
        names = request.node.dtest.globs
        names |= {name: getattr(gridscan, name) for name in ("Grid", "open_dataset", "write_scan")}


@pytest.fixture(autouse=True)
def _figures_are_closed() -> Iterator[None]:
    """pyplot warns when over 20 figures are open, which would fail whichever test came next."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(autouse=True)
def _import_path_is_restored(monkeypatch: pytest.MonkeyPatch) -> None:
    """Loading a model adds its folder to the path, where it could hide a later test's module."""
    monkeypatch.setattr(sys, "path", list(sys.path))
