"""Print the polynomials that the kernels use: near-minimax fits made at 60 digits.

python scripts/fit_polynomials.py > gridscan/simd/coefficients.py
"""

from collections.abc import Callable

from mpmath import mp, mpf

mp.dps = 60
LN2 = mp.log(2)
SMALL_BIAS = mpf(1) / 2
SMALL_GAIN = mpf(1) / 2
TINY = mpf(10) ** -30  # the fitted quotients are 0/0 at zero


def gain(bias: mpf) -> mpf:
    return ((1 + bias) * mp.log1p(bias) + (1 - bias) * mp.log1p(-bias)) / (2 * LN2)


def squared_bias_per_gain(target: mpf) -> mpf:
    return mp.findroot(
        lambda ratio: gain(mp.sqrt(ratio * target)) / target - 1,
        (1, 1.4),
        solver="anderson",
        tol=1e-60,
    )


def entropy_per_error_less_t(log2_t: mpf) -> mpf:
    t = 2**log2_t
    ends = (-t * LN2 - mp.log(t + 9), -t * LN2 - mp.log(t + 2))
    log_error = mp.findroot(
        lambda x: mp.log(1 - gain(1 - 2 * mp.exp(x)), 2) + t, ends, solver="anderson", tol=1e-60
    )
    return 2**-t / mp.exp(log_error) - t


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
    print(f"\nSMALL_BIAS = {float(SMALL_BIAS)!r}\nSMALL_GAIN = {float(SMALL_GAIN)!r}")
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
        11,
    )
    show(
        "INVERSE_GAIN_SERIES",
        "b^2 / gain against gain, for gain <= SMALL_GAIN",
        squared_bias_per_gain,
        [TINY, SMALL_GAIN],
        15,
    )
    show(
        "INVERSE_ENTROPY_SERIES",
        "h(e) / e - t against log2(t), where h(e) = 2^-t, for t from 1 to 54",
        entropy_per_error_less_t,
        [0, mp.log(54, 2)],
        16,
    )
    show(
        "INVERSE_P_SERIES",
        "b / t against sqrt(1 - t), where a P-step takes the bias b to t",
        lambda root: 2 * mp.sin(mp.asin(1 - root**2) / 3) / (1 - root**2),
        [0, 1 - TINY],
        20,
    )


if __name__ == "__main__":
    print('"""Polynomial coefficients, lowest power first, from scripts/fit_polynomials.py."""')
    logarithm()
    entropy()
