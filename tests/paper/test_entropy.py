import numba
import numpy as np
import pytest
from mpmath import mp, mpf

from gridscan.paper import entropy, key_rate
from gridscan.simd import logarithms
from gridscan.simd.lanes import WIDTH
from gridscan.simd.memory import load, store
from tests import oracle


def elementwise(function, values):
    @numba.njit
    def loop(source, target):
        for start in range(0, len(source), WIDTH):
            store(target, start, function(load(source, start)))

    guarded = np.full(len(values) + WIDTH, 7.0)
    loop(values, guarded[:-WIDTH])
    assert (guarded[-WIDTH:] == 7).all(), "wrote past the end"
    return guarded[:-WIDTH]


def gain(bias):
    return 1 - oracle.h((1 - bias) / 2)


RNG = np.random.default_rng(0)
UNIT = np.r_[
    RNG.random(200), 10 ** -RNG.uniform(0, 100, 100), 1 - 10 ** -RNG.uniform(0, 15, 98), 0.25, 1, 0
]


@pytest.mark.parametrize(
    ("function", "exact", "values"),
    [
        (logarithms.log2, lambda x: mp.log(x, 2), np.r_[UNIT[:-1], 1e-310, 5e-324, 3e200]),
        (logarithms.exp2, lambda x: 2**x, RNG.uniform(-1000, 1000, 99)),
        (entropy.entropy, oracle.h, UNIT / 2),
        (key_rate.gain, gain, UNIT),
    ],
)
def test_against_high_precision(function, exact, values):
    with mp.workdps(250):
        expected = [float(exact(mpf(value))) for value in values.tolist()]
    np.testing.assert_allclose(elementwise(function, values), expected, rtol=1e-13)


def test_the_inverse_of_the_gain():
    with mp.workdps(250):
        gains = np.array([float(gain(mpf(bias))) for bias in UNIT.tolist()])
    np.testing.assert_allclose(elementwise(entropy.bias_for_gain, gains), UNIT, rtol=1e-12)
