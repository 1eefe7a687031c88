"""What a summary is asked for, apart from its question: checked, and as its job records it."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan.arrays.checks import whole_number
from gridscan.question.axes import axis_spec, parse_axis
from gridscan.question.question import Question
from gridscan.question.settings import OWN_PREFIX
from gridscan.question.variables import Variable
from gridscan.scans.provenance import Spec

ROLES = ("of", "where")
MOST_RANKS = 1_000_000


@dataclass(frozen=True, kw_only=True)
class Request:
    """`of` and `where` are the names of variables, or of the user's functions if `of_functions`."""

    of: str
    where: str | None = None
    by: tuple[str, ...] = ()
    edges: np.ndarray | None = None
    ranks: dict[str, int] = field(default_factory=dict)  # how many at the top and at the bottom
    of_functions: dict[str, str] = field(default_factory=dict)  # each one's fingerprint

    @classmethod
    def from_spec(cls, spec: Spec) -> "Request":
        return cls(
            of=spec["of"],
            where=spec.get("where"),
            by=tuple(spec["by"]),
            edges=checked_edges(spec.get("bins")),
            ranks={end: spec[end] for end in ("top", "bottom") if end in spec},
            of_functions={n: spec[f"{n}_sha256"] for n in ROLES if f"{n}_sha256" in spec},
        )

    @property
    def spec(self) -> Spec:
        spec: Spec = {"of": self.of, "by": list(self.by), **self.ranks}
        spec |= {"where": self.where} if self.where else {}
        spec |= {} if self.edges is None else {"bins": axis_spec(self.edges)}
        return spec | {f"{role}_sha256": each for role, each in self.of_functions.items()}

    def named(self, role: str) -> str | None:
        """What `of` or `where` names, unless that is a function."""
        return None if role in self.of_functions else getattr(self, role)


def checked_edges(bins: Any) -> np.ndarray | None:
    if bins is None:
        return None
    edges = parse_axis(bins, "bins")
    if len(edges) < 2 or not np.isfinite(edges).all() or (np.diff(edges) <= 0).any():
        raise InputError(
            "bins takes two or more rising, finite edges, such as 0:1:101 for a hundred bins"
        )
    return edges


def checked_ranks(**counts: Any) -> dict[str, int]:
    return {
        end: whole_number(count, end, 1, MOST_RANKS)
        for end, count in counts.items()
        if count is not None
    }


def names_in(by: str | Iterable[str] | None) -> list[str]:
    """Which may be comma-separated."""
    try:
        texts = [] if by is None else [by] if isinstance(by, str) else list(by)
        names = [name.strip() for text in texts for name in text.split(",")]
    except (TypeError, AttributeError):
        raise InputError(f"by takes names, not {by!r}") from None
    if len(set(names)) < len(names):
        raise InputError(f"by names something twice: {', '.join(names)}")
    return names


def variable_meant(name: str, parameters: Collection[str]) -> str:
    """In a sweep, a variable has a prefix if a parameter has its name."""
    return name.removeprefix(OWN_PREFIX).removeprefix("noise_") if parameters else name


def classes_of(name: str, variable: Variable, question: Question) -> xr.Variable:
    """The values that a variable in `by` can have at a physical point, as a coordinate."""
    codes: Iterable[Any]
    if variable.dtype is np.bool_:
        codes = (False, True)
    elif variable.flags():
        codes = sorted(variable.flags().keys() - {variable.unphysical})
    elif name.endswith("inverted_z"):
        codes = range(2 ** (int(max(question.setting_axes["parties"])) - 1))
    elif not (codes := variable.classes):
        raise InputError(
            f"{name} has real values, and by takes axes, codes and truth values; to count by it, "
            "give it as `of`, with bins"
        )
    return xr.Variable(name, np.array(codes, variable.dtype), variable.attributes())
