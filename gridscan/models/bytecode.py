"""Code reduced to what runs, whatever its file, layout and docstrings."""

import bisect
import dis
import inspect
import re
from types import CodeType
from typing import Any

# The compiler adds or leaves these out by the line breaks, and by where an import stands.
_WITHOUT_EFFECT = ("NOP", "EXTENDED_ARG", "PUSH_NULL")
_NOTES_IN_A_CLASS = ("__doc__", "__firstlineno__")
_JUMPS = {*dis.hasjrel, *dis.hasjabs}
_STARRED = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS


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
