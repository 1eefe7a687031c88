"""Each route through the kernels. Within a class, the first is the one to compare with."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import gridscan as gs

from .common import Timed, physical_rates, random_rates

SCANS: dict[str, dict[str, Any]] = {
    "plain": {},
    "plain, one thread": {"threads": 1},
    "B5": {"steps": "B5"},
    "has_key": {"variables": "has_key"},
    "has_key, B12": {"variables": "has_key", "steps": "B12"},
    "min_b_steps": {"variables": "min_b_steps"},
    "best_steps": {"variables": "best_steps"},
    "entropy bound": {"bound": "entropy"},
    "best reference": {"correction": "best_reference"},
    "joint decoding": {"correction": "joint"},
    "upper_bound": {"variables": "upper_bound"},
}
SURFACES: dict[str, tuple[int, dict[str, Any]]] = {
    "B, 101^3": (101, {}),
    "B2PB, 101^3": (101, {"steps": "B2PB"}),
    "B5P6, 101^3": (101, {"steps": "B5P6"}),
    "entropy bound, 101^3": (101, {"bound": "entropy"}),
    "finite key, 21^3": (21, {"rounds": 1e8}),
}
POINTS: dict[str, dict[str, Any]] = {
    "plain": {},
    "plain, one thread": {"threads": 1},
    "AD1024": {"steps": "AD1024"},
    "B2PB": {"steps": "B2PB"},
    "P6": {"steps": "P6"},
    "B12, margin": {"steps": "B12", "variables": "has_key,margin"},
    "every variable": {"variables": "case,rate,has_key,margin,net_rate,phase_error,bit_error,s5"},
    "best_steps": {"variables": "best_steps"},
    "entropy bound": {"bound": "entropy"},
    "joint decoding": {"correction": "joint"},
    "B2PB, best bound": {"steps": "B2PB", "bound": "best"},
}


class Grid(Timed):
    """81^4 points in memory. Plain is `case` and `rate` for B."""

    params = (tuple(SCANS),)

    def work(self, name: str) -> Callable[[], Any]:
        return partial(gs.scan, gs.Grid.cube(81), lazy=False, **SCANS[name])

    def time_scan(self, name: str) -> None:
        self.call()


class Surface(Timed):
    params = (tuple(SURFACES),)

    def work(self, name: str) -> Callable[[], Any]:
        length, options = SURFACES[name]
        return partial(gs.surface, gs.Grid.cube(length), lazy=False, **options)

    def time_surface(self, name: str) -> None:
        self.call()


class Points(Timed):
    """A million physical points."""

    params = ((*POINTS, "three bases", "four parties"),)

    def work(self, name: str) -> Callable[[], Any]:
        rates = physical_rates(10**6)
        if name == "four parties":
            patterns = np.random.default_rng(0).dirichlet([20] + [1] * 7, rates.shape[1])
            return partial(gs.conference_rate, rates[0], patterns)
        if name == "three bases":
            return partial(gs.evaluate, *rates, y_errors=gs.worst_case(*rates))
        return partial(gs.evaluate, *rates, **POINTS[name])

    def time_evaluate(self, name: str) -> None:
        self.call()


class Finite(Timed):
    """5,000 points, of which three in four have a key in the limit."""

    params = (("key_length", "min_rounds"),)

    def work(self, name: str) -> Callable[[], Any]:
        return partial(gs.finite_key, *physical_rates(5000) * 0.4, 1e8, variables=name)

    def time_forecast(self, name: str) -> None:
        self.call()


class BestKnown(Timed):
    """20,000 physical points."""

    params = (("best_known_rate",),)

    def work(self, name: str) -> Callable[[], Any]:
        return partial(gs.evaluate, *physical_rates(20_000), variables=name)

    def time_evaluate(self, name: str) -> None:
        self.call()


class Link(Timed):
    """10,001 distances."""

    params = (("three parties", "twelve parties", "pair source"),)

    def work(self, name: str) -> Callable[[], Any]:
        options: dict[str, Any] = {"parties": 12 if name == "twelve parties" else 3}
        if name == "pair source":
            options = {"source": "pairs"}
        return partial(gs.link, "0:150:10001", **options)

    def time_link(self, name: str) -> None:
        self.call()


class Other(Timed):
    params = (("census, 501^4", "lazy scan, reduced", "10^7 scattered", "10^4 single points"),)

    def work(self, name: str) -> Callable[[], Any]:
        if name == "census, 501^4":
            return partial(gs.census, gs.Grid.cube(501))
        if name == "lazy scan, reduced":
            return lambda: (gs.scan(gs.Grid.cube(81)).rate > 0).sum().compute()
        if name == "10^7 scattered":
            return partial(gs.evaluate, *random_rates(10**7))
        return lambda: [gs.key_rate(0.1, 0.05, 0.06, 0.07) for _ in range(10**4)]

    def time_work(self, name: str) -> None:
        self.call()
