"""A cache-sized tile of points, and the plan of what the fast kernels are to do with it.

It holds only the physical points of its columns, packed into groups of WIDTH. Short passes work on
whole groups, and `put` spreads their results back.
"""

import itertools
import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from gridscan.kernels.states import known_state
from gridscan.paper import patterns
from gridscan.paper.b_step import SLOTS_PER_DISTILLATION, Distillation
from gridscan.paper.cases import Sums
from gridscan.paper.conventions import (
    P_STEPS,
    POWER,
    ROUNDING,
    Coarseness,
    Costs,
    Rates,
    Runs,
    YErrors,
)
from gridscan.paper.patterns import Patterns
from gridscan.simd.compiler import VectorOut, formula, routine
from gridscan.simd.lanes import WIDTH, Mask, any_lane, broadcast, choose, lane_bits, negate
from gridscan.simd.logarithms import larger_bits
from gridscan.simd.memory import (
    Four,
    count_lanes,
    four_rows,
    load,
    load_whole,
    pack,
    prefetch,
    scratch,
    slots_of,
    spread,
    store,
)

_WITH_DIGITS = frozenset({"rate", "net_rate", "margin"})  # more than the sign of gain - cost
_OF_THE_MARGIN = frozenset({"margin", "has_key"})
_OF_THE_BIAS = _WITH_DIGITS | _OF_THE_MARGIN | {"phase_error", "phase_bias"}
_OF_THE_BIT_ERRORS = frozenset({"bit_error", "log2_cost"})
_IN_THE_MAIN_LOOP = frozenset({"case", "rate", "net_rate"})
_ROUNDING_OF_DIGITS = 2.0**-26
_LOST_COST = 1e-318  # for each pattern, before f and the P-steps multiply it

TILE = 512
GROUPS = TILE // WIDTH + 1  # with the spare one that packing needs
_ALL_LANES = 2**WIDTH - 1
_HARMLESS = 0.25  # as every rate of the lanes that fill up the last group


class Plan(NamedTuple):
    runs: Runs
    f: float
    pattern_count: int
    coarse: Coarseness
    one_run: bool  # no B-step follows a P-step, so gain and cost have logarithms in closed form
    rounding: float
    rounding_near_one: float  # there a rate may keep its sign and yet few of its digits
    least_rate: float  # one below this may be positive only because its cost has underflowed
    needs_steps: bool
    needs_bias: bool
    needs_rate: bool
    needs_margin: bool
    needs_others: bool

    @classmethod
    def of(
        cls,
        runs: Runs,
        f: float,
        pattern_count: int,
        coarse: Coarseness,
        names: Collection[str] = (),
    ) -> "Plan":
        """The plan that computes the variables `names`, and makes no pass that they do not need."""
        rows = runs.tolist()
        power = math.prod(row[POWER] for row in rows)
        p_steps = sum(row[P_STEPS] for row in rows)
        rounding = rounding_after(power, pattern_count)

        needs_digits = not _WITH_DIGITS.isdisjoint(names)
        needs_margin = not _OF_THE_MARGIN.isdisjoint(names)
        needs_bias = not _OF_THE_BIAS.isdisjoint(names)
        return cls(
            runs=runs,
            f=f,
            pattern_count=pattern_count,
            coarse=coarse,
            one_run=len(rows) == 1,
            rounding=rounding,
            rounding_near_one=max(rounding, _ROUNDING_OF_DIGITS) if needs_digits else rounding,
            least_rate=_LOST_COST * f * 3**p_steps * pattern_count,
            needs_steps=needs_bias or not _OF_THE_BIT_ERRORS.isdisjoint(names),
            needs_bias=needs_bias,
            needs_rate=needs_digits or needs_margin,
            needs_margin=needs_margin,
            needs_others=not _IN_THE_MAIN_LOOP.issuperset(names),
        )


def rounding_after(power: int, pattern_count: int) -> float:
    """Relative to the gain. With more patterns q0 can be smaller, and so has fewer digits."""
    return ROUNDING * power * max(pattern_count / 4, 1)


