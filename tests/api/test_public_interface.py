"""Every public function says what it takes, in its types and in its docstring."""

import inspect
import operator
import re

import pytest
from numpydoc.validate import validate

import gridscan as gs

FUNCTIONS = [name for name in gs.__all__ if inspect.isfunction(getattr(gs, name))]
OF_NOISE = [f"Noise.{name}" for name in ("from_rates", "from_state", "from_channels", "evaluate")]
CALLABLES = [*FUNCTIONS, "Grid", "Sweep", "Noise", *OF_NOISE]
CALLABLES += [f"channels.{name}" for name in gs.channels.__all__]
DOCUMENTED = [*CALLABLES, "Grid.cube"]
# No function needs an extended summary or a See Also, and a summary starts on the first line.
NOT_REQUIRED = {"ES01", "SA01", "GL01"}


@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_docstring_explains_every_parameter(name):
    errors = validate(f"gridscan.{name}")["errors"]
    assert [error for error in errors if error[0] not in NOT_REQUIRED] == []


@pytest.mark.parametrize("name", CALLABLES)
def test_no_parameter_is_untyped_or_any(name):
    signature = inspect.signature(operator.attrgetter(name)(gs))
    annotations = [each.annotation for name, each in signature.parameters.items() if name != "self"]
    for annotation in [*annotations, signature.return_annotation]:
        assert isinstance(annotation, str) and not re.search(r"\b(Any|object)\b(?!\])", annotation)


def test_the_public_names_are_all_there_before_they_are_used():
    assert len(FUNCTIONS) >= 28 and set(gs.__all__) <= set(dir(gs))
    assert {"Grid", "InputError", "IncompleteError", "__version__"} <= set(gs.__all__)
