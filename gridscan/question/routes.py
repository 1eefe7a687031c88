"""The ways to an answer, each with the fields of a `Protocol` that it is known to honour.

If any other field is not at its default, a quick route gives way to the general one, and a route
that has no alternative refuses. So no route can ignore an option that it has never heard of.
"""

from typing import NamedTuple

from gridscan._errors import InputError
from gridscan.question.protocol import Protocol


class Route(NamedTuple):
    supports: frozenset[str]
    only_way_to: str = ""  # what cannot be had without it, if anything

    @classmethod
    def of(cls, *fields: str, only_way_to: str = "") -> "Route":
        """These always include what only chooses among sequences, and changes no rate."""
        return cls(frozenset({"max_steps", "max_block", *fields}), only_way_to)


ROUTER = Route.of("f", "bound", "correction", "size", only_way_to="a key rate")
FORECAST = Route.of("f", "correction", "size", only_way_to="a finite key")
EVERY_S4 = Route.of("f", "bound", "correction", "size", only_way_to="a run with no Q_BC")
# These run the paper's formulas backwards, and rely on a rate that never rises with s1.
INVERSION = Route.of(
    "f", "bound", "correction", "size", only_way_to="a threshold in s1 or a census"
)
LIMIT = Route.of("f", "bound", "correction", only_way_to="the limit of many B-steps")
COMPARISON = Route.of(
    "f", "bound", "correction", "size", only_way_to="the ceiling, the relay or the best known rate"
)

FAST_KERNEL_ON_A_GRID = Route.of("f", "correction")
TREE_OF_SEQUENCES = Route.of("f")


def can_take(route: Route, protocol: Protocol) -> bool:
    return protocol.not_at_default <= route.supports


def must_take(route: Route, protocol: Protocol) -> None:
    if not can_take(route, protocol):
        unknown = min(protocol.not_at_default - route.supports)
        raise InputError(f"{route.only_way_to} is not available with {unknown}")