class Tile(NamedTuple):
    """Arrays with an entry for each group, apart from `physical`."""

    physical: Any  # for each stretch of WIDTH columns, the lanes that are packed
    s1: Any
    s2: Any
    s3: Any
    s4: Any
    s5: Any
    s6: Any
    s7: Any
    bias: Any
    gain: Any
    log2_gain: Any
    bit_error: Any
    cost: Any
    log2_cost: Any
    survival: Any
    result: Any  # the variable that is about to be written
    code: Any  # the same for a variable of whole numbers
    doubt: Any
    edges: Any
    runs: Any  # GROUPS entries for each run of the sequence


class Span(NamedTuple):
    """The columns that a tile stands for, and how many groups their physical points fill."""

    start: int
    stop: int
    groups: int


_SLOTS = Tile(*[GROUPS] * len(Tile._fields))._replace(
    edges=GROUPS * len(Patterns._fields), runs=GROUPS * SLOTS_PER_DISTILLATION
)
_START = Tile(*itertools.accumulate(_SLOTS[:-1], initial=0))


def tile_memory(runs: Runs) -> np.ndarray:
    """The scratch memory that `tile_in` needs."""
    return scratch(_START.runs + _SLOTS.runs * len(runs))


@formula
def tile_in(work: VectorOut) -> Tile:
    x = broadcast(0.0)
    q = Patterns(x, x, x)
    return Tile(
        slots_of(work, _START.physical, 0),
        slots_of(work, _START.s1, x),
        slots_of(work, _START.s2, x),
        slots_of(work, _START.s3, x),
        slots_of(work, _START.s4, x),
        slots_of(work, _START.s5, x),
        slots_of(work, _START.s6, x),
        slots_of(work, _START.s7, x),
        slots_of(work, _START.bias, x),
        slots_of(work, _START.gain, x),
        slots_of(work, _START.log2_gain, x),
        slots_of(work, _START.bit_error, x),
        slots_of(work, _START.cost, x),
        slots_of(work, _START.log2_cost, x),
        slots_of(work, _START.survival, x),
        slots_of(work, _START.result, x),
        slots_of(work, _START.code, choose(x > x, 0, 0)),
        slots_of(work, _START.doubt, x > x),
        slots_of(work, _START.edges, q),
        slots_of(work, _START.runs, Distillation(x, Sums(x, x, x), q, x)),
    )


@formula
def _pack_rates(tile: Tile, packed: int, rates: Four, chosen: int) -> int:
    pack(tile.s1, packed, rates[0], chosen)
    pack(tile.s2, packed, rates[1], chosen)
    pack(tile.s3, packed, rates[2], chosen)
    pack(tile.s4, packed, rates[3], chosen)
    return packed + count_lanes(chosen)


@formula
def _pack_chosen(tile: Tile, stretch: int, packed: int, rates: Four, chosen: Mask) -> int:
    tile.physical[stretch] = bits = lane_bits(chosen)
    return _pack_rates(tile, packed, rates, bits)


