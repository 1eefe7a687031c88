"""Print the polynomials that the kernels use: near-minimax fits made at 60 digits.

python scripts/fit_polynomials.py logarithm > gridscan/simd/logarithm_coefficients.py
python scripts/fit_polynomials.py entropy > gridscan/kernels/entropy_coefficients.py
"""

import sys
from collections.abc import Callable

from mpmath import mp, mpf

mp.dps = 60
LN2 = mp.log(2)
SMALL_BIAS = mpf(1) / 4
TINY = mpf(10) ** -30  # the fitted quotients are 0/0 at zero


def gain(bias: mpf) -> mpf:
    return ((1 + bias) * mp.log1p(bias) + (1 - bias) * mp.log1p(-bias)) / (2 * LN2)


def squared_bias_per_gain(target: mpf) -> mpf:
    return mp.findroot(lambda bias: gain(bias) - target, mp.sqrt(2 * LN2 * target)) ** 2 / target


def show(name: str, meaning: str, function: Callable[[mpf], mpf], ends: list, terms: int) -> None:
    coefficients, error = mp.chebyfit(function, ends, terms, error=True, asc=True)
    print(f"\n# {meaning}; error {float(error):.0e}\n{name} = (")
    for coefficient in coefficients:
        print(f"    {float(coefficient)!r},")
    print(")")


def logarithm() -> None:
    show(
        "LOG2",
        "log2((1 + z) / (1 - z)) / z against z^2, for |z| <= 3 - sqrt(8)",
        lambda square: 2 * mp.atanh(mp.sqrt(square)) / (LN2 * mp.sqrt(square)),
        [TINY, (3 - mp.sqrt(8)) ** 2],
        7,
    )
    show("EXP2", "2^x, for |x| <= 1/2", lambda x: 2**x, [-0.5, 0.5], 12)


def entropy() -> None:
    print(f"\nSMALL_BIAS = {float(SMALL_BIAS)!r}\nSMALL_GAIN = {float(gain(SMALL_BIAS))!r}")
    show(
        "ENTROPY_TAIL",
        "-(1 - e) log2(1 - e) / e, for e <= 1/2",
        lambda error: -(1 - error) * mp.log1p(-error) / (LN2 * error),
        [TINY, 0.5],
        16,
    )
    show(
        "GAIN_SERIES",
        "gain(b) / b^2 against b^2, for b <= SMALL_BIAS",
        lambda square: gain(mp.sqrt(square)) / square,
        [TINY, SMALL_BIAS**2],
        8,
    )
    show(
        "INVERSE_GAIN_SERIES",
        "b^2 / gain against gain, for gain <= SMALL_GAIN",
        squared_bias_per_gain,
        [TINY, gain(SMALL_BIAS)],
        7,
    )


if __name__ == "__main__":
    fits = {"logarithm": logarithm, "entropy": entropy}[sys.argv[1]]
    print('"""Polynomial coefficients, lowest power first, from scripts/fit_polynomials.py."""')
    fits()
