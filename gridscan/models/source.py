"""A model's source: loading it by name, its text for people to read, and its tracebacks."""

import ast
import functools
import hashlib
import importlib
import inspect
import linecache
import os
import sys
import textwrap
import traceback
import types
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gridscan._errors import InputError, ModelError
from gridscan.models.fingerprint import what_runs
from gridscan.models.frozen import with_nested
from gridscan.models.own_files import PACKAGE

_Definition = ast.FunctionDef | ast.Lambda


def load(name: str) -> Any:
    """What `file.py:name` or `module:name` stands for. This runs the file."""
    place, _, attribute = name.rpartition(":")
    is_a_file = place.endswith(".py")
    path = Path(place).expanduser()
    if is_a_file and not path.is_file():
        raise InputError(f"the file {place} does not exist")
    if not is_a_file and not all(part.isidentifier() for part in place.split(".")):
        raise InputError(f"{place!r} is neither a file that ends in .py nor the name of a module")
    # So that it finds the files beside it, but cannot hide a library that gridscan needs.
    if (folder := str(path.resolve().parent if is_a_file else Path.cwd())) not in sys.path:
        sys.path.append(folder)
    importlib.invalidate_caches()
    try:
        module = _run_file(path.resolve()) if is_a_file else importlib.import_module(place)
    except (Exception, SystemExit) as error:
        raise failure(f"cannot load {place}", error) from error
    try:
        return functools.reduce(getattr, attribute.split("."), module)
    except AttributeError:
        own = [
            name
            for name, each in vars(module).items()
            if callable(each) and getattr(each, "__module__", "") == module.__name__
        ]
        raise InputError(
            f"{place} has no {attribute!r}; it defines {', '.join(own) or 'no function'}"
        ) from None


def _run_file(path: Path) -> types.ModuleType:
    """Not by `import`, whose cache can miss a quick edit, and which could replace a library."""
    module = types.ModuleType(f"model_{hashlib.sha256(os.fsencode(path)).hexdigest()[:12]}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    linecache.cache.pop(str(path), None)
    exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
    return module


def failure(what: str, error: BaseException) -> ModelError:
    """With the frames of the user's own code, as text that survives the way back from a worker."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((PACKAGE, "<frozen"))
    ]
    cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    found = ModelError(f"{what}: {cause}")
    found.users_traceback = "".join(traceback.format_list(frames))
    return found


def innermost(function: Any) -> Any:
    """The function or object inside any partials and decorators."""
    function = inspect.unwrap(function)
    return innermost(function.func) if isinstance(function, functools.partial) else function


def text_of(functions: Iterable[types.FunctionType]) -> str:
    """Of those whose files still hold the code that runs."""
    return "\n".join(dict.fromkeys(filter(None, map(_text_of, functions))))


def _text_of(function: types.FunctionType) -> str:
    code = function.__code__
    linecache.checkcache(code.co_filename)
    file_text = "".join(linecache.getlines(code.co_filename, function.__globals__))
    for written, definition in _definitions_in(file_text).get(code.co_name, ()):
        if what_runs(written) == what_runs(code) and _has_the_defaults(function, definition):
            text = ast.get_source_segment(file_text, definition, padded=True)
            return textwrap.dedent(text or "") + "\n"
    return ""


@functools.lru_cache(maxsize=16)
def _definitions_in(text: str) -> dict[str, list[tuple[types.CodeType, _Definition]]]:
    """By name, the code of each function in a file, with its syntax."""
    try:
        with warnings.catch_warnings(action="ignore", category=SyntaxWarning):
            tree = ast.parse(text)
            codes = list(with_nested(compile(tree, "", "exec", dont_inherit=True)))
    except (SyntaxError, ValueError):
        return {}
    by_line: dict[tuple[str, int], list[_Definition]] = {}
    for node in ast.walk(tree):
        if isinstance(node, _Definition):
            first_line = min(each.lineno for each in (node, *getattr(node, "decorator_list", ())))
            by_line.setdefault((getattr(node, "name", "<lambda>"), first_line), []).append(node)
    definitions: dict[str, list[tuple[types.CodeType, _Definition]]] = {}
    for code in codes:
        nodes = by_line.get((code.co_name, code.co_firstlineno), [])
        if len(nodes) == 1:  # two lambdas in one line cannot be told apart
            definitions.setdefault(code.co_name, []).append((code, nodes[0]))
    return definitions


def _has_the_defaults(function: types.FunctionType, definition: _Definition) -> bool:
    """They are no part of its code. One that is written as a name tells no value."""
    written = [*definition.args.defaults, *filter(None, definition.args.kw_defaults)]
    actual = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    try:
        return all(
            isinstance(node, ast.Name | ast.Attribute)
            or repr(ast.literal_eval(node)) == repr(value)
            for node, value in zip(written, actual, strict=True)
        )
    except ValueError:  # it is a formula, or their numbers differ
        return False
