"""The one place that chooses a kernel. `fill` is the general route to the values at a point.

    Inputs                                    Kernel
    Points                                    the fast one; where it has doubts, the wide one
    Points with Y errors, in a mixed order    the wide one, which carries them through P-steps
    States                                    that for any parties; where in doubt, the wide one
    States with three bases                   the wide one
    Pairwise rates of three, with B-steps     bounds over every s4
    other Pairwise rates                      as for States, on the worst pair
    Tagged rounds                             as for all rounds, and again for the untagged ones

The entropy bound or the corner then raises the gain. A finite key, and any variable that no kernel
computes itself, is worked out from what the kernels yield. `reuse_rate` has kernels of its own.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.evaluation.points import FAST_VARIABLES, Points
from gridscan.evaluation.states import RAISED_BY_A_BETTER_GAIN, States, raise_to_gain
from gridscan.extensions.corner import is_certified, raise_to_corner
from gridscan.extensions.entropy_bound import log2_entropy_gain
from gridscan.extensions.finite_keys import forecast
from gridscan.extensions.reuse import reuse_rate
from gridscan.extensions.tagged import Tagged, Untagged
from gridscan.extensions.unknown_s4 import Pairwise, worst_over_s4
from gridscan.question.options import Bound
from gridscan.question.protocol import Protocol
from gridscan.question.routes import FAST_KERNEL_ON_A_GRID, ROUTER, can_take, must_take
from gridscan.question.steps import Steps
from gridscan.question.variables import FINITE_VARIABLES, PRIMITIVES, VARIABLES, Primitives

Inputs = Points | States | Pairwise | Tagged

_FROM_KERNELS = FAST_VARIABLES | {"worst_s4"}
_TYPES = {name: variable.dtype for name, variable in VARIABLES.items()}
_FROM_FORECASTS = frozenset({*FINITE_VARIABLES, "merit", "finite_margin"})


def fill(protocol: Protocol, inputs: Inputs, out: Arrays) -> bool:
    """Fill the arrays that `out` has by name. Returns whether some input deserves a warning."""
    must_take(ROUTER, protocol)
    from_kernels, from_forecasts, derived = {}, {}, {}
    for name, array in out.items():
        if name in _FROM_FORECASTS or (name == "has_key" and protocol.counts_rounds):
            from_forecasts[name] = array
        elif name in _FROM_KERNELS:
            from_kernels[name] = array
        elif name == "exact_here":
            array[...] = _exact_here(protocol, inputs)
        elif name == "reuse_rate":  # like a B-step, it needs to know which errors come together
            array[...] = reuse_rate(protocol, _whole_states(inputs, Steps("B")))
        else:
            derived[name] = array

    if derived:
        from_kernels = _allocate(inputs, PRIMITIVES) | from_kernels
    doubtful = _by_kernel(protocol, inputs, from_kernels)
    if derived:
        _derive(Primitives(**{name: from_kernels[name] for name in PRIMITIVES}), derived)
    if from_forecasts:
        states = _whole_states(inputs, protocol.steps)
        copy_into(from_forecasts, forecast(protocol, states, from_forecasts, inputs.parties))
    return doubtful


def values_of(protocol: Protocol, inputs: Inputs, names: Iterable[str]) -> Arrays:
    """`fill`, into new arrays. Points must be scattered."""
    out = _allocate(inputs, names)
    fill(protocol, inputs, out)
    return out


def has_key(protocol: Protocol, inputs: Inputs) -> np.ndarray:
    return values_of(protocol, inputs, ["has_key"])["has_key"]


def fits_the_fast_kernel(protocol: Protocol, names: Iterable[str]) -> bool:
    """Whether that fills these variables of two-basis points by itself, even on a grid."""
    return can_take(FAST_KERNEL_ON_A_GRID, protocol) and FAST_VARIABLES.issuperset(names)


def copy_into(out: Arrays, results: Arrays) -> None:
    """Those of the `results` that are wanted."""
    for name in results.keys() & out.keys():
        out[name][...] = results[name]


def _by_kernel(protocol: Protocol, inputs: Inputs, out: Arrays) -> bool:
    if not out and not isinstance(inputs, Points):  # the fast kernel also checks the ranges
        return False
    if isinstance(inputs, Tagged):
        return _of_tagged_rounds(protocol, inputs, out)
    if isinstance(inputs, Pairwise):
        return _of_pairwise_rates(protocol, inputs, out)
    if protocol.gain_by == "corner" and not inputs.known:
        doubtful = _by_the_papers_bound(protocol, inputs, out)
        raise_to_corner(protocol, _whole_states(inputs, protocol.steps), out)
        return doubtful
    if protocol.gain_by != "entropy" or RAISED_BY_A_BETTER_GAIN.isdisjoint(out):
        return _by_the_papers_bound(protocol, inputs, out)

    needed = ["log2_cost", "survival"] if "net_rate" in out else ["log2_cost"]
    paper = _allocate(inputs, needed) | out
    doubtful = _by_the_papers_bound(protocol, inputs, paper)
    if protocol.steps.power > 1 or inputs.known:  # elsewhere the two bounds are one
        # The gain is the same however the parties are named. In one order it also rounds alike.
        renamed = inputs.with_errors_sorted() if isinstance(inputs, Points) else inputs
        states = _whole_states(renamed, protocol.steps)
        raise_to_gain(log2_entropy_gain(states, protocol.steps.power), paper, out)
    return doubtful


def _by_the_papers_bound(protocol: Protocol, inputs: Points | States, out: Arrays) -> bool:
    if isinstance(inputs, States):
        copy_into(out, inputs.run_kernels(protocol, out))
        return False
    if inputs.known and protocol.steps.mixed_order:
        wide = inputs.states().run_wide_kernel(protocol)
        copy_into(out, wide)
        before_the_steps = {name: array for name, array in out.items() if name not in wide}
        return inputs.run_fast_kernel(Protocol(Steps()), before_the_steps)
    return inputs.run_fast_kernel(protocol, out)


def _of_pairwise_rates(protocol: Protocol, inputs: Pairwise, out: Arrays) -> bool:
    if inputs.parties != 3 or protocol.steps.power == 1:
        copy_into(out, {"worst_s4": np.full(len(inputs.s1), np.nan)})
        return _by_kernel(protocol, inputs.worst_pair(protocol.steps), out)
    # What holds for every s4 is proved neither for a cheaper correction nor for the corner.
    bound: Bound = "entropy" if protocol.gain_by == "entropy" else "paper"
    protocol = replace(protocol, bound=bound, correction="first")
    bounds, worst_states = worst_over_s4(protocol, inputs, out)
    if worst_states:
        _by_kernel(protocol, worst_states, out)
    copy_into(out, bounds)
    return False


def _of_tagged_rounds(protocol: Protocol, inputs: Tagged, out: Arrays) -> bool:
    """The diluted state gives a bound anywhere, which the untagged rounds' own gain then raises."""
    if RAISED_BY_A_BETTER_GAIN.isdisjoint(out):
        return _by_kernel(protocol, inputs.diluted(), out)
    diluted = _allocate(inputs, ["log2_cost", "survival"]) | out
    weaker = protocol if inputs.untagged is None else replace(protocol, bound="paper")
    doubtful = _by_kernel(weaker, inputs.diluted(), diluted)
    if not isinstance(inputs.all_rounds, Pairwise) or protocol.steps.power == 1:
        raise_to_gain(inputs.log2_gain(protocol, _log2_gain), diluted, out)
    return doubtful