@formula
def _closed(tile: Tile, start: int, stop: int, packed: int) -> Span:
    harmless = broadcast(_HARMLESS)
    _pack_rates(tile, packed, (harmless, harmless, harmless, harmless), _ALL_LANES)
    return Span(start, stop, (packed + WIDTH - 1) // WIDTH)


@routine  # inlined, its loop would compete for registers with the whole kernel
def load_rates(tile: Tile, start: int, rates: Any, coarse: Coarseness) -> tuple[Span, bool]:
    """Load the columns from `start` on. Also returns whether any rate was out of range."""
    s1, s2, s3, s4 = rates
    stop = min(start + TILE, len(s2))
    whole, packed, highest = (stop - start) // WIDTH, 0, broadcast(0.5)
    for stretch in range(whole):  # on trust that all are in range
        at = start + stretch * WIDTH
        prefetch(s1, at + TILE)
        prefetch(s2, at + TILE)
        four = (load_whole(s1, at), load_whole(s2, at), load_whole(s3, at), load_whole(s4, at))
        x, ab, ac, bc = four
        highest = larger_bits(highest, larger_bits(larger_bits(x, ab), larger_bits(ac, bc)))
        packed = _pack_chosen(tile, stretch, packed, four, patterns.is_physical(ab, ac, bc, coarse))
    if any_lane(negate(highest == 0.5)):
        whole = packed = 0  # start again, with checks
    outside = False
    for stretch in range(whole, (stop - start + WIDTH - 1) // WIDTH):
        x, ab, ac, bc = four = four_rows(rates, start + stretch * WIDTH)
        valid = patterns.in_range(x, ab, ac, bc)
        physical = valid & patterns.is_physical(ab, ac, bc, coarse)
        packed = _pack_chosen(tile, stretch, packed, four, physical)
        outside |= any_lane(negate(valid))
    return _closed(tile, start, stop, packed), outside


@routine
def load_seven_rates(
    tile: Tile, start: int, rates: Rates, y_errors: YErrors, coarse: Coarseness
) -> tuple[Span, bool]:
    """The same with three bases. Also returns whether any column is of no state."""
    stop, packed, any_lost = min(start + TILE, len(rates[0])), 0, False
    for stretch, at in enumerate(range(start, stop, WIDTH)):
        four = four_rows(rates, at)
        y = (load(y_errors[0], at), load(y_errors[1], at), load(y_errors[2], at))
        valid = patterns.in_range(*four) & known_state(four, y, coarse)[3]
        physical = valid & patterns.is_physical(four[1], four[2], four[3], coarse)
        first, packed = packed, _pack_chosen(tile, stretch, packed, four, physical)
        pack(tile.s5, first, y[0], tile.physical[stretch])
        pack(tile.s6, first, y[1], tile.physical[stretch])
        pack(tile.s7, first, y[2], tile.physical[stretch])
        any_lost |= tile.physical[stretch] != _ALL_LANES
    return _closed(tile, start, stop, packed), any_lost


@routine
def load_costs(tile: Tile, span: Span, costs: Costs) -> None:
    """Take the costs of the tile's columns as they are given, in place of the paper's."""
    packed = 0
    for stretch in range((span.stop - span.start + WIDTH - 1) // WIDTH):
        at, chosen = span.start + stretch * WIDTH, tile.physical[stretch]
        pack(tile.cost, packed, load(costs[0], at), chosen)
        pack(tile.log2_cost, packed, load(costs[1], at), chosen)
        packed += count_lanes(chosen)


@formula
def rates_in(tile: Tile, group: int) -> Four:
    return tile.s1[group], tile.s2[group], tile.s3[group], tile.s4[group]


@formula
def patterns_in(tile: Tile, group: int, pattern_count: int) -> Patterns:
    return patterns.from_rates(tile.s2[group], tile.s3[group], tile.s4[group], pattern_count)


@formula
def put(out: Any, tile: Tile, span: Span, values: Any, unphysical: float) -> None:
    """Write the groups of `values` to their columns, and `unphysical` to the others."""
    _spread_over(out[span.start : span.stop], tile.physical, values, unphysical)


@routine
def _spread_over(out: Any, physical: Any, values: Any, unphysical: float) -> None:
    stretch = column = packed = 0
    while len(out) - column >= WIDTH:  # in this form, it spares `store` its own check
        chosen = physical[stretch]
        store(out, column, spread(values, packed, chosen, unphysical))
        stretch, column, packed = stretch + 1, column + WIDTH, packed + count_lanes(chosen)
    if column < len(out):
        store(out, column, spread(values, packed, physical[stretch], unphysical))


@formula
def fetch(upcoming: Any, group: int) -> None:
    """Ask early for memory that is needed next, in step with a pass that only computes.

    About half of all points are physical, so each group asks for two groups' worth.
    """
    prefetch(upcoming, 2 * group * WIDTH)
    prefetch(upcoming, (2 * group + 1) * WIDTH)
