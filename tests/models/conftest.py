import importlib
import sys
import textwrap
from pathlib import Path

import pytest


@pytest.fixture
def project(tmp_path, monkeypatch):
    """Write modules into an empty working folder, and import the first of them afresh."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name, module in list(sys.modules.items()):
            if str(vars(module).get("__file__") if module else "").startswith(str(tmp_path)):
                del sys.modules[name]

    def load(**modules):
        forget()
        for name, text in modules.items():
            Path(f"{name}.py").write_text(textwrap.dedent(text))
        importlib.invalidate_caches()
        return importlib.import_module(next(iter(modules)))

    yield load
    forget()
