"""What a scan loads."""

import pytest

from tests.processes import python

LOADED = """
import sys, gridscan
gridscan.scan(gridscan.Grid.cube(5)).compute()
for name, module in sys.modules.items():
    if name.startswith("gridscan."):
        print(name, hasattr(module, "__path__"))
"""


@pytest.mark.slow
def test_a_default_scan_loads_only_the_core():
    is_package = dict(line.split() for line in python(LOADED).splitlines())
    assert "gridscan.paper.b_step" in is_package
    assert list(is_package.values()).count("False") <= 70
    assert not {"gridscan.links", "gridscan.lab", "gridscan.figures"} & is_package.keys()