def _log2_gain(protocol: Protocol, inputs: Untagged) -> np.ndarray:
    return values_of(protocol, inputs, ["log2_gain"])["log2_gain"]


def _whole_states(inputs: Inputs, steps: Steps) -> States:
    assert not isinstance(inputs, Tagged), "the rules refuse whatever needs one state"
    if isinstance(inputs, Pairwise):
        return inputs.worst_pair(steps)
    return inputs.states() if isinstance(inputs, Points) else inputs


def _derive(after: Primitives, out: Arrays) -> None:
    physical = ~np.isnan(after.survival)
    for name, array in out.items():
        variable = VARIABLES[name]
        if variable.formula is None:
            raise NotImplementedError(f"{name} is declared with no formula, and no kernel has it")
        with np.errstate(all="ignore"):  # a gain or a cost may be 0
            array[...] = np.where(physical, variable.formula(after), variable.unphysical)


def _exact_here(protocol: Protocol, inputs: Inputs) -> np.ndarray:
    if isinstance(inputs, Tagged):
        if inputs.untagged is not None or protocol.steps.power == 1:
            return _exact_here(protocol, inputs.untagged or inputs.all_rounds)
        exact = (inputs.share == 1) & _exact_here(protocol, inputs.all_rounds)
        if protocol.gain_by == "paper" and not isinstance(inputs.all_rounds, Pairwise):
            exact[inputs.worst_tagging(protocol.steps.power)[0]] = True
        return exact
    if isinstance(inputs, Pairwise) and protocol.steps.power > 1 and inputs.parties > 2:
        return np.zeros(len(inputs.s1), bool)
    if protocol.is_exact(known_state=inputs.known):
        return inputs.physical
    if protocol.gain_by == "corner":
        return is_certified(protocol.steps, _whole_states(inputs, protocol.steps))
    if protocol.steps.block and isinstance(inputs, Points) and inputs.parties == 3:
        # There water-filling is the worst case for an odd block too.
        return values_of(protocol, inputs, ["case"])["case"] == 1
    return np.zeros(len(inputs.s1), bool)


def _allocate(inputs: Inputs, names: Iterable[str]) -> Arrays:
    count = len(inputs.s1)
    return {name: np.empty(count, _TYPES.get(name, np.float64)) for name in names}
