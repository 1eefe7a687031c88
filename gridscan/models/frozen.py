"""Pickling a model with all of the user's own code and data, so that it can be copied.

cloudpickle takes care of classes and of most objects. Functions and modules are pickled here,
because its copies of them no longer share their closures, or the globals of their module.
"""

import builtins
import contextlib
import dis
import functools
import importlib.util
import io
import marshal
import random
import sys
import threading
import types
import uuid
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import cloudpickle
import numpy as np
import xarray as xr
from numba.core.serialize import ReduceMixin

from gridscan.models.own_files import import_name, is_installed, is_the_users

_OF_A_FUNCTION = (
    "__name__", "__qualname__", "__module__", "__doc__", "__defaults__", "__kwdefaults__",
    "__dict__",
)  # fmt: skip
_OF_A_MODULE = ("__name__", "__package__", "__file__")
_ON_A_GLOBAL = ("LOAD_GLOBAL", "STORE_GLOBAL", "DELETE_GLOBAL", "LOAD_NAME")
_ON_AN_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD", "STORE_ATTR")
# A library's own state, which a function like `numpy.random.seed` must still reach.
_SHARED_GENERATORS = ((np.random.mtrand, "_rand"), (random, "_inst"))
_CachedFunction = type(functools.cache(print))
_ONE_PICKLER = threading.RLock()  # cloudpickle has one list of the modules that travel as code


@dataclass(eq=False)
class Namespace:
    """Stands for one of the user's modules. Its copy gets only the globals that are used."""

    variables: dict[str, Any]


class Global(NamedTuple):
    namespace: Namespace
    name: str
    value: Any


@dataclass
class Uses:
    """What a function or a module needs from outside itself."""

    globals: list[Global] = field(default_factory=list)
    # The user's modules that it imports as it runs, by the arguments of `__import__`.
    imports: dict[tuple[Any, ...], Any] = field(default_factory=dict)
    submodules: list[types.ModuleType] = field(default_factory=list)  # which workers must import


