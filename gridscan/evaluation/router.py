"""The general route to the values at a point, and `kernel_for`, which alone chooses its kernel."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from gridscan import extensions
from gridscan.arrays.checks import Arrays
from gridscan.evaluation import paper_bound
from gridscan.evaluation.batch import EVERYWHERE, Batch, Pairwise, Points, States, Tagged
from gridscan.evaluation.paper_bound import FAST_VARIABLES, RAISED_BY_A_BETTER_GAIN, copy_into
from gridscan.kernels.census import mark_interior
from gridscan.question.protocol import ROUTER, Protocol, must_take
from gridscan.question.settings import ALL_DOUBLES
from gridscan.question.variables import FINITE_VARIABLES, PRIMITIVES, VARIABLES, Primitives

# Fills some arrays by name, and returns whether some input deserves a warning.
Fill = Callable[[Any, Any, Arrays], bool]

_FROM_KERNELS = FAST_VARIABLES | {"worst_s4"}
_FROM_FORECASTS = frozenset({*FINITE_VARIABLES, "merit", "finite_margin"})
_TYPES = {name: variable.dtype for name, variable in VARIABLES.items()}


def kernel_for(protocol: Protocol, batch: Batch, names: Collection[str]) -> Fill:
    """An extension comes back here for the paper's values, and then improves on them."""
    needs_the_gain = not RAISED_BY_A_BETTER_GAIN.isdisjoint(names)
    is_plain = protocol.correction == "first" and not batch.known
    match batch:
        case Tagged():
            return extensions.tagged.fill_tagged
        case Pairwise():
            return extensions.unknown_s4.fill_pairwise
        case _ if protocol.gain_by == "corner" and not batch.known:
            return extensions.corner.fill_at_the_corner
        case _ if protocol.gain_by == "entropy" and needs_the_gain:
            return extensions.entropy_bound.fill_by_the_entropy_bound
        case States():
            return paper_bound.fill_known_states if batch.known else paper_bound.fill_states
        case Points() if batch.known and protocol.steps.mixed_order:
            return paper_bound.fill_known_points
        case Points() if is_plain and set(names) == {"case", "rate"}:
            return paper_bound.fill_cases_and_rates
    return paper_bound.fill_fast


def run_kernel(protocol: Protocol, batch: Batch, out: Arrays) -> bool:
    return kernel_for(protocol, batch, out)(protocol, batch, out)


def fill(protocol: Protocol, batch: Batch, out: Arrays) -> bool:
    """A `Fill` of any variables. Those that no kernel has are worked out from what they yield."""
    must_take(ROUTER, protocol)
    from_kernels, from_forecasts, derived = {}, {}, {}
    for name, array in out.items():
        if name in _FROM_FORECASTS or (name == "has_key" and protocol.counts_rounds):
            from_forecasts[name] = array
        elif name in _FROM_KERNELS:
            from_kernels[name] = array
        elif name == "exact_here":
            array[...] = exact_here(protocol, batch)
        elif name == "is_interior":
            _mark_interior(batch, array)
        elif name == "reuse_rate":
            array[...] = extensions.reuse.reuse_rate(protocol, batch.states())
        else:
            derived[name] = array

    if derived:
        from_kernels = allocate(batch, PRIMITIVES) | from_kernels
    doubtful = False
    if from_kernels or isinstance(batch, Points):  # whose ranges the kernel checks
        doubtful = run_kernel(protocol, batch, from_kernels)
    if derived:
        _derive(Primitives(**{name: from_kernels[name] for name in PRIMITIVES}), derived)
    if from_forecasts:
        copy_into(from_forecasts, extensions.finite_keys.forecast(protocol, batch, from_forecasts))
    return doubtful


def values_of(protocol: Protocol, batch: Batch, names: Iterable[str]) -> Arrays:
    """`fill`, into new arrays. Points must be scattered."""
    out = allocate(batch, names)
    fill(protocol, batch, out)
    return out


def has_key(protocol: Protocol, batch: Batch) -> np.ndarray:
    return values_of(protocol, batch, ["has_key"])["has_key"]


def allocate(batch: Batch, names: Iterable[str]) -> Arrays:
    return {name: np.empty(len(batch.s1), _TYPES.get(name, np.float64)) for name in names}


def fill_some(fill: Fill, asked: Any, part: Batch, points: np.ndarray, out: Arrays) -> bool:
    """Fill some `points` of the arrays. What is `asked` is a `Protocol` or a `Question`."""
    found = {name: np.empty((*a.shape[:-1], len(points)), a.dtype) for name, a in out.items()}
    own = replace(asked, size=asked.size.take(points)) if asked.size else asked
    doubtful = fill(own, part, found)
    for name, values in found.items():
        out[name][..., points] = values
    return doubtful


def fill_in_simplest_forms(fill: Fill, asked: Any, batch: Batch, out: Arrays) -> bool:
    doubtful = False
    for points, part in batch.simplest_forms():
        if points is EVERYWHERE:
            return fill(asked, part, out)
        doubtful |= fill_some(fill, asked, part, points, out)
    return doubtful


def exact_here(protocol: Protocol, batch: Batch) -> np.ndarray:
    if isinstance(batch, Tagged):
        return extensions.tagged.is_exact(protocol, batch)
    if not batch.has_patterns and protocol.steps.power > 1 and batch.parties > 2:
        return np.zeros(len(batch.s1), bool)
    if protocol.is_exact(known_state=batch.known):
        return batch.physical
    if protocol.gain_by == "corner":
        return extensions.corner.is_certified(protocol.steps, batch.states(protocol.steps))
    if protocol.steps.block and batch.four_rates and batch.parties == 3:
        # There water-filling is the worst case for an odd block too.
        return values_of(protocol, batch, ["case"])["case"] == 1
    return np.zeros(len(batch.s1), bool)


def _mark_interior(batch: Batch, out: np.ndarray) -> None:
    coarse = batch.coarse if isinstance(batch, Points) else ALL_DOUBLES
    mark_interior(batch.s1, batch.states().single_patterns, coarse, out.view(np.int8))


def _derive(after: Primitives, out: Arrays) -> None:
    physical = ~np.isnan(after.survival)
    for name, array in out.items():
        variable = VARIABLES[name]
        if variable.formula is None:
            raise NotImplementedError(f"{name} is declared with no formula, and no kernel has it")
        with np.errstate(all="ignore"):  # a gain or a cost may be 0
            array[...] = np.where(physical, variable.formula(after), variable.unphysical)
