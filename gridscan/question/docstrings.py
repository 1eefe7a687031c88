"""Writing out the declared keywords of a public function, in its signature and its docstring."""

import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

from gridscan.question.keywords import SHARED, group_of
from gridscan.question.options import OPTIONS, Parameter

Function = TypeVar("Function", bound=Callable[..., Any])
_PASSAGES = {
    "{Raises}": "Raises\n------\nInputError\n"
    "    If an argument is invalid, or if two options do not go together.",
    "{Raises on disk}": "Raises\n------\nInputError\n"
    "    If an argument is invalid, or if the output exists and cannot be resumed.",
    "{Returns axes}": "Returns\n-------\nmatplotlib.axes.Axes or numpy.ndarray\n"
    "    The Axes, or an array of them if there are several panels.\n\nRaises\n------\nInputError\n"
    "    If the dataset lacks the variable, an axis in `at`, or anything left to draw.",
    "{Warns}": "Warns\n-----\nRuntimeWarning\n"
    "    Once, if some numbers belong to no state or are out of range. The results there are NaN.",
}
_PARAMETERS = re.compile(r"(?s)(?:Parameters\n-+\n(.*?)\n\n)?(?=Returns\n)")


def public(**own: Parameter) -> Callable[[Function], Function]:
    """Spell out a function's keywords, and explain each parameter that its docstring does not."""

    def decorate(function: Function) -> Function:
        signature, group = inspect.signature(function), group_of(function)
        parameters = [each for each in signature.parameters.values() if each.name != "options"]
        for name, each in group.items():
            kind = inspect.Parameter.KEYWORD_ONLY
            parameters += [
                inspect.Parameter(name, kind, default=each.default, annotation=each.kind)
            ]
        names = frozenset(each.name for each in parameters)

        @functools.wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            if keywords and not names.issuperset(keywords):
                unknown = min(keywords.keys() - names)
                raise TypeError(f"{function.__name__}() got an unexpected keyword {unknown!r}")
            return function(*arguments, **keywords)

        checked.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        checked.__doc__ = _docstring(function, parameters, SHARED | OPTIONS | group | own)
        return cast(Function, checked)

    return decorate


def _docstring(
    function: Any, parameters: list[inspect.Parameter], declared: Mapping[str, Parameter]
) -> str:
    def section(written: re.Match[str]) -> str:
        own = {each.split()[0]: each for each in re.findall(r"\w.*(?:\n .*)*", written[1] or "")}
        named = [each for each in parameters if each.name not in ("self", "cls")]
        entries = (own.get(each.name) or _entry(each, declared[each.name]) for each in named)
        return "\n".join(["Parameters", "----------", *entries, "", ""])

    text = inspect.getdoc(function) or ""
    for mark, passage in _PASSAGES.items():
        text = text.replace(mark, passage)
    return _PARAMETERS.sub(section, text, count=1) + "\n"


def _entry(parameter: inspect.Parameter, declared: Parameter) -> str:
    head, text = f"{parameter.name} : {declared.kind}", declared.help
    if parameter.default is None:
        head += ", optional"
        text += f" If not given: {declared.usual}." if declared.usual else ""
    elif parameter.default is not parameter.empty:
        head += f", default {parameter.default!r}".replace("'", '"')
    return f"{head}\n{textwrap.indent(textwrap.fill(text, 84), '    ')}"