class Freezer(cloudpickle.Pickler):
    """Pickles libraries by name, and all else by value. Use it as a context."""

    def __init__(self, home: str) -> None:
        super().__init__(file := io.BytesIO())
        self._file, self._home = file, home
        self._namespaces: dict[int, Namespace] = {}
        self._until_done = contextlib.ExitStack()

    def __enter__(self) -> "Freezer":
        self._until_done.enter_context(_ONE_PICKLER)
        return self

    def __exit__(self, *error: Any) -> None:
        self._until_done.close()

    def pickled(self, model: Any) -> bytes:
        self.dump(model)
        return self._file.getvalue()

    def reducer_override(self, part: Any) -> Any:
        if isinstance(part, types.FunctionType):
            return NotImplemented if self.is_importable(part) else self._function(part)
        if isinstance(part, types.ModuleType):
            by_name = importlib.import_module, (import_name(part),)
            return self._whole_module(part) if self.is_own(part) else by_name
        if isinstance(part, Namespace):
            return _new_module, ({name: part.variables.get(name) for name in _OF_A_MODULE},)
        if isinstance(part, types.CodeType):  # with its file's name, for tracebacks
            return marshal.loads, (marshal.dumps(part),)
        if isinstance(part, types.CellType):
            return _new_cell, (), contents_of(part), None, None, _fill_cell
        if isinstance(part, TypeVar):  # to which cloudpickle would give a random id
            return TypeVar, (part.__name__,)
        for module, name in _SHARED_GENERATORS:
            if part is getattr(module, name):
                return getattr, (module, name)
        self._send_by_value(part.__module__ if isinstance(part, type) else type(part).__module__)
        if isinstance(part, type):
            return self._class(part)
        return self._with_an_empty_cache(part)

    def is_own(self, module: types.ModuleType) -> bool:
        return is_the_users(module, self._home)

    def is_importable(self, part: Any) -> bool:
        """Whether a library has this function or class under its name."""
        found: Any = sys.modules.get(part.__module__)
        if not isinstance(found, types.ModuleType) or self.is_own(found):
            return False
        for name in getattr(part, "__qualname__", "").split("."):
            found = getattr(found, name, None)
        return found is part

    def _send_by_value(self, name: str) -> None:
        module = sys.modules.get(name)
        if not isinstance(module, types.ModuleType) or module.__name__ != name:
            return
        if name not in cloudpickle.list_registry_pickle_by_value() and self.is_own(module):
            cloudpickle.register_pickle_by_value(module)
            self._until_done.callback(cloudpickle.unregister_pickle_by_value, module)

    def _class(self, part: type) -> Any:
        reduced = super().reducer_override(part)
        if reduced is NotImplemented or len(reduced) == 2:  # it goes by name
            return reduced
        # Given its tracking id, cloudpickle would load the copy's methods into the original class.
        build, (*definition, _tracking_id, extra), *state = reduced
        return build, (*definition, None, extra), *state

    def _with_an_empty_cache(self, part: Any) -> Any:
        """Wrappers that remember earlier calls, and datasets that are read only on demand."""
        if isinstance(part, _CachedFunction) and not self.is_importable(part):
            return _cached, (part.__wrapped__, part.cache_parameters())
        if isinstance(part, functools.cached_property):
            return type(part), (part.func,), {"attrname": part.attrname}
        if isinstance(part, weakref.WeakKeyDictionary):  # as in functools.singledispatch
            return type(part), (dict(part),)
        if isinstance(part, np.vectorize):
            return object.__new__, (type(part),), vars(part) | {"_ufunc": {}, "_doc": None}
        if isinstance(part, ReduceMixin) and not self.is_importable(part):
            # Under its own id it would load as the original. The copies share one compilation.
            state = part._reduce_states()
            state |= {"uuid": RandomId(uuid.uuid4().hex)} if "uuid" in state else {}
            return _numba_function, (part._reduce_class(), state)
        if isinstance(part, xr.Dataset):
            return xr.Dataset, (_loaded(part.data_vars), _loaded(part.coords), part.attrs)
        if isinstance(part, xr.DataArray):
            values, coords = part.values, _loaded(part.coords)
            return xr.DataArray, (values, coords, part.dims, part.name, part.attrs)
        return NotImplemented

    def _function(self, function: types.FunctionType) -> Any:
        namespace = self._namespace_of(function.__globals__)
        attributes = {name: getattr(function, name) for name in _OF_A_FUNCTION}
        definition = (function.__code__, namespace, function.__closure__)
        return _new_function, definition, (attributes, self.uses_of(function)), None, None, _fill

    def _whole_module(self, module: types.ModuleType) -> Any:
        namespace = self._namespace_of(vars(module))
        return _itself, (namespace,), ({}, Uses(all_globals(namespace))), None, None, _fill

    def is_of_a_library(self, function: types.FunctionType) -> bool:
        return not isinstance(self._namespace_of(function.__globals__), Namespace)

    def _namespace_of(self, variables: dict[str, Any]) -> Any:
        """A library's module stands for itself."""
        module = sys.modules.get(variables.get("__name__", ""))
        if module is not None and vars(module) is variables and not self.is_own(module):
            return module
        return self._namespaces.setdefault(id(variables), Namespace(variables))

    def uses_of(self, function: types.FunctionType) -> Uses:
        namespace, uses = self._namespace_of(function.__globals__), Uses()
        if not isinstance(namespace, Namespace):
            return uses
        for code in with_nested(function.__code__):
            steps = [each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"]
            for at, step in enumerate(steps):
                if step.opname == "IMPORT_NAME":
                    level, names = (each.argval for each in steps[at - 2 : at])
                    self._note_import(uses, function.__globals__, step.argval, names, level)
                elif step.opname in _ON_A_GLOBAL and step.argval == "globals":
                    uses.globals += all_globals(namespace)
                elif step.opname in _ON_A_GLOBAL:
                    self._note_global(uses, namespace, step.argval, _attributes_after(steps, at))
        return uses

    def _note_global(
        self, uses: Uses, namespace: Namespace, name: str, attributes: list[str]
    ) -> None:
        """Of `module.attribute`, only that attribute is needed and not the whole module."""
        if name not in namespace.variables or name in _OF_A_MODULE:
            return
        value = namespace.variables[name]
        if isinstance(value, types.ModuleType) and attributes and attributes[0] != "__dict__":
            if self.is_own(value):
                value = self._namespace_of(vars(value))
                self._note_global(uses, value, attributes[0], attributes[1:])
            else:
                uses.submodules += _submodules_of(value, attributes)
        uses.globals.append(Global(namespace, name, value))

    def _note_import(
        self, uses: Uses, importer: dict[str, Any], name: str, names: Any, level: int
    ) -> None:
        try:
            if not level and not self._may_be_own(name.partition(".")[0]):
                return
            module = __import__(name, importer, None, names, level)
        except ImportError:  # the model will meet it, or may not need this import
            return
        if not self.is_own(module):
            return
        namespace = self._namespace_of(vars(module))
        uses.imports[name, names, level] = namespace if names else module
        for each in names or ():
            self._note_global(uses, namespace, each, [])

    def _may_be_own(self, package: str) -> bool:
        """Without importing a library, which could take long."""
        if package in sys.modules or package == self._home:
            return True
        spec = importlib.util.find_spec(package)
        return spec is not None and not is_installed(spec.origin or "")


class RandomId(str):
    """Text that is no part of a model's content."""


def with_nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from with_nested(constant)


def contents_of(cell: types.CellType) -> list[Any]:
    try:
        return [cell.cell_contents]
    except ValueError:  # it is empty
        return []


def all_globals(namespace: Namespace) -> list[Global]:
    names = sorted(name for name in namespace.variables if not name.startswith("__"))
    return [Global(namespace, name, namespace.variables[name]) for name in names]


def _attributes_after(steps: list[dis.Instruction], at: int) -> list[str]:
    """Those of `name.first.second`, if the step at that position loads the name."""
    names = []
    for step in steps[at + 1 :]:
        if step.opname not in _ON_AN_ATTRIBUTE:
            break
        names.append(step.argval)
    return names


def _submodules_of(module: types.ModuleType, attributes: list[str]) -> Iterator[types.ModuleType]:
    name = module.__name__
    for attribute in attributes:
        name += f".{attribute}"
        if name in sys.modules:
            yield sys.modules[name]


def _loaded(arrays: Any) -> dict[Any, Any]:
    return {name: (each.dims, each.values, each.attrs) for name, each in arrays.items()}


# The functions below make a copy, when a pickle is loaded.


class _Importer(dict[tuple[Any, ...], Any]):
    """The `__import__` of a copy, which finds the user's modules among the copies."""

    def __call__(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> Any:
        copied = self.get((name, tuple(fromlist) if fromlist else None, level))
        return copied or __import__(name, globals, locals, fromlist, level)


def _new_module(attributes: dict[str, Any]) -> types.ModuleType:
    module = types.ModuleType(attributes["__name__"] or "model")
    vars(module).update(attributes, __builtins__=vars(builtins) | {"__import__": _Importer()})
    return module


def _new_function(code: types.CodeType, module: types.ModuleType, closure: Any) -> Any:
    return types.FunctionType(code, vars(module), closure=closure)


def _fill(part: Any, state: tuple[dict[str, Any], Uses]) -> None:
    attributes, uses = state
    for name, value in attributes.items():
        setattr(part, name, value)
    for module, name, value in uses.globals:
        setattr(module, name, value)
    if uses.imports:
        part.__builtins__["__import__"].update(uses.imports)


def _new_cell() -> types.CellType:
    return types.CellType()


def _fill_cell(cell: types.CellType, contents: list[Any]) -> None:
    if contents:
        cell.cell_contents = contents[0]


def _itself(module: types.ModuleType) -> types.ModuleType:
    return module


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _numba_function(kind: Any, state: dict[str, Any]) -> Any:
    return kind._rebuild(**state)
