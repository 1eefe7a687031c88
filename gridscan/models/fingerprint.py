"""A digest of all that a frozen model holds, and one for each of its named parts.

Code is reduced to what runs, whatever its file, layout and docstrings.
"""

import bisect
import collections
import dis
import functools
import hashlib
import inspect
import re
import sys
import types
from collections.abc import Iterable, Mapping
from types import CodeType
from typing import Any, NamedTuple

import numba
import numpy as np

from gridscan._errors import ModelError
from gridscan.models.frozen import Freezer, Global, Namespace, RandomId, contents_of

PYTHON = "the version of Python"
PYTHON_VERSION = "{}.{}".format(*sys.version_info)

_PLAIN = (type(None), bool, int, str, bytes, type(...), range)
# These say where code stands and what it is for, or are kept by Python for itself.
_NOT_CONTENT = {
    "__doc__", "__module__", "__qualname__", "__firstlineno__", "__static_attributes__",
    "__slotnames__", "__annotations__", "__annotations_cache__", "__annotate__",
}  # fmt: skip
_PROTOCOL = 4
_MOST_BITS, _FEWEST_BITS = 40, 26  # of a double's 53
_VALUES_AT_ONCE = 1 << 20

# The compiler adds or leaves these out by the line breaks, and by where an import stands.
_WITHOUT_EFFECT = ("NOP", "EXTENDED_ARG", "PUSH_NULL")
_NOTES_IN_A_CLASS = ("__doc__", "__firstlineno__")
_JUMPS = {*dis.hasjrel, *dis.hasjabs}
_STARRED = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS


class Fingerprint(NamedTuple):
    digests: dict[str, str]  # by the name of each part, such as "the variable TABLE"
    functions: list[types.FunctionType]  # the user's own


def digest_of(*texts: Any) -> str:
    return hashlib.sha256(repr(texts).encode(errors="backslashreplace")).hexdigest()


def contents_of_model(model: Any, name: str, freezer: Freezer) -> Fingerprint:
    """Raises an error that names any part which cannot be pickled."""
    walk = _Walk(freezer)
    walk.named_part("what is bound to it", None, model)
    while walk.waiting:
        walk.place, number, content = walk.waiting.popleft()
        try:
            walk.parts[walk.place].append(digest_of(number, walk.digest(content)))
        except Exception as error:  # any object may refuse in its own way
            raise ModelError(
                f"{name} cannot be copied, because of {walk.place}: {error}. Make or "
                "open that inside a function, which may be under functools.cache, or keep only its "
                "values. Every thread has a copy of its own, so a model needs no lock"
            ) from None
    digests = {place: digest_of(sorted(each))[:16] for place, each in walk.parts.items()}
    return Fingerprint(digests | {PYTHON: PYTHON_VERSION}, walk.functions)


class _Walk:
    """Goes through a model as the `Freezer` will.

    A function, class or variable is a part of its own. Whatever uses it holds only its name, so
    that an edit changes the digest of just that part.
    """

    def __init__(self, freezer: Freezer) -> None:
        self.freezer, self.place = freezer, ""
        self.waiting: collections.deque[tuple[str, int, Any]] = collections.deque()
        self.parts: dict[str, list[str]] = collections.defaultdict(list)
        self.functions: list[types.FunctionType] = []
        self._names: dict[Any, str] = {}
        self._namesakes: collections.Counter[str] = collections.Counter()
        self._known: dict[int, tuple[Any, str]] = {}  # with the object, so that its id stays taken

    def named_part(self, place: str, identity: Any, content: Any) -> str:
        if identity not in self._names:
            self._namesakes[place] += 1
            self._names[identity] = f"{place} {self._namesakes[place]}"
            self.waiting.append((place, self._namesakes[place], content))
        return self._names[identity]

    def digest(self, part: Any) -> str:
        if type(part) in _PLAIN or isinstance(part, np.dtype | numba.types.Type):
            return repr(part)
        if type(part) in (float, complex):
            return _digest_of_numbers(np.array(part))
        if isinstance(part, RandomId | Namespace):
            return ""
        if id(part) not in self._known:
            self._known[id(part)] = part, f"within itself, in a {type(part).__name__}"
            self._known[id(part)] = part, digest_of(type(part).__name__, self._content(part))
        return self._known[id(part)][1]

    def _each(self, parts: Iterable[Any]) -> list[str]:
        return [self.digest(each) for each in parts]

    def _content(self, part: Any) -> Any:
        kind = type(part)
        if kind in (list, tuple):
            are_floats = all(type(each) is float for each in part)
            return _digest_of_numbers(np.array(part)) if are_floats else self._each(part)
        if kind in (set, frozenset):
            return sorted(self._each(part))
        if kind is dict:
            return self._each(item for item in part.items() if not _is_a_note(item[0]))
        if kind is np.ndarray or isinstance(part, np.memmap | np.generic):
            array = np.asarray(part)
            values = self.digest(array.tolist()) if array.dtype.hasobject else None
            return array.dtype, array.shape, values or _digest_of_numbers(array)
        if kind is Global:
            identity = part.namespace, part.name, id(part.value)
            return self.named_part(f"the variable {part.name}", identity, part.value)
        if kind is types.CodeType:
            return what_runs(part)
        if kind is property:
            return self._each([part.fget, part.fset, part.fdel])
        if kind is types.FunctionType and not self.freezer.is_importable(part):
            return self._function(part)
        if kind is functools.partial:
            return self._each([part.func, part.args]), self._members("the keyword ", part.keywords)
        if kind.__module__.startswith("scipy.") and hasattr(part, "_eval_args"):
            return self._each([part._eval_args, part.ext])  # a spline's other arrays hold garbage
        return self._as_pickled(part)

    def _function(self, function: types.FunctionType) -> str:
        """What a library made, such as a decorator's wrapper, goes by the name of its holder."""
        is_own = not self.freezer.is_of_a_library(function)
        self.functions += [function] if is_own else []

        def part(place: str, identity: Any, content: Any) -> str:
            return self.named_part(place if is_own else self.place, id(identity), content)

        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        closure = [part(f"the variable {name}", cell, contents_of(cell)) for name, cell in cells]
        uses = self.freezer.uses_of(function)
        code = [function.__code__, function.__defaults__, function.__kwdefaults__, vars(function)]
        content = [*code, closure, uses.globals, uses.imports]
        return part(f"the function {_short_name(function)}", function, content)

    def _as_pickled(self, part: Any) -> Any:
        reduced = self.freezer.reducer_override(part)
        if reduced is NotImplemented:
            if isinstance(part, type | types.FunctionType):
                return part.__module__.partition(".")[0], part.__qualname__
            own_way = self.freezer.dispatch_table.get(type(part))
            reduced = own_way(part) if own_way else part.__reduce_ex__(_PROTOCOL)
        if isinstance(reduced, str):  # the name under which a library has it
            return reduced
        build, arguments, state, items, pairs = (*reduced, None, None, None)[:5]
        if isinstance(part, type) and state is not None:
            return self.named_part(f"the class {_short_name(part)}", id(part), [arguments, state])
        if type(state) is dict and not self.freezer.is_importable(type(part)):
            state = self._members(f"the attribute {type(part).__name__}.", state)
        return self._each([build, arguments, state, list(items or ()), list(pairs or ())])

    def _members(self, prefix: str, members: Mapping[str, Any]) -> dict[str, str]:
        """Each counts toward what holds it, and is also named by itself."""
        outer, digests = self.place, {}
        for name in (name for name in members if not _is_a_note(name)):
            self.place = f"{prefix}{name}"
            digests[name] = self.digest(members[name])
            self.parts[f"{prefix}{name}"].append(digests[name])
        self.place = outer
        return digests


