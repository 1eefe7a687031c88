"""Keeping a job's real variables as float32. They are computed in doubles and rounded once."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.question.variables import Variable

_SINGLE = np.finfo(np.float32)
REMARK = (
    "Rounded once from doubles. A value too small for float32 keeps its sign, and is given as "
    f"+/-{_SINGLE.smallest_subnormal:.1e}."
)


def is_single(dtype: Any) -> bool:
    """Whether a `dtype` argument asks for float32 and not for float64."""
    for option in (np.float32, np.float64):
        if dtype is option or (isinstance(dtype, str | np.dtype) and str(dtype) == option.__name__):
            return option is np.float32
    if dtype is float:
        return False
    raise InputError(f"dtype must be float64 or float32, not {dtype!r}")


def in_single_precision(variables: Mapping[str, Variable]) -> dict[str, Variable]:
    def narrowed(each: Variable) -> Variable:
        missing = each.missing and max(each.missing, float(_SINGLE.min))
        comment = f"{each.comment} {REMARK}".strip()
        return replace(each, dtype=np.float32, missing=missing, comment=comment)

    return {
        n: each if each.counts or each.dtype is not np.float64 else narrowed(each)
        for n, each in variables.items()
    }


def round_into(target: np.ndarray, values: np.ndarray) -> None:
    underflows = []
    with np.errstate(under="call", call=lambda *_: underflows.append(True)):
        target[...] = values
    if underflows:
        lost = (target == 0) & (values != 0)
        target[lost] = np.copysign(_SINGLE.smallest_subnormal, values[lost])
