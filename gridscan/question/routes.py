"""The ways to an answer, each with the fields of a `Protocol` that it is known to honour.

If any other field is not at its default, a quick route gives way to the general one, and a route
that has no alternative refuses. So no route can ignore an option that it has never heard of.
"""

from dataclasses import fields
from typing import Any, NamedTuple

from gridscan._errors import InputError
from gridscan.question.protocol import Protocol


class Route(NamedTuple):
    unsupported: dict[str, Any]  # every other field, with its default
    only_way_to: str = ""  # what cannot be had without it, if anything

    @classmethod
    def of(cls, *supported: str, only_way_to: str = "") -> "Route":
        """Every route supports what only chooses the sequence, and changes no rate."""
        known = {"steps", "max_steps", "max_block", *supported}
        others = {each.name: each.default for each in fields(Protocol) if each.name not in known}
        return cls(others, only_way_to)


ROUTER = Route.of("f", "bound", "correction", "size", only_way_to="a key rate")
FINITE_KEY = Route.of("f", "correction", "size", only_way_to="a finite key")
EVERY_S4 = Route.of("f", "bound", "correction", "size", only_way_to="a run with no Q_BC")
# These run the paper's formulas backwards, and rely on a rate that never rises with s1.
INVERSION = Route.of(
    "f", "bound", "correction", "size", only_way_to="a threshold in s1 or a census"
)
LIMIT = Route.of("f", "bound", "correction", only_way_to="the limit of many B-steps")
COMPARISON = Route.of(
    "f", "bound", "correction", "size", only_way_to="the ceiling, the relay or the best known rate"
)
# Reuse has a gain of its own, which is the same under every bound.
REUSE = Route.of("f", "bound", "correction", only_way_to="reuse_rate")

FAST_KERNEL_ON_A_GRID = Route.of("f", "correction")
TREE_OF_SEQUENCES = Route.of("f")
SCREENING = Route.of("f", "bound", "correction")


def can_take(route: Route, protocol: Protocol) -> bool:
    return _obstacle(route, protocol) is None


def must_take(route: Route, protocol: Protocol) -> None:
    if name := _obstacle(route, protocol):
        raise InputError(f"{route.only_way_to} is not available with {name}")


def _obstacle(route: Route, protocol: Protocol) -> str | None:
    for name, default in route.unsupported.items():
        if getattr(protocol, name) != default:
            return name
    return None