def _is_a_note(key: Any) -> bool:
    return type(key) is str and key in _NOT_CONTENT


def _short_name(part: Any) -> str:
    return part.__qualname__.rpartition("<locals>.")[2]


def _digest_of_numbers(array: np.ndarray) -> str:
    """Rounded, since a table that is computed on import may differ between CPUs in its last digit.

    The more entries it has, the likelier it is that one lies on an edge of the rounding. So a
    single number keeps twelve digits, and a large table eight.
    """
    digest, bits = hashlib.sha256(), max(_MOST_BITS - array.size.bit_length(), _FEWEST_BITS)
    flat = array.ravel()
    for start in range(0, flat.size, _VALUES_AT_ONCE):
        values = flat[start : start + _VALUES_AT_ONCE]
        if values.dtype.kind in "fc":
            doubles = values.astype(complex if values.dtype.kind == "c" else float).view(float)
            fraction, exponent = np.frexp(doubles)
            with np.errstate(over="ignore"):
                rounded = np.ldexp(np.round(fraction * 2.0**bits), exponent - bits)
            values = np.where(np.isnan(doubles), np.nan, rounded + 0.0)
        digest.update(values.tobytes())
    return digest.hexdigest()


def what_runs(code: CodeType) -> str:
    bytecode: Any = dis.Bytecode(code)
    steps: list[tuple[int, str, Any]] = []
    for each in bytecode:
        if each.opname == "STORE_NAME" and each.argval in _NOTES_IN_A_CLASS:
            steps.pop()
        elif each.opname not in _WITHOUT_EFFECT:
            steps += [(each.offset, *step) for step in _in_plain_form(each, code)]
    offsets = [offset for offset, _, _ in steps]

    def position(offset: int) -> int:
        return bisect.bisect_left(offsets, offset)

    program = [
        (name, position(argument) if dis.opmap[name] in _JUMPS else argument)
        for _, name, argument in steps
    ]
    handlers = [[*map(position, entry[:3]), *entry[3:]] for entry in bytecode.exception_entries]
    counts = (code.co_posonlyargcount, code.co_argcount, code.co_kwonlyargcount)
    return repr((counts, code.co_flags & _STARRED, code.co_varnames, program, handlers))


def _in_plain_form(step: dis.Instruction, code: CodeType) -> list[tuple[str, Any]]:
    if step.opcode in dis.hasconst and step.arg is not None:
        return [(step.opname, _constant(code.co_consts[step.arg]))]
    if step.opcode in dis.haslocal and isinstance(step.argval, tuple):  # two that share a line
        return list(zip(re.findall("[A-Z]+_FAST", step.opname), step.argval, strict=True))
    name = step.opname.replace("LOAD_METHOD", "LOAD_ATTR").removesuffix("_BORROW")
    is_plain = isinstance(step.argval, str) or step.opcode in _JUMPS
    return [(name, step.argval if is_plain else step.arg)]


def _constant(value: Any) -> Any:
    if isinstance(value, CodeType):
        return what_runs(value)
    if isinstance(value, frozenset):  # whose order differs between processes
        return sorted(map(repr, value))
    return value
