import numpy as np
import pytest

from gridscan.evaluation.root_finding import bisect, evenly, whole_middle

ENDS = np.random.default_rng(0).uniform(0, 1000, 50)


@pytest.mark.parametrize("trials", [1, 8])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_result_is_on_the_side_with_a_key(trials, sign):
    found = bisect(
        lambda searches, values: sign * values < ENDS[searches],
        with_key=np.zeros(50),
        without_key=np.full(50, sign * 1000),
        between=evenly(resolution=1e-6, trials=trials),
    )
    assert np.all((ENDS - sign * found > 0) & (ENDS - sign * found <= 1e-6))


@pytest.mark.parametrize(("offset", "most_calls"), [(0, 2), (40, 12), (5000, 10)])
def test_a_guess_only_changes_the_work(offset, most_calls):
    calls = []

    def has_key(searches, values):
        calls.append(values)
        return values < ENDS[searches]

    guess = np.floor(ENDS) + offset
    ends = {"with_key": np.full(50, -1), "without_key": np.full(50, 1001)}
    found = bisect(has_key, **ends, between=whole_middle, guesses=[guess + 1, guess])
    assert found.tolist() == np.floor(ENDS).tolist() and len(calls) <= most_calls
