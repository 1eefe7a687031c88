"""A user's function as code: loading it by name, its fingerprint, and sending it to a worker."""

import ast
import contextlib
import dis
import functools
import hashlib
import importlib
import inspect
import linecache
import os
import sys
import sysconfig
import textwrap
import threading
import traceback
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cloudpickle

from gridscan._errors import InputError, ModelError

_PACKAGE = str(Path(__file__).parent.parent) + os.sep
_STANDARD_LIBRARY = sysconfig.get_path("stdlib") + os.sep
_PICKLING = threading.Lock()  # cloudpickle has one list of the modules that travel as code


def load(name: str) -> Any:
    """What `file.py:name` or `module:name` stands for. This runs the file."""
    place, _, attribute = name.rpartition(":")
    is_a_file = place.endswith(".py")
    path = Path(place).expanduser()
    if is_a_file and not path.is_file():
        raise InputError(f"the model's file {place} does not exist")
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
        own = [n for n, each in vars(module).items() if _module_of(each) is module and n[0] != "_"]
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
        if not frame.filename.startswith((_PACKAGE, "<frozen"))
    ]
    cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    found = ModelError(f"{what}: {cause}")
    found.users_traceback = "".join(traceback.format_list(frames))
    return found


def innermost(function: Any) -> Any:
    """The function or object inside any partials and decorators."""
    function = inspect.unwrap(function)
    return innermost(function.func) if isinstance(function, functools.partial) else function


def source_text(function: Any) -> str:
    """Of the function and of the user's own code that it names, for people to read."""
    texts = (_source_of(part) for part in _parts(function) if _is_code(part))
    return "\n".join(dict.fromkeys(filter(None, texts)))


def fingerprint(function: Any) -> str:
    """Of that code and of the numbers bound into it, whatever its comments and its file."""
    texts = map(_normal_form, _parts(function))
    return hashlib.sha256("\n".join(filter(None, texts)).encode()).hexdigest()


def pickled(function: Any) -> bytes:
    """With the user's own modules as code, so that a worker does not need their files."""
    modules = {_module_of(part) for part in _parts(function) if _is_code(part)}
    modules |= {part for part in _parts(function) if isinstance(part, types.ModuleType)}
    with _PICKLING, contextlib.ExitStack() as restore:
        for module in filter(None, modules):
            is_new = module.__name__ not in cloudpickle.list_registry_pickle_by_value()
            if is_new and module.__name__ in sys.modules:
                cloudpickle.register_pickle_by_value(module)
                restore.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(function)


def _is_code(part: Any) -> bool:
    return isinstance(part, types.FunctionType | type)


def _module_of(part: Any) -> types.ModuleType | None:
    name = getattr(part, "__module__", None) if callable(part) else None
    return sys.modules.get(name) if isinstance(name, str) else None


def _parts(function: Any) -> list[Any]:
    """The user's functions, classes and modules that it names, and the numbers bound into them."""
    home = _module_of(innermost(function))
    parts: list[Any] = []
    seen: dict[Any, Any] = {}  # which keeps the objects alive, so that no id is used again

    def is_the_users(module: types.ModuleType | None) -> bool:
        """Libraries are left out, but for the one that the model itself is in."""
        if module is None or module.__name__ == "__main__":
            return True
        file = getattr(module, "__file__", None) or _STANDARD_LIBRARY
        is_installed = "-packages" in file or file.startswith(_STANDARD_LIBRARY)
        return not file.startswith(_PACKAGE) and (module is home or not is_installed)

    def visit(part: Any, names: tuple[str, ...] = ()) -> None:
        if isinstance(part, int | float | complex) and not isinstance(part, bool):
            parts.append(part)
        elif isinstance(part, tuple):
            for each in part:
                visit(each)
        elif isinstance(part, types.ModuleType):
            if is_the_users(part) and (id(part), names) not in seen:
                seen[id(part), names] = part
                parts.append(part)
                visit_named(vars(part), names)
        elif id(part) not in seen:
            seen[id(part)] = part
            if _is_code(part) and is_the_users(_module_of(part)):
                parts.append(part)
                visit_inside(part)
            elif not _is_code(part) and is_the_users(_module_of(type(part))):
                visit(type(part))
            if not isinstance(part, type):
                visit(tuple(_wrapped_in(part)))

    def visit_named(namespace: dict[str, Any], names: tuple[str, ...]) -> None:
        # Global numbers are left to the check of the model's outputs, since some are counters.
        for name in names:
            if not isinstance(each := namespace.get(name), int | float | complex | tuple):
                visit(each, names)

    def visit_inside(part: Any) -> None:
        if isinstance(part, type):
            visit(tuple(each for each in vars(part).values() if callable(each)))
            return
        codes = list(_with_nested(part.__code__))
        names = tuple(dict.fromkeys(name for code in codes for name in code.co_names))
        visit_named(part.__globals__, names)
        visit((*(part.__defaults__ or ()), *(part.__kwdefaults__ or {}).values()))
        instructions = (each for code in codes for each in dis.get_instructions(code))
        assigned = {each.argval for each in instructions if each.opname == "STORE_DEREF"}
        for name, cell in zip(part.__code__.co_freevars, part.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # the cell is empty
                visit(None if name in assigned else cell.cell_contents, names)

    visit(function)
    return parts


def _wrapped_in(part: Any) -> Iterator[Any]:
    if isinstance(part, functools.partial):
        yield from (part.func, *part.args, *part.keywords.values())
    elif isinstance(part, types.MethodType):
        yield from (part.__func__, part.__self__)
    elif callable(part) and hasattr(part, "__wrapped__"):
        yield part.__wrapped__


def _with_nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _with_nested(constant)


def _source_of(part: Any) -> str:
    try:
        own = part if isinstance(part, type) else part.__code__  # and not what it wraps
        return textwrap.dedent(inspect.getsource(own))
    except (OSError, TypeError, SyntaxError):  # as for a function typed at a prompt
        return ""


def _normal_form(part: Any) -> str:
    if isinstance(part, types.ModuleType | type):  # their functions are parts of their own
        return ""
    if not _is_code(part):
        return f"{part:.12g}"  # another CPU may have rounded it otherwise
    # The source of a lambda is the whole line that it stands in.
    if part.__name__ != "<lambda>" and (text := _source_of(part)):
        with contextlib.suppress(SyntaxError):
            return ast.unparse(ast.parse(text))
    plain = int | float | complex | str
    codes = _with_nested(part.__code__)
    return repr(
        [(c.co_code, c.co_names, [k for k in c.co_consts if isinstance(k, plain)]) for c in codes]
    )
